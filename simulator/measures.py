"""Every measure but the percentiles, as a function of the sums of a run."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Array
from queuecraft.network.topology import Topology
from queuecraft.simulator.kernel import codes
from queuecraft.simulator.kernel.layout import COLUMN
from queuecraft.simulator.lowering import Model
from queuecraft.simulator.rows import Subject, station_targets

_ROUNDING = 1e-9


class Measured(NamedTuple):
    """One measure of several subjects, NaN where there is none. Arrays are [set of sums, subject].

    `evidence` is a sum that stays 0 until the run has seen what the measure is about. A share near 1 is as
    hard to tell as one near 0, so for a measure that `is_share` the rarer outcome counts.
    """

    measure: str
    subjects: list[Subject]
    values: Array
    evidence: Array
    is_share: bool = False


def measured_share(
    name: str, subjects: list[Subject], hits: Array, trials: Array, is_sure: NDArray[np.bool_] | bool = False
) -> Measured:
    """`is_sure` marks the subjects at which only one outcome is possible."""
    misses = trials - hits
    return Measured(
        name, subjects, hits / trials, np.where(hits[0] < misses[0], hits, misses) + is_sure, True
    )


class _Sums:
    """The columns of some tallies, by name."""

    def __init__(self, sums: Array, rows: list[int]) -> None:
        self._sums, self._rows = sums, np.array(rows, int)

    def __getitem__(self, column: str) -> Array:
        return self._sums[:, self._rows, COLUMN[column]]

    def scv(self, count: str, gap: str) -> Array:
        gaps = self[count]
        mean = self[gap] / np.where(gaps > 1, gaps, np.nan)
        return _variance(mean, self[f"{gap}2"] / gaps) / mean**2


def _variance(mean: Array, square: Array) -> Array:
    variance = square - mean**2
    return np.where(variance < 4e-15 * square, 0.0, variance)


def subjects_of(model: Model, nodes: Iterable[int], by_class: bool) -> list[Subject]:
    return [(node, c) for node in nodes for c in (None, *(model.classes_at(node) if by_class else ()))]


def measure(model: Model, sums: Array, ticks: Array, by_class: bool) -> Iterator[Measured]:
    """`sums` is [set, tally, column], and `ticks` the time that each set covers. Divides by zero freely."""
    ticks = ticks[:, None]
    yield from _of_stations(model, sums, ticks, by_class)
    servers = model.blank.nodes["servers"][: len(model.stations)]
    yield from availability(model, sums[..., COLUMN["area"]], ticks * servers)
    yield from _of_joins(model, sums, ticks, by_class)
    yield from _of_regions(model, sums, ticks, by_class)
    sinks = subjects_of(model, model.topology.sinks, by_class)
    of = _Sums(sums, [model.tally_of[sink] for sink in sinks])
    yield Measured("arrival_rate", sinks, of["arrivals"] / ticks / model.tick, of["arrivals"])
    yield Measured("arrival_scv", sinks, of.scv("arrivals", "arrival_gap"), of["arrivals"])
    yield from _of_network(model, sums, ticks, by_class)
    yield from _of_journeys(model, sums, by_class)


def _entering(model: Model, sums: Array) -> Array:
    """[set, class]: the jobs that sources emitted, or that passed the reference station."""
    entering = np.zeros((len(sums), len(model.topology.class_names)))
    for chain in model.topology.chains:
        columns = [
            COLUMN[name] for name in (("departures", "abandonments") if chain.population else ("arrivals",))
        ]
        for c in chain.classes:
            if (row := model.tally_of.get((chain.reference, c))) is not None:
                entering[:, c] = sums[:, row, columns].sum(axis=1)
    return entering


def setting_out(model: Model, sums: Array, subjects: list[Subject]) -> Array:
    """[set, subject]: the jobs or cycles of the subject's chain, or for a total of all chains."""
    entering = _entering(model, sums)
    cycles = np.repeat(entering.sum(axis=1, keepdims=True), entering.shape[1] + 1, axis=1)
    for chain in model.topology.chains:
        cycles[:, chain.classes] = entering[:, chain.classes].sum(axis=1, keepdims=True)
    return cycles[:, [-1 if c is None else c for _, c in subjects]]


