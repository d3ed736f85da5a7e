"""Waits for a run's workers, and meanwhile serves the caller's `progress` and `stop`."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, Literal

from queuecraft.network.results import Result
from queuecraft.simulator.loading import loading

Ending = Literal["precision", "events", "max_events", "stopped", "running"]

_POLL_SECONDS = 0.05
_PROGRESS_SECONDS = 0.25


class Watch:
    def __init__(self, progress: Callable[[Result], None] | None, stop: Callable[[], bool] | None) -> None:
        self._progress, self._stop = progress, stop
        self._started, self._next_progress = time.perf_counter(), math.inf

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def load(self, first_run: Callable[[], None], result: Callable[[Ending], Result]) -> bool:
        """Wait for an event loop, as `wait` does. Compiling is no part of a run's time."""
        began = time.perf_counter()
        if not self.wait(loaded := loading(first_run), result):
            return False
        loaded.result()
        self._started += time.perf_counter() - began
        self._next_progress = self._started + _PROGRESS_SECONDS
        return True

    def wait(self, future: Future[Any], result: Callable[[Ending], Result]) -> bool:
        """Serve the callbacks until the work is done. False if the run is to stop."""
        while not (self._stop and self._stop()):
            if self._progress and (began := time.perf_counter()) >= self._next_progress:
                so_far = result("running")
                pause = max(_PROGRESS_SECONDS, 4 * (time.perf_counter() - began))
                self._progress(so_far)
                self._next_progress = time.perf_counter() + pause
            if wait([future], _POLL_SECONDS).done:
                return True
        return False
