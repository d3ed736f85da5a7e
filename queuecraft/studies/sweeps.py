"""Runs a sweep: the analyses of all its points, then their simulations."""

import itertools
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial

from threadpoolctl import threadpool_limits

from queuecraft import api
from queuecraft.executors import Cluster, ClusterError, Cores, open_executor
from queuecraft.network.checks.fields import setting_problems
from queuecraft.network.cores import core_count
from queuecraft.network.errors import InputError
from queuecraft.network.limits import SWEEP_POINTS
from queuecraft.network.measures import asking_for
from queuecraft.network.model import Network
from queuecraft.network.results import Result
from queuecraft.network.sweeps import Axis, Plotted, Sweep
from queuecraft.processes import share_out
from queuecraft.solver.registry import method_named
from queuecraft.studies.grid import Scale, scales_of
from queuecraft.studies.names import check_goal, find_measure
from queuecraft.studies.points import Failure, Point, analyse_at, measured, simulate_at

_POLL_SECONDS = 0.05
_PROGRESS_SECONDS = 0.25
_POINTS_SHOWN_A_SECOND = 2_000
USUAL_MEASURES = (Plotted("throughput"), Plotted("mean_response"), Plotted("mean_jobs"))

_Task = tuple[int, str, Callable[[], Result | Failure]]
_Outcome = tuple[int, str, Result | Failure]


@dataclass(frozen=True, eq=False)
class SweepResult:
    """`sweep` spells out the values of its axes. In `points`, the last axis changes fastest."""

    network: Network = field(repr=False)
    sweep: Sweep
    points: Sequence[Point] = field(repr=False)
    seconds: float = 0.0

    @property
    def finished(self) -> int:
        """The number of points that have all that was asked of them, or the reason why not."""
        wanted = 1 + self.sweep.simulate
        return sum(len(point.results) + len(point.failures) == wanted for point in self.points)

    @property
    def measures(self) -> Sequence[Plotted]:
        """Those that are plotted: the sweep's, or else the whole network's."""
        return self.sweep.measures or USUAL_MEASURES

    def values(self, measure: str, simulated: bool = False) -> list[float | None]:
        """A measure such as "Disk.mean_jobs" at each point, or None where it has none."""
        plotted = find_measure(self.network, measure)
        return [measured(point.simulation if simulated else point.analysis, plotted) for point in self.points]

    def coordinates(self) -> list[tuple[float, ...]]:
        """For each point, its value on each axis."""
        return list(itertools.product(*(axis.values for axis in self.sweep.axes)))


def sweep(
    network: Network,
    vary: Sweep | Mapping[str, Iterable[float]],
    *,
    method: str | None = None,
    simulate: bool | None = None,
    measures: Iterable[str] | None = None,
    seed: int | None = None,
    precision: float | None = None,
    events: int | None = None,
    max_events: int | None = None,
    control_variates: bool | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[SweepResult], None] | None = None,
    stop: api.Stop | None = None,
) -> SweepResult:
    """Vary one parameter or two: `sweep(network, {"Disk.capacity": range(10, 201, 10)})`, or a saved sweep.

    A point without a result is marked with the reason. `progress` is called now and then with the
    points so far. Once `stop()` is true, the sweep returns those that are finished.
    """
    measures = [measures] if isinstance(measures, str) else measures
    plan = vary if isinstance(vary, Sweep) else Sweep([_axis(*item) for item in vary.items()])
    scales = scales_of(network, plan.axes)
    plan = replace(
        plan,
        axes=[Axis(scale.name, values=scale.values) for scale in scales],
        method=checked_method(plan.method if method is None else method),
        simulate=plan.simulate if simulate is None else simulate,
        measures=[find_measure(network, name) for name in (plan.measures if measures is None else measures)],
    )
    for plotted in plan.measures:
        check_goal(network, plotted, (parameter for scale in scales for parameter in scale.parameters))
    network = with_run_settings(network, seed, precision, events, max_events, control_variates)
    # Each solve limits the BLAS threads itself, but would lift the limit under another that still runs.
    with open_executor(workers, scheduler) as executor, threadpool_limits(1, "blas"):
        return _run(network, plan, scales, executor, progress, stop or (lambda: False))


