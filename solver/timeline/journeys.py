"""The time through the whole network, by the step in which a job is emitted.

Where a job visits one station, it is that visit's. Otherwise two moments are carried back along the routes,
each station being met when the job is expected there, and a gamma law with them gives the percentiles.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.model import Stream
from queuecraft.network.topology import Place, Topology
from queuecraft.solver.passage_times.journeys import multiplied_classes
from queuecraft.solver.passage_times.measures import Row
from queuecraft.solver.timeline.flows import Flows
from queuecraft.solver.timeline.measures import emitted, step_means
from queuecraft.solver.timeline.stays import Stays
from queuecraft.solver.timeline.table import Table, counted

_MOST_ROUNDS, _TOLERANCE = 3_000, 1e-7
_ENDS, _TIME, _FINISHES, _FIRST, _SECOND = range(5)
"""The rows of an outlook: P(leaves), E[T; leaves], and P(finishes), E[T; finishes], E[T²; finishes]."""


class _Outcome(NamedTuple):
    """By step: the chance that an offered job leaves by a stream, and the moments of its time if it does."""

    stream: Stream
    chance: Array
    mean: Array
    square: Array


def add_journeys(table: Table, flows: Flows, stays: Mapping[int, Stays]) -> None:
    topology = flows.topology
    outlooks, multiplied = _outlooks(flows, stays), multiplied_classes(topology)
    if outlooks is None:
        return
    rows: dict[Row, list[int]] = {} if multiplied else {(None, None): list(topology.sources)}
    for source in topology.sources if topology.has_classes else ():
        if multiplied.isdisjoint(topology.chain_of(c := topology.classes_at(source)[0]).classes):
            rows.setdefault((None, c), []).append(source)
    known, is_direct = set(table.values), _is_direct(topology)
    for row, sources in rows.items():
        rates = [emitted(flows, source) for source in sources]
        places = [(source, topology.classes_at(source)[0]) for source in sources]
        ahead = [_onward(topology, place, "served", outlooks, len(rates[0])) for place in places]
        total = np.sum([rate * each for rate, each in zip(rates, ahead, strict=True)], axis=0)
        table.ratio(row, "mean_response", total[_TIME], total[_ENDS])
        goals = [topology.network.response_goal_for(topology.class_names[c]) for _, c in places]
        times = _times(total, stays if is_direct else {})
        late, timely = np.zeros((len(total[0]), len(times))), np.zeros(len(total[0]))
        for place, rate, each, goal in zip(places, rates, ahead, goals, strict=True):
            asked = np.r_[times, goal or 0.0]
            beyond = _direct_late(flows, stays, place, asked) if is_direct else _gamma_late(each, asked)
            late += rate[:, None] * beyond[:, :-1]
            timely += rate * (each[_FINISHES] - beyond[:, -1])
        table.percentiles(row, "response", times, late, total[_FINISHES])
        if None not in goals:
            table.share(row, "on_time", timely, np.sum(rates, axis=0))
    if not is_direct:
        table.estimates |= table.values.keys() - known
    if flows.grid.timeline.repeats and not multiplied:  # Little's law holds over a whole cycle.
        entering = sum(emitted(flows, source).mean() for source in topology.sources)
        jobs, response = (table.key((None, None), name) for name in ("mean_jobs", "mean_response"))
        if response in table.values:
            table.values[response] = float(table.values[jobs] / entering)


def _is_direct(topology: Topology) -> bool:
    stations = set(topology.stations)
    onward = (topology.successors(place) for place in topology.places if place[0] in stations)
    return all(target not in stations for targets in onward for target, _ in targets)


def _times(total: Array, stays: Mapping[int, Stays]) -> Array:
    if stays:
        return np.unique(np.concatenate([stay.times for stay in stays.values()]))
    finishing = counted(total[_FINISHES]) > 0
    first, second = total[_FIRST, finishing], total[_SECOND, finishing]
    if not first.any():
        return np.array([0.0, 1e-300])
    means, tails = (first / total[_FINISHES, finishing])[first > 0], second[first > 0] / first[first > 0]
    return np.r_[0.0, np.geomspace(means.min() / 100, 25 * tails.max(), 200)]


def _direct_late(flows: Flows, stays: Mapping[int, Stays], source: Place, times: Array) -> Array:
    topology, late = flows.topology, np.zeros((flows.grid.timeline.steps, len(times)))
    for node, c, share in topology.hops(*source):
        if node in stays:
            served = stays[node].late(topology.service(node, c), times)[0]
            late += share * _accepted(flows, (node, c))[:, None] * served
    return late


def _gamma_late(outlook: Array, times: Array) -> Array:
    from scipy.special import gammaincc

    finishing = np.maximum(outlook[_FINISHES], 1e-300)[:, None]
    mean = np.maximum(outlook[_FIRST][:, None] / finishing, 1e-150)
    scv = np.maximum(outlook[_SECOND][:, None] / finishing / mean**2 - 1, 1e-4)
    return np.asarray(finishing * gammaincc(1 / scv, times / (mean * scv)))


def _accepted(flows: Flows, place: Place) -> Array:
    means, number = step_means(flows, place[0]), flows.topology.classes_at(place[0]).index(place[1])
    return 1 - _per(means.lost[number], means.offered[number])


def _per(amounts: Array, jobs: Array) -> Array:
    return np.divide(amounts, jobs, out=np.zeros(len(jobs)), where=jobs > 1e-290)


def _outcomes(flows: Flows, place: Place, stays: Stays) -> list[_Outcome]:
    """A step to which nobody comes takes after its neighbours."""
    law, accepted = flows.topology.service(*place), _accepted(flows, place)
    first, second = stays.wait_moments()
    wait, square = _per(first, stays.served), _per(second, stays.served)
    patient = _per(stays.waited - first, stays.abandoning)
    square += 2 * wait * law.mean + law.mean**2 * (1 + law.scv)
    none = np.zeros(len(wait))
    outcomes = [
        _Outcome("served", accepted * stays.served, wait + law.mean, square),
        _Outcome("abandoned", accepted * stays.abandoning, patient, 2 * patient**2),
        _Outcome("lost", 1 - accepted, none, none),
    ]
    visited = np.flatnonzero(counted(step_means(flows, place[0]).offered.sum(axis=0)))
    return [
        _Outcome(
            outcome.stream, *(np.interp(range(len(none)), visited, each[visited]) for each in outcome[1:])
        )
        for outcome in outcomes
        if len(visited) and outcome.chance.any()
    ]


def _onward(
    topology: Topology, place: Place, stream: Stream, outlooks: Mapping[Place, Array], steps: int
) -> Array:
    """The outlook of a job that has just left. One that leaves the network as it is served has finished."""
    outlook, staying = np.zeros((5, steps)), 0.0
    for target, job_class, share in topology.hops(*place, stream):
        if (target, job_class) in outlooks:
            outlook += share * outlooks[target, job_class]
            staying += share
    outlook[[_ENDS, _FINISHES] if stream == "served" else _ENDS] += max(1 - staying, 0.0)
    return outlook


def _outlooks(flows: Flows, stays: Mapping[int, Stays]) -> dict[Place, Array] | None:
    """Of a job that comes to each place. None if jobs circle too often for the iteration to settle."""
    topology, timeline = flows.topology, flows.grid.timeline
    places = [(node, c) for node in reversed(flows.stations) for c in topology.classes_at(node)]
    outcomes = {place: _outcomes(flows, place, stays[place[0]]) for place in places}
    outlooks, steps = {place: np.zeros((5, timeline.steps)) for place in places}, np.arange(timeline.steps)
    for _ in range(_MOST_ROUNDS):
        is_settled = True
        for place in places:
            new = np.zeros((5, timeline.steps))
            for stream, chance, mean, square in outcomes[place]:
                ahead = _onward(topology, place, stream, outlooks, timeline.steps)
                then = steps + mean / timeline.step
                then = then % timeline.steps if timeline.repeats else np.minimum(then, timeline.steps - 1)
                below, part = then.astype(int) % timeline.steps, then % 1
                ahead = ahead[:, below] * (1 - part) + ahead[:, (below + 1) % timeline.steps] * part
                ahead[_SECOND] += 2 * mean * ahead[_FIRST] + square * ahead[_FINISHES]
                ahead[_FIRST] += mean * ahead[_FINISHES]
                ahead[_TIME] += mean * ahead[_ENDS]
                new += chance * ahead
            is_settled &= bool((np.abs(new - outlooks[place]) <= _TOLERANCE * new).all())
            outlooks[place] = new
        if is_settled:
            return outlooks
    return None
