"""What follows once the rounds have settled: the wait of open jobs outside, overloads, and hints."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from queuecraft.network.distributions import Exponential
from queuecraft.network.routing import COMPARING
from queuecraft.network.topology import Topology
from queuecraft.network.traffic import SATURATED
from queuecraft.solver.regions import variability
from queuecraft.solver.regions.border import Border, add_waiting_jobs, overload, waiting_jobs
from queuecraft.solver.regions.chain import ChainBorder
from queuecraft.solver.regions.gates import MOST_LOAD
from queuecraft.solver.regions.rounds import Rounds, holds_up
from queuecraft.solver.solution import Admission, PartSolver, Solution

_INSTANT = 1e-6
"""Of the time between arrivals: how soon a free place is taken while jobs wait for it."""
_VARIABLE = 3.0
_RARELY_FULL, _OFTEN_FULL = 0.01, 0.1
_NOTICEABLE_LINE, _MOSTLY_WAITING = 0.1, 0.4
"""Shares of the jobs that wait, from which a hint is due outside a region and at a queue behind it."""


def finished(solution: Solution, borders: Sequence[Border], solve_part: PartSolver) -> Solution:
    for border in borders:
        how = "by its Markov chain"
        if not isinstance(border, ChainBorder):
            how = "as a closed network of its places"
            allow_for_variability(border, solution, solve_part)
            _lean_on_the_open_network(border, solution)
        solution.assumptions.append(f"{border.cut.region.name}: it is solved apart from the rest, {how}.")
        for text in _doubts(border):
            doubt(solution, border.topology, border.cut.number, text)
        _doubt_the_border(border, solution)
    solution.exact = len(borders) == 1 and borders[0].is_exact
    if solution.exact:
        solution.assumptions, solution.region_hints = [], {}
    return solution


def doubt(solution: Solution, topology: Topology, number: int, text: str) -> None:
    """Of a region and its queues."""
    region, hint = topology.regions[number], f"{text}; trust the simulation."
    solution.region_hints.setdefault(region.name, hint)
    for node in filter(topology.queue, region.nodes.intersection(topology.stations)):
        solution.hints.setdefault(node, hint)


def _doubts(border: Border) -> Iterator[str]:
    cut, topology = border.cut, border.topology
    if (
        cut.region.capacity
        and len(border.gates) > 1
        and sum(f.full for f in border.occupancies.values()) > _OFTEN_FULL
    ):
        yield "How the classes share the region's capacity is only estimated"
    senders = [topology.nodes[origin[0]] for origin, _ in cut.border]
    if any(getattr(node, "mean_group", 1) > 1 or getattr(node, "batch", None) for node in senders):
        yield "Jobs come to the region in groups, which is only estimated"
    if holds_up(cut):
        yield "The jobs that are blocked at the region's exit are counted as waiting"
    for place, rule in topology.routing_rules.items():
        sides = {hop.target in cut.nodes for hop in topology.hops(*place)}
        if rule in COMPARING and len(sides) > 1:
            yield "A routing rule compares stations across the region's border, which is only estimated"


def _doubt_the_border(border: Border, solution: Solution) -> None:
    """The wait outside, and the queues behind a region that is often full."""
    cut, topology, found = border.cut, border.topology, border.occupancies.values()
    inside = sum(float(each.inside @ np.arange(len(each.inside))) for each in found)
    waiting = sum(
        border.admitted([c]) * solution.admissions.get((cut.region.name, c), Admission()).wait
        for c in cut.node_of
    )
    is_known = isinstance(border, ChainBorder) and all(
        origin[0] in topology.sources for origin, _ in cut.border
    )
    if waiting > _NOTICEABLE_LINE * inside and not is_known:
        solution.region_hints.setdefault(
            cut.region.name, "The wait outside is only estimated; trust the simulation."
        )
    scvs = [topology.service(*p).scv for p in topology.places if p[0] in cut.nodes and topology.queue(p[0])]
    if any(border.lost.values()) and max(scvs, default=0) > _VARIABLE and not border.inside.solution.exact:
        solution.region_hints.setdefault(
            cut.region.name,
            "Its losses depend on very variable times, and are only estimated; trust the simulation.",
        )
    if sum(each.full for each in found) < _OFTEN_FULL:
        return
    for place in {t for p in topology.places if p[0] in cut.nodes for t in topology.successors(p)}:
        given = solution.per_class.get(place)
        is_behind = place[0] not in cut.nodes and topology.queue(place[0])
        if (
            is_behind
            and given
            and waiting_jobs(topology, place, given) > _MOSTLY_WAITING * given["mean_jobs"]
        ):
            hint = f"{cut.region.name} evens out its arrivals, which is only estimated; trust the simulation."
            solution.hints.setdefault(place[0], hint)


def _lean_on_the_open_network(border: Border, solution: Solution) -> None:
    """The rarer the region is full, the nearer its queues are to those without it, which are known better."""
    topology, nodes = border.topology, border.cut.nodes
    if not border.is_open or border.inside.solution.exact or border.inside.topology.regions:
        return
    full = sum(found.full for found in border.occupancies.values())
    weight = math.exp(-full / _RARELY_FULL)
    for place, given in border.outside.solution.per_class.items():
        if place[0] in nodes:
            own = solution.per_class[place]
            more = waiting_jobs(topology, place, given) - waiting_jobs(topology, place, own)
            add_waiting_jobs(topology, place, own, weight * more)


def allow_for_variability(border: Border, solution: Solution, solve_part: PartSolver) -> None:
    """Corrects the wait of open jobs outside, and raises NoSteadyStateError where it has no bound.

    A job that finds the region full waits as in a queue whose service is the output of the full region.
    """
    cut, topology = border.cut, border.topology
    for gate in (gate for gate in border.gates if gate.limit and gate.waiting_rate):
        found, waiting = border.occupancies[gate], [c for c in gate.classes if c not in gate.dropping]
        most, dispersion = float(gate.leaving()[-1]), 1.0
        if len(border.gates) == 1:
            opened = [c for c in waiting if not topology.chain_of(c).population]
            entries = {m: rate * (1 if m[1][1] in opened else 1e-9) for m, rate in border.offered.items()}
            door = cut.door(gate, Exponential(_INSTANT / gate.waiting_rate))
            full = border.part_inside(entries, [door], Rounds(solve_part).settle)
            most = full.solution.per_class[cut.node(gate), gate.classes[0]]["throughput"]
            dispersion = variability.output_dispersion(full, entries)
        load = gate.waiting_rate / most
        if load >= (SATURATED if len(border.gates) == 1 else MOST_LOAD):
            raise overload(cut, gate, gate.waiting_rate, most)
        if not border.is_open:
            continue
        jobs = found.waiting - found.beyond + found.present[-1] * load / (1 - load)
        wait = jobs * (border.laws[gate].scv + dispersion) / 2 / gate.waiting_rate
        for key in ((cut.region.name, c) for c in waiting):
            solution.admissions[key] = solution.admissions[key]._replace(wait=float(wait))
