"""Kolmogorov's forward equations of one queue, by uniformization (Jensen 1953).

With Λ at least the largest rate of the generator Q, and P = I + Q / Λ,

    p(t) = Σ_j Poisson(j; Λt) p(0) P^j      and      ∫ p = Σ_j P(Poisson(Λt) > j) p(0) P^j / Λ.

A state is (layer, column). The layer counts the servers on overtime, who are still busy after their shift
fell. Column `full` has every server of the shift busy and nobody waiting. Each column after it adds one lot
of waiting jobs, and each before it frees a server. The first and the last column are margins, and stay 0.
A shift is the row (servers, lot, most lots, service rate), and a lot is one job where the chain is exact.
"""

import math

import numpy as np

from queuecraft.network.compiled import called, entry, inlined, kernel
from queuecraft.network.distributions import Array

SERVERS, LOT, ROOM, RATE = range(4)
BUSY, WAITING, REFUSING, ALL_BUSY, LEFT_WAITING = range(5)
"""The columns of `advance`'s tallies. The last holds at the end of a cell, and the others are its means."""
SCRATCH_PLANES = 6
MOST_JUMPS = 3_000
"""A cohort is followed for 2,000 expected jumps at a time, which never come to more than these."""

_UP, _DOWN, _STAY, _NOW, _NEXT, _INTEGRAL = range(SCRATCH_PLANES)
_NEGLIGIBLE, _NEGLIGIBLE_IN_COHORT, _GONE = 1e-15, 1e-11, 1e-8


@called
def _uniformize(
    scratch: Array, layers: int, shift: Array, arrivals: float, service: float, patience: float, time: float
) -> float:
    """Sets the chances of one jump, and returns a Λ that is not too small to integrate over `time`.

    Negative `arrivals` stand for the chain of the jobs ahead of one that waits. There `full` is 1, and that
    job is gone when it leaves column 1 downwards, or when its own patience ends.
    """
    servers, lot, last = shift[SERVERS], shift[LOT], scratch.shape[2] - 2
    full, own = (1.0, patience) if arrivals < 0 else (servers + 1, 0.0)
    fastest = 0.01 / time
    for layer in range(layers):
        top = min(last, full + shift[ROOM] - math.floor(layer / lot + 0.5))
        for column in range(1, last + 1):
            lots = column - full
            up = max(arrivals, 0.0) / (lot if lots >= 0 else 1.0) if column < top else 0.0
            down, ending = patience * max(lots, 0), (servers + layer) * service if layer else 0.0
            if layer == 0:
                down += service * (servers / lot if lots > 0 or arrivals < 0 else servers + lots)
            scratch[_UP, layer, column], scratch[_DOWN, layer, column] = up, down
            scratch[_STAY, layer, column] = up + down + ending + own
            fastest = max(fastest, up + down + ending + own)
    fastest *= 1.02  # A chain that never stays put would swing for ever.
    scale = 1 / fastest
    for layer in range(layers):
        for column in range(1, last + 1):
            scratch[_UP, layer, column] *= scale
            scratch[_DOWN, layer, column] *= scale
            scratch[_STAY, layer, column] = 1 - scratch[_STAY, layer, column] * scale
    return fastest


@inlined
def _add(target: Array, source: Array, weight: float) -> None:
    for i in range(len(target)):
        target[i] += weight * source[i]


@kernel(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, fastmath={"reassoc"})
def _total(values: Array) -> float:
    total = 0.0
    for i in range(len(values)):
        total += abs(values[i])
    return total


@called
def _layers_in(state: Array, layers: int, negligible: float) -> int:
    """Clears the highest layers where they hold next to nothing, and counts the rest."""
    while layers > 1 and _total(state[layers - 1]) < negligible:
        layers -= 1
        state[layers, :] = 0.0
    return layers


@called
def _trim(state: Array, other: Array, layers: int, end: int, limit: int, negligible: float) -> int:
    """Clears the negligible columns of both from `end` on, and returns the first one that is kept."""
    inward = 1 if limit > end else -1
    while end != limit:
        for layer in range(layers):
            if abs(state[layer, end]) > negligible:
                return end
        for layer in range(layers):
            state[layer, end] = other[layer, end] = 0.0
        end += inward
    return end


@inlined
def _first_term(mean: float) -> tuple[int, float]:
    """The least count of a Poisson law that matters, and its chance."""
    first = int(max(0.0, mean - 7.5 * math.sqrt(mean)))
    return first, math.exp(first * math.log(max(mean, 1e-300)) - mean - math.lgamma(first + 1.0))


