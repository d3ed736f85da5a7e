"""Staffing: the servers of one queue in each step of a timeline, so that a goal is met in every step."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np

from queuecraft import api
from queuecraft.comparison import Comparison
from queuecraft.executors import Abandoned, unless_stopped
from queuecraft.network import limits
from queuecraft.network.checks.distributions import is_count
from queuecraft.network.distributions import Array
from queuecraft.network.errors import ConvergenceError, InputError, NoSteadyStateError, NotApplicableError
from queuecraft.network.measures import asking_for, percentile_of
from queuecraft.network.model import Network, Queue, SimulationSettings, Source
from queuecraft.network.problems import suggestion
from queuecraft.network.results import Key, Result
from queuecraft.network.sweeps import Plotted
from queuecraft.network.traffic import open_flows, server_time
from queuecraft.network.validation import prepare
from queuecraft.studies.names import check_goal
from queuecraft.studies.rosters import Flags, Plan, Roster
from queuecraft.studies.sweeps import with_run_settings
from queuecraft.studies.targets import Target, read_target

_RISING = ("service_level", "on_time")
_FALLING = {"mean_wait", "mean_response", "mean_jobs", "mean_waiting_jobs", "utilization", "wait_probability"}
_FALLING |= {"loss_probability", "abandonment_probability", "loss_rate", "abandonment_rate"}
_SEARCH_EVENTS, _CONFIRMING_EVENTS = 3_000_000, 20_000_000
_CORRECTIONS, _TOP_UPS = 1, 4
_WIDENED = 1.5
"""Of many 95% intervals some miss by chance, so a step surely fails only beyond so many half-widths."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Staffing:
    """`staffed` is the model with the `shifts` that were found, and `results` are its own.

    `missed` are the steps in which the target is not known to be met. `basis` says what the plan rests on:
    an "exact" analysis, the "estimate" of an approximate one, or "simulation", which corrected or searched.
    """

    network: Network = field(repr=False)
    queue: str
    target: Target
    shifts: tuple[int, ...]
    staffed: Network = field(repr=False)
    results: Comparison = field(repr=False)
    missed: tuple[int, ...]
    basis: Literal["exact", "estimate", "simulation"]
    warnings: tuple[str, ...]
    seconds: float

    @property
    def met(self) -> bool:
        return not self.missed

    @property
    def key(self) -> Key:
        """That of the target's measure in the results."""
        return _key(self.network, self.target.measure)

    @property
    def server_time(self) -> float:
        """In the model's unit of time."""
        assert self.network.timeline is not None
        return sum(self.shifts) * self.network.timeline.step

    @property
    def verdict(self) -> Literal["confirmed", "contradicted"] | None:
        """Confirmed if the simulation meets the target in every step, to within its intervals."""
        simulation = self.results.simulation
        if simulation is None or self.key not in simulation.step_half_widths:
            return None
        return "contradicted" if _surely_missed(self.target, self.key, simulation).any() else "confirmed"


def staff(
    network: Network,
    queue: str | None = None,
    target: str | None = None,
    *,
    least: int = 0,
    most: int | None = None,
    simulate: bool = True,
    seed: int | None = None,
    precision: float | None = None,
    events: int | None = None,
    max_events: int | None = None,
    control_variates: bool | None = None,
    workers: int | None = None,
    progress: Callable[[str], None] | None = None,
    stop: api.Stop | None = None,
) -> Staffing:
    """Shifts of `least` to `most` servers that meet a target like "Agents.mean_wait <= 30 s" in each step.

    The target defaults to the queue's wait goal, and the queue to the target's, or the only one with a goal.
    The search goes by analysis where there is one, and a simulation checks it and corrects an estimate.
    Once `stop()` is true, it returns the best plan so far.
    """
    started = time.perf_counter()
    station, aim = _question(network, queue, target)
    for name, count in (("least", least), ("most", limits.SERVERS if most is None else most)):
        if not is_count(count, least if name == "most" else 0, limits.SERVERS):
            raise InputError(f"The servers must be whole numbers with 0 ≤ least ≤ most ≤ {limits.SERVERS:,}.")
    model = asking_for(
        with_run_settings(network, seed, precision, events, max_events, control_variates),
        [aim.measure.measure],
    )
    if model.simulation == SimulationSettings(
        seed=model.simulation.seed, control_variates=model.simulation.control_variates
    ):
        # The usual precision in every step takes far longer than a goal needs.
        model = replace(model, simulation=replace(model.simulation, events=_CONFIRMING_EVENTS))
    search = _Search(model, station, aim, simulate, workers, progress or (lambda _: None), stop)
    warnings = []
    try:
        search.run(least, most)
    except Abandoned:
        warnings.append(
            "The search was stopped, so this plan may have servers to spare, and is not confirmed."
        )
    plan, results = search.plan, search.results()
    if search.missed.any() and not warnings:
        warnings.append(f"No more than {search.most:,} servers were tried in a step.")
    shifts = tuple(plan.tolist())
    return Staffing(
        network=network,
        queue=station.name,
        target=aim,
        shifts=shifts,
        staffed=network.with_node(station.name, servers=1, shifts=shifts),
        results=results,
        missed=tuple(np.flatnonzero(search.missed).tolist()),
        basis="exact" if search.is_exact else "simulation" if results.simulation else "estimate",
        warnings=tuple(warnings),
        seconds=time.perf_counter() - started,
    )


