"""What a queue's servers can get done while it never empties, with failures, setups, batches and speeds."""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple
from weakref import WeakKeyDictionary

from queuecraft.network.model import Delay, Queue, Source
from queuecraft.network.shifts import working_servers
from queuecraft.network.topology import Topology

SATURATED = 1 - 1e-9
"""A load from here on counts as 1: rounding must not make an overloaded station look stable."""

_Order = Literal["poisson", "random", "unknown"]
_ORDERS: WeakKeyDictionary[Topology, dict[int, _Order]] = WeakKeyDictionary()


class Demand(NamedTuple):
    """Jobs come at `rate`. Each, or each batch, takes a mean `service` (at speed 1) and `setup`."""

    rate: float
    service: float
    setup: float = 0.0

    def load(self, queue: Queue) -> float:
        """The rate over the most that the servers can serve, overtime aside."""
        if not self.rate or not self.service + self.setup:
            return 0.0
        most = most_throughput(queue, self.service, self.setup)
        return self.rate / most if most else math.inf


def availability(queue: Queue) -> float:
    """Of a server that always has work, so that the two clocks of wear are the same."""
    failures = queue.failures
    return failures.up.mean / (failures.up.mean + failures.down.mean) if failures else 1.0


def most_throughput(queue: Queue, service: float, setup: float = 0.0) -> float:
    """With full batches. Under a timeline, the mean over the period."""
    if queue.server_speeds:
        shifts = queue.shifts or [queue.servers]
        rates = [1 / (service / speed + setup) for speed in queue.server_speeds]
        starts = sum(shifts.count(servers) * sum(rates[:servers]) for servers in set(shifts)) / len(shifts)
    else:
        starts = queue.mean_servers / (service / (queue.speed[-1] if queue.speed else 1.0) + setup)
    return starts * availability(queue) * (queue.batch.max if queue.batch else 1)


def with_overtime(topology: Topology, queue: Queue, demand: Demand) -> float:
    """The load, counting the services that outlast a shift wherever they could make the queue stable."""
    load, timeline = demand.load(queue), topology.network.timeline
    if not (queue.shifts and timeline and SATURATED <= load < math.inf):
        return load
    slowest, fastest = min(queue.server_speeds, default=1.0), max(queue.server_speeds, default=1.0)
    service = demand.service / (queue.speed[-1] if queue.speed else slowest)
    overtime = working_servers(queue, timeline, (service + demand.setup) / availability(queue))
    return load / (1 + (overtime / queue.mean_servers - 1) * fastest / slowest)


def least_demand(topology: Topology, station: int, rates: Mapping[int, float]) -> Demand:
    """The demand that `rates` (by class) prove.

    How often a server changes over, and which class leads a batch, depend on the order of the classes. Unless
    that is known to be random, no setup is counted and every batch is of the quickest class.
    """
    queue, rate = topology.queue(station), sum(rates.values())
    assert queue is not None
    times = {c: topology.service(station, c).mean for c in topology.classes_at(station)}
    if not 0 < rate < math.inf:
        return Demand(rate, max((times[c] for c, each in rates.items() if each == math.inf), default=0.0))
    service = sum(each * times[c] for c, each in rates.items() if each) / rate
    if not is_only_bounded(topology, station):
        changes = 1 - sum((each / rate) ** 2 for each in rates.values())
        return Demand(rate, service, changes * queue.setup.mean if queue.setup else 0.0)
    return Demand(rate, min(times.values()) if queue.batch else service)


def is_only_bounded(topology: Topology, station: int) -> bool:
    """Whether the load can exceed that of `least_demand`."""
    queue = topology.queue(station)
    if queue is None or not (queue.setup or queue.batch) or len(topology.classes_at(station)) == 1:
        return False
    if queue.batch and len({topology.service(station, c).mean for c in topology.classes_at(station)}) == 1:
        return False
    return not starts_at_random(topology, station)


