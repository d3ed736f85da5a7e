"""A finite queue as a plain Markov chain that follows every job and server: slow, and easy to check.

Sources are Poisson. Every other time is Erlang or exponential, and is kept as the phases that are left.
"""

from collections import defaultdict, namedtuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

Job = namedtuple("Job", "job_class left")  # `left` is 0 until its first start.
Seat = namedtuple("Seat", "jobs setting last is_down health")
State = namedtuple("State", "line seats started")  # `started` lists the busy seats, the last to start last.


def phase_rate(law):
    return law.phase_count / law.mean


class PlainStation:
    def __init__(self, network):
        self.queue = queue = network.stations[0]
        self.sources = [node for node in network.nodes if node.kind == "source"]
        self.priority = {c.name: c.priority for c in network.classes}
        self.speeds = queue.server_speeds or [1] * queue.servers
        health = queue.failures.up.phase_count if queue.failures else 0
        self.states = [State((), (Seat((), 0, None, False, health),) * queue.servers, ())]
        numbers, moves = {self.states[0]: 0}, []
        for origin, state in enumerate(self.states):
            for target, rate, counts in self.moves(state):
                if target not in numbers:
                    numbers[target] = len(self.states)
                    self.states.append(target)
                moves.append((origin, numbers[target], rate, counts))
        origins, targets, rates, _ = zip(*moves, strict=True)
        size = len(self.states)
        generator = sparse.csr_array((rates, (origins, targets)), shape=(size, size))
        balance = (generator - sparse.diags_array(generator.sum(axis=1))).T.tolil()
        balance[0] = 1
        self.chances = spsolve(balance.tocsc(), np.eye(1, size)[0])
        self.rates = defaultdict(float)
        for origin, _, rate, counts in moves:
            for key in counts:
                self.rates[key] += self.chances[origin] * rate

    def mean(self, count):
        return self.chances @ [count(state) for state in self.states]

    def measures(self, c):
        waiting = self.mean(lambda state: sum(job.job_class == c for job in state.line))
        serving = self.mean(lambda state: sum(job.job_class == c for s in state.seats for job in s.jobs))
        busy = self.mean(
            lambda state: sum(s.jobs[0].job_class == c for s in state.seats if s.jobs and not s.is_down)
        )
        return {
            "mean_jobs": waiting + serving,
            "mean_wait": waiting / self.rates["accepted", c],
            "throughput": self.rates["served", c],
            "loss_rate": self.rates["lost", c],
            "utilization": busy / self.queue.servers,
            "wait_probability": self.rates["queued", c] / self.rates["accepted", c],
        }

    def availability(self):
        return self.mean(lambda state: sum(not seat.is_down for seat in state.seats)) / self.queue.servers

    def moves(self, state):
        queue, failures = self.queue, self.queue.failures
        present = len(state.line) + sum(len(seat.jobs) for seat in state.seats)
        for source in self.sources:
            c = source.job_class
            for size, chance in enumerate(source.group_sizes or [1], 1):
                admitted = min(size, queue.capacity - present)
                after = self.settled(state._replace(line=state.line + (Job(c, 0),) * admitted))
                queued = min(admitted, after.line.count(Job(c, 0)))
                counts = [("accepted", c)] * admitted + [("lost", c)] * (size - admitted)
                yield after, source.arrivals.rate * chance, counts + [("queued", c)] * queued
        for k, job in enumerate(state.line if queue.patience else ()):
            if not job.left:
                yield state._replace(line=state.line[:k] + state.line[k + 1 :]), queue.patience.rate, []
        for k, seat in enumerate(state.seats):

            def changed(k=k, seat=seat, **fields):
                seats = (*state.seats[:k], seat._replace(**fields), *state.seats[k + 1 :])
                return self.settled(state._replace(seats=seats))

            if failures and (seat.jobs or failures.clock == "always"):
                now, then = (failures.down, failures.up) if seat.is_down else (failures.up, failures.down)
                if seat.health > 1:
                    yield changed(health=seat.health - 1), phase_rate(now), []
                else:
                    yield changed(health=then.phase_count, is_down=not seat.is_down), phase_rate(now), []
            if seat.jobs and seat.setting and not seat.is_down:
                yield changed(setting=seat.setting - 1), phase_rate(queue.setup), []
            elif seat.jobs and not seat.is_down:
                first, *others = seat.jobs
                rate = (
                    phase_rate(queue.service_for(first.job_class)) * self.speeds[k] * queue.speed_at(present)
                )
                if first.left > 1:
                    yield changed(jobs=(first._replace(left=first.left - 1), *others)), rate, []
                else:
                    yield changed(jobs=()), rate, [("served", job.job_class) for job in seat.jobs]

    def rank(self, job):
        return -self.priority.get(job.job_class, 0)

    def settled(self, state):
        queue, line, seats = self.queue, sorted(state.line, key=self.rank), list(state.seats)
        started = [k for k in state.started if seats[k].jobs]
        least, most = (queue.batch.min, queue.batch.max) if queue.batch else (1, 1)
        while len(line) >= least:
            c = line[0].job_class
            if free := [k for k, seat in enumerate(seats) if not seat.jobs and not seat.is_down]:
                k = min(free, key=lambda k, c=c: (-self.speeds[k], seats[k].last not in (None, c), k))
            else:
                k = max(started[::-1], key=lambda k: self.rank(seats[k].jobs[0]), default=None)
                if k is None or self.rank(seats[k].jobs[0]) <= self.rank(line[0]):
                    break
                line = sorted([seats[k].jobs[0], *line], key=self.rank)
                started.remove(k)
            first = line[0]._replace(left=line[0].left or queue.service_for(c).phase_count)
            setting = queue.setup.phase_count if seats[k].last not in (None, c) else 0
            last = c if queue.setup else None
            seats[k] = seats[k]._replace(jobs=(first, *line[1:most]), setting=setting, last=last)
            line, started = line[most:], started + [k] * queue.preemptive
        return State(tuple(line), tuple(seats), tuple(started))
