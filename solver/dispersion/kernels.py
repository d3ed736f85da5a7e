"""Compiled loops: the cumulants of a stream's counts, the fit of a stream, and a queue level by level.

For a stream of rate λ whose events are the transitions D1 of a chain Q, with R = (sI - Q)⁻¹ less its pole:

    g2 = π D1 R D1 1 / λ,    g3 = π D1 R (D1 - λ) R D1 1 / λ,    J = 1 + 2 g2,    K = 1 + 6 g2 + 6 g3.

J and K are the second and third cumulant of the count, over its mean, at the time scale 1 / s.
"""

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.compiled import kernel
from queuecraft.network.distributions import Array

Indices = NDArray[np.intp]
_SETTLED = 1e-4


@kernel(fastmath=True)
def _invert(matrix: Array) -> None:
    """In place, without pivoting: every matrix here is diagonally dominant."""
    size = len(matrix)
    for k in range(size):
        pivot = 1 / matrix[k, k]
        matrix[k, k] = 1.0
        for j in range(size):
            matrix[k, j] *= pivot
        for i in range(size):
            factor = matrix[i, k]
            if i != k and factor != 0:
                matrix[i, k] = 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]


@kernel()
def _copy(out: Array, factor: float, matrix: Array) -> None:
    """As a loop, because assigning to a slice takes seconds to compile."""
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            out[i, j] = factor * matrix[i, j]


@kernel(fastmath=True)
def _add_product(out: Array, factor: float, left: Array, right: Array) -> None:
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            entry = factor * left[i, k]
            if entry != 0:
                for j in range(right.shape[1]):
                    out[i, j] += entry * right[k, j]


@kernel(fastmath=True)
def _add_applied(out: Array, factor: float, matrix: Array, vector: Array) -> None:
    for i in range(matrix.shape[0]):
        total = 0.0
        for j in range(matrix.shape[1]):
            total += matrix[i, j] * vector[j]
        out[i] += factor * total


@kernel(fastmath=True)
def _add_carried(out: Array, factor: float, vector: Array, matrix: Array) -> None:
    for i in range(matrix.shape[0]):
        entry = factor * vector[i]
        for j in range(matrix.shape[1]):
            out[j] += entry * matrix[i, j]


@kernel(fastmath=True)
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel()
def _stationary(rates: Array) -> Array:
    """By state elimination, which reads the off-diagonal rates only."""
    size, rates = len(rates), rates.copy()
    for k in range(size - 1, 0, -1):
        leaving = max(rates[k, :k].sum(), 1e-300)
        for i in range(k):
            rates[i, k] /= leaving
            for j in range(k):
                rates[i, j] += rates[i, k] * rates[k, j]
    weights = np.zeros(size)
    weights[0] = 1.0
    for k in range(1, size):
        for i in range(k):
            weights[k] += weights[i] * rates[i, k]
        total = weights.sum()
        for i in range(k + 1):
            weights[i] /= total
    return weights


@kernel()
def cumulants(silent: Array, marked: Array, scales: Array) -> Array:
    """J and K, as two rows, of the Markovian arrival process (D0, D1)."""
    size = len(silent)
    phases, rates, after = np.empty((size, size)), np.zeros(size), np.zeros(size)
    for i in range(size):
        for j in range(size):
            phases[i, j] = silent[i, j] + marked[i, j]
            rates[i] += marked[i, j]
    balance = _stationary(phases)
    rate = _dot(balance, rates)
    _add_carried(after, 1 / rate, balance, marked)
    for i in range(size):
        rates[i] -= rate
        after[i] -= balance[i]
    result, resolvent = np.empty((2, len(scales))), np.empty((size, size))
    ahead, behind, onward = np.empty(size), np.empty(size), np.empty(size)
    for point in range(len(scales)):
        for i in range(size):
            ahead[i] = behind[i] = onward[i] = 0.0
            for j in range(size):
                resolvent[i, j] = (scales[point] if i == j else 0.0) - phases[i, j]
        _invert(resolvent)
        _add_applied(ahead, 1.0, resolvent, rates)
        _add_carried(behind, 1.0, after, resolvent)
        _add_applied(onward, 1.0, marked, ahead)
        second = _dot(after, ahead)
        result[0, point] = 1 + 2 * second
        result[1, point] = 1 + 6 * second + 6 * (_dot(behind, onward) - rate * _dot(behind, ahead))
    return result


