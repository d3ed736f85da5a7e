"""A model's goals, and whether a result meets them."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from queuecraft.network.model import Network, Queue
from queuecraft.network.results import Key, Result


class Goal(NamedTuple):
    """`share` of the jobs that `key` counts should take at most `time`."""

    key: Key
    time: float
    share: float | None

    def is_met(self, result: Result) -> bool | None:
        """None without a share or a value, or if the simulation's interval straddles the share."""
        return self.is_met_by(result.values.get(self.key), result.half_widths.get(self.key, 0.0))

    def missed_steps(self, result: Result) -> list[int]:
        """Those of a timeline in which it is surely missed."""
        if self.key not in result.step_values:
            return []
        where = self.key.node, self.key.measure, self.key.job_class
        pairs = enumerate(zip(result.over_time(*where), result.half_widths_over_time(*where), strict=True))
        return [step for step, (value, reach) in pairs if self.is_met_by(value, reach or 0.0) is False]

    def is_met_by(self, value: float | None, reach: float) -> bool | None:
        if value is None or self.share is None or value - reach < self.share <= value + reach - 1e-12:
            return None
        return value >= self.share - 1e-12

    def is_exact_in(self, result: Result) -> bool:
        return result.is_exact(self.key.node, self.key.measure, self.key.job_class)

    def judge(self, results: Iterable[Result]) -> Result | None:
        """The result to go by: an exact analysis, or else the simulation, or else an approximation."""
        giving = (result for result in results if self.key in result.values)
        return min(
            giving, key=lambda result: (not self.is_exact_in(result), result.run is None), default=None
        )


def goals_of(network: Network) -> Iterator[Goal]:
    yield from filter(None, (wait_goal_of(node) for node in network.nodes if isinstance(node, Queue)))
    yield from response_goals_of(network)


def wait_goal_of(queue: Queue, job_class: str | None = None) -> Goal | None:
    key = Key(queue.name, job_class, "service_level")
    return None if queue.wait_goal is None else Goal(key, queue.wait_goal, queue.wait_goal_share)


def response_goals_of(network: Network) -> Iterator[Goal]:
    """One for all jobs, unless some class has its own."""
    by_class = len(network.classes) > 1 and any(c.response_goal is not None for c in network.classes)
    for name in [c.name for c in network.classes] if by_class else [None]:
        if (time := network.response_goal_for(name)) is not None:
            yield Goal(Key(None, name, "on_time"), time, network.response_goal_share)
