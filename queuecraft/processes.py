"""Shares calls that hold the GIL, such as a sweep's analyses, between this process and others.

`multiprocessing` would run an unguarded script again, and refuses to start from the window's daemon worker.
So a process is forked where that is safe, which takes milliseconds, and is otherwise a new interpreter that
imports only Queuecraft. It ends when its pipe closes, and so never outlives this one.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Generic, NoReturn, TypeVar

from queuecraft.executors import THREAD_NAME

SERVE_FLAG = "--serve-analyses"
"""Makes the stand-alone executable call `serve`."""

_FORK_SECONDS, _START_SECONDS = 0.2, 2.0
"""How much work must be left for each further process, if it is forked and if it is a new interpreter."""
_CHUNK_SECONDS = 0.2
_POLL_SECONDS = 0.05

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")


def share_out(
    function: Callable[[_Item], _Answer], items: Sequence[_Item], workers: int
) -> Generator[list[tuple[int, _Answer]], None, None]:
    """Several times a second, the (index, answer) that have come in. Closing it ends the other processes.

    A thread here does all the work until enough of it is left to pay for them, and then does its share. It
    also takes over from a process that fails, so an error is raised as it would be without any.
    """
    shared = _SharedWork(function, items, workers)
    try:
        left = len(items)
        while left:
            shared.keep_going()
            answers = shared.collect()
            left -= len(answers)
            yield answers
    finally:
        shared.close()


class _SharedWork(Generic[_Item, _Answer]):
    def __init__(self, function: Callable[[_Item], _Answer], items: Sequence[_Item], workers: int) -> None:
        self._function, self._items, self._workers = function, items, workers
        self._waiting = deque(range(len(items)))
        self._news: queue.SimpleQueue[tuple[int, _Answer] | BaseException | None] = queue.SimpleQueue()
        self._seconds: deque[float] = deque(maxlen=8)
        self._here: threading.Thread | None = None
        self._others: dict[_Process, threading.Thread] = {}
        self._may_start_others, self._is_closed = workers > 1, False
        self._can_fork = _can_fork()

    def keep_going(self) -> None:
        if self._here:
            return
        if count := self._others_wanted():
            self._may_start_others = False
            self._start_others(count)
        if self._waiting:
            self._here = _started(self._work_here)
        elif self._pace < _START_SECONDS:
            # The call that a process is still loading its libraries for is done sooner here.
            for process in self._others:
                if not process.is_warm:
                    process.kill()

    def collect(self) -> list[tuple[int, _Answer]]:
        answers = []
        with suppress(queue.Empty):
            news = self._news.get(timeout=_POLL_SECONDS)
            while news is not None:
                if isinstance(news, BaseException):
                    raise news
                answers.append(news)
                news = self._news.get_nowait()
            if self._here:
                self._here.join()
                self._here = None
        return answers

    def close(self) -> None:
        """A call in this process cannot be interrupted, and is left to end by itself."""
        self._is_closed = True
        for process in self._others:
            process.kill()
        for process, thread in self._others.items():
            if thread.is_alive():
                thread.join()
            process.close()

    @property
    def _pace(self) -> float:
        """The seconds for a call. The median soon forgets the first, which loads the libraries."""
        return sorted(seconds := self._seconds.copy())[(len(seconds) - 1) // 2] if self._seconds else 0.0

    def _others_wanted(self) -> int:
        if not self._may_start_others:
            return 0
        worth = self._pace * len(self._waiting) / (_FORK_SECONDS if self._can_fork else _START_SECONDS)
        return max(0, min(int(worth), self._workers - 1, len(self._waiting) - 1))

    def _start_others(self, count: int) -> None:
        """All are forked before any thread starts."""
        with suppress(OSError):
            for _ in range(count):
                process = _Forked() if _can_fork() else _Interpreter()
                self._others[process] = _thread(self._work_there, process)
        for thread in self._others.values():
            thread.start()

    def _take(self, count: int) -> deque[int]:
        taken: deque[int] = deque()
        with suppress(IndexError):
            while len(taken) < count and not self._is_closed:
                taken.append(self._waiting.popleft())
        return taken

    def _work_here(self) -> None:
        """Ends with the news None, when nothing is waiting or it is time to start the others."""
        try:
            while not self._others_wanted() and (taken := self._take(1)):
                began = time.perf_counter()
                answer = self._function(self._items[taken[0]])
                self._seconds.append(time.perf_counter() - began)
                self._news.put((taken[0], answer))
        except BaseException as error:
            self._news.put(error)
        self._news.put(None)

    def _work_there(self, process: "_Process") -> None:
        taken: deque[int] = deque()
        try:
            process.send(self._function)
            while True:
                # This thread waits long for the GIL, so quick calls go in chunks, smaller towards the end.
                size = min(_CHUNK_SECONDS / max(self._pace, 1e-4), len(self._waiting) / (2 * self._workers))
                if not (taken := self._take(max(1, int(size)) if process.is_warm else 1)):
                    return
                process.send([self._items[index] for index in taken])
                while taken:
                    answer = process.receive()
                    self._news.put((taken.popleft(), answer))
        except Exception:
            self._waiting.extendleft(reversed(taken))


def _thread(work: Callable[..., None], *arguments: Any) -> threading.Thread:
    return threading.Thread(target=work, args=arguments, name=THREAD_NAME, daemon=True)


def _started(work: Callable[[], None]) -> threading.Thread:
    thread = _thread(work)
    thread.start()
    return thread


def _can_fork() -> bool:
    """A lock that another thread holds would stay locked in the copy, and macOS's libraries cannot fork."""
    return sys.platform == "linux" and threading.active_count() == 1


