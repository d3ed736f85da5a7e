"""Two queues that pass most jobs back and forth, as one truncated Markov chain.

A long service at one empties the other. The linear network has no empty queues, and overrates both.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from queuecraft.network.distributions import Array
from queuecraft.solver.correlated.laws import Shape
from queuecraft.solver.correlated.stations.chains import stationary
from queuecraft.solver.correlated.stations.machine import Layout, Machine, Move, numbered
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.traffic import SERVED, Rows, sums

_LEAST_RETURN = 0.4
_MOST_STATES = 70_000
_TAIL = 1e-3
"""The chance of more jobs than the chain holds, as the queues were solved before."""


class Loop:
    """`shares` of each queue's served jobs go to the other, and `entries` are its links from elsewhere."""

    def __init__(self, queues: Sequence[Queue]) -> None:
        self.queues, traffic = queues, queues[0].traffic
        inner = [
            np.isin(traffic.origins[q.feeds], other.rows)
            for q, other in zip(queues, queues[::-1], strict=True)
        ]
        self.entries: list[Rows] = [queue.feeds[~own] for queue, own in zip(queues, inner, strict=True)]
        self._links = [queue.feeds[own] for queue, own in zip(queues, inner, strict=True)][::-1]
        self.shares = [float(traffic.shares[links].sum()) for links in self._links]

    def is_tight(self) -> bool:
        traffic, links = self.queues[0].traffic, np.concatenate(self._links)
        plain = all(
            type(q) is Queue and q.servers == 1 and len(q.rows) == 1 and not (q.is_closed or q.patience)
            for q in self.queues
        )
        by_chance = bool((traffic.streams[links] == SERVED).all() and (traffic.turns[links] == 1).all())
        general = any(queue.own_shape().scv != 1 for queue in self.queues)
        return (
            plain
            and by_chance
            and general
            and math.prod(self.shares) >= _LEAST_RETURN
            and max(self.shares) <= 1
        )

    def solve(self, entering: Sequence[Shape]) -> None:
        """Measures both anew, if the chain is not too large. `entering` are the gaps from elsewhere."""
        total = np.convolve(self.queues[0].jobs[:2_000], self.queues[1].jobs[:2_000])
        most = int(np.searchsorted(np.cumsum(total), 1 - _TAIL)) + 10
        for phases in (10, 6, 4, 3, 2):
            laws = [
                (queue.own_shape().law(most_phases=phases), gaps.law(most_phases=min(phases, 4)))
                for queue, gaps in zip(self.queues, entering, strict=True)
            ]
            counts = [[law.phase_count or 1 for law in pair] for pair in laws]
            if np.prod(counts) * most**2 / 2 <= _MOST_STATES / (1 if phases == 2 else 2):
                break
        else:
            return
        machines = []
        for queue, entries, (service, gaps), count in zip(
            self.queues, self.entries, laws, counts, strict=True
        ):
            room = min(queue.top, most)
            machines.append(Machine(Layout(1, room, 0, False, *count)))
            pace = np.full(room + 1, queue.traffic.flows(entries).sum())
            machines[-1].drive(service, gaps, queue.levels().serving[: room + 1], pace, 0 * pace)
            queue.fitted_scv = min(service.scv, 1.0)
        states, chances = self._chances(machines, most)
        for side, (queue, machine) in enumerate(zip(self.queues, machines, strict=True)):
            other, rates = machines[1 - side], machine.rates()
            outside = (rates[Move.ARRIVE] + rates[Move.LOSE])[states[side]]
            arriving = outside + self.shares[1 - side] * other.finishing[states[1 - side]]
            queue.jobs, found = (
                sums(machine.jobs[states[side]], chances * by, queue.top + 1) for by in (1, arriving)
            )
            lost = (
                float(found[-1] / found.sum())
                if machine.room == queue.capacity
                else queue.traffic.fates[queue.rows, 1]
            )
            queue.record(queue.levels(), found[: queue.capacity], lost)
            queue.is_in_chain = True

    def _chances(self, machines: Sequence[Machine], most: int) -> tuple[Rows, Array]:
        valid = np.add.outer(machines[0].jobs, machines[1].jobs) <= most
        number, states = numbered(valid), np.array(np.nonzero(valid))
        moves = []
        for side, machine in enumerate(machines):
            own, other = states[side], states[1 - side]
            rates, after = machine.rates()[:, own], machine.after[:, own]
            # A job that finds the other queue full is lost.
            entered = machines[1 - side].entered[other]
            passed = rates[Move.LEAVE] * self.shares[side]
            rates[Move.LEAVE] -= passed
            steps = [(after[move], other, rates[move]) for move in Move]
            steps.append((after[Move.LEAVE], np.where(entered < 0, other, entered), passed))
            # At the edge of the chain, the arrival is dropped and the next one begins.
            at_edge = number[(after[Move.ARRIVE], other)[:: 1 - 2 * side]] < 0
            steps.append((after[Move.LOSE], other, rates[Move.ARRIVE] * at_edge))
            moves += [(number[(mine, theirs)[:: 1 - 2 * side]], rate) for mine, theirs, rate in steps]
        targets, rates = (
            np.concatenate([end for end, _ in moves]),
            np.concatenate([rate for _, rate in moves]),
        )
        kept = np.flatnonzero((targets >= 0) & (rates > 0))
        size = states.shape[1]
        return states, stationary(
            sparse.csr_array((rates[kept], (kept % size, targets[kept])), shape=(size, size))
        )
