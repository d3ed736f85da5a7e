"""The constants that theory does not fix. docs/correlated.md says how they were chosen."""

FIT_SCALE = 1.9
"""The arrival process is fitted around this many times the queue's scale."""
RELAXATION = 0.55
"""What the fit misses passes a filter with this many times the scale as its rate."""
STREAM_POOLING = 2.0
"""The power of the pooling with which several servers shape the stream that leaves them."""

LINEAR_RELAXATION, RANK_RELAXATION = 0.5, 1.6
"""A queue's rate in the linear network over its scale, without priorities (by theory) and with."""
HIGHER_RANKS = 1.5
"""The higher ranks forget faster, by this many times what heavy traffic gives."""
SERVER_LAG = 1.7
"""At several servers, a class's work shows only over this many of its service times."""
RATIO_SCALE, CLOSED_RATIO_SCALE = (0.85, 0.4), (1.7, 0.7)
"""A ratio for the scale s weighs the spectrum at this many times s, with one class and with several."""
CLOSED_COUPLING = (0.85, 0.55)
"""Likewise the power of a ratio at a closed queue, whose twin already carries part of the feedback."""
CLASS_COUPLING = 0.9
"""The power at an open queue of several classes."""
OWN_FEEDBACK = 0.45
"""At an open queue of one class, a ratio's power is (1 + SCV) / 2, or its inverse, to this × `returning`."""
LEAST_DISPERSION = 0.2
"""A ratio leaves at least this share of the arrivals' dispersion."""
LEAST_RETURN = (0.1, 0.4)
"""A loop is solved as one if this share of a queue's jobs has been there before: with one way in, or more."""

OWN_ABSENCE = 0.5
"""With m servers, the absence of a closed job from its own queue counts to the power m to this."""
FINITE_RANK = 0.5
"""How far a finite population keeps the higher ranks from saturating the servers."""
KEPT_COUNT = 2.5
"""At a closed queue, priorities keep the jobs and not the work, as far as P(all busy) to this power."""
RANK_COUNTING = 0.25
"""At m servers, the highest rank's jobs count by their work only for 1 / m to this power."""
RANK_FOLLOWING = 0.25
"""The power of a rank's nearness to the whole load, by which it follows the folded queue."""
RANK_CLEARING, OVERTAKING = 0.38, 0.9
"""How fast earlier arrivals cease to count, over μ (1 - load)², and later ones, over 1 / a real wait."""
CLOSED_CLEARING = 5.0
"""There, 1 - load counts as at least this over the number of closed jobs."""
RELEASE = 2.0
"""A class waits longer by this many times the `overflow` of its bursts from a queue with priorities."""
RANK_POOLING = 0.7
"""The highest rank feels the service's distance from exponential over m to this power."""

MACHINE_POOLING = 0.45
"""Likewise for the one clock of a blocking station's m servers."""
CROWDING = 2.0
"""A job at the target of a pair slows the sender's arrivals this many times as much as the twin says."""

STUCK = 0.5
"""The power of (1 + SCV) / 2 by which jobs behind long services add to the idling of a pool."""
POOL_IDLING = 2.5
"""Each server of a pool that idles while jobs wait takes this off the logarithm of its `stream_pooling`."""
BRANCH_CORRELATION = 1.05
"""The correlation of two branches' times, over the share of their variability that the arrivals cause."""

EXPOSED = 0.6
"""Under preemption, abandonments fall as the share of the wait before the first start, to this power."""
RUN_SPLIT = 1.5
"""With m servers, a class's excess of repeats shrinks by its chance to repeat, to the power this (m - 1)."""
LEADER_SPREAD = 0.5
"""At busy servers, the SCV of the time between two batches is this times the root of that of a service."""
DRIFT = 4.0
"""A class keeps a free server unless its jobs fluctuate by as many, with this many times their variance."""
BURST_RUNS = 0.5
"""Under priorities, a bursty class comes in runs of (1 + SCV) / 2 jobs, to this power."""
SORTED_BURSTS = 1.2
"""Under priorities, a class's runs grow by this times its share of the bursts that all classes come in."""
