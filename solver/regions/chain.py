"""A small region of one open class, by the Markov chain of its stations, its arrivals and the line outside.

The states are those of the closed network of the region's places. Each job outside is one more level of
a quasi-birth-death process, whose phases are the states with no free place (Latouche and Ramaswami 1993).
"""

from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from queuecraft.network.distributions import Array, Distribution, Exponential
from queuecraft.network.model import Network
from queuecraft.network.topology import Place, Topology
from queuecraft.network.traffic import SATURATED
from queuecraft.solver.correlated.stations.chains import stationary
from queuecraft.solver.features import undeclared
from queuecraft.solver.phase_type.fitting import (
    SMALLEST_SCV,
    Arrivals,
    as_phase_type,
    fit_notes,
    is_held_exactly,
)
from queuecraft.solver.regions.border import Border, overload
from queuecraft.solver.regions.gates import Gate, Occupancy
from queuecraft.solver.regions.joining import Part
from queuecraft.solver.regions.networks import Cut, Entries, without_queues
from queuecraft.solver.solution import Solution
from queuecraft.solver.state_space.analysis import add_stations, stream_rates, transition_rates
from queuecraft.solver.state_space.layout import Layout
from queuecraft.solver.state_space.moves import Transitions
from queuecraft.solver.state_space.size import count_states
from queuecraft.solver.state_space.states import States

_MOST_STATES, _MOST_PHASES = 6_000, 300
"""In all and in a level, with the phases of the arrivals."""


def _inner(cut: Cut, entering: Entries, capacity: int | None = None) -> Network:
    network = cut.inner(entering, [cut.door(cut.gates[0], Exponential(1), np.ones(1))])
    return (
        network
        if capacity is None
        else network.with_class(network.classes[cut.gates[0].classes[0]].name, population=capacity)
    )


def is_small(cut: Cut) -> bool:
    gate, entering, whole = cut.gates[0], dict.fromkeys(cut.border, 1.0), cut.topology
    if len(cut.node_of) > 1 or not gate.limit or gate.limit > _MOST_STATES:
        return False
    topology = Topology(_inner(cut, entering))
    if undeclared(topology) or any((q := topology.queue(n)) and q.discipline == "lcfs_pr" for n in cut.nodes):
        return False
    arrivals = [whole.arrivals(source) for source in whole.sources]
    if min(law.scv for law in (*arrivals, *(topology.service(*p) for p in topology.places))) < SMALLEST_SCV:
        return False
    # The arrivals from a station are fitted later, as a rule with two phases.
    phases = max(as_phase_type(law).phase_count or 1 for law in arrivals)
    phases = phases if all(origin[0] in whole.sources for origin, _ in cut.border) else max(phases, 2)
    states = count_states(Layout(topology))
    if gate.drops_all or phases * states > _MOST_STATES:
        return phases * states <= _MOST_STATES
    # The states with a free place are those of one place less.
    with_room = count_states(Layout(Topology(_inner(cut, entering, gate.limit - 1)))) if gate.limit > 1 else 1
    return phases * (states - with_room) <= _MOST_PHASES


class ChainBorder(Border):
    def start(self) -> None:
        if self.gates[0].drops_all:
            self._solve_outside(without_queues(self.topology.network), lambda target: target, (), {})
            self._solve_chain(self.gates[0])

    def solve(self, distributions: Collection[int], homes: Mapping[int, Place]) -> None:
        gate = self.gates[0]
        self._solve_outside(
            self.cut.thinned(), lambda target: target, self._others.intersection(distributions), homes
        )
        self.lost |= dict.fromkeys(gate.dropping, gate.lost)
        self._solve_chain(gate)

    def _solve_chain(self, gate: Gate) -> None:
        cut, rate = self.cut, self.rate(gate.classes)
        self.laws[gate] = self._arrival_law(gate)
        found = _solved(_inner(cut, self.offered), self.laws[gate], gate.drops_all)
        if found.occupancy is None:
            raise overload(cut, gate, rate, found.most_throughput)
        self.inside = Part(self.topology, cut.nodes, found.topology, found.solution, cut.to_gate)
        self.occupancies[gate], self._most_throughput = found.occupancy, found.most_throughput
        gate.lost = min(found.occupancy.full, 1 - 1e-9) * gate.drops_all
        jobs = found.occupancy.inside @ np.arange(len(found.occupancy.inside)) + found.occupancy.waiting
        gate.memory = float(jobs * (1 + found.occupancy.waiting)) / rate

    def _full_rate(self, gate: Gate) -> float:
        return self._most_throughput

    @property
    def is_exact(self) -> bool:
        law, sources = self.laws[self.gates[0]], self.topology.sources
        is_its_own = len(sources) == 1 and law is self.topology.arrivals(sources[0]) and is_held_exactly(law)
        return super().is_exact or (self.is_whole and is_its_own and self.inside.solution.exact)