@kernel()
def two_speed_clock(parameters: Array) -> tuple[Array, Array]:
    """(D0, D1) at rate 1 of a renewal clock that runs fast or slow as a two-state chain says.

    The parameters are the log of the clock's SCV, the logit of the time that is fast, the depth of the slow
    speed below the mean (0 to 1), and the log of the rate at which the speed forgets its past.
    """
    scv, fast, depth = np.exp(parameters[0]), 1 / (1 + np.exp(-parameters[1])), parameters[2]
    count = 2 if scv > 1 + 1e-9 else max(1, int(np.ceil(1 / scv - 1e-7)))
    rates, starts = np.full(count, float(count)), np.zeros(count)
    if scv > 1 + 1e-9:
        starts[0] = (1 + np.sqrt((scv - 1) / (scv + 1))) / 2
        starts[1] = 1 - starts[0]
        rates[0], rates[1] = 2 * starts[0], 2 * starts[1]
    else:
        starts[0] = 1.0
        if count > 1:
            stretch = np.sqrt(max(0.0, count * (count * scv - 1) / 2))
            rates[-2], rates[-1] = count / (1 + stretch), count / (1 - stretch)
    silent, marked = np.zeros((2 * count, 2 * count)), np.zeros((2 * count, 2 * count))
    for slow in range(2):
        speed = 1 - depth if slow else 1 + depth * (1 - fast) / fast
        switch = np.exp(parameters[3]) * (fast if slow else 1 - fast)
        for phase in range(count):
            state = 2 * phase + slow
            silent[state, state] = -speed * rates[phase] - switch
            silent[state, 2 * phase + 1 - slow] = switch
            if phase + 1 < count and scv <= 1:
                silent[state, state + 2] = speed * rates[phase]
            else:
                for start in range(count):
                    marked[state, 2 * start + slow] = speed * rates[phase] * starts[start]
    return silent, marked


@kernel()
def _misfit(parameters: Array, scales: Array, wanted: Array, weights: Array) -> Array:
    silent, marked = two_speed_clock(parameters)
    got, misfit = cumulants(silent, marked, scales), np.empty(2 * len(scales))
    for point in range(len(scales)):
        for order in range(2):
            misfit[2 * point + order] = weights[order, point] * (got[order, point] - wanted[order, point])
    return misfit


@kernel()
def fit_clock(
    start: Array, bounds: Array, scales: Array, wanted: Array, weights: Array, rounds: int
) -> tuple[Array, float]:
    """Levenberg-Marquardt within `bounds`. Returns the parameters and their sum of squares."""
    count, best, damping = len(start), start.copy(), 1e-2
    misfit = _misfit(best, scales, wanted, weights)
    cost, slopes = _dot(misfit, misfit), np.zeros((count, len(misfit)))
    for _ in range(rounds):
        gradient = np.zeros(count)
        for p in range(count):
            step = 1e-5 if best[p] + 1e-5 < bounds[1, p] else -1e-5
            moved = best.copy()
            moved[p] += step
            nudged = _misfit(moved, scales, wanted, weights)
            for row in range(len(misfit)):
                slopes[p, row] = (nudged[row] - misfit[row]) / step
            gradient[p] = _dot(slopes[p], misfit)
            if best[p] == bounds[0 if gradient[p] > 0 else 1, p]:
                slopes[p, :] = 0.0
                gradient[p] = 0.0
        before = cost
        for _ in range(8):
            normal, trial = np.empty((count, count)), best.copy()
            for p in range(count):
                for q in range(count):
                    normal[p, q] = _dot(slopes[p], slopes[q])
                normal[p, p] += damping * (cost + 1e-3 * normal[p, p]) + 1e-14
            _invert(normal)
            _add_applied(trial, -1.0, normal, gradient)
            for p in range(count):
                trial[p] = min(max(trial[p], bounds[0, p]), bounds[1, p])
            tried = _misfit(trial, scales, wanted, weights)
            if _dot(tried, tried) < cost:
                best, misfit, cost, damping = trial, tried, _dot(tried, tried), damping / 4
                break
            damping *= 6
        if before - cost < 1e-2 * cost + 1e-8:
            break
    return best, cost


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
    direct, rebound = np.empty((phases, size, size)), np.empty((phases, size, size))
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
                _copy(stay, 1.0, dwell[used - 1, p] if as_above else dwell[used, p + 1])
            else:
                for i in range(size):
                    for j in range(size):
                        stay[i, j] = -up * (silent[i, j] + (marked[i, j] if level == top else 0.0))
                    stay[i, i] += s - down * generator[p, p]
                _invert(stay)
            onward = down * generator[p, p + 1] if p + 1 < phases else 0.0
            if not as_above:
                _copy(direct[p], -down * generator[p, p] - onward, stay)
                if onward:
                    _add_product(direct[p], onward, stay, direct[p + 1])
            _copy(entry, onward, rebound[p + 1] if onward else stay)
            if level < top:
                _add_product(entry, up, marked, descent[used - 1, p])
            rebound[p] = 0.0
            _add_product(rebound[p], 1.0, stay, entry)
            for i in range(size):
                for j in range(size):
                    restart[i, j] -= alpha[p] * rebound[p, i, j]
                    first[i, j] += alpha[p] * direct[p, i, j]
        for i in range(size):
            restart[i, i] += 1.0
        _invert(restart)
        change = 0.0
        for p in range(phases):
            detour[used, p] = 0.0
            _add_product(detour[used, p], 1.0, rebound[p], restart)
            reached = descent[used, p]
            _copy(reached, 1.0, direct[p])
            _add_product(reached, 1.0, detour[used, p], first)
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
        _add_product(bottom, -paces[0, 0] * alpha[p], marked, descent[used, p])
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
    idle, rising, returning = _stationary(-bottom), np.empty((phases, size)), np.empty(size)
    for p in range(phases):
        for i in range(size):
            balance[0, p, i] = alpha[p] * idle[i]
    for level in range(1, top + 1):
        rising[:] = 0.0
        returning[:] = 0.0
        for p in range(phases):
            _add_carried(rising[p], paces[0, level - 1], balance[level - 1, p], marked)
            _add_carried(returning, 1.0, rising[p], detour[slot[level], p])
        for p in range(phases):
            onward = paces[1, level] * generator[p - 1, p] if p else 0.0
            for i in range(size):
                rising[p, i] += alpha[p] * returning[i] + onward * balance[level, p - 1, i]
            _add_carried(balance[level, p], 1.0, rising[p], dwell[slot[level], p])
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
    _invert(bottom)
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
                        _add_applied(entry, paces[0, level], marked, y[level + 1, p])
                    _add_applied(y[level, p], 1.0, dwell[slot[level], p], entry)
                    for i in range(size):
                        restart[i] += alpha[p] * y[level, p, i]
                for p in range(phases):
                    _add_applied(y[level, p], 1.0, detour[slot[level], p], restart)
            for i in range(size):
                entry[i] = right[0, 0, i]
            for p in range(phases):
                _add_applied(entry, paces[0, 0] * alpha[p], marked, y[1, p])
            for p in range(phases):
                _add_applied(y[0, p], 1.0, bottom, entry)
            for level in range(top + 1):
                for p in range(phases):
                    if level:
                        _add_applied(y[level, p], 1.0, descent[slot[level], p], restart)
                    served = 0.0 if marks[side, 0] or not level else paces[2, level] * exits[p]
                    for i in range(size):
                        right[level, p, i] = served * restart[i] - marks[side, 1] * y[level, p, i]
                    if marks[side, 0] and level == top:
                        _add_applied(right[level, p], paces[0, level], marked, y[level, p])
                restart[:] = 0.0
                for p in range(phases):
                    for i in range(size):
                        restart[i] += alpha[p] * y[level, p, i]
    return result


