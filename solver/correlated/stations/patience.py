"""The rate at which waiting jobs abandon, for any law of patience."""

import numpy as np

from queuecraft.network.distributions import Array, Distribution
from queuecraft.solver.times.families import of_distribution

_POINTS, _LENGTHS = 800, 40


def abandonment_rates(patience: Distribution, service_rate: float, longest: int) -> Array:
    """With 0 to `longest` jobs waiting for servers that together work at `service_rate`.

    Exact for M(n)/M/m+G (Brandt and Brandt 1999). With G the survival function of the patience and H its
    integral, the rate with j waiting is j ∫ H^(j-1) (1 - G) e^(-cx) dx / ∫ H^j e^(-cx) dx.
    """
    waiting = np.arange(longest + 1.0)
    if patience.is_exponential or not longest:
        return waiting * patience.rate
    lengths = np.unique(np.round(np.geomspace(1, longest, _LENGTHS)))[:, None]
    reach = min(longest / service_rate, patience.mean * (10 + 10 * patience.scv))
    edges = (reach + (30 + 8 * longest**0.5) / service_rate) * np.linspace(0, 1, _POINTS + 1) ** 3
    times, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    staying = np.clip(of_distribution(patience).survival(times), 1e-300, 1.0)
    waited = np.cumsum(staying * widths) - staying * widths / 2
    logs = lengths * np.log(waited) - service_rate * times + np.log(widths)
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    each = weights @ ((1 - staying) / waited) / weights.sum(axis=1)
    return np.asarray(waiting * np.interp(waiting, lengths[:, 0], each))
