"""Laws that are known through a transform, and are found on windows of time from 0.

A sum of times stays within t only if each part does. So a window needs nothing from beyond its end, however
heavy the tails, and a time that is short beside the mean gets a short window of its own.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Array
from queuecraft.solver.times.law import Law, Survival, falling, grid, interpolation

Spectrum = NDArray[np.complex128]

ROUGH_CELLS, FINE_CELLS = 256, 4096
_DAMPING = 10.0
"""Over a window. What wraps round the Fourier period of two windows is damped by exp(-20)."""
_GAUSS_NODES = 0.5 + np.array([[-0.5], [0.5]]) / math.sqrt(3)
_MOST_WORK = 3e9
_SHORTEST_WINDOW = -8


class Lattice:
    """Laws rounded to `cells` steps, as damped Fourier transforms. That of a sum is the product.

    A value goes to the two steps beside it in the shares that keep its mean, which adds up to step² / 4
    to a variance, and mostly step² / 6.
    """

    def __init__(self, end: float, exact: bool) -> None:
        self._exact, self._cells = exact, FINE_CELLS if exact else ROUGH_CELLS
        self._edges = np.linspace(0.0, end, self._cells + 1)
        self._damping = np.exp(-_DAMPING / self._cells * np.arange(self._cells))
        self.spectrum = cache(self._spectrum)

    def _spectrum(self, law: Law) -> Spectrum:
        own = grid(law.mean, law.variance, 30) if self._exact else law.table[0]
        times = np.sort(np.concatenate((self._edges, own[own < self._edges[-1]])))
        areas = integral(law.survival if self._exact else law.rough, times)
        # The mass at a step is the second difference of the integral of the survival function.
        areas = np.concatenate(([-self._edges[1]], np.interp(self._edges, times, areas))) / self._edges[1]
        return np.fft.rfft((2 * areas[1:-1] - areas[:-2] - areas[2:]) * self._damping, 2 * self._cells)

    def survival(self, spectrum: Spectrum) -> Survival:
        late = 1 - np.cumsum(np.fft.irfft(spectrum)[: self._cells] / self._damping)
        times = np.append(0.0, self._edges[1:] - self._edges[1] / 2)
        return interpolation(times, falling(np.append(1.5 * late[0] - 0.5 * late[1], late)))


def integral(survival: Survival, times: Array) -> Array:
    """From the first of the times to each, by Gauss's two-point rule, which never touches a jump at one."""
    widths = times[1:] - times[:-1]
    values = survival((times[:-1] + widths * _GAUSS_NODES).ravel())
    return np.concatenate(([0.0], (widths * (values[: len(widths)] + values[len(widths) :])).cumsum() / 2))


def reach(mean: float, variance: float) -> float:
    """The end of the first window. By Cantelli's inequality it holds 98% of any law."""
    return mean + 7 * (math.sqrt(variance) if math.isfinite(variance) else mean)


def windowed(
    mean: float, variance: float, window: Callable[[float], Survival], exact: bool, zoom: float = 16.0
) -> Law:
    """`window(end)` holds up to that end. Each time is looked up in the shortest window that holds it."""
    first = reach(mean, variance)

    @cache
    def numbered(number: int) -> Survival:
        return window(first * zoom**number)

    def survival(times: Array) -> Array:
        numbers = np.ceil(np.log(np.maximum(times / (0.99 * first), zoom**_SHORTEST_WINDOW)) / math.log(zoom))
        late = np.empty(len(times))
        for number in np.unique(numbers):
            late[numbers == number] = numbered(int(number))(times[numbers == number])
        return late

    return Law(mean, variance, survival, exact, sketch=lambda times: numbered(0)(times))


def of_transform(
    transform: Callable[[Spectrum], Spectrum], mean: float, variance: float, cost: float
) -> Law | None:
    """For E[exp(-s T)] of a time with a smooth density, at `cost` multiplications a point.

    It is the trapezoidal rule on the Bromwich line, with the last terms faded out so that it converges
    quickly. None if that costs too much.
    """

    @cache
    def window(end: float) -> tuple[Survival, bool]:
        half_period, terms = 1.25 * end, max(192, math.ceil(4 * min(end, 8 * mean) / math.sqrt(variance)))
        while True:
            points = (_DAMPING + 1j * np.pi * np.arange(terms, dtype=np.complex128)) / half_period
            samples = transform(points) / points / half_period
            size = 2 ** max(13, (16 * terms).bit_length())
            times = np.arange(int(0.4 * size) + 1) * (2 * half_period / size)
            fine, coarse = (
                np.fft.irfft(part * np.exp(-30 * np.linspace(0, 1, len(part)) ** 6), size)[: len(times)]
                * (size / 2 * np.exp(_DAMPING * times / half_period))
                for part in (samples, samples[: terms * 3 // 4])
            )
            settled = bool(np.abs(fine - coarse)[times > end / 4].max() < 1e-6)
            if settled or 2 * terms * (cost + 2_000) > _MOST_WORK:
                # Near 0 the series rings, so the values are made to rise from the far end.
                reached = np.minimum.accumulate(np.clip(fine, 0.0, 1.0)[::-1])[::-1]
                return interpolation(times, 1 - reached), settled
            terms *= 2

    first = reach(mean, variance)
    if max(192, 4 * first / math.sqrt(variance)) * (cost + 2_000) > _MOST_WORK or not window(first)[1]:
        return None
    return windowed(mean, variance, lambda end: window(end)[0], exact=True, zoom=4.0)
