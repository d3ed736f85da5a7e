"""The flat arrays that the event loop works on. They are compiled in: see `queuecraft.network.compiled`.

Times are in ticks (see `Model.tick`). `codes` has the values of the coded fields.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Array

Record = Any
Records = NDArray[Any]
Fields = Mapping[str, Any]

_PADDING = 128


def _record(*slots: str, **nested: np.dtype[Any]) -> np.dtype[Any]:
    """Each string is a type and its fields. Names joined by | are meanings of the same bytes, of which one
    holds at a time. A name can have a type of its own, as in `i8 serial|lot:f8`."""
    fields: dict[str, tuple[Any, int]] = {}
    end = 0
    for kind, *groups in map(str.split, slots):
        size = np.dtype(kind).itemsize
        for group in groups:
            offset = -(-end // size) * size
            for name, _, own_kind in (meaning.partition(":") for meaning in group.split("|")):
                fields[name] = own_kind or kind, offset
            end = offset + size
    for name, record in nested.items():
        offset = -(-end // record.alignment) * record.alignment
        fields[name], end = (record, offset), offset + record.itemsize
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype({"names": list(fields), "formats": formats, "offsets": offsets}, align=True)


def records(kind: np.dtype[Any], rows: Sequence[Fields]) -> Records:
    """An array filled by name. The fields that a row does not name are 0."""
    columns: dict[str, dict[int, Any]] = defaultdict(dict)
    for number, row in enumerate(rows):
        for name, value in row.items():
            columns[name][number] = value
    array = np.zeros(len(rows), kind)
    for name, column in columns.items():
        array[name][list(column)] = list(column.values())
    return array


# A time's cell follows from the leading bits of its excess over `least`, less the `bin_offset`. The
# `first_cell` is for no excess, and the next and the last also take what is beyond them.
HISTOGRAM = _record("f8 least", "i4 shift bin_offset first_cell last_cell")

CLOCK = _record(
    # Rebasing moves `now` back to about `origin` whenever it passes `horizon`.
    "f8 now origin horizon",
    # A span up to this long is taken for a rounding error.
    "f8 rounding",
    # `serial` numbers the services and tickets. One event adds at most `brood` jobs to the `live` ones.
    "i8 events rebased_at serial live brood",
    "i8 stations tallied_nodes",
    # Jobs: the first of the unused records, the last that was ever handed out, and the ends of a list.
    "u4 free used first_moving last_moving",
    "b1 halt has_atoms bins_waits",
    # Whether a blocked job has passed up the room that it was offered, so that another may have it.
    "b1 has_unclaimed_room",
    # The rest is for a timeline. While the jobs that a single run has left are followed, `step` is `steps`.
    "b1 repeats must_restart",
    "f8 step_length step_began step_ends",
    "i8 step steps periods",
    # In events: when to count next the jobs that are still `followed`, and when their number last fell.
    "i8 review_at progressed_at followed",
)

NODE = _record(
    # `work` and `held` are clocks: the work done on, and the server time given to, a job in service.
    # They run at `rate` and `share` at a `paced` station, and are the time itself elsewhere.
    # The lean loop does without them. A source whose `pace` is 0 keeps its `gap_left` until it opens.
    "f8 work held rate|pace share|gap_left",
    "f8 multiplication wait_goal",
    "u8 timing_stream routing_stream",
    # At a join, `jobs` are the tasks that wait, and at a workshop the servers that are down.
    "i8 jobs serving|forked|outside blocked reserved servers capacity",
    # The root of a heap: of the jobs in service, of the servers where they have records, or, at a timer, of
    # the waiting jobs by deadline. A station with lanes has the first job of all their heaps here.
    "u4 soonest",
    "u4 first_waiting last_waiting",
    # Other stations' jobs that wait for room here.
    "u4 first_blocked last_blocked",
    # The ends of the list of the jobs in service, under lcfs_pr.
    "u4 oldest newest",
    "u4 first_cell last_cell",
    # In the `tables`: a queue's speeds, or the odds of a source's group sizes.
    "u4 first_speed|first_size speeds|sizes",
    # A source's or lane's place, and the node that keeps a queue's deadlines.
    "u4 place timer",
    # The most tasks that a fork makes of a job, and those that a join waits for.
    "u4 most_tasks|quorum",
    # The jobs that have chosen this queue by comparison and not yet arrived, or the rest of a source's group.
    "u4 coming|group_left",
    "u1 event discipline when_full order",
    "b1 paced",
    # The rest is for the extended loop. `first_server` is 0 unless the servers have records.
    "b1 preempts wears_always shares_by_class",
    "u4 first_server end_server",
    # The jobs at servers, the servers that have any, and the one that began last, whose batch may yet grow.
    "u4 seated occupied loading least_batch most_batch",
    # The places of these laws, which stand at the queue's workshop; 0 for none.
    "u4 up down setup",
    # Under weighted sharing, each class has a lane: a node with its clocks and its jobs in service.
    "u4 first_lane lanes",
    # That of its fastest server.
    "f8 top_speed",
    # The crossings into a region, among the `gates`.
    "u4 first_gate end_gate",
)

PLACE = _record(
    # The parameters of the `law`, as `draws` uses them.
    "f8 scale|constant|stage_mean|usual_mean|low",
    "f8 shape|sigma|exponent|cut|width|longer_mean|rare_mean",
    "f8 shorter_mean|rare_chance",
    # What one job adds to the offered load, and the next time to be used.
    "f8 load drawn",
    # The least `rank` is served first. Places of one rank share the `lottery` clock of their `peer`.
    "f8 rank lottery",
    # Kept where the place has a tally of its own.
    "i8 jobs serving|forked|outside",
    "u4 node tally probe",
    # A fork's one `idle_hop` follows its branches, and is for a job that takes none.
    "u4 first_hop hops first_lost_hop|idle_hop lost_hops",
    # `phase` is where a Markovian law stands, and `cursor` where a replay does.
    "u4 law stages|values phase|cursor first_value",
    # `patience` and `join` are the places of a queue's timer and of a fork's join.
    "u4 peer patience join",
    # The next hop of a round robin.
    "u4 turn",
    "u1 routing",
    # The journey that begins here: at a source, or as a job leaves its reference station.
    "u1 journey",
    # Whether a served job is one job that goes by probability, and needs no place kept for it anywhere.
    "b1 lets_go",
    # The rest is for the extended loop. A region has a `limit` for the class, and may drop its jobs.
    "b1 drops",
    "i8 priority|limit",
    "f8 weight mean_time",
    # Since the run began: the jobs that were served, and the sum of their responses.
    "f8 finished responded",
    # The node with the heap and the clocks of its jobs in service: its own, or its lane.
    "u4 lane",
    # How many hops a rule compares, or for how many numbers of jobs the `tables` have its odds.
    "u4 sampled|levels first_odds",
    # The hop of a job that has no offspring here, or that this region drops.
    "u4 last_hop",
    responses=HISTOGRAM,
    waits=HISTOGRAM,
)

HOP = _record(
    "u4 place node probe",
    # The tallies in which a job that leaves the network counts. The last two are 0 without a sink.
    "u4 network sink sink_class",
    # Of a fork's branch.
    "u4 tasks",
    # A hop to a `junction` `exits` too, in that no station has to have room.
    "b1 exits",
    # Whether it is chosen by comparing stations, and so counts in `coming`.
    "b1 compared",
    "u1 stream junction",
)

# One for each class in which jobs set out. Journey 0 stands for a job that is not timed.
JOURNEY = _record("f8 goal", "u4 tally", times=HISTOGRAM)

PHASE = _record("f8 mean", "u4 first_jump jumps")
JUMP = _record("u4 phase", "b1 ends")

JOB = _record(
    # When it came to its station or fork, and when it set out on its `journey`.
    "f8 arrived entered",
    # In service: its `finish` on the station's work clock. Waiting with patience: its `deadline`.
    # Otherwise: its `work_left`, which is UNDRAWN unless it was preempted.
    "f8 key|finish|deadline|work_left",
    # Where service can be shared or interrupted, the wait is the response plus `unheld`, which goes
    # down by the server time that the job is given.
    "f8 wait|unheld",
    # A FORKED job has `tasks` and `tasks_joined`, and is in no heap.
    "i8 tie|serial|tasks",
    "u4 child|tasks_joined",
    "u4 place hop",
    # `next` links a job into one list at a time, or to its sibling in a heap.
    "u4 next before|server",
    # The offspring that a served job has yet to send on, itself included.
    "u2 copies",
    "u1 status journey",
)

# Beside each job, in the models that need it.
TICKET = _record(
    # Its place in the heap of waiting jobs. Positive floats are ordered as their bits are.
    "f8 key|rank",
    "i8 tie|serial|lot:f8",
    # A forked job's tasks have its `cover`: see `Extras.crossing_of`.
    "u4 next child|cover before",
    # Whose task it is.
    "u4 parent",
    # Its neighbours among the jobs in service, under lcfs_pr.
    "u4 older newer",
)

SERVER = _record(
    # Its place in its station's heap: its next event, and the number of its service.
    "f8 key|due",
    "i8 tie|serial",
    "u4 next child before",
    # The place of its latest job, or of the first in its latest batch.
    "u4 place",
    # What was left at the time `since`. A spell is the time to the next failure, or to the end of a repair.
    "f8 since setup_left work_left spell_left",
    # Its `rate` is its own `speed` times the station's.
    "f8 speed rate began",
    # The ends of two lists: the jobs that it has yet to finish, and those that it must serve again.
    "u4 first_job last_job first_repeat last_repeat",
    # All its jobs, and the blocked ones among them.
    "u4 jobs blocked",
    "u1 phase",
    # Whether its next event is the end of its spell.
    "b1 turns is_down has_served",
)

# What a hop does to the regions. Each field begins a run of their places, among the `crossed`: those that the
# job leaves, those that it stays in (in its class before and after), and those that it enters.
CROSSING = _record("u4 left before after entered end", "u4 first_waiting last_waiting")

_SUMS = (
    # Integrals over time of the jobs, their square, and the servers at work, a join's forked jobs or the jobs
    # that wait outside a region. A region's `arrivals` are the jobs that it admits.
    "f8 area area2 busy|forked_area|outside_area",
    "f8 load",
    # Over the visits that ended, by departure or abandonment. The network's `response` is of journeys.
    "f8 wait wait2 response",
    "f8 arrivals arrival_gap arrival_gap2",
    "f8 departures departure_gap departure_gap2",
    "f8 losses loss_gap loss_gap2",
    "f8 abandonments",
    # At a station: the visits whose service began, of those the ones that waited, and the ones past the
    # goal. For a class of the whole network with a goal: the journeys that ended, and those within it.
    # At a region: the jobs that began to wait outside, and those that it let in from there.
    "f8 starts|journeys|lined_up delayed_starts late_starts|timely_journeys",
)
# Areas are summed about `centre`, so that the variance of a million jobs keeps its digits.
TALLY = _record(*_SUMS, "f8 centre changed_at held_at last_arrival last_departure last_loss")
COLUMN = {name: field[1] // 8 for name, field in (_record(*_SUMS).fields or {}).items()}
"""Where each sum stands in a tally that is seen as a row of floats."""
COLUMNS = max(COLUMN.values()) + 1

_GROWING = "f8 area area2 busy|forked_area|outside_area load arrivals departures losses abandonments"
# A tally's sums as the step began, and its jobs that are blocked now and were blocked then.
MARK = _record(_GROWING, "f8 blocked blocked_before")

# What a tally has for each step of a timeline.
STEP_TALLY = _record(
    # Of the step's own time: the growth of the tally's sums, and the integral of the blocked jobs. Where
    # servers have records, every job at one counts as blocked.
    _GROWING,
    "f8 blocked_area",
    # Of the step's cohort: the visits or journeys that began in it, whenever they end.
    "f8 starts delayed_starts late_starts|timely_journeys ended abandoned wait wait2 response",
    # Those of them that a single run leaves for ever, and of these the ones whose service never began.
    "f8 stranded unstarted",
)
STEP_COLUMN = {name: field[1] // 8 for name, field in (STEP_TALLY.fields or {}).items()}


class Steps(NamedTuple):
    """What a replication has under a timeline. The tables by step have a last row for the time after it."""

    sums: Records
    """[step, tally]"""
    counts: NDArray[np.uint32]
    """[step, cell], of histograms that may be coarser than the state's."""
    marks: Records
    coarse_cells: NDArray[np.uint32]
    """For each of the state's cells, the one here that holds it."""
    changing: NDArray[np.uint32]
    """The sources, and the queues with shifts."""
    levels: Array
    """[step, changing node]: its pace or its servers."""
    first_phases: NDArray[np.uint32]
    """By place."""
    dead_ends: NDArray[np.bool_]
    """By place: whether the queues that the last step closes keep a job from here on its way for ever."""
    populations: NDArray[np.int64]
    """The closed jobs that start on each of the first hops."""


