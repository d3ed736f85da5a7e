"""Tells a queue that grows without bound from one that is merely long."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from network.errors import NoSteadyStateError, NotApplicableError, QueuecraftError, list_messages
from simulator.cautions import name_list
from simulator.layout import COLUMN, State
from simulator.outlook import Outlook
from simulator.replication import Batch

_FALSE_ALARMS = 1e-9
_LEAST_BACKLOG = 20
_MEMORIES_NEEDED = 30


def check_growth(outlook: Outlook, runs: Sequence[Sequence[Batch]]) -> None:
    """Raise NoSteadyStateError for a backlog that rises, far beyond chance, in the last 3/4 of every run.

    While a stable queue stays away from empty it drifts down, so a t-test on its steps errs on the safe side.
    """
    model, rows = outlook.model, np.array(outlook.suspects, int)
    if not rows.size:
        return
    windows = [run[len(run) // 4 :] for run in runs]
    backlogs = np.array([[batch.backlog[rows] for batch in window] for window in windows])
    steps = np.diff(backlogs, axis=1).reshape(-1, len(rows))
    limit = -stdtrit(len(steps) - 1, _FALSE_ALARMS / len(rows))
    rising = steps.mean(axis=0) * np.sqrt(len(steps)) > limit * steps.std(axis=0, ddof=1)
    floor = _LEAST_BACKLOG + model.population + model.blank.nodes["speeds"][rows]
    rows = rows[rising & (backlogs.min(axis=(0, 1)) > floor)]
    if not rows.size:
        return
    # One long service, a slow phase of a source, or closed jobs leaving their start can look the same.
    elapsed = min(sum(batch.time for batch in run) for run in runs) * model.tick
    events = sum(batch.events for batch in runs[0])
    if elapsed < _MEMORIES_NEEDED * outlook.longest_memory(rows) or events < 100 * model.population:
        return
    batches = [batch for window in windows for batch in window]
    sums = np.array([batch.sums[rows] for batch in batches])
    rates = sums.sum(axis=0) / sum(batch.time for batch in batches) / model.tick
    came, left = COLUMN["arrivals"], COLUMN["departures"]
    serving = (sums[..., left] > 0).mean(axis=0) >= 0.5
    findings = {
        row: f"jobs arrive at a rate of {rate[came]:.4g} and leave at {rate[left]:.4g}"
        for row, rate in zip(rows[serving].tolist(), rates[serving], strict=True)
    }
    if findings:
        raise _overloaded(outlook, findings)


def crowding_error(outlook: Outlook, state: State) -> QueuecraftError:
    """Why a replication has more jobs than there is memory for."""
    jobs = state.nodes["jobs"]
    row = int(jobs.argmax())
    if row in outlook.suspects:
        return _overloaded(outlook, {row: f"it has collected {jobs[row]:,} jobs"})
    name = outlook.model.names[row]
    return NotApplicableError(
        f"{name}: it holds {jobs[row]:,} jobs, and the simulator's limit for this run is "
        f"{len(state.jobs):,} in the network at once. It may be overloaded, or need a lower capacity.",
        [name],
    )


def _overloaded(outlook: Outlook, findings: dict[int, str]) -> NoSteadyStateError:
    model, lines = outlook.model, []
    for row, finding in findings.items():
        holders = name_list(model.topology.names[holder] for holder in outlook.holders(model.stations[row]))
        remedy = "It needs faster service, more servers, or a capacity."
        if holders:
            remedy = f"Its jobs are held back by a lack of room at {holders}: add room or speed there."
        lines.append(
            f"{model.names[row]} is overloaded: {finding}, and its queue grows without bound. {remedy}"
        )
    return NoSteadyStateError(list_messages(lines), [model.names[row] for row in findings])
