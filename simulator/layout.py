"""The flat arrays that the event loop works on. Times are in ticks (see `Model.tick`).

The loop is compiled against this file, so it counts among the sources of `queuecraft.network.compiled`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Array

Records = NDArray[Any]

_PADDING = 128


def _record(**names_by_type: str) -> np.dtype[Any]:
    fields = [(name, kind) for kind, names in names_by_type.items() for name in names.split()]
    return np.dtype(fields, align=True)


CLOCK = _record(
    # Rebasing moves `now` back to about `origin` whenever it passes `horizon`.
    f8="now origin horizon",
    i8="events rebased_at serial live brood stations first_source bin_shift",
    # `free`, `first_moving` and `last_moving` are jobs; `used` is the last job ever handed out.
    u4="free used first_moving last_moving",
    b1="halt has_atoms",
)

NODE = _record(
    # `work` and `held` are clocks: the work done on, and the server time given to, a job in service.
    # They run at `rate` and `share` at a `paced` station, and are the time itself elsewhere.
    f8="work held rate share multiplication least_response",
    u8="timing_stream routing_stream",
    i8="jobs serving blocked reserved servers capacity first_bin",
    # `soonest` is the root of the jobs in service; `oldest` and `newest` end their list under lcfs_pr.
    # The `blocked` list holds other stations' jobs that wait for room here.
    # `timer` is the node that keeps a queue's deadlines, under its own `soonest`. `coming` counts the jobs
    # that have chosen this queue as the shortest and not yet arrived.
    u4="soonest first_waiting last_waiting first_blocked last_blocked oldest newest "
    "first_cell last_cell first_speed speeds place timer coming tasks",
    u1="discipline when_full order",
    b1="paced",
)

PLACE = _record(
    # `law` says what `a`, `b`, `c` and `stages` mean. `phase` is where a Markovian law stands,
    # and `drawn` is the next time to be used.
    # The least `rank` is served first. Places of one rank share the `lottery` clock of their `peer`.
    f8="a b c load drawn rank lottery",
    # At a join, `jobs` are the tasks that wait, and `serving` the jobs that are forked.
    i8="jobs serving",
    # `patience` and `join` are the places of a queue's timer and of a fork's join. A fork's lost hop is
    # for a job that takes no branch. `turn` is the next hop of a round robin.
    u4="node tally histogram first_hop hops first_lost_hop lost_hops law stages phase "
    "peer patience join turn",
    u1="routing",
    # Whether a served job is one job that goes by probability, and needs no place kept for it anywhere.
    b1="lets_go",
)

# A hop that `exits` counts in the tally `network`, and at a sink also in `sink` and `sink_class`.
# One to a `junction` exits too, in that no station has to have room. One `compared` counts in `coming`.
HOP = _record(u4="place node network sink sink_class", b1="exits lost compared", u1="junction")
PHASE = _record(f8="mean", u4="first_jump jumps")
JUMP = _record(u4="phase", b1="ends")

JOB = _record(
    # `finish` is on the station's work clock; for a preempted job it is the work that remains, and for
    # a waiting one its deadline. Of a forked job's `serial` tasks, `child` have reached the join.
    f8="arrived finish wait",
    i8="serial",
    # Job 0 stands for none. `next` links a job into one list at a time, or to its sibling in a heap.
    u4="place hop next child before older newer",
    u2="copies status",
)

# Beside each job: its place in a heap of waiting jobs, by `finish` and then `serial`, and whose task it is.
TICKET = _record(f8="finish", i8="serial", u4="next child before parent")

SUMS = (
    "area area2 busy load wait wait2 response "
    "arrivals arrival_gap arrival_gap2 departures departure_gap departure_gap2 losses loss_gap loss_gap2"
)
# Areas are summed about `centre`, so that the variance of a million jobs keeps its digits.
TALLY = _record(f8=f"{SUMS} centre changed_at held_at last_arrival last_departure last_loss")
COLUMN = {name: column for column, name in enumerate(SUMS.split())}


class State(NamedTuple):
    """One replication. Nodes are the stations, joins, forks, timers and sources; all but these last have
    the tally of their own number."""

    clock: Records
    nodes: Records
    places: Records
    jobs: Records
    tickets: Records | None
    """Empty where no job needs one, and None in the lean loop."""
    tallies: Records
    due: NDArray[np.int64]
    """A tournament tree over the nodes' next event times, as the bits of the floats. The root is 1."""
    winner: NDArray[np.uint32]
    occupancy: Array
    """The time that each station has spent with each number of jobs."""
    responses: Array
    """Counts by histogram and bin."""
    extremes: Array
    """The least and greatest response of each bin, kept where constant times can pile up on one value."""
    hops: Records
    hop_odds: Array
    phases: Records
    jumps: Records
    jump_odds: Array
    speeds: Array
    general: tuple[bool, ...]
    """Empty for the models that `Model._is_plain` picks. A tuple's length is part of its type, so they get
    a leaner loop."""

    def copy(self) -> "State":
        """Shares only the tables that a run does not change."""
        changing = self._fields[: self._fields.index("hops")]
        arrays = {name: array for name in changing if (array := getattr(self, name)) is not None}
        copies: dict[str, Any] = {name: _padded_copy(array) for name, array in arrays.items()}
        return self._replace(**copies)

    def with_room(self, jobs: int) -> "State":
        """The same state, with records for so many jobs."""
        tickets = self.tickets
        if tickets is not None and len(tickets):
            tickets = _lengthened(tickets, jobs)
        return self._replace(jobs=_lengthened(self.jobs, jobs), tickets=tickets)


def _lengthened(array: Records, length: int) -> Records:
    longer = np.zeros(length, array.dtype)
    longer.view(np.uint8)[: array.nbytes] = array.view(np.uint8)
    return longer


def _padded_copy(array: Records) -> Records:
    """On cache lines of its own, so that the cores of two replications do not fight over one."""
    memory = np.empty(array.nbytes + 2 * _PADDING, np.uint8)
    offset = _PADDING - memory.ctypes.data % _PADDING
    memory = memory[offset : offset + array.nbytes]
    memory[:] = array.reshape(-1).view(np.uint8)
    return memory.view(array.dtype).reshape(array.shape)
