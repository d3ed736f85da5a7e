"""A few queues of one class that feed one another, solved together by `projection`.

In a loop, a long service at one queue empties the others. The linear network has no empty queues, and
misjudges that. In a row of queues, no stream has to be fitted.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import spsolve
from scipy.special import logsumexp

from queuecraft.network.distributions import Array
from queuecraft.network.traffic import multiplication
from queuecraft.solver.correlated import tuned
from queuecraft.solver.correlated.stations.chains import stationary
from queuecraft.solver.correlated.stations.part import Part
from queuecraft.solver.correlated.stations.projection import Chain, Link, Projected, joint_moments, marginal
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.stations.servers import Servers
from queuecraft.solver.correlated.traffic import LOST, SERVED, Rows, sums
from queuecraft.solver.product_form.rates import normalized

Arrivals = tuple[Array, Array]
"""(D0, D1) at rate 1."""
_MOST_QUEUES, _MOST_SERVERS, _MOST_PHASES = 6, 12, 40
_MOST_STATES, _MOST_ADDED_SCV = 40_000, 0.06
_TAIL = 1e-7
"""The chance of more jobs than a queue's chain holds, as it was solved alone."""
_RICHNESS = (20, 20, 4_000), (10, 10, 4_000), (7, 7, 7_000), (5, 4, 30_000), (4, 4, 60_000)
"""A queue's functions of its jobs, those of them also taken times its phase, and the most moments in all.
Fewer functions than the last can do worse than the linear network."""
_LEAST_RATIO, _MOST_RAISED, _MOST_CHANGE = 1e-3, 0.1, 1.5


