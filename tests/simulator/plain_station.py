"""The Markov chain of one finite queue with exponential times, written straight from the manual's rules.

Classes 0 and 1 come from two sources. If the station is `blocked`, its jobs go on to a single place.
"""

from dataclasses import dataclass
from typing import NamedTuple

import queuecraft as qc
from tests.simulator.checks import explore

ARRIVALS, SERVICES = (0.5, 0.7), (1.5, 0.9)
FAILS, REPAIRS, SETS_UP, ABANDONS, NEXT_SERVES = 0.3, 0.8, 2.0, 0.6, 1.4
NAMES = "ab"


class Server(NamedTuple):
    jobs: tuple = ()
    is_setting_up: bool = False
    is_down: bool = False
    last: int | None = None


class State(NamedTuple):
    """The `line` has (class, has started), `blocked` (server, class), and `ages` servers as they began."""

    line: tuple
    servers: tuple
    ages: tuple = ()
    blocked: tuple = ()
    is_next_full: bool = False

    def jobs(self, c):
        at_servers = [job for server in self.servers for job in server.jobs] + [
            job for _, job in self.blocked
        ]
        return self.waiting(c) + at_servers.count(c)

    def waiting(self, c):
        return sum(job == c for job, _ in self.line)

    def with_server(self, k, **changes):
        servers = list(self.servers)
        servers[k] = servers[k]._replace(**changes)
        return self._replace(servers=tuple(servers))


@dataclass
class Station:
    capacity: int = 3
    speeds: tuple = (1.0,)
    preemptive: bool = False
    clock: str | None = None
    batch: tuple = (1, 1)
    setup: bool = False
    groups: tuple = (1.0,)
    patience: bool = False
    blocked: bool = False
    speed: tuple = ()

    def network(self):
        def law(rate):
            return qc.Exponential(1 / rate)

        queue = qc.Queue(
            "Q",
            class_service=dict(zip(NAMES, map(law, SERVICES), strict=True)),
            servers=len(self.speeds),
            capacity=self.capacity,
            server_speeds=self.speeds if set(self.speeds) != {1} else (),
            speed=self.speed,
            preemptive=self.preemptive,
            failures=self.clock and qc.Failures(law(FAILS), law(REPAIRS), self.clock),
            batch=qc.Batch(*self.batch) if self.batch[1] > 1 else None,
            setup=law(SETS_UP) if self.setup else None,
            patience=law(ABANDONS) if self.patience else None,
        )
        nodes = [
            qc.Source(name.upper(), law(rate), job_class=name, group_sizes=self.groups)
            for name, rate in zip(NAMES, ARRIVALS, strict=True)
        ]
        routes = [qc.Route("A", "Q"), qc.Route("B", "Q")]
        if self.blocked:
            nodes.append(qc.Queue("Next", law(NEXT_SERVES), capacity=1, when_full="block"))
            routes.append(qc.Route("Q", "Next"))
        classes = [qc.JobClass("a", priority=int(self.preemptive)), qc.JobClass("b")]
        return qc.Network([*nodes, queue], routes, classes)

    def expected(self):
        """{(class, measure): value}"""
        start = State((), (Server(),) * len(self.speeds))
        chances = explore(
            start, lambda *state: ((self._started(s), rate) for s, rate in self._moves(State(*state)))
        )

        def mean(quantity):
            return sum(chance * quantity(state) for state, chance in chances.items())

        def share(holds):
            return mean(lambda state: sum(map(holds, state.servers))) / len(self.speeds)

        values = {(None, "utilization"): share(lambda server: bool(server.jobs) and not server.is_down)}
        if self.clock:
            values[None, "availability"] = share(lambda server: not server.is_down)
        for c, name in enumerate(NAMES):
            values[name, "mean_jobs"] = mean(lambda state, c=c: state.jobs(c))
            values[name, "mean_waiting_jobs"] = mean(lambda state, c=c: state.waiting(c))
        return values

    def _moves(self, state):
        present = state.jobs(0) + state.jobs(1)
        for c, rate in enumerate(ARRIVALS):
            for size, share in enumerate(self.groups, 1):
                line = state.line + ((c, False),) * min(size, self.capacity - present)
                yield state._replace(line=line), rate * share
        for position, (_, has_started) in enumerate(state.line):
            if self.patience and not has_started:
                yield state._replace(line=state.line[:position] + state.line[position + 1 :]), ABANDONS
        for k, server in enumerate(state.servers):
            if server.is_down:
                yield state.with_server(k, is_down=False), REPAIRS
                continue
            if self.clock == "always" or (self.clock and server.jobs):
                yield state.with_server(k, is_down=True), FAILS
            if server.is_setting_up:
                yield state.with_server(k, is_setting_up=False), SETS_UP
            elif server.jobs:
                speed = self.speed[min(present, len(self.speed)) - 1] if self.speed else self.speeds[k]
                yield self._finished(state, k), SERVICES[server.jobs[0]] * speed
        if state.is_next_full:
            yield state._replace(blocked=state.blocked[1:], is_next_full=bool(state.blocked)), NEXT_SERVES

    def _finished(self, state, k):
        jobs = state.servers[k].jobs
        state = state.with_server(k, jobs=())._replace(ages=tuple(age for age in state.ages if age != k))
        if not self.blocked:
            return state
        held = tuple((k, job) for job in (jobs if state.is_next_full else jobs[1:]))
        return state._replace(blocked=state.blocked + held, is_next_full=True)

    def _started(self, state):
        """Once every job has begun that can."""
        while len(state.line) >= self.batch[0]:
            line = tuple(sorted(state.line, key=lambda job: job[0])) if self.preemptive else state.line
            state, c, holding = state._replace(line=line), line[0][0], {k for k, _ in state.blocked}
            free = [k for k, s in enumerate(state.servers) if not (s.jobs or s.is_down or k in holding)]
            victims = [k for k in state.ages if c == 0 and state.servers[k].jobs == (1,)]
            if free:
                k = min(free, key=lambda k: (-self.speeds[k], state.servers[k].last not in (None, c)))
            elif victims:
                k, line = victims[-1], (line[0], (1, True), *line[1:])
            else:
                break
            state = state.with_server(
                k,
                jobs=tuple(job for job, _ in line[: self.batch[1]]),
                is_setting_up=state.servers[k].last not in (None, c),
                last=c if self.setup else None,
            )
            ages = (*(age for age in state.ages if age != k), k) if self.preemptive else ()
            state = state._replace(line=line[self.batch[1] :], ages=ages)
        return state
