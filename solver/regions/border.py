"""One round at one region: the network outside, the network inside, and the two joined."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np

from queuecraft.network.distributions import (
    Array,
    Distribution,
    Empirical,
    Exponential,
    MarkovArrivals,
    Moments,
)
from queuecraft.network.errors import NoSteadyStateError, NotApplicableError, name_list
from queuecraft.network.model import Network, Node, Source
from queuecraft.network.routing import BY_STATE
from queuecraft.network.topology import Place, Topology
from queuecraft.solver.flows import jobs_held, moves
from queuecraft.solver.regions import variability
from queuecraft.solver.regions.gates import Gate, Occupancy, class_groups, share_room
from queuecraft.solver.regions.joining import Part
from queuecraft.solver.regions.networks import Cut, Entries, without_queues
from queuecraft.solver.solution import Admission, Solution

Solver = Callable[[Topology, Collection[int], Mapping[int, Place]], Solution]
"""Takes a part, the nodes whose distribution is needed, and the `homes` of `Cut.outer`."""

_LEAST_SHARE = 1e-9
"""Every way keeps at least this share, so that the parts have the same places in every round."""
_WINDOWS, _SPEEDUPS = 4, 12


class Border:
    """A region `is_open` if its stations can stay in the network outside, and shape its streams."""

    def __init__(self, cut: Cut, solve: Solver, is_open: bool) -> None:
        self.cut, self._solve, self.is_open = cut, solve, is_open
        self.topology, self.gates = cut.topology, cut.gates
        self._others = frozenset(range(len(cut.topology.nodes))) - cut.nodes
        self.occupancies: dict[Gate, Occupancy] = {}
        self.laws: dict[Gate, Distribution] = {}
        self.lost: dict[int, float] = defaultdict(float)

    def start(self) -> None:
        """Gives the gates their first rates, from the flows that there would be if no job had to queue."""
        self._solve_outside(without_queues(self.topology.network), lambda target: target, (), {})
        for gate in self.gates:
            self.laws[gate] = Exponential(1 / self.rate(gate.classes))
        self._solve_inside({gate: np.full(gate.limit or 1, self.rate(gate.classes)) for gate in self.gates})
        self._prepare_next_round()

    def solve(self, distributions: Collection[int], homes: Mapping[int, Place]) -> None:
        cut, limited = self.cut, [gate for gate in self.gates if gate.limit]
        needed = self._others.intersection(distributions)
        if self.is_open:
            self._solve_outside(cut.thinned(), lambda target: target, needed, homes)
        else:
            self._solve_with_stand_ins([*needed, *map(cut.node, limited)], homes)
        for gate in self.gates:
            self._read_arrivals(gate)
        admitting = {gate: gate.admitting(self.occupancies[gate].inside) for gate in limited}
        self._solve_inside(admitting)
        self._prepare_next_round()

    def _solve_with_stand_ins(self, distributions: Collection[int], homes: Mapping[int, Place]) -> None:
        """A stand-in that last round's rates overload is sped up, since only settled rates can tell."""
        cut = self.cut
        for _ in range(_SPEEDUPS):
            try:
                return self._solve_outside(cut.outer(homes), cut.to_stand_in, distributions, homes)
            except NoSteadyStateError as error:
                slow = [g for g, name in zip(self.gates, cut.gate_names, strict=True) if name in error.nodes]
                if not slow:
                    raise
                for gate in slow:
                    gate.waiting_rate = 1.1 * max(gate.waiting_rate, gate.leaving()[-1])
        name = cut.region.name
        raise NotApplicableError(f"Region {name} seems overloaded, so this model needs simulation.", [name])

    def rate(self, classes: Collection[int]) -> float:
        """That of the jobs which ask for a place."""
        return sum(rate for (_, (_, c)), rate in self.offered.items() if c in classes)

    def admitted(self, classes: Collection[int]) -> float:
        return sum(self.rate([c]) * (1 - self.lost[c]) for c in classes)

    def _solve_outside(
        self,
        network: Network,
        redirect: Callable[[Place | None], Place | None],
        distributions: Collection[int],
        homes: Mapping[int, Place],
    ) -> None:
        topology = Topology(network)
        solution = self._solve(topology, distributions, homes)
        self.outside = Part(self.topology, self._others, topology, solution, lambda _: redirect)
        self.offered = dict.fromkeys(self.cut.border, 0.0)
        for origin, target, rate in self.outside.flows():
            if target is not None and target[0] in self.cut.nodes:
                self.offered[origin, target] += rate
        least = _LEAST_SHARE * (sum(self.offered.values()) or 1e-6 / self._longest_service())
        self.offered = {move: max(rate, least) for move, rate in self.offered.items()}

    def _longest_service(self) -> float:
        places = [p for p in self.topology.places if p[0] in self.topology.stations]
        return max(self.topology.service(*place).mean for place in places)

    def _read_arrivals(self, gate: Gate) -> None:
        solution, node = self.outside.solution, self.cut.node(gate)
        self.laws[gate] = Exponential(1 / self.rate(gate.classes))
        if self.is_open or gate.limit is None:
            self.laws[gate] = self._arrival_law(gate)
        if gate.limit is None:
            return
        if self.is_open:
            self.lost |= dict.fromkeys(gate.dropping, gate.lost)
            self._under_poisson(gate)
            return
        self.occupancies[gate] = gate.as_found(solution.job_distributions[node])
        for c in gate.dropping:
            given = solution.per_class.get((node, c), {})
            lost = given.get("loss_rate", 0.0)
            self.lost[c] = 1 - (1 - gate.crowded_out) * (
                1 - lost / (lost + given.get("throughput", 0.0) + 1e-300)
            )

    def _arrival_law(self, gate: Gate) -> Distribution:
        own = {move: rate for move, rate in self.offered.items() if move[1][1] in gate.classes}
        return variability.arrival_law(self.outside, own, _WINDOWS * gate.memory)

    def _under_poisson(self, gate: Gate) -> float:
        """Sets the gate's occupancy, and returns the share of the dropping classes' jobs that it loses."""
        assert gate.rates is not None
        rate, paces = self.rate(gate.dropping), np.ones(len(gate.rates))
        if gate.drops_all:
            paces[-2] /= variability.first_gap(self.laws[gate], gate.rates[-1])
        self.occupancies[gate] = found = gate.under_poisson(self.rate(gate.classes) - rate, rate * paces)
        lost = found.full + found.present @ ((1 - paces) * (1 - gate.refusing))
        return float(np.clip(lost, 0.0, 1 - _LEAST_SHARE))

    def _solve_inside(self, admitting: Mapping[Gate, Array]) -> None:
        cut = self.cut
        doors = [cut.door(gate, _renewal(self.laws[gate]), admitting.get(gate)) for gate in self.gates]
        self.entering = {move: rate * (1 - self.lost[move[1][1]]) for move, rate in self.offered.items()}
        self.inside = self.part_inside(self.entering, doors, self._solve)
        for gate in (gate for gate in self.gates if gate.limit):
            assert gate.limit is not None
            solution, node = self.inside.solution, cut.node(gate)
            free, given = solution.job_distributions[node], solution.per_class[node, gate.classes[0]]
            inside = np.pad(free, (0, gate.limit + 1 - len(free)))[::-1]
            jobs = sum(jobs for c, jobs in self._jobs_inside().items() if c in gate.classes)
            gate.learn(
                admitting[gate], inside, max(jobs, 1e-12 * gate.limit) / given["throughput"], self.is_open
            )

    def _jobs_inside(self) -> dict[int, float]:
        """With those that wait at the door of a region in this one, which are counted as having a place."""
        inside, jobs = self.inside, jobs_held(self.inside.topology, self.inside.solution)
        for gate in (gate for gate in self.gates if gate.limit):
            jobs[gate.classes[0]] -= inside.solution.per_class[self.cut.node(gate), gate.classes[0]][
                "mean_jobs"
            ]
        return jobs

    def part_inside(self, entering: Entries, doors: list[Node], solve: Solver) -> Part:
        cut, limited = self.cut, [gate for gate in self.gates if gate.limit]
        topology = Topology(cut.inner(entering, doors))
        homes = {c: (cut.node(gate), gate.classes[0]) for gate in limited for c in gate.classes}
        queues = [cut.node(gate) for gate in limited if topology.queue(cut.node(gate))]
        return Part(self.topology, cut.nodes, topology, solve(topology, queues, homes), cut.to_gate)

    def _scale(self, job_class: int) -> float:
        """From the rates inside to those outside."""
        node = self.cut.node_of[job_class]
        gate = self.gates[node - len(self.topology.nodes)]
        door = self.inside.solution.per_class.get((node, gate.classes[0]))
        return self.admitted(gate.classes) / door["throughput"] if door else 1.0

    def _prepare_next_round(self) -> None:
        groups = {c: group for group in class_groups(self.topology, self.cut.nodes) for c in group}
        exits: dict[tuple[int, ...], dict[Place | None, float]] = {
            g: defaultdict(float) for g in groups.values()
        }
        for origin, target, rate in self.inside.flows():
            if target is None or target[0] not in self.cut.nodes:
                exits[groups[origin[1]]][target] += rate
        for move in moves(self.inside.topology, self.inside.solution):
            if move.target and move.arriving < move.rate:
                exits[groups[move.target[1]]][None] += move.rate - move.arriving
        for place in (place for place in self.topology.places if place[0] in self.cut.nodes):
            for target in (t for t in self.topology.successors(place) if t[0] not in self.cut.nodes):
                exits[groups[place[1]]][target] += 0.0
        jobs = self._jobs_inside()
        times = {g: sum(jobs[c] * self._scale(c) for c in g) / self.admitted(g) + 1e-300 for g in exits}
        for gate in self.gates:
            gate.exits = {c: _shares(exits[groups[c]]) for c in gate.classes}
            self._update(gate, {c: times[groups[c]] for c in gate.classes})
        share_room(list(self.gates), self.cut.region.capacity)

    def _update(self, gate: Gate, times: dict[int, float]) -> None:
        chains = {self.topology.chain_of(c) for c in gate.classes}
        waiting = [
            c for c in gate.classes if c not in gate.dropping and not self.topology.chain_of(c).population
        ]
        gate.waiting_rate = self.rate(waiting)
        if gate.limit is None:
            gate.times, gate.memory = times, max(times.values())
            return
        if self.is_open:
            gate.lost = self._under_poisson(gate)
        elif found := self.occupancies.get(gate):
            below = float(found.present[:-1] @ gate.refusing[:-1] / max(found.present[:-1].sum(), 1e-300))
            gate.crowded_out = min(below if gate.drops_all else found.full, 1 - _LEAST_SHARE) * bool(
                gate.dropping
            )
        wait = self._wait(gate) if gate in self.occupancies else 0.0
        times = {c: time + wait * (c not in gate.dropping) for c, time in times.items()}
        mean = sum(time * self.admitted([c]) for c, time in times.items()) / self.admitted(gate.classes)
        # How the classes share the stand-in matters only to closed chains.
        differ = len(chains) > 1 and any(chain.population for chain in chains)
        gate.times = {c: time / mean if differ else 1.0 for c, time in times.items()}
        gate.memory = mean * (1 + wait * self.admitted(gate.classes))

    def _wait(self, gate: Gate) -> float:
        waiting = [c for c in gate.classes if c not in gate.dropping]
        return self.occupancies[gate].waiting / max(self.admitted(waiting), 1e-300)

    def _longer(self, gate: Gate) -> float:
        """By how much the time inside of the full region exceeds the mean."""
        inside = self.occupancies[gate].inside
        mean = inside @ np.arange(len(inside)) / self.admitted(gate.classes)
        return max(float((len(inside) - 1) / self._full_rate(gate) - mean), 0.0)

    def _full_rate(self, gate: Gate) -> float:
        return float(gate.leaving()[-1])

    @property
    def is_whole(self) -> bool:
        """Whether one source feeds one gate directly, and no station lies outside."""
        topology = self.topology
        is_fed = all(
            origin[0] in topology.sources and origin not in topology.routing_rules
            for origin, _ in self.cut.border
        )
        return (
            self.is_open and len(self.gates) == 1 and is_fed and self.cut.nodes.issuperset(topology.stations)
        )

    @property
    def is_exact(self) -> bool:
        """Poisson arrivals that are lost at a full region are the services of its gate."""
        sources = [self.topology.nodes[node] for node in self.topology.sources]
        are_poisson = all(
            isinstance(s, Source) and s.mean_group == 1 and s.arrivals and s.arrivals.is_exponential
            for s in sources
        )
        return self.is_whole and self.gates[0].drops_all and are_poisson and self.inside.solution.exact

    def joined(self) -> Solution:
        joined, cut = Solution(exact=False), self.cut
        self.outside.copy_into(joined)
        self.inside.copy_into(joined, self._scale)
        for node, hint in self.inside.solution.hints.items():
            if node in cut.nodes and not self.inside.topology.regions_at(node):
                joined.hints[node] = f"The places of {cut.region.name} circle here as closed jobs. {hint}"
        for origin in {origin for origin, _ in cut.border if cut.chooses_inside(origin)}:
            if self.topology.routing_rules[origin] in BY_STATE:
                joined.shares[origin] = self.inside.shares_at(origin, lambda target: target)
        for gate in (gate for gate in self.gates if gate.limit):
            waits = Admission(0.0, self._wait(gate), self.occupancies[gate].full, self._longer(gate))
            for c in gate.classes:
                joined.admissions[cut.region.name, c] = (
                    Admission(self.lost[c]) if c in gate.dropping else waits
                )
        for chain in (chain for chain in self.topology.chains if chain.population):
            if classes := [c for c in chain.classes if c in cut.node_of]:
                self._keep_population(joined, classes)
        return joined

    def _keep_population(self, joined: Solution, classes: list[int]) -> None:
        """The waits at the gate and inside take up what the region's jobs differ from its stand-in's."""
        cut, topology = self.cut, self.topology
        stand_ins = [self.outside.solution.per_class.get((cut.node_of[c], c), {}) for c in classes]
        wanted = sum(given.get("mean_jobs", 0.0) for given in stand_ins)
        keys = [(cut.region.name, c) for c in classes if (cut.region.name, c) in joined.admissions]
        outside = sum(self.admitted([c]) * joined.admissions[name, c].wait for name, c in keys)
        held = sum(jobs * self._scale(c) for c, jobs in self._jobs_inside().items() if c in classes)
        places = [p for p in joined.per_class if p[0] in cut.nodes and p[1] in classes]
        forked = {p for fork, span in topology.spans.items() if fork[0] in cut.nodes for p in span.places}
        waiting = {p: waiting_jobs(topology, p, joined.per_class[p]) for p in places if p not in forked}
        factor = max(1 + (wanted - outside - held) / (outside + sum(waiting.values()) + 1e-300), 0.0)
        if factor > 1e6:
            return
        for key in keys:
            joined.admissions[key] = joined.admissions[key]._replace(
                wait=factor * joined.admissions[key].wait
            )
        for place, jobs in waiting.items():
            add_waiting_jobs(topology, place, joined.per_class[place], (factor - 1) * jobs)


