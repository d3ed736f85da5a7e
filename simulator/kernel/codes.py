"""The values of the records' coded fields. They are compiled in: see `queuecraft.network.compiled`."""

import numpy as np

NO_EVENT, SERVICE_ENDS, PATIENCE_ENDS, SOURCE_EMITS = range(4)
"""The kind of a node's timed `event`. At one instant, the order of the nodes puts them in this order."""

FCFS, PS, LCFS_PR = range(3)
"""A node's `discipline`. FCFS stands for every one that neither shares nor interrupts service."""

LISTED, STACKED, EARLIEST, LATEST, RANDOM = range(5)
"""The `order` of a station's waiting jobs. The last three keep them in a heap of tickets, by rank first."""

DROP, BLOCK, REPEAT = range(3)
"""A node's `when_full`."""

BY_CHANCE, SHORTEST_QUEUE, ROUND_ROBIN, BY_JOBS_LEFT, SHORTEST_SAMPLED = range(5)
SHORTEST_RESPONSE, LEAST_UTILIZATION, FASTEST_SERVICE, OBSERVED_RESPONSE = range(5, 9)
"""A place's `routing`. Those after ROUND_ROBIN need the extended loop."""

CONSTANT, ERLANG, STAGES, BRANCHES, GAMMA, LOGNORMAL, WEIBULL, PARETO, UNIFORM, NORMAL = range(10)
MARKOVIAN, MEASURED, REPLAYED = range(10, 13)
"""A place's `law`."""

NO_JUNCTION, FORK, JOIN = range(3)
"""A hop's `junction`."""

SERVED_STREAM, LOST_STREAM, ABANDONED_STREAM = range(3)
"""A hop's `stream`."""

ABSENT, WAITING, DISPLACED, SERVING, SEATED, SERVED, BLOCKED = range(7)
"""A job's `status` at a station. Where servers have records it is SEATED at one, or DISPLACED from one."""

FORKED, OUTRUN, OUTSIDE = range(7, 10)
"""An OUTRUN record stands for a job that a quorum has let go on, until its last task has come.
A job OUTSIDE waits for room in a region."""

MOVING, NEWBORN, ADMITTED, EXPECTED = range(10, 14)
"""The `status` of a moving job. A NEWBORN one is in no region yet, and an ADMITTED one in all those of its
target. An EXPECTED one also has a place reserved there."""

IDLE, WORKING, UNLOADING, HOLDING = range(4)
"""A server's `phase`, which it keeps while it is down. One that is HOLDING has blocked jobs."""

DONE, HALTED, STUCK, OUT_OF_JOBS, OUT_OF_EVENTS = range(5)
"""Why the loop returned."""

NONE = np.uint32(0)
"""No job. Job 0 is never used, so that links to it may be written without a test."""

UNLIMITED = 2**62
"""The `servers` of a delay, and the `capacity` of a node that has none."""

UNDRAWN = -1.0
"""The `work_left` of a job whose service time is yet to be drawn."""
