"""The event loop.

An event takes jobs out of stations and puts them on the list of moving jobs. They arrive once every
completion of that instant is done. Nothing here allocates, and no result depends on where a call ends.
"""

import math
from typing import Any

import numpy as np

from queuecraft.network.compiled import kernel
from queuecraft.network.distributions import Array
from queuecraft.simulator.layout import Records, State

Record = Any

FCFS, PS, LCFS_PR = range(3)
"""FCFS stands for every discipline that neither shares nor interrupts service."""
LISTED, STACKED, EARLIEST, LATEST, RANDOM = range(5)
"""The order of a station's waiting jobs. The last three keep them in a heap of tickets, by rank first."""
DROP, BLOCK, REPEAT = range(3)
BY_CHANCE, SHORTEST_QUEUE, ROUND_ROBIN = range(3)
NO_JUNCTION, FORK, JOIN = range(3)
CONSTANT, ERLANG, STAGES, BRANCHES, GAMMA, LOGNORMAL, WEIBULL, PARETO, UNIFORM, NORMAL, MARKOVIAN = range(11)
ABSENT, WAITING, SERVING, SERVED, BLOCKED, FORKED, MOVING, EXPECTED = range(8)
"""A job's status. An EXPECTED job is moving to a place that is reserved for it."""
DONE, HALTED, STUCK, OUT_OF_JOBS = range(4)
NONE = np.uint32(0)
MOST_MULTIPLIED_STAGES = 12
"""Up to here, a product of uniform numbers is quicker than a gamma variate."""

# Without numba's runtime, passing an array counts no references, which would cost more than an event.
_entry = kernel(_nrt=False)
_called = kernel(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
_inlined = kernel(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)


# Random numbers

_STRIDE = np.uint64(0x9E3779B97F4A7C15)


@_inlined
def _scramble(word: np.uint64) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014)."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@_inlined
def _mix(word: np.uint64) -> float:
    """A number strictly between 0 and 1."""
    return (np.int64(_scramble(word) >> np.uint64(12)) + 0.5) * 2.0**-52


@_inlined
def _uniform(node: Record) -> float:
    node.timing_stream += _STRIDE
    return _mix(node.timing_stream)


@_inlined
def _chance(node: Record) -> float:
    node.routing_stream += _STRIDE
    return _mix(node.routing_stream)


@_inlined
def _pick(odds: Array, first: int, count: int, chance: float) -> np.uint32:
    """The first of `count` cumulative probabilities that is above `chance`."""
    index, left = np.int64(first), np.int64(count)
    while left > 1:
        half = left >> 1
        index += half * (odds[np.uint32(index + half - 1)] <= chance)
        left -= half
    return np.uint32(index)


@_called
def _normal(node: Record) -> float:
    return math.sqrt(-2 * math.log(_uniform(node))) * math.cos(2 * math.pi * _uniform(node))


@_called
def _gamma(node: Record, shape: float) -> float:
    """Marsaglia and Tsang (2000), at scale 1."""
    factor = 1.0
    if shape < 1:
        factor = _uniform(node) ** (1 / shape)
        shape += 1
    mode = shape - 1 / 3
    while True:
        normal = _normal(node)
        root = 1 + normal / math.sqrt(9 * mode)
        cube = root * root * root
        if cube > 0 and math.log(_uniform(node)) < normal * normal / 2 + mode * (1 - cube + math.log(cube)):
            return factor * mode * cube


@_inlined
def _erlang(node: Record, stages: int) -> float:
    if stages > MOST_MULTIPLIED_STAGES:
        return _gamma(node, float(stages))
    product = _uniform(node) if stages & 1 else 1.0
    for _ in range(stages >> 1):
        # The halves of one word make two stages.
        node.timing_stream += _STRIDE
        word = _scramble(node.timing_stream)
        product *= (np.int64(word >> np.uint64(32)) + 0.5) * (np.uint32(word) + 0.5) * 2.0**-64
    return -math.log(product)