@called
def _evolve(
    state: Array,
    scratch: Array,
    layers: int,
    busy: float,
    ending: float,
    mean: float,
    masses: Array,
    budget: Array,
) -> int:
    """Takes `state` through a Poisson number of jumps, and returns how many it computed.

    `ending` is the chance per jump that one server ends its service, and `busy` are those of layer 0.
    Given `masses`, it fills that with the mass before each jump; otherwise it leaves Λ ∫ p in the scratch.
    """
    now, then, integral = scratch[_NOW], scratch[_NEXT], scratch[_INTEGRAL]
    low, high, last = 1, state.shape[1] - 2, state.shape[1] - 2
    for layer in range(layers):
        for column in range(last + 2):
            now[layer, column] = state[layer, column]
            state[layer, column] = then[layer, column] = integral[layer, column] = 0.0
    negligible = _NEGLIGIBLE_IN_COHORT if len(masses) else _NEGLIGIBLE
    first, chance = _first_term(mean)
    most, later, unspent = int(mean + 7 * math.sqrt(mean) + 9), 1.0, mean
    for jump in range(most + 1):
        is_last = jump == most or budget[0] < 0
        if jump % 64 == 63:  # A chain that has settled stays where it is.
            change = 0.0
            for layer in range(layers):
                for column in range(low, high + 1):
                    change += abs(now[layer, column] - then[layer, column])
            is_last = is_last or (len(masses) == 0 and change < max(1e-10 / (most - jump + 1), 3e-14))
        if jump % 8 == 0:
            low = _trim(now, then, layers, low, high, negligible)
            high = _trim(now, then, layers, high, low, negligible)
            layers = _layers_in(now, layers, negligible)
        weight = later if is_last else chance if jump >= first else 0.0
        later = max(later - weight, 0.0)
        is_last = is_last or later < 1e-14
        stay = max(unspent, 0.0) if is_last else later
        mass, unspent = 0.0, unspent - stay
        for layer in range(layers):
            row = now[layer, low : high + 1]
            if weight > 0:
                _add(state[layer, low : high + 1], row, weight)
            if len(masses):
                mass += _total(row)
            else:
                _add(integral[layer, low : high + 1], row, stay)
        if len(masses):
            masses[jump] = mass
        if is_last or (len(masses) and mass < _GONE):
            return jump + 1
        if jump >= first:
            chance *= mean / (jump + 1)
        low, high = max(low - 1, 1), min(high + 1, last)
        budget[0] -= layers * (high - low + 40)
        for layer in range(layers):
            new, old = then[layer, low : high + 1], now[layer, low - 1 : high + 2]
            ups, downs = scratch[_UP, layer, low - 1 : high], scratch[_DOWN, layer, low + 1 : high + 2]
            stays = scratch[_STAY, layer, low : high + 1]
            for i in range(len(new)):
                new[i] = ups[i] * old[i] + stays[i] * old[i + 1] + downs[i] * old[i + 2]
            if layer + 1 < layers:
                _add(new, now[layer + 1, low : high + 1], (busy + layer + 1) * ending)
        now, then = then, now
    return most + 1


@entry
def advance(
    state: Array,
    shift: Array,
    patience: float,
    widths: Array,
    arrivals: Array,
    services: Array,
    tallies: Array,
    met: Array,
    scratch: Array,
    budget: Array,
) -> float:
    """Takes `state` through the cells of one step. Returns the largest share of a cell in the last column.

    `met`, unless it is empty, gets for each cell what its jobs meet who must wait, from column `full` on.
    """
    servers, lot = int(shift[SERVERS]), shift[LOT]
    full, last, layers, cut_off = servers + 1, state.shape[1] - 2, state.shape[0], 0.0
    for cell in range(len(widths)):
        layers, tally, service = _layers_in(state, layers, _NEGLIGIBLE), tallies[cell], services[cell]
        fastest = _uniformize(scratch, layers, shift, arrivals[cell], service, patience, widths[cell])
        mean = fastest * widths[cell]
        _evolve(state, scratch, layers, shift[SERVERS], service / fastest, mean, budget[:0], budget)
        tally[:] = 0.0
        for layer in range(layers):
            top = full + shift[ROOM] - math.floor(layer / lot + 0.5)
            for column in range(1, last + 1):
                share, lots = scratch[_INTEGRAL, layer, column] / mean, column - full
                tally[BUSY] += share * (servers + layer + min(lots, 0))
                if lots < 0:
                    continue
                tally[WAITING] += share * lots * lot
                tally[LEFT_WAITING] += state[layer, column] * lots * lot
                if column >= top:
                    tally[REFUSING] += share
                    continue
                tally[ALL_BUSY] += share
                if column == last:
                    cut_off = max(cut_off, share)
                if len(met):
                    met[cell, layer, lots + 1] = share
    return cut_off


