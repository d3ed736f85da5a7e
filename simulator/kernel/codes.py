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

BY_CHANCE, SHORTEST_QUEUE, ROUND_ROBIN = range(3)
"""A place's `routing`."""

CONSTANT, ERLANG, STAGES, BRANCHES, GAMMA, LOGNORMAL, WEIBULL, PARETO, UNIFORM, NORMAL, MARKOVIAN = range(11)
"""A place's `law`."""

NO_JUNCTION, FORK, JOIN = range(3)
"""A hop's `junction`."""

SERVED_STREAM, LOST_STREAM, ABANDONED_STREAM = range(3)
"""A hop's `stream`."""

ABSENT, WAITING, SERVING, SERVED, BLOCKED, FORKED, MOVING, EXPECTED = range(8)
"""A job's `status`. An EXPECTED job is moving to a place that is reserved for it."""

DONE, HALTED, STUCK, OUT_OF_JOBS, OUT_OF_EVENTS = range(5)
"""Why the loop returned."""

NONE = np.uint32(0)
"""No job. Job 0 is never used, so that links to it may be written without a test."""

UNDRAWN = -1.0
"""The `work_left` of a job whose service time is yet to be drawn."""
