"""The pool of job records, and the list of the jobs that are moving."""

import numpy as np

from queuecraft.network.compiled import inlined
from queuecraft.simulator.kernel.codes import ABSENT
from queuecraft.simulator.kernel.heaps import append
from queuecraft.simulator.kernel.layout import Record, Records


@inlined
def new_job(clock: Record, jobs: Records) -> np.uint32:
    index = clock.free
    if index:
        clock.free = jobs[index].next
        return index
    clock.used += 1
    return clock.used


@inlined
def discard(clock: Record, jobs: Records, index: np.uint32) -> None:
    job = jobs[index]
    job.status, job.journey, job.next = ABSENT, 0, clock.free
    clock.free = index
    clock.live -= 1


@inlined
def set_moving(clock: Record, jobs: Records, index: np.uint32, hop: np.uint32, status: int) -> None:
    jobs[index].hop, jobs[index].status = hop, status
    clock.first_moving, clock.last_moving = append(jobs, clock.first_moving, clock.last_moving, index)
