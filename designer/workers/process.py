"""The loop of a worker process: one task at a time, for as long as the window lives."""

import os
import pickle
import queue
import signal
import threading
import traceback
from multiprocessing.connection import Connection
from typing import Any, Literal, NamedTuple

from queuecraft.network.errors import QueuecraftError

STOP = b"stop"


class WorkerError(QueuecraftError):
    """A task ended without an answer through no fault of the model. `details` is a traceback, if any."""

    details = ""


class Reply(NamedTuple):
    kind: Literal["progress", "done", "failed"]
    content: Any


class Channel:
    """A task's link to the window."""

    def __init__(self, replies: Connection) -> None:
        self.stop_asked = threading.Event()
        self._replies = replies

    def report(self, progress: object) -> None:
        self.send(Reply("progress", progress))

    def send(self, reply: Reply) -> None:
        try:
            self._replies.send(reply)
        except OSError:
            os._exit(0)


def serve(requests: Connection, replies: Connection) -> None:
    # Ctrl-C in a terminal reaches the whole process group, and is the window's to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    channel = Channel(replies)
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, tasks, channel), daemon=True).start()
    while True:
        request = tasks.get()
        try:
            task, arguments = pickle.loads(request)
            channel.send(Reply("done", task(channel, *arguments)))
        except QueuecraftError as error:
            channel.send(Reply("failed", error))
        except MemoryError:
            channel.send(Reply("failed", WorkerError("The computation ran out of memory.")))
        except Exception as error:
            failure = WorkerError(f"The computation met a fault in Queuecraft: {error!r}.")
            failure.details = traceback.format_exc()
            channel.send(Reply("failed", failure))


def _listen(requests: Connection, tasks: "queue.SimpleQueue[bytes]", channel: Channel) -> None:
    try:
        while True:
            request = requests.recv_bytes()
            if request == STOP:
                channel.stop_asked.set()
            else:
                channel.stop_asked.clear()
                tasks.put(request)
    except (EOFError, OSError):
        # The system closes the pipe however the window ends, so no worker outlives it.
        os._exit(0)
