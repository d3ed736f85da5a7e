"""The law of a job's time at its server, with setups, repairs and unequal servers, given its mean."""

import math
from dataclasses import replace

from queuecraft.network.loads import availability
from queuecraft.network.model import Queue
from queuecraft.solver.times.families import delayed, of_distribution
from queuecraft.solver.times.law import ZERO, Law, mixture, plus, scaled

_ROUNDING = 1e-6


def at_server(queue: Queue, service: Law, mean: float, is_alone: bool) -> Law:
    """The service, perhaps a setup, and the repairs, taken as independent. `is_alone` is of its class."""
    work = service
    if queue.server_speeds:
        work = mixture((speed, scaled(service, 1 / speed)) for speed in set(queue.server_speeds))
    working = mean * availability(queue)
    if queue.setup and (changes := min((working - work.mean) / queue.setup.mean, 1.0)) > 0:
        work = plus(work, mixture([(1 - changes, ZERO), (changes, of_distribution(queue.setup))]))
    if not work.mean:
        return delayed(1.0, mean, 1.0)
    if abs(working / work.mean - 1) > _ROUNDING:
        work = scaled(work, working / work.mean)
    if not queue.failures:
        is_plain = not queue.speed and (is_alone or not (queue.batch and queue.class_service))
        return work if is_plain else replace(work, exact=False)
    count, down, repairs = working / queue.failures.up.mean, queue.failures.down, mean - working
    scv = min(work.variance / working**2, 1e3)
    square = count * down.mean**2 * (1 + min(down.scv, 1e3)) + repairs**2 * (1 + scv)
    chance = -math.expm1(-math.log1p(count * max(scv, 1e-6)) / max(scv, 1e-6))
    return plus(work, delayed(chance, repairs, max(chance * square / repairs**2 - 1, 0.0)))
