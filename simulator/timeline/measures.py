"""Every measure but the percentiles, as a function of the sums of a step or of a whole period."""

from collections.abc import Iterator

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.simulator.kernel import codes
from queuecraft.simulator.kernel.layout import COLUMN, COLUMNS, MARK, STEP_COLUMN
from queuecraft.simulator.measures import (
    Measured,
    availability,
    journey_classes,
    measure,
    measured_share,
    never_refuses,
    setting_out,
    subjects_of,
)
from queuecraft.simulator.rows import Subject
from queuecraft.simulator.timeline.lowering import TimelineModel

_TIME_AVERAGES = {
    *("mean_jobs", "variance_jobs", "throughput", "arrival_rate"),
    *("loss_probability", "loss_rate", "abandonment_rate"),
}
"""These mean in a step what they mean in a steady state."""
_OF_REGIONS = {"utilization", "mean_waiting_jobs"}
_ROUNDING = 1e-9


def step_measures(model: TimelineModel, sums: Array, ticks: Array, servers: Array) -> Iterator[Measured]:
    """`sums` is [set, tally, column], and `ticks` the time that each set covers. Divides by zero freely.

    `servers` is [set, station]: their mean number in that time, and 1 at a delay.
    """
    for each in measure(model, _as_tallies(sums), ticks, model.topology.has_classes):
        if each.measure.endswith("_jobs") and each.subjects and each.subjects[0][0] is not None:
            # A closed step has jobs to count, although none leaves.
            each = each._replace(evidence=each.evidence + _columns(model, sums, each.subjects)["area"])
        is_of_regions = bool(each.subjects) and each.subjects[0][0] in model.regions
        if each.measure in (_TIME_AVERAGES | _OF_REGIONS if is_of_regions else _TIME_AVERAGES):
            yield each
    yield from _of_stations(model, sums, ticks[:, None], servers)
    yield from availability(model, sums[..., STEP_COLUMN["area"]], ticks[:, None] * servers)
    yield from _of_regions(model, sums)
    joins = subjects_of(model, model.topology.joins, model.topology.has_classes)
    of = _columns(model, sums, joins)
    yield Measured("mean_response", joins, of["response"] / of["ended"] * model.tick, of["ended"])
    yield from _of_journeys(model, sums)


def period_measures(model: TimelineModel, sums: Array) -> Iterator[Measured]:
    """Those that are for each job or cycle, and so have no value by step."""
    subjects = subjects_of(model, model.stations, model.topology.has_classes)
    of, cycles = _columns(model, sums, subjects), setting_out(model, _as_tallies(sums), subjects)
    yield Measured("visits", subjects, (of["arrivals"] - of["losses"]) / cycles, of["arrivals"])
    yield Measured("residence_time", subjects, of["area"] / cycles * model.tick, of["arrivals"])
    if regions := subjects_of(model, model.regions, model.topology.has_classes):
        of = _columns(model, sums, regions)
        stayed = of["area"] + of["outside_area"]
        yield Measured("mean_response", regions, stayed / of["arrivals"] * model.tick, of["arrivals"])


def _as_tallies(sums: Array) -> Array:
    tallies = np.zeros((*sums.shape[:-1], COLUMNS))
    for name in COLUMN.keys() & set(MARK.names or ()):
        tallies[..., COLUMN[name]] = sums[..., STEP_COLUMN[name]]
    return tallies


def _columns(model: TimelineModel, sums: Array, subjects: list[Subject]) -> dict[str, Array]:
    chosen = sums[:, [model.tally_of[subject] for subject in subjects]]
    return {name: chosen[..., column] for name, column in STEP_COLUMN.items()}


