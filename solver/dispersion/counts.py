"""Compiled loops for the cumulants of a stream's counts, and for fitting a two-speed clock to them.

For a stream of rate λ whose events are the transitions D1 of a chain Q, with R = (sI - Q)⁻¹ less its pole:

    g2 = π D1 R D1 1 / λ,    g3 = π D1 R (D1 - λ) R D1 1 / λ,    J = 1 + 2 g2,    K = 1 + 6 g2 + 6 g3.

J and K are the second and third cumulant of the count, over its mean, at the time scale 1 / s.
"""

import numpy as np

from queuecraft.network.compiled import kernel
from queuecraft.network.distributions import Array
from queuecraft.solver.dispersion.algebra import (
    add_applied,
    add_carried,
    dot,
    invert,
    stationary,
)


@kernel()
def cumulants(silent: Array, marked: Array, scales: Array) -> Array:
    """J and K, as two rows, of the Markovian arrival process (D0, D1)."""
    size = len(silent)
    phases, rates, after = np.empty((size, size)), np.zeros(size), np.zeros(size)
    for i in range(size):
        for j in range(size):
            phases[i, j] = silent[i, j] + marked[i, j]
            rates[i] += marked[i, j]
    balance = stationary(phases)
    rate = dot(balance, rates)
    add_carried(after, 1 / rate, balance, marked)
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
        invert(resolvent)
        add_applied(ahead, 1.0, resolvent, rates)
        add_carried(behind, 1.0, after, resolvent)
        add_applied(onward, 1.0, marked, ahead)
        second = dot(after, ahead)
        result[0, point] = 1 + 2 * second
        result[1, point] = 1 + 6 * second + 6 * (dot(behind, onward) - rate * dot(behind, ahead))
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
def misfit(parameters: Array, scales: Array, wanted: Array, weights: Array) -> Array:
    silent, marked = two_speed_clock(parameters)
    got, errors = cumulants(silent, marked, scales), np.empty(2 * len(scales))
    for point in range(len(scales)):
        for order in range(2):
            errors[2 * point + order] = weights[order, point] * (got[order, point] - wanted[order, point])
    return errors


@kernel()
def fit_clock(
    start: Array, bounds: Array, scales: Array, wanted: Array, weights: Array, rounds: int
) -> tuple[Array, float]:
    """Levenberg-Marquardt within `bounds`. Returns the parameters and their sum of squares."""
    count, best, damping = len(start), start.copy(), 1e-2
    errors = misfit(best, scales, wanted, weights)
    cost, slopes = dot(errors, errors), np.zeros((count, len(errors)))
    for _ in range(rounds):
        gradient = np.zeros(count)
        for p in range(count):
            step = 1e-5 if best[p] + 1e-5 < bounds[1, p] else -1e-5
            moved = best.copy()
            moved[p] += step
            nudged = misfit(moved, scales, wanted, weights)
            for row in range(len(errors)):
                slopes[p, row] = (nudged[row] - errors[row]) / step
            gradient[p] = dot(slopes[p], errors)
            if best[p] == bounds[0 if gradient[p] > 0 else 1, p]:
                slopes[p, :] = 0.0
                gradient[p] = 0.0
        before = cost
        for _ in range(8):
            normal, trial = np.empty((count, count)), best.copy()
            for p in range(count):
                for q in range(count):
                    normal[p, q] = dot(slopes[p], slopes[q])
                normal[p, p] += damping * (cost + 1e-3 * normal[p, p]) + 1e-14
            invert(normal)
            add_applied(trial, -1.0, normal, gradient)
            for p in range(count):
                trial[p] = min(max(trial[p], bounds[0, p]), bounds[1, p])
            tried = misfit(trial, scales, wanted, weights)
            if dot(tried, tried) < cost:
                best, errors, cost, damping = trial, tried, dot(tried, tried), damping / 4
                break
            damping *= 6
        if before - cost < 1e-2 * cost + 1e-8:
            break
    return best, cost
