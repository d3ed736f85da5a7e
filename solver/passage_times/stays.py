"""The laws of a stay at a station, for each class, from whatever the method gives."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Weibull
from queuecraft.network.topology import Place, Topology
from queuecraft.solver.passage_times import waits
from queuecraft.solver.passage_times.services import at_server
from queuecraft.solver.product_form import conditions, response_times
from queuecraft.solver.product_form.rates import Rates, erlang_c
from queuecraft.solver.solution import Solution, WaitShape
from queuecraft.solver.times.families import delayed, of_distribution
from queuecraft.solver.times.law import ZERO, Law, Survival, Visit, mixture, plus, scaled, times_factor
from queuecraft.solver.times.windows import Lattice, windowed

Measures = Mapping[str, float]

_ROUNDING = 1e-7


class Stay(NamedTuple):
    """`wait` covers every accepted job, and `chance` of them cannot start at once.

    Of those that are served, `served_wait` is the time until that begins and `served` the response.
    `abandoned` is the time of the others. `exact_chance` may hold although the laws are approximate.
    """

    chance: float
    exact_chance: bool
    wait: Law
    served_wait: Law
    served: Law
    abandoned: Law = ZERO


def accepted(measures: Measures) -> float:
    """The rate of the visits, which end in service or in abandonment."""
    return measures["throughput"] + measures.get("abandonment_rate", 0.0)


class Station:
    """`parts` has the measures of the classes that it accepts. `narrowing` is as in `waits.from_mean`."""

    def __init__(
        self,
        topology: Topology,
        solution: Solution,
        node: int,
        parts: Mapping[int, Measures],
        narrowing: float,
    ) -> None:
        self._topology, self._solution, self._node = topology, solution, node
        self._parts, self._narrowing, self._queue = parts, narrowing, topology.queue(node)
        self._servers = servers_at(topology, node)
        self._discipline = self._queue.discipline if self._queue else "fcfs"
        # Classes that wait alike share their laws, and so the work on them.
        self._with_shape, self._plus = cache(waits.with_shape), cache(plus)

    def stay(self, c: int) -> Stay:
        service, held = self._service(c), self._held(c)
        mean_wait = self._mean_wait(c)
        if conditions.never_waits(self._topology, self._node):
            visit = self._solution.times.get((self._node, c))
            response = visit.response if visit and visit.response else plus(service, held)
            return Stay(0.0, True, ZERO, ZERO, response)
        if self._discipline in ("ps", "lcfs_pr"):
            return self._interrupted(c, service, held)
        visit = self._solution.times.get((self._node, c)) or self._by_level_crossing
        shape = self._solution.waits.get((self._node, c))
        if shape and shape.interrupted > waits.NEGLIGIBLE * service.mean:
            first = self._until_start(c, mean_wait - shape.interrupted, None, shape, service, held)
            later = waits.after_preemption(shape.interrupted, service, self._all_services, self._servers)
            return first._replace(wait=plus(first.wait, later), served=plus(first.served, later))
        return self._until_start(c, mean_wait, visit, shape, service, held)

    def _until_start(
        self, c: int, mean_wait: float, visit: Visit | None, shape: WaitShape | None, service: Law, held: Law
    ) -> Stay:
        """The stay of a job that is not interrupted."""
        exact_chance = bool(visit or shape)
        if (visit.wait.mean if visit else mean_wait) < waits.NEGLIGIBLE * service.mean:
            return Stay(0.0, exact_chance, ZERO, ZERO, plus(service, held))
        if visit and self._discipline != "fcfs":
            shape, visit = waits.shape_of(visit.wait, visit.wait.beyond(0.0)), None
        if visit is None:
            shape = shape or self._shape_of_all
            load = min(shape.probability ** (self._servers**-0.5), self._utilization, 0.99)
            visit = Visit(self._with_shape(float(f"{mean_wait:.12g}"), shape, self._discipline, load))
        wait = served_wait = visit.wait
        chance, abandoned = wait.beyond(0.0), ZERO
        if (patience := self._topology.patience(self._node)) and wait.mean:
            limit = of_distribution(patience)
            offered = visit.offered_wait or waits.offered_wait(wait, limit)
            served_wait, abandoned = waits.split_by_patience(offered, limit)
            if not offered.exact:
                wait, served_wait = self._with_the_methods_shares(c, chance, served_wait, abandoned)
        response = visit.response or plus(self._sum(served_wait, service), held)
        return Stay(chance, exact_chance, wait, served_wait, response, abandoned)

    def _sum(self, wait: Law, service: Law) -> Law:
        if not (wait.exact and service.exact and wait.mean and service.mean):
            return self._plus(wait, service)

        def window(end: float) -> Survival:
            lattice = Lattice(end, exact=True)
            return lattice.survival(lattice.spectrum(wait) * lattice.spectrum(service))

        return windowed(wait.mean + service.mean, wait.variance + service.variance, window, exact=True)

    def _with_the_methods_shares(self, c: int, chance: float, served: Law, abandoned: Law) -> tuple[Law, Law]:
        """The waits of all jobs and of the served. Every job that starts at once is among those."""
        share = self._parts[c]["throughput"] / accepted(self._parts[c])
        if served.mean and share:
            wanted = max(0.0, 1 - (1 - chance) / share)
            factor = wanted / max(served.beyond(0.0), 1e-300)
            late, square = served.survival, served.variance + served.mean**2
            mean = factor * served.mean
            served = Law(mean, max(0.0, factor * square - mean**2), lambda times: factor * late(times))
        return mixture([(share, served), (1 - share, abandoned)]), served

    def _interrupted(self, c: int, service: Law, held: Law) -> Stay:
        """Every job starts at once, and its wait is the time by which the others hold it up."""
        wait, response = ZERO, service
        if self._mean_wait(c) > waits.NEGLIGIBLE * service.mean > 0:
            slowness, found = (
                self._mean_wait(c) / service.mean,
                max(self._shape_of_all.probability, waits.NEGLIGIBLE),
            )
            load = max(0.0, 1 - found / (self._servers * slowness))
            laws = self._sharing if self._discipline == "ps" else self._preempted
            wait, response = laws(service, slowness, found, min(load, 1 - 1e-9))
        return Stay(0.0, True, wait, ZERO, plus(response, held))

    def _sharing(self, service: Law, slowness: float, found: float, load: float) -> tuple[Law, Law]:
        """The wait is the service time multiplied by an independent factor, which the other jobs decide.

        In M/M/1 at load ρ the response has an SCV of (2 + ρ) / (2 - ρ), so the factor has a variance of
        ρ / ((2 - ρ) (1 - ρ)²). A job is slowed if it finds the servers busy, or another comes while it stays.
        """
        chance = found * (2 - found)
        square = slowness**2 * (1 + self._narrowing / (found * (2 - load)))
        factor = delayed(chance, slowness, max((1 - load) / 3, chance * square / slowness**2 - 1))
        return times_factor(service, factor, 0.0), times_factor(service, factor, 1.0)

    def _preempted(self, service: Law, slowness: float, found: float, load: float) -> tuple[Law, Law]:
        """The wait is a busy period for each job that comes during the service, with the moments of M/G/1."""
        others, mean = self._all_services, slowness * service.mean
        length = (others.variance + others.mean**2) / others.mean
        variance = mean * length / (self._servers * (1 - load) ** 2) * max(self._narrowing, 0.1)
        scv = max(service.variance / service.mean**2, 1e-6)
        chance = -math.expm1(-math.log1p(self._servers**0.5 * found * service.mean / others.mean * scv) / scv)

        def with_spread(factor: float) -> Law:
            square = mean**2 + variance + factor * service.variance
            return delayed(chance, mean, max(0.02, chance * square / mean**2 - 1), Weibull)

        # A long service meets more of them, which the sum takes for a wider spread of the wait.
        return with_spread(slowness**2), plus(service, with_spread(slowness * (2 + slowness)))

    def _service(self, c: int) -> Law:
        """Speeds and repeats stretch it to the time for which a job keeps a server busy."""
        law, part = of_distribution(self._topology.service(self._node, c)), self._parts[c]
        if (time := self._solution.server_times.get((self._node, c))) is not None and self._queue:
            return at_server(self._queue, law, time, len(self._parts) == 1)
        if not (law.mean and part["throughput"]):
            return law
        stretch = part["utilization"] * self._servers / (part["throughput"] * law.mean)
        if abs(stretch - 1) > _ROUNDING:
            return scaled(law, stretch)
        return replace(law, exact=False) if self._queue and self._queue.speed else law

    def _beyond_service(self, c: int) -> float:
        """The mean number of jobs that wait or are blocked."""
        part = self._parts[c]
        time = self._solution.server_times.get((self._node, c))
        serving = part["utilization"] * self._servers if time is None else part["throughput"] * time
        jobs = part["mean_jobs"] - serving
        return jobs if jobs > 1e-12 * part["mean_jobs"] else 0.0

    def _mean_wait(self, c: int) -> float:
        part = self._parts[c]
        if "mean_wait" in part or conditions.never_waits(self._topology, self._node):
            return part.get("mean_wait", 0.0)
        return self._beyond_service(c) / accepted(part)

    def _held(self, c: int) -> Law:
        """The time for which a served job is blocked: mostly none, or until the next departure downstream."""
        topology, part = self._topology, self._parts[c]
        jobs = self._beyond_service(c) - self._mean_wait(c) * accepted(part)
        targets = [(hop.target, hop.job_class) for hop in topology.hops(self._node, c)]
        if (
            not (blocking := [place for place in targets if _blocks(topology, place)])
            or not part["throughput"]
        ):
            return ZERO
        if jobs <= _ROUNDING * part["mean_jobs"]:
            return ZERO
        mean = jobs / part["throughput"]
        pace = max(topology.service(*place).mean / servers_at(topology, place[0]) for place in blocking)
        return delayed(mean / (mean + 0.5 * pace), mean, 1.0)

    @cached_property
    def _utilization(self) -> float:
        return sum(part["utilization"] for part in self._parts.values())

    @cached_property
    def _all_services(self) -> Law:
        return mixture((accepted(part), self._service(c)) for c, part in self._parts.items())

    @cached_property
    def _by_level_crossing(self) -> Visit | None:
        """From the distribution of the jobs, where one class meets plain exponential servers."""
        topology, queue, jobs = self._topology, self._queue, self._solution.job_distributions.get(self._node)
        c, *others = topology.classes_at(self._node)
        if jobs is None or others or queue is None or queue.speed or queue.patience or len(jobs) < 2:
            return None
        law, targets = topology.service(self._node, c), topology.successors((self._node, c))
        if not law.is_exponential or any(_holds_back(topology, place) for place in targets):
            return None
        if not self._solution.exact or self._solution.waits:
            return None
        return response_times.behind(
            waits.found_on_arrival(jobs, Rates.of_station(topology, self._node)), queue.servers, law.mean
        )

    @cached_property
    def _shape_of_all(self) -> WaitShape:
        service, jobs = self._all_services, self._solution.job_distributions.get(self._node)
        rates = {c: accepted(part) for c, part in self._parts.items()}
        wait = sum(rate * self._mean_wait(c) for c, rate in rates.items()) / sum(rates.values())
        if not (wait and service.mean):
            return WaitShape(1.0, 1.0)
        shared = self._discipline in ("ps", "lcfs_pr")
        if shared:  # Only the mean of a service time matters there.
            service = delayed(1.0, service.mean, 1.0)
        if jobs is not None and jobs[1:].any():
            scv, queue = service.variance / service.mean**2, self._queue
            found = waits.found_on_arrival(jobs, Rates.of_station(self._topology, self._node))
            held = sum(rate * self._held(c).mean for c, rate in rates.items()) / sum(rates.values())
            is_rough = abs(scv - 1) > _ROUNDING and not (queue and (queue.speed or queue.patience))
            stages = wait * self._servers / (service.mean + held) if is_rough else None
            if shape := waits.from_found(found, self._servers, scv, stages):
                return shape
        shape = waits.from_mean(wait, self._servers, service, self._narrowing)
        most = self._topology.most_jobs(self._node)
        if math.isfinite(most):
            # A saturated station is never found idle, however short its queue.
            others = min(max(self._utilization * (1 - 1 / most), 1e-300), 1 - 1e-9)
            return shape._replace(
                probability=max(shape.probability, float(erlang_c(self._servers, np.array(others))))
            )
        return shape


def servers_at(topology: Topology, node: int) -> int:
    queue = topology.queue(node)
    return queue.servers if queue else 1


def _holds_back(topology: Topology, place: Place) -> bool:
    """Whether a served job that is bound for this place may have to stay where it is."""
    queue = topology.queue(place[0])
    return queue is not None and queue.when_full != "drop" and topology.capacity(place[0]) is not None


def _blocks(topology: Topology, place: Place) -> bool:
    queue = topology.queue(place[0])
    return queue is not None and queue.when_full == "block" and topology.capacity(place[0]) is not None