@kernel()
def server_completions(
    work: Array, up: Array, down: Array, sizes: Indices, arrivals: Array, speeds: Array, abandoning: Array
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
        _copy(leaving, speeds[level], down[min(level, servers + 1)])
        _copy(stay, -speeds[level], work[busy])
        _add_product(stay, -arrivals[level], up[busy], descent)
        for i in range(most):
            if i < size:
                leaving[i, i] += abandoning[level]
            # From the other entries, so that nothing cancels.
            stay[i, i] = 0.0
            exits[level, i] = leaving[i].sum()
            stay[i, i] = exits[level, i] - stay[i].sum() if i < size else 1.0
        _invert(stay)
        descent[:] = 0.0
        _add_product(descent, 1.0, stay, leaving)
    rates, state, entering = np.empty(top), np.zeros(most), np.zeros(most)
    state[0] = 1.0
    for level in range(1, top + 1):
        entering[:] = 0.0
        _add_carried(entering, 1 / state.sum(), state, up[min(level - 1, servers)])
        state[:] = 0.0
        _add_carried(state, 1.0, entering, dwell[level])
        rates[level - 1] = _dot(state, exits[level]) / state.sum()
    return rates


@kernel()
def log_convolution(first: Array, second: Array, start: int, stop: int) -> Array:
    """The terms `start` to `stop` - 1 of the convolution of two sequences. All are logarithms."""
    result = np.full(stop - start, -np.inf)
    for n in range(start, stop):
        low, high, largest, total = max(0, n - len(second) + 1), min(n + 1, len(first)), -np.inf, 0.0
        for k in range(low, high):
            largest = max(largest, first[k] + second[n - k])
        for k in range(low, high):
            gap = first[k] + second[n - k] - largest
            if gap > -36.0:
                total += np.exp(gap)
        if total > 0:
            result[n - start] = largest + np.log(total)
    return result


@kernel(fastmath=True)
def gauss_seidel(
    chances: Array,
    starts: Indices,
    origins: Indices,
    slots: Indices,
    weights: Array,
    table: Array,
    sweeps: int,
) -> None:
    """Moves `chances` towards a chain's stationary vector, forwards and backwards in turn.

    The transitions into state s are those from `starts[s]` on. Each has the rate weight × table[slot].
    """
    count = len(chances)
    rates, leaving = np.empty(len(origins)), np.full(count, 1e-300)
    for t in range(len(origins)):
        rates[t] = weights[t] * table[slots[t]]
        leaving[origins[t]] += rates[t]
    for sweep in range(sweeps):
        for step in range(count):
            state, inflow = count - 1 - step if sweep % 2 else step, 0.0
            for t in range(starts[state], starts[state + 1]):
                inflow += chances[origins[t]] * rates[t]
            chances[state] = min(max(inflow / leaving[state], 1e-150), 1e50)
