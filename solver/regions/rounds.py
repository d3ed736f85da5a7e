"""The fixed point: round after round, each region is solved against the latest stand-ins of the others."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from queuecraft.network.errors import ConvergenceError, NoSteadyStateError, NotApplicableError, name_list
from queuecraft.network.routing import BY_STATE
from queuecraft.network.topology import Place, Topology
from queuecraft.network.traffic import multiplication
from queuecraft.solver.regions import chain
from queuecraft.solver.regions.border import Border
from queuecraft.solver.regions.gates import Gate, gates_of
from queuecraft.solver.regions.networks import Cut
from queuecraft.solver.solution import PartSolver, Solution

_TOLERANCES = [5e-3] * 6 + [1.5e-2] * 6 + [4e-2] * 10
"""By round. The parts' own methods leave some noise, and err by more than this."""
_FINE = 1e-6
"""For the first rounds, where the parts are solved exactly."""


class Rounds:
    """For regions of which any two are nested or apart. `borders` are the last round's, by name."""

    def __init__(self, solve_part: PartSolver) -> None:
        self._solve_part = solve_part
        self._gates: dict[str, list[Gate]] = {}
        self._closed: set[str] = set()
        self.borders: dict[str, Border] = {}

    def settle(
        self,
        topology: Topology,
        distributions: Collection[int] = (),
        homes: Mapping[int, Place] | None = None,
    ) -> Solution:
        changes, before = list[float](), None
        for tolerance in _TOLERANCES:
            solution = self._round(topology, distributions, homes or {})
            if not topology.regions:
                return solution
            changes += [_change(before, solution)] if before else []
            is_fine = len(changes) < 6 and all(
                b.inside.solution.exact and b.outside.solution.exact for b in self.borders.values()
            )
            if changes and changes[-1] <= (_FINE if is_fine else tolerance):
                solution.convergence = changes
                return solution
            before = solution
        names = [region.name for region in topology.regions]
        raise ConvergenceError(
            f"The traffic through {name_list(names)} did not converge, so this model needs simulation.", names
        )

    def _round(
        self, topology: Topology, distributions: Collection[int], homes: Mapping[int, Place]
    ) -> Solution:
        regions = [
            r for r, region in enumerate(topology.regions) if any(map(topology.classes_at, region.nodes))
        ]
        if not regions:
            return self._solve_part(_without_regions(topology), distributions)
        number = max(regions, key=lambda r: topology.regions[r].extent)
        name = topology.regions[number].name
        if name not in self._gates:
            _refuse_what_no_gate_can_take(topology, number)
            self._gates[name] = gates_of(topology, number)
        cut = Cut(topology, number, self._gates[name])
        is_open = name not in self._closed and _can_stay(cut)
        kind = chain.ChainBorder if is_open and chain.is_small(cut) else Border
        is_new = type(self.borders.get(name)) is not kind
        self.borders[name] = border = kind(cut, self._round, is_open)
        if is_new:
            border.start()
        try:
            border.solve(distributions, homes)
        except NoSteadyStateError as error:
            if not is_open or {topology.names[node] for node in cut.nodes}.isdisjoint(error.nodes):
                raise
            # What the region lets through is all that a station in it can serve.
            self._closed.add(name)
            return self._round(topology, distributions, homes)
        return border.joined()


def _without_regions(topology: Topology) -> Topology:
    return Topology(replace(topology.network, regions=())) if topology.regions else topology


def _change(before: Solution, after: Solution) -> float:
    def values(solution: Solution) -> Iterator[float]:
        for place in after.per_class:
            yield from (solution.per_class[place][name] for name in ("throughput", "mean_jobs"))
        for key in after.admissions:
            yield 1 - solution.admissions[key].lost
            yield 0.01 + solution.admissions[key].wait_chance

    pairs = zip(values(before), values(after), strict=True)
    return max(abs(new - old) / max(new, old, 1e-7) for old, new in pairs)


def _can_stay(cut: Cut) -> bool:
    """Whether the region changes no rate but by its own losses, and nothing outside depends on its jobs."""
    topology = cut.topology
    if any(topology.chain_of(c).population for c in cut.node_of):
        return False
    inner = [region for region in topology.regions if region.nodes <= cut.nodes and region is not cut.region]
    places = [place for place in topology.places if place[0] in cut.nodes]
    if any(any(region.drops) for region in inner) or any(map(topology.diverted_hops, places)):
        return False
    if any(topology.capacity(node) or topology.patience(node) for node in cut.nodes) or holds_up(cut):
        return False
    for origin, (_, c) in cut.border:
        rule = topology.routing_rules.get(origin)
        if origin in topology.spans or origin in topology.task_places:
            return False
        if rule and (cut.region.drops[c] or (rule in BY_STATE and not cut.chooses_inside(origin))):
            return False
    return True


def holds_up(cut: Cut) -> bool:
    """Whether a full queue outside can hold a job back at a station inside."""
    topology = cut.topology
    targets = {
        hop.target for place in topology.places if place[0] in cut.nodes for hop in topology.hops(*place)
    }
    return any(_holds_back(topology, node) for node in targets - cut.nodes)


def _holds_back(topology: Topology, node: int) -> bool:
    queue = topology.queue(node)
    return queue is not None and queue.when_full != "drop" and topology.capacity(node) is not None


def _refuse_what_no_gate_can_take(topology: Topology, number: int) -> None:
    if fault := next(_faults(topology, number), None):
        name = topology.regions[number].name
        raise NotApplicableError(f"{fault} region {name}, so this model needs simulation.", [name])


def _faults(topology: Topology, number: int) -> Iterator[str]:
    inside, names = topology.regions[number].nodes, topology.names
    entries = [(origin, target) for origin, target in topology.entries(number) if origin is not None]
    entering = {topology.chain_of(c) for _, (_, c) in entries}
    for node, c in (place for place in topology.places if place[0] in inside):
        is_forked = (node, c) in topology.spans and not topology.spans[node, c].joins
        if is_forked or (node in topology.stations and multiplication(topology, node) != 1):
            yield f"{names[node]} changes the number of jobs in"
        if topology.chain_of(c) not in entering:
            yield f"Jobs of class {topology.class_names[c]} never leave"
    for origin, (node, c) in (move for move in entries if topology.regions[number].drops[move[1][1]]):
        for other in topology.entered(origin[0], node):
            # A job that waits for the other region would take a place in this one, and so cause losses.
            if not topology.regions[other].drops[c] and topology.can_refuse(other, c):
                yield f"Jobs wait for region {topology.regions[other].name} at the entrance of the dropping"
    for node in {node for _, (node, _) in entries if _holds_back(topology, node)}:
        if any(p[0] in topology.stations and node in dict(topology.successors(p)) for p in topology.places):
            yield f"{names[node]} holds jobs back at the entrance of"
