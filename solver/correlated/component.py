"""The fixed point of the rates in a group of parts that feed or block one another."""

from collections.abc import Sequence

import networkx as nx
import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.errors import ConvergenceError, NoSteadyStateError, name_list
from queuecraft.network.topology import Chain
from queuecraft.solver.correlated.closure import Closure
from queuecraft.solver.correlated.joins import Joins
from queuecraft.solver.correlated.stations.blocking import Blocking
from queuecraft.solver.correlated.stations.choice import Choice, Comparison
from queuecraft.solver.correlated.stations.part import Part
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.traffic import SERVED, Rows, Traffic
from queuecraft.solver.decomposition.fixed_point import iterate
from queuecraft.solver.product_form.rates import normalized

_ROUNDS, _ROUGH_ROUNDS, _CROWDED_ROUNDS = 200, 30, 18
_LINE_DAMPING = 0.4
_ROUGH = 1e-2
_RUNAWAY = 1e4


def closed_chains(traffic: Traffic) -> dict[int, tuple[Chain, Rows]]:
    """Each with the rows that its jobs keep coming back to, by the one whose rate stands for the chain's."""
    topology, found = traffic.topology, {}
    graph = nx.DiGraph(zip(traffic.origins.tolist(), traffic.targets.tolist(), strict=True))
    for lasting in nx.attracting_components(graph) if not topology.is_open else ():
        rows = np.array(sorted(lasting))
        chain = topology.chain_of(traffic.places[rows[0]][1])
        if chain.population:
            whole = [row for row in rows.tolist() if traffic.places[row] not in topology.task_places]
            found[min(whole, key=lambda row: traffic.nodes[row] != chain.reference)] = chain, rows
    return found


