"""One queue as a plain Markov chain that follows every server by itself: slow, and easy to check."""

import numpy as np
from scipy.linalg import null_space

from queuecraft import MarkovArrivals
from queuecraft.solver.phase_type.fitting import Arrivals

BURSTY = MarkovArrivals([[-3.1, 0.1], [0.05, -0.35]], [[2.5, 0.5], [0, 0.3]])


class PlainChain:
    """A state is (arrival phase, jobs waiting, the phases of the busy servers in order of start)."""

    def __init__(self, arrivals, service, servers, capacity):
        process = Arrivals.of(arrivals)
        self.d0, self.d1 = process.silent, process.emit @ process.restart
        self.alpha, self.phases = service.phase_type()
        self.servers, self.capacity = servers, capacity
        self.states, moves = [(0, 0, ())], []
        for state in self.states:
            for kind, target, rate in self.moves(*state):
                if target not in self.states:
                    self.states.append(target)
                moves.append((kind, self.states.index(state), self.states.index(target), rate))
        size = len(self.states)
        self.rates = {kind: np.zeros((size, size)) for kind in ("silent", "accepted", "lost", "served")}
        for kind, origin, target, rate in moves:
            self.rates[kind][origin, target] += rate
        self.generator = sum(self.rates.values())
        self.generator -= np.diag(self.generator.sum(axis=1))
        balance = null_space(self.generator.T)[:, 0]
        self.balance = balance / balance.sum()
        self.jobs = np.array([waiting + len(busy) for _, waiting, busy in self.states])

    def moves(self, phase, waiting, busy):
        starts = [(first, share) for first, share in enumerate(self.alpha) if share]
        for target in range(len(self.d0)):
            if target != phase and self.d0[phase, target]:
                yield "silent", (target, waiting, busy), self.d0[phase, target]
            if not (rate := self.d1[phase, target]):
                continue
            if waiting + len(busy) == self.capacity:
                yield "lost", (target, waiting, busy), rate
            elif len(busy) == self.servers:
                yield "accepted", (target, waiting + 1, busy), rate
            else:
                yield from (
                    ("accepted", (target, 0, (*busy, first)), rate * share) for first, share in starts
                )
        for k, at in enumerate(busy):
            for target, rate in enumerate(self.phases[at]):
                if rate > 0:
                    yield "silent", (phase, waiting, (*busy[:k], target, *busy[k + 1 :])), rate
            rest, rate = busy[:k] + busy[k + 1 :], -self.phases[at].sum()
            if rate > 1e-12 and waiting:
                yield from (
                    ("served", (phase, waiting - 1, (*rest, first)), rate * share) for first, share in starts
                )
            elif rate > 1e-12:
                yield "served", (phase, 0, rest), rate

    def stream(self, kind):
        rate = (self.balance @ self.rates[kind]).sum()
        residual = self.balance @ np.linalg.solve(
            self.rates[kind] - self.generator, np.ones(len(self.states))
        )
        return rate, 2 * rate * residual - 1

    def wait(self):
        """As a phase-type law: the chain without arrivals, until the newest job has left the waiting room."""
        start = self.balance @ self.rates["accepted"]
        waits = np.array([waiting > 0 for _, waiting, _ in self.states])
        moving = self.rates["silent"] + self.rates["served"]
        return start[waits] / start.sum(), (moving - np.diag(moving.sum(axis=1)))[np.ix_(waits, waits)]
