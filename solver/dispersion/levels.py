"""Compiled loops that solve a queue level by level, from the top down (Gaver, Jacobs and Latouche 1984)."""

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.compiled import kernel
from queuecraft.network.distributions import Array
from queuecraft.solver.dispersion.algebra import (
    add_applied,
    add_carried,
    add_product,
    copy_scaled,
    dot,
    invert,
    stationary,
)

_SETTLED = 1e-4


@kernel()
def _eliminate(
    silent: Array, marked: Array, alpha: Array, generator: Array, paces: Array, s: float
) -> tuple[Array, Array, Array, Array, Array]:
    """Eliminates the levels of sI - Q from the top down. A level's states are (service phase, arrival phase).

    `dwell` inverts a level's diagonal blocks, `detour` adds the excursions above it, and `descent` leads to
    the arrival phase in which the level below is reached. Levels that come out equal share a `slot`. The last
    matrix is level 0 with all the others eliminated.
    """
    top, phases, size = paces.shape[1] - 1, len(alpha), len(silent)
    dwell, detour = np.empty((top + 1, phases, size, size)), np.empty((top + 1, phases, size, size))
    descent, slot = np.empty((top + 1, phases, size, size)), np.zeros(top + 1, np.int64)
    direct, returns = np.empty((phases, size, size)), np.empty((phases, size, size))
    entry, restart, first = np.empty((size, size)), np.empty((size, size)), np.empty((size, size))
    used, settled = -1, False
    for level in range(top, 0, -1):
        up, down = paces[0, level], paces[1, level]
        as_above = level < top - 1 and up == paces[0, level + 1] and down == paces[1, level + 1]
        if as_above and settled:
            slot[level] = used
            continue
        used += 1
        slot[level] = used
        restart[:] = 0.0
        first[:] = 0.0
        for p in range(phases - 1, -1, -1):
            stay = dwell[used, p]
            if as_above or (p + 1 < phases and generator[p, p] == generator[p + 1, p + 1]):
                copy_scaled(stay, 1.0, dwell[used - 1, p] if as_above else dwell[used, p + 1])
            else:
                for i in range(size):
                    for j in range(size):
                        stay[i, j] = -up * (silent[i, j] + (marked[i, j] if level == top else 0.0))
                    stay[i, i] += s - down * generator[p, p]
                invert(stay)
            onward = down * generator[p, p + 1] if p + 1 < phases else 0.0
            if not as_above:
                copy_scaled(direct[p], -down * generator[p, p] - onward, stay)
                if onward:
                    add_product(direct[p], onward, stay, direct[p + 1])
            copy_scaled(entry, onward, returns[p + 1] if onward else stay)
            if level < top:
                add_product(entry, up, marked, descent[used - 1, p])
            returns[p] = 0.0
            add_product(returns[p], 1.0, stay, entry)
            for i in range(size):
                for j in range(size):
                    restart[i, j] -= alpha[p] * returns[p, i, j]
                    first[i, j] += alpha[p] * direct[p, i, j]
        for i in range(size):
            restart[i, i] += 1.0
        invert(restart)
        change = 0.0
        for p in range(phases):
            detour[used, p] = 0.0
            add_product(detour[used, p], 1.0, returns[p], restart)
            reached = descent[used, p]
            copy_scaled(reached, 1.0, direct[p])
            add_product(reached, 1.0, detour[used, p], first)
            for i in range(size):
                # Without a loss of mass the rows sum to 1, and under overload rounding would grow.
                total = reached[i].sum() if s == 0 else 1.0
                for j in range(size):
                    reached[i, j] /= total
                    if used:
                        change = max(change, abs(reached[i, j] - descent[used - 1, p, i, j]))
        settled = as_above and change < _SETTLED * min(1.0, s + 1e-4)
    bottom = np.zeros((size, size))
    for p in range(phases):
        add_product(bottom, -paces[0, 0] * alpha[p], marked, descent[used, p])
    for i in range(size):
        for j in range(size):
            bottom[i, j] += (s if i == j else 0.0) - paces[0, 0] * silent[i, j]
    return dwell, detour, descent, slot, bottom


@kernel()
def queue_balance(
    silent: Array, marked: Array, alpha: Array, generator: Array, paces: Array
) -> tuple[Array, Array]:
    """π[jobs, service phase, arrival phase] given the jobs, and log P(jobs) up to a constant.

    Level 0 is spread over the service phases by `alpha`.

    `paces` holds, for each level, how fast the arrivals run and how fast the service does. The service's
    `generator` moves only from a phase to the next.
    """
    dwell, detour, _, slot, bottom = _eliminate(silent, marked, alpha, generator, paces, 0.0)
    top, phases, size = paces.shape[1] - 1, len(alpha), len(silent)
    balance, logs = np.zeros((top + 1, phases, size)), np.zeros(top + 1)
    idle, rising, returning = stationary(-bottom), np.empty((phases, size)), np.empty(size)
    for p in range(phases):
        for i in range(size):
            balance[0, p, i] = alpha[p] * idle[i]
    for level in range(1, top + 1):
        rising[:] = 0.0
        returning[:] = 0.0
        for p in range(phases):
            add_carried(rising[p], paces[0, level - 1], balance[level - 1, p], marked)
            add_carried(returning, 1.0, rising[p], detour[slot[level], p])
        for p in range(phases):
            onward = paces[1, level] * generator[p - 1, p] if p else 0.0
            for i in range(size):
                rising[p, i] += alpha[p] * returning[i] + onward * balance[level, p - 1, i]
            add_carried(balance[level, p], 1.0, rising[p], dwell[slot[level], p])
        mass = max(balance[level].sum(), 1e-300)
        logs[level] = logs[level - 1] + np.log(mass)
        for p in range(phases):
            for i in range(size):
                balance[level, p, i] /= mass
    return balance, logs


