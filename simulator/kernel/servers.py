"""The record of one server: its work, its wear and its next event. `seating` gives it its jobs.

A queue has such records if its servers can differ from one another, or a service can be interrupted or shared
by a batch. The servers are kept in a heap by their next events, whose first is the station's.
"""

import math

import numpy as np

from queuecraft.network.compiled import called, inlined
from queuecraft.simulator.kernel.calendar import schedule
from queuecraft.simulator.kernel.codes import IDLE, NONE, UNLOADING, WORKING
from queuecraft.simulator.kernel.draws import next_time
from queuecraft.simulator.kernel.heaps import meld, without
from queuecraft.simulator.kernel.layout import Extras, Record, Records, State


@inlined
def is_at_work(server: Record) -> bool:
    return server.phase == WORKING and not server.is_down


@inlined
def bring_up(server: Record, node: Record, now: float) -> None:
    """Take the time since the last call off what the server has left. This comes before any change to it."""
    span, server.since = now - server.since, now
    if is_at_work(server) or server.is_down or node.wears_always:
        server.spell_left -= span
    if is_at_work(server):
        setting_up = min(span, server.setup_left)
        server.setup_left -= setting_up
        server.work_left = max(0.0, server.work_left - (span - setting_up) * server.rate)


@called
def plan(servers: Records, node: Record, index: np.uint32, rounding: float) -> None:
    """Find a server's next event after a change. A service that ends as the server fails is completed."""
    server, ends, turns = servers[index], math.inf, math.inf
    if server.phase == UNLOADING:
        ends = 0.0
    elif is_at_work(server):
        ends = server.setup_left + server.work_left / server.rate
    if is_at_work(server) or server.is_down or node.wears_always or server.spell_left <= rounding:
        turns = max(0.0, server.spell_left)
    others = without(servers, node.soonest, index)
    server.turns = turns + rounding < ends
    server.due, server.child = server.since + (turns if server.turns else ends), NONE
    node.soonest = meld(servers, others, index) if others else index


@inlined
def end_on_duty(node: Record) -> int:
    """The first servers listed are on duty."""
    return np.int64(node.first_server) + node.servers


@called
def free_server(servers: Records, node: Record, place: np.uint32, soon: float) -> np.uint32:
    """The fastest, then one that needs no setup, then the first. None that fails by the time `soon`."""
    best, fastest, is_set_up = NONE, 0.0, False
    for index in range(node.first_server, end_on_duty(node) if node.occupied < node.servers else 0):
        server = servers[index]
        if server.phase != IDLE or server.is_down or server.due <= soon:
            continue
        is_ready = not (node.setup and server.has_served and server.place != place)
        if server.speed > fastest or (server.speed == fastest and is_ready and not is_set_up):
            best, fastest, is_set_up = np.uint32(index), server.speed, is_ready
            if is_ready and fastest == node.top_speed:
                break
    return best


@called
def victim_server(servers: Records, places: Records, node: Record, priority: int) -> np.uint32:
    """That of the job with the lowest priority below the given one, and of those the last to have started."""
    best, lowest, latest = NONE, priority, 2**62
    for index in range(node.first_server, end_on_duty(node) if node.occupied <= node.servers else 0):
        server = servers[index]
        own = places[server.place].priority
        if server.phase == WORKING and (own < lowest or (own == lowest and server.serial > latest)):
            best, lowest, latest = np.uint32(index), own, server.serial
    return best


@called
def workshop_time(state: State, place: np.uint32) -> float:
    """A time to failure, to repair or to set up."""
    return next_time(state, state.nodes[state.places[place].node], state.places[place])


@called
def ready_servers(state: State, extras: Extras | None) -> None:
    """At time 0 every server is idle, and as good as new."""
    if extras is None:
        return
    for station in range(state.clock[0].stations):
        node = state.nodes[station]
        for index in range(node.first_server, node.end_server):
            server = extras.servers[index]
            server.phase, server.is_down, server.has_served, server.turns = IDLE, False, False, True
            server.jobs = server.blocked = server.first_job = server.first_repeat = server.child = NONE
            server.since, server.rate, server.serial = (
                0.0,
                server.speed,
                np.int64(index) - np.int64(node.end_server),
            )
            server.spell_left = workshop_time(state, node.up) if node.up else math.inf
            server.due = server.spell_left if node.wears_always or not server.spell_left else math.inf
            row = np.uint32(index)
            node.soonest = meld(extras.servers, node.soonest, row) if node.soonest else row
        if node.first_server:
            schedule(state.due, state.winner, np.uint32(station), extras.servers[node.soonest].due)


@inlined
def shift_servers(extras: Extras | None, shift: float) -> None:
    """The clock is set back."""
    if extras is not None:
        for server in extras.servers:
            server.due -= shift
            server.since -= shift
            server.began -= shift
