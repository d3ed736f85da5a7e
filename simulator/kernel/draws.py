"""Random numbers, and the times that are drawn from them."""

import math

import numpy as np

from queuecraft.network.compiled import called, inlined
from queuecraft.network.distributions import Array
from queuecraft.simulator.kernel.codes import (
    BRANCHES,
    ERLANG,
    GAMMA,
    LOGNORMAL,
    MARKOVIAN,
    MEASURED,
    NORMAL,
    PARETO,
    REPLAYED,
    STAGES,
    UNIFORM,
    WEIBULL,
)
from queuecraft.simulator.kernel.layout import Record, Records, State
from queuecraft.simulator.kernel.probes import note_time_used
from queuecraft.simulator.kernel.ziggurat import HEIGHTS, LAYERS, TAIL, WIDTHS

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_MOST_MULTIPLIED_STAGES = 12
"""Up to here, a product of uniform numbers is quicker than a gamma variate."""


@inlined
def _scramble(word: np.uint64) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014)."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def _mix(word: np.uint64) -> float:
    """A number strictly between 0 and 1."""
    return (np.int64(_scramble(word) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def _uniform(node: Record) -> float:
    node.timing_stream += _STRIDE
    return _mix(node.timing_stream)


@inlined
def draw_chance(node: Record) -> float:
    node.routing_stream += _STRIDE
    return _mix(node.routing_stream)


@inlined
def pick(odds: Array, first: int, count: int, chance: float) -> np.uint32:
    """The first of `count` cumulative probabilities that is above `chance`."""
    index, left = np.int64(first), np.int64(count)
    while left > 1:
        half = left >> 1
        index += half * (odds[np.uint32(index + half - 1)] <= chance)
        left -= half
    return np.uint32(index)


@called
def _normal(node: Record) -> float:
    """A point in a random strip of the ziggurat. 99 in 100 lie under the next strip, and need no test."""
    while True:
        node.timing_stream += _STRIDE
        word = _scramble(node.timing_stream)
        layer = word & np.uint64(LAYERS - 1)
        normal = ((np.int64(word) >> 12) + 0.5) * 2.0**-51 * WIDTHS[layer]
        above = layer + np.uint64(1)
        if abs(normal) < WIDTHS[above]:
            return normal
        if not layer:
            return math.copysign(TAIL + _far_normal_excess(node, TAIL), normal)
        height = HEIGHTS[layer] + _uniform(node) * (HEIGHTS[above] - HEIGHTS[layer])
        if height < math.exp(-normal * normal / 2):
            return normal


@called
def _far_normal_excess(node: Record, cut: float) -> float:
    """Z - cut, given that Z is above a `cut` of 0 or more. By rejection (Robert, 1995)."""
    rate = (cut + math.sqrt(cut * cut + 4)) / 2
    while True:
        excess = -math.log(_uniform(node)) / rate
        miss = cut + excess - rate
        if -2 * math.log(_uniform(node)) > miss * miss:
            return excess


@called
def _gamma(node: Record, shape: float) -> float:
    """Marsaglia and Tsang (2000), at scale 1."""
    factor = 1.0
    if shape < 1:
        factor = _uniform(node) ** (1 / shape)
        shape += 1
    mode = shape - 1 / 3
    slope = 1 / math.sqrt(9 * mode)
    while True:
        normal, chance = _normal(node), _uniform(node)
        root, square = 1 + slope * normal, normal * normal
        cube = root * root * root
        # The first test is their squeeze, which spares the logarithms 11 times in 12.
        if cube > 0 and (
            chance < 1 - 0.0331 * square * square
            or math.log(chance) < square / 2 + mode * (1 - cube + math.log(cube))
        ):
            return factor * mode * cube


@inlined
def _erlang(node: Record, stages: int) -> float:
    if stages > _MOST_MULTIPLIED_STAGES:
        return _gamma(node, float(stages))
    product = _uniform(node) if stages & 1 else 1.0
    for _ in range(stages >> 1):
        # The halves of one word make two stages.
        node.timing_stream += _STRIDE
        word = _scramble(node.timing_stream)
        product *= (np.int64(word >> np.uint64(32)) + 0.5) * (np.uint32(word) + 0.5) * 2.0**-64
    return -math.log(product)


@called
def _normal_excess(node: Record, cut: float) -> float:
    """Z - cut, given that Z is above `cut`."""
    if cut >= 0:
        return _far_normal_excess(node, cut)
    while True:
        excess = _normal(node) - cut
        if excess > 0:
            return excess


@called
def _other_time(node: Record, place: Record, measured: Array) -> float:
    if place.law == BRANCHES:
        mean = place.rare_mean if _uniform(node) < place.rare_chance else place.usual_mean
        return -mean * math.log(_uniform(node))
    if place.law == STAGES:
        longer = place.longer_mean * math.log(_uniform(node))
        last_two = longer + place.shorter_mean * math.log(_uniform(node))
        return place.stage_mean * _erlang(node, place.stages) - last_two
    if place.law == GAMMA:
        return place.scale * _gamma(node, place.shape)
    if place.law == LOGNORMAL:
        return place.scale * math.exp(place.sigma * _normal(node))
    if place.law == WEIBULL:
        return place.scale * (-math.log(_uniform(node))) ** place.exponent
    if place.law == PARETO:
        return place.scale * _uniform(node) ** -place.exponent
    if place.law == UNIFORM:
        return place.low + place.width * _uniform(node)
    if place.law == NORMAL:
        return place.scale * _normal_excess(node, place.cut)
    if place.law == MEASURED:
        return measured[place.first_value + np.uint32(_uniform(node) * place.values)]
    if place.law == REPLAYED:
        cursor = place.cursor
        place.cursor = (cursor + 1) % place.values
        return measured[place.first_value + cursor]
    return place.constant


@called
def _markovian_time(node: Record, place: Record, phases: Records, jumps: Records, odds: Array) -> float:
    time = 0.0
    while True:
        phase = phases[place.phase]
        if phase.mean > 0:
            time -= phase.mean * math.log(_uniform(node))
        jump = jumps[pick(odds, phase.first_jump, phase.jumps, _uniform(node))]
        place.phase = jump.phase
        if jump.ends:
            return time


@inlined
def _draw_time(state: State, node: Record, place: Record) -> float:
    if place.law == ERLANG:
        return place.stage_mean * _erlang(node, place.stages)
    if place.law == MARKOVIAN:
        return _markovian_time(node, place, state.phases, state.jumps, state.jump_odds)
    return _other_time(node, place, state.tables)


@inlined
def next_time(state: State, node: Record, place: Record) -> float:
    """Times are drawn one ahead, so that the next event need not wait for a logarithm."""
    time, place.drawn = place.drawn, _draw_time(state, node, place)
    note_time_used(state, place, time)
    return time