def _of_stations(model: TimelineModel, sums: Array, ticks: Array, servers: Array) -> Iterator[Measured]:
    topology, tick = model.topology, model.tick
    subjects = subjects_of(model, model.stations, topology.has_classes)
    of, rows = _columns(model, sums, subjects), [model.tally_of[node, None] for node, _ in subjects]
    queues = [topology.queue(model.stations[row]) for row in rows]
    nodes = model.blank.nodes[rows]
    fewest = np.array([min(q.shifts, default=q.servers) if q else np.inf for q in queues])
    never_waits = (model.most_jobs[rows] <= fewest) & ~model.can_stall[rows]
    # Every job starts at once under ps, and under lcfs_pr if it finds a server that it can take.
    preempts = (
        (nodes["discipline"] == codes.LCFS_PR)
        & (fewest > 0)
        & (codes.BLOCK not in model.blank.nodes["when_full"])
    )
    at_once = never_waits | preempts | (nodes["discipline"] == codes.PS)

    ended, gone, offered = of["ended"], of["abandoned"], of["arrivals"]
    on_duty = ticks * np.where(servers > 0, servers, np.nan)[:, rows]
    work = of["load"] * [queue.mean_servers if queue else 1 for queue in queues]
    yield Measured("utilization", subjects, of["busy"] / on_duty, of["busy"])
    yield Measured("offered_load", subjects, work / on_duty, offered)
    # Blocked time is no wait, unless service can be interrupted.
    serving = of["busy"] * (nodes["first_server"] == 0)
    waiting = of["area"] - serving - of["blocked_area"] * (nodes["discipline"] == codes.FCFS)
    waiting *= waiting > _ROUNDING * of["area"]
    yield Measured("mean_waiting_jobs", subjects, waiting / ticks, waiting + never_waits)

    waited = of["wait"] * (of["wait"] > _ROUNDING * of["response"])
    variance = of["wait2"] / ended - (waited / ended) ** 2
    variance *= (waited > 0) & (variance > 4e-15 * of["wait2"] / ended)
    yield Measured("mean_wait", subjects, waited / ended * tick, waited + never_waits)
    yield Measured("variance_wait", subjects, variance * tick**2, waited + never_waits)
    yield Measured("mean_response", subjects, of["response"] / ended * tick, ended)

    unserved = gone + of["unstarted"]
    accepted, lost = of["starts"] + unserved, of["losses"]
    yield measured_share("wait_probability", subjects, of["delayed_starts"] + unserved, accepted, at_once)
    if (has_goal := np.array([bool(queue and queue.wait_goal is not None) for queue in queues])).any():
        in_time = np.where(has_goal, of["starts"] - of["late_starts"], np.nan)
        never_loses = np.array([topology.capacity(model.stations[row]) is None for row in rows])
        yield measured_share("service_level", subjects, in_time, accepted + lost, at_once & never_loses)
    if model.timer_row:
        abandoning = np.where(nodes["timer"], gone, np.nan)
        yield measured_share("abandonment_probability", subjects, abandoning, accepted + lost, never_waits)


def _of_regions(model: TimelineModel, sums: Array) -> Iterator[Measured]:
    """Those that belong to the step in which a job came."""
    if subjects := subjects_of(model, model.regions, model.topology.has_classes):
        of, never_waits = _columns(model, sums, subjects), never_refuses(model, subjects, by_dropping=False)
        yield Measured("mean_wait", subjects, of["wait"] / of["ended"] * model.tick, of["wait"] + never_waits)
        delayed, accepted = of["delayed_starts"] + of["stranded"], of["starts"] + of["stranded"]
        yield measured_share("wait_probability", subjects, delayed, accepted, never_waits)


def _of_journeys(model: TimelineModel, sums: Array) -> Iterator[Measured]:
    topology = model.topology
    for subject, classes in journey_classes(model, topology.has_classes).items():
        by_class = _columns(model, sums, [(None, c) for c in classes])
        of = {name: column.sum(axis=1, keepdims=True) for name, column in by_class.items()}
        # A job that changes class has a time in the network, but none of its classes has.
        if subject[1] is None or len(topology.chain_of(subject[1]).classes) == 1:
            yield Measured("mean_response", [subject], of["response"] / of["ended"] * model.tick, of["ended"])
        if None not in map(model.response_goal, classes):
            yield measured_share("on_time", [subject], of["timely_journeys"], of["ended"] + of["stranded"])