class _Process:
    """It `is_warm` once it has the libraries that its calls need."""

    is_warm = False
    requests: IO[bytes]
    replies: IO[bytes]

    def send(self, request: object) -> None:
        _write(self.requests, request)

    def receive(self) -> Any:
        answer = pickle.load(self.replies)
        self.is_warm = True
        return answer

    def kill(self) -> None:
        raise NotImplementedError

    def close(self) -> None:
        """After `kill`."""
        for pipe in (self.requests, self.replies):
            with suppress(OSError):
                pipe.close()


class _Forked(_Process):
    is_warm = True

    def __init__(self) -> None:
        (their_requests, self.requests), (self.replies, their_replies) = _pipe(), _pipe()
        with their_requests, their_replies:
            with warnings.catch_warnings(action="ignore"):  # Of the threads of BLAS, which can be forked.
                self._pid = os.fork()
            if not self._pid:
                try:
                    super().close()
                    _serve(their_requests, their_replies)
                finally:
                    os._exit(1)

    def kill(self) -> None:
        with suppress(ProcessLookupError):
            os.kill(self._pid, signal.SIGKILL)

    def close(self) -> None:
        super().close()
        with suppress(ChildProcessError):
            os.waitpid(self._pid, 0)


class _Interpreter(_Process):
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            _command(),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(str(path) for path in sys.path if path)},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        assert self._process.stdin
        assert self._process.stdout
        self.requests, self.replies = self._process.stdin, self._process.stdout

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        super().close()
        self._process.wait()


def _command() -> list[str]:
    name, is_frozen = Path(sys.executable or "").stem.lower(), getattr(sys, "frozen", False)
    if is_frozen and name == "queuecraft":
        return [sys.executable, SERVE_FLAG]
    if is_frozen or not name.startswith("python"):
        raise OSError("The executable is another program, in which Python is embedded.")
    # -P keeps the files of the working folder from shadowing modules.
    return [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]


def _pipe() -> tuple[IO[bytes], IO[bytes]]:
    reading, writing = os.pipe()
    return os.fdopen(reading, "rb"), os.fdopen(writing, "wb")


def _write(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def serve() -> NoReturn:
    """What a new interpreter does. Anything that it prints goes the way of its errors, not into the pipe."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    _serve(requests, replies)


def _serve(requests: IO[bytes], replies: IO[bytes]) -> NoReturn:
    """The first request is the function, and each later one a list of items."""
    # Ctrl-C in a terminal reaches the whole process group, and is the parent's to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    chunks: queue.SimpleQueue[list[Any]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                chunks.put(pickle.load(requests))
        finally:
            os._exit(0)

    try:
        function = pickle.load(requests)
        _started(listen)
        while True:
            for item in chunks.get():
                _write(replies, function(item))
    finally:
        os._exit(1)