def _question(network: Network, name: str | None, text: str | None) -> tuple[Queue, Target]:
    if network.timeline is None:
        raise InputError("Staffing needs a timeline. Without one, size the queue's servers.")
    queues = {node.name: node for node in network.nodes if isinstance(node, Queue)}
    target = None if text is None else read_target(network, text)
    if name is None:
        with_goal = [each for each, queue in queues.items() if queue.wait_goal_share is not None]
        named = [target.measure.node] if target and target.measure.node in queues else []
        if len(choices := named or ([] if target else with_goal) or list(queues)) != 1:
            raise InputError(
                "Name the queue to be staffed." if queues else "The model has no queue to staff."
            )
        name = str(choices[0])
    if name not in queues:
        raise InputError(f'There is no queue "{name[:200]}".{suggestion(name, queues)}')
    queue = queues[name]
    if target is None:
        if queue.wait_goal is None or queue.wait_goal_share is None:
            raise InputError(
                f'{name} has no wait goal with a share. Give a target, like "{name}.mean_wait<=2".'
            )
        target = Target(Plotted("service_level", name), ">=", queue.wait_goal_share)
    check_goal(network, target.measure, ())
    measure = target.measure.measure
    helps = ">" if measure in _RISING else "<" if measure in _FALLING or percentile_of(measure) else None
    if helps is None or helps not in target.relation:
        raise InputError(
            f'"{target}" is no goal for staffing. Ask for at least a service level or a share on time, '
            "or at most a time, a number of jobs, a utilization, or a share that waits, abandons or is lost."
        )
    return queue, target


def _key(network: Network, plotted: Plotted) -> Key:
    return Key(plotted.node, plotted.job_class if len(network.classes) > 1 else None, plotted.measure)


def _surely_missed(target: Target, key: Key, simulation: Result) -> Flags:
    values, reach = simulation.step_values[key], _WIDENED * simulation.step_half_widths.get(key, math.nan)
    return np.asarray(
        values + reach < target.value if ">" in target.relation else values - reach > target.value
    )


