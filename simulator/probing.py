"""Which draws are probed for control variates, and which stations and regions each probe watches.

A time X has the innovation e = X / E[X] - 1, and a hop of probability p has e = (1 if taken, else 0) - p.
Given all that went before, e has a mean of zero. So have e² - SCV, and e times the jobs at any station.
Their sums over a batch are martingales, whatever the model (Henderson and Glynn, 2002).
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import (
    Array,
    Distribution,
    Lognormal,
    MarkovArrivals,
    Pareto,
    Weibull,
    is_replayed,
)
from queuecraft.simulator.kernel import codes
from queuecraft.simulator.kernel.layout import Fields, State
from queuecraft.simulator.kernel.probes import MOST_WATCHED, PROBE, WEIGHTED, move_innovations
from queuecraft.simulator.lowering import Model

_MANY_STATIONS, _WATCHED_AMONG_MANY = 64, 4
_MOST_PROBES_OF_A_STATION = 48
_LEAST_SCV = 1e-9
_HEAVY_SCV = 10
FEWEST_SURPRISES = 200
"""How often a run must be due to take a hop, or to meet a law's long times, before its sums are trusted."""


def can_be_controlled(model: Model) -> bool:
    """A heavy tail of patience does no harm, since it lengthens no queue."""
    laws = (*model.laws.values(), *model.workshop_laws.values())
    return not (model.is_deterministic or any(map(_has_heavy_tail, laws)))


def _has_heavy_tail(law: Distribution) -> bool:
    """Whether a run cannot tell the variance of the law's square, and so the error of a control."""
    if isinstance(law, Pareto):
        return law.shape <= 4 + 1e-9
    return isinstance(law, Lognormal | Weibull) and law.scv > _HEAVY_SCV


def _is_drawn_afresh(law: Distribution) -> bool:
    """Whether each time is random, and independent of those before."""
    return not (isinstance(law, MarkovArrivals) or is_replayed(law)) and law.mean > 0 and law.scv > _LEAST_SCV


def take_innovations(state: State) -> NDArray[np.float32]:
    """Move the sums out of the state, as [probe, sum]."""
    innovations = np.empty((len(state.probes), WEIGHTED + _watching(state)), np.float32)
    move_innovations(state.probes, innovations)
    return innovations


def _watching(state: State) -> int:
    nodes = int(state.clock["tallied_nodes"][0])
    return min(nodes, MOST_WATCHED) if state.clock["stations"][0] <= _MANY_STATIONS else _WATCHED_AMONG_MANY


class Probes:
    """Fits a model's blank state with probes."""

    def __init__(self, model: Model) -> None:
        self._model, self._rows = model, list[Fields]([{"watched": []}])
        self._nearest = _nearest_stations(model, _watching(model.blank))
        self._probe_laws()
        self._probe_hops()
        records = np.zeros(len(self._rows), PROBE)
        for name in ("rate", "scv", "chance", "hops"):
            records[name] = self._column(name)
        watchers = defaultdict(list)
        for index, row in enumerate(self._rows):
            records["watching"][index] = len(row["watched"])
            records["watched"][index, : len(row["watched"])] = row["watched"]
            for slot, station in enumerate(row["watched"]):
                watchers[station].append((slot, index))
        self._watchers = {station: [index for _, index in sorted(each)] for station, each in watchers.items()}
        self._surprises = self._column("surprises")
        model.blank = model.blank._replace(probes=records)

    def watchers(self, station: int, uses: Array) -> list[int]:
        """The probes nearest to the station that watch it, and that were used often enough.

        The innovations of a hop that is hardly ever taken only count jobs, and would seem to explain them.
        """
        trusted = (
            probe
            for probe in self._watchers.get(station, ())
            if uses[probe] * self._surprises[probe] >= FEWEST_SURPRISES
        )
        return sorted(islice(trusted, _MOST_PROBES_OF_A_STATION))

    def _column(self, name: str) -> Array:
        return np.array([row.get(name, 0.0) for row in self._rows], float)

    def _add(self, place: int, **fields: float) -> int:
        self._rows.append({"watched": self._nearest[self._model.blank.places["node"][place]], **fields})
        return len(self._rows) - 1

    def _probe_laws(self) -> None:
        model = self._model
        for place, law in model.law_of_row.items():
            if _is_drawn_afresh(law) and not _has_heavy_tail(law):
                probe = self._add(place, rate=model.tick / law.mean, scv=law.scv, surprises=1 / (1 + law.scv))
                model.blank.places["probe"][place] = probe

    def _probe_hops(self) -> None:
        blank = self._model.blank
        for place, first, count in _choices_by_chance(self._model):
            chances = np.diff([0.0, *blank.hop_odds[first : first + count - 1], 1.0])
            # The innovations of a choice sum to zero, so those of its likeliest hop say nothing new.
            surprises = np.where(np.arange(count) == chances.argmax(), 0.0, chances)
            for hop in range(count):
                probe = self._add(
                    place, hops=0 if hop else count, chance=chances[hop], surprises=surprises[hop]
                )
                blank.hops["probe"][first + hop] = probe


def _choices_by_chance(model: Model) -> Iterator[tuple[int, int, int]]:
    """(place, first hop, number of hops) wherever one of several hops is drawn by fixed odds."""
    places, forks = model.blank.places, {model.place_row[fork] for fork in model.topology.spans}
    columns = (
        places[name].tolist() for name in ("routing", "first_hop", "hops", "first_lost_hop", "lost_hops")
    )
    for place, (routing, first, count, first_lost, lost) in enumerate(zip(*columns, strict=True)):
        if routing == codes.BY_CHANCE and count > 1 and place not in forks:
            yield place, first, count
        if lost > 1:
            yield place, first_lost, lost


def _nearest_stations(model: Model, count: int) -> dict[int, list[int]]:
    """For each of the kernel's nodes, the stations and regions that are fewest routes away, either way."""
    topology, row_of = model.topology, model.node_row
    links = [
        (row_of[node], row_of[region])
        for region in model.regions
        for node in sorted(model.limits(region).nodes)
        if node in row_of
    ]
    links += [
        (row_of[place[0]], row_of[target])
        for place in model.place_row
        for target, _ in topology.successors(place)
        if target in row_of
    ]
    links += [
        (row, row_of[station]) for station, row in (*model.timer_row.items(), *model.workshop_row.items())
    ]
    neighbours: dict[int, dict[int, None]] = defaultdict(dict)
    for origin, target in [*links, *(link[::-1] for link in links)]:
        neighbours[origin][target] = None

    def outwards(start: int) -> Iterator[int]:
        yield start
        found = [start]
        for node in found:
            # A hub's many neighbours are no nearer to each other than the rest of a large network.
            for other in islice(neighbours[node], 2 * MOST_WATCHED):
                if other not in found and len(found) < 8 * MOST_WATCHED:
                    found.append(other)
                    yield other

    watchable = {row_of[node] for node in (*model.stations, *model.regions)}
    return {
        node: list(islice(filter(watchable.__contains__, outwards(node)), count))
        for node in range(len(model.blank.nodes))
    }
