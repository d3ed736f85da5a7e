"""Builds and solves a network's chain, and reads the measures off it."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from scipy import sparse

from queuecraft.network.distributions import Array
from queuecraft.network.errors import NoSteadyStateError
from queuecraft.solver.markov.banded import Band, Elimination
from queuecraft.solver.markov.dense import sums_by
from queuecraft.solver.markov.stationary import stationary
from queuecraft.solver.markov.structure import Mask, closed_classes, off_diagonal, restricted
from queuecraft.solver.markov.structure import States as StateNumbers
from queuecraft.solver.solution import Solution
from queuecraft.solver.state_space.layout import Layout, Stop
from queuecraft.solver.state_space.moves import SERVED_EXITS, Moves, Stream, Transitions
from queuecraft.solver.state_space.size import MOST_STREAM_WORK, stream_work
from queuecraft.solver.state_space.states import States

_MOST_STATES_KEPT = 50_000
"""Above this, the transitions are found again for each use, to save memory."""


def analyse(layout: Layout) -> Solution:
    states = States(layout)
    moves: Iterable[Moves] = Transitions(states)
    if states.size <= _MOST_STATES_KEPT:
        moves = list(moves)
    rates = transition_rates(states, moves)
    recurrent = _recurrent_states(states, moves, rates)
    rates = restricted(rates, recurrent)
    probabilities = np.zeros(states.size)
    rare = _rare_events(states, recurrent)
    probabilities[recurrent], unsettled = stationary(rates, list(rare.values()))
    flows = stream_rates(moves, probabilities)

    solution = Solution(exact=True, assumptions=[f"The Markov chain has {len(recurrent):,} states."])
    add_stations(solution, states, probabilities, flows)
    # A repeated job is routed anew, so the routes' probabilities do not say where jobs leave.
    if layout.population is None:
        solution.network["throughput"] = flows.pop(SERVED_EXITS, 0.0)
    for sink in layout.topology.sinks:
        solution.totals[sink] = {"arrival_rate": flows["arrival", sink]}
    solution.warnings += [
        f"{layout.topology.names[node]}: it is {what} so rarely that the figures which rest on that, though "
        "negligible, are not accurate."
        for number, (node, what) in enumerate(rare)
        if number in unsettled
    ]
    streams = sum(rate > 0 for rate in flows.values())
    if isinstance(moves, list) and stream_work(streams, rates.nnz, Band(rates).work) <= MOST_STREAM_WORK:
        for (kind, node), scv in _stream_scvs(moves, recurrent, probabilities, flows).items():
            solution.totals.setdefault(node, {})[f"{kind}_scv"] = scv
    return solution


def add_stations(
    solution: Solution, states: States, probabilities: Array, flows: dict[Stream, float]
) -> None:
    for node, stop in states.layout.stops.items():
        jobs = sums_by(states.columns[stop.jobs_column], probabilities)
        measures = _station_measures(states, stop, probabilities, jobs, flows["departure", node])
        solution.per_class[node, states.layout.job_class] = measures | {"loss_rate": flows["loss", node]}
        solution.job_distributions[node] = np.trim_zeros(jobs, "b")


def _rare_events(states: States, recurrent: StateNumbers) -> dict[tuple[int, str], Mask]:
    """Sets of states that may have a tiny probability, and yet decide a measure."""
    events = {}
    for node, stop in states.layout.stops.items():
        jobs = states.columns[stop.jobs_column][recurrent]
        events[node, "busy"] = jobs > 0
        if stop.when_full:
            events[node, "full"] = jobs == stop.room
    return events


def transition_rates(states: States, moves: Iterable[Moves]) -> sparse.csr_array:
    origins, targets, rates = [], [], []
    for move in moves:
        origins.append(move.origins.astype(np.int32))
        targets.append(states.changed(move.origins, move.changes))
        rates.append(move.rates)
    return off_diagonal(_drained(origins), _drained(targets), _drained(rates), states.size)


def _drained(parts: list[np.ndarray]) -> np.ndarray:
    whole = np.concatenate(parts) if parts else np.zeros(0)
    parts.clear()
    return whole


def _recurrent_states(states: States, moves: Iterable[Moves], rates: sparse.csr_array) -> StateNumbers:
    """The states among which the network stays in the long run. Raises where it can get stuck."""
    layout = states.layout
    classes = closed_classes(rates, states.initial())
    smallest = min(classes, key=len)
    jobs = {node: states.columns[stop.jobs_column][smallest] for node, stop in layout.stops.items()}
    if constant := [node for node in jobs if jobs[node].min() == jobs[node].max() > 0]:
        flows = stream_rates(moves, np.bincount(smallest, minlength=states.size).astype(float))
        if names := [layout.topology.names[node] for node in constant if not flows["departure", node]]:
            raise NoSteadyStateError(
                f"{', '.join(names)}: the network can reach a deadlock, in which the jobs here wait for ever "
                "for room at a full station. Raise a capacity, or let one of these stations drop jobs.",
                names,
            )
    if len(classes) > 1:
        raise NoSteadyStateError(
            f"The network ends up in one of {len(classes)} separate sets of states, by chance, "
            "so it has no single steady state."
        )
    return smallest


def stream_rates(moves: Iterable[Moves], probabilities: Array) -> dict[Stream, float]:
    flows: dict[Stream, float] = defaultdict(float)
    for move in moves:
        if move.events:
            frequencies = probabilities[move.origins] * move.rates
            for event in move.events:
                flows[event.stream] += float((frequencies * event.jobs).sum())
    return flows


def _station_measures(
    states: States, stop: Stop, probabilities: Array, jobs: Array, throughput: float
) -> dict[str, float]:
    counts = np.arange(len(jobs))
    mean = float(jobs @ counts)
    serving = np.zeros(states.size, dtype=np.int64)
    for column in range(stop.phases.first_column, stop.jobs_column):
        serving += states.columns[column]
    queue = states.layout.topology.queue(stop.node)
    measures = {
        "throughput": throughput,
        "mean_jobs": mean,
        "variance_jobs": float(jobs @ (counts - mean) ** 2),
        "utilization": float(probabilities @ np.minimum(serving, stop.servers))
        / (queue.servers if queue else 1),
    }
    if throughput > 0:
        measures["mean_wait"] = float(jobs @ np.maximum(counts - stop.servers, 0)) / throughput
    return measures


def _stream_scvs(
    moves: list[Moves], recurrent: StateNumbers, probabilities: Array, flows: dict[Stream, float]
) -> dict[Stream, float]:
    """SCV = 2 λ w - 1, where λ is a stream's rate and w the mean time from any instant to its next job."""
    states = moves[0].states
    origins = np.concatenate([move.origins for move in moves])
    targets = np.concatenate([states.changed(move.origins, move.changes) for move in moves])
    rates = np.concatenate([move.rates for move in moves])
    chances: dict[Stream, Array] = defaultdict(lambda: np.zeros(len(rates)))
    end = 0
    for move in moves:
        span, end = slice(end, end + len(move)), end + len(move)
        for stream, _, chance in move.events:
            chances[stream][span] = np.maximum(chances[stream][span], np.minimum(chance, 1.0))
    scvs = {}
    for stream, chance in chances.items():
        if flows[stream] > 1e-200 * rates.max():
            silent = restricted(off_diagonal(origins, targets, rates * (1 - chance), states.size), recurrent)
            exits = sums_by(origins, rates * chance, states.size)[recurrent]
            waits = Elimination(Band(silent), exits).times_from()
            scvs[stream] = 2 * flows[stream] * float(probabilities[recurrent] @ waits) - 1
    return scvs
