"""FiFiQueues' fixed point: the rate and SCV that reach each station."""

from collections.abc import Iterable, Mapping

import numpy as np

from queuecraft.network.distributions import Array, Distribution, MarkovArrivals
from queuecraft.network.traffic import solve_flows
from queuecraft.solver.decomposition.divergence import check_loop
from queuecraft.solver.decomposition.fixed_point import iterate
from queuecraft.solver.decomposition.flow_network import Feed, FlowNetwork
from queuecraft.solver.decomposition.stations import Isolated, has_exact_servers
from queuecraft.solver.decomposition.streams import Traffic, merged
from queuecraft.solver.phase_type import fitting

TOLERANCE = 1e-10
_MOST_STATES_PER_LEVEL = 1_500
# A stream that nearly never flows, such as the loss of a vast buffer, is solved as if it were this thin.
_LEAST_LOAD = 1e-100


def sole_source(network: FlowNetwork, node: int, correlated: bool = False) -> Distribution | None:
    """The law of the one source that feeds a station, which then needs no fit; a MAP if `correlated`."""
    first, *others = network.feeds[node]
    law = network.sources.get(first.origin) if not others and first.probability == 1 else None
    if (
        law is None
        or (isinstance(law, MarkovArrivals) and not correlated)
        or not fitting.is_held_exactly(law)
    ):
        return None
    service_phases = fitting.as_phase_type(network.stations[node].service).phase_count or 1
    return law if (law.phase_count or 1) * service_phases <= _MOST_STATES_PER_LEVEL else None


class TrafficAnalysis:
    """Solves on construction. An overloaded station passes on all that it can serve, for the caller to judge.

    If `correlated`, a MAP that alone feeds a station is kept as it is.
    `pinned` fixes the rate of a feed, by (origin, target), and leaves only its SCV to the fixed point.
    """

    def __init__(
        self,
        network: FlowNetwork,
        pinned: Mapping[tuple[int, int], float] | None = None,
        guess: Mapping[int, Traffic] | None = None,
        correlated: bool = False,
    ) -> None:
        self.network, self._pinned, self._correlated = network, pinned or {}, correlated
        self.stations: dict[int, Isolated] = {}
        self.changes: list[float] = []
        for members, is_loop in network.groups():
            if is_loop:
                self._solve_loop(members, guess)
            else:
                self._solve(members[0], self.offered(members[0]), in_loop=False)

    @property
    def exact_servers(self) -> dict[int, bool]:
        return {node: solved.exact_servers for node, solved in self.stations.items() if solved.queue}

    def offered(self, node: int) -> Traffic:
        """What reaches a station or a sink, from the stations that are solved so far."""
        feeds = [feed for feed in self.network.feeds[node] if self._is_known(feed.origin)]
        station = self.network.stations.get(node)
        return merged(
            [self._fed(feed, node) for feed in feeds], station.most_throughput if station else np.inf
        )

    def _is_known(self, node: int) -> bool:
        return node in self.stations or node in self.network.sources

    def _fed(self, feed: Feed, target: int) -> Traffic:
        if feed.origin in self.network.sources:
            law = self.network.sources[feed.origin]
            whole = Traffic(law.rate, law.scv)
        elif feed.stream == "lost":
            whole = self.stations[feed.origin].lost
        else:
            whole = self.stations[feed.origin].served.scaled(
                self.network.stations[feed.origin].multiplication
            )
        part = whole.scaled(feed.probability)
        return Traffic(self._pinned.get((feed.origin, target), part.rate), part.scv)

    def _solve(self, node: int, offered: Traffic, in_loop: bool) -> None:
        station = self.network.stations[node]
        offered = Traffic(max(offered.rate, _LEAST_LOAD * station.service.rate), offered.scv)
        source = sole_source(self.network, node, self._correlated)
        arrivals = source or fitting.fit_moments(1 / offered.rate, offered.scv)
        # Within a loop the choice must not flip from one round to the next.
        phases = fitting.MOST_FITTED_PHASES if in_loop else arrivals.phase_count or 1
        self.stations[node] = Isolated(
            station, offered, arrivals, has_exact_servers(station, phases, in_loop)
        )

    def _solve_loop(self, members: list[int], guess: Mapping[int, Traffic] | None) -> None:
        """Only the stations that a later one feeds are unknowns; a sweep gives all the others."""
        position = {node: number for number, node in enumerate(members)}
        feeds = self.network.feeds
        heads = [n for n in members if any(position.get(feed.origin, -1) >= position[n] for feed in feeds[n])]

        def coordinates(traffic: Iterable[Traffic]) -> Array:
            least = [[_LEAST_LOAD * self.network.stations[node].service.rate, 1e-3] for node in heads]
            return np.log(np.maximum(list(traffic), least)).ravel()

        def sweep(point: Array) -> Array:
            assumed = dict(zip(heads, np.exp(np.minimum(point, 200)).reshape(-1, 2).tolist(), strict=True))
            for node in members:
                self._solve(node, Traffic(*assumed[node]) if node in assumed else self.offered(node), True)
            return coordinates(self.offered(node) for node in heads)

        inflow = sum(self.offered(node).rate for node in members) + sum(self._pinned.values())
        start = guess or self._first_guess(members)
        outcome = iterate(sweep, coordinates(start[node] for node in heads), TOLERANCE)
        self.changes = max(self.changes, outcome.changes, key=len)
        rates = {node: self.stations[node].offered.rate for node in heads}
        check_loop(self.network, members, inflow, rates, outcome)

    def _first_guess(self, members: list[int]) -> dict[int, Traffic]:
        """The rates without losses, as far as the servers can pass them on."""
        row, stations = {node: number for number, node in enumerate(members)}, self.network.stations
        inflow = np.array([self.offered(node).rate for node in members])
        links = []
        for node in members:
            for feed in self.network.feeds[node]:
                if (feed.origin, node) in self._pinned:
                    inflow[row[node]] += self._pinned[feed.origin, node]
                elif feed.origin in row and feed.stream == "served":
                    links.append(
                        (row[feed.origin], row[node], feed.probability * stations[feed.origin].multiplication)
                    )
        most = inflow.copy()
        for origin, target, weight in links:
            most[target] += weight * stations[members[origin]].most_throughput
        lossless = solve_flows(inflow, links)
        rates = inflow if lossless is None else np.minimum(lossless, most)
        return {node: Traffic(rate, 1.0) for node, rate in zip(members, rates.tolist(), strict=True)}
