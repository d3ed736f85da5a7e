"""Gives each queue's chain the variability that the steady-state methods find for it.

Waiting jobs come and go in lots of z. That keeps the drift of the queue and multiplies its variance by z, so
in a steady state without limits z times as many jobs wait as in M/M/m. The network is solved once in steady
state, each queue at the load under which it holds most of its waiting jobs, and z is fitted to that.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.edits.nodes import replace_nodes
from queuecraft.network.errors import QueuecraftError
from queuecraft.network.model import Network, Node, Queue, Source
from queuecraft.network.results import Result
from queuecraft.solver.timeline.chain import shift_rows, steady_state
from queuecraft.solver.timeline.flows import Flows
from queuecraft.solver.timeline.kernels import LOT

LEAST_LOT, _LARGEST_LOT = 0.1, 200.0
_HIGHEST_LOAD = 0.9
"""A peak is too short to feel the slow swings that decide a steady state nearer to saturation."""


def calibrate(flows: Flows, solve: Callable[[Network], Result]) -> bool:
    """False if the steady state has no solution, so that the queues keep their first guess."""
    try:
        steady = solve(_at_working_points(flows))
    except QueuecraftError:
        return False
    for node, station in flows.queues.items():
        queue = steady.network.node(flows.topology.names[node])
        assert isinstance(queue, Queue)
        found = {key.measure: value for key, value in steady.values.items() if key[:2] == (queue.name, None)}
        busy = found["utilization"] * queue.servers
        waiting = found["mean_jobs"] - busy
        if not busy or not station.servers.any() or (waiting < 1e-7 * busy and not found.get("loss_rate")):
            continue
        service = found["throughput"] / busy
        arrivals, patience = found["arrival_rate"], queue.patience.rate if queue.patience else 0.0
        if waiting > 0 and found.get("abandonment_rate"):
            patience = found["abandonment_rate"] / waiting
        lot = _fitted_lot(queue, arrivals, service, patience, waiting, found.get("loss_probability", 0))
        station.set_lot(lot)
        given = flows.topology.patience(node)
        if station.impatience and queue.patience and given and found.get("abandonment_rate"):
            slowing = queue.patience.mean / given.mean
            lots = _waiting_lots(queue, arrivals, service, patience, lot)[1]
            all_busy, flow = lots[: -1 if queue.capacity else None].sum(), arrivals - found["loss_rate"]
            expected = station.impatience.rate(*np.array([waiting, all_busy, flow * slowing]))
            station.impatience.factor = float(patience * slowing / expected)
    return True


def without_timeline(network: Network) -> Network:
    """With the mean rates and the mean servers, rounded."""
    nodes: list[Node] = []
    for node in network.nodes:
        if isinstance(node, Source) and node.profile and node.arrivals:
            arrivals = node.arrivals.with_mean(node.arrivals.mean / (node.mean_pace or 1e-9))
            nodes.append(replace(node, arrivals=arrivals, profile=()))
        elif isinstance(node, Queue) and node.shifts:
            nodes.append(replace(node, servers=max(1, round(node.mean_servers)), shifts=()))
    return replace(replace_nodes(network, nodes), timeline=None)


def _at_working_points(flows: Flows) -> Network:
    """The mean rates, with each queue's times stretched to give it the load at which its jobs wait."""
    topology, queues = flows.topology, []
    for node, station in flows.queues.items():
        queue, traffic = topology.queue(node), flows.traffic[node]
        assert queue is not None
        servers = np.repeat(station.servers, flows.grid.per_step)
        work, busy = station.means @ traffic.offered, traffic.busy.sum(axis=0)
        weights = (traffic.waiting.sum(axis=0) + station.means @ traffic.lost + 1e-9 * busy) * (servers > 0)
        count, slowing = max(1, round(queue.mean_servers)), 1.0
        if weights.sum() > 0 and work.any():
            count = round(weights @ servers / weights.sum())
            sheds = queue.capacity or queue.patience
            load = weights @ (work if sheds else busy) / (weights @ servers)
            if not sheds:
                usual = work.mean() / servers.mean()
                load = min(load, max(_HIGHEST_LOAD, min(usual, 0.999) * flows.grid.timeline.repeats))
            slowing = float(load * count / work.mean()) or 1.0
        laws = {name: law.with_mean(law.mean * slowing) for name, law in dict(queue.class_service).items()}
        service, patience = (
            law and law.with_mean(law.mean * slowing) for law in (queue.service, queue.patience)
        )
        queues.append(
            replace(queue, servers=count, shifts=(), service=service, class_service=laws, patience=patience)
        )
    return replace(without_timeline(replace_nodes(topology.network, queues)), percentiles=())


def _fitted_lot(
    queue: Queue, arrivals: float, service: float, patience: float, waiting: float, loss: float
) -> float:
    """The lot with which the chain comes closest to these waiting jobs and this chance of a loss."""

    def misfit(lot: float) -> float:
        size, chances = _waiting_lots(queue, arrivals, service, patience, lot)
        lost, held = chances[-1] if queue.capacity else 0.0, size * (chances @ np.arange(len(chances)))
        return float(
            np.log((held + 1e-12) / (waiting + 1e-12)) ** 2 + np.log((lost + 0.01) / (loss + 0.01)) ** 2
        )

    lots: Array = np.geomspace(LEAST_LOT, _LARGEST_LOT, 13)
    for _ in range(6):
        best = int(np.argmin([misfit(lot) + 1e-9 * np.log(lot) ** 2 for lot in lots]))
        lot, lots = (
            float(lots[best]),
            np.geomspace(lots[max(best - 1, 0)], lots[min(best + 1, len(lots) - 1)], 9),
        )
    return lot


def _waiting_lots(
    queue: Queue, arrivals: float, service: float, patience: float, lot: float
) -> tuple[float, Array]:
    """The lot as it fits the capacity, and the chances that all servers are busy and 0, 1... lots wait."""
    shift = shift_rows(np.array([float(queue.servers)]), lot, queue.capacity)[0]
    return shift[LOT], steady_state(arrivals, service, patience, shift)[queue.servers :]
