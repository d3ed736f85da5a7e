"""Runs the replications of a timeline in rounds of whole periods, and decides between rounds."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np

from queuecraft.network.errors import NotApplicableError, name_list
from queuecraft.network.model import SimulationSettings
from queuecraft.network.results import Result, Run, unreached_values
from queuecraft.network.topology import Topology
from queuecraft.network.traffic import emission_rate
from queuecraft.simulator.cautions import ending_warnings, heavy_tail_warnings
from queuecraft.simulator.deadlock import check_deadlock, deadlock_warnings
from queuecraft.simulator.kernel import codes
from queuecraft.simulator.outlook import MOST_JOBS, MOST_REPLICATIONS, Outlook
from queuecraft.simulator.overload import check_growth, crowding_error
from queuecraft.simulator.replication import MOST_BATCHES, Batch
from queuecraft.simulator.report import Report
from queuecraft.simulator.retries import check_retries
from queuecraft.simulator.timeline.cautions import timeline_warnings
from queuecraft.simulator.timeline.estimate import FEWEST_REPLICATIONS, TimelineEstimate
from queuecraft.simulator.timeline.lowering import TimelineModel
from queuecraft.simulator.timeline.repetitions import (
    Observations,
    Repetitions,
    run_extended_timeline_loop,
    run_timeline_loop,
)
from queuecraft.simulator.warmup import FEWEST_BATCHES, find_line_warmup, find_warmup
from queuecraft.simulator.watching import Ending, Watch

LONGEST_PERIOD = 20_000_000
"""In events. A period up to this long is run once even if the budget is smaller."""
_STEP_BYTES = 160_000_000
_SETTLING_TIMES = 10
_BATCHES_IN_ROUND = 4
_LONGEST_BATCH = 2**27
"""In events, so that a round cannot overflow the 32 bits of a step's histogram."""
_FEWEST_PERIODS = 100
"""Over all replications, before their precision is believed."""


def _extended(replication: Repetitions, sizes: list[int], most_events: int) -> tuple[Repetitions, int]:
    """On another machine it is a copy that runs, so the replication is handed back."""
    return replication, replication.extend(sizes, most_events)


class _StoppedError(Exception):
    pass