def _of_stations(model: Model, sums: Array, ticks: Array, by_class: bool) -> Iterator[Measured]:
    topology, tick = model.topology, model.tick
    subjects = subjects_of(model, model.stations, by_class)
    of = _Sums(sums, [model.tally_of[subject] for subject in subjects])
    rows = [model.tally_of[node, None] for node, _ in subjects]
    queues = [topology.queue(node) for node in model.stations]
    nodes = model.blank.nodes[: len(queues)]

    def per_subject(by_station: object) -> Array:
        return np.asarray(by_station, float)[rows]

    cycles = setting_out(model, sums, subjects)
    offered, served, lost, gone = of["arrivals"], of["departures"], of["losses"], of["abandonments"]
    ended, jobs = served + gone, of["area"] / ticks
    response, wait, wait2 = of["response"], of["wait"], of["wait2"]
    # A job that is passed over may stay for most of a run, so there the times come from Little's law.
    unfair = per_subject(model.passes_over) > 0
    stayed = np.where(unfair, of["area"], response)
    # Blocked time is no wait, unless service can be interrupted.
    blocks = [
        any(_blocks(topology, t) for t in station_targets(topology, s) if t != s) for s in model.stations
    ]
    holds_idly = (blocks & (nodes["discipline"] == codes.FCFS)) | (nodes["first_server"] > 0)
    in_service = np.where(per_subject(holds_idly) > 0, response - wait, of["busy"])
    waited = np.where(unfair, of["area"] - in_service, wait)
    waited *= waited > _ROUNDING * stayed
    never_waits = per_subject((model.most_jobs <= nodes["servers"]) & ~model.can_stall)
    waiting = waited + never_waits
    never_loses = per_subject([topology.capacity(node) is None for node in model.stations]) > 0
    losing = lost + never_loses
    has_losses = per_subject([1 if topology.sources or (q and q.capacity) else np.nan for q in queues])
    busy = of["busy"] / ticks / per_subject([queue.servers if queue else 1 for queue in queues])

    def measured(name: str, values: Array, evidence: Array = served) -> Measured:
        return Measured(name, subjects, values, evidence)

    yield measured("mean_jobs", jobs, ended)
    yield measured("variance_jobs", _variance(jobs, of["area2"] / ticks), ended)
    yield measured("utilization", np.minimum(busy, per_subject([1 if q else np.inf for q in queues])))
    yield measured("throughput", served / ticks / tick)
    yield measured("departure_scv", of.scv("departures", "departure_gap"))
    yield measured("arrival_rate", offered / ticks / tick, offered)
    yield measured("arrival_scv", of.scv("arrivals", "arrival_gap"), offered)
    yield measured("offered_load", of["load"] / ticks, offered)
    yield measured("loss_probability", has_losses * lost / offered, losing)
    yield measured("loss_rate", has_losses * lost / ticks / tick, losing)
    yield measured("loss_scv", of.scv("losses", "loss_gap"), lost)
    if model.timer_row:
        has_patience = per_subject(np.where(nodes["timer"], 1, np.nan))
        yield measured("abandonment_probability", has_patience * gone / offered, gone + never_waits)
        yield measured("abandonment_rate", has_patience * gone / ticks / tick, gone + never_waits)
    yield measured("mean_wait", waited / ended * tick, waiting)
    yield measured("mean_waiting_jobs", waited / ticks, waiting)
    # Every job starts at once under ps, and under lcfs_pr unless blocked jobs hold all servers.
    interrupts = (nodes["discipline"] == codes.LCFS_PR) & ~np.array(blocks)
    at_once = (never_waits + per_subject((nodes["discipline"] == codes.PS) | interrupts)) > 0
    accepted = of["starts"] + gone
    yield measured_share("wait_probability", subjects, of["delayed_starts"] + gone, accepted, at_once)
    has_goal = per_subject([1 if queue and queue.wait_goal is not None else np.nan for queue in queues])
    if np.isfinite(has_goal).any():
        yield measured_share(
            "service_level",
            subjects,
            has_goal * (of["starts"] - of["late_starts"]),
            accepted + lost,
            at_once & never_loses,
        )
    variance = _variance(wait / ended, wait2 / ended) * (waited > 0)
    yield measured("variance_wait", variance * tick**2, waiting)
    yield measured("mean_response", stayed / ended * tick, ended)
    yield measured("visits", ended / cycles, ended)
    yield measured("residence_time", stayed / cycles * tick, ended)


