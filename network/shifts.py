"""What a queue's shifts can get done in a period that repeats."""

import numpy as np

from queuecraft.network.model import Queue
from queuecraft.network.timeline import Timeline

_MOST_TERMS = 20_000


def working_servers(queue: Queue, timeline: Timeline, service_time: float) -> float:
    """The mean number of busy servers if the queue never empties: those of the shifts, and the overtime.

    When a shift falls to c, the B busy servers finish their jobs one by one, each at the rate μ. Without new
    starts D ~ Binomial(B, exp(−μ step)) would be left at the step's end, so the time spent with n > c busy is
    (P(B ≥ n) − P(D ≥ n)) / (n μ). This is exact for exponential times, and an estimate for others.
    """
    from scipy.special import bdtrc

    shifts = np.array(queue.shifts)
    # Preempted and shared services do not outlast their shift.
    if not len(shifts) or queue.discipline in ("ps", "lcfs_pr") or not service_time:
        return queue.mean_servers
    staying = np.exp(-timeline.step / service_time)
    busy, chances, overtime = np.array([shifts.max()]), np.ones(1), 0.0
    for servers in np.roll(shifts, -shifts.argmax()):
        counts = np.arange(servers + 1, busy[-1] + 1)
        if len(counts) * len(busy) > _MOST_TERMS:  # So many servers hardly stray from their mean.
            busy, chances = np.array([round(busy @ chances)]), np.ones(1)
            counts = counts[counts <= busy[0]]
        before = (busy >= counts[:, None]) @ chances
        after = bdtrc(np.minimum(counts[:, None] - 1, busy), busy, staying) @ chances
        overtime += service_time * ((before - after) @ (1 - servers / counts))
        chances = -np.diff(np.r_[1.0, after, 0.0])
        busy, chances = np.r_[servers, counts][chances > 1e-12], chances[chances > 1e-12]
    return float(queue.mean_servers + overtime / timeline.period)