class _Solved(NamedTuple):
    """An overloaded region has no `occupancy`."""

    topology: Topology
    solution: Solution
    occupancy: Occupancy | None
    most_throughput: float


@lru_cache(maxsize=8)
def _solved(network: Network, law: Distribution, drops: bool) -> _Solved:
    """The last node is the gate, which serves at rate 1."""
    topology = Topology(network)
    states = States(layout := Layout(topology))
    moves, gate = list(Transitions(states)), layout.stops[len(topology.nodes) - 1]
    free = states.columns[gate.jobs_column].astype(np.intp)
    rates = transition_rates(states, moves).tocoo()
    entering, moving, leaving = (
        sparse.csr_array(
            (rates.data * (free[rates.col] - free[rates.row] == change), (rates.row, rates.col)), rates.shape
        )
        for change in (-1, 0, 1)
    )
    arrivals = Arrivals.of(as_phase_type(law))
    silent, marked = arrivals.silent, arrivals.emit @ arrivals.restart
    phases, full = np.eye(len(silent)), np.flatnonzero(free == 0)
    chain = (
        sparse.kron(moving + leaving, phases)
        + sparse.kron(sparse.eye_array(states.size), silent)
        + sparse.kron(entering, marked)
    )
    cells = (full[:, None] * len(phases) + np.arange(len(phases))).ravel()
    solution = Solution(exact=not (notes := fit_notes(topology)), assumptions=notes)
    beyond, waiting, most = np.zeros(len(cells)), 0.0, np.inf
    if drops:
        chances = stationary(
            sparse.csr_array(chain + sparse.kron(sparse.diags_array(1.0 * (free == 0)), marked))
        )
    else:
        within, replaced = moving[full][:, full], leaving[full] @ entering[:, full]
        most = (
            float(
                stationary(sparse.csr_array(within + replaced + 1e-300 * sparse.eye_array(len(full))))
                @ replaced.sum(axis=1)
            )
            if len(full) > 1
            else float(replaced.sum())
        )
        if law.rate >= SATURATED * most:
            return _Solved(topology, solution, None, most)
        local = within.toarray() - np.diag((within + replaced).sum(axis=1))
        up, down = np.kron(np.eye(len(full)), marked), np.kron(replaced.toarray(), phases)
        local = np.kron(local, phases) + np.kron(np.eye(len(full)), silent)
        back = (up @ _first_returns(*np.array([up, local, down], float))).clip(0)
        rows, columns = np.meshgrid(cells, cells, indexing="ij")
        chances = stationary(
            sparse.csr_array(
                chain + sparse.csr_array((back.ravel(), (rows.ravel(), columns.ravel())), chain.shape)
            )
        )
        onward = up @ np.linalg.inv(-local - back)
        levels = np.linalg.inv(np.eye(len(cells)) - onward)
        beyond = (chances[cells] @ onward @ levels).clip(0)
        waiting = float((beyond @ levels).sum())
    chances[cells] += beyond
    total = chances.sum()
    chances = chances.reshape(states.size, -1) / total
    found = float((chances[full] @ marked).sum() * law.mean)
    flows = stream_rates(moves, chances.sum(axis=1))
    flows["departure", gate.node] = law.rate * (1 - found * drops)
    add_stations(solution, states, chances.sum(axis=1), flows)
    inside = np.asarray(np.bincount(gate.room - free, chances.sum(axis=1)), float)
    return _Solved(
        topology, solution, Occupancy(inside, inside, found, waiting / total, waiting / total), most
    )


def _first_returns(up: Array, local: Array, down: Array) -> Array:
    """[i, j] is the chance of first reaching the level below in phase j, by logarithmic reduction."""
    rise, fall = np.linalg.solve(-local, up), np.linalg.solve(-local, down)
    returns, still_up = fall, rise
    for _ in range(60):
        stays = np.linalg.inv(np.eye(len(up)) - rise @ fall - fall @ rise)
        rise, fall = stays @ rise @ rise, stays @ fall @ fall
        returns, still_up = returns + still_up @ fall, still_up @ rise
        if still_up.max() < 1e-15:
            break
    return np.asarray(returns)