def overload(cut: Cut, gate: Gate, rate: float, most: float) -> NoSteadyStateError:
    name, classes = cut.region.name, name_list(str(cut.topology.class_names[c]) for c in gate.classes)
    return NoSteadyStateError(
        f"{name} is overloaded: jobs{f' of class {classes}' if len(cut.gates) > 1 else ''} come at a rate of "
        f"{rate:.4g}, and it lets at most about {most:.4g} through, so the line outside grows without bound. "
        "It needs a higher limit or faster service, or to drop jobs.",
        [name],
        {name: ("a higher limit",)},
    )


def waiting_jobs(topology: Topology, place: Place, measures: Mapping[str, float]) -> float:
    """At a join, all that are forked."""
    if place[0] in topology.joins:
        return measures["throughput"] * measures["mean_response"]
    if "mean_wait" in measures:
        return measures["mean_wait"] * (measures["throughput"] + measures.get("abandonment_rate", 0.0))
    queue = topology.queue(place[0])
    busy = measures["throughput"] * topology.service(*place).mean
    busy = measures["utilization"] * queue.servers if queue and "utilization" in measures else busy
    return max(measures["mean_jobs"] - busy, 0.0) if queue else 0.0


def add_waiting_jobs(topology: Topology, place: Place, measures: dict[str, float], jobs: float) -> None:
    if (accepted := measures["throughput"] + measures.get("abandonment_rate", 0.0)) <= 0:
        return
    if place[0] not in topology.joins:
        measures["mean_jobs"] += jobs
    for name in {"mean_wait", "mean_response"}.intersection(measures):
        measures[name] = max(measures[name] + jobs / accepted, 0.0)


def _shares(rates: Mapping[Place | None, float]) -> dict[Place | None, float]:
    least = _LEAST_SHARE * sum(rates.values()) + 1e-300
    total = sum(max(rate, least) for rate in rates.values())
    return {target: max(rate, least) / total for target, rate in rates.items()}


def _renewal(law: Distribution) -> Distribution:
    """A gate serves with the law of the arrivals, and service times are independent."""
    if isinstance(law, MarkovArrivals):
        return Moments(law.mean, scv=law.scv)
    return replace(law, order="random") if isinstance(law, Empirical) else law
