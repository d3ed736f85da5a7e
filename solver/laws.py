"""Completes a solution by Little's law, the utilization law and flow balance."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from queuecraft.network.errors import ConvergenceError
from queuecraft.network.measures import MEASURES
from queuecraft.network.model import Sink
from queuecraft.network.results import Curve, Key
from queuecraft.network.topology import Place, Topology
from queuecraft.network.traffic import emission_rate, load_per_job
from queuecraft.solver.flows import jobs_held, moves
from queuecraft.solver.passage_times.journeys import multiplied_classes
from queuecraft.solver.passage_times.measures import Row, TimeMeasures
from queuecraft.solver.passage_times.stays import accepted
from queuecraft.solver.regions.measures import region_values
from queuecraft.solver.solution import Solution

_Measures = dict[str, float]
_ADDITIVE = ("throughput", "mean_jobs", "loss_rate", "arrival_rate", "offered_load", "utilization")


class Completed(NamedTuple):
    """The fields of a `Result` with these names."""

    values: dict[Key, float]
    estimates: frozenset[Key]
    response_distributions: dict[str, Curve]
    end_to_end_distributions: dict[str | None, Curve]


def complete(topology: Topology, solution: Solution) -> Completed:
    """Every measure that the solution gives or implies. Raises ConvergenceError if one is not a number."""
    joined = {place: given for place, given in solution.per_class.items() if place[0] in topology.joins}
    places = {p: _by_class(topology, p, given) for p, given in solution.per_class.items() if p not in joined}
    entering = _entering_rates(topology, places)
    sinks, leaving = _exits(topology, solution)
    table: dict[Row, _Measures] = {}
    for station in topology.stations:
        classes = topology.classes_at(station)
        parts = [places[station, c] for c in classes]
        additive = (*_ADDITIVE, "abandonment_rate") if topology.patience(station) else _ADDITIVE
        total = dict(parts[0]) if len(parts) == 1 else _summed(parts, additive)
        if all("mean_wait" in part for part in parts) and accepted(total) > 0:
            waiting = sum(part["mean_wait"] * accepted(part) for part in parts)
            total["mean_wait"] = waiting / accepted(total)
        total |= solution.totals.get(station, {})
        table[station, None] = _with_times(topology, station, total, sum(entering.values()))
        for c, part in zip(classes, parts, strict=True):
            chain_rate = sum(entering[member] for member in topology.chain_of(c).classes)
            table[station, c] = _with_times(topology, station, part, chain_rate)
    table |= _joins(topology, joined)
    for sink in topology.sinks:
        for c in topology.classes_at(sink):
            table[sink, c] = {"arrival_rate": sinks[sink, c]}
        rate = sum(sinks[sink, c] for c in topology.classes_at(sink))
        table[sink, None] = {"arrival_rate": rate, **solution.totals.get(sink, {})}
    table |= _whole_network(topology, jobs_held(topology, solution), entering, leaving)
    table[None, None] |= solution.network
    _check(topology, table)  # The laws of the times rest on the means.
    times = TimeMeasures(topology, solution, table)
    _check(topology, table)
    rows = [row for row in table if row[1] is None or topology.has_classes]
    values, estimates = region_values(topology, solution)
    values |= {_key(topology, row, name): float(value) for row in rows for name, value in table[row].items()}
    estimates |= {_key(topology, row, name) for row, name in times.estimated}
    return Completed(
        values,
        frozenset(estimates if solution.exact else ()),
        {topology.names[node]: curve for (node, _), curve in times.curves.items() if node is not None},
        {_key(topology, row, "").job_class: curve for row, curve in times.curves.items() if row[0] is None},
    )


def _key(topology: Topology, row: Row, measure: str) -> Key:
    node, c = row
    return Key(
        None if node is None else topology.names[node],
        None if c is None else topology.class_names[c],
        measure,
    )


def _joins(topology: Topology, joined: dict[Place, _Measures]) -> dict[Row, _Measures]:
    table: dict[Row, _Measures] = {place: dict(given) for place, given in joined.items()}
    for join in topology.joins:
        parts = [joined[join, c] for c in topology.classes_at(join)]
        total = table[join, None] = _summed(parts, ("throughput", "mean_jobs"))
        if total["throughput"] > 0:
            total["mean_response"] = sum(map(_forked_jobs, parts)) / total["throughput"]
    return table


def _forked_jobs(join: _Measures) -> float:
    """The whole jobs between a fork and its join, by Little's law."""
    return join["throughput"] * join["mean_response"]


def _summed(parts: Iterable[_Measures], names: Iterable[str]) -> _Measures:
    parts = list(parts)
    return {name: sum(part[name] for part in parts) for name in names}