@entry
def change_shift(state: Array, before: Array, after: Array, changed: Array, is_cohort: bool) -> None:
    """Adds to `changed` what becomes of `state` when the shift changes. Waiting jobs take the new servers.

    Jobs that are no whole number of lots are shared between two columns, which keeps their mean. In a
    cohort the job itself is the last lot, so it has started where none is left.
    """
    old, new = int(before[SERVERS]), int(after[SERVERS])
    old_full, new_full = (0, 0) if is_cohort else (old + 1, new + 1)
    for layer in range(state.shape[0]):
        for column in range(1, state.shape[1] - 1):
            mass = state[layer, column]
            if mass == 0:
                continue
            busy = old + layer + min(column - old_full, 0)
            waiting = max(column - old_full, 0) * before[LOT]
            starting = min(waiting, max(new - busy, 0))
            overtime = max(busy - new, 0)
            place = min(busy + starting - new, 0) + (waiting - starting) / after[LOT]
            room = max(after[ROOM] - math.floor(overtime / after[LOT] + 0.5), 0.0)
            place = min(new_full + min(place, room), changed.shape[1] - 2)
            if is_cohort and starting == 0:
                place = max(place, 1.0)
            below = math.floor(place)
            if below >= 1:
                changed[overtime, below] += mass * (below + 1 - place)
            if below >= 0 and place > below:
                changed[overtime, below + 1] += mass * (place - below)


@entry
def follow(
    cohorts: Array,
    weights: Array,
    ages: Array,
    duration: Array,
    shift: Array,
    patience: float,
    grid: Array,
    waiting: Array,
    waited: Array,
    scratch: Array,
    masses: Array,
    budget: Array,
) -> None:
    """Follows cohorts of waiting jobs, the latest first, each for its `duration` under one shift.

    At each age of the `grid`, it adds the jobs that still wait to `waiting`. The time that they have waited
    by then goes to `waited`: row 0 has the part of the current span, and row 1 increments for past spans.
    A cohort that is through gets the weight 0.
    """
    for number in range(len(cohorts)):
        state, weight, age, left = cohorts[number], weights[number], ages[number], duration[number]
        layers, point = state.shape[0], 0
        while left > 0 and weight > 0 and budget[0] >= 0:
            layers = _layers_in(state, layers, _NEGLIGIBLE_IN_COHORT)
            fastest = _uniformize(scratch, layers, shift, -1.0, shift[RATE], patience, left)
            span = min(left, 2000 / fastest)
            jumps = _evolve(
                state,
                scratch,
                layers,
                shift[SERVERS],
                shift[RATE] / fastest,
                fastest * span,
                masses[0],
                budget,
            )
            masses[1, 0] = 0.0
            for jump in range(jumps):
                masses[1, jump + 1] = masses[1, jump] + masses[0, jump]
            while point < len(grid) and grid[point] < age:
                point += 1
            while point < len(grid) and grid[point] < age + span:
                mean = fastest * (grid[point] - age)
                if mean - 7.5 * math.sqrt(mean) > jumps:
                    break
                alive, area = _mix(masses, jumps, mean)
                waiting[point] += weight * alive
                waited[0, point] += weight * area / fastest
                point += 1
            alive, area = _mix(masses, jumps, fastest * span)
            waited[1, point] += weight * area / fastest
            age, left = age + span, left - span
            if alive < _GONE:
                weight = weights[number] = 0.0
        ages[number] = age
        # First come, first served: if these are through in time, so are all that came before them.
        if weight == 0 and len(cohorts) > number + 2 and ages[-1] == 0:
            _merge(cohorts[number + 1 :], weights[number + 1 :])
            duration[number + 1], ages[-1] = np.inf, -1.0


@called
def _mix(masses: Array, jumps: int, mean: float) -> tuple[float, float]:
    """The mass, and its sum so far, after a Poisson number of jumps. No mass is left after `jumps`."""
    first, chance = _first_term(mean)
    alive, area, later = 0.0, 0.0, 1.0
    for jump in range(first, min(jumps, int(mean + 7 * math.sqrt(mean) + 9))):
        alive += chance * masses[0, jump]
        area += chance * masses[1, jump]
        later -= chance
        chance *= mean / (jump + 1)
    return alive, area + (later * masses[1, jumps] if later > 1e-10 else 0.0)


@called
def _merge(cohorts: Array, weights: Array) -> None:
    """Into the first."""
    total = _total(weights)
    for number in range(len(cohorts) if total > 0 else 0):
        share = weights[number] / total - (1.0 if number == 0 else 0.0)
        for layer in range(cohorts.shape[1]):
            _add(cohorts[0, layer], cohorts[number, layer], share)
        weights[number] = total if number == 0 else 0.0
