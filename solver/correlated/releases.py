"""A low class gathers at a queue with priorities, and leaves it in a burst once the higher ones are served.

The linear network sees the variance of that stream, but not whether the burst outruns the next queue.
"""

from collections.abc import Sequence

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.solver.correlated.stations.part import Part
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.traffic import SERVED


def overflow(queue: Queue, part_of: Sequence[Part]) -> Array:
    """By class: the work that its bursts heap up at this queue, over its wait and one service.

    A backlog that arrives `peak` times as fast as it is served leaves 1 - 1 / peak of itself behind.
    `part_of` is by row of the traffic.
    """
    traffic, waits, found = queue.traffic, queue.visits.wait, np.zeros(len(queue.rows))
    if not queue.is_unlimited or queue.is_closed:
        return found
    times = queue.times / queue.servers + 1e-300
    for link, flow in zip(queue.feeds.tolist(), traffic.flows(queue.feeds).tolist(), strict=True):
        origin, here = traffic.origins[link], np.searchsorted(queue.rows, traffic.targets[link])
        sender = part_of[origin]
        if isinstance(sender, Queue) and sender.ranks.any() and traffic.streams[link] == SERVED:
            there = np.searchsorted(sender.rows, origin)
            held_off = (
                sender.all_busy * (sender.shares * sender.work)[sender.ranks < sender.ranks[there]].sum()
            )
            peak = traffic.shares[link] * times[here] * sender.servers / max(sender.times[there], 1e-300)
            found[here] += held_off * waits[origin] * flow * times[here] * (1 - 1 / max(peak, 1.0))
    return np.asarray(found / (waits[queue.rows] + times))
