"""Runs the replications in rounds, and decides between rounds, so that no number depends on the workers."""

import math
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np

from queuecraft.network.checks.distributions import is_count
from queuecraft.network.checks.fields import setting_problems
from queuecraft.network.cores import core_count
from queuecraft.network.distributions import Array
from queuecraft.network.errors import InputError
from queuecraft.network.model import Network, SimulationSettings
from queuecraft.network.results import Result, Run, unreached_values
from queuecraft.network.topology import Topology
from queuecraft.network.traffic import check_steady_state
from queuecraft.network.validation import prepare
from queuecraft.simulator.cautions import ending_warnings, estimate_warnings, heavy_tail_warnings
from queuecraft.simulator.cycle import measure_period
from queuecraft.simulator.deadlock import check_deadlock, deadlock_warnings
from queuecraft.simulator.estimate import Estimate
from queuecraft.simulator.intervals import FEWEST_GROUPS
from queuecraft.simulator.kernel import codes
from queuecraft.simulator.loading import first_run_for
from queuecraft.simulator.lowering import Model
from queuecraft.simulator.outlook import Outlook
from queuecraft.simulator.overload import check_growth, crowding_error
from queuecraft.simulator.probing import Probes, can_be_controlled
from queuecraft.simulator.regression import load_regression
from queuecraft.simulator.replication import Batch, Replication
from queuecraft.simulator.report import Report, report
from queuecraft.simulator.retries import check_retries
from queuecraft.simulator.timeline.run import TimelineSimulation
from queuecraft.simulator.warmup import FEWEST_BATCHES
from queuecraft.simulator.watching import Ending, Watch

_MOST_PLACES_IN_PROGRESS = 5_000
_APPROACH = 0.4
"""A run that seems n times too short is made n ** 0.4 times as long, so that it seldom passes its goal."""
_WITHOUT_INTERVAL, _CONFIRMING = 1.5, 1.15


def simulate(
    network: Network,
    settings: SimulationSettings,
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[Result], None] | None = None,
    stop: Callable[[], bool] | None = None,
) -> Result:
    """`progress` and `stop` are called in the calling thread. `executor` stands in for `workers` threads."""
    topology, warnings = prepare(network)
    faults = [problem.message for problem in setting_problems(settings)]
    if workers is not None and not is_count(workers, 1, 2**31):
        faults.append(f"Simulation: workers must be a whole number of at least 1, not {workers}.")
    if faults:
        raise InputError("\n".join(faults))
    check_steady_state(topology)
    kind = TimelineSimulation if network.timeline else _Simulation
    return kind(topology, settings, warnings, Watch(progress, stop)).run(workers or core_count(), executor)


def _extended(replication: Replication, batches: int) -> tuple[Replication, int]:
    """On another machine it is a copy that runs, so the replication is handed back."""
    return replication, replication.extend(batches)


