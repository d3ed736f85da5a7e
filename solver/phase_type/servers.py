"""How a station's servers move with n jobs present, for each n up to where nothing changes any more."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array, Distribution
from queuecraft.solver.phase_type.fitting import exit_rates, matrices

_ONE = np.ones((1, 1))


class ServerLevel(NamedTuple):
    """The servers' states with n jobs present.

    `work` is their generator without completions. `finish` gives the rates of completions, into the states
    of the other busy servers. `resume` turns those into this level's states when a job leaves level n + 1,
    and `admit` turns this level's states into the next one's when a job arrives.
    """

    work: Array
    finish: Array
    resume: Array
    admit: Array
    busy: int


def exact_levels(service: Distribution, servers: int, speed: Sequence[float] = ()) -> list[ServerLevel]:
    """A state counts the busy servers in each phase. The last level repeats for ever."""
    if servers == 1 or service.is_exponential:
        return pooled_levels(service, servers, speed)
    alpha, generator = matrices(service)
    exits, phases = exit_rates(generator), range(len(alpha))
    states = [
        {state: number for number, state in enumerate(combinations_with_replacement(phases, busy))}
        for busy in range(servers + 1)
    ]
    starts = []
    for busy in range(servers):
        start = np.zeros((len(states[busy]), len(states[busy + 1])))
        for state, row in states[busy].items():
            for phase in np.flatnonzero(alpha).tolist():
                start[row, states[busy + 1][tuple(sorted((*state, phase)))]] = alpha[phase]
        starts.append(start)
    levels = [_idle(starts[0])]
    for busy in range(1, servers + 1):
        size = len(states[busy])
        work, finish = np.zeros((size, size)), np.zeros((size, len(states[busy - 1])))
        for state, row in states[busy].items():
            for phase, count in Counter(state).items():
                others = state[: state.index(phase)] + state[state.index(phase) + 1 :]
                finish[row, states[busy - 1][others]] += count * exits[phase]
                for target in np.flatnonzero(generator[phase]).tolist():
                    work[row, states[busy][tuple(sorted((*others, target)))]] += (
                        count * generator[phase, target]
                    )
        resume, admit = (starts[-1], np.eye(size)) if busy == servers else (np.eye(size), starts[busy])
        levels.append(ServerLevel(work, finish, resume, admit, busy))
    return levels


def pooled_levels(service: Distribution, servers: int, speed: Sequence[float] = ()) -> list[ServerLevel]:
    """Exponential servers while one is idle, and one server that is as fast as all once none is.

    Exact for one server, for exponential service, and for the means of M/G/m/m. For M/G/m it gives the
    mean wait of M/M/m times (1 + SCV) / 2.
    """
    alpha, generator = matrices(service)
    start, finish, same = alpha[None, :], exit_rates(generator)[:, None], np.eye(len(alpha))
    levels = [_idle(start if servers == 1 else _ONE)]
    for busy in range(1, servers):
        rate = busy * service.rate * _ONE
        levels.append(ServerLevel(-rate, rate, _ONE, start if busy == servers - 1 else _ONE, busy))
    for pace in speed or [servers]:
        levels.append(ServerLevel(pace * generator, pace * finish, start, same, servers))
    return levels


def exact_cost(service_phases: int, servers: int, arrival_phases: int) -> float:
    """About the multiplications of an exact solution: one inversion for each number of busy servers."""
    if servers > 1_000:
        return math.inf
    sizes = [arrival_phases * math.comb(busy + service_phases - 1, busy) for busy in range(servers + 1)]
    return sum(size**3 for size in sizes) if sizes[-1] < 1e5 else math.inf


def _idle(admit: Array) -> ServerLevel:
    return ServerLevel(np.zeros((1, 1)), np.zeros((1, 0)), _ONE, admit, 0)
