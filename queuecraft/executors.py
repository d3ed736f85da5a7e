"""Where sweep points and replications run: in this machine's threads, or on a Dask cluster.

Both are a `concurrent.futures.Executor`. A task may run on a copy of its arguments, and may run twice.
"""

import math
import pickle
import sys
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, wait
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from queuecraft.network.checks.distributions import is_count
from queuecraft.network.cores import core_count
from queuecraft.network.errors import InputError, QueuecraftError
from queuecraft.version import __version__

_CONNECT_SECONDS = 4
_POLL_SECONDS = 0.01
_STOP_POLL_SECONDS, _GRACE_SECONDS = 0.05, 1.0
THREAD_NAME = "queuecraft task"

_Answer = TypeVar("_Answer")


class ClusterError(QueuecraftError):
    """The cluster cannot be reached, or has lost a task."""


class Cores(Executor):
    """Threads, which need no guard in a user's script and may run in a daemon process.

    Unlike those of ThreadPoolExecutor they are not waited for, since an analysis cannot be interrupted.
    """

    def __init__(self, workers: int | None = None) -> None:
        # Threads beyond the cores gain nothing, and thousands of them exhaust the memory.
        self.workers = min(workers or core_count(), max(core_count(), 4))
        self._free = threading.Semaphore(self.workers)

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()

        def run() -> None:
            with self._free:
                _fulfil(future, lambda: task(*arguments, **keywords))

        threading.Thread(target=run, name=THREAD_NAME, daemon=True).start()
        return future

    @staticmethod
    def wait_for_abandoned() -> None:
        """Until the tasks that a stopped study has left running are over."""
        for thread in threading.enumerate():
            if thread.name == THREAD_NAME:
                thread.join()


class Abandoned(Exception):
    """A computation went on after a stop, and was left to itself."""


def unless_stopped(compute: Callable[[], _Answer], stop: Callable[[], bool] | None) -> _Answer:
    """For a computation that cannot stop itself. One that ends within a moment of the stop still counts.

    It runs in another thread, so that Ctrl-C is heard even while compiled code is at work.
    """
    if stop is None:
        return compute()
    future, deadline = Cores(1).submit(compute), math.inf
    while not wait([future], _STOP_POLL_SECONDS).done:
        if deadline == math.inf and stop():
            deadline = time.monotonic() + _GRACE_SECONDS
        if time.monotonic() > deadline:
            raise Abandoned
    answer: _Answer = future.result()
    return answer


class Cluster(Executor):
    """Dask itself runs the tasks of a worker that dies on another."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            if getattr(sys, "frozen", False):
                raise ClusterError("A scheduler needs Dask, which the stand-alone folder lacks.") from None
            raise ClusterError("A scheduler needs Dask: pip install distributed") from None
        if not address.strip():
            raise ClusterError("The scheduler's address is empty. Write it like tcp://127.0.0.1:8786.")
        self._address = address
        self._running: dict[Future[Any], Any] = {}
        self._closed = threading.Event()
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:  # Dask has no common base for bad addresses and failed handshakes.
            raise ClusterError(f"No Dask scheduler answers at {address} ({error}).") from error
        try:
            self.workers = self._count_threads()
        except BaseException:
            self.shutdown()
            raise
        threading.Thread(target=self._collect, daemon=True).start()

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()
        # As bytes, the arguments are not searched by Dask, and arrays arrive as writable copies.
        call = pickle.dumps((task, arguments, keywords))
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                remote = self._client.submit(_call, call, pure=False)
        except Exception as error:
            future.set_exception(self._lost(error))
        else:
            self._running[future] = remote
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """The cluster goes on, without the tasks of this client."""
        self._closed.set()
        with suppress(OSError):
            self._client.close()

    def _count_threads(self) -> int:

        try:
            self._client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError:
            raise ClusterError(f"The Dask scheduler at {self._address} has no workers.") from None
        try:
            versions = self._client.run(_version, on_error="return")
        except Exception as error:
            raise self._lost(error) from error
        for worker, version in versions.items():
            # A worker that has just died is no reason to refuse the others.
            if version != __version__ and not isinstance(version, OSError):
                raise ClusterError(
                    f"The Dask worker {worker} needs Queuecraft {__version__}, not: {version}."
                )
        return max(1, sum(self._client.nthreads().values()))

    def _collect(self) -> None:
        """Polls, because Dask's callbacks never come once the scheduler has shut down."""
        while not self._closed.wait(_POLL_SECONDS):
            for future, remote in self._running.copy().items():
                if remote.done() or self._client.status != "running":
                    del self._running[future]
                    _fulfil(future, partial(self._fetch, remote))

    def _fetch(self, remote: Any) -> Any:
        if self._client.status != "running":
            raise self._lost(CancelledError())
        try:
            return pickle.loads(remote.result())
        except (QueuecraftError, MemoryError):
            raise
        except Exception as error:
            raise self._lost(error) from error

    def _lost(self, error: Exception) -> ClusterError:
        if self._client.status != "running" or isinstance(error, CancelledError):
            return ClusterError(f"The connection to the Dask scheduler at {self._address} was lost.")
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        return ClusterError(f"The Dask cluster at {self._address} gave no result ({cause}).")


def open_executor(workers: int | None, scheduler: str | None) -> Cores | Cluster:
    if workers is not None and not is_count(workers, 1, 2**31):
        raise InputError(f"workers must be a whole number of at least 1, not {workers}.")
    return Cores(workers) if scheduler is None else Cluster(scheduler)


def _fulfil(future: Future[Any], compute: Callable[[], Any]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(compute())
        except BaseException as error:
            future.set_exception(error)


def _call(call: bytes) -> bytes:
    task, arguments, keywords = pickle.loads(call)
    return pickle.dumps(task(*arguments, **keywords))


def _version() -> str:
    return __version__
