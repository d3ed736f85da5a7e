"""Carries profiles through the network, and fits each queue the arrival process that it is solved with."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from queuecraft.network.distributions import Array, Distribution, Moments
from queuecraft.network.traffic import multiplication
from queuecraft.solver.correlated import tuned
from queuecraft.solver.correlated.joins import Joins
from queuecraft.solver.correlated.laws import Shape, arrival_law
from queuecraft.solver.correlated.stations.equipped import Equipped
from queuecraft.solver.correlated.stations.part import Delay, Part, keeps_groups
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.stations.retries import Retrying
from queuecraft.solver.correlated.traffic import LOST, SERVED, Rows, Traffic
from queuecraft.solver.dispersion import counts, profiles
from queuecraft.solver.dispersion.clock_fit import Clock, fit_clock
from queuecraft.solver.dispersion.level_queue import HIGHEST_LOAD, POISSON, LevelQueue, Outflow
from queuecraft.solver.product_form.rates import mean_and_variance
from queuecraft.solver.station_chain import groups

_TAIL_DECAYS, _MOST_LEVELS = 7, 3_000
_MOST_SOURCE_PHASES = 30
_CLOSED_ROUNDS = 3


@dataclass
class Filter:
    """How a queue looks to the streams.

    It forgets at `scale` = arrival rate × `dispersion` / variance of jobs, where the dispersion is J of the
    arrivals plus J of the service at that scale. It serves the share `gain` of a lasting change in the
    arrivals. `ratios` is the linear network's correction of the dispersion, by scale.
    """

    scale: float
    variance_jobs: float
    dispersion: float = 2.0
    gain: float = 1.0
    ratios: Array | None = None
    clock: Clock | None = None


class Streams:
    """Built once every queue has been solved under Poisson arrivals."""

    def __init__(
        self, traffic: Traffic, joins: Joins, parts: Sequence[Part], part_of: Sequence[Part]
    ) -> None:
        self._traffic, self._joins, topology = traffic, joins, traffic.topology
        self._part_of = part_of
        queues = [part for part in parts if isinstance(part, Queue)]
        self._least_rate = 1e-12 * min(queue.most_throughput for queue in queues)
        self.filters = {q: Filter(self._scale(q, 2.0, q.variance_jobs), q.variance_jobs) for q in queues}
        fastest = max(max(queue.rate, 1 / queue.mean) for queue in queues)
        self.scales = profiles.scales_between(min(f.scale for f in self.filters.values()) / 100, 10 * fastest)
        self._poisson = np.ones((2, len(self.scales)))
        self._profiles: dict[tuple[Part, int], Array] = defaultdict(lambda: self._poisson)
        self._groups: dict[Part, Array] = {}
        self._sources = {
            part: arrival_law(topology.arrivals(part.nodes[0]))
            for part in parts
            if part.nodes[0] in topology.sources
        }
        for part, law in self._sources.items():
            self._groups[part] = sizes = groups.of_node(topology, part.nodes[0])
            self._profiles[part, SERVED] = profiles.in_groups(profiles.of_law(law, self.scales), sizes)
        self._losing = {self._part_of[row] for row in traffic.origins[traffic.streams == LOST].tolist()}
        self.at_delays: dict[Part, float] = {}
        """J of the arrivals over the time of a visit."""

    def _rate(self, part: Part) -> float:
        return max(part.fed_rate, self._least_rate)

    def _scale(self, queue: Queue, dispersion: float, variance_jobs: float) -> float:
        # A queue with next to no variance still takes a service time to forget.
        rate = self._rate(queue)
        return rate * dispersion / (variance_jobs + min(rate * queue.mean, 0.3))

    def sweep(self, parts: Sequence[Part], at_once: bool) -> None:
        """A closed network has no first station, and equal ones must come out equal: all move `at_once`."""
        for _ in range(_CLOSED_ROUNDS if at_once else 1):
            found: dict[tuple[Part, int], Array] = {}
            for part in parts:
                if part not in self._sources:
                    (self._profiles if not at_once or not isinstance(part, Delay) else found).update(
                        self._visit(part)
                    )
            self._profiles.update(found)

    def _visit(self, part: Part) -> dict[tuple[Part, int], Array]:
        offered, scales = self._arriving(part), self.scales
        if isinstance(part, Equipped):
            part.groups = self._grouped(part)
        elif keeps_groups(part.topology, part.nodes[0]):
            self._groups[part] = self._grouped(part)
        if isinstance(part, Queue):
            self._fit(part, offered)
            served, lost = self._serve(part, offered)
            self._groups[part] = part.batches
            return {(part, SERVED): profiles.feasible(served), (part, LOST): profiles.feasible(lost)}
        if isinstance(part, Delay):
            self.at_delays[part] = profiles.at(1 / part.mean, scales, offered[0])
            offered = profiles.feasible(1 + profiles.passed_on(offered - 1, scales, blurring(part)))
        return {(part, SERVED): offered}

    def _arriving(self, part: Part) -> Array:
        """Cumulants of independent streams add up. A join lets jobs go as its last branch does."""
        return (
            self._joined(part) if part.nodes[0] in self._traffic.topology.joins else self._merged(part.feeds)
        )

    def _grouped(self, part: Part) -> Array:
        """The sizes of the groups that come to a part at one instant."""
        traffic, rates, events = self._traffic, defaultdict[tuple[Part, int], float](float), np.zeros(2)
        for link, flow in zip(part.feeds.tolist(), traffic.flows(part.feeds).tolist(), strict=True):
            rates[self._part_of[traffic.origins[link]], traffic.streams[link]] += flow
        for (origin, stream), rate in rates.items():
            sizes, topology, node = groups.SINGLE, traffic.topology, origin.nodes[0]
            if stream == SERVED and rate > self._least_rate:
                count, sizes = multiplication(topology, node), self._groups.get(origin, sizes)
                if node in topology.forks:
                    count = float(
                        traffic.tasks[part.feeds[np.isin(traffic.origins[part.feeds], origin.rows)]].mean()
                    )
                share = (
                    rate / float(traffic.offered[origin.rows] @ traffic.fates[origin.rows, SERVED]) / count
                )
                is_dealt = share > 1 or any(place in topology.routing_rules for place in origin.places)
                route = groups.dealt if is_dealt else groups.routed
                if node in topology.forks or count < 1:
                    sizes = groups.dealt(route(sizes, share * min(count, 1.0)), max(count, 1.0))
                else:
                    sizes = route(groups.rounded(groups.dealt(sizes, count), groups.MOST_SIZES), share)
            events = np.polynomial.polynomial.polyadd(
                events, sizes * (rate + 1e-300) / mean_and_variance(sizes)[0]
            )
        return groups.rounded(events, groups.MOST_SIZES) if events[1:].any() else groups.SINGLE

    def dispersions(self) -> dict[int, Callable[[float], float]]:
        """By node: J of the jobs that it serves, as a function of the window."""

        def of(profile: Array) -> Callable[[float], float]:
            return lambda window: profiles.at(1 / window, self.scales, profile[0])

        served = ((part, profile) for (part, stream), profile in self._profiles.items() if stream == SERVED)
        return {part.nodes[0]: of(profile) for part, profile in served if len(part.nodes) == 1}

    def entering(self, links: Rows, queues: Sequence[Queue]) -> tuple[Array, Array]:
        """(D0, D1) at rate 1 of the jobs that these links bring to a cluster of `queues`."""
        if law := self._sole_source(links, takes_groups=False):
            return profiles.rate_matrices(law)
        profile, rate = self._merged(links), float(self._traffic.flows(links).sum())
        if profiles.is_poisson(profile):
            return POISSON
        slowest = min(queues, key=lambda queue: queue.scale)
        service = self._service_profile(slowest, slowest.own_shape(), self.scales)[0]
        centre = np.clip(slowest.scale / rate, 1e-8, 1e4)
        return counts.two_speed_clock(
            fit_clock(self.scales / rate, profile, service, centre, None).parameters
        )

    def _merged(self, feeds: Rows) -> Array:
        traffic = self._traffic
        rates: dict[tuple[Part, int], float] = defaultdict(float)
        tasks: dict[Part, float] = defaultdict(float)
        turns = 0 * self._poisson
        for link, flow in zip(feeds.tolist(), traffic.flows(feeds).tolist(), strict=True):
            origin = self._part_of[traffic.origins[link]]
            rates[origin, traffic.streams[link]] += flow
            tasks[origin] += flow * traffic.tasks[link]
            if (count := traffic.turns[link]) > 1 and flow > self._least_rate:
                # Every k-th job of a Poisson stream is an Erlang stream.
                regular = profiles.of_law(Moments(1 / flow, scv=1 / min(count, 20)), self.scales) - 1
                regular[1] -= 3 * (count - 1) / count**2 * (self._profiles[origin, SERVED][0] - 1)
                turns = turns + flow * regular
        total = sum(rates.values())
        if total < self._least_rate:
            return self._poisson
        merged = (
            sum(
                rate * self._share_of(*feed, rate, tasks[feed[0]] / (rate or 1))
                for feed, rate in rates.items()
            )
            + turns
        )
        return profiles.feasible(merged / total) if turns.any() else np.asarray(merged / total)

    def _share_of(self, origin: Part, stream: int, rate: float, tasks: float) -> Array:
        """A fork picks a branch and then sends its tasks. A station multiplies a job and routes each."""
        traffic = self._traffic
        whole = max(float(traffic.offered[origin.rows] @ traffic.fates[origin.rows, stream]), 1e-300)
        count = multiplication(traffic.topology, origin.nodes[0]) if stream == SERVED else 1.0
        count = max(tasks, 1.0) if origin.nodes[0] in traffic.topology.forks else count
        factors = [count, max(rate / whole / count, 1e-300)]
        profile = self._profiles[origin, stream]
        for factor in factors[::-1] if origin.nodes[0] in traffic.topology.forks else factors:
            profile = profiles.multiplied(profile, factor) if abs(factor - 1) > 1e-9 else profile
        return profile

    def _joined(self, part: Part) -> Array:
        traffic, total, mixed = self._traffic, 0.0, 0 * self._poisson
        for span in (span for span in self._joins.spans if span.join in part.rows):
            for branch in span.branches:
                links = part.feeds[np.isin(traffic.origins[part.feeds], branch.rows)]
                ends = {
                    (self._part_of[traffic.origins[link]], traffic.streams[link]) for link in links.tolist()
                }
                profile = forked = self._profiles[self._part_of[span.fork], SERVED]
                if len(ends) == 1 and branch.chance == 1:
                    last = profiles.feasible(self._profiles[ends.pop()] / [[branch.tasks], [branch.tasks**2]])
                    profile = forked + span.lateness * (last - forked)
                weight = (traffic.offered[span.fork] + 1e-300) * branch.last
                mixed, total = mixed + weight * profile, total + weight
        if traffic.topology.passed_joins.intersection(part.places):
            passing, senders = max(part.rate - total, 0.0), traffic.topology.whole_places
            feeds = part.feeds[[traffic.places[row] in senders for row in traffic.origins[part.feeds]]]
            mixed, total = mixed + passing * self._merged(feeds), total + passing
        return np.asarray(mixed / total) if total else self._poisson

    def _service_profile(self, queue: Queue, shape: Shape, scales: Array) -> Array:
        """Of the servers as one."""
        law = shape.scaled(queue.pooling).law(queue.mean * queue.batch_size / queue.servers)
        return profiles.multiplied(profiles.of_law(law, scales), queue.batch_size)

    def correction(self, queue: Queue) -> float:
        known = self.filters[queue]
        return (
            1.0
            if known.ratios is None
            else profiles.at(tuned.FIT_SCALE * known.scale, self.scales, known.ratios)
        )

    def correct(self, queue: Queue, ratios: Array) -> None:
        """Where jobs soon come back, a long service also holds up the arrivals, and so does less harm.

        No arrival process can make up for that, so the queue is solved with a less variable service time.
        """
        self.filters[queue].ratios, queue.service_factor = ratios, 1.0
        own, ratio = queue.own_shape(), self.correction(queue)
        if own.scv > 1 and not queue.takes_groups and ratio < 1 - 1e-6:
            centre = np.array([tuned.FIT_SCALE * self.filters[queue].scale])
            scvs = np.geomspace(1.0, min(own.scv, 1e3), 6)
            effective = [self._service_profile(queue, own.with_scv(scv), centre)[0, 0] for scv in scvs]
            queue.service_factor = (1 + float(np.interp(ratio * effective[-1], effective, scvs))) / (
                1 + own.scv
            )

    def _fit(self, queue: Queue, offered: Array) -> None:
        known, scales, rate = self.filters[queue], self.scales, self._rate(queue)
        queue.service_factor = 1.0 if queue.shared else queue.service_factor
        service = self._service_profile(queue, queue.effective_shape(), scales)[0]
        effective = offered
        if known.ratios is not None:
            # The profile that, independent of the service, would make the queue as variable as the real one.
            whole = offered[0] + self._service_profile(queue, queue.own_shape(), scales)[0]
            second = np.maximum(known.ratios * whole - service, offered[0] * tuned.LEAST_DISPERSION)
            effective = np.array([second, offered[1] * (second / offered[0]) ** 2])
        if queue.shared and not profiles.is_poisson(effective):
            effective = self._shared(queue, effective)
            service = self._service_profile(queue, queue.effective_shape(), scales)[0]
        for _ in range(3):
            centre = min(max(tuned.FIT_SCALE * known.scale, scales[0]), scales[-1])
            known.dispersion = profiles.at(centre, scales, effective[0] + service)
            known.scale = self._scale(queue, known.dispersion, known.variance_jobs)
        queue.dispersion = profiles.at(centre, scales, effective[0])
        self._joins.driven[queue.rows] = queue.dispersion / known.dispersion
        queue.source_scv, queue.scale, queue.clock = None, centre, Queue.clock
        if len(queue.groups) > 2:
            effective, offered = (
                profiles.of_groups(profile, queue.groups) for profile in (effective, offered)
            )
            size = mean_and_variance(queue.groups)[0]
            rate, service = rate / size, service / size
        if profiles.is_poisson(effective) or not 1e-8 < centre / rate < 1e4 or not queue.takes_pace:
            queue.arrivals, known.clock = POISSON, None
        elif (law := self.sole_source(queue)) and np.allclose(effective, offered, rtol=1e-3):
            queue.arrivals, queue.source_scv, known.clock = profiles.rate_matrices(law), law.scv, None
        else:
            known.clock = fit_clock(scales / rate, effective, service, centre / rate, known.clock)
            queue.arrivals, queue.clock = (
                counts.two_speed_clock(known.clock.parameters),
                known.clock.parameters,
            )

    def _shared(self, queue: Queue, arriving: Array) -> Array:
        """In heavy traffic a shared server holds jobs as (c²a + c²s) / (1 + c²s) (Grishechkin 1994).

        Bursts count for less or more than they are. What regular arrivals cannot do, the service does.
        """
        wanted = 1 + (arriving - 1) * 2 / (1 + queue.mixed_shape().scv)
        centre = tuned.FIT_SCALE * self.filters[queue].scale
        least = np.minimum(arriving[0], 1.0)
        missing = max(profiles.at(centre, self.scales, least - wanted[0]), 0.0)
        queue.service_factor = 1 - min(missing, 0.9) / 2
        return profiles.feasible(np.where(wanted[0] < least, arriving, wanted))

    def sole_source(self, queue: Queue) -> Distribution | None:
        return self._sole_source(queue.feeds, queue.takes_groups)

    def _sole_source(self, links: Rows, takes_groups: bool) -> Distribution | None:
        traffic = self._traffic
        origins = {self._part_of[row] for row in traffic.origins[links].tolist()}
        law = self._sources.get(origin := origins.pop()) if len(origins) == 1 else None
        if law is not None and len(self._groups[origin]) > 2 and not takes_groups:
            return None
        whole = law is not None and abs(traffic.shares[links].sum() - 1) < 1e-9
        return (
            law if law is not None and whole and 0 < (law.phase_count or 0) <= _MOST_SOURCE_PHASES else None
        )

    def _serve(self, queue: Queue, offered: Array) -> tuple[Array, Array]:
        """The fit holds near one scale only. What it misses elsewhere is passed on as by a linear filter."""
        known, scales, rate = self.filters[queue], self.scales, self._rate(queue)
        relaxation, effective = tuned.RELAXATION * known.scale, queue.effective_shape()
        own = self._service_profile(queue, queue.own_shape(), scales)
        if isinstance(queue, Retrying):
            known.variance_jobs = queue.variance_with_orbit
            missed = offered - counts.cumulants(*queue.solved_arrivals, np.maximum(scales / rate, 1e-9))
            return queue.served_profile(scales) + profiles.passed_on(
                missed, scales, relaxation
            ), self._poisson
        drops, (serving, abandoning, _) = queue.top == queue.capacity, queue.levels()
        leaving = serving + abandoning
        if rate > HIGHEST_LOAD * leaving[-1]:
            known.gain = 0.0
            return own, offered
        if not queue.takes_pace:
            own = 1 + (own - 1) * min(rate / queue.most_throughput, 1.0)
            return own + profiles.passed_on(offered - own, scales, relaxation), self._poisson
        first, last = np.searchsorted(scales, [known.scale / 100, 10 * max(rate, 1 / queue.mean)]).tolist()
        first = min(first, len(scales) - 1)
        evaluated, with_losses = (
            slice(first, min(max(last, first) + 1, len(scales))),
            drops and queue in self._losing,
        )
        sheds = drops or leaving[-1] > serving[-1]
        if isinstance(queue, Equipped):
            start = min(first + 1, evaluated.stop - 1)
            is_last = not np.isin(self._traffic.origins, queue.rows).any()
            evaluated = slice(start, start + 1 if is_last else evaluated.stop)
            out, fitted, removed = queue.outflow(scales, evaluated, with_losses)
        else:
            fitted = counts.cumulants(*queue.arrivals, np.maximum(scales / rate, 1e-9))
            # A source's bursts can far outlast a quick queue, which must still pass them on.
            unlevel = np.flatnonzero(np.abs(fitted[0] / fitted[0, 0] - 1) > 0.02)
            evaluated = slice(int(np.min(unlevel - 1, initial=first)), evaluated.stop)
            out = self._outflow(queue, fitted, evaluated, with_losses)
            removed = own - self._service_profile(queue, effective, scales)
        known.gain, share = (out.gain, out.served_share) if sheds else (1.0, 1.0)
        if not queue.is_closed:
            known.variance_jobs = out.variance_jobs
        missed, powers = profiles.passed_on(offered - fitted, scales, relaxation), np.array([[2], [3]])
        served = (
            out.served
            + missed * known.gain**powers / share
            + removed
            - profiles.passed_on(removed, scales, relaxation)
        )
        # The gain is known to a few digits only, which must not be blown up where losses are rare.
        spilled = missed * min(1 - known.gain, 100 * out.lost_share) ** powers / max(out.lost_share, 1e-300)
        return served, out.lost + spilled if drops else self._poisson

    def _outflow(self, queue: Queue, fitted: Array, evaluated: slice, with_losses: bool) -> Outflow:
        rate, effective, (serving, abandoning, _) = self._rate(queue), queue.effective_shape(), queue.levels()
        drops, leaving = queue.top == queue.capacity, serving + abandoning
        drift = max(abs(1 - rate / leaving[-1]), 1e-6)
        reach = min(10 + _TAIL_DECAYS * (fitted[0].max() + effective.scv) / (2 * drift), _MOST_LEVELS)
        levels = int(np.argmax(leaving >= min(2 * rate, leaving[-1] * 0.99))) + int(max(reach, queue.servers))
        kept = np.minimum(
            np.arange(1 + (min(levels, len(leaving) - 1) if drops or queue.is_closed else levels)),
            len(leaving) - 1,
        )
        service = effective.scaled(queue.stream_pooling).law()
        out = LevelQueue(queue.arrivals, service, np.full(len(kept), rate), leaving[kept]).outflow(
            serving[kept], self.scales, evaluated, with_losses
        )
        if not (drops or leaving[-1] > serving[-1]) and queue.arrivals is POISSON and service.is_exponential:
            return out._replace(
                served=self._poisson
            )  # Burke's theorem, which cutting the queue off would blur.
        return out


def blurring(delay: Delay) -> float:
    """A delay blurs a stream over the spread of its times."""
    return 1 / (delay.mean * max(math.sqrt(delay.mixed_shape().scv), 1e-3))
