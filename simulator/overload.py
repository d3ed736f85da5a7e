"""Tells a queue that grows without bound from one that is merely long."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from queuecraft.network.distributions import Array
from queuecraft.network.errors import (
    NoSteadyStateError,
    NotApplicableError,
    QueuecraftError,
    list_messages,
    name_list,
)
from queuecraft.simulator.kernel import codes
from queuecraft.simulator.kernel.layout import COLUMN, State
from queuecraft.simulator.outlook import MOST_JOBS, Outlook
from queuecraft.simulator.replication import Batch
from queuecraft.simulator.retries import RetryLoop
from queuecraft.simulator.rows import name_of

_FALSE_ALARMS = 1e-9
_LEAST_BACKLOG = 20
_MEMORIES_NEEDED = 30
_SPARE_MARGIN = 2


def check_growth(outlook: Outlook, runs: Sequence[Sequence[Batch]]) -> None:
    """Raise NoSteadyStateError for a queue that rises, far beyond chance, in the last 3/4 of every run."""
    model, windows = outlook.model, [run[len(run) // 4 :] for run in runs]
    # Closed jobs that are still leaving their start can look the same.
    if (
        not (outlook.suspects or outlook.lines)
        or sum(batch.events for batch in runs[0]) < 100 * model.population
    ):
        return
    elapsed = min(sum(batch.time for batch in run) for run in runs) * model.tick
    batches = [batch for window in windows for batch in window]
    ticks = sum(batch.time for batch in batches)
    findings = {}
    for row in _rising(outlook, windows) if outlook.suspects else ():
        sums = np.array([batch.sums[row] for batch in batches])
        arrivals, departures, work = (sums[:, COLUMN[name]] for name in ("arrivals", "departures", "load"))
        queue = model.topology.queue(model.stations[row])
        # So can one long service, or a slow phase upstream. No luck in its own service explains a load of 2.
        hopeless = queue is not None and work.sum() > 2 * ticks * queue.speed_at(MOST_JOBS)
        memory = outlook.longest_memory(model.stations[row], with_own=not hopeless)
        if elapsed < _MEMORIES_NEEDED * memory or not (hopeless or (departures > 0).mean() >= 0.5):
            continue
        if loop := outlook.orbits.get(model.stations[row]):
            growth = sum(window[-1].jobs[row] - window[0].jobs[row] for window in windows)
            if growth > _SPARE_MARGIN * _spare_service(outlook, loop, batches):
                findings[row] = f"it gains jobs at a rate of {growth / ticks / model.tick:.4g}"
        else:
            came, left = (counts.sum() / ticks / model.tick for counts in (arrivals, departures))
            findings[row] = f"jobs arrive at a rate of {came:.4g} and leave at {left:.4g}"
    if findings:
        raise _overloaded(outlook, findings)
    if lines := dict(_growing_lines(outlook, batches, elapsed)):
        raise _overloaded_regions(outlook, lines)


def _growing_lines(outlook: Outlook, batches: Sequence[Batch], elapsed: float) -> Iterator[tuple[int, str]]:
    """The regions outside which ever more jobs wait, each with what shows it."""
    model, ticks = outlook.model, np.array([batch.time for batch in batches])
    for region in outlook.lines:
        sums = np.array([batch.sums[model.node_row[region]] for batch in batches])
        steps = sums[:, COLUMN["lined_up"]] - sums[:, COLUMN["delayed_starts"]]
        is_long = (sums[:, COLUMN["outside_area"]] > (model.population + _LEAST_BACKLOG) * ticks).all()
        if not (is_long and _rises(steps[:, None])[0]):
            continue
        stations = model.limits(region).nodes.intersection(model.stations)
        memory = max((outlook.longest_memory(station, with_own=True) for station in stations), default=0.0)
        if elapsed >= _MEMORIES_NEEDED * memory:
            admitted, growth = (
                n.sum() / ticks.sum() / model.tick for n in (sums[:, COLUMN["arrivals"]], steps)
            )
            yield region, f"jobs come at a rate of {admitted + growth:.4g} and get in at {admitted:.4g}"


def _spare_service(outlook: Outlook, loop: RetryLoop, batches: Sequence[Batch]) -> float:
    """How many more jobs a loop's gates could have got rid of, had they never been idle.

    Slow retries fill a stable loop for a long time, but by less than this. A gate is idle for at most the
    share of the time in which it takes a job that comes.
    """
    spare = 0.0
    for gate in loop.gates:
        sums = np.sum([batch.sums[outlook.model.node_row[gate]] for batch in batches], axis=0)
        offered, served, lost = (sums[COLUMN[name]] for name in ("arrivals", "departures", "losses"))
        taken = offered - lost if outlook.topology.capacity(gate) else served
        spare += taken**2 / max(offered - taken, 1)
    return spare


def _rises(steps: Array) -> NDArray[np.bool_]:
    """While a stable queue stays long it drifts down, so a t-test on its [batch, queue] steps is safe."""
    limit = -stdtrit(len(steps) - 1, _FALSE_ALARMS / steps.shape[1])
    return np.asarray(steps.mean(axis=0) * np.sqrt(len(steps)) > limit * steps.std(axis=0, ddof=1))


def _rising(outlook: Outlook, windows: Sequence[Sequence[Batch]]) -> list[int]:
    model, rows = outlook.model, np.array(outlook.suspects)
    jobs = np.array([[batch.jobs[rows] for batch in window] for window in windows])
    rising, nodes = _rises(np.diff(jobs, axis=1).reshape(-1, len(rows))), model.blank.nodes[rows]
    usual = 2 * outlook.in_service[rows] * np.maximum(nodes["most_batch"], 1) + nodes["least_batch"]
    usual += model.population + nodes["speeds"]
    # A queue keeps pace with a finite rival until that is full, and may stop growing then.
    for column, row in enumerate(rows):
        usual[column] += max(
            (model.topology.capacity(r) or 0 for r in outlook.rivals[model.stations[row]]), default=0
        )
    return list(rows[rising & (jobs.min(axis=(0, 1)) > usual + _LEAST_BACKLOG)].tolist())


def crowding_error(outlook: Outlook, state: State) -> QueuecraftError:
    """Why a replication has more jobs than there is memory for."""
    jobs = state.nodes["jobs"][: len(outlook.model.stations)]
    row = int(jobs.argmax())
    hop = state.hops[state.jobs["hop"][state.clock["first_moving"][0]]]
    if state.clock["first_moving"][0] and hop["junction"] == codes.FORK and jobs[row] < len(state.jobs) / 100:
        topology = outlook.topology
        name = next(topology.names[f] for f in topology.forks if outlook.model.node_row[f] == hop["node"])
        return NotApplicableError(
            f"{name}: it makes more tasks than the simulator's limit for this run of {len(state.jobs):,} "
            "in the network at once.",
            [name],
        )
    timeline = outlook.topology.network.timeline
    is_endless = timeline is None or timeline.repeats
    name, crowd = outlook.model.names[row], f"it holds {jobs[row]:,} jobs"
    lines = {region: state.nodes["outside"][outlook.model.node_row[region]] for region in outlook.lines}
    if lines and lines[region := max(lines, key=lines.__getitem__)] > jobs[row]:
        name, crowd = name_of(outlook.topology, region), f"{lines[region]:,} jobs wait outside it"
        if is_endless and lines[region] > outlook.model.population:
            return _overloaded_regions(outlook, {region: crowd})
    elif row in outlook.suspects and is_endless:
        return _overloaded(outlook, {row: f"it has collected {jobs[row]:,} jobs"})
    return NotApplicableError(
        f"{name}: {crowd}, and the simulator's limit for this run is "
        f"{len(state.jobs):,} in the network at once. It may be overloaded, or need a lower capacity.",
        [name],
    )


def _overloaded_regions(outlook: Outlook, findings: dict[int, str]) -> NoSteadyStateError:
    names = [name_of(outlook.topology, region) for region in findings]
    lines = [
        f"{name} is overloaded: {finding}, and the line outside grows without bound. "
        "It needs a higher limit or faster stations, or it must drop jobs."
        for name, finding in zip(names, findings.values(), strict=True)
    ]
    return NoSteadyStateError(list_messages(lines), names)


def _overloaded(outlook: Outlook, findings: dict[int, str]) -> NoSteadyStateError:
    model, lines = outlook.model, []
    for row, finding in findings.items():
        holders = name_list(model.topology.names[holder] for holder in outlook.holders(model.stations[row]))
        remedy = "It needs faster service, more servers, or a capacity."
        if loop := outlook.orbits.get(model.stations[row]):
            gates = name_list(model.topology.names[gate] for gate in sorted(loop.gates))
            remedy = (
                f"The jobs that {gates} cannot serve all come back: serve them faster, or route some out."
                if gates
                else "Its jobs circle and never leave: route some to a sink."
            )
        elif model.blank.nodes["setup"][row] and not holders:
            remedy = "It needs faster service, shorter or fewer setups, more servers, or a capacity."
        elif holders:
            remedy = f"Its jobs are held back by a lack of room at {holders}: add room or speed there."
        lines.append(
            f"{model.names[row]} is overloaded: {finding}, and its queue grows without bound. {remedy}"
        )
    return NoSteadyStateError(list_messages(lines), [model.names[row] for row in findings])