class TimelineSimulation:
    def __init__(
        self, topology: Topology, settings: SimulationSettings, warnings: list[str], watch: Watch
    ) -> None:
        self.settings, self.warnings, self.watch = settings, warnings, watch
        self.model = TimelineModel(topology)
        self.timeline, self.outlook = self.model.timeline, Outlook(self.model)
        self.budget = int(settings.events or settings.max_events)
        self.most_events = max(self.budget, LONGEST_PERIOD)
        if self.timeline.repeats:
            check_retries(topology, self.outlook.retry_loops)
        if (
            sum(emission_rate(topology, s) for s in topology.sources) * self.timeline.period
            > self.most_events
        ):
            raise self._too_long()
        self.replications: list[Repetitions] = []
        self.seen: Observations | None = None
        self.history: list[list[Batch]] = []
        """By replication: the batches since the first warm-up, by which a drift or a growth is found."""
        self.warmup_events = 0
        self.unsettled = np.zeros(len(self.model.stations), bool)
        self.unsettled_lines: list[int] = []

    def run(self, workers: int, executor: Executor | None) -> Result:
        first_run = run_extended_timeline_loop if self.model.is_extended else run_timeline_loop
        if not self.watch.load(first_run, self._result):
            return self._result("stopped")
        ending: Ending
        with ThreadPoolExecutor(min(workers, MOST_REPLICATIONS), "simulator") as pool:
            try:
                self._begin(executor or pool)
                ending = self._run_rounds(executor or pool)
            except _StoppedError:
                ending = "stopped"
            finally:
                for replication in self.replications:
                    replication.halt()
        return self._result(ending)

    @property
    def _events(self) -> int:
        return sum(replication.events for replication in self.replications)

    @property
    def _period_events(self) -> float:
        return self._events / sum(replication.periods for replication in self.replications)

    def _begin(self, pool: Executor) -> None:
        """One period shows how many replications the budget allows. Then each has its warm-up, if any."""
        model, seed = self.model, self.settings.seed
        self.replications = [Repetitions(model.initial_state(seed, 0), MOST_JOBS)]
        self._extend(pool, [[1]])
        periods, warmup = self.budget / self._period_events, self._settling_periods()
        count = self._replication_count(periods, warmup)
        self.replications += [Repetitions(model.initial_state(seed, k), 0) for k in range(1, count)]
        for replication in self.replications:
            replication.most_jobs = MOST_JOBS // count
        self._extend(pool, [[], *[[1]] * (count - 1)])
        # In stages, since the first periods may have had fewer events than the later ones.
        while (done := self.replications[0].periods) < (
            target := min(warmup, 4 * done, int(self.budget / self._period_events / count / 2))
        ):
            self._extend(pool, [[target - done]] * count)
        # Without chance the replications would be alike, and hide a cycle that is longer than the period.
        if model.is_deterministic and self.timeline.repeats and periods > 4 * count**2:
            self._extend(pool, [[k] if k else [] for k in range(count)])
        self.seen = Observations(self.replications)
        self.seen.collect(self.replications, 1)
        self.history = [[] for _ in self.replications]
        if self.timeline.repeats:
            self._discard()

    def _settling_periods(self) -> int:
        if not self.timeline.repeats:
            return 0
        return math.ceil(min(_SETTLING_TIMES * self.outlook.longest_time_scale / self.timeline.period, 1e18))

    def _replication_count(self, periods: float, warmup: int) -> int:
        """Depends on the model and the budget, and never on the machine."""
        roomy = MOST_JOBS / (2 * len(self.replications[0].state.jobs))
        small = _STEP_BYTES / (2 * self.model.step_bytes + self.outlook.batch_bytes * MOST_BATCHES)
        if min(roomy, small, periods / (8 * warmup + 2)) >= MOST_REPLICATIONS:
            return MOST_REPLICATIONS
        if min(roomy, 4 * small, periods / max(2 * warmup, 1)) >= 8:
            return 8
        is_affordable = min(roomy, periods / (1 + bool(warmup))) >= FEWEST_REPLICATIONS
        return FEWEST_REPLICATIONS if is_affordable else 1

    def _run_rounds(self, pool: Executor) -> Ending:
        assert self.seen is not None
        # Closing a round takes time in proportion to the size of the tables.
        least_batch = max(1024, self.model.step_bytes // 256, self.model.population)
        usual_batch = (
            min(self.budget / len(self.replications) / MOST_BATCHES, 32_768) if self.settings.events else 0
        )
        size = max(1, int(max(least_batch, usual_batch) / self._period_events))
        while sizes := self._next_round(size):
            self._extend(pool, [sizes] * len(self.replications))
            runs = self.seen.collect(self.replications, sum(sizes))
            for history, run in zip(self.history, runs if sizes[0] == size else (), strict=False):
                history += run
            if self.timeline.repeats:
                self._check_settling(size)
            if len(self.history[0]) >= MOST_BATCHES:
                size = self._shorten_history(size)
            if self.settings.events is None and self._is_precise():
                return "precision"
        return "events" if self.settings.events else "max_events"

    def _shorten_history(self, size: int) -> int:
        """Halve the number of batches. Gives the periods in each from now on."""
        if size * self._period_events > _LONGEST_BATCH:
            self.history = [run[len(run) // 2 :] for run in self.history]
            return size
        self.history = [[a + b for a, b in zip(run[::2], run[1::2], strict=True)] for run in self.history]
        return 2 * size

    def _next_round(self, size: int) -> list[int]:
        """The periods in each batch. None is cut off, so the run ends a little short of its budget."""
        assert self.seen is not None
        left = (self.budget - self._events) / (self._period_events * len(self.replications))
        # The length of the periods to come is known only roughly.
        periods = max(int(0.9 * left), int(left > 1.02), int(not self.seen.periods))
        batches = min(_BATCHES_IN_ROUND - len(self.history[0]) % _BATCHES_IN_ROUND, periods // size)
        return [size] * batches if batches else [periods] * bool(periods)

    def _extend(self, pool: Executor, sizes: list[list[int]]) -> None:
        futures = [
            pool.submit(_extended, replication, own, self.most_events)
            for replication, own in zip(self.replications, sizes, strict=True)
        ]
        for index, future in enumerate(futures):
            if not self.watch.wait(future, self._result):
                raise _StoppedError
            self.replications[index], outcome = future.result()
            if self.timeline.repeats:
                check_deadlock(self.model, self.replications[index].state)
            if outcome == codes.OUT_OF_JOBS:
                raise crowding_error(self.outlook, self.replications[index].state)
            if outcome == codes.OUT_OF_EVENTS:
                raise self._too_long()

    def _too_long(self) -> NotApplicableError:
        return NotApplicableError(
            f"One period of the timeline takes more than {self.most_events:,} events. "
            "Allow more events, or shorten the timeline."
        )

    def _check_settling(self, size: int) -> None:
        """Raise for a queue that grows. While a cycle drifts, all that was seen becomes warm-up."""
        assert self.seen is not None
        if len(self.history[0]) < FEWEST_BATCHES:
            return
        check_growth(self.outlook, self.history)
        # `find_warmup` drops the first batch unseen, so that stands for the warm-up that is already gone.
        runs, lines = [[run[0], *run] for run in self.history], self.outlook.lines
        warmup, outside = find_warmup(runs), find_line_warmup(runs, [self.model.node_row[r] for r in lines])
        self.unsettled_lines = [region for region, own in zip(lines, outside.unsettled, strict=True) if own]
        discarded = max(0, len(self.history[0]) - self.seen.periods // size)
        self.unsettled = warmup.unsettled
        if max(warmup.batches, outside.batches) - 1 > discarded and self._events <= self.budget / 2:
            self._discard()

    def _discard(self) -> None:
        assert self.seen is not None
        self.seen.forget()
        self.warmup_events = self._events

    def _is_precise(self) -> bool:
        assert self.seen is not None
        if len(self.history[0]) < FEWEST_BATCHES or self.seen.periods * len(self.history) < _FEWEST_PERIODS:
            return False
        with np.errstate(all="ignore"):
            precision = estimate.precision if (estimate := self._estimate()) else None
        return precision is not None and precision <= self.settings.precision

    def _estimate(self) -> TimelineEstimate | None:
        if self.seen is None or not self.seen.periods:
            return None
        # No test can tell a drift that is slower than the run.
        is_short = 2 * self.replications[0].periods < self._settling_periods()
        return TimelineEstimate(self.model, self.seen, self.unsettled | is_short, self.unsettled_lines)

    def _result(self, ending: Ending) -> Result:
        topology = self.model.topology
        with np.errstate(all="ignore"):
            estimate = self._estimate()
            made = estimate.report() if estimate else Report()
            run = Run(
                seed=self.settings.seed,
                events=self._events,
                warmup_events=self.warmup_events,
                ended_by=ending,
                precision=estimate.precision if estimate else None,
            )
            warnings = [*self.warnings, *ending_warnings(run, self.settings)]
            if ending != "running" and estimate:
                warnings += [*self._length_warnings(estimate), *timeline_warnings(estimate, self.outlook)]
                warnings += heavy_tail_warnings(self.model)
                warnings += deadlock_warnings(self.outlook) if self.timeline.repeats else ()
        for key, zero in unreached_values(topology).items():
            made.values[key] = made.half_widths[key] = zero
            made.step_values[key] = made.step_half_widths[key] = np.zeros(self.timeline.steps)
        return Result(
            network=topology.network,
            method="simulation",
            exact=False,
            seconds=self.watch.seconds,
            warnings=tuple(warnings),
            run=run,
            **vars(made),
        )

    def _length_warnings(self, estimate: TimelineEstimate) -> Iterator[str]:
        needed = FEWEST_REPLICATIONS * (1 + self.timeline.repeats) + 1
        if not estimate.has_intervals and self.budget > needed * self._period_events:
            yield "The network holds too many jobs for several replications, so there are no intervals."
        elif not estimate.has_intervals:
            yield (
                f"The run is too short for intervals. One period takes about {self._period_events:,.0f} "
                f"events, and intervals need at least {needed} periods."
            )
        suspects = [self.model.names[row] for row in self.outlook.suspects]
        suspects += [self.model.limits(region).name for region in self.outlook.lines]
        if self.timeline.repeats and len(self.history[0]) < FEWEST_BATCHES and suspects:
            yield (
                f"{name_list(suspects)}: the run is too short "
                "to show that the cycle settles, and the period may be overloaded. Simulate more events."
            )
