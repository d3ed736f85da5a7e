"""How much more or less variability a station feels because its streams are not independent.

Feedback ties a station's arrivals to its own service, and streams that split and meet again are tied to
each other. Both are found in a linear model of the network. A station passes its arrivals on through a
first-order filter H and adds its service through 1 - H. Only the variability beyond Poisson is followed, so
a Jackson network has none. At each frequency the model is solved as it is, and with independent streams.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array, Distribution
from queuecraft.solver.decomposition.flow_network import FlowNetwork
from queuecraft.solver.dispersion import profiles
from queuecraft.solver.phase_type.slabs import stationary

MOST_STATIONS = 200


class Filter(NamedTuple):
    """`gain` is the share of a lasting change that is served; the rest is lost."""

    arrival_rate: float
    throughput: float
    relaxation: float
    gain: float


def felt_ratios(network: FlowNetwork, filters: Mapping[int, Filter], scales: Array) -> dict[int, Array]:
    """By station and scale: the variability of arrivals less services, over that with independent streams."""
    if len(filters) > MOST_STATIONS or (all(len(network.feeds[n]) == 1 for n in filters) and network.sources):
        return {}
    count, row = len(filters), {node: number for number, node in enumerate([*filters, *network.sources])}
    served, lost = np.zeros((2, count, len(row)))
    for node in filters:
        for origin, stream, share in network.feeds[node]:
            factor = (
                network.stations[origin].multiplication if origin in filters and stream == "served" else 1
            )
            (served if stream == "served" else lost)[row[node], row[origin]] += share * factor
    served, entering, lost = served[:, :count], served[:, count:], lost[:, :count]

    frequencies = np.exp(np.arange(np.log(scales[0] / 5), np.log(scales[-1] * 3), 0.4))
    arrival_rates, throughputs, relaxations, gains = np.array(list(filters.values())).T
    services = (
        np.array(
            [
                _excess_spectrum(network.stations[n].service, frequencies)
                / (network.stations[n].servers or np.inf)
                for n in filters
            ]
        ).T[:, :, None]
        * throughputs[:, None]
    )
    sources = np.zeros((len(frequencies), len(network.sources), 1))
    for number, law in enumerate(network.sources.values()):
        sources[:, number, 0] = law.rate * _excess_spectrum(law, frequencies)

    following = (relaxations / (relaxations + 1j * frequencies[:, None]))[:, None, :]
    to_served, to_lost, identity = gains * following, (1 - gains) * following, np.eye(count)
    response = np.linalg.inv(identity - served * to_served - lost * to_lost)
    coupled = (
        np.abs(response @ (served - identity)) ** 2 @ services + np.abs(response @ entering) ** 2 @ sources
    )
    passing = np.abs(served * to_served) ** 2 + np.abs(lost * to_lost) ** 2
    added = (
        np.abs(served * (1 - to_served)) ** 2 + np.abs(lost * to_lost) ** 2
    ) @ services + entering**2 @ sources
    independent = np.linalg.solve(identity - passing, added) + services

    # The dispersion at scale s is the spectrum's mean under the weight s / (s² + ω²).
    weights = np.outer(scales, frequencies) / np.add.outer(scales**2, frequencies**2)
    weights /= weights.sum(axis=1, keepdims=True)
    poisson = arrival_rates + throughputs
    felt, assumed = (
        np.maximum(1 + weights @ excess[:, :, 0] / poisson, 0.1) for excess in (coupled, independent)
    )
    return dict(zip(filters, (felt / assumed).T, strict=True))


def _excess_spectrum(law: Distribution, frequencies: Array) -> Array:
    """The spectral density of a law's stream over its rate, less the 1 of a Poisson stream."""
    if law.is_exponential:
        return np.zeros(len(frequencies))
    silent, marked = profiles.rate_matrices(law)
    balance, points = stationary(silent + marked), 1j * np.maximum(frequencies * law.mean, 1e-9)
    shifted = points[:, None, None] * np.eye(len(silent)) - silent - marked
    ahead = np.linalg.solve(shifted, marked.sum(axis=1, keepdims=True) - 1)[:, :, 0]
    return np.asarray(2 * (ahead @ (balance @ marked - balance)).real)
