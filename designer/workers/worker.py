"""The window's handle on a worker process. Nothing here waits for it."""

from __future__ import annotations

import multiprocessing
import pickle
import queue
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from PySide6.QtCore import QObject, Qt, QTimer, Signal

from queuecraft.designer.workers.process import STOP, Reply, WorkerError, serve
from queuecraft.network.errors import QueuecraftError

_DIED = (
    "The process that computes ended unexpectedly, perhaps for lack of memory. The next run starts a new one."
)


def _ignore(_: object) -> None:
    pass


@dataclass(eq=False)
class Job:
    """`task(channel, *arguments)` runs in the worker, and the callbacks in the window's thread.

    `retries` is how often it starts again if the process dies under it.
    """

    task: Callable[..., Any]
    arguments: tuple[Any, ...] = ()
    on_done: Callable[[Any], None] = _ignore
    on_failure: Callable[[QueuecraftError], None] = _ignore
    on_progress: Callable[[Any], None] = _ignore
    retries: int = 1
    cancelled: bool = False


def _fail(job: Job, failure: WorkerError) -> None:
    if not job.cancelled:
        job.on_failure(failure)


class Worker(QObject):
    """Runs jobs in order. The process starts with the first, and again whenever it has died."""

    faulted = Signal(str)
    """A task raised something unforeseen; the argument is the traceback."""
    _replied = Signal(object, object)

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self._process: _Process | None = None
        self._running: Job | None = None
        self._waiting: deque[Job] = deque()
        self._is_shut_down = False
        self._patience = QTimer(self, singleShot=True)
        self._patience.timeout.connect(self._lose_patience)
        self._replied.connect(self._receive, Qt.ConnectionType.QueuedConnection)

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def submit(self, job: Job) -> Job:
        self._waiting.append(job)
        self._start_next()
        return job

    def stop(self, job: Job, patience: float) -> None:
        """Ask the job to end with what it has. If it still runs after `patience` seconds, it is killed."""
        job.retries = 0
        if job in self._waiting:
            self._waiting.remove(job)
        elif job is self._running and self._process and not self._patience.isActive():
            self._process.send(STOP)
            self._patience.start(round(1000 * patience))

    def cancel(self, job: Job, patience: float) -> None:
        """Like `stop`, but nothing more is heard of the job."""
        job.cancelled = True
        self.stop(job, patience)

    def shut_down(self) -> None:
        """For good: later jobs are never started."""
        self._is_shut_down = True
        self._end_process()

    def _start_next(self) -> None:
        while self._running is None and self._waiting and not self._is_shut_down:
            job = self._waiting.popleft()
            request = pickle.dumps((job.task, job.arguments))
            try:
                self._process = self._process or _Process(self._replied.emit)
            except OSError as error:
                failure = WorkerError(f"The process that computes cannot be started ({error.strerror}).")
                # Never from within `submit`, whose caller has yet to note the job.
                QTimer.singleShot(0, self, partial(_fail, job, failure))
            else:
                self._running = job
                self._process.send(request)

    def _receive(self, process: _Process, reply: Reply | None) -> None:
        if process is not self._process:
            return
        if reply is None:
            self._replace_dead_process()
            return
        process.has_answered = True
        job = self._running
        assert job is not None
        if reply.kind != "progress":
            self._running = None
            self._patience.stop()
            self._start_next()
        if not job.cancelled:
            callbacks = {"progress": job.on_progress, "done": job.on_done, "failed": job.on_failure}
            callbacks[reply.kind](reply.content)
            if isinstance(reply.content, WorkerError) and reply.content.details:
                self.faulted.emit(reply.content.details)

    def _lose_patience(self) -> None:
        # A process that is still importing would only be replaced by one that does the same.
        if self._process and not self._process.has_answered:
            self._patience.start()
        else:
            self._end_process()
            self._start_next()

    def _replace_dead_process(self) -> None:
        job = self._running
        self._end_process()
        if job is not None and job.retries > 0:
            job.retries -= 1
            self._waiting.appendleft(job)
        elif job is not None:
            _fail(job, WorkerError(_DIED))
        self._start_next()

    def _end_process(self) -> None:
        self._patience.stop()
        if self._process is not None:
            self._process.kill()
        self._process = self._running = None


class _Process:
    """A spawned process, with a thread for each pipe, since either can block. Its death delivers None."""

    def __init__(self, deliver: Callable[[_Process, Reply | None], None]) -> None:
        context = multiprocessing.get_context("spawn")
        their_requests, self._requests = context.Pipe(duplex=False)
        self._replies, their_replies = context.Pipe(duplex=False)
        self._process = context.Process(target=serve, args=(their_requests, their_replies), daemon=True)
        with their_requests, their_replies:
            self._process.start()
        self.pid = self._process.pid
        self.has_answered = False
        self._deliver: Callable[[_Process, Reply | None], None] | None = deliver
        self._delivering = threading.Lock()
        self._outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        for loop in (self._write, self._read):
            threading.Thread(target=loop, daemon=True).start()

    def send(self, request: bytes) -> None:
        self._outbox.put(request)

    def kill(self) -> None:
        # After this the worker object may be deleted, so the reading thread must not touch it again.
        with self._delivering:
            self._deliver = None
        self._process.kill()
        self._outbox.put(None)

    def _write(self) -> None:
        with self._requests, suppress(OSError):
            while (request := self._outbox.get()) is not None:
                self._requests.send_bytes(request)

    def _read(self) -> None:
        try:
            with self._replies, suppress(EOFError, OSError):
                while True:
                    self._hand_over(self._replies.recv())
        finally:
            self._hand_over(None)
        self._process.join()

    def _hand_over(self, reply: Reply | None) -> None:
        with self._delivering:
            if self._deliver is not None:
                self._deliver(self, reply)
