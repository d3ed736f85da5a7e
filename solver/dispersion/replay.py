"""The profile of a stream whose gaps are replayed round and round, from the gaps themselves.

With time in mean gaps, let A be the sum of exp(-s d) over the arrivals after one, each at its distance d,
less the 1 / s of a Poisson stream, and B the same for those before it. Averaged over the arrivals, the terms
of `counts` are g2 = A and g3 = A B + dg2 / ds.
"""

import math
from functools import lru_cache

import numpy as np

from queuecraft.network.distributions import Array, Distribution, Empirical, is_replayed

_STEP = 1e-3
_NEGLIGIBLE = 1e-12


def cumulants(law: Empirical, scales: Array) -> Array:
    """J and K, as two rows. The scales are in units of the stream's rate."""
    # Beyond ten rounds the stream only repeats itself, and rounding would swamp its small cumulants.
    least = 0.1 / len(law.values)
    return np.array([_at(law, float(f"{max(scale, least):.6g}")) for scale in scales]).T


def has_bursts(law: Distribution) -> bool:
    """Whether it is a replay whose runs of √n values vary over twice as much as those of independent ones."""
    if not (isinstance(law, Empirical) and is_replayed(law)):
        return False
    length = math.isqrt(len(law.values))
    sums = law.array[: length * length].reshape(length, length).sum(axis=1)
    return bool(np.var(sums / law.mean) > 2 * length * law.scv + 1e-9)


@lru_cache(maxsize=256)
def _at(law: Empirical, scale: float) -> tuple[float, float]:
    gaps = law.array / law.mean
    ahead = _discounted(gaps, scale)
    behind = np.roll(_discounted(gaps[::-1], scale)[::-1], 1)
    second = float(ahead.mean())
    slope = (float(_discounted(gaps, scale * (1 + _STEP)).mean()) - second) / (scale * _STEP)
    return 1 + 2 * second, 1 + 6 * second + 6 * (float((ahead * behind).mean()) + slope)


def _discounted(gaps: Array, scale: float) -> Array:
    """A for the arrival before each gap. The sums over 1, 2, 4... arrivals ahead build on one another."""
    fading = np.exp(-scale * gaps)
    sums, reach = fading.copy(), 1
    while fading.max() > _NEGLIGIBLE:
        sums += fading * np.roll(sums, -reach)
        fading *= np.roll(fading, -reach)
        fading[fading < 1e-100] = 0.0  # Denormal numbers are slow.
        reach = 2 * reach % len(gaps)
    return sums - 1 / scale
