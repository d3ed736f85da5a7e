"""The Markov chain of single exponential servers within regions, written straight from the manual's rules."""

from typing import NamedTuple

import queuecraft as qc
from tests.simulator.checks import explore


class Waiter(NamedTuple):
    origin: str | None
    target: str
    job_class: str
    region: str


class State(NamedTuple):
    """`jobs` has (station, class) in order of arrival, and `blocked` (station, target, class)."""

    jobs: tuple = ()
    outside: tuple = ()
    blocked: tuple = ()

    def at(self, station):
        return [c for name, c in self.jobs if name == station]

    def inside(self, region):
        waiting = [w.job_class for w in self.outside if {w.origin, w.target} <= set(region.nodes)]
        return [c for name, c in self.jobs if name in region.nodes] + waiting


class RegionChain:
    def __init__(self, network):
        self.network = network
        self.queues = {node.name: node for node in network.nodes if isinstance(node, qc.Queue)}
        start = State()
        for job_class in network.classes:
            for _ in range(job_class.population or 0):
                start = self._moved(start, None, job_class.reference, job_class.name)
        self.chances = explore(start, self._moves)

    def expected(self):
        """{(node, class, measure): value}"""
        values = {}
        for c in (job_class.name for job_class in self.network.classes):
            for name in self.queues:
                values[name, c, "mean_jobs"] = self._mean(lambda s, c=c, name=name: s.at(name).count(c))
            for region in self.network.regions:
                values[region.name, c, "mean_jobs"] = self._mean(
                    lambda s, c=c, r=region: s.inside(r).count(c)
                )
                values[region.name, c, "mean_waiting_jobs"] = self._mean(
                    lambda s, key=(c, region.name): sum(waiter[2:] == key for waiter in s.outside)
                )
        values[None, None, "mean_jobs"] = self._mean(lambda s: len(s.jobs) + len(s.outside))
        return {key: value for key, value in values.items() if value > 1e-12}

    def _mean(self, quantity):
        return sum(chance * quantity(state) for state, chance in self.chances.items())

    def _routes(self, origin, c):
        routes = [r for r in self.network.routes if r.origin == origin and r.job_class in (None, c)]
        yield from ((route.target, route.becomes or c, route.probability) for route in routes)
        yield None, c, round(1 - sum(route.probability for route in routes), 9)

    def _moves(self, *state):
        state = State(*state)
        for source in (node for node in self.network.nodes if isinstance(node, qc.Source)):
            for target, c, share in self._routes(source.name, source.job_class):
                yield self._settled(self._moved(state, None, target, c)), source.arrivals.rate * share
        for name, queue in self.queues.items():
            if (jobs := state.at(name)) and all(name != held for held, _, _ in state.blocked):
                for target, c, share in self._routes(name, jobs[0]):
                    if self._is_full(state, target) and not self._refusing(state, name, target, c):
                        after = state._replace(blocked=(*state.blocked, (name, target, c)))
                    else:
                        after = self._sent(state, name, target, c)
                    yield self._settled(after), queue.service_for(jobs[0]).rate * share

    def _is_full(self, state, station):
        return station is not None and len(state.at(station)) == self.queues[station].capacity

    def _refusing(self, state, origin, target, c):
        return [
            region
            for region in self.network.regions
            if target in region.nodes and origin not in region.nodes
            if len(jobs := state.inside(region)) >= (region.capacity or 99)
            or jobs.count(c) >= (region.capacity_for(c) or 99)
        ]

    def _sent(self, state, origin, target, c):
        position = [name for name, _ in state.jobs].index(origin)
        state = state._replace(jobs=state.jobs[:position] + state.jobs[position + 1 :])
        return self._moved(state, origin, target, c)

    def _moved(self, state, origin, target, c):
        full = self._refusing(state, origin, target, c)
        if target is None or any(region.when_full_for(c) == "drop" for region in full):
            return state
        if full:
            return state._replace(outside=(*state.outside, Waiter(origin, target, c, full[0].name)))
        if self._is_full(state, target):
            return state
        return state._replace(jobs=tuple(sorted((*state.jobs, (target, c)), key=lambda job: job[0])))

    def _settled(self, state):
        """Once every job has gone on that can."""
        for k, (origin, target, c) in enumerate(state.blocked):
            if not self._is_full(state, target):
                state = state._replace(blocked=state.blocked[:k] + state.blocked[k + 1 :])
                return self._settled(self._sent(state, origin, target, c))
        for k, waiter in enumerate(state.outside):
            if not self._refusing(state, *waiter[:3]):
                state = state._replace(outside=state.outside[:k] + state.outside[k + 1 :])
                return self._settled(self._moved(state, *waiter[:3]))
        return state