class Extras(NamedTuple):
    """What the extended loop needs beside the state. Server 0 and crossing 0 stand for none."""

    servers: Records
    crossings: Records
    shuffled: NDArray[np.uint32]
    """The numbers of the hops, which a rule shuffles within each place."""
    crossing_of: NDArray[np.uint32]
    """[cover, hop, is newborn]. A cover numbers a set of regions in which a task does not count, because the
    job that it was forked from does. Empty without regions."""
    crossed: NDArray[np.uint32]
    gates: NDArray[np.uint32]
    inner_cover: NDArray[np.uint32]
    """[cover, fork's node]: the cover of the tasks."""

    def copy(self) -> "Extras":
        changing = self._fields[: self._fields.index("crossing_of")]
        return self._replace(**{name: _padded_copy(getattr(self, name)) for name in changing})


class State(NamedTuple):
    """One replication. Nodes are the stations, joins, regions, workshops, forks, lanes, timers and sources.
    The first `clock.tallied_nodes`, up to the workshops, have the tally of their own number."""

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
    counts: Array
    """The cells of all histograms."""
    extremes: Array
    """The least and greatest time of each cell, kept where constant times can pile up on one value."""
    probes: Records
    """See `probes`."""
    hops: Records
    hop_odds: Array
    journeys: Records
    phases: Records
    jumps: Records
    jump_odds: Array
    tables: Array
    """Runs of numbers that records point to: speeds, measured times and cumulative probabilities."""
    general: tuple[bool, ...]
    """Empty in the lean loop. A tuple's length is part of its type, so the compiler drops what it guards."""
    steps: Steps | None = None
    """None without a timeline, and then the compiler drops all that is done for one."""
    extras: Extras | None = None
    """None but in the extended loop. A function that takes them is then compiled to nothing."""

    def copy(self) -> "State":
        """Shares only the tables that a run does not change."""
        changing = self._fields[: self._fields.index("hops")]
        arrays = {name: array for name in changing if (array := getattr(self, name)) is not None}
        copies: dict[str, Any] = {name: _padded_copy(array) for name, array in arrays.items()}
        return self._replace(**copies, extras=self.extras and self.extras.copy())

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