@_called
def _normal_excess(node: Record, cut: float) -> float:
    """Z - cut, given that Z is above `cut`. Far out, by rejection from an exponential law (Robert, 1995)."""
    rate = (cut + math.sqrt(cut * cut + 4)) / 2
    while True:
        if cut < 0:
            excess = _normal(node) - cut
            if excess > 0:
                return excess
        else:
            excess = -math.log(_uniform(node)) / rate
            miss = cut + excess - rate
            if -2 * math.log(_uniform(node)) > miss * miss:
                return excess


@_called
def _other_time(node: Record, place: Record) -> float:
    if place.law == BRANCHES:
        mean = place.b if _uniform(node) < place.c else place.a
        return -mean * math.log(_uniform(node))
    if place.law == STAGES:
        last_two = place.b * math.log(_uniform(node)) + place.c * math.log(_uniform(node))
        return place.a * _erlang(node, place.stages) - last_two
    if place.law == GAMMA:
        return place.a * _gamma(node, place.b)
    if place.law == LOGNORMAL:
        return place.a * math.exp(place.b * _normal(node))
    if place.law == WEIBULL:
        return place.a * (-math.log(_uniform(node))) ** place.b
    if place.law == PARETO:
        return place.a * _uniform(node) ** -place.b
    if place.law == UNIFORM:
        return place.a + place.b * _uniform(node)
    if place.law == NORMAL:
        return place.a * _normal_excess(node, place.b)
    return place.a


@_called
def _markovian_time(node: Record, place: Record, phases: Records, jumps: Records, odds: Array) -> float:
    time = 0.0
    while True:
        phase = phases[place.phase]
        if phase.mean > 0:
            time -= phase.mean * math.log(_uniform(node))
        jump = jumps[_pick(odds, phase.first_jump, phase.jumps, _uniform(node))]
        place.phase = jump.phase
        if jump.ends:
            return time


@_inlined
def _draw_time(state: State, node: Record, place: Record) -> float:
    if place.law == ERLANG:
        return place.a * _erlang(node, place.stages)
    if place.law == MARKOVIAN:
        return _markovian_time(node, place, state.phases, state.jumps, state.jump_odds)
    return _other_time(node, place)


@_inlined
def _next_time(state: State, node: Record, place: Record) -> float:
    """Times are drawn one ahead, so that the next event need not wait for a logarithm."""
    time, place.drawn = place.drawn, _draw_time(state, node, place)
    return time


@_inlined
def _route(odds: Array, node: Record, first: int, count: int) -> np.uint32:
    return np.uint32(first) if count == 1 else _pick(odds, first, count, _chance(node))


@_called
def _choose(nodes: Records, hops: Records, node: Record, place: Record) -> np.uint32:
    """By round robin, or the shortest queue. A job does not count itself, but counts those on their way."""
    if place.routing == ROUND_ROBIN:
        turn = place.turn
        place.turn = (turn + 1) % place.hops
        return np.uint32(place.first_hop + turn)
    best, least, ties = NONE, 2**62, 0
    for index in range(place.first_hop, place.first_hop + place.hops):
        target = hops[index].node
        jobs = nodes[target].jobs + nodes[target].coming - (target == place.node)
        if jobs < least:
            least, ties = jobs, 0
        if jobs == least:
            ties += 1
            if ties == 1 or _chance(node) * ties < 1:
                best = np.uint32(index)
    nodes[hops[best].node].coming += 1
    return best


@_inlined
def _next_hop(state: State, node: Record, place: Record) -> np.uint32:
    if place.hops == 1:
        return place.first_hop
    if state.general and place.routing != BY_CHANCE:
        return _choose(state.nodes, state.hops, node, place)
    return _pick(state.hop_odds, place.first_hop, place.hops, _chance(node))


# The calendar, and the pairing heaps of jobs in service, of deadlines and of tickets


