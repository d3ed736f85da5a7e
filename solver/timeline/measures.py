"""The measures of stations, sinks and the whole network, from the flows and the waits."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.measures import STREAM_RATES
from queuecraft.network.topology import Topology
from queuecraft.solver.timeline.flows import Flows, Outlet
from queuecraft.solver.timeline.stations import Traffic
from queuecraft.solver.timeline.stays import Stays
from queuecraft.solver.timeline.table import Table


def step_means(flows: Flows, node: int) -> Traffic:
    return Traffic(*(flows.grid.by_step(rates).mean(axis=-1) for rates in flows.traffic[node]))


def emitted(flows: Flows, source: int) -> Array:
    outlet = Outlet((source, flows.topology.classes_at(source)[0]), "served")
    return np.asarray(flows.grid.by_step(flows.rates[outlet]).mean(axis=-1))


def add_station(table: Table, flows: Flows, node: int, stays: Stays) -> None:
    topology, means = flows.topology, step_means(flows, node)
    classes, queue = topology.classes_at(node), topology.queue(node)
    laws = [topology.service(node, c) for c in classes]
    service_times = np.array([law.mean for law in laws])[:, None]
    servers = flows.queues[node].servers if queue else None
    responses = [np.add(*stays.late(law, stays.times)) for law in laws]
    for c, chosen in _groups(topology, classes):
        row, rates = (node, c), Traffic(*(each[chosen].sum(axis=0) for each in means))
        by_class = np.where(means.lost < (1 - 1e-9) * means.offered, means.offered - means.lost, 0.0)[chosen]
        accepted, jobs = by_class.sum(axis=0), rates.busy + rates.waiting
        ending = accepted * stays.ending
        table.ratio(row, "mean_jobs", jobs)
        table.ratio(row, "mean_waiting_jobs", rates.waiting)
        table.ratio(row, "utilization", rates.busy, servers)
        table.ratio(row, "offered_load", (means.offered * service_times)[chosen].sum(axis=0), servers)
        table.ratio(row, "throughput", rates.served)
        table.ratio(row, "arrival_rate", rates.offered)
        table.ratio(row, "loss_rate", rates.lost)
        table.share(row, "loss_probability", rates.lost, rates.offered)
        if queue and queue.patience:
            table.ratio(row, "abandonment_rate", rates.abandoned)
            table.share(row, "abandonment_probability", accepted * stays.abandoning, rates.offered)
        if queue and queue.wait_goal is not None:
            table.share(row, "service_level", accepted * stays.in_time, rates.offered)
        table.share(row, "wait_probability", accepted * stays.delayed, accepted)
        table.ratio(row, "mean_wait", accepted * stays.waited, ending)
        serving = (by_class * service_times[chosen]).sum(axis=0) * stays.served
        table.ratio(row, "mean_response", accepted * stays.waited + serving, ending)
        table.percentiles(row, "wait", stays.ages, accepted[:, None] * stays.waiting, ending)
        late = np.sum(
            [part[:, None] * responses[k] for k, part in zip(chosen, by_class, strict=True)], axis=0
        )
        table.percentiles(row, "response", stays.times, late, ending)
        chain = topology.chain_of(c).classes if c is not None else range(len(topology.class_names))
        sources = [source for source in topology.sources if topology.classes_at(source)[0] in chain]
        if entering := sum(emitted(flows, source).sum() for source in sources):
            table.values[table.key(row, "visits")] = float(accepted.sum() / entering)
            table.values[table.key(row, "residence_time")] = float(jobs.sum() / entering)


def add_exits(table: Table, flows: Flows) -> None:
    """The sinks' rates, and the jobs in the network and the rates out of it."""
    topology, grid = flows.topology, flows.grid
    for sink in topology.sinks:
        classes = topology.classes_at(sink)
        rates = grid.by_step(np.array([flows.into((sink, c)) for c in classes])).mean(axis=-1)
        for c, chosen in _groups(topology, classes):
            table.ratio((sink, c), "arrival_rate", rates[chosen].sum(axis=0))
    whole: dict[str, Array] = defaultdict(lambda: np.zeros((len(topology.class_names), grid.cells)))
    for node, traffic in flows.traffic.items():
        whole["mean_jobs"][topology.classes_at(node)] += traffic.busy + traffic.waiting
    for (place, stream), rates in flows.rates.items():
        whole[STREAM_RATES[stream]][place[1]] += rates * topology.leaving(*place, stream)
        for target, job_class, share in topology.hops(*place, stream):
            if target in topology.sinks:
                whole[STREAM_RATES[stream]][job_class] += rates * share
    if not any(map(topology.patience, topology.stations)):
        whole.pop("abandonment_rate", None)
    classes = [c for chain in topology.chains for c in chain.classes]
    for measure, cells in whole.items():
        for c, chosen in _groups(topology, classes):
            table.ratio((None, c), measure, grid.by_step(cells[classes][chosen].sum(axis=0)).mean(axis=-1))


def _groups(topology: Topology, classes: list[int]) -> Iterator[tuple[int | None, list[int]]]:
    """All classes together and then each, with their places among `classes`."""
    yield None, list(range(len(classes)))
    yield from ((c, [number]) for number, c in enumerate(classes) if topology.has_classes)
