"""The time from a fork to its join: the longest of the branches' times, tied by common arrivals."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import gammainc

from queuecraft.network.distributions import Array
from queuecraft.network.forks import follow
from queuecraft.solver.correlated import tuned
from queuecraft.solver.correlated.stations.part import Visits
from queuecraft.solver.correlated.traffic import Rows, Traffic
from queuecraft.solver.times.quorum import Tasks, still_forked

_GRID = np.linspace(-1, 1, 201) ** 3


@dataclass(eq=False)
class Branch:
    """`rows` are the places of its tasks from the first on, an inner fork and its join included."""

    rows: Rows
    chance: float
    tasks: int
    visits: Array = field(default_factory=lambda: np.zeros(0))
    """Of one task, to each of the rows."""
    time: float = 0.0
    last: float = 0.0
    """The chance that it is the last to finish."""


@dataclass(eq=False)
class Span:
    """`dependence` is the weight of branches that are slow together, against independent ones."""

    fork: int
    join: int
    quorum: int | None
    branches: list[Branch]
    time: float = 0.0
    variance: float = 0.0
    dependence: float = 0.0
    waiting: float = 0.0
    """The time that all tasks of one job together wait at the join."""

    @property
    def lateness(self) -> float:
        """From 0 where the first task lets the job go on, to 1 where the last does."""
        tasks = sum(branch.tasks for branch in self.branches)
        return (self.quorum - 1) / (tasks - 1) if self.quorum else 1.0


@dataclass
class Joins:
    """`spans` has inner forks before those around them.

    By row, `driven` is the share of its queue's variability that is due to the arrivals.
    """

    traffic: Traffic
    visits: Visits
    spans: list[Span] = field(init=False)

    def __post_init__(self) -> None:
        topology, row = self.traffic.topology, self.traffic.row
        self.spans = []
        self.driven = np.full(len(row), 0.5)
        for place, span in topology.spans.items():
            if span.join is not None:
                branches = []
                hops = zip(topology.hops(*place), topology.branch_tasks(*place), strict=True)
                for first, chance, tasks in sorted((row[hop[:2]], hop.probability, n) for hop, n in hops):
                    rest = {
                        row[p] for p in follow(topology, [self.traffic.places[first]], topology.spans).places
                    }
                    branches.append(
                        Branch(
                            np.array([first, *sorted(rest - {first})] if rest else [], np.intp), chance, tasks
                        )
                    )
                self.spans.append(Span(row[place], row[span.join], topology.quorum(place), branches))

    def times(self) -> tuple[Array, Array]:
        """By row, the mean and variance of a visit. A fork's is the time up to its join."""
        times, variances = self.visits.response(self.traffic), self.visits.response_variance.copy()
        for span in self.spans:
            self._longest(span, times, variances)
            times[span.fork], variances[span.fork] = span.time, span.variance
        return times, variances

    def whole_shares(self) -> Array:
        """By row, the share of its visits that whole jobs make. The others are made by tasks."""
        traffic, topology = self.traffic, self.traffic.topology
        tasks = np.zeros(len(traffic.places))
        for span in self.spans:
            for branch in (branch for branch in span.branches if len(branch.visits)):
                tasks[branch.rows] += (
                    traffic.offered[span.fork] * branch.chance * branch.tasks * branch.visits
                )
        is_whole = np.array([place in topology.whole_places for place in traffic.places])
        return np.asarray(is_whole * (1 - tasks / (traffic.offered + 1e-300)).clip(0, 1))

    def _longest(self, span: Span, times: Array, variances: Array) -> None:
        means, spreads, tied = np.array(
            [self._branch(branch, times, variances) for branch in span.branches]
        ).T
        chances = np.array([branch.chance for branch in span.branches])
        for branch, mean in zip(span.branches, means, strict=True):
            branch.time, branch.last = float(mean), 1 / len(means)
        span.time = span.variance = span.waiting = 0.0
        if not means.any():
            return
        scvs = np.maximum(spreads / np.maximum(means, 1e-150) ** 2, 1e-6)[:, None]
        means = np.maximum(means, 1e-12 * means.max())[:, None]
        edges = np.unique(means * (_GRID * (8 * scvs**0.5 + 20 * scvs) + 1).clip(0))
        edges = np.union1d(edges, means * np.linspace(0, 1, 30))
        middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        law = _done_by if span.quorum is None else _gamma_done_by
        # Tasks of one branch queue behind one another, so they share their wait.
        tasks = [
            Tasks(branch.chance, branch.tasks, law(middles / mean, scv), min(2 * own, 1.0))
            for branch, mean, scv, own in zip(span.branches, means[:, 0], scvs[:, 0], tied, strict=True)
        ]
        span.dependence = self._dependence(chances * means[:, 0], tied)
        late, waiting = still_forked(tasks, span.dependence, span.quorum)
        span.time, span.waiting = float(late @ widths), float(waiting @ widths)
        for number, branch in enumerate(span.branches if span.quorum is None else ()):
            taken = [*tasks[:number], tasks[number]._replace(chance=1.0), *tasks[number + 1 :]]
            given = late if branch.chance == 1 else still_forked(taken, span.dependence, None)[0]
            span.waiting += branch.tasks * branch.chance * max(float(given @ widths) - branch.time, 0.0)
            span.time = max(span.time, branch.chance * branch.time)
        span.variance = max(float(2 * late @ (middles * widths)) - span.time**2, 0.0)
        done = np.array([each.all_done for each in tasks])
        lasts = (np.diff(done, prepend=0) * done.prod(axis=0) / np.maximum(done, 1e-300)).sum(axis=1) + 1e-12
        for branch, last in zip(span.branches, lasts / lasts.sum(), strict=True):
            branch.last = float(last)

    @staticmethod
    def _dependence(weights: Array, tied: Array) -> float:
        """For normal times, the expected gap between two shrinks as √(1 - their correlation)."""
        pairs = np.triu(np.outer(weights, weights) / weights.max() ** 2, 1)
        correlations = tuned.BRANCH_CORRELATION * np.sqrt(np.outer(tied, tied))
        return float(
            (pairs * (1 - np.sqrt(1 - np.minimum(correlations, 1)))).sum() / max(pairs.sum(), 1e-300)
        )

    def _branch(self, branch: Branch, times: Array, variances: Array) -> tuple[float, float, float]:
        """A task's mean time and its variance, and the share of that which the arrivals cause."""
        traffic, rows = self.traffic, branch.rows
        if not len(rows):
            return 0.0, 0.0, 0.0
        position = np.full(len(traffic.places), -1)
        position[rows] = np.arange(len(rows))
        links = np.flatnonzero(
            (position[traffic.origins] >= 0) & (position[traffic.targets] >= 0) & traffic.carries
        )
        onward = np.zeros((len(rows), len(rows)))
        np.add.at(
            onward,
            (position[traffic.origins[links]], position[traffic.targets[links]]),
            traffic.weights(links),
        )
        counts, kept = np.linalg.inv(np.eye(len(rows)) - onward), 1 - traffic.fates[rows, 1]
        time, branch.visits = kept * times[rows], counts[0]
        ahead = counts @ time
        second = counts[0] @ (kept * (variances[rows] + times[rows] ** 2) + 2 * time * (onward @ ahead))
        waits = counts[0] * self.visits.wait[rows] + 1e-300
        tied = waits @ self.driven[rows] / max(ahead[0], 1e-290)
        return float(ahead[0]), max(float(second - ahead[0] ** 2), 0.0), float(tied)


def _done_by(times: Array, scv: float) -> Array:
    """The distribution of a branch's time over its mean. A wait makes it more skewed than a gamma law.

    Above an SCV of 1 it has two exponential branches, and below it is a constant plus an exponential time.
    """
    if scv > 1:
        often = (1 + np.sqrt((scv - 1) / (scv + 1))) / 2
        return np.asarray(1 - sum(chance * np.exp(-2 * chance * times) for chance in (often, 1 - often)))
    return np.asarray(-np.expm1(-np.maximum(1 + (times - 1) / np.sqrt(scv), 0.0)))


def _gamma_done_by(times: Array, scv: float) -> Array:
    """For a quorum, which depends more on the short times than on the long."""
    return _done_by(times, scv) if scv > 1 else np.asarray(gammainc(1 / scv, times / scv))
