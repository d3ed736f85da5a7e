"""Processor sharing by weights. The jobs of a class all get the same share, so each class has one clock."""

import math

from queuecraft.network.compiled import called, inlined
from queuecraft.simulator.kernel.codes import NONE
from queuecraft.simulator.kernel.layout import Extras, Record, Records


@inlined
def _job_weight(node: Record, place: Record) -> float:
    return place.weight / max(place.serving, 1) if node.shares_by_class else place.weight


@inlined
def _share_out(nodes: Records, places: Records, node: Record) -> None:
    """In proportion to the weights. What a job would get beyond one server is shared among the others."""
    lanes = range(node.first_lane, node.first_lane + node.lanes)
    for row in lanes:
        nodes[row].share = 0.0
    is_settled = False
    while not is_settled:
        spare, weights, is_settled = float(node.servers - node.blocked), 0.0, True
        for row in lanes:
            place = places[nodes[row].place]
            if nodes[row].share == 1:
                spare -= place.serving
            else:
                weights += place.serving * _job_weight(node, place)
        for row in lanes:
            lane, place = nodes[row], places[nodes[row].place]
            if place.serving and lane.share < 1:
                lane.share = min(1.0, max(0.0, spare) * _job_weight(node, place) / weights)
                is_settled &= lane.share < 1


@called
def pace_lanes(
    extras: Extras | None,
    nodes: Records,
    places: Records,
    jobs: Records,
    node: Record,
    speed: float,
    rounding: float,
) -> float:
    """Set each lane's rates, and the station's `soonest` job. Gives the time until that one is done."""
    if extras is None:
        return math.inf
    _share_out(nodes, places, node)
    least, node.soonest = math.inf, NONE
    for row in range(node.first_lane, node.first_lane + node.lanes):
        lane = nodes[row]
        lane.rate = lane.share * speed
        if lane.soonest:
            work = jobs[lane.soonest].finish - lane.work
            time = 0.0 if work <= rounding else work / lane.rate
            if time < least:
                least, node.soonest = time, lane.soonest
    return least