def availability(model: Model, areas: Array, on_duty: Array) -> Iterator[Measured]:
    """`areas` is [set, tally], and `on_duty` the servers' time, as [set, station]."""
    if failing := [station for station, use in model.workshop_laws if use == "down"]:
        down = areas[:, [model.workshop_row[station] for station in failing]]
        shares = 1 - down / on_duty[:, [model.node_row[station] for station in failing]]
        yield Measured("availability", [(station, None) for station in failing], shares, down, True)


def _blocks(topology: Topology, node: int) -> bool:
    queue = topology.queue(node)
    return queue is not None and queue.when_full == "block" and topology.capacity(node) is not None


def _of_joins(model: Model, sums: Array, ticks: Array, by_class: bool) -> Iterator[Measured]:
    """Little's law gives the time since the fork."""
    subjects = subjects_of(model, model.topology.joins, by_class)
    of = _Sums(sums, [model.tally_of[subject] for subject in subjects])
    joined = of["departures"]
    yield Measured("mean_jobs", subjects, of["area"] / ticks, joined)
    yield Measured("throughput", subjects, joined / ticks / model.tick, joined)
    yield Measured("mean_response", subjects, of["forked_area"] / joined * model.tick, joined)


def never_refuses(model: Model, subjects: list[Subject], by_dropping: bool) -> NDArray[np.bool_]:
    """By subject of a region: whether no job can be dropped, or else whether none can have to wait."""
    topology, never = model.topology, []
    for region, job_class in subjects:
        assert region is not None
        classes = model.classes_at(region) if job_class is None else [job_class]
        kept_out = [c for c in classes if model.limits(region).drops[c] == by_dropping]
        never.append(not any(topology.can_refuse(region - len(topology.nodes), c) for c in kept_out))
    return np.array(never, bool)


def _of_regions(model: Model, sums: Array, ticks: Array, by_class: bool) -> Iterator[Measured]:
    """Little's law gives the times, which are for each job that is admitted."""
    if not model.regions:
        return
    subjects, tick = subjects_of(model, model.regions, by_class), model.tick
    of = _Sums(sums, [model.tally_of[subject] for subject in subjects])
    inside, outside, admitted, lost = of["area"], of["outside_area"], of["arrivals"], of["losses"]
    capacities = np.array([model.limits(region or 0).capacity or math.nan for region, _ in subjects])
    never_waits, never_drops = (never_refuses(model, subjects, by_dropping) for by_dropping in (False, True))
    # Closed jobs that never leave it give no evidence but their time.
    for name, values, evidence in (
        ("mean_jobs", inside / ticks, inside),
        ("utilization", inside / ticks / capacities, inside),
        ("throughput", admitted / ticks / tick, admitted),
        ("arrival_rate", (admitted + lost) / ticks / tick, admitted + lost),
        ("loss_rate", lost / ticks / tick, lost + never_drops),
        ("loss_probability", lost / (admitted + lost), lost + never_drops),
        ("mean_waiting_jobs", outside / ticks, outside + never_waits),
        ("mean_wait", outside / admitted * tick, outside + never_waits),
        ("mean_response", (inside + outside) / admitted * tick, admitted),
    ):
        yield Measured(name, subjects, values, evidence)
    yield measured_share("wait_probability", subjects, of["delayed_starts"], admitted, never_waits)


def _time_in_network(model: Model, sums: Array) -> Array:
    """[set, class]: the time that whole jobs spent. A forked job counts at its join."""
    topology = model.topology
    spent = np.zeros((len(sums), len(topology.class_names)))
    counts = [(model.stations, "area"), (list(topology.joins), "forked_area")]
    for nodes, column in [([model.census], "area")] if model.census else counts:
        places = [place for place in model.places_at(nodes) if place not in topology.task_places]
        areas = _Sums(sums, [model.tally_of[place] for place in places])[column]
        np.add.at(spent.T, np.array([c for _, c in places], int), areas.T)
    return spent


