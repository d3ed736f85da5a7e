"""One station with Poisson arrivals, by its exact formulas.

M/M/m(/K) with or without a speed list; any service law at a delay, without waiting room, or under processor
sharing or preemptive LCFS; M/G/1 under FCFS; M/G/1 and M/M/m with priorities, preemptive or not; and
M/M/m(/K) with exponential patience. With failures, batches, setups, unequal servers or groups, and with
preemption beyond those formulas, it solves the station's chain in `solver.station_chain`.
"""

import math

from queuecraft.network.features import beyond
from queuecraft.network.model import Stream
from queuecraft.network.topology import Topology
from queuecraft.network.traffic import long_run_load, multiplication
from queuecraft.solver import requirements
from queuecraft.solver.features import EQUIPMENT, undeclared
from queuecraft.solver.methods import fifiqueues
from queuecraft.solver.product_form import conditions, impatience, priorities, report, response_times
from queuecraft.solver.product_form.pollaczek_khinchine import mg1
from queuecraft.solver.solution import Solution

FEATURES = ("priorities", "patience", "sept", "lept", *EQUIPMENT)


def why_not(topology: Topology) -> str | None:
    if len(topology.stations) != 1:
        return f"It takes one station, and this network has {len(topology.stations)}."
    if reason := requirements.open_network(topology):
        return reason
    (station,) = topology.stations
    name = topology.names[station]
    if any(
        node == station for c in topology.classes_at(station) for node, _ in topology.successors((station, c))
    ):
        return f"{name} sends jobs back to itself, so its arrivals are not Poisson."
    if _needs_chain(topology):
        from queuecraft.solver.station_chain import lone

        return lone.why_not(topology)
    return _why_no_formula(topology)


def _needs_chain(topology: Topology) -> bool:
    used = {use.feature for use in beyond(topology, ())}.intersection(EQUIPMENT)
    return bool(used - {"preemptive"} or (used and _why_no_formula(topology)))


def _why_no_formula(topology: Topology) -> str | None:
    if reason := conditions.poisson_sources(topology):
        return reason
    (station,) = topology.stations
    name, queue = topology.names[station], topology.queue(station)
    if priorities.preempts(topology, station) and queue and (queue.patience or queue.discipline != "fcfs"):
        return f"{name} has preemption together with patience or another order."
    if (
        queue
        and conditions.sensitive_stations(topology)
        and (queue.servers > 1 or queue.capacity or queue.speed)
    ):
        return f"{name} needs one exponential service time, as it has several servers, a capacity or speeds."
    if queue and _has_ranks(topology, station) and (queue.capacity or queue.speed):
        return f"{name} has a capacity or speeds, and it takes priorities only without them."
    patience = topology.patience(station)
    if patience and not (patience.is_exponential and conditions.is_memoryless(topology, station)):
        return f"{name} needs exponential patience, and one exponential service time for all classes."
    if queue and patience and queue.servers > (queue.capacity or math.inf):
        return f"{name} has more servers than room, and it takes patience only where all can be busy."
    return None


def exact_seconds(topology: Topology) -> float | None:
    """None where the phase-type solution is exact and quick too, since it gives more measures."""
    if _needs_chain(topology):
        from queuecraft.solver.station_chain import lone

        return lone.seconds(topology)
    (station,) = topology.stations
    general = report.queues_in_order(topology, station) and not conditions.is_memoryless(topology, station)
    if (
        general
        and not (undeclared(topology) or fifiqueues.why_not(topology))
        and fifiqueues.is_exact(topology)
    ):
        return None
    return report.seconds(topology)


