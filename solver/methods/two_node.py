"""Two single-server phase-type queues in a closed cycle, exactly, at any population."""

import numpy as np

from queuecraft.network.distributions import Array, Distribution
from queuecraft.network.topology import Topology
from queuecraft.solver import requirements
from queuecraft.solver.phase_type.cycle import Cycle, Service
from queuecraft.solver.phase_type.fitting import as_phase_type, exit_rates, fit_notes, matrices
from queuecraft.solver.solution import Solution

MOST_PHASE_PAIRS = 2_500
_MOST_DISTRIBUTION_CELLS = 10_000_000


def why_not(topology: Topology) -> str | None:
    return (
        requirements.closed_network(topology)
        or requirements.single_class(topology)
        or _not_two_queues(topology)
        or requirements.single_servers(topology)
        or requirements.unlimited_queues(topology)
        or requirements.constant_speed(topology)
        or requirements.no_queue(
            topology,
            lambda node, queue: queue.discipline != "fcfs" and _phases(topology, node) > 1,
            "has a discipline other than fcfs, which it takes with exponential service only",
        )
        or _too_many_phases(topology)
    )


def exact_seconds(topology: Topology) -> float | None:
    if fit_notes(topology):
        return None
    first, second = (_phases(topology, node) for node in topology.stations)
    joins = 2 * (topology.chains[0].population or 0).bit_length()
    join_seconds = 3e-5 * (first + second) + 7e-10 * (first + second) ** 3
    return 0.02 + 1.5e-10 * (first * second) ** 3 + joins * join_seconds


def solve(topology: Topology) -> Solution:
    stations, cycle = solve_cycle(topology)
    notes = fit_notes(topology)
    solution = Solution(exact=not notes, assumptions=notes)
    jobs = cycle.mean_jobs, cycle.population - cycle.mean_jobs
    # While one station is empty, it waits for the other's service to end.
    idle_phases = cycle.first_empty, cycle.second_empty
    for k, (node, other) in enumerate(zip(stations, (cycle.second, cycle.first), strict=True)):
        law = _law(topology, node)
        throughput = cycle.busy[k] / law.mean
        idle = idle_phases[k].sum() / throughput
        idle_square = 2 * other.times_in_phases(idle_phases[k]).sum() / throughput
        solution.per_class[node, topology.classes_at(node)[0]] = {
            "throughput": throughput,
            "mean_jobs": jobs[k],
            "variance_jobs": max(cycle.variance_jobs, 0.0),
            "departure_scv": (law.scv * law.mean**2 + idle_square - idle**2) * throughput**2,
        }
    if all(_moving_on(topology, node) == 1 for node in stations):
        first, second = solution.per_class.values()
        first["arrival_scv"], second["arrival_scv"] = second["departure_scv"], first["departure_scv"]
    if cycle.population * sum(_phases(topology, node) for node in stations) <= _MOST_DISTRIBUTION_CELLS:
        distribution: Array = cycle.job_distribution()
        for node, shares in zip(stations, (distribution, distribution[::-1]), strict=True):
            solution.job_distributions[node] = np.trim_zeros(shares, "b")
    return solution


def solve_cycle(topology: Topology) -> tuple[list[int], Cycle]:
    """The two stations, the faster one first, and their steady state."""
    services = {node: _service(topology, node) for node in topology.stations}
    stations = sorted(services, key=lambda node: services[node].mean)
    return stations, Cycle(services[stations[0]], services[stations[1]], topology.chains[0].population or 0)


def _service(topology: Topology, node: int) -> Service:
    """A route to itself only makes the service longer, since jobs are alike."""
    start, generator = matrices(_law(topology, node))
    exits, moving_on = exit_rates(generator), _moving_on(topology, node)
    silent = generator + np.outer(exits * (1 - moving_on), start)
    np.fill_diagonal(silent, 0.0)
    return Service(start, silent, exits * moving_on)


def _moving_on(topology: Topology, node: int) -> float:
    return sum(
        hop.probability for hop in topology.hops(node, topology.classes_at(node)[0]) if hop.target != node
    )


def _law(topology: Topology, node: int) -> Distribution:
    return as_phase_type(topology.service(node, topology.classes_at(node)[0]), any_size=True)


def _phases(topology: Topology, node: int) -> int:
    return _law(topology, node).phase_count or 1


def _not_two_queues(topology: Topology) -> str | None:
    if len(topology.stations) != 2:
        return f"It takes two stations, and this network has {len(topology.stations)}."
    for node in topology.stations:
        if topology.queue(node) is None:
            return f"{topology.names[node]} is a delay, and it takes two queues."
        if not _moving_on(topology, node):
            return f"{topology.names[node]} sends no served job to the other station."
    return None


def _too_many_phases(topology: Topology) -> str | None:
    first, second = (_phases(topology, node) for node in topology.stations)
    if first * second <= MOST_PHASE_PAIRS:
        return None
    names = " and ".join(topology.names[node] for node in topology.stations)
    return f"{names} have {first:,} × {second:,} pairs of phases, above its limit of {MOST_PHASE_PAIRS:,}."
