"""A model without chance repeats itself, and its averages over one period are exact."""

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.simulator.kernel import codes
from queuecraft.simulator.kernel.layout import State
from queuecraft.simulator.kernel.rebasing import rebase
from queuecraft.simulator.replication import Batch, Replication, take_batch

LONGEST_PERIOD = 20_000
"""In events."""


def measure_period(replication: Replication) -> tuple[Batch, Array] | None:
    """Look ahead on a copy. If the present state comes back: whole periods, and their extreme times."""
    ahead = Replication(replication.state.copy(), 0, 1, replication.most_jobs)
    ahead.state.clock["halt"] = False
    began, jobs = ahead.events, ahead.state.nodes["jobs"]
    counts, timers, population = jobs.tobytes(), _timers(ahead.state), _population(ahead.state)
    effort, allowed = 0, min(LONGEST_PERIOD, began)
    while effort < allowed:
        effort += 1 + len(jobs) // 200
        if ahead.run_to(ahead.events + 1) != codes.DONE:
            return None
        if jobs.tobytes() == counts:
            effort += len(population) // 100
            if _agree(_timers(ahead.state), timers) and _agree(_population(ahead.state), population):
                break
    else:
        return None
    # The gaps in each stream reach back one period. Two periods then give every stream two gaps.
    period = ahead.events - began
    ahead.run_to(ahead.events + period)
    take_batch(ahead.state, period)
    ahead.state.extremes[:] = np.inf, -np.inf
    ahead.run_to(ahead.events + 2 * period)
    batch = take_batch(ahead.state, 2 * period)
    return (batch, ahead.state.extremes) if batch.time > 0 else None


def _timers(state: State) -> Array:
    """The time to each node's next event, and where each round robin, replay, group and server stands."""
    now, places = state.clock["now"][0], state.places
    times = state.due[len(state.due) // 2 :].view(np.float64) - now
    columns = [times, places["turn"], places["cursor"], state.nodes["group_left"]]
    if state.extras:
        servers = state.extras.servers[1:]
        columns += [
            servers[name] for name in ("phase", "is_down", "place", "setup_left", "work_left", "spell_left")
        ]
        columns += [
            servers["due"] - now,
            np.where(servers["phase"] == codes.WORKING, servers["since"] - now, 0),
        ]
    return np.concatenate(columns)


def _population(state: State) -> Array:
    """A row for each job, in an order that does not depend on where it is stored."""
    rebase(state)
    present = state.jobs["status"] != codes.ABSENT
    jobs = state.jobs[present]
    columns = [jobs[name] for name in ("place", "status", "copies", "arrived", "key")]
    if state.places["join"].any() and state.tickets is not None:
        is_forked = jobs["status"] == codes.FORKED
        columns[2:] = (
            jobs["copies"] * ~is_forked,
            jobs["arrived"],
            np.where(is_forked, jobs["tasks_joined"], jobs["key"]),
        )
        columns.append(state.jobs["arrived"][state.tickets["parent"][present]])
    table = np.column_stack([*columns, np.where(jobs["status"] == codes.OUTSIDE, jobs["hop"], 0)])
    table[jobs["status"] >= codes.MOVING] = 0
    table = np.column_stack([table, jobs["journey"], np.where(jobs["journey"], jobs["entered"], 0)])
    return table[np.lexsort(table.T[::-1])]


def _agree(these: Array, those: Array) -> bool:
    if these.shape != those.shape:
        return False
    return bool(((these == those) | (np.abs(these - those) < 1e-9)).all())