def starts_at_random(topology: Topology, station: int) -> bool:
    """Whether the class of each job that starts service is independent of those before it."""
    queue = topology.queue(station)
    if topology not in _ORDERS:
        _ORDERS[topology] = _arriving_orders(topology)
    order = _ORDERS[topology].get(station, "unknown")
    if queue is None or order == "unknown" or topology.has_priorities(station):
        return False
    return queue.discipline == "fcfs" or (order == "poisson" and queue.discipline in ("lcfs", "random"))


def _arriving_orders(topology: Topology) -> dict[int, _Order]:
    """Merged Poisson streams bring their classes at random, and so does one stream that keeps such an order.

    Nodes in or behind a loop are left out.
    """
    senders: dict[int, set[int]] = {node: set() for node, _ in topology.places}
    targets: dict[int, set[int]] = {node: set() for node in senders}
    for place in topology.places:
        for target, _ in topology.successors(place):
            senders[target].add(place[0])
            targets[place[0]].add(target)
    arriving: dict[int, _Order] = {}
    leaving: dict[int, _Order] = {}
    ready, missing = list(topology.sources), {node: len(own) for node, own in senders.items()}
    for node in ready:
        orders = [leaving[sender] for sender in senders[node]]
        merged: _Order = "poisson" if set(orders) <= {"poisson"} else "unknown"
        arriving[node] = orders[0] if len(orders) == 1 else merged
        leaving[node] = _passed_on(topology, node, arriving[node])
        for target in targets[node]:
            missing[target] -= 1
            if not missing[target]:
                ready.append(target)
    return arriving


def _passed_on(topology: Topology, node: int, order: _Order) -> _Order:
    sender, classes = topology.nodes[node], topology.classes_at(node)
    if topology.network.regions or any((node, c) in topology.routing_rules for c in classes):
        return "unknown"
    if isinstance(sender, Source):
        is_single = sender.mean_group == 1 and not sender.profile
        return "poisson" if is_single and topology.arrivals(node).is_exponential else "random"
    if not isinstance(sender, Queue | Delay) or sender.multiplication > 1:
        return "unknown"
    if isinstance(sender, Delay):
        return "poisson" if order == "poisson" else "unknown"
    keeps_order = sender.discipline == "fcfs" and sender.most_servers == 1
    sheds = sender.capacity is not None or sender.patience is not None
    is_plain = keeps_order and not sheds and not topology.has_priorities(node)
    return "random" if is_plain and order != "unknown" else "unknown"


def remedies(topology: Topology, station: int, load: float, demand: Demand | None) -> dict[str, str]:
    """What would each bring the load below 1, in full and in short. Faster service shortens no setup."""
    queue = topology.queue(station)
    assert queue is not None
    found = {}
    factor = _speedup(queue, demand) if demand and demand.setup else load
    if factor < math.inf and topology.has_classes:
        found[f"service more than {factor:.4g} times as fast"] = f"speed > {factor:.4g}×"
    elif factor < math.inf:
        rate = factor * topology.service(station).rate
        found[f"a service rate above {rate:.4g}"] = f"rate > {rate:.4g}"
    if queue.server_speeds:
        found["more servers"] = "more servers"
    elif not queue.speed:
        servers = math.floor(load * queue.servers / SATURATED) + 1
        found[f"at least {servers} servers"] = f"{servers} servers"
    if queue.batch and not is_only_bounded(topology, station):
        size = math.floor(load * queue.batch.max / SATURATED) + 1
        found[f"batches of up to {size} jobs"] = f"batches of {size}"
    if queue.failures and (needed := load * availability(queue)) < SATURATED:
        repair = queue.failures.up.mean * (1 / needed - 1)
        found[f"repairs shorter than {repair:.4g}"] = f"repair < {repair:.4g}"
    if demand and demand.setup and (factor == math.inf or demand._replace(setup=0).load(queue) < SATURATED):
        found["shorter setups"] = "shorter setups"
    return found


def _speedup(queue: Queue, demand: Demand) -> float:
    from scipy.optimize import brentq

    def excess(share: float) -> float:
        return demand._replace(service=share * demand.service).load(queue) - 1

    if excess(0.0) >= SATURATED - 1:
        return math.inf
    return 1 / float(brentq(excess, 0.0, 1.0, rtol=1e-10)) if excess(1.0) > 0 else 1.0