def _of_network(model: Model, sums: Array, ticks: Array, by_class: bool) -> Iterator[Measured]:
    topology = model.topology
    chains = {c: chain for chain in topology.chains for c in chain.classes}

    multiplied = model.multiplied
    exits = _Sums(sums, [model.tally_of[None, c] for c in chains])
    entering = _entering(model, sums)[:, list(chains)]

    def with_total(of_classes: Array) -> Array:
        total = of_classes.sum(axis=1, keepdims=True)
        return np.hstack([total, of_classes]) if by_class else total

    area = with_total(_time_in_network(model, sums)[:, list(chains)])
    served = with_total(
        np.where([bool(c.population) for c in chains.values()], entering, exits["departures"])
    )
    subjects: list[Subject] = [(None, c) for c in (None, *(chains if by_class else ()))]
    # A job that changes class has a time in the network, but none of its classes has.
    timed = [
        not multiplied if c is None else c not in multiplied and len(chains[c].classes) == 1
        for _, c in subjects
    ]
    response = np.where(timed, area / with_total(entering) * model.tick, np.nan)
    seen = area + (not any(model.laws[place].mean for place in model.places_at(model.stations)))
    yield Measured("mean_jobs", subjects, area / ticks, seen)
    yield Measured("throughput", subjects, served / ticks / model.tick, served)
    yield Measured("mean_response", subjects, response, seen)
    if topology.sources:
        lost, hops = with_total(exits["losses"]), model.blank.hops
        can_lose = (hops["stream"] == codes.LOST_STREAM).any()
        yield Measured("loss_rate", subjects, lost / ticks / model.tick, lost + (not can_lose))
    if topology.sources and model.timer_row:
        ways_out = hops["network"][hops["stream"] == codes.ABANDONED_STREAM]
        gone, can_leave = (
            with_total(exits["abandonments"]),
            np.isin([model.tally_of[None, c] for c in chains], ways_out),
        )
        cannot = with_total(can_leave[None, :].astype(float)) == 0
        yield Measured("abandonment_rate", subjects, gone / ticks / model.tick, gone + cannot)


def journey_classes(model: Model, by_class: bool) -> dict[Subject, list[int]]:
    """Those who have a time from end to end, each with the classes in which its jobs set out."""
    classes = list(model.journey_of)
    subjects: dict[Subject, list[int]] = {(None, None): classes} if classes and not model.multiplied else {}
    return subjects | {(None, c): [c] for c in (classes if by_class else ())}


def _of_journeys(model: Model, sums: Array, by_class: bool) -> Iterator[Measured]:
    with_goals = {
        subject: _Sums(sums, [model.tally_of[None, c] for c in classes])
        for subject, classes in journey_classes(model, by_class).items()
        if None not in map(model.response_goal, classes)
    }
    if with_goals:
        timely, ended = (
            np.stack([of[column].sum(axis=1) for of in with_goals.values()], axis=1)
            for column in ("timely_journeys", "journeys")
        )
        yield measured_share("on_time", list(with_goals), timely, ended)


def unfinished_shares(model: Model, sums: Array) -> dict[Subject, float]:
    """How much of the time that jobs spent is missing from the visits and journeys that ended.

    It is near 0 unless the run is short beside those times, so that it sees too few of the long ones.
    """
    sums = sums[:1]
    shares: dict[Subject, float] = {}
    for nodes, column in ((model.stations, "area"), (model.topology.joins, "forked_area")):
        subjects = subjects_of(model, nodes, by_class=True)
        of = _Sums(sums, [model.tally_of[subject] for subject in subjects])
        shares |= dict(zip(subjects, (1 - of["response"] / of[column])[0].tolist(), strict=True))
    spent = _time_in_network(model, sums)[0]
    for subject, starting in journey_classes(model, by_class=True).items():
        classes = sorted({each for c in starting for each in model.topology.chain_of(c).classes})
        ended = _Sums(sums, [model.tally_of[None, c] for c in classes])["response"].sum()
        shares[subject] = float(1 - ended / spent[classes].sum())
    return {subject: share if share > 0 else 0.0 for subject, share in shares.items()}
