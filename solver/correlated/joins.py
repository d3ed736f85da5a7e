"""The time from a fork to its join: the longest of the branches' times, tied by common arrivals."""

from dataclasses import dataclass, field

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.forks import follow
from queuecraft.solver.correlated import tuned
from queuecraft.solver.correlated.stations.part import Visits
from queuecraft.solver.correlated.traffic import Rows, Traffic

_GRID = np.linspace(-1, 1, 201) ** 3


@dataclass(eq=False)
class Branch:
    """`rows` are the places of its tasks from the first on, an inner fork and its join included."""

    rows: Rows
    chance: float
    time: float = 0.0
    last: float = 0.0
    """The chance that it is the last to finish."""
    joined: float = 0.0
    """The time to the join, of the jobs that take it."""


@dataclass(eq=False)
class Span:
    """`dependence` is the weight of branches that are slow together, against independent ones."""

    fork: int
    join: int
    tasks: int
    branches: list[Branch]
    time: float = 0.0
    variance: float = 0.0
    dependence: float = 0.0

    @property
    def waiting(self) -> float:
        """The time that all tasks of one job together wait at the join."""
        return max(sum(self.tasks * b.chance * (b.joined - b.time) for b in self.branches), 0.0)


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
                for first, chance in sorted(
                    (row[node, c], chance) for node, c, chance in topology.hops(*place)
                ):
                    rest = {
                        row[p] for p in follow(topology, [self.traffic.places[first]], topology.spans).places
                    }
                    branches.append(
                        Branch(np.array([first, *sorted(rest - {first})] if rest else [], np.intp), chance)
                    )
                self.spans.append(Span(row[place], row[span.join], topology.fork(place[0]).tasks, branches))

    def times(self) -> tuple[Array, Array]:
        """By row, the mean and variance of a visit. A fork's is the time up to its join."""
        times, variances = self.visits.response(self.traffic), self.visits.response_variance.copy()
        for span in self.spans:
            self._longest(span, times, variances)
            times[span.fork], variances[span.fork] = span.time, span.variance
        return times, variances

    def _longest(self, span: Span, times: Array, variances: Array) -> None:
        means, spreads, tied = np.array(
            [self._branch(branch, times, variances) for branch in span.branches]
        ).T
        chances = np.array([branch.chance for branch in span.branches])
        for branch, mean in zip(span.branches, means, strict=True):
            branch.time, branch.joined, branch.last = float(mean), float(mean), 1 / len(means)
        span.time = span.variance = 0.0
        if not means.any():
            return
        scvs = np.maximum(spreads / np.maximum(means, 1e-150) ** 2, 1e-6)[:, None]
        means = np.maximum(means, 1e-12 * means.max())[:, None]
        edges = np.unique(means * (_GRID * (8 * scvs**0.5 + 20 * scvs) + 1).clip(0))
        edges = np.union1d(edges, means * np.linspace(0, 1, 30))
        middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        done = np.array(
            [_done_by(middles / mean, scv) for mean, scv in zip(means[:, 0], scvs[:, 0], strict=True)]
        )
        # Tasks of one branch queue behind one another, so they share their wait.
        own = np.minimum(2 * tied, 1.0)[:, None]
        taken = own * done + (1 - own) * done**span.tasks
        done = 1 - chances[:, None] * (1 - taken)
        span.dependence = self._dependence(chances * means[:, 0], tied)

        def unfinished(done: Array) -> Array:
            return np.asarray(
                1 - span.dependence * done.min(axis=0) - (1 - span.dependence) * done.prod(axis=0)
            )

        late = unfinished(done)
        for number, branch in enumerate(span.branches):
            given = (
                late
                if branch.chance == 1
                else unfinished(np.vstack([np.delete(done, number, 0), taken[number]]))
            )
            branch.joined = max(float(given @ widths), branch.time)
        span.time = max(float(late @ widths), float((chances * means[:, 0]).max()))
        span.variance = max(float(2 * late @ (middles * widths)) - span.time**2, 0.0)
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
        time = kept * times[rows]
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
