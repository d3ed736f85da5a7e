"""Whether a model's goals are met, in words."""

from collections.abc import Iterator
from typing import NamedTuple

from queuecraft.comparison import Comparison
from queuecraft.network.model import Network, Queue
from queuecraft.network.results import Key, Result
from queuecraft.overview.digits import brief, supported


class Goal(NamedTuple):
    """`share` of the jobs that `key` counts should take at most `time`."""

    key: Key
    time: float
    share: float | None

    def is_met(self, result: Result) -> bool | None:
        """None without a share or a value, or if the simulation's interval straddles the share."""
        value, reach = result.values.get(self.key), result.half_widths.get(self.key, 0.0)
        if value is None or self.share is None or value - reach < self.share <= value + reach:
            return None
        return value >= self.share - 1e-12


def goals_of(network: Network) -> Iterator[Goal]:
    for queue in network.stations:
        if isinstance(queue, Queue) and queue.wait_goal is not None:
            yield Goal(Key(queue.name, None, "service_level"), queue.wait_goal, queue.wait_goal_share)
    by_class = len(network.classes) > 1 and any(c.response_goal is not None for c in network.classes)
    for name in [c.name for c in network.classes] if by_class else [None]:
        if (time := network.response_goal_for(name)) is not None:
            yield Goal(Key(None, name, "on_time"), time, network.response_goal_share)


def goal_in_words(goal: Goal, comparison: Comparison) -> str:
    """It goes by an exact analysis, or else by the simulation, or else by an approximation."""
    key, within = goal.key, f"within {goal.time:.4g} {comparison.network.time_unit}".strip()
    place = key.node or ("Whole network" if key.job_class is None else f"Class {key.job_class}")
    deed = f"{'finish' if key.node is None else 'start'} {within}"
    results = [result for result in comparison.results if key in result.values]
    if not results:
        return f"{place}: these results do not say how many jobs {deed}. A simulation does."
    where = key.node, key.measure, key.job_class
    result = min(results, key=lambda result: (not result.is_exact(*where), result.run is None))
    if result.run is None:
        share = brief(result.values[key], is_share=True)
        source = "exact analysis" if result.is_exact(*where) else "approximate analysis"
    else:
        share, reach = supported(result.values[key], result.half_widths.get(key), is_share=True)
        share, source = f"{share} ±{reach}" if reach else share, "simulation"
    finding = f"{place}: {share} of the jobs {deed}, by {source}."
    if goal.share is None:
        return finding
    verdict = {True: "is met", False: "is missed", None: "is too close to tell"}[goal.is_met(result)]
    return f"{finding} The goal of {brief(goal.share, is_share=True)} {verdict}."