@kernel()
def queue_resolve(
    silent: Array,
    marked: Array,
    alpha: Array,
    generator: Array,
    paces: Array,
    s: float,
    marks: Array,
    sides: Array,
) -> Array:
    """For each right side f in `sides`: y = R f, and then R (M y - λ y), where M marks departures or losses.

    `marks` holds, for each side, whether it is the losses, and its rate λ. A third row of `paces` is the part
    of the second that counts as departures.
    """
    dwell, detour, descent, slot, bottom = _eliminate(silent, marked, alpha, generator, paces, s)
    invert(bottom)
    top, phases, size = paces.shape[1] - 1, len(alpha), len(silent)
    result = np.zeros((len(sides), 2, top + 1, phases, size))
    entry, restart, exits = np.empty(size), np.empty(size), np.zeros(phases)
    for p in range(phases):
        exits[p] = -generator[p].sum()
    for side in range(len(sides)):
        right = sides[side].copy()
        for order in range(2):
            y = result[side, order]
            for level in range(top, 0, -1):
                restart[:] = 0.0
                for p in range(phases - 1, -1, -1):
                    onward = paces[1, level] * generator[p, p + 1] if p + 1 < phases else 0.0
                    for i in range(size):
                        entry[i] = right[level, p, i] + (onward * y[level, p + 1, i] if onward else 0.0)
                    if level < top:
                        add_applied(entry, paces[0, level], marked, y[level + 1, p])
                    add_applied(y[level, p], 1.0, dwell[slot[level], p], entry)
                    for i in range(size):
                        restart[i] += alpha[p] * y[level, p, i]
                for p in range(phases):
                    add_applied(y[level, p], 1.0, detour[slot[level], p], restart)
            for i in range(size):
                entry[i] = right[0, 0, i]
            for p in range(phases):
                add_applied(entry, paces[0, 0] * alpha[p], marked, y[1, p])
            for p in range(phases):
                add_applied(y[0, p], 1.0, bottom, entry)
            for level in range(top + 1):
                for p in range(phases):
                    if level:
                        add_applied(y[level, p], 1.0, descent[slot[level], p], restart)
                    served = 0.0 if marks[side, 0] or not level else paces[2, level] * exits[p]
                    for i in range(size):
                        right[level, p, i] = served * restart[i] - marks[side, 1] * y[level, p, i]
                    if marks[side, 0] and level == top:
                        add_applied(right[level, p], paces[0, level], marked, y[level, p])
                restart[:] = 0.0
                for p in range(phases):
                    for i in range(size):
                        restart[i] += alpha[p] * y[level, p, i]
    return result


@kernel()
def server_completions(
    work: Array,
    up: Array,
    down: Array,
    sizes: NDArray[np.intp],
    arrivals: Array,
    speeds: Array,
    abandoning: Array,
) -> Array:
    """The rate at which jobs leave with 1 or more present, where Poisson arrivals meet phase-type servers.

    `work`, `up` and `down` move the servers' `sizes` states, by the number that are busy.
    """
    top, servers, most = len(arrivals) - 1, len(sizes) - 1, work.shape[1]
    dwell, descent = np.zeros((top + 1, most, most)), np.zeros((most, most))
    leaving, exits = np.zeros((most, most)), np.zeros((top + 1, most))
    for level in range(top, 0, -1):
        busy = min(level, servers)
        size, stay = sizes[busy], dwell[level]
        copy_scaled(leaving, speeds[level], down[min(level, servers + 1)])
        copy_scaled(stay, -speeds[level], work[busy])
        add_product(stay, -arrivals[level], up[busy], descent)
        for i in range(most):
            if i < size:
                leaving[i, i] += abandoning[level]
            # From the other entries, so that nothing cancels.
            stay[i, i] = 0.0
            exits[level, i] = leaving[i].sum()
            stay[i, i] = exits[level, i] - stay[i].sum() if i < size else 1.0
        invert(stay)
        descent[:] = 0.0
        add_product(descent, 1.0, stay, leaving)
    rates, state, entering = np.empty(top), np.zeros(most), np.zeros(most)
    state[0] = 1.0
    for level in range(1, top + 1):
        entering[:] = 0.0
        add_carried(entering, 1 / state.sum(), state, up[min(level - 1, servers)])
        state[:] = 0.0
        add_carried(state, 1.0, entering, dwell[level])
        rates[level - 1] = dot(state, exits[level]) / state.sum()
    return rates
