"""Turns solved stations into measures."""

from collections.abc import Mapping

from queuecraft.network.topology import Topology
from queuecraft.network.traffic import overload_error
from queuecraft.solver.decomposition.flow_network import FlowNetwork
from queuecraft.solver.decomposition.stations import Isolated
from queuecraft.solver.phase_type import fitting, waiting
from queuecraft.solver.phase_type.queue import PhaseTypeQueue
from queuecraft.solver.product_form import response_times
from queuecraft.solver.product_form.birth_death import poisson_distribution
from queuecraft.solver.product_form.rates import LONGEST_DISTRIBUTION, trimmed
from queuecraft.solver.solution import Solution

_MOST_LEVEL_ENTRIES = 10_000_000
_NO_LOSS = 1e-18


def check_loads(topology: Topology, network: FlowNetwork, rates: Mapping[int, float]) -> None:
    stations = network.stations
    loads = {
        n: rate / stations[n].most_throughput for n, rate in rates.items() if stations[n].is_overloaded(rate)
    }
    if loads:
        raise overload_error(topology, loads)


def share_out(
    solution: Solution, topology: Topology, network: FlowNetwork, node: int, totals: Mapping[str, float]
) -> None:
    """Divides a station's throughput, loss rate, utilization and mean jobs among its classes.

    Served in order, all classes wait alike. Otherwise each holds jobs in proportion to its work.
    """
    station, shares = network.stations[node], network.class_shares[node]
    busy = totals["utilization"] * (station.servers or 1)
    waiting_jobs = max(0.0, totals["mean_jobs"] - busy)
    for job_class, share in shares.items():
        work = share * topology.service(node, job_class).mean / station.service.mean
        solution.per_class[node, job_class] = {
            "throughput": share * totals["throughput"],
            "loss_rate": share * totals.get("loss_rate", 0.0),
            "utilization": work * totals["utilization"],
            "mean_jobs": work * busy + (share if station.in_order else work) * waiting_jobs,
        }


def add_means(
    solution: Solution, topology: Topology, network: FlowNetwork, node: int, solved: Isolated
) -> None:
    station, throughput = solved.station, solved.served.rate
    busy = solved.queue.busy_servers if solved.queue and station.speed else throughput * station.service.mean
    totals = {"throughput": throughput, "loss_rate": solved.loss_rate, "mean_jobs": solved.mean_jobs}
    share_out(solution, topology, network, node, totals | {"utilization": busy / (station.servers or 1)})
    solution.totals[node] = {"variance_jobs": solved.variance_jobs, "departure_scv": solved.served.scv}


def add_distributions(solution: Solution, topology: Topology, node: int, solved: Isolated) -> None:
    """The measures that cost in proportion to the buffer."""
    station, queue, totals = solved.station, solved.queue, solution.totals[node]
    if queue is None:
        visits = {
            c: response_times.without_wait(topology.service(node, c)) for c in topology.classes_at(node)
        }
        response_times.record(solution, node, visits)
        if solved.arrivals.is_exponential and (counts := poisson_distribution(solved.mean_jobs)) is not None:
            solution.job_distributions[node] = counts
        return
    if queue.loss_scv is not None:
        totals["loss_scv"] = queue.loss_scv
    # A buffer that is never filled is cheaper to treat as unlimited.
    never_full = (
        queue.loss_rate < _NO_LOSS * queue.throughput
        and solved.offered.rate < 0.999 * station.most_throughput
    )
    if never_full and queue.capacity is not None and queue.capacity > max(1_000, queue.first):
        queue = PhaseTypeQueue(queue.arrivals, queue.servers, None)
    affordable = queue.top * sum(queue.unit.up_back.shape) <= _MOST_LEVEL_ENTRIES
    if affordable and len(jobs := trimmed(queue.by_level[0])) <= LONGEST_DISTRIBUTION:
        solution.job_distributions[node] = jobs
    if station.speed or not station.in_order:
        return  # A job's times then depend on those that arrive after it.
    if queue.capacity is None or affordable:
        # An approximate wait is better followed by each class's true service time than by the fitted one.
        service = fitting.as_phase_type(station.service) if solution.exact else None
        visit = (waiting.unlimited_times if queue.capacity is None else waiting.finite_times)(queue, service)
        totals["variance_wait"] = visit.wait.variance
        solution.times |= {(node, c): visit for c in topology.classes_at(node)}