def solve(topology: Topology) -> Solution:
    if _needs_chain(topology):
        from queuecraft.solver.station_chain import lone

        return lone.solve(topology)
    (station,) = topology.stations
    solution = Solution(exact=True)
    for c in topology.classes_at(station):
        solution.per_class[station, c] = {"throughput": 0.0, "mean_jobs": 0.0}
    for source in topology.sources:
        for hop in topology.hops(source, topology.classes_at(source)[0]):
            if hop.target == station:
                rate = topology.arrivals(source).rate * hop.probability
                solution.per_class[station, hop.job_class]["throughput"] += rate
    totals = solution.totals[station] = {"arrival_scv": 1.0}
    if topology.patience(station):
        impatience.add_station(topology, solution, station)
    elif conditions.sensitive_stations(topology):
        _add_mg1(topology, solution, station)
        if _has_ranks(topology, station):
            rates = {c: solution.per_class[station, c]["throughput"] for c in topology.classes_at(station)}
            priorities.reorder(topology, solution, station, long_run_load(topology, station, rates))
            # It rests on the jobs that a departure leaves behind being those that came after it.
            totals.pop("variance_jobs", None)
        if priorities.preempts(topology, station):
            del totals["departure_scv"]
    else:
        chain = report.add_open_station(solution, topology, station)
        if chain is None or chain.capacity is None:
            totals["departure_scv"] = 1.0
        elif conditions.is_memoryless(topology, station):
            totals["departure_scv"] = chain.departure_scv()
            if chain.loss_probability > 0 and (scv := chain.loss_scv()) is not None:
                totals["loss_scv"] = scv
        if chain and _has_ranks(topology, station):
            priorities.reorder(topology, solution, station, chain.wait_probability)
    for sink in topology.sinks:
        if (scv := _sink_scv(topology, solution, sink)) is not None:
            solution.totals[sink] = {"arrival_scv": scv}
    return solution


def _has_ranks(topology: Topology, station: int) -> bool:
    return len(priorities.levels(topology, station)) > 1


def _add_mg1(topology: Topology, solution: Solution, station: int) -> None:
    """All classes wait alike, behind a service time that is the mixture of theirs."""
    classes = topology.classes_at(station)
    parts = [(solution.per_class[station, c], topology.service(station, c)) for c in classes]
    rate = sum(part["throughput"] for part, _ in parts)
    queue = mg1(
        rate, *(sum(part["throughput"] * law.moment(k) for part, law in parts) / rate for k in (1, 2, 3))
    )
    waits = {"mean_wait": queue.mean_wait}
    solution.totals[station]["departure_scv"] = queue.departure_scv
    if math.isfinite(queue.variance_wait):
        waits["variance_wait"] = queue.variance_wait
        solution.totals[station] |= {**waits, "variance_jobs": queue.variance_jobs}
    else:
        solution.warnings.append(
            f"{topology.names[station]}: the variances of its jobs and its wait are infinite, because the "
            "service time has no third moment."
        )
    for part, law in parts:
        part |= {**waits, "mean_jobs": part["throughput"] * (queue.mean_wait + law.mean)}
    flows = [(part["throughput"], law) for part, law in parts]
    visits = response_times.in_mg1(flows, queue.mean_wait, queue.variance_wait)
    solution.times |= {(station, c): visit for c, visit in zip(classes, visits, strict=True)}


def _sink_scv(topology: Topology, solution: Solution, sink: int) -> float | None:
    """Known for Poisson streams, for a whole stream, and for a share of the losses, which are renewals."""
    (station,) = topology.stations
    totals, single = solution.totals[station], multiplication(topology, station) == 1
    is_uneven = topology.capacity(station) or topology.patience(station) or _has_ranks(topology, station)
    if not (is_uneven or conditions.sensitive_stations(topology)) and multiplication(topology, station) <= 1:
        return 1.0

    def shares(node: int, stream: Stream) -> set[float]:
        hops = [topology.hops(node, c, stream) for c in topology.classes_at(node)]
        return {sum(hop.probability for hop in of_class if hop.target == sink) for of_class in hops}

    served, lost = shares(station, "served"), shares(station, "lost")
    if shares(station, "abandoned") != {0}:
        return None
    if served == lost == {0}:
        return 1.0
    if any(shares(source, "served") != {0} for source in topology.sources):
        return None
    if served == {1} and lost == {0} and single:
        return totals.get("departure_scv")
    if served == {0} and len(lost) == 1 and "loss_scv" in totals:
        return 1 + lost.pop() * (totals["loss_scv"] - 1)
    return None
