"""Closed classes: a product-form twin of the network gives each queue arrivals that depend on its jobs.

This is Marie's method, with one product-form network for each chain (Baynat and Dallery 1996). All sequences
are logarithms, by the number of jobs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.topology import Chain
from queuecraft.solver.correlated.joins import Branch, Joins, Span
from queuecraft.solver.correlated.kernels import log_convolution
from queuecraft.solver.correlated.stations.part import Delay, Part
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.traffic import LOST, Rows, Traffic
from queuecraft.solver.product_form.rates import log_factorials, mean_and_variance, normalized

_NEVER = -40.0
# In states that next to never occur, regular stations drive one another's rates to extremes. The logarithms
# of the rates are kept this near the nominal ones.
_SLOWEST, _FASTEST = 15.0, 4.0


@dataclass(eq=False)
class Member:
    """The jobs of one chain at one part, or those of a branch that wait at its join.

    `steps` are the differences of its factor in the product form, and `rest` is the normalizing constant of
    all else. A job has up to `tasks` tasks here, and stays `stay` times as long as the part's average job.
    """

    part: Delay | None
    rows: Rows
    steps: Array
    tasks: int = 1
    stay: float = 1.0
    rest: Array = field(default_factory=lambda: np.zeros(0))

    def factor(self) -> Array:
        return np.append(0.0, np.cumsum(self.steps))

    def jobs(self) -> Array:
        return normalized(self.factor() + self.rest[::-1])


@dataclass(eq=False)
class Parallel:
    """A fork with its join. Each branch holds all its jobs, and ends with those that wait at the join."""

    span: Span
    branches: list[list["Member | Parallel"]]

    def factor(self) -> Array:
        return np.asarray(
            np.mean([_product([element.factor() for element in branch]) for branch in self.branches], axis=0)
        )


def _product(factors: Sequence[Array], length: int | None = None) -> Array:
    result = factors[0]
    for factor in factors[1:]:
        result = log_convolution(result, factor, 0, min(length or len(result), len(result) + len(factor) - 1))
    return result


def _leaving_out(factors: Sequence[Array], outside: Array, length: int) -> list[Array]:
    """For each factor, the product of `outside` and all the others."""
    before, after = [outside], [np.zeros(1)]
    for first, last in zip(factors[:-1], factors[:0:-1], strict=True):
        before.append(_product([before[-1], first], length))
        after.append(_product([after[-1], last], length))
    return [_product(pair, length) for pair in zip(before, after[::-1], strict=True)]


def _spread(series: Sequence[Member | Parallel], outside: Array) -> Array:
    """Gives every member its `rest`, and returns the normalizing constants."""
    factors = [element.factor() for element in series]
    rests = _leaving_out(factors, outside, len(outside))
    for element, rest in zip(series, rests, strict=True):
        if isinstance(element, Member):
            element.rest = rest
        else:
            for branch in element.branches:
                _spread(branch, rest)
    return _product([factors[0], rests[0]])


def _flattened(series: Sequence[Member | Parallel]) -> Iterator[Member | Parallel]:
    for element in series:
        yield element
        for branch in element.branches if isinstance(element, Parallel) else ():
            yield from _flattened(branch)


class Closure:
    """The closed chains of one component. `slope` below 1 flattens the arrival rates, as regular times do."""

    def __init__(
        self, traffic: Traffic, joins: Joins, parts: Sequence[Part], chains: Sequence[tuple[Chain, Rows]]
    ) -> None:
        self._traffic, self._joins, self.slope = traffic, joins, 1.0
        self._chains = [(rows, self._series(parts, chain.population or 0, rows)) for chain, rows in chains]
        elements = [element for _, series in self._chains for element in _flattened(series)]
        self._parallels = [element for element in elements if isinstance(element, Parallel)]
        self._members = [element for element in elements if isinstance(element, Member)]
        self._at: dict[Queue, list[Member]] = {}
        for member in self._members:
            if isinstance(member.part, Queue):
                self._at.setdefault(member.part, []).append(member)
        self._unknown = [member for member in self._members if member.part is None or member.part in self._at]
        self._open_rows = {
            q: np.setdiff1d(q.rows, np.concatenate([m.rows for m in at])) for q, at in self._at.items()
        }
        self._weights: dict[Queue, list[Array]] = {}
        self._paces: dict[Queue, Array] = {}
        self._is_started = False

    def __contains__(self, queue: Queue) -> bool:
        return queue in self._at

    def distributions(self, delay: Part) -> list[Array]:
        """Of each chain's jobs there."""
        return [member.jobs() for member in self._members if member.part is delay and member.tasks == 1]

    def _series(self, parts: Sequence[Part], population: int, rows: Rows) -> list[Member | Parallel]:
        spans = [span for span in self._joins.spans if span.fork in rows]
        series: dict[Branch | None, list[Member | Parallel]] = {None: []}
        inside: dict[int, tuple[Branch, Span]] = {}
        for span in spans:
            for branch in span.branches:
                series[branch] = []
                inside = dict.fromkeys(branch.rows.tolist(), (branch, span)) | inside
        for part in parts:
            if isinstance(part, Delay) and len(own := np.intersect1d(part.rows, rows)):
                home, tasks, row = inside.get(int(own[0]), (None,))[0], 1, int(own[0])
                while row in inside:
                    tasks, row = tasks * inside[row][0].tasks, inside[row][1].fork
                series[home].append(Member(part, own, np.zeros(population), tasks))
        for span in spans:
            branches = [
                [*series[b], Member(None, rows[:0], np.full(population, -2.0))] for b in span.branches
            ]
            series[inside.get(span.fork, (None,))[0]].append(Parallel(span, branches))
        return series[None]

    def begin(self) -> None:
        """At first every queue serves at its nominal rates, which is exact under product form."""
        if self._is_started:
            return
        self._is_started = True
        for queue, members in self._at.items():
            levels = queue.levels()
            for member in members:
                jobs = np.arange(1, len(member.steps) + 1)
                share = self._rate(member) + 1e-300
                member.stay = (
                    float(
                        (self._traffic.offered[member.rows] + 1e-300)
                        @ queue.work[np.isin(queue.rows, member.rows)]
                        / share
                    )
                    + 1e-6
                )
                leaving = levels.leaving[np.minimum(jobs * member.tasks, queue.top)]
                steps = np.log(share * member.stay / leaving / max(1 - queue.open_load, 0.05))
                member.steps = np.where(jobs > queue.top, _NEVER, steps)
        self._balance()

    def _rate(self, member: Member) -> float:
        return float(self._traffic.offered[member.rows].sum())

    def state(self) -> Array:
        return np.concatenate(
            [np.append(member.steps, np.log(member.stay)) for member in self._unknown] or [np.zeros(0)]
        )

    def restore(self, state: Array) -> None:
        start = 0
        for member in self._unknown:
            end = start + len(member.steps)
            member.steps, member.stay, start = state[start:end].copy(), float(np.exp(state[end])), end + 1

    def importance(self) -> Array:
        """The rates of states that next to never occur do not settle, and do not matter."""
        chances = [member.jobs() for member in self._unknown]
        return np.concatenate(
            [np.append(np.minimum(10 * (p[1:] + p[:-1]), 1.0), 1.0) for p in chances] or [np.zeros(0)]
        )

    def _balance(self) -> None:
        """Sets each chain's rates to its twin's, and rescales the twin to a throughput of 1."""
        offered = self._traffic.offered
        for rows, series in self._chains:
            members = [element for element in _flattened(series) if isinstance(element, Member)]
            jobs = np.arange(len(members[0].steps) + 1, dtype=float)
            for member in members:
                if member.part is not None and member.part not in self._at:
                    busy = float(offered[member.rows] @ member.part.visits.busy[member.rows]) / member.tasks
                    member.steps = np.log(max(busy, 1e-300) / jobs[1:])
            constants = _spread(series, _NEVER * jobs)
            change = constants[-2] - constants[-1]
            offered[rows] *= np.exp(change)
            for member in members:
                member.steps, member.rest = member.steps + change, member.rest + change * jobs

    def offer(self) -> None:
        self._balance()
        for queue, members in self._at.items():
            rates = np.array([self._rate(member) for member in members]) + 1e-300
            opened = self._traffic.offered[self._open_rows[queue]].sum()
            # Open classes stay 1. The twin's demand in all is the arrival rate.
            demands = np.append(rates * [member.stay for member in members], opened)
            demands *= (rates.sum() + opened) / demands.sum()
            weights = []
            for member, demand in zip(members, demands, strict=False):
                tasks = np.arange(len(member.steps) * member.tasks + 1)
                rest = np.interp(tasks / member.tasks, np.arange(len(member.rest)), member.rest[::-1])
                weights.append(
                    (tasks * np.log(demand) - log_factorials(len(tasks) - 1) + rest)[: queue.top + 2]
                )
            if len(self._open_rows[queue]):
                weights.append(
                    np.arange(queue.top + 2) * np.log(demands[-1] + 1e-300) - log_factorials(queue.top + 1)
                )
            total = _product(weights, queue.top + 2)
            total = np.append(total, total[-1] + 10 * _NEVER * np.arange(1, queue.top + 3 - len(total)))
            self._weights[queue] = [*weights, total, demands]
            self._paces[queue] = pace = (
                np.exp(np.clip(np.diff(total) - np.log(demands.sum()), -200, 200))
                * np.arange(1, len(total))
                * demands.sum()
            )
            effective = self.slope * pace + (1 - self.slope) * demands.sum()
            queue.offer(np.append(effective[:-1], pace[-1]))

    def absorb(self, queue: Queue, logs: Array) -> None:
        """Lets the queue measure itself in the twin, of which it becomes a load-dependent station."""
        *weights, total, demands = self._weights[queue]
        members, levels = self._at[queue], queue.levels()
        nominal = np.log(levels.leaving[1:])
        pace = self._paces[queue] if queue.takes_pace else queue.pace
        completions = np.clip(np.log(pace[:-1]) - np.diff(logs), nominal - _SLOWEST, nominal + _FASTEST)
        station = log_factorials(queue.top) - np.append(0.0, np.cumsum(completions))
        queue.measure(normalized(total[:-1] + station))
        held = []
        others = _leaving_out(weights, np.zeros(1), queue.top + 1)
        for member, other, demand in zip(members, others, demands, strict=False):
            most = min(len(member.steps) * member.tasks, queue.top)
            tasks = np.arange(most + 1)
            factor = log_convolution(station, other[::-1].copy(), len(other) - 1, len(other) + most)
            factor += tasks * np.log(demand) - log_factorials(most)
            steps = np.diff(factor[:: member.tasks])
            steps = np.append(steps, np.full(len(member.steps) - len(steps), _NEVER))
            held.append(
                mean_and_variance(normalized(np.append(0.0, np.cumsum(steps)) + member.rest[::-1]))[0]
                * member.tasks
            )
            member.steps = member.steps + self.slope * (steps - member.steps)
        self._adjust_stays(queue, np.array(held))

    def _adjust_stays(self, queue: Queue, held: Array) -> None:
        """Until the twin divides the queue's jobs among the chains as their waits do."""
        traffic, members, opened = self._traffic, self._at[queue], self._open_rows[queue]
        groups = [member.rows for member in members] + [opened] * bool(len(opened))
        if len(groups) == 1:
            members[0].stay = 1.0
            return
        rates = traffic.offered + 1e-300
        if queue.shared and queue.weights is None:
            stays = (
                np.array(
                    [
                        rates[rows] @ queue.work[np.isin(queue.rows, rows)] / rates[rows].sum()
                        for rows in groups
                    ]
                )
                + 1e-6
            )
        else:
            jobs = rates * (1 - traffic.fates[:, LOST]) * queue.visits.response(traffic)
            held = np.append(held, mean_and_variance(queue.jobs)[0] - held.sum())[: len(groups)]
            stays = np.array([*(member.stay for member in members), 1.0])[: len(groups)]
            stays *= np.clip(
                [jobs[rows].sum() for rows in groups] / np.maximum(held, 1e-9 * held.sum() + 1e-300), 0.2, 5
            )
        stays /= stays[-1] if len(opened) else np.exp(np.log(stays).mean())
        for member, stay in zip(members, np.clip(stays, 1e-4, 1e4), strict=False):
            member.stay = float(stay)

    def adjust_joins(self) -> None:
        """The jobs that have left a branch and wait at the join are geometric, with the right mean."""
        if self._parallels:
            self._joins.times()
        for parallel in self._parallels:
            span = parallel.span
            for branch, series in zip(span.branches, parallel.branches, strict=True):
                waiting = series[-1]
                assert isinstance(waiting, Member)
                rate = self._traffic.offered[span.fork]
                wanted = max(rate * (span.time - branch.chance * branch.time), 1e-4)
                mean, variance = mean_and_variance(waiting.jobs())
                change = np.log(wanted / max(mean, 1e-300)) * min(mean / max(variance, 1e-300), 1.0)
                waiting.steps = np.full(len(waiting.steps), waiting.steps[0] + 0.7 * np.clip(change, -1, 1))