class _Search:
    """`plan` and `missed` always hold the answer so far."""

    def __init__(
        self,
        network: Network,
        queue: Queue,
        target: Target,
        simulates: bool,
        workers: int | None,
        progress: Callable[[str], None],
        stop: api.Stop | None,
    ) -> None:
        assert network.timeline is not None
        self._network, self._timeline, self._queue, self._target = network, network.timeline, queue, target
        self._key = _key(network, target.measure)
        self._simulates, self._workers, self._progress, self._stop = simulates, workers, progress, stop
        self._is_analysed, self.is_exact, self._trials = True, False, 0
        self._values: dict[bytes, Array] = {}
        self._offsets = np.zeros(self._timeline.steps)
        """What the simulation adds to the search's own values."""
        self._latest: dict[bool, tuple[bytes, Result]] = {}
        """By whether it is the confirming simulation: the last result that was kept, after its plan."""
        self._response = 0.0
        self.plan, self.most = self._first_guess(), 0
        self.missed = np.ones(self._timeline.steps, dtype=bool)

    def run(self, least: int, most: int | None) -> None:
        ample = int(3 * self.plan.max() + 20 + least)
        self.most = min(
            most or ample, self._queue.capacity or limits.SERVERS, 1 if self._queue.speed else limits.SERVERS
        )
        if least > self.most or most == 0:
            raise InputError(
                f"{self._queue.name} cannot have from {least} to {0 if most == 0 else self.most} servers."
            )
        floor = np.full(self._timeline.steps, least)
        if not self._timeline.repeats:  # The last shift also serves those who are left.
            floor[-1] = max(least, 1)
        roster = Roster(self._misses, floor, self.most, self._timeline.repeats)
        self.plan = np.clip(self.plan, floor, self.most)
        try:
            self._settle(roster, roster.approach(self.plan))
        except Abandoned:
            if roster.best is not None:
                self.plan, self.missed = roster.best, np.zeros_like(self.missed)
            elif self._values:
                self.plan = np.frombuffer(next(reversed(self._values)), dtype=np.int64)
                self.missed = self._misses(self.plan)
            raise
        for round_number in range(_CORRECTIONS + _TOP_UPS if self._simulates else 0):
            simulation, before = self._confirmation(), self.plan
            if self.is_exact or self._key not in simulation.step_values:
                return
            missed = _surely_missed(self._target, self._key, simulation)
            if round_number < _CORRECTIONS:
                gap = np.nan_to_num(simulation.step_values[self._key] - self._judged(self.plan))
                noise = np.nan_to_num(simulation.step_half_widths.get(self._key, 0 * gap))
                self._offsets = np.where(np.abs(gap) > noise, gap, 0.0)
                self._settle(roster, self.plan)
                if (self.plan != before).any():
                    continue
            self.missed = missed | (self.missed & (self.plan >= self.most))
            if not (missed & (self.plan < self.most)).any() or round_number == _CORRECTIONS + _TOP_UPS - 1:
                return
            self.plan = np.minimum(self.plan + missed, self.most)

    def results(self) -> Comparison:
        network, found = self._with(self.plan), {}
        for is_simulation, (plan, result) in self._latest.items():
            if plan == self.plan.tobytes():
                found[is_simulation] = result
        if self._is_analysed and self._trials and False not in found:
            try:
                found[False] = api.solve(network)
            except (NoSteadyStateError, NotApplicableError, ConvergenceError) as refusal:
                return Comparison(network, (), found.get(True), {"auto": str(refusal)})
        return Comparison(network, [found[False]] if False in found else [], found.get(True))

    def _settle(self, roster: Roster, plan: Plan) -> None:
        plan = roster.repair(plan)
        self.plan, self.missed = plan, self._misses(plan)
        self.plan = roster.prune(plan, math.ceil(3 * self._response / self._timeline.step) + 2)

    def _misses(self, plan: Plan) -> Flags:
        values = self._judged(plan) + self._offsets
        return np.array(
            [not math.isnan(value) and self._target.side(value) != 0 for value in values.tolist()]
        )

    def _judged(self, plan: Plan) -> Array:
        """The measure by step: NaN where no job comes, and infinitely bad where they come but it has none."""
        if plan.tobytes() not in self._values:
            self._trials += 1
            self._progress(f"Trial {self._trials}: {plan.mean():.4g} servers on average")
            worst = np.full(len(plan), -math.inf if ">" in self._target.relation else math.inf)
            try:
                result = self._result(plan)
            except NoSteadyStateError as overload:
                if self._queue.name not in overload.nodes or (plan >= self.most).all():
                    raise
                values = worst
            else:
                none = np.full(len(plan), math.nan)
                values = result.step_values.get(self._key, none)
                if self._trials == 1 and np.isnan(values).all():
                    raise InputError(f'The results have no value by step for the target "{self._target}".')
                rates = result.step_values.get(self._key._replace(measure="arrival_rate"), none)
                values = np.where(np.isnan(values) & (rates > 1e-6 * rates.max()), worst, values)
                self._response = result.get(self._queue.name, "mean_response") or self._response
            self._values[plan.tobytes()] = values
        return self._values[plan.tobytes()]

    def _result(self, plan: Plan) -> Result:
        network = self._with(plan)
        if self._stop and self._stop():
            raise Abandoned
        if self._is_analysed:
            try:
                result = unless_stopped(partial(api.solve, network), self._stop)
            except (NotApplicableError, ConvergenceError):
                if not self._simulates:
                    raise
                self._is_analysed = self.is_exact = False
            else:
                self.is_exact = result.exact and self._key not in result.estimates
                self._latest[False] = plan.tobytes(), result
                return result
        settings = network.simulation
        events = min(settings.events or settings.max_events, _SEARCH_EVENTS)
        return self._simulated(
            replace(network, simulation=replace(settings, seed=settings.seed ^ 1, events=events))
        )

    def _confirmation(self) -> Result:
        self._progress("Simulating the plan")
        result = self._simulated(self._with(self.plan))
        self._latest[True] = self.plan.tobytes(), result
        return result

    def _simulated(self, network: Network) -> Result:
        result = api.simulate(network, workers=self._workers, stop=self._stop)
        if result.run and result.run.ended_by == "stopped":
            raise Abandoned
        return result

    def _with(self, plan: Plan) -> Network:
        return self._network.with_node(self._queue.name, servers=1, shifts=plan.tolist())

    def _first_guess(self) -> Plan:
        """The square-root rule for the work of each step, as if it all came at once from the sources."""
        topology = prepare(self._with(np.ones(self._timeline.steps, dtype=np.int64)))[0]
        node, flows = topology.index[self._queue.name], open_flows(topology, evenly=True)
        work = sum(
            flows.get((node, c), 0.0) * server_time(topology, node, c) for c in topology.classes_at(node)
        )
        rates = np.zeros(self._timeline.steps)
        for source in self._network.nodes:
            if isinstance(source, Source) and source.arrivals:
                rates += source.arrivals.rate * source.mean_group * np.array(source.profile or 1.0)
        loads = work * rates / rates.mean() if work else np.full(len(rates), self._queue.mean_servers)
        return np.ceil(np.minimum(loads + np.sqrt(loads), limits.SERVERS)).astype(np.int64)
