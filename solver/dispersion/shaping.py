"""Carries profiles through a network, to find the arrival process that each station should be solved with."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array, Exponential, MarkovArrivals, Moments
from queuecraft.network.model import Stream as StreamName
from queuecraft.solver.decomposition.flow_network import FlowNetwork, FlowStation
from queuecraft.solver.decomposition.traffic_analysis import Shape, sole_source
from queuecraft.solver.dispersion import coupling, kernels, profiles
from queuecraft.solver.dispersion.clock_fit import Clock, fit_clock
from queuecraft.solver.dispersion.level_queue import HIGHEST_LOAD, POISSON, LevelQueue, Outflow
from queuecraft.solver.dispersion.profiles import Stream
from queuecraft.solver.phase_type.fitting import LARGEST_SCV

# Heavy traffic puts the rate at which a queue forgets at half of its `scale`. These factors on the scale
# were chosen on random networks, where changing either by half moves the mean error by about 0.1%.
_RELAXATION, _FIT_SCALE = 0.6, 1.5
# In a closed network, arrival rates that depend on the jobs present already carry part of the coupling.
_CLOSED_COUPLING = 0.7
_CLOSED_ROUNDS = 3
_TAIL_DECAYS, _MOST_LEVELS = 7, 3_000

_Streams = dict[tuple[int, StreamName], Stream]


class Estimate(NamedTuple):
    """What a simpler method found at a station, to start from."""

    throughput: float
    loss_rate: float
    variance_jobs: float


@dataclass
class Shaped:
    """What is known of one station.

    `station` has the service time that its queue feels. `dispersion` is J of its arrivals plus J of that
    service, at the station's own `scale` = arrival rate × dispersion / variance of jobs. `arrivals` is
    (D0, D1) at rate 1, and `ratios` the correction for dependent streams.
    """

    station: FlowStation
    service_profile: Array
    variance_jobs: float
    scale: float
    filter: coupling.Filter
    dispersion: float = 2.0
    arrivals: tuple[Array, Array] = POISSON
    clock: Clock | None = None
    ratios: Array | None = None


def _scale(station: FlowStation, rate: float, dispersion: float, variance_jobs: float) -> float:
    # A queue with next to no variance still takes a service time to forget.
    return rate * dispersion / (variance_jobs + min(rate * station.service.mean, 0.3))


class Shaping:
    """In a closed network the rates stay as estimated, and each queue holds at most the `population`."""

    def __init__(
        self, network: FlowNetwork, estimates: Mapping[int, Estimate], population: int | None = None
    ) -> None:
        self._network, self._population = network, population
        rates = {node: estimate.throughput + estimate.loss_rate for node, estimate in estimates.items()}
        guesses = {
            n: _scale(network.stations[n], rates[n], 2.0, e.variance_jobs) for n, e in estimates.items()
        }
        fastest = max(max(network.stations[node].service.rate, rate) for node, rate in rates.items())
        self._scales = scales = profiles.scales_between(min(guesses.values()) / 100, 10 * fastest)
        self._losing = {feed.origin for n in estimates for feed in network.feeds[n] if feed.stream == "lost"}
        self._streams: _Streams = {
            (node, "served"): Stream(law.rate, profiles.of_law(law, scales))
            for node, law in network.sources.items()
        }
        self.stations: dict[int, Shaped] = {}
        poisson = np.ones((2, len(scales)))
        for node in (node for members, _ in network.groups() for node in members):
            station, (throughput, loss_rate, variance) = network.stations[node], estimates[node]
            self._streams[node, "served"] = Stream(throughput * station.multiplication, poisson)
            self._streams[node, "lost"] = Stream(loss_rate, poisson)
            start = coupling.Filter(rates[node], throughput, guesses[node], 1.0)
            self.stations[node] = Shaped(
                station, profiles.of_law(station.service, scales), variance, guesses[node], start
            )

        self._sweep()
        filters = {node: shaped.filter for node, shaped in self.stations.items()}
        if ratios := coupling.felt_ratios(network, filters, scales):
            for node, shaped in self.stations.items():
                shaped.ratios = ratios[node] ** (_CLOSED_COUPLING if population else 1)
                self._calm_service(node)
        self._sweep()

    def shape(self, node: int) -> Shape:
        shaped = self.stations[node]
        fitted = Exponential(1) if shaped.arrivals is POISSON else MarkovArrivals(*shaped.arrivals)
        return Shape(sole_source(self._network, node, correlated=True) or fitted, shaped.station.service)

    def correction(self, node: int) -> float:
        """The factor on a station's variability that is due to dependent streams."""
        shaped = self.stations[node]
        return (
            1.0
            if shaped.ratios is None
            else profiles.at(_FIT_SCALE * shaped.scale, self._scales, shaped.ratios)
        )

    def _sweep(self) -> None:
        if not self._population:
            for node in self.stations:
                self._streams |= self._visit(node)
            return
        # A closed network has no first station, and equal stations must come out equal: all move at once.
        for _ in range(_CLOSED_ROUNDS):
            for streams in [self._visit(node) for node in self.stations]:
                self._streams |= streams

    def _visit(self, node: int) -> _Streams:
        shaped, scales = self.stations[node], self._scales
        station, feeds = shaped.station, self._network.feeds[node]
        rate, offered = profiles.merged(
            [self._streams[f.origin, f.stream].scaled(f.probability) for f in feeds]
        )
        rate = max(rate, 1e-12 * scales[0])
        felt = self._felt(node, offered)
        for _ in range(3):
            centre = min(max(_FIT_SCALE * shaped.scale, scales[0]), scales[-1])
            shaped.dispersion = profiles.at(centre, scales, felt[0] + shaped.service_profile[0])
            shaped.scale = _scale(station, rate, shaped.dispersion, shaped.variance_jobs)

        if profiles.is_poisson(felt) or not 1e-8 < centre / rate < 1e4:
            shaped.arrivals, shaped.clock = POISSON, None
        elif law := sole_source(self._network, node, correlated=True):
            shaped.arrivals = profiles.rate_matrices(law)
        else:
            shaped.clock = fit_clock(
                scales / rate, felt, shaped.service_profile[0], centre / rate, shaped.clock
            )
            shaped.arrivals = kernels.two_speed_clock(shaped.clock.parameters)

        if station.servers is None:
            # A delay blurs the stream over the spread of its times.
            relaxation = station.service.rate / max(math.sqrt(station.service.scv), 1e-3)
            served = Stream(rate, profiles.feasible(1 + profiles.passed_on(offered - 1, scales, relaxation)))
            shaped.filter, lost = coupling.Filter(rate, rate, relaxation, 1.0), self._streams[node, "lost"]
        else:
            served, lost = self._serve(node, rate, offered)
        return {(node, "served"): served.scaled(station.multiplication), (node, "lost"): lost}

    def _calm_service(self, node: int) -> None:
        """Where jobs soon come back, a long service also holds up the arrivals, and so does less harm.

        No arrival process can make up for that, so the queue is solved with a less variable service time.
        """
        shaped, ratio = self.stations[node], self.correction(node)
        service, centre = shaped.station.service, np.array([_FIT_SCALE * shaped.scale])
        if service.scv > 1 and ratio < 1 - 1e-6 and shaped.station.servers is not None:
            scvs = np.geomspace(1.0, min(service.scv, LARGEST_SCV), 8)
            felt = [profiles.of_law(Moments(service.mean, scv=scv), centre)[0, 0] for scv in scvs]
            calmer = Moments(service.mean, scv=float(np.interp(ratio * felt[-1], felt, scvs)))
            shaped.station = replace(shaped.station, service=calmer)
            shaped.service_profile = profiles.of_law(calmer, self._scales)

    def _felt(self, node: int, offered: Array) -> Array:
        """The profile that, independent of the service, would make the queue as variable as the real one."""
        shaped = self.stations[node]
        if shaped.ratios is None:
            return offered
        whole = offered[0] + profiles.of_law(self._network.stations[node].service, self._scales)[0]
        second = np.maximum(shaped.ratios * whole - shaped.service_profile[0], offered[0] / 2)
        return np.array([second, offered[1] * (second / offered[0]) ** 2])

    def _serve(self, node: int, rate: float, offered: Array) -> tuple[Stream, Stream]:
        """The fit holds near one scale only. What it misses elsewhere is passed on as by a linear filter."""
        shaped, scales = self.stations[node], self._scales
        station, relaxation = shaped.station, _RELAXATION * shaped.scale
        if rate > HIGHEST_LOAD * station.most_throughput:
            shaped.filter = coupling.Filter(rate, station.most_throughput, relaxation, 0.0)
            lost = Stream(rate - station.most_throughput, offered)
            return Stream(station.most_throughput, profiles.feasible(shaped.service_profile)), lost
        fitted = kernels.cumulants(*shaped.arrivals, np.maximum(scales / rate, 1e-9))
        (throughput, served), lost, variance, gain = self._outflow(node, rate, fitted[0].max())
        if station.capacity is None:
            throughput, gain = rate, 1.0
            if shaped.arrivals is POISSON and station.service.is_exponential:
                served = np.ones_like(served)  # Burke's theorem, which cutting the queue off would blur.
        if not self._population:
            shaped.variance_jobs = variance
        shaped.filter = coupling.Filter(rate, throughput, relaxation, gain)

        missed, powers = rate * profiles.passed_on(offered - fitted, scales, relaxation), np.array([[2], [3]])
        calmed = profiles.of_law(self._network.stations[node].service, scales) - shaped.service_profile
        served = (
            served
            + missed * gain**powers / throughput
            + calmed
            - profiles.passed_on(calmed, scales, relaxation)
        )
        if lost.rate > 0:
            # The gain is known to a few digits only, which must not be blown up where losses are rare.
            spilled = missed * min(1 - gain, 100 * lost.rate / rate) ** powers / lost.rate
            lost = Stream(lost.rate, profiles.feasible(lost.profile + spilled))
        return Stream(throughput, profiles.feasible(served)), lost

    def _outflow(self, node: int, rate: float, most_dispersion: float) -> Outflow:
        shaped, scales = self.stations[node], self._scales
        station = shaped.station
        drift = max(abs(1 - rate / station.most_throughput), 1e-6)
        reach = min(10 + _TAIL_DECAYS * (most_dispersion + station.service.scv) / (2 * drift), _MOST_LEVELS)
        levels = max(station.servers or 1, len(station.speed)) + int(reach)
        capacity = min(self._population or station.capacity or levels, levels)
        first, last = np.searchsorted(
            scales, [shaped.scale / 100, 10 * max(rate, station.service.rate)]
        ).tolist()
        first = min(first, len(scales) - 1)
        evaluated = slice(first, min(max(last, first) + 1, len(scales)))
        return LevelQueue(station, shaped.arrivals, capacity).outflow(
            rate, scales, evaluated, node in self._losing
        )
