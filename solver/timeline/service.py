"""How long jobs stay in service, on a grid of equal cells.

Jobs that start at the rate s(t) finish at the rate ∫ s(t − x) dG(x), and ∫ s(t − x) P(S > x) dx of them
are in service (Eick, Massey and Whitt 1993). With s constant in each cell, both are discrete convolutions.
"""

from functools import lru_cache

import numpy as np

from queuecraft.network.distributions import Array, Distribution
from queuecraft.solver.times.families import of_distribution
from queuecraft.solver.times.law import falling

_SCALES = np.r_[0.0, np.geomspace(1e-6, 1e8, 4_000)]


@lru_cache(maxsize=256)
def survival_table(law: Distribution) -> tuple[Array, Array]:
    """Times that cover the law closely, and P(S > time)."""
    near = 1 + max(min(law.scv, 0.02) ** 0.5, 1e-9) * np.linspace(-6, 6, 201)
    times = law.mean * np.union1d(_SCALES, near) if law.mean else np.array([0.0, 1e-300])
    late = falling(of_distribution(law).survival(times))
    kept = np.count_nonzero(late > 1e-16) + 2
    return times[:kept], late[:kept]


class Lag:
    """The response of a server pool without a limit to the jobs that start in one cell."""

    def __init__(self, law: Distribution, width: float, cells: int, repeats: bool) -> None:
        times, late = survival_table(law)
        chances, lengths = (
            -np.diff(np.r_[1.0, late, 0.0]),
            np.r_[0.0, (times[1:] + times[:-1]) / 2, times[-1]],
        )
        lengths *= law.mean / (chances @ lengths or 1.0) / width
        whole_periods = float(chances @ (lengths // cells)) if repeats else 0.0
        lengths = lengths % cells if repeats else np.minimum(lengths, cells)
        cell, part = lengths.astype(np.int64), lengths % 1

        def spread(*shares: Array) -> Array:
            return np.sum(
                [np.bincount(cell + k, chances * s, cells + 3) for k, s in enumerate(shares)], axis=0
            )

        finishing = spread(1 - part, part)
        # Starts are spread evenly over their cell, and presence is averaged over one: a quadratic B-spline.
        present = -spread((1 - part) ** 2 / 2, 0.5 + part * (1 - part), part**2 / 2)
        present[:2] += 0.5
        responses = np.array([finishing, np.cumsum(present) * width])
        if repeats:
            responses = np.array([np.bincount(np.arange(cells + 3) % cells, row) for row in responses])
            responses[1] += whole_periods * width
        self._size = cells if repeats else 2 * cells
        self._spectra = np.fft.rfft(responses[:, :cells], self._size)

    def __call__(self, starts: Array) -> tuple[Array, Array]:
        """By cell, the rate at which jobs finish and the mean number in service."""
        both = np.fft.irfft(np.fft.rfft(starts, self._size) * self._spectra, self._size)[:, : len(starts)]
        both[both < 1e-13 * both.max(axis=1, keepdims=True)] = 0.0  # The transform's rounding
        return both[0], both[1]