@_inlined
def _schedule(due: Records, winner: Records, index: np.uint32, time: float) -> None:
    """Set a node's next event. In a tie the lower index wins."""
    one = np.uint64(1)
    slot = np.uint64(len(due) // 2 + index)
    best, who = np.float64(time).view(np.int64), np.int64(index)
    due[slot] = best
    while slot > one:
        rival = due[slot ^ one]
        # All ones if the rival wins. A branch here would be mispredicted half of the time.
        beaten = (rival - best - np.int64(slot & one)) >> 63
        best ^= (best ^ rival) & beaten
        who ^= (who ^ np.int64(winner[slot ^ one])) & beaten
        slot >>= one
        due[slot], winner[slot] = best, who


@_called
def _meld(jobs: Records, root: np.uint32, other: np.uint32) -> np.uint32:
    a, b = jobs[root], jobs[other]
    if b.finish < a.finish or (b.finish == a.finish and b.serial < a.serial):
        root, other, a, b = other, root, b, a
    b.next, b.before = a.child, root
    jobs[a.child].before = other
    a.child = other
    return root


@_called
def _meld_siblings(jobs: Records, first: np.uint32) -> np.uint32:
    pairs = NONE
    while first:
        pair, second = first, jobs[first].next
        first = NONE
        if second:
            first = jobs[second].next
            pair = _meld(jobs, pair, second)
        jobs[pair].next = pairs
        pairs = pair
    root, pairs = pairs, jobs[pairs].next
    while pairs:
        pair, pairs = pairs, jobs[pairs].next
        root = _meld(jobs, root, pair)
    return root


@_inlined
def _without(jobs: Records, root: np.uint32, index: np.uint32) -> np.uint32:
    """The root of a heap after taking a job out."""
    job = jobs[index]
    rest = _meld_siblings(jobs, job.child) if job.child else NONE
    if index == root:
        return rest
    if jobs[job.before].child == index:
        jobs[job.before].child = job.next
    else:
        jobs[job.before].next = job.next
    jobs[job.next].before = job.before
    return _meld(jobs, root, rest) if rest else root


@_inlined
def _append(jobs: Records, first: np.uint32, last: np.uint32, index: np.uint32) -> tuple[Any, Any]:
    """The ends of a list after adding a job at its back."""
    jobs[index].next = NONE
    if not first:
        return index, index
    jobs[last].next = index
    return first, index


@_called
def _link(jobs: Records, node: Record, index: np.uint32, older: np.uint32, newer: np.uint32) -> None:
    """Put a job between two others in the list, by age, of those in service."""
    jobs[index].older, jobs[index].newer = older, newer
    jobs[older].newer = jobs[newer].older = index
    if not older:
        node.oldest = index
    if not newer:
        node.newest = index


@_called
def _unlink(jobs: Records, node: Record, job: Record) -> None:
    jobs[job.older].newer, jobs[job.newer].older = job.newer, job.older
    if not job.older:
        node.oldest = job.newer
    if not job.newer:
        node.newest = job.older


# Tallies


@_inlined
def _integrate(tally: Record, jobs: int, serving: int, now: float, held: float) -> None:
    excess = jobs - tally.centre
    area = excess * (now - tally.changed_at)
    tally.area += area
    tally.area2 += excess * area
    tally.busy += serving * (held - tally.held_at)
    tally.changed_at, tally.held_at = now, held


@_inlined
def _catch_up(state: State, index: np.uint32, now: float) -> None:
    """Bring a station's clocks and sums up to now. This comes before any change to it."""
    node, tally = state.nodes[index], state.tallies[index]
    span = now - tally.changed_at
    state.occupancy[np.uint32(min(node.first_cell + node.jobs, node.last_cell))] += span
    if state.general and node.paced:
        node.work += span * node.rate
        node.held += span * node.share
    else:
        node.work = node.held = now
    _integrate(tally, node.jobs, node.serving, now, node.held)


@_inlined
def _count(state: State, node: Record, place: Record, now: float, change: tuple[int, int]) -> None:
    """Add `change` to the jobs present and the jobs in service."""
    if state.general and place.tally != place.node:
        _integrate(state.tallies[place.tally], place.jobs, place.serving, now, node.held)
    node.jobs += change[0]
    place.jobs += change[0]
    node.serving += change[1]
    place.serving += change[1]


@_inlined
def _note_arrival(tally: Record, now: float, load: float) -> None:
    gap = now - tally.last_arrival
    tally.last_arrival = now
    tally.arrivals += 1
    tally.arrival_gap += gap
    tally.arrival_gap2 += gap * gap
    tally.load += load


@_inlined
def _note_loss(tally: Record, now: float) -> None:
    gap = now - tally.last_loss
    tally.last_loss = now
    tally.losses += 1
    tally.loss_gap += gap
    tally.loss_gap2 += gap * gap


@_inlined
def _note_departure(tally: Record, now: float, wait: float, response: float) -> None:
    gap = now - tally.last_departure
    tally.last_departure = now
    tally.departures += 1
    tally.departure_gap += gap
    tally.departure_gap2 += gap * gap
    tally.wait += wait
    tally.wait2 += wait * wait
    tally.response += response


@_inlined
def _note_response(state: State, node: Record, place: Record, response: float) -> None:
    """The leading bits of a float are its bin on a nearly logarithmic scale."""
    clock = state.clock[0]
    bits = np.float64(response - node.least_response).view(np.int64)
    column = np.uint32(min(max((bits >> clock.bin_shift) - node.first_bin, 0), state.responses.shape[1] - 1))
    state.responses[place.histogram, column] += 1
    if clock.has_atoms:
        row, extremes = place.histogram, state.extremes
        extremes[row, column, 0] = min(extremes[row, column, 0], response)
        extremes[row, column, 1] = max(extremes[row, column, 1], response)


@_entry
def rebase(state: State) -> None:
    """Bring every sum up to now, and move all times back, so that they keep their precision."""
    clock, nodes, tallies = state.clock[0], state.nodes, state.tallies
    for index in range(clock.first_source):
        _catch_up(state, np.uint32(index), clock.now)
    for place in state.places:
        if place.node < clock.first_source and place.tally != place.node:
            _integrate(tallies[place.tally], place.jobs, place.serving, clock.now, nodes[place.node].held)
    shift = np.floor(clock.now) - clock.origin if clock.origin else clock.now
    now = clock.now - shift
    for index in range(1, clock.used + 1):
        job = state.jobs[index]
        job.arrived -= shift
        if job.status == SERVING:
            node = nodes[state.places[job.place].node]
            job.finish -= node.work - now if node.paced else shift
            if node.discipline != FCFS:
                job.wait -= node.held - now
        elif job.status == WAITING and nodes[state.places[job.place].node].timer:
            job.finish -= shift
    for tally in tallies:
        tally.changed_at = tally.held_at = now
        tally.last_arrival -= shift
        tally.last_departure -= shift
        tally.last_loss -= shift
    for index in range(len(nodes)):
        nodes[index].work = nodes[index].held = now
        time = np.int64(state.due[len(state.due) // 2 + index]).view(np.float64)
        _schedule(state.due, state.winner, np.uint32(index), time - shift)
    clock.now, clock.rebased_at = now, clock.events


# Priorities, orders of service and patience


@_called
def _set_timer(due: Records, winner: Records, jobs: Records, timer: Record, index: np.uint32) -> None:
    _schedule(due, winner, index, jobs[timer.soonest].finish if timer.soonest else math.inf)


@_called
def _line_up(state: State, tickets: Records, node: Record, index: np.uint32) -> None:
    """Give a waiting job its ticket and its deadline."""
    clock, job, ticket = state.clock[0], state.jobs[index], tickets[index]
    place = state.places[job.place]
    clock.serial += 1
    ticket.finish, ticket.child = place.rank, NONE
    ticket.serial = -clock.serial if node.order == LATEST else clock.serial
    if node.order == RANDOM:
        # Exponential lots have no memory, so each job is as likely as any other to hold the least.
        lot = state.places[place.peer].lottery - math.log(_chance(node))
        ticket.serial = np.float64(lot).view(np.int64)
    node.first_waiting = _meld(tickets, node.first_waiting, index) if node.first_waiting else index
    if node.timer:
        timer = state.nodes[node.timer]
        job.finish = clock.now + _next_time(state, timer, state.places[place.patience])
        job.serial, job.child = clock.serial, NONE
        timer.soonest = _meld(state.jobs, timer.soonest, index) if timer.soonest else index
        _set_timer(state.due, state.winner, state.jobs, timer, node.timer)


@_called
def _withdraw(state: State, tickets: Records, node: Record, index: np.uint32, is_called: np.bool_) -> None:
    """Take back a job's ticket and deadline, because it `is_called` to be served or else abandons."""
    job = state.jobs[index]
    node.first_waiting = _without(tickets, node.first_waiting, index)
    if is_called and node.order == RANDOM:
        peer = state.places[state.places[job.place].peer]
        peer.lottery = np.int64(tickets[index].serial).view(np.float64) if node.first_waiting else 0.0
    if node.timer:
        timer = state.nodes[node.timer]
        timer.soonest = _without(state.jobs, timer.soonest, index)
        _set_timer(state.due, state.winner, state.jobs, timer, node.timer)
        job.finish = -1.0


# Stations


@_inlined
def _reschedule(state: State, index: np.uint32, now: float) -> None:
    node, time = state.nodes[index], math.inf
    if node.soonest and not (state.general and node.paced):
        time = state.jobs[node.soonest].finish
    elif node.soonest:
        node.share = min(1.0, (node.servers - node.blocked) / node.serving)
        node.rate = node.share
        if node.speeds:
            node.rate *= state.speeds[node.first_speed + min(node.jobs, node.speeds) - 1]
        if node.rate > 0:
            time = now + max(0.0, state.jobs[node.soonest].finish - node.work) / node.rate
    _schedule(state.due, state.winner, index, time)


@_inlined
def _serve(state: State, node: Record, index: np.uint32, now: float) -> None:
    """Start or resume a service. A negative `finish` stands for work that is yet to be drawn."""
    clock, job = state.clock[0], state.jobs[index]
    place = state.places[job.place]
    work = job.finish if job.finish >= 0 else _next_time(state, node, place)
    # Where service can be shared or interrupted, the wait is the response less the server time.
    if state.general and node.discipline != FCFS:
        job.wait += node.held
    elif job.status == WAITING:
        job.wait = now - job.arrived
    clock.serial += 1
    job.finish, job.serial, job.status, job.child = node.work + work, clock.serial, SERVING, NONE
    node.soonest = _meld(state.jobs, node.soonest, index) if node.soonest else index
    _count(state, node, place, now, (0, 1))


@_inlined
def _stop_serving(state: State, node: Record, index: np.uint32, now: float) -> None:
    job = state.jobs[index]
    node.soonest = _without(state.jobs, node.soonest, index)
    if state.general and node.discipline != FCFS:
        job.wait -= node.held
    _count(state, node, state.places[job.place], now, (0, -1))


@_inlined
def _push_waiting(state: State, tickets: Records | None, node: Record, index: np.uint32) -> None:
    jobs = state.jobs
    jobs[index].status = WAITING
    if tickets is None or node.order == LISTED:
        node.first_waiting, node.last_waiting = _append(jobs, node.first_waiting, node.last_waiting, index)
    elif node.order == STACKED:
        jobs[index].next = node.first_waiting
        node.first_waiting = index
    else:
        _line_up(state, tickets, node, index)


@_inlined
def _admit(state: State, tickets: Records | None, index: np.uint32, hop: Record, now: float) -> None:
    jobs, node = state.jobs, state.nodes[hop.node]
    job = jobs[index]
    _catch_up(state, hop.node, now)
    _count(state, node, state.places[hop.place], now, (1, 0))
    job.place, job.arrived, job.finish, job.wait, job.copies = hop.place, now, -1.0, 0.0, 0
    job.status = WAITING
    starts = node.serving + node.blocked < node.servers or node.discipline == PS
    if tickets is not None and node.discipline == LCFS_PR:
        if not starts and node.oldest:
            preempted, starts = node.oldest, True
            _stop_serving(state, node, preempted, now)
            _unlink(jobs, node, jobs[preempted])
            jobs[preempted].finish = max(0.0, jobs[preempted].finish - node.work)
            _push_waiting(state, tickets, node, preempted)
        if starts:
            _link(jobs, node, index, node.newest, NONE)
    if starts:
        _serve(state, node, index, now)
    else:
        _push_waiting(state, tickets, node, index)
    if starts or (state.general and node.paced):
        _reschedule(state, hop.node, now)


@_inlined
def _leave(state: State, node: Record, job: Record, now: float) -> None:
    place = state.places[job.place]
    response = now - job.arrived
    wait = job.wait if node.discipline == FCFS else max(0.0, response + job.wait)
    _count(state, node, place, now, (-1, 0))
    _note_departure(state.tallies[place.node], now, wait, response)
    if state.general and place.tally != place.node:
        _note_departure(state.tallies[place.tally], now, wait, response)
    _note_response(state, node, place, response)


@_inlined
def _has_room(node: Record) -> bool:
    return node.jobs + node.reserved < node.capacity


# Moving jobs


@_inlined
def _new_job(clock: Record, jobs: Records) -> np.uint32:
    index = clock.free
    if index:
        clock.free = jobs[index].next
        return index
    clock.used += 1
    return clock.used


@_inlined
def _discard(clock: Record, jobs: Records, index: np.uint32) -> None:
    jobs[index].status, jobs[index].next = ABSENT, clock.free
    clock.free = index
    clock.live -= 1


@_inlined
def _set_moving(clock: Record, jobs: Records, index: np.uint32, hop: np.uint32, status: int) -> None:
    jobs[index].hop, jobs[index].status = hop, status
    clock.first_moving, clock.last_moving = _append(jobs, clock.first_moving, clock.last_moving, index)


@_inlined
def _send_copies(state: State, node: Record, index: np.uint32, granted: bool) -> int:
    """Set a served job's offspring moving, the job itself last. Gives BLOCK or REPEAT if one finds no room.

    If `granted`, the first of them takes the hop that it was blocked on.
    """
    clock, jobs, job = state.clock[0], state.jobs, state.jobs[index]
    place = state.places[job.place]
    if place.lets_go:
        job.copies = 0
        _set_moving(clock, jobs, index, _route(state.hop_odds, node, place.first_hop, place.hops), MOVING)
        return DROP
    while job.copies:
        if not granted:
            job.hop = _next_hop(state, node, place)
        granted, hop, is_last = False, state.hops[job.hop], job.copies == 1
        target = state.nodes[hop.node]
        keeps_place = is_last and hop.node == place.node
        reserves = not hop.exits and (keeps_place or target.when_full != DROP)
        if reserves:
            if not keeps_place and not _has_room(target):
                if target.when_full == REPEAT:
                    target.coming -= hop.compared
                return target.when_full
            target.reserved += 1
        job.copies -= 1
        moving = index if is_last else _new_job(clock, jobs)
        _set_moving(clock, jobs, moving, job.hop, EXPECTED if reserves else MOVING)
    return DROP


@_inlined
def _finish_service(state: State, node: Record, now: float) -> np.uint32:
    """Take the soonest job out of service, and settle how many jobs it becomes."""
    index = node.soonest
    job = state.jobs[index]
    node.work = job.finish
    _stop_serving(state, node, index, now)
    job.status, job.finish = SERVED, -1.0
    if node.discipline == LCFS_PR:
        _unlink(state.jobs, node, job)
    if node.multiplication == 1:
        job.copies = 1
    elif not job.copies:
        job.copies = int(node.multiplication + _chance(node))
        state.clock[0].live += max(np.int64(job.copies) - 1, 0)
    return index


@_called
def _abandon(state: State, tickets: Records, timer: np.uint32, now: float) -> np.uint32:
    """Set the job whose deadline has come moving. Gives its station."""
    index = state.nodes[timer].soonest
    job = state.jobs[index]
    place, waited = state.places[job.place], now - job.arrived
    node, patience = state.nodes[place.node], state.places[place.patience]
    _catch_up(state, place.node, now)
    _withdraw(state, tickets, node, index, np.bool_(False))
    _count(state, node, place, now, (-1, 0))
    _note_departure(state.tallies[timer], now, waited, waited)
    if patience.tally != timer:
        _note_departure(state.tallies[patience.tally], now, waited, waited)
    _note_response(state, node, place, waited)
    hop = _route(state.hop_odds, state.nodes[timer], patience.first_hop, patience.hops)
    _set_moving(state.clock[0], state.jobs, index, hop, MOVING)
    if node.paced:
        _reschedule(state, place.node, now)
    return place.node


@_inlined
def _complete(state: State, tickets: Records, station: np.uint32, now: float) -> None:
    """End a service or a patience. The place that it frees may let a blocked job go, and so on upstream."""
    jobs, node = state.jobs, state.nodes[station]
    if station < state.clock[0].stations:
        _catch_up(state, station, now)
        index, was_blocked = _finish_service(state, node, now), False
    else:
        node = state.nodes[_abandon(state, tickets, station, now)]
        if not node.first_blocked or not _has_room(node):
            return
        index, station = _unblock(state, node, now)
        node, was_blocked = state.nodes[station], True
    while True:
        job, starting, older, newer = jobs[index], NONE, NONE, node.oldest
        vanishes = not job.copies
        refusal = _send_copies(state, node, index, was_blocked)
        if refusal == BLOCK:
            target = state.nodes[state.hops[job.hop].node]
            target.first_blocked, target.last_blocked = _append(
                jobs, target.first_blocked, target.last_blocked, index
            )
            job.status = BLOCKED
            node.blocked += 1
        elif refusal == REPEAT:
            starting = index
            if not was_blocked:
                older, newer = job.older, job.newer
        else:
            _leave(state, node, job, now)
            if vanishes:
                _discard(state.clock[0], jobs, index)
            starting = node.first_waiting
            if starting and node.order > STACKED:
                _withdraw(state, tickets, node, starting, np.bool_(True))
            elif starting:
                node.first_waiting = jobs[starting].next
        if starting:
            if node.discipline == LCFS_PR:
                _link(jobs, node, starting, older, newer)
            _serve(state, node, starting, now)
        _reschedule(state, station, now)
        if not node.first_blocked or not _has_room(node):
            return
        index, station = _unblock(state, node, now)
        node, was_blocked = state.nodes[station], True


@_inlined
def _unblock(state: State, node: Record, now: float) -> tuple[np.uint32, np.uint32]:
    """The job that has been blocked on a station longest, and the station that it is at."""
    index = node.first_blocked
    node.first_blocked = state.jobs[index].next
    station = state.places[state.jobs[index].place].node
    _catch_up(state, station, now)
    state.nodes[station].blocked -= 1
    return index, station


@_inlined
def _complete_plainly(state: State, station: np.uint32, now: float) -> None:
    """What is left of `_complete` where nothing is blocked, repeated, preempted or multiplied."""
    jobs, node = state.jobs, state.nodes[station]
    index, starting = node.soonest, node.first_waiting
    place = state.places[jobs[index].place]
    hop = _route(state.hop_odds, node, place.first_hop, place.hops)
    _catch_up(state, station, now)
    _stop_serving(state, node, index, now)
    _set_moving(state.clock[0], jobs, index, hop, MOVING)
    _leave(state, node, jobs[index], now)
    if starting:
        node.first_waiting = jobs[starting].next
        _serve(state, node, starting, now)
    _reschedule(state, station, now)


@_inlined
def _fork(state: State, tickets: Records, index: np.uint32, node: Record, place: Record) -> int:
    """Set a job's tasks moving, and give their number. A job that takes no branch has one, with no work."""
    clock, jobs, tasks = state.clock[0], state.jobs, 0
    for hop in range(place.first_hop, place.first_lost_hop + 1):
        if hop == place.first_lost_hop:
            count = 0 if tasks else 1
        else:
            count = node.tasks if _chance(node) < state.hop_odds[hop] else 0
        for _ in range(count):
            task = _new_job(clock, jobs)
            tickets[task].parent = index if place.join else NONE
            _set_moving(clock, jobs, task, np.uint32(hop), MOVING)
        tasks += count
    clock.live += tasks
    return tasks


@_called
def _pass_junction(state: State, tickets: Records, hop: Record, now: float) -> bool:
    """Fork the first moving job, or join it if it is a task. False if there are too few records for that."""
    clock, jobs = state.clock[0], state.jobs
    index, node, place = clock.first_moving, state.nodes[hop.node], state.places[hop.place]
    if clock.live + np.int64(node.tasks) * np.int64(place.hops) >= len(jobs):
        return False
    clock.first_moving = jobs[index].next
    if hop.junction == FORK:
        tasks, job = _fork(state, tickets, index, node, place), jobs[index]
        if not place.join:
            _discard(clock, jobs, index)
            return True
        job.status, job.place, job.arrived, job.serial, job.child = FORKED, place.join, now, tasks, NONE
        place, change = state.places[place.join], (0, 1)
    else:
        task, index = index, tickets[index].parent
        tickets[task].parent = NONE
        _discard(clock, jobs, task)
        job = jobs[index]
        job.child += 1
        # The last task stands for the job, until that leaves.
        change = (1, 0) if job.child < job.serial else (2 - job.serial, -1)
    node = state.nodes[place.node]
    _catch_up(state, place.node, now)
    _count(state, node, place, now, change)
    if job.child == job.serial:
        _leave(state, node, job, now)
        _set_moving(clock, jobs, index, _next_hop(state, node, place), MOVING)
    return True


@_inlined
def _emit(state: State, source: np.uint32, now: float) -> None:
    clock, node = state.clock[0], state.nodes[source]
    place = state.places[node.place]
    _schedule(state.due, state.winner, source, now + _next_time(state, node, place))
    state.tallies[place.tally].arrivals += 1
    clock.live += 1
    hop = _next_hop(state, node, place)
    _set_moving(clock, state.jobs, _new_job(clock, state.jobs), hop, MOVING)


@_inlined
def _arrive(state: State, tickets: Records | None, now: float) -> bool:
    """Take the first moving job one hop on; a lost one stays the first. False if it has no room to fork."""
    clock, tallies = state.clock[0], state.tallies
    index = clock.first_moving
    job = state.jobs[index]
    hop = state.hops[job.hop]
    if hop.exits:
        if tickets is not None and hop.junction:
            return _pass_junction(state, tickets, hop, now)
        tallies[hop.network].losses += hop.lost
        tallies[hop.network].departures += not hop.lost
        if hop.sink:
            _note_arrival(tallies[hop.sink], now, 0.0)
        if hop.sink_class != hop.sink:
            _note_arrival(tallies[hop.sink_class], now, 0.0)
        clock.first_moving = job.next
        _discard(clock, state.jobs, index)
        return True
    node, place = state.nodes[hop.node], state.places[hop.place]
    _note_arrival(tallies[hop.node], now, place.load)
    if state.general and place.tally != hop.node:
        _note_arrival(tallies[place.tally], now, place.load)
    if state.general and hop.compared:
        node.coming -= 1
    if state.general and job.status == EXPECTED:
        node.reserved -= 1
    elif not _has_room(node):
        _note_loss(tallies[hop.node], now)
        if state.general and place.tally != hop.node:
            _note_loss(tallies[place.tally], now)
        job.hop = _route(state.hop_odds, node, place.first_lost_hop, place.lost_hops)
        return True
    clock.first_moving = job.next
    _admit(state, tickets, index, hop, now)
    return True


@_inlined
def _needs_rebasing(state: State) -> bool:
    """Past the horizon if that is cheap for the events since the last time, and far past it at any cost."""
    clock = state.clock[0]
    if clock.now <= clock.horizon:
        return False
    size = clock.used + len(state.tallies)
    return 16 * (clock.events - clock.rebased_at) >= size or clock.now > 2.0**14 * clock.horizon


@_entry
def start(state: State) -> None:
    """Draw each place's first time, and schedule each source's first arrival."""
    for place in state.places:
        node = state.nodes[place.node]
        place.drawn = _draw_time(state, node, place)
        if place.node >= state.clock[0].first_source:
            _schedule(state.due, state.winner, place.node, _next_time(state, node, place))


@_entry
def advance(state: State, tickets: Records | None, until: int) -> int:
    """Run until `until` events are done in all, and say why the call ended. Any thread may set `halt`.

    `tickets` are the state's. numba drops the branches that an argument of None rules out before it compiles.
    """
    clock = state.clock[0]
    while not clock.halt:
        time, index = np.int64(state.due[1]).view(np.float64), state.winner[1]
        if clock.first_moving and (time > clock.now or index >= clock.first_source):
            if not _arrive(state, tickets, clock.now):
                return OUT_OF_JOBS
            continue
        if clock.events >= until:
            return DONE
        if time == math.inf:
            return STUCK
        if clock.live + clock.brood >= len(state.jobs):
            return OUT_OF_JOBS
        clock.now = time
        if _needs_rebasing(state):
            rebase(state)
        clock.events += 1
        if index >= clock.first_source:
            _emit(state, index, clock.now)
        elif tickets is None:
            _complete_plainly(state, index, clock.now)
        else:
            _complete(state, tickets, index, clock.now)
    return HALTED
