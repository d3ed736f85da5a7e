"""First-order traffic equations, and the overloads that they alone prove."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.errors import NoSteadyStateError
from queuecraft.network.loads import SATURATED as SATURATED
from queuecraft.network.loads import (
    Demand,
    is_only_bounded,
    least_demand,
    most_throughput,
    remedies,
    with_overtime,
)
from queuecraft.network.model import Fork, Join, Queue, Source, Station, Stream
from queuecraft.network.routing import BY_STATE, COMPARING
from queuecraft.network.topology import Chain, Hop, Place, Topology, closure

_LARGEST_DENSE_SYSTEM = 400
_LARGEST_TANGLE_FACTORED = 1_500


def solve_flows(inflow: Array, links: Sequence[tuple[int, int, float]]) -> Array | None:
    """x = inflow + Σ weight · x[origin] over (origin, target, weight); None if no finite x ≥ 0 exists."""
    size = len(inflow)
    if not links:
        return inflow.copy()
    origins, targets, weights = (np.array(column) for column in zip(*links, strict=True))
    try:
        if size <= _LARGEST_DENSE_SYSTEM:
            matrix = np.eye(size)
            np.subtract.at(matrix, (targets, origins), weights)
            flows = np.linalg.solve(matrix, inflow)
        else:
            flows = _sparse_flows(inflow, origins, targets, weights)
    except (np.linalg.LinAlgError, RuntimeError):
        return None
    largest = np.abs(flows).max()
    if not np.isfinite(largest) or flows.min() < -1e-9 * largest or largest > 1e14 * np.abs(inflow).max():
        return None
    return np.maximum(flows, 0.0)


def _sparse_flows(inflow: Array, origins: Array, targets: Array, weights: Array) -> Array:
    """The factors of a tangled network fill in, but such a one mixes fast, so that iteration suits it."""
    from scipy import sparse
    from scipy.sparse.linalg import gmres, splu

    size = len(inflow)
    linked = sparse.csc_array((weights, (targets, origins)), shape=(size, size))
    matrix = sparse.eye_array(size, format="csc") - linked
    if size > _LARGEST_TANGLE_FACTORED and len(weights) > 1.5 * size:
        flows, failed = gmres(matrix, inflow, rtol=1e-12, restart=100, maxiter=3)
        for _ in range(0 if failed else 200):  # Until the smallest flows are right too.
            before, flows = flows, inflow + linked @ flows
            if np.allclose(flows, before, rtol=1e-13, atol=0):
                return flows
    return splu(matrix).solve(inflow)


def flow_hops(topology: Topology, place: Place, stream: Stream = "served") -> Sequence[Hop]:
    """The hops that carry a rate. A join's is that of whole jobs, so it comes straight from their fork.

    Each is to be taken times the `multiplication` of its node. Whole jobs that come to a join from a station
    which also serves its tasks are left out, so there the rate is only a lower bound.
    """
    hops = topology.hops(*place, stream)
    if place in topology.spans and stream == "served":
        usual = topology.fork(place[0]).tasks
        branches = zip(hops, topology.branch_tasks(*place), strict=True)
        hops = tuple(hop._replace(probability=hop.probability * (tasks / usual)) for hop, tasks in branches)
    elif place not in topology.task_places:
        return hops
    join = topology.spans[place].join if place in topology.spans and stream == "served" else None
    whole = [Hop(*join, 1 / multiplication(topology, place[0]))] if join else []
    return [hop for hop in hops if not isinstance(topology.nodes[hop.target], Join)] + whole


def emission_rate(topology: Topology, source: int) -> float:
    """Under a timeline, the mean over the period."""
    node = topology.nodes[source]
    assert isinstance(node, Source)
    return topology.arrivals(source).rate * node.mean_pace * node.mean_group


def open_flows(topology: Topology, cut: Iterable[int] = (), evenly: bool = False) -> dict[Place, float]:
    """The rate into each open place (out of it, at a source) if no job is lost or abandons.

    Stations in `cut` pass nothing on, and nor do regions that drop. Nor does routing by the state, whose
    shares are unknown, unless it is taken to share `evenly`. Raises NoSteadyStateError where jobs pile up.
    """
    cut = set(cut)

    def hops(place: Place) -> Sequence[Hop]:
        is_cut = place[0] in cut or (not evenly and topology.routing_rules.get(place) in BY_STATE)
        hops = () if is_cut else flow_hops(topology, place)
        return (
            [hop for hop in hops if not topology.may_be_dropped(place[0], hop)] if topology.regions else hops
        )

    def onward(place: Place) -> list[Place]:
        return [(hop.target, hop.job_class) for hop in hops(place)]

    emitting = [(source, topology.classes_at(source)[0]) for source in topology.sources]
    places = sorted(closure(emitting, onward))
    row = {place: number for number, place in enumerate(places)}
    inflow = np.zeros(len(places))
    for place in emitting:
        inflow[row[place]] = emission_rate(topology, place[0])
    links = [
        (row[place], row[hop.target, hop.job_class], hop.probability * multiplication(topology, place[0]))
        for place in places
        for hop in hops(place)
    ]
    flows = solve_flows(inflow, links)
    if flows is None:
        raise _endless_loop(topology, places, links)
    unused = {place: 0.0 for place in topology.places if topology.populations[place[1]] is None}
    return unused | dict(zip(places, flows.tolist(), strict=True))


def visit_ratios(topology: Topology, chain: Chain) -> dict[Place, float]:
    """Visits to each place of a closed chain per visit to its reference station, if no job is lost."""
    places = [place for place in topology.places if place[1] in chain.classes]
    row = {place: number for number, place in enumerate(places)}
    predecessors: dict[Place, list[Place]] = defaultdict(list)
    for place in places:
        for hop in topology.hops(*place):
            predecessors[hop.target, hop.job_class].append(place)
    homes = [place for place in places if place[0] == chain.reference]
    anchor = max(homes, key=lambda home: len(closure([home], predecessors.__getitem__)))
    links = [
        (row[place], row[hop.target, hop.job_class], hop.probability)
        for place in places
        for hop in topology.hops(*place)
        if (hop.target, hop.job_class) != anchor
    ]
    inflow = np.zeros(len(places))
    inflow[row[anchor]] = 1.0
    visits = solve_flows(inflow, links)
    if visits is None:
        name = topology.names[anchor[0]]
        raise NoSteadyStateError(f"{name}: served jobs do not all return to this reference station.", [name])
    # Where jobs only pass at the start, rounding must not leave a trace of visits.
    lasting = closure([anchor], lambda place: [(hop.target, hop.job_class) for hop in topology.hops(*place)])
    visits *= [place in lasting for place in places]
    cycles = sum(visits[row[home]] for home in homes)
    return dict(zip(places, (visits / cycles).tolist(), strict=True))


def multiplication(topology: Topology, node: int) -> float:
    """How many jobs take a hop of probability 1 for each that is served or forked."""
    sender = topology.nodes[node]
    if isinstance(sender, Fork):
        return sender.tasks
    return sender.multiplication if isinstance(sender, Station) else 1.0


def server_time(topology: Topology, station: int, job_class: int) -> float:
    """The mean time of one service at speed 1, without a setup or a repair."""
    return topology.service(station, job_class).mean


def load_per_job(topology: Topology, station: int, job_class: int) -> float:
    """The offered load at a rate of 1. At a delay it is the mean number of jobs.

    It counts the servers' speeds, full batches and the time lost to failures, but no setup. Only without
    those four is it also the utilization that a throughput of 1 causes.
    """
    queue, time = topology.queue(station), server_time(topology, station, job_class)
    if queue is None:
        return time
    if not queue.mean_servers:
        return math.inf
    if not (queue.server_speeds or queue.batch or queue.failures):
        return time / queue.mean_servers
    return time * (queue.speed[-1] if queue.speed else 1.0) / most_throughput(queue, 1.0)


def long_run_load(topology: Topology, station: int, rates: Mapping[int, float]) -> float:
    """Work offered by `rates` (per class) over the work that a long queue gets done; 0 at a delay.

    Where the order of the classes matters and is not known, this is the least that it can be.
    """
    queue = topology.queue(station)
    return 0.0 if queue is None else with_overtime(topology, queue, least_demand(topology, station, rates))


def overload_error(
    topology: Topology,
    loads: Mapping[int, float],
    at_least: bool = False,
    demands: Mapping[int, Demand] | None = None,
) -> NoSteadyStateError:
    """The error for stations with a load of 1 or more, with what would make each stable.

    A load that counts setups must come with its demand.
    """
    lines, in_short = [], dict[str, tuple[str, ...]]()
    for station, load in loads.items():
        queue, demand = topology.queue(station), (demands or {}).get(station)
        assert queue is not None
        if topology.network.timeline:
            lines.append(_overloaded_period(queue, load, at_least))
            in_short[queue.name] = ("more servers",)
            continue
        found = remedies(topology, station, load, demand)
        in_short[queue.name] = tuple(found.values())
        lost = ["failures"] * bool(queue.failures) + ["setups"] * bool(demand and demand.setup)
        counting = f" with the time lost to {' and '.join(lost)}" if lost else ""
        lines.append(
            f"{queue.name} is overloaded: its load is {'at least ' if at_least else ''}{load:.4g}{counting}, "
            f"so its queue grows without bound. It needs {', '.join(found)}, or a capacity."
        )
    return NoSteadyStateError("\n".join(lines), list(in_short), in_short)


def _overloaded_period(queue: Queue, load: float, at_least: bool) -> str:
    if load == math.inf:
        return f"{queue.name} is overloaded: its shifts are 0 in every step, so its queue only grows."
    bound = "at least " if at_least else ""
    return (
        f"{queue.name} is overloaded over the period as a whole: its load is {bound}"
        f"{load:.4g}, so its queue grows from each period to the next. It needs more than "
        f"{load * queue.mean_servers:.4g} servers on average, faster service, a capacity, "
        "or a timeline that does not repeat."
    )


def check_steady_state(topology: Topology) -> None:
    """Raise NoSteadyStateError where rates alone prove that there is none.

    What passes a finite queue, one with patience, a region that drops or routing by the state depends on the
    method, so stations behind those may still be overloaded. Of a timeline, only a repeating period's mean
    counts.
    """
    _check_loss_loops(topology)
    timeline = topology.network.timeline
    if not topology.sources or (timeline and not timeline.repeats):
        return
    shedding = {s for s in topology.stations if topology.capacity(s) or topology.patience(s)}
    choosing = [place for place, rule in topology.routing_rules.items() if rule in BY_STATE]
    multiplies = any(multiplication(topology, station) > 1 for station in topology.stations)
    if choosing and not multiplies and all(span.joins for span in topology.spans.values()):
        open_flows(topology, shedding, evenly=True)  # A loop without a way out has none at any shares.
    flows = open_flows(topology, cut=shedding)
    rates = {s: {c: flows.get((s, c), 0.0) for c in topology.classes_at(s)} for s in topology.stations}
    loads = {s: long_run_load(topology, s, rates[s]) for s in topology.stations if s not in shedding}
    if overloaded := {station: load for station, load in loads.items() if load >= SATURATED}:
        uncertain = [place for place in topology.places if place[0] in shedding]
        uncertain += [target for place in choosing for target in topology.successors(place)]
        uncertain += [
            target
            for number, region in enumerate(topology.regions)
            for _, target in topology.entries(number)
            if region.drops[target[1]]
        ]
        behind = closure(uncertain, topology.successors)
        at_least = any(node in overloaded for node, _ in behind)
        at_least |= any(is_only_bounded(topology, station) for station in overloaded)
        demands = {station: least_demand(topology, station, rates[station]) for station in overloaded}
        raise overload_error(topology, overloaded, at_least, demands)
    _check_pools(topology, {place: flows.get(place, 0.0) for place in choosing}, loads)


def _check_pools(topology: Topology, choosing: Mapping[Place, float], loads: Mapping[int, float]) -> None:
    """The queues that jobs choose among must together have the time for them, beside their other `loads`."""
    pools: dict[frozenset[Place], float] = defaultdict(float)
    for place, rate in choosing.items():
        may_escape = any(topology.may_be_dropped(place[0], hop) for hop in topology.hops(*place))
        if may_escape or topology.routing_rules[place] not in COMPARING:
            continue
        targets = frozenset((hop.target, hop.job_class) for hop in topology.hops(*place))
        pools[targets] += rate * multiplication(topology, place[0])
    for targets, rate in pools.items():
        costs = [(s, long_run_load(topology, s, {c: 1.0}) if s in loads else 0.0) for s, c in sorted(targets)]
        if not all(cost for _, cost in costs):
            continue
        spare = sum((1 - loads[station]) / cost for station, cost in costs)
        if rate >= SATURATED * spare:
            names = list(dict.fromkeys(topology.names[station] for station, _ in costs))
            raise NoSteadyStateError(
                f"{', '.join(names)} are overloaded: jobs choose among them at a rate of {rate:.4g}, "
                f"and together they can serve at most {spare:.4g}, so their queues grow without bound. "
                "They need faster service, more servers, or a capacity.",
                names,
            )


def _check_loss_loops(topology: Topology) -> None:
    """Lost jobs move in no time, so they must not be able to circle among full queues for ever."""
    trapped = {
        place
        for place in topology.places
        if topology.capacity(place[0]) is not None and topology.leaving(*place, "lost") == 0
    }
    senders: dict[Place, list[Place]] = defaultdict(list)
    for place in trapped:
        for hop in topology.hops(*place, "lost"):
            senders[hop.target, hop.job_class].append(place)
    trapped -= closure(senders.keys() - trapped, senders.__getitem__)
    for place in sorted(trapped):
        loop = closure([place], lambda p: [(h.target, h.job_class) for h in topology.hops(*p, "lost")])
        stations = sorted({node for node, _ in loop})
        chains = {topology.chain_of(c) for station in stations for c in topology.classes_at(station)}
        jobs = sum(chain.population or math.inf for chain in chains)
        if loop & topology.task_places:
            jobs = sum(map(topology.most_jobs, stations))
        if jobs > sum(topology.capacity(station) or 0 for station in stations):
            names = [topology.names[station] for station in stations]
            raise NoSteadyStateError(
                f"{', '.join(names)}: the lost stream feeds itself without bound, because a job that is lost "
                "here is only ever sent back here. Route some of the lost jobs elsewhere.",
                names,
            )


def _endless_loop(
    topology: Topology, places: list[Place], links: list[tuple[int, int, float]]
) -> NoSteadyStateError:
    import networkx as nx

    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from(links)
    culprits: set[int] = set()
    for component in nx.strongly_connected_components(graph):
        row = {member: number for number, member in enumerate(component)}
        inner = [(row[a], row[b], weight) for a, b, weight in graph.edges(row, "weight") if b in row]
        if solve_flows(np.ones(len(row)), inner) is None:
            culprits |= {places[member][0] for member in component}
    names = [topology.names[node] for node in sorted(culprits or topology.stations)]
    multiplied = any(multiplication(topology, node) > 1 for node in culprits or topology.stations)
    cause = "multiply at least as fast as they leave" if multiplied else "circle here and never leave"
    return NoSteadyStateError(
        f"{', '.join(names)}: jobs {cause}, so their number grows without bound. Route more to a sink.",
        names,
    )