class _Member:
    """A queue's own chain. `jobs` and `pending`, the mean time to the next completion, are by its state."""

    def __init__(self, queue: Queue) -> None:
        self.queue, count = queue, int(queue.servers)
        self.servers = Servers(queue.own_shape(), count, most_phases=_MOST_PHASES)
        self.top = min(int(np.searchsorted(np.cumsum(queue.jobs), 1 - _TAIL)) + count + 5, queue.top)
        self.is_followed = (self.top + 1) * self.servers.sizes[-1] <= _MOST_STATES and (
            self.servers.law.scv < queue.own_shape().scv + _MOST_ADDED_SCV
        )
        self.can_fill = self.top == queue.capacity

    def build(self) -> None:
        """The jobs have the chances that the queue had alone, and the phases those under Poisson arrivals."""
        queue, levels = self.queue, self.queue.levels().at(np.arange(self.top + 1))
        self.jobs, working, abandoning, serving, admitting = self.servers.moves(
            levels.serving, levels.abandoning
        )
        self.chain = Chain(
            working - sparse.diags_array(working.diagonal()) + abandoning,
            serving,
            admitting + sparse.diags_array(1.0 * (self.jobs == self.top)),
        )
        self.pending = spsolve(sparse.diags_array(1.0 * (self.jobs == 0)) - working, 1.0 * (self.jobs > 0))
        rate = min(queue.rate, 0.98 * levels.leaving[-1])
        phases = stationary(self.chain.generator(rate))[self._like_states()]
        chances = phases / sums(self.jobs, phases)[self.jobs] * (queue.jobs[self.jobs] + 1e-13)
        self.chances = chances / chances.sum()

    def _like_states(self) -> Rows:
        """Far out, the chances are too small to be known, and the phases are as a little past the servers."""
        beyond = np.maximum(self.jobs - int(self.queue.servers) - 10, 0)
        return np.asarray(np.arange(len(beyond)) - beyond * self.servers.sizes[-1])

    def projected(self, by_jobs: int, by_phase: int) -> Projected:
        jobs, count = self.jobs.astype(float), self.queue.servers
        waiting = np.maximum(jobs - count, 0) + (jobs >= count)
        idle = [np.maximum(count - jobs, 0)] * (count > 1)
        functions = [jobs >= count, waiting, waiting**2, np.log1p(waiting), -np.expm1(-waiting)][:by_jobs]
        bends = np.geomspace(2, waiting.max() + 2, max(by_jobs - len(functions), 0), endpoint=False)
        functions += [np.minimum(waiting, bend) for bend in bends]
        usual = sums(self.jobs, self.chances * self.pending) / sums(self.jobs, self.chances)
        phase = self.pending / np.maximum(usual[self.jobs], 1e-300) - (jobs > 0)
        if self.servers.sizes[-1] > 1:
            functions += [phase * function for function in functions[:by_phase] + idle]
        if self.servers.sizes[-1] > 2:
            functions += [phase**2 * function for function in functions[: min(by_phase // 2, 4)]]
        functions += [*idle, *(each**2 for each in idle), *[jobs == self.top] * self.can_fill]
        return Projected(self.chain, self.chances, functions, self.queue.rate)

    def distribution(self, ratios: Array) -> Array | None:
        """`ratios` can fall below 0 in rare states. Those are raised, and the two main means are restored."""
        signed, raised = self.chances * ratios, self.chances * np.maximum(ratios, _LEAST_RATIO)
        if not raised.sum() < 1 + _MOST_RAISED:
            return None
        counts = np.array([self.jobs, np.minimum(self.jobs, self.queue.servers)]) + 0.0
        counts = (counts - (counts @ signed)[:, None]) / (counts @ raised)[:, None]
        tilt = minimize(lambda tilt: logsumexp(tilt @ counts, b=raised), np.zeros(2), bounds=[(-3, 3)] * 2).x
        return normalized(tilt @ counts + np.log(raised))


class Cluster:
    """`entries` are each queue's links from elsewhere."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts, self.traffic = parts, parts[0].traffic
        self.queues = [part for part in parts if type(part) is Queue]
        self._rows = np.concatenate([part.rows for part in parts])
        self.entries = [part.feeds[~np.isin(self.traffic.origins[part.feeds], self._rows)] for part in parts]
        self._inner = np.setdiff1d(np.concatenate([p.feeds for p in parts]), np.concatenate(self.entries))

    @property
    def is_possible(self) -> bool:
        traffic, queues = self.traffic, self.queues
        return (
            1 < len(queues) == len(self.parts) == len(self._rows) <= _MOST_QUEUES
            and not any(q.is_closed or q.shared or q.servers > _MOST_SERVERS for q in queues)
            and not any(q.queue.failures or q.queue.server_speeds for q in queues)
            and all(multiplication(traffic.topology, queue.nodes[0]) <= 1 for queue in queues)
            and all(place not in traffic.topology.routing_rules for q in queues for place in q.places)
            and bool((traffic.streams[self._inner] == SERVED).all())
        )

    @property
    def is_tight_loop(self) -> bool:
        """With several ways in, it misses how their streams are tied, which the linear network follows."""
        ways_in = sum(len(links) > 0 for links in self.entries)
        return self.is_possible and max(q.returning for q in self.queues) >= tuned.LEAST_RETURN[ways_in > 1]

    @property
    def is_fed_by_sources(self) -> bool:
        """Each by its own, so that the streams that enter are independent."""
        origins = self.traffic.nodes[self.traffic.origins[np.concatenate(self.entries)]].tolist()
        return len(set(origins)) == len(origins) and set(origins) <= set(self.traffic.topology.sources)

    def solve(self, entering: Sequence[Arrivals]) -> None:
        """Measures the queues anew, if that can be done. `entering` are the streams of the `entries`."""
        if not any(map(self._can_gain, range(len(self.queues)))):
            return
        members = [_Member(queue) for queue in self.queues]
        is_product_form = all(len(silent) == 1 for silent, _ in entering) and all(
            m.servers.law.is_exponential and not m.can_fill and not m.queue.patience for m in members
        )
        if is_product_form or not all(member.is_followed for member in members):
            return
        for member in members:
            member.build()
        sources, links = self._sources_and_links(entering)
        for *richness, most_moments in _RICHNESS:
            chains = [*(member.projected(*richness) for member in members), *sources]
            if math.prod(len(chain.own) for chain in chains) <= most_moments:
                if (moments := joint_moments(chains, links)) is not None:
                    self._measure(members, chains, links, moments)
                return

    def _doubt(self) -> None:
        """The chances that the projection starts from were far off, so it may be too."""
        for queue in self.queues:
            queue.doubts.append(
                "It is strongly tied to the queues around it, which this method follows roughly"
            )

    def _can_gain(self, number: int) -> bool:
        queue = self.queues[number]
        return not queue.is_in_chain and len(self.entries[number]) < len(queue.feeds)

    def _sources_and_links(self, entering: Sequence[Arrivals]) -> tuple[list[Projected], list[Link]]:
        traffic, number = self.traffic, {row: k for k, row in enumerate(self._rows.tolist())}
        sources: list[Projected] = []
        links = [
            Link(number[traffic.origins[link]], number[traffic.targets[link]], traffic.shares[link])
            for link in self._inner.tolist()
        ]
        for target, (entries, arrivals) in enumerate(zip(self.entries, entering, strict=True)):
            if rate := traffic.flows(entries).sum():
                links.append(Link(len(self.queues) + len(sources), target, 1.0))
                sources.append(_source(arrivals, rate))
        return sources, links

    def _measure(
        self, members: Sequence[_Member], chains: Sequence[Projected], links: Sequence[Link], moments: Array
    ) -> None:
        found = []
        for axis, member in enumerate(members):
            if (chances := member.distribution(chains[axis].basis @ marginal(moments, [axis]))) is None:
                self._doubt()
                return
            found.append(chances)
        for axis, (member, chances) in enumerate(zip(members, found, strict=True)):
            queue, lost = member.queue, self.traffic.fates[member.queue.rows, LOST]
            if not self._can_gain(axis):
                continue
            if member.can_fill:
                flow = np.zeros(moments.shape[axis])
                for origin, _, share in (link for link in links if link.target == axis):
                    flow += share * chains[origin].sending[:, 0] @ marginal(moments, [origin, axis])
                arriving = member.chances * np.maximum(chains[axis].basis @ flow, _LEAST_RATIO * flow[0])
                lost = arriving[member.jobs == member.top].sum() / arriving.sum()
            # Two queues have functions enough to make up for a poor start.
            change = (chances @ member.jobs) / (member.chances @ member.jobs)
            if len(members) > 2 and not 1 / _MOST_CHANGE < change < _MOST_CHANGE:
                self._doubt()
            queue.jobs = sums(member.jobs, chances, queue.top + 1)
            # As many jobs leave n others behind as find n.
            leaving = sums(member.jobs, chances * member.chain.sending.sum(axis=1), queue.top + 1)
            levels = queue.levels()
            queue.record(levels, (leaving + queue.jobs * levels.abandoning)[1:], lost)
            queue.fitted_scv, queue.is_in_chain = min(member.servers.law.scv, 1.0), True


def _source(arrivals: Arrivals, rate: float) -> Projected:
    """It is known by the mean time to its next job, and by how many more jobs than usual are yet to come."""
    silent, marked = arrivals
    moves = rate * (silent - np.diag(silent.diagonal())), rate * marked, np.eye(len(silent))
    chain = Chain(*map(sparse.csr_array, moves))
    chances = stationary(chain.generator()) if len(silent) > 1 else np.ones(1)
    pending = np.linalg.solve(-silent, np.ones(len(silent)))
    to_come = np.linalg.solve(chances - silent - marked, marked.sum(axis=1))
    return Projected(chain, chances, [pending, to_come], 0.0)
