"""Makes the closed chains obey Little's law exactly, and no server more than fully busy."""

import math

import numpy as np
from scipy.optimize import brentq

from queuecraft.network.distributions import Array
from queuecraft.solver.correlated.analysis import Analysis
from queuecraft.solver.correlated.stations.blocking import Blocking
from queuecraft.solver.correlated.stations.pool import Pool
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.traffic import LOST, SERVED, Rows
from queuecraft.solver.product_form.rates import mean_and_variance


def single_queues(analysis: Analysis) -> list[Queue]:
    return [
        member
        for queue in analysis.queues
        for member in (queue.members if isinstance(queue, Pool) else [queue])
    ]


def occupation(queue: Queue) -> Array:
    """By class: the share of the servers' time that it takes."""
    served = queue.traffic.offered[queue.rows] * queue.traffic.fates[queue.rows, SERVED]
    return np.asarray(served * queue.visits.busy[queue.rows] / (queue.servers * queue.batch_size))


def keep_populations(analysis: Analysis, unscaled_waits: Array) -> None:
    """The twin's throughputs fit the waits only nearly. Each chain goes round as fast as its waits allow.

    Where that is more than a queue can serve, the chain slows down, and its jobs wait at the busiest queues.
    """
    traffic, visits, queues = analysis.traffic, analysis.visits, single_queues(analysis)
    analysis.joins.times()
    is_whole = analysis.joins.whole_shares()

    def jobs(rows: Rows) -> float:
        return float(
            (traffic.offered * (1 - traffic.fates[:, LOST]) * analysis.joins.times()[0] * is_whole)[
                rows
            ].sum()
        )

    chains = list(analysis.chains.values())
    is_closed, busiest = np.zeros(len(is_whole), bool), np.zeros(len(is_whole))
    for chain, rows in chains:
        traffic.offered[rows] *= (chain.population or 0) / jobs(rows)
        is_closed[rows] = True
    slowed: set[int] = set()
    for queue in sorted(queues, key=lambda queue: -occupation(queue).sum()):
        shares, closed = occupation(queue), is_closed[queue.rows]
        if (
            closed.any()
            and shares.sum() > 1
            and math.isinf(queue.most_jobs)
            and np.isfinite(queue.populations).all()
        ):
            raise queue.refusal("may not keep up with the tasks that a quorum leaves behind")
        if shares.sum() > 1 and shares[closed].sum() > 0:
            for number, (_, rows) in enumerate(chains):
                if np.isin(queue.rows, rows).any():
                    traffic.offered[rows] *= max(1 - shares[~closed].sum(), 1e-6) / shares[closed].sum()
                    slowed.add(number)
    for queue in queues:
        busiest[queue.rows] = min(occupation(queue).sum(), 1.0) ** 200
        if isinstance(queue, Blocking):  # Jobs back up before the bottleneck, where there is room for them.
            room = queue.room or math.inf
            busiest[queue.rows] = max(1 - mean_and_variance(queue.jobs)[0] / room, 1e-3)
    for number in sorted(slowed):
        chain, rows = chains[number]
        waits, more = visits.wait[rows], (busiest * (unscaled_waits + 1e-6 * visits.busy))[rows]

        def surplus(
            factor: float,
            rows: Rows = rows,
            waits: Array = waits,
            more: Array = more,
            population: int = chain.population or 0,
        ) -> float:
            visits.wait[rows] = waits + factor * more
            return jobs(rows) - population

        most = 1.0
        while surplus(most) < 0 and most < 1e200:
            most *= 10
        surplus(brentq(surplus, 0, most, rtol=1e-12) if surplus(0) < 0 else 0.0)
