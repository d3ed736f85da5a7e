"""One Markovian queue over time, by dense matrix exponentials on the states (busy, waiting)."""

import numpy as np
from scipy.linalg import expm

import queuecraft as qc


def station(rates, shifts, step, repeats, service=1.0, patience=None, **fields):
    law = patience and qc.Exponential(rate=patience)
    queue = qc.Queue("Q", qc.Exponential(rate=service), shifts=shifts, patience=law, **fields)
    nodes = [qc.Source("In", qc.Exponential(rate=1), profile=rates), queue]
    return qc.Network(nodes, [qc.Route("In", "Q")], timeline=qc.Timeline(step, len(rates), repeats))


class PlainChain:
    def __init__(self, network, room):
        queue, self.timeline = network.node("Q"), network.timeline
        self.rates, self.shifts, self.service = network.node("In").profile, queue.shifts, queue.service.rate
        self.patience = queue.patience.rate if queue.patience else 0.0
        room = queue.capacity or room
        self.states = [(b, q) for b in range(max(self.shifts) + 1) for q in range(room - b + 1)]
        self.index = {state: number for number, state in enumerate(self.states)}
        self.busy, self.waiting = np.array(self.states).T
        self.accepts = self.busy + self.waiting < room
        start, steps = np.eye(len(self.states))[0], range(self.timeline.steps)
        self.generators = [self.generator(self.shifts[k], self.rates[k]) for k in steps]
        maps = [self.shift(self.shifts[k]) @ expm(self.generators[k] * self.timeline.step) for k in steps]
        if self.timeline.repeats:
            start = start @ np.linalg.matrix_power(np.linalg.multi_dot([np.eye(len(start)), *maps]), 2**14)
        self.starts = []
        for k in steps:
            self.starts.append(start @ self.shift(self.shifts[k]) / start.sum())
            start = start @ maps[k]

    def settled(self, busy, waiting, servers):
        starting = max(0, min(waiting, servers - busy))
        return busy + starting, waiting - starting

    def generator(self, servers, rate, tagged=False):
        """A tagged job is the last in the line, and is gone once the line is empty or it abandons."""
        matrix = np.zeros((len(self.states),) * 2)
        for (b, q), row in self.index.items():
            moves = [
                ((b, q + 1), rate),
                ((b - 1, q), b * self.service),
                ((b, q - 1), (q - tagged) * self.patience),
            ]
            for target, speed in moves:
                if target in self.index:
                    matrix[row, self.index[self.settled(*target, servers)]] += speed
                    matrix[row, row] -= speed
            matrix[row, row] -= tagged * self.patience
        return matrix * np.outer(self.waiting > 0, self.waiting > 0) if tagged else matrix

    def shift(self, servers):
        return np.eye(len(self.states))[[self.index[self.settled(b, q, servers)] for b, q in self.states]]

    def nodes(self, low, high):
        points, weights = np.polynomial.legendre.leggauss(10)
        return zip(
            low + (high - low) * (points + 1) / 2,
            weights * (high - low) / 2 / self.timeline.step,
            strict=True,
        )

    def mean(self, step, values):
        size = len(values)
        block = np.block([[self.generators[step], values[:, None]], [np.zeros((1, size + 1))]])
        return self.starts[step] @ expm(block * self.timeline.step)[:size, size] / self.timeline.step

    def late(self, step, wait):
        """Per offered job of the step: still waiting after `wait`, and the time waited by then."""
        length, total, size = self.timeline.step, np.zeros(2), len(self.states)
        joining = np.zeros((size, size))
        for (b, q), row in self.index.items():
            if self.accepts[row] and b >= self.shifts[step]:
                joining[row, self.index[b, q + 1]] = 1
        kink = length - wait % length
        for time, weight in (*self.nodes(0, kink), *self.nodes(kink, length)):
            state, waited = self.starts[step] @ expm(self.generators[step] * time) @ joining, 0.0
            now, span, left = step, length - time, wait
            while left > 0:
                servers = self.shifts[
                    now % len(self.shifts) if self.timeline.repeats else min(now, len(self.shifts) - 1)
                ]
                state = state @ self.shift(servers) * (self.waiting > 0)
                block = np.block(
                    [[self.generator(servers, 0, True), np.ones((size, 1))], [np.zeros((1, size + 1))]]
                )
                moved = np.r_[state, waited] @ expm(block * min(span, left))
                state, waited, now, left, span = moved[:-1], moved[-1], now + 1, left - span, length
            total += weight * np.array([state.sum(), waited])
        return total
