"""Fits a small arrival process to a profile, around the time scale that one station feels."""

from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.solver.dispersion import counts, profiles

_BELL_WIDTH = 1.0
_ROUNDS = 20
# (logit of the time that is fast, log of the switching rate over the station's scale)
_STARTS = ((0.0, 0.0), (1.5, -1.0), (-1.5, 1.0))


class Clock(NamedTuple):
    """The parameters of `counts.two_speed_clock`. `misfit` is about the relative error in variability."""

    parameters: Array
    misfit: float


def fit_clock(
    scales: Array, wanted: Array, service_dispersion: Array, centre: float, last: Clock | None
) -> Clock:
    """Scales are in units of the stream's rate.

    What a queue feels is J + the service's own J. The third cumulant enters its tail's decay rate with a
    third of the weight, divided by the size of its excursions, which is about √(that sum / 2s).
    """
    bell = np.exp(-((np.log(scales / centre) / _BELL_WIDTH) ** 2) / 4)
    near = bell > 0.1 * bell.max()
    scales, wanted = scales[near], np.ascontiguousarray(wanted[:, near])
    dispersion = np.maximum(wanted[0] + service_dispersion[near], 0.1)
    excursion = np.sqrt(np.maximum(dispersion / (2 * scales), 1.0))
    weights = (
        bell[near]
        / np.linalg.norm(bell[near])
        / dispersion
        * np.array([np.ones(len(scales)), 1 / (3 * excursion)])
    )
    bounds = np.array(
        [[np.log(0.1), -6.0, 0.0, np.log(centre) - 3], [np.log(100.0), 6.0, 0.999, np.log(centre) + 5]]
    )

    starts = [last.parameters] if last is not None else []
    clock_scv = min(max(wanted[0].min(), 0.1), 1.0)
    for logit, offset in _STARTS if last is None else ():
        switching = centre * np.exp(offset)
        variance = max(profiles.at(switching, scales, wanted[0]) - clock_scv, 0.02) * switching
        depth = min(np.sqrt(variance * np.exp(logit)), 0.95)
        starts.append(np.array([np.log(clock_scv), logit, depth, np.log(switching)]))
    fits = [
        counts.fit_clock(np.clip(start, *bounds), bounds, scales, wanted, weights, _ROUNDS)
        for start in starts
    ]
    parameters, cost = min(fits, key=lambda fit: fit[1])
    return Clock(parameters, cost**0.5)