def checked_method(method: str) -> str:
    if method != "auto":
        method_named(method)
    return method


def with_run_settings(
    network: Network,
    seed: int | None,
    precision: float | None,
    events: int | None,
    max_events: int | None,
    control_variates: bool | None = None,
) -> Network:
    settings = api.run_settings(network, seed, precision, events, max_events, control_variates)
    if faults := [problem.message for problem in setting_problems(settings)]:
        raise InputError("\n".join(faults))
    return replace(network, simulation=settings)


def _axis(parameter: str, values: Iterable[float]) -> Axis:
    try:
        if isinstance(values, str):
            raise TypeError
        axis = Axis(parameter, values=list(itertools.islice(values, SWEEP_POINTS + 1)))
    except (TypeError, ValueError):
        raise InputError(f"{parameter}: the values must be a list of numbers.") from None
    if len(axis.values) > SWEEP_POINTS:
        raise InputError(f"{parameter}: a sweep has at most {SWEEP_POINTS:,} points.")
    return axis


def _run(
    network: Network,
    plan: Sweep,
    scales: Sequence[Scale],
    executor: Cores | Cluster,
    progress: Callable[[SweepResult], None] | None,
    stop: api.Stop,
) -> SweepResult:
    started = next_progress = time.perf_counter()
    settings = [
        {parameter: value for scale, value in zip(scales, at, strict=True) for parameter in scale.parameters}
        for at in itertools.product(*(scale.values for scale in scales))
    ]
    points = [Point({parameter.name: value for parameter, value in at.items()}) for at in settings]
    ended, asked = threading.Event(), asking_for(network, (plotted.measure for plotted in plan.measures))

    def rounds() -> Generator[list[_Outcome], None, None]:
        analyse, tasks = partial(analyse_at, asked, method=plan.method), list[_Task]()
        how: tuple[int, api.Stop | None] = 1, None
        if isinstance(executor, Cores):
            how = -(-executor.workers // len(points)), ended.is_set
            with closing(share_out(analyse, settings, min(executor.workers, core_count()))) as analyses:
                for answers in analyses:
                    yield [(index, "analysis", outcome) for index, outcome in answers]
        else:
            tasks += [(index, "analysis", partial(analyse, at)) for index, at in enumerate(settings)]
        if plan.simulate:
            tasks += [
                (i, "simulation", partial(simulate_at, asked, at, *how)) for i, at in enumerate(settings)
            ]
        yield from _outcomes(executor, tasks, ended)

    def so_far() -> SweepResult:
        return SweepResult(network, plan, tuple(points), time.perf_counter() - started)

    # Showing many points takes long, so they are reported less often.
    has_news, pause = True, max(_PROGRESS_SECONDS, len(points) / _POINTS_SHOWN_A_SECOND)
    with closing(rounds()) as news:
        for outcomes in news:
            for index, kind, outcome in outcomes:
                points[index], has_news = points[index].with_outcome(kind, outcome).blank_if_unstable(), True
            if progress and has_news and time.perf_counter() >= next_progress:
                progress(so_far())
                has_news, next_progress = False, time.perf_counter() + pause
            if stop():
                break
    return so_far()


def _outcomes(
    executor: Cores | Cluster, tasks: Iterable[_Task], ended: threading.Event
) -> Generator[list[_Outcome], None, None]:
    """Several times a second, those that have come in. Sets `ended` when it is closed."""
    waiting = deque(tasks)
    running: dict[Future[Result | Failure], tuple[int, str]] = {}
    is_local = isinstance(executor, Cores)
    # The first task runs alone here, so that threads do not race to import the simulator's libraries.
    room = 1 if is_local else 4 * executor.workers
    try:
        while waiting or running:
            while waiting and len(running) < room:
                index, kind, task = waiting.popleft()
                running[executor.submit(task)] = index, kind
            done = wait(running, _POLL_SECONDS, FIRST_COMPLETED).done
            if done:
                room = max(room, executor.workers)
            yield [(*running.pop(future), _outcome(future)) for future in done]
    finally:
        ended.set()


def _outcome(future: Future[Result | Failure]) -> Result | Failure:
    try:
        return future.result()
    except ClusterError as error:
        return Failure("unsolved", str(error))
