"""Finds the first value, from one end of a range, at which a function meets a target.

The function may have no value in places, and need not be monotone. The range is scanned in steps, and each
gap across which something changes is halved until nothing lies within it.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, pairwise

import numpy as np

_STEPS = 24
_DIGITS = 7
# Solvers are slow and unsure at the very edge of stability, so it is not followed as far.
_EDGE = 1e-4
_MOST_FILLED = 300
_MOST_TRIALS = 600
_FIRST_STRIDE = 0.04


class _Stopped(Exception):
    pass


class Search:
    """`side` is 0 for a function value that meets the target, and else its sign against `goal`.

    `nearest` gives the nearest argument that is allowed, such as a whole number. Real arguments that
    differ by less than the share `tolerance` are not told apart.
    """

    def __init__(
        self,
        function: Callable[[float], float | None],
        side: Callable[[float], int],
        goal: float,
        nearest: Callable[[float], float],
        tolerance: float = 0.0,
    ) -> None:
        self.values: dict[float, float | None] = {}
        self._function, self._side, self._goal, self._nearest = function, side, goal, nearest
        self._tolerance, self._ends = tolerance, (0.0, 0.0)
        self._stop: Callable[[], bool] = lambda: False

    @property
    def scale(self) -> float:
        """What a miss is large or small against."""
        return abs(self._goal) or max(abs(value or 0.0) for value in self.values.values())

    @property
    def preferred_end(self) -> float:
        return self._ends[0]

    def run(self, ends: tuple[float, float], stop: Callable[[], bool]) -> bool:
        """`ends` starts with the end that is preferred. False if it was stopped."""
        self._ends, self._stop = ends, stop
        try:
            for argument in self._steps():
                self._try([argument])
                if self._answer() is not None:
                    break
            while self._answer() is None and (around := self._around_nearest()):
                self._try(around)
            self._fill_in()
        except _Stopped:
            return False
        return True

    def run_from(self, start: float, ends: tuple[float, float], stop: Callable[[], bool]) -> bool:
        """Like `run` for a function that is dear: outwards from a good guess, in strides that double."""
        self._ends, self._stop = ends, stop
        try:
            self._try([start])
            for argument in chain(self._strides(start, ends[1]), self._strides(start, ends[0])):
                if self._answer() is not None:
                    break
                self._try([argument])
            for argument in self._strides(self.in_order()[0], ends[0]):
                if self._side_at(self.in_order()[0]) != 0:
                    break
                self._try([argument])
        except _Stopped:
            return False
        return True

    def best(self) -> tuple[float, bool] | None:
        """The answer and True, or the argument that came nearest and False; None if none has a value."""
        if (answer := self._answer()) is not None:
            return answer, True
        known = [argument for argument in self.in_order() if self.values[argument] is not None]
        # Of those that hardly differ, the first is the best: more servers are not worth a seventh digit.
        digits = 6 if isinstance(self._ends[0], int) else 9
        return (min(known, key=lambda x: float(f"{self.miss(x):.{digits}g}")), False) if known else None

    def in_order(self) -> list[float]:
        return sorted(self.values, reverse=self._ends[0] > self._ends[1])

    def neighbour(self, answer: float) -> float | None:
        """The argument next to the answer on the other side of the target, if one was tried."""
        order = self.in_order()
        place, side = order.index(answer), self._side_at(answer)
        if side and place + 1 < len(order) and self._side_at(order[place + 1]) == -side:
            return order[place + 1]
        return order[place - 1] if place else None

    def miss(self, argument: float) -> float:
        value = self.values[argument]
        return math.inf if value is None else abs(value - self._goal)

    def is_monotone(self) -> bool:
        known = [value for argument in self.in_order() if (value := self.values[argument]) is not None]
        rises = {later > earlier for earlier, later in pairwise(known) if not _alike(earlier, later)}
        return len(rises) < 2

    def has_gaps(self, arguments: Sequence[float]) -> bool:
        return any(self._between(*pair) is not None for pair in pairwise(arguments))

    def _steps(self) -> list[float]:
        """Even ones, and over a wide range also ones in proportion."""
        low, high = sorted(self._ends)
        steps = list(np.linspace(low, high, _STEPS + 1)[1:-1])
        if low > 0 and high > 10 * low:
            steps = [*steps[1::2], *np.geomspace(low, high, _STEPS + 1)[1:-1]]
        inner = {x for step in steps if low < (x := self._allowed(step)) < high}
        return sorted({low, high, *inner}, reverse=self._ends[0] > self._ends[1])

    def _strides(self, start: float, end: float) -> Iterator[float]:
        stride = 1 if isinstance(start, int) else _FIRST_STRIDE * (abs(start) or abs(end - start))
        while 0 < stride < abs(end - start):
            yield self._allowed(start + math.copysign(stride, end - start))
            stride *= 2
        yield end

    def _allowed(self, argument: float) -> float:
        nearest = self._nearest(float(argument))
        return self._nearest(float(f"{argument:.{_DIGITS}g}")) if isinstance(nearest, float) else nearest

    def _between(self, one: float, other: float, tolerance: float = 0.0) -> float | None:
        low, high = sorted((one, other))
        middle = self._allowed((low + high) / 2)
        least = max(max(tolerance, self._tolerance) * abs(middle), 1e-12 * abs(self._ends[1] - self._ends[0]))
        return middle if low < middle < high and (high - low > least or isinstance(middle, int)) else None

    def _side_at(self, argument: float) -> int | None:
        value = self.values[argument]
        return None if value is None else self._side(value)

    def _try(self, arguments: Iterable[float]) -> None:
        for first in arguments:
            argument: float | None = first
            while argument is not None:
                if self._stop() or len(self.values) >= _MOST_TRIALS:
                    raise _Stopped
                if argument not in self.values:
                    self.values[argument] = self._function(argument)
                argument = self._first_change()

    def _first_change(self) -> float | None:
        """The middle of the first gap that may hide an earlier answer."""
        for one, other in pairwise(self.in_order()):
            sides = self._side_at(one), self._side_at(other)
            if sides[0] == 0:
                break
            if sides[0] != sides[1]:
                middle = self._between(one, other, _EDGE if None in sides else 0.0)
                if middle is not None or set(sides) == {-1, 1}:
                    return middle
        return None

    def _answer(self) -> float | None:
        """The first that meets the target, or the nearer of the first two that it lies between."""
        order = self.in_order()
        for one, other in zip(order, [*order[1:], None], strict=False):
            if self._side_at(one) == 0:
                return one
            crosses = other is not None and {self._side_at(one), self._side_at(other)} == {-1, 1}
            if crosses and other is not None and self._between(one, other) is None:
                return min(one, other, key=self.miss)
        return None

    def _around_nearest(self) -> list[float]:
        """A peak between two steps may meet the target, and is the best value if it does not."""
        if (best := self.best()) is None:
            return []
        order = self.in_order()
        place = order.index(best[0])
        neighbours = order[max(0, place - 1) : place] + order[place + 1 : place + 2]
        middles = (self._between(best[0], neighbour, _EDGE) for neighbour in neighbours)
        return [middle for middle in middles if middle is not None]

    def _fill_in(self) -> None:
        """Where the function turns, whole numbers are all tried, if they are few enough."""
        first, answer = self._ends[0], self._answer()
        last = self._ends[1] if answer is None else answer
        if not isinstance(first, int) or not isinstance(last, int) or abs(last - first) > _MOST_FILLED:
            return
        if not self.is_monotone():
            for argument in range(first, last, 1 if last > first else -1):
                self._try([argument])
                if self._side_at(argument) == 0:
                    break


def _alike(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-6)
