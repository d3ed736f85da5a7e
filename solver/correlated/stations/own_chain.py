"""The chain of a queue whose classes are folded into one, under the arrivals that the network gives it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.solver.correlated.laws import Shape
from queuecraft.solver.correlated.stations import detail
from queuecraft.solver.correlated.stations.lost_time import rest_of
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.traffic import Numbers, sums
from queuecraft.solver.dispersion import counts, profiles
from queuecraft.solver.dispersion.level_queue import POISSON, Outflow
from queuecraft.solver.product_form.rates import mean_and_variance
from queuecraft.solver.station_chain import groups
from queuecraft.solver.station_chain.chain import Chain, Entrance
from queuecraft.solver.station_chain.servers import Equipment, Servers
from queuecraft.solver.station_chain.steady import Rates, Steady

_WHOLE_BUFFER = 3_000


class Means(NamedTuple):
    """Given the number of jobs, or over all. The first six are rates of jobs, and the others are counts.

    `leading` are the served jobs that led a batch, `filling` those that wait although a server is free, and
    `all_taken` is 1 while none is.
    """

    serving: Array
    abandoning: Array
    lost: Array
    at_once: Array
    queued: Array
    leading: Array
    waiting: Array
    filling: Array
    at_servers: Array
    working: Array
    all_taken: Array


@lru_cache(maxsize=24)
def _chain(equipment: Equipment, sizes: tuple[float, ...], levels: int, loses: bool) -> Chain:
    return Chain(Servers(equipment), [Entrance(0, np.array(sizes))], [levels], levels, loses)


class OwnChain:
    """The finest that takes about `budget` seconds to solve. Its level k stands for `jobs[k]` jobs.

    Of a long queue it has only the two ends, as far as the chance of more jobs falls by e so many `decays`.
    """

    def __init__(self, queue: Queue, budget: float, decays: int) -> None:
        self._queue, self._mean, top = queue, queue.mean, queue.levels_needed()
        spread = queue.dispersion + queue.batch_size * queue.shape.scv
        decay = max(spread / (2 * max(abs(math.log(max(queue.load, 1e-9))), 1e-6)), queue.burst)
        least = int(queue.servers * queue.batch_size + 4 * queue.burst) + 12
        least += len(queue.queue.speed) + queue.least_levels
        is_open_ended = queue.is_unlimited and not queue.is_closed
        levels = min(top, least + (int(decays * decay) if is_open_ended else _WHOLE_BUFFER))
        shortest = min(levels, least + int(4 * queue.burst) + 70)
        budget /= 1 + (len(queue.groups) - 2) / 4  # Groups jump over levels, which fills the factors.
        for fineness in detail.DETAILS:
            self.equipment, self.arrivals = self.servers_at(fineness), self._arrivals(fineness.arrivals)
            cost, allowed = (
                detail.seconds(self.equipment, len(self.arrivals[0]), levels),
                budget * fineness.leeway,
            )
            # Sooner than lose the shape of a time, the chain is cut short.
            if cost * (shortest / levels if fineness.leeway > 1 else 1) <= allowed:
                break
        levels = max(shortest, min(levels, int(levels * allowed / cost)))
        if detail.seconds(self.equipment, len(self.arrivals[0]), levels) > detail.MOST_SECONDS:
            raise queue.refusal("has too many servers, or too long batches or repairs, for its chain")
        first = levels + 1 if levels == top else (levels + least) // 2
        self.jobs = np.r_[:first, top - levels + first : top + 1]
        self._chain = _chain(self.equipment, tuple(queue.groups.tolist()), levels, top == queue.capacity)
        self._levels = np.minimum(self._chain.jobs, levels)

    def servers_at(self, fineness: detail.Detail) -> Equipment:
        queue = self._queue
        setup = float(queue.shares @ queue.changes) * (queue.queue.setup.mean if queue.queue.setup else 0.0)
        return detail.equipment(queue.queue, queue.mixed_work(), setup, fineness, queue.scale)

    def _arrivals(self, phases: int) -> tuple[Array, Array]:
        queue = self._queue
        if not phases:
            return POISSON
        if len(queue.arrivals[0]) <= 2 * max(phases, 2) and (phases > 1 or queue.dispersion > 1):
            return queue.arrivals
        if len(queue.clock):
            return counts.two_speed_clock(np.maximum(queue.clock, [-math.log(phases), *[-np.inf] * 3]))
        return profiles.rate_matrices(Shape(queue.source_scv or 1.0).law(most_phases=2 * phases))

    def arriving_profile(self, scales: Array) -> Array:
        """Of the jobs, as this chain takes them."""
        queue = self._queue
        rate = max(queue.rate, 1e-12 * queue.most_throughput) / mean_and_variance(queue.groups)[0]
        return profiles.in_groups(
            counts.cumulants(*self.arrivals, np.maximum(scales / rate, 1e-9)), queue.groups
        )

    def steady(self, pace: Array) -> Steady:
        queue, line, jobs = self._queue, self._chain.waiting[:, 0], self.jobs[self._levels]
        waiting, speeds = line + jobs - self._levels, np.array(queue.queue.speed or [1.0])
        abandoning = queue.abandonment_rates(int(queue.servers) + np.arange(waiting.max() + 1))
        fastest = queue.most_throughput * speeds.max() / speeds[-1]
        impatience = abandoning[waiting] / np.maximum(line, 1)
        if queue.patience and (failures := self.equipment.failures):
            # Behind a long repair the line stands still, and its jobs stay for their whole patience.
            standing = self._chain.servers.down[self._chain.at_servers] / queue.servers
            standing *= 1 / (1 + queue.patience.mean / rest_of(failures.down))
            impatience += standing * (queue.patience.rate - impatience)
        rates = Rates(
            [np.clip(pace[jobs], 1e-30 * fastest, 1e3 * fastest) / mean_and_variance(queue.groups)[0]],
            impatience,
            # The mix of the classes may have changed since the servers' states were listed.
            speeds[np.clip(jobs, 1, len(speeds)) - 1] * self._mean / queue.mean,
            self.arrivals,
        )
        return Steady(self._chain, rates)

    def by_jobs(self, steady: Steady) -> tuple[Array, Means]:
        """For 0 to `top` jobs: their log chance up to a constant, and the means given them."""
        count, every = len(self.jobs), np.arange(self.jobs[-1] + 1)
        chances = sums(self._levels, steady.chances, count)
        known = np.flatnonzero(chances > 1e-250)
        given = (
            np.interp(every, self.jobs[known], sums(self._levels, values, count)[known] / chances[known])
            for values in _by_state(steady, self.jobs[self._levels] - self._levels)
        )
        steps = np.diff(np.interp(np.arange(count), known, np.log(chances[known])))
        steps[known[-1] :] = -40.0
        logs = np.append(0.0, np.cumsum(np.interp(every[1:], self.jobs[1:], steps)))
        if not self._queue.is_closed:  # Groups that fill whole batches leave some numbers out.
            logs[every % max(np.gcd.reduce(known), 1) > 0] -= 700
        return logs, Means(*given)

    def outflow(self, scales: Array, evaluated: slice, with_losses: bool) -> tuple[Outflow, Array]:
        """Under arrivals at one pace. Then the sizes of the batches that leave.

        Outside `evaluated`, a profile is level towards long scales, and ends as that of lone groups.
        """
        queue = self._queue
        steady = self.steady(np.full(self.jobs[-1] + 1, queue.open_pace()[0]))
        *found, gain = steady.profiles(scales[evaluated], with_losses)
        finished, arriving = steady.serving.where(steady.serving.jobs > 0), steady.arriving[0]
        batches = groups.rounded(sums(finished.jobs, finished.weight + 1e-300), groups.MOST_SIZES)
        nearest = np.clip(np.arange(len(scales)), evaluated.start, evaluated.stop - 1)
        ends = [profiles.in_groups(np.ones((2, 1)), sizes) for sizes in (batches, queue.groups)]
        served, lost = (
            end + (own[:, nearest - evaluated.start] - end) * np.minimum(scales[nearest] / scales, 1.0)
            for own, end in zip(found, ends, strict=True)
        )
        if self.equipment.sizes and queue.is_unlimited:
            # Over long times as many leave as come, so the rest is the noise of rounding the batches.
            served[0] -= max(served[0, 0] - self.arriving_profile(scales[nearest[:1]])[0, 0], 0.0)
        offered = max(float(arriving.weight @ (arriving.jobs + arriving.at_once + arriving.queued)), 1e-300)
        shares = (float(moves.weight @ moves.jobs) / offered for moves in (finished, arriving))
        variance = mean_and_variance(sums(self._levels, steady.chances))[1]
        if len(self.jobs) <= self.jobs[-1] and queue.load < 1:
            variance = max(variance, queue.variance_jobs)
        gain = min(max(gain / offered, 1e-3), 1.0)
        return Outflow(served, lost, next(shares), next(shares), variance, gain), batches


def _by_state(steady: Steady, skipped: Numbers) -> Means:
    """Each times the chance of the state. The line holds `skipped` more jobs than the chain has in it."""
    chain, size = steady.chain, len(steady.chain)
    servers, arriving, serving = chain.servers, steady.arriving[0], steady.serving
    line, is_free = chain.waiting[:, 0], servers.has_free[chain.at_servers]
    present = (
        line + skipped,
        line * is_free,
        servers.by_kind["jobs"][chain.at_servers, 0],
        servers.by_kind["working"][chain.at_servers, 0],
        ~is_free,
    )
    return Means(
        sums(serving.origin, serving.weight * serving.jobs, size),
        steady.chances * steady.rates.impatience * line,
        sums(arriving.origin, arriving.weight * arriving.jobs, size),
        sums(arriving.origin, arriving.weight * arriving.at_once, size),
        sums(arriving.origin, arriving.weight * arriving.queued, size),
        sums(serving.origin, serving.weight * (serving.jobs > 0), size),
        *(steady.chances * count for count in present),
    )
