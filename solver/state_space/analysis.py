"""Builds and solves a network's chain, and reads the measures off it."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from scipy import sparse

from network.distributions import Array
from network.errors import NoSteadyStateError
from solver.markov.banded import Band, Elimination
from solver.markov.stationary import stationary
from solver.markov.structure import States as StateNumbers
from solver.markov.structure import closed_classes, off_diagonal, restricted
from solver.solution import Solution
from solver.state_space.layout import Layout, Stop
from solver.state_space.moves import Moves, Stream, Transitions
from solver.state_space.size import MOST_STREAM_WORK, stream_work
from solver.state_space.states import States

_MOST_STATES_KEPT = 50_000
"""Above this, the transitions are found again for each use, to save memory."""


def analyse(layout: Layout) -> Solution:
    states = States(layout)
    moves: Iterable[Moves] = Transitions(states)
    if states.size <= _MOST_STATES_KEPT:
        moves = list(moves)
    rates = _rates(states, moves)
    recurrent = _recurrent_states(states, moves, rates)
    rates = restricted(rates, recurrent)
    probabilities = np.zeros(states.size)
    probabilities[recurrent], unresolved = stationary(rates)
    flows = _flows(moves, probabilities)

    solution = Solution(exact=True, assumptions=[f"The Markov chain has {len(recurrent):,} states."])
    for node, stop in layout.stops.items():
        jobs = np.bincount(states.columns[stop.jobs_column], probabilities)
        measures = _station_measures(states, stop, probabilities, jobs, flows["departure", node])
        solution.per_class[node, layout.job_class] = measures | {"loss_rate": flows["loss", node]}
        solution.job_distributions[node] = np.trim_zeros(jobs, "b")
        rarest = min(jobs[1:].sum(), jobs[-1] if flows["loss", node] else 1.0)
        if 0 < rarest < 1e4 * unresolved:
            solution.warnings.append(
                f"{layout.topology.names[node]}: figures that rest on probabilities below "
                f"{1e4 * unresolved:.0e}, such as its losses, are beyond the precision of the iteration."
            )
    streams = [stream for stream, rate in flows.items() if rate > 0]
    if isinstance(moves, list) and not unresolved:
        band = Band(rates)
        if stream_work(len(streams), rates.nnz, band.work) <= MOST_STREAM_WORK:
            for (kind, node), scv in _stream_scvs(moves, recurrent, probabilities, flows).items():
                solution.totals.setdefault(node, {})[f"{kind}_scv"] = scv
    return solution


def _rates(states: States, moves: Iterable[Moves]) -> sparse.csr_array:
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
        flows = _flows(moves, np.bincount(smallest, minlength=states.size).astype(float))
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


def _flows(moves: Iterable[Moves], probabilities: Array) -> dict[Stream, float]:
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
            exits = np.bincount(origins, rates * chance, states.size)[recurrent]
            waits = Elimination(Band(silent), exits).times_from()
            scvs[stream] = 2 * flows[stream] * float(probabilities[recurrent] @ waits) - 1
    return scvs