def _by_class(topology: Topology, place: Place, given: _Measures) -> _Measures:
    queue, load = topology.queue(place[0]), load_per_job(topology, *place)
    servers, served = queue.servers if queue else 1, given["throughput"]
    offered = accepted(given) + given.get("loss_rate", 0.0)
    measures = {
        "loss_rate": 0.0,
        "arrival_rate": offered,
        "offered_load": offered * load,
        "utilization": served * load,
        **given,
    }
    if "mean_wait" not in given and not _can_be_held(topology, place[0]):
        waiting = measures["mean_jobs"] - measures["utilization"] * servers
        measures["mean_wait"] = waiting / served if waiting > 1e-12 * measures["mean_jobs"] else 0.0
    return measures


def _can_be_held(topology: Topology, station: int) -> bool:
    """Whether a full station downstream can keep a served job here, which is neither waiting nor service."""
    targets = {hop.target for c in topology.classes_at(station) for hop in topology.hops(station, c)}
    queues = [topology.queue(target) for target in targets - {station} if topology.capacity(target)]
    return any(queue is not None and queue.when_full == "block" for queue in queues)


def _with_times(topology: Topology, station: int, given: _Measures, entering: float) -> _Measures:
    measures = dict(given)
    if measures["arrival_rate"] > 0:
        measures.setdefault("loss_probability", measures["loss_rate"] / measures["arrival_rate"])
        if "abandonment_rate" in measures:
            measures["abandonment_probability"] = measures["abandonment_rate"] / measures["arrival_rate"]
    if accepted(measures) > 0:
        measures.setdefault("mean_response", measures["mean_jobs"] / accepted(measures))
    else:
        measures.pop("mean_wait", None)
    if entering > 0:
        measures["visits"] = accepted(measures) / entering
        measures["residence_time"] = measures["mean_jobs"] / entering
    queue = topology.queue(station)
    if not topology.sources and (queue is None or queue.capacity is None):
        return {name: value for name, value in measures.items() if not name.startswith("loss_")}
    return measures


def _entering_rates(topology: Topology, places: dict[Place, _Measures]) -> dict[int, float]:
    """Per class: the rate that its sources emit, or at which it passes its chain's reference station."""
    rates = {c: 0.0 for chain in topology.chains for c in chain.classes}
    for source in topology.sources:
        rates[topology.classes_at(source)[0]] += emission_rate(topology, source)
    for (station, c), measures in places.items():
        if station == topology.chain_of(c).reference:
            rates[c] += measures["throughput"]
    return rates


def _exits(topology: Topology, solution: Solution) -> tuple[dict[Place, float], dict[tuple[int, str], float]]:
    """The rate into each (sink, class), and the rate at which each (class, stream) leaves the network."""
    sinks: dict[Place, float] = defaultdict(float)
    leaving: dict[tuple[int, str], float] = defaultdict(float)
    for origin, stream, target, rate, arriving in moves(topology, solution):
        if target is None:
            leaving[origin[1], stream] += rate
        elif isinstance(topology.nodes[target[0]], Sink):
            sinks[target] += rate
            leaving[target[1], stream] += rate
        else:
            leaving[target[1], "lost"] += rate - arriving
    return sinks, leaving


def _whole_network(
    topology: Topology,
    jobs: dict[int, float],
    entering: dict[int, float],
    leaving: dict[tuple[int, str], float],
) -> dict[Row, _Measures]:
    multiplied = multiplied_classes(topology)
    by_class: dict[int | None, _Measures] = {}
    for chain in topology.chains:
        for c in chain.classes:
            served = entering[c] if chain.population else leaving[c, "served"]
            by_class[c] = {"mean_jobs": jobs[c], "throughput": served, "loss_rate": leaving[c, "lost"]}
            # A job that changes class has a time in the network, but none of its classes has.
            if len(chain.classes) == 1 and c not in multiplied and entering[c] > 0:
                by_class[c]["mean_response"] = jobs[c] / entering[c]
    total = _summed(by_class.values(), ("mean_jobs", "throughput", "loss_rate"))
    if not multiplied and sum(entering.values()) > 0:
        total["mean_response"] = total["mean_jobs"] / sum(entering.values())
    if topology.sources and any(map(topology.patience, topology.stations)):
        for c in entering:
            by_class[c]["abandonment_rate"] = leaving[c, "abandoned"]
        total |= _summed(by_class.values(), ["abandonment_rate"])
    by_class[None] = total
    if not topology.sources:
        for measures in by_class.values():
            del measures["loss_rate"]
    return {(None, c): measures for c, measures in by_class.items()}


def _check(topology: Topology, table: dict[Row, _Measures]) -> None:
    for (node, _), measures in table.items():
        for measure, value in measures.items():
            if not 0 <= value < math.inf:
                name = None if node is None else topology.names[node]
                raise ConvergenceError(
                    f"{name or 'The network'}: rounding errors overwhelmed the computation "
                    f"({MEASURES[measure].label.lower()} came out as {value:g}). Try another method.",
                    [name] if name else [],
                )