class _Simulation:
    def __init__(
        self, topology: Topology, settings: SimulationSettings, warnings: list[str], watch: Watch
    ) -> None:
        self.settings, self.warnings, self.watch = settings, warnings, watch
        self.model = Model(topology)
        self.outlook = Outlook(self.model)
        check_retries(topology, self.outlook.retry_loops)
        self.plan = self.outlook.plan(int(settings.events or settings.max_events), settings.events is None)
        self.probes = (
            Probes(self.model) if settings.control_variates and can_be_controlled(self.model) else None
        )
        self.replications: list[Replication] = []
        self.period: tuple[Batch, Array] | None = None
        self._latest: Estimate | None = None

    def run(self, workers: int, executor: Executor | None) -> Result:
        kernels = [first_run_for(self.model)]
        kernels += [load_regression] if self.probes else []
        if not all(self.watch.load(kernel, self._result) for kernel in kernels):
            return self._result("stopped")
        self.replications = [
            Replication(
                self.model.initial_state(self.settings.seed, index),
                budget,
                self.plan.slices,
                self.plan.most_jobs,
            )
            for index, budget in enumerate(self.plan.budgets)
        ]
        with ThreadPoolExecutor(min(workers, len(self.replications)), "simulator") as pool:
            try:
                ending = self._run_rounds(executor or pool)
            finally:
                for replication in self.replications:
                    replication.halt()
        if ending == "stopped":
            for replication in self.replications:
                check_deadlock(self.model, replication.state)
                replication.close_batch()
        return self._result(ending)

    def _run_rounds(self, pool: Executor) -> Ending:
        # With few replications the interval is itself uncertain, and one narrow one may be luck.
        confirmations, streak = 1 if len(self.replications) >= FEWEST_GROUPS else 2, 0
        watches_precision = self.settings.events is None and not self.model.is_deterministic
        most = self.plan.most_batches
        # The length at which to look next, in batches of the present size.
        due = most / 2 if watches_precision else most
        while True:
            batches = min(math.ceil(due), most) if self.replications[0].batches else most // 2
            if not self._extend(pool, batches):
                return "stopped"
            if self.model.is_deterministic and not self.period and batches == most:
                with np.errstate(invalid="ignore"):
                    self.period = measure_period(self.replications[0])
            is_last = batches == most == self.replications[0].slices
            if self.settings.events is None and (batches >= due or is_last or not watches_precision):
                shortfall = self._shortfall(is_first=batches == most // 2)
                streak = streak + 1 if shortfall <= 1 else 0
                if streak >= confirmations or self.period:
                    return "precision"
                if watches_precision:
                    due = batches * (_CONFIRMING if streak else min(shortfall**_APPROACH, 2))
                    due = max(due, batches + 1)
            if is_last:
                return "events" if self.settings.events else "precision" if streak else "max_events"
            if batches == most:
                due = due / 2 if watches_precision else most
                for replication in self.replications:
                    replication.coarsen()

    def _extend(self, pool: Executor, batches: int) -> bool:
        """Bring every replication to so many batches. False if the run is to stop."""
        self._latest = None
        futures = [pool.submit(_extended, replication, batches) for replication in self.replications]
        for index, future in enumerate(futures):
            if not self.watch.wait(future, self._result):
                return False
            self.replications[index], outcome = future.result()
            self._check(self.replications[index], outcome)
        check_growth(self.outlook, [replication.batches for replication in self.replications])
        return True

    def _check(self, replication: Replication, outcome: int) -> None:
        check_deadlock(self.model, replication.state)
        if outcome == codes.OUT_OF_JOBS:
            raise crowding_error(self.outlook, replication.state)
        assert outcome == codes.DONE, "only a deadlock leaves a network without events"

    def _shortfall(self, is_first: bool) -> float:
        """How many times as long the run should be for the wanted precision, as far as it can tell."""
        # A run that is precise at the first look would only lose time by fitting controls.
        for probes in dict.fromkeys([None, self.probes] if is_first else [self.probes]):
            with np.errstate(all="ignore"):
                self._latest = self._estimate(probes)
                precision = self._latest.precision if self._latest else None
            if precision is not None and precision <= self.settings.precision:
                break
        return _WITHOUT_INTERVAL if precision is None else (precision / self.settings.precision) ** 2

    def _estimate(self, probes: Probes | None) -> Estimate | None:
        if self.period:
            return Estimate(self.outlook, [[self.period[0]]], periodic=True)
        runs = [batches for replication in self.replications if (batches := list(replication.batches))]
        # A replication that has only just begun would keep the others from being judged.
        runs = [batches for batches in runs if len(batches) >= FEWEST_BATCHES] or runs
        return Estimate(self.outlook, runs, probes) if runs else None

    def _result(self, ending: Ending) -> Result:
        topology, final = self.model.topology, ending != "running"
        by_class = topology.has_classes and (final or len(self.model.laws) <= _MOST_PLACES_IN_PROGRESS)
        extremes = [self.period[1]] if self.period else [each.state.extremes for each in self.replications]
        with np.errstate(all="ignore"):
            estimate = self._latest or self._estimate(self.probes)
            made = report(estimate, extremes, by_class) if estimate else Report()
            run = Run(
                seed=self.settings.seed,
                events=sum(replication.events for replication in self.replications),
                warmup_events=estimate.warmup_events if estimate else 0,
                ended_by=ending,
                precision=estimate.precision if estimate else None,
                control_variates=bool(estimate and estimate.controls),
            )
            warnings = [*self.warnings, *ending_warnings(run, self.settings)]
            if final:
                warnings += estimate_warnings(estimate) if estimate else ()
                warnings += [*heavy_tail_warnings(self.model), *deadlock_warnings(self.outlook)]
        unreached = unreached_values(topology)
        made.values.update(unreached)
        made.half_widths.update(unreached)
        return Result(
            network=topology.network,
            method="simulation",
            exact=False,
            seconds=self.watch.seconds,
            warnings=tuple(warnings),
            run=run,
            **vars(made),
        )