class Component:
    def __init__(
        self,
        parts: Sequence[Part],
        joins: Joins,
        chains: dict[int, tuple[Chain, Rows]],
        choices: Sequence[Choice],
    ) -> None:
        self.parts, self.traffic = parts, parts[0].traffic
        self.queues = [part for part in parts if isinstance(part, Queue)]
        self._choices = [choice for choice in choices if choice.members[0] in parts]
        self.rows = np.concatenate([part.rows for part in parts])
        self._links = np.concatenate([part.links for part in parts])
        self._anchors = np.array([anchor for anchor in chains if anchor in self.rows], np.intp)
        self._lines = list(dict.fromkeys(q.line for q in self.queues if isinstance(q, Blocking) and q.line))
        self._is_ring = any(line.population for line in self._lines)
        self.closure = (
            Closure(self.traffic, joins, parts, [chains[a] for a in self._anchors])
            if len(self._anchors) and not self._is_ring
            else None
        )
        inner = np.isin(self.traffic.origins[self._links], self.rows)
        self._is_loop, self._entries = bool(inner.any()), self._links[~inner]
        self.traffic.offered[self._anchors] = [
            1 / joins.visits.busy[chains[a][1]].sum() for a in self._anchors
        ]
        # Closed rates are made to fit in the end, and the chains of blocking are only relaxed so far.
        self._tolerance = 1e-3 if self._lines else 1e-4 if self.closure or self._choices else 1e-8
        self.changes: list[float] = []
        self._is_started = False

    def balance(self) -> None:
        """Before the first solution, a loop starts at the rates that its servers can pass on."""
        if not self._is_started:
            self._is_started = True
            for _ in range(20 if self._is_loop else 0):
                if self._balance() and not self._shed():
                    return
                self._shed()
        self._balance()

    def _balance(self) -> bool:
        self.traffic.offered[self.rows], exists = self.traffic.balanced(self.rows, self._links, self._anchors)
        return exists

    def _shed(self) -> bool:
        """Lets each finite queue drop what it cannot serve. Whether any had to."""
        flooded = False
        for queue in self.queues:
            if not queue.is_unlimited and not queue.is_closed and not isinstance(queue, Blocking):
                served = self.traffic.fates[queue.rows, SERVED].mean()
                if served * queue.rate > 1.05 * queue.most_throughput:
                    flooded, share = True, queue.most_throughput / queue.rate
                    self.traffic.fates[queue.rows] = (
                        (share, 0, 1 - share) if queue.capacity is None else (share, 1 - share, 0)
                    )
        return flooded

    def settle(self, is_final: bool) -> None:
        """Solves the queues under their present arrival processes."""
        tolerance = self._tolerance if is_final else _ROUGH
        is_lossless = self.closure is None and all(queue.is_unlimited for queue in self.queues)
        for queue in self.queues:
            queue.is_solved_once = is_final and (is_lossless or not self._is_loop)
            queue.begin()
        for line in self._lines:
            line.tolerance, line.wants_triples = tolerance / 5, is_final and self.closure is None
        if self.closure is not None:
            self.closure.begin()
        for choice in (choice for choice in self._choices if isinstance(choice, Comparison)):
            choice.update()
        # A pool's shares, and the mix of the classes that do not abandon, feed back without a loop.
        mixes = any(len(queue.rows) > 1 and (queue.patience or len(queue.nodes) > 1) for queue in self.queues)
        if self._choices or mixes or (self.queues and self._is_loop and not self._is_ring):
            self._iterate(tolerance, is_final)
        else:
            self._step()
        self._balance()
        inflow = self._inflow()
        for queue in () if len(self._anchors) else self.queues:
            queue.returning = max(1 - inflow / max(queue.fed_rate, 1e-300), 0.0)
        for queue in self.queues if is_final else ():
            queue.check_load()

    def _step(self) -> None:
        closure = self.closure
        if closure is not None:
            closure.offer()
        for queue in self.queues:
            if closure is None or queue not in closure:
                queue.offer(queue.open_pace() * self._attraction(queue))
        for queue in self.queues:
            logs = queue.solve()
            if closure is not None and queue in closure:
                closure.absorb(queue, logs)
            else:
                queue.measure(normalized(logs))
        if closure is not None:
            closure.adjust_joins()
        for ring in (line.ring for line in self._lines if line.ring):
            self.traffic.offered[self._anchors] = ring.throughput
        for choice in self._choices:
            choice.update()
        self._balance()

    def _attraction(self, queue: Queue) -> Array:
        """By its jobs, how many times as fast as on average routing rules send it more."""
        jobs = np.arange(queue.top + 1)
        paces = [
            choice.paces[queue]
            for choice in self._choices
            if queue in choice.paces and not queue.is_overloaded
        ]
        return np.asarray(
            np.prod([np.ones(len(jobs)), *(p[np.minimum(jobs, len(p) - 1)] for p in paces)], axis=0)
        )

    def _iterate(self, tolerance: float, is_final: bool) -> None:
        traffic, rows, closure = self.traffic, self.rows, self.closure
        unit = max(traffic.offered[rows].max(), 1e-300)

        def state() -> Array:
            rates = np.log(traffic.offered[rows] / unit + 1e-100)
            served = np.log(traffic.fates[rows, SERVED] + 1e-100)
            shares = [np.log(choice.shares) for choice in self._choices]
            return np.concatenate([rates, served, *shares, closure.state() if closure else []])

        def step(point: Array) -> Array:
            rates, served, *shares, rest = np.split(point, ends)
            for choice, chosen in zip(self._choices, shares, strict=True):
                choice.choose(np.exp(chosen))
            traffic.offered[rows] = unit * np.exp(np.minimum(rates, 100))
            traffic.fates[rows, SERVED] = np.exp(np.minimum(served, 0))
            if closure is not None:
                closure.restore(rest)
            self._step()
            self._check_growth()
            importance[: len(rows)] = np.minimum(1e6 * traffic.offered[rows] / unit, 1.0)
            if closure is not None:
                importance[ends[-1] :] = closure.importance()
            return state()

        start = state()
        ends = np.cumsum([len(rows), len(rows), *(len(choice.shares) for choice in self._choices)])
        importance = np.ones(len(start))
        rounds = _ROUNDS if is_final else _ROUGH_ROUNDS
        lines = self._lines if closure else []
        # The twin takes the stations of a line as independent, and so overshoots in its throughput.
        share = _LINE_DAMPING if lines else 1.0
        while True:
            is_crowded = any(line.crowded for line in lines)
            converged, _, self.changes = iterate(
                lambda point: point + share * (step(point) - point) if lines else step(point),
                start,
                share * tolerance,
                _CROWDED_ROUNDS if is_crowded else rounds,
                importance,
            )
            if converged or not is_crowded:
                break
            # Crowding can make a line near its saturation circle for ever, and such a line does with less.
            for line in lines:
                line.crowded -= 0.5
        if is_final and not converged:
            name = (self.queues or self.parts)[0].name
            raise ConvergenceError(
                f"The traffic through {name} did not converge, so this model needs simulation.",
                [name],
            )

    def _inflow(self) -> float:
        return float(self.traffic.flows(self._entries).sum())

    def _check_growth(self) -> None:
        inflow = self._inflow()
        names = [
            queue.name
            for queue in self.queues
            if not queue.is_closed
            and not queue.is_unlimited
            and queue.rate > _RUNAWAY * max(inflow, queue.most_throughput)
        ]
        if names and self.closure is None:
            raise NoSteadyStateError(
                f"{name_list(names)}: the lost stream feeds itself without bound, because more jobs come in "
                "than can leave. Serve them faster, or route some of them out.",
                names,
            )
