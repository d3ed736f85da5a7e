"""Loading, saving, solving, simulating and comparing."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from queuecraft import formats
from queuecraft.comparison import Comparison
from queuecraft.executors import Abandoned, Cluster, unless_stopped
from queuecraft.formats import PathLike
from queuecraft.network.errors import ConvergenceError, InputError, ModelError, NotApplicableError
from queuecraft.network.model import Network, SimulationSettings
from queuecraft.network.results import Result
from queuecraft.network.validation import prepare
from queuecraft.solver import run
from queuecraft.solver.reduction import Reduction
from queuecraft.solver.registry import METHODS

Progress = Callable[[Result], None]
Stop = Callable[[], bool]

STOPPED = "It was stopped before it had a result."


class MethodInfo(NamedTuple):
    """`why_not` is None where the method applies."""

    name: str
    summary: str
    why_not: str | None = None


def load(path: PathLike) -> Network:
    """Read a model: ours, JMT's or FiFiQueues'. What was assumed or changed is raised as a UserWarning."""
    reading = formats.read(path)
    for note in reading.notes:
        warnings.warn(note, stacklevel=2)
    return reading.network


def save(network: Network, path: PathLike) -> None:
    """Write a model, finished or not. If that fails, an existing file stays whole.

    .jsimg and .jmva take a finished model that fits JMT. What changes is raised as a UserWarning.
    """
    for note in formats.write(network, path):
        warnings.warn(note, stacklevel=2)


def methods(network: Network | None = None) -> list[MethodInfo]:
    """Every method other than `auto` and, given a model, why it does not apply."""
    if network is None:
        return [MethodInfo(method.name, method.summary) for method in METHODS.values()]
    try:
        model = Reduction(prepare(network)[0])
    except ModelError:
        return [info._replace(why_not="The model has problems to mend first.") for info in methods()]
    return [MethodInfo(method.name, method.summary, method.why_not(model)) for method in METHODS.values()]


def solve(network: Network, method: str = "auto") -> Result:
    """Solve analytically. `auto` takes a quick exact method, or else the most accurate approximation."""
    return run.solve(network, method)


def simulate(
    network: Network,
    *,
    seed: int | None = None,
    precision: float | None = None,
    events: int | None = None,
    max_events: int | None = None,
    control_variates: bool | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    stop: Stop | None = None,
) -> Result:
    """Simulate for exactly `events`, or until `precision` or `max_events`. The defaults are the model's own.

    `progress` is called a few times a second with the result so far. Once `stop()` is true, the run ends
    and returns what it has. The numbers do not depend on `workers`, which defaults to all cores,
    or on whether the replications run on the Dask cluster at the address `scheduler`.
    `control_variates=False` gives the plain averages, which take longer to reach a precision.
    """
    from queuecraft.simulator.run import simulate as run_simulation

    settings = run_settings(network, seed, precision, events, max_events, control_variates)
    with nullcontext() if scheduler is None else Cluster(scheduler) as cluster:
        return run_simulation(
            network, settings, workers=workers, executor=cluster, progress=progress, stop=stop
        )


def run_settings(
    network: Network,
    seed: int | None,
    precision: float | None,
    events: int | None,
    max_events: int | None,
    control_variates: bool | None = None,
) -> SimulationSettings:
    """The model's, but for those that are given."""
    if precision is not None and events is not None:
        raise InputError("Give a precision or a number of events, not both.")
    given = {"seed": seed, "precision": precision, "events": events, "max_events": max_events}
    given["control_variates"] = control_variates
    settings = replace(network.simulation, events=None) if precision is not None else network.simulation
    return replace(settings, **{name: value for name, value in given.items() if value is not None})  # type: ignore[arg-type]


def analyse(network: Network, method: str | Sequence[str] = "auto", stop: Stop | None = None) -> Comparison:
    """The analyses of `compare`, without the simulation.

    A method that does not apply or converge becomes a refusal. An invalid or unstable model still raises.
    """
    analyses: dict[str, Result] = {}
    refusals = {}
    for name in dict.fromkeys([method] if isinstance(method, str) else method):
        try:
            result = unless_stopped(partial(solve, network, name), stop)
        except Abandoned:
            refusals[name] = STOPPED
            break
        except (NotApplicableError, ConvergenceError) as refusal:
            refusals[name] = str(refusal)
        else:
            analyses.setdefault(result.method, result)
    return Comparison(network, list(analyses.values()), None, refusals)


def compare(
    network: Network,
    method: str | Sequence[str] = "auto",
    *,
    seed: int | None = None,
    precision: float | None = None,
    events: int | None = None,
    max_events: int | None = None,
    control_variates: bool | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    stop: Stop | None = None,
) -> Comparison:
    """Solve with one method or several, and simulate once.

    One method that is asked for by name raises as in `solve`. Under `auto`, or among several, one that
    gives no result is listed in `refusals`, and the model is simulated all the same. An analysis that
    `stop` cuts short is listed there too, and nothing more is run.
    """
    names = [method] if isinstance(method, str) else list(method)
    alone = len(names) == 1 and names != ["auto"]
    try:
        analysed = (
            Comparison.of(unless_stopped(partial(solve, network, names[0]), stop))
            if alone
            else analyse(network, names, stop)
        )
    except Abandoned:
        analysed = Comparison(network, refusals={names[0]: STOPPED})
    if STOPPED in analysed.refusals.values():
        return analysed
    simulation = simulate(
        network,
        seed=seed,
        precision=precision,
        events=events,
        max_events=max_events,
        control_variates=control_variates,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
        stop=stop,
    )
    return replace(analysed, simulation=simulation)
