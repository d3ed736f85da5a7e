"""Turns the solved parts into measures."""

from functools import reduce

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.solver.correlated.analysis import Analysis
from queuecraft.solver.correlated.component import Component
from queuecraft.solver.correlated.populations import keep_populations, single_queues
from queuecraft.solver.correlated.regularity import allow_for_regularity
from queuecraft.solver.correlated.stations.blocking import Blocking
from queuecraft.solver.correlated.stations.equipped import Equipped
from queuecraft.solver.correlated.stations.part import Delay
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.traffic import sums
from queuecraft.solver.product_form.birth_death import poisson_distribution
from queuecraft.solver.product_form.rates import LONGEST_DISTRIBUTION, mean_and_variance, trimmed
from queuecraft.solver.solution import Solution, WaitShape
from queuecraft.solver.station_chain import waits as chain_waits

_OVERFULL = 1.05


def solution_of(analysis: Analysis) -> Solution:
    traffic, visits, topology = analysis.traffic, analysis.visits, analysis.traffic.topology
    fitted_waits = visits.wait.copy()
    allow_for_regularity(analysis)
    for queue in analysis.queues:
        if isinstance(queue, Blocking):
            queue.return_held_jobs()
    keep_populations(analysis, fitted_waits)
    solution = Solution(exact=False, convergence=max((c.changes for c in analysis.components), key=len))
    rates, times = traffic.offered[:, None] * traffic.fates, analysis.joins.times()[0]
    for node in topology.stations:
        servers = station.servers if (station := topology.queue(node)) else 1
        for row in traffic.rows_at([node]):
            served, lost, abandoning = rates[row]
            measures = solution.per_class[traffic.places[row]] = {
                "throughput": served * traffic.rounds[row],
                "loss_rate": lost,
                "mean_jobs": (served + abandoning) * times[row],
                "mean_wait": visits.wait[row] / traffic.rounds[row],
                "utilization": served * visits.busy[row] * visits.working[row] / servers,
            }
            if topology.patience(node):
                measures["abandonment_rate"] = abandoning
            if station and (station.failures or station.setup or station.batch or station.server_speeds):
                solution.server_times[traffic.places[row]] = visits.busy[row] / traffic.rounds[row]
    for queue in analysis.queues:
        if isinstance(queue, Blocking):
            _check_room(solution, queue)
    for row in traffic.rows_at(topology.joins) if topology.joins else ():
        solution.per_class[traffic.places[row]] = {
            "throughput": traffic.offered[row],
            "mean_jobs": 0.0,
            "mean_response": 0.0,
        }
    solution.shares = {place: tuple(shares.tolist()) for place, shares in traffic.hop_shares.items()}
    whole_shares = analysis.joins.whole_shares()
    solution.whole_shares = {
        p: whole_shares[traffic.row[p]] for p in topology.task_places & topology.whole_places
    }
    for span in analysis.joins.spans:
        rate, joined = traffic.offered[span.fork], solution.per_class[traffic.places[span.join]]
        joined["mean_jobs"] += rate * span.waiting
        joined["mean_response"] += span.time * (rate + 1e-300) / (traffic.offered[span.join] + 1e-300)
        solution.branch_dependence[traffic.places[span.fork]] = span.dependence
    for queue in single_queues(analysis):
        _add_spreads(solution, queue)
        if queue.queue.failures:
            _add_availability(solution, queue)
        if isinstance(queue, Equipped) and (offered := queue.offered_wait()):
            for place in queue.places:
                solution.times[place] = chain_waits.visit(
                    offered, queue.patience, solution.per_class[place]["mean_wait"]
                )
    for component in analysis.components:
        for part in component.parts:
            if type(part) is Delay:
                _add_delay(solution, part, component, analysis)
    if analysis.streams is not None:
        solution.dispersions = analysis.streams.dispersions()
    return solution


def _check_room(solution: Solution, queue: Blocking) -> None:
    """The rough model adds held jobs to their sender without asking whether they fit."""
    jobs, busy = (
        sum(solution.per_class[p][name] for p in queue.places) for name in ("mean_jobs", "utilization")
    )
    if jobs > _OVERFULL * (queue.room or np.inf) or busy > _OVERFULL:
        raise queue.refusal("is blocked for longer than this method can follow")


def _add_spreads(solution: Solution, queue: Queue) -> None:
    visits, rows, node = queue.visits, queue.rows, queue.nodes[0]
    chances = np.where(visits.wait[rows] > 0, np.maximum(visits.wait_chance[rows], 1e-300), 0.0)
    for place, chance, scv in zip(queue.places, chances, visits.wait_scv[rows], strict=True):
        later = visits.interrupted[queue.traffic.row[place]] * solution.per_class[place]["mean_wait"]
        solution.waits[place] = WaitShape(float(chance), float(scv), float(later))
    room = queue.topology.capacity(node) or len(queue.jobs)
    _add_jobs(solution, node, sums(np.minimum(np.arange(len(queue.jobs)), room), queue.jobs))
    if not queue.shared and not queue.queue.speed and not queue.priorities.any() and queue.accepted.sum() > 0:
        shares, waits = queue.accepted / queue.accepted.sum(), visits.wait[rows] / queue.traffic.rounds[rows]
        second = shares @ (waits**2 * (1 + visits.wait_scv[rows]) / np.maximum(chances, 1e-300))
        solution.totals[node]["variance_wait"] = max(float(second - (shares @ waits) ** 2), 0.0)


def _add_availability(solution: Solution, queue: Queue) -> None:
    """A server that wears only at work is down in proportion to that work."""
    busy = sum(solution.per_class[place]["utilization"] for place in queue.places)
    is_always = queue.queue.failures is not None and queue.queue.failures.clock == "always"
    available = queue.availability if is_always else 1 - busy * (1 / queue.availability - 1)
    solution.totals[queue.nodes[0]]["availability"] = max(available, queue.availability)


def _add_jobs(solution: Solution, node: int, jobs: Array) -> None:
    solution.totals[node] = {"variance_jobs": mean_and_variance(jobs)[1]}
    if len(jobs := trimmed(jobs)) <= LONGEST_DISTRIBUTION:
        solution.job_distributions[node] = jobs


def _add_delay(solution: Solution, delay: Delay, component: Component, analysis: Analysis) -> None:
    """Closed jobs are as in the twin. Open ones vary as their arrivals do, as far as visits overlap."""
    node, topology = delay.nodes[0], delay.topology
    if any(delay.visits.blocked[delay.rows]) or any(place in topology.task_places for place in delay.places):
        return
    opened = [
        solution.per_class[place]["mean_jobs"]
        for place in delay.places
        if not topology.chain_of(place[1]).population
    ]
    dispersion = analysis.streams.at_delays.get(delay, 1.0) if analysis.streams else 1.0
    parts = component.closure.distributions(delay) if component.closure else []
    if opened and abs(dispersion - 1) > 1e-6:
        peakedness = 1 + (dispersion - 1) / (1 + delay.mixed_shape().scv ** 0.5)
        solution.totals[node] = {
            "variance_jobs": sum(opened) * peakedness + sum(mean_and_variance(p)[1] for p in parts)
        }
    elif (counts := poisson_distribution(sum(opened)) if opened else np.ones(1)) is not None:
        _add_jobs(solution, node, reduce(np.convolve, parts, counts))
    else:
        solution.totals[node] = {"variance_jobs": sum(opened)}
