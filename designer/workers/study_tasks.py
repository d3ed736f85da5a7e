"""What the studies' workers do."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from queuecraft.designer.workers.process import Channel
from queuecraft.designer.workers.tasks import give_way
from queuecraft.executors import Cores
from queuecraft.network.model import Network
from queuecraft.network.sweeps import Sweep
from queuecraft.studies.points import Point
from queuecraft.studies.sizing import Sizing, size
from queuecraft.studies.staffing import Staffing, staff
from queuecraft.studies.sweeps import SweepResult, sweep

_Answer = TypeVar("_Answer")
News = tuple[SweepResult, dict[int, Point]]
"""A sweep without its points, and by index those that have changed."""


def run_sweep(channel: Channel, network: Network, plan: Sweep) -> News:
    give_way()
    sent: dict[int, Point] = {}

    def news(result: SweepResult) -> News:
        changed = {index: point for index, point in enumerate(result.points) if sent.get(index) is not point}
        sent.update(changed)
        return replace(result, points=()), changed

    def report(result: SweepResult) -> None:
        channel.report(news(result))

    report(result := sweep(network, plan, progress=report, stop=channel.stop_asked.is_set))
    # While the task lasts, the window kills an analysis that goes on for long after a stop.
    Cores.wait_for_abandoned()
    return news(result)


def run_sizing(channel: Channel, network: Network, request: dict[str, Any]) -> Sizing:
    return _search(size, channel, network, request)


def run_staffing(channel: Channel, network: Network, request: dict[str, Any]) -> Staffing:
    return _search(staff, channel, network, request)


def _search(
    find: Callable[..., _Answer], channel: Channel, network: Network, request: dict[str, Any]
) -> _Answer:
    give_way()
    try:
        answer = find(network, **request, progress=channel.report, stop=channel.stop_asked.is_set)
        channel.report(answer)
    finally:
        Cores.wait_for_abandoned()
    return answer
