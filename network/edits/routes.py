"""Edits of routes. Probabilities that the user typed stay; the automatic ones share what is left."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from queuecraft.network.errors import InputError
from queuecraft.network.model import Fork, Network, Node, Point, Queue, Route, RouteKey, Sink, Source, Stream

INSERTABLE = ("queue", "delay", "fork", "join")
"""The kinds of node that jobs both enter and leave."""


def streams_of(node: Node) -> list[Stream]:
    """Those in which jobs can leave the node, as it is set."""
    streams: list[Stream] = [] if isinstance(node, Sink) else ["served"]
    if isinstance(node, Queue) and node.capacity is not None:
        streams.append("lost")
    if isinstance(node, Queue) and node.patience is not None:
        streams.append("abandoned")
    return streams


def why_not_connect(network: Network, key: RouteKey) -> str | None:
    origin, target = network.node(key.origin), network.node(key.target)
    if isinstance(origin, Sink):
        return "No job leaves a sink."
    if isinstance(target, Source):
        return "No job enters a source."
    if key.stream == "lost" and not isinstance(origin, Queue):
        return "Only a queue loses jobs."
    if key.stream == "abandoned" and not isinstance(origin, Queue):
        return "Jobs abandon only a queue."
    if key in network.routes_by_key:
        return f"The route {key} already exists."
    return None


def connect(network: Network, key: RouteKey) -> Network:
    """A new route, last in the model, with an equal share of what the typed probabilities leave over."""
    return _shared_out(_with_new_routes(network, [key]), [key])


def checked_probability(probability: float) -> float:
    if not 0 <= probability <= 1:
        hint = f" For a percentage, type {probability:g}%." if 1 < probability <= 100 else ""
        raise InputError(f"A probability lies between 0 and 1.{hint}")
    return probability


def set_probabilities(network: Network, typed: Mapping[RouteKey, float | None]) -> Network:
    """Routes that are missing are added. None hands a probability back to the automatic sharing."""
    network = _with_new_routes(network, [key for key in typed if key not in network.routes_by_key])
    changed = [
        replace(network.routes_by_key[key], automatic=True)
        if probability is None
        else replace(
            network.routes_by_key[key], probability=checked_probability(probability), automatic=False
        )
        for key, probability in typed.items()
    ]
    return _shared_out(network.with_routes_changed(changed), typed)


def remove_routes(network: Network, keys: Collection[RouteKey]) -> Network:
    return _shared_out(replace(network, routes=[r for r in network.routes if r.key not in keys]), keys)


def redirect(network: Network, old: RouteKey, new: RouteKey) -> Network:
    """Give a route other ends, another stream or other classes."""
    if new == old:
        return network
    if reason := why_not_connect(network, new):
        raise InputError(reason)
    route = _keyed(network.routes_by_key[old], new)
    if new[:3] != old[:3]:
        route = replace(route, bends=())
    routes = [route if other.key == old else other for other in network.routes]
    return _shared_out(replace(network, routes=routes), [old, new])


def insert_on_routes(network: Network, name: str, keys: Collection[RouteKey]) -> Network:
    """Send the jobs of routes with the same two ends through the unconnected node `name` on their way."""
    routes = [replace(r, target=name, bends=()) if r.key in keys else r for r in network.routes]
    return connect(replace(network, routes=routes), RouteKey(name, next(iter(keys)).target))


def set_bends(network: Network, keys: Iterable[RouteKey], bends: Sequence[Point]) -> Network:
    return network.with_routes_changed(replace(network.routes_by_key[key], bends=bends) for key in keys)


def merged(routes: Iterable[Route]) -> list[Route]:
    """Routes that an edit has left with the same key, as one."""
    by_key: dict[RouteKey, Route] = {}
    for route in routes:
        twin = by_key.get(route.key)
        by_key[route.key] = replace(twin, probability=twin.probability + route.probability) if twin else route
    return list(by_key.values())


def _with_new_routes(network: Network, keys: Sequence[RouteKey]) -> Network:
    rivals: dict[tuple[str, Stream], set[str | None]] = defaultdict(set)
    for key in keys:
        if reason := why_not_connect(network, key):
            raise InputError(reason)
        rivals[key.origin, key.stream].add(key.job_class)

    def gives_way(route: Route) -> bool:
        """A probability of 1 is what a route has when nobody chose one."""
        classes = rivals.get((route.origin, route.stream))
        if route.probability != 1 or not classes:
            return False
        return route.job_class is None or not classes.isdisjoint({None, route.job_class})

    old = [replace(route, automatic=True) if gives_way(route) else route for route in network.routes]
    new = [_keyed(Route(key.origin, key.target, automatic=True), key) for key in keys]
    return replace(network, routes=[*old, *new])


def _keyed(route: Route, key: RouteKey) -> Route:
    return replace(route, **key._asdict())


def _shared_out(network: Network, touched: Iterable[RouteKey]) -> Network:
    outlets: dict[tuple[str, Stream], list[Route]] = {(key.origin, key.stream): [] for key in touched}
    for route in network.routes:
        if (route.origin, route.stream) in outlets:
            outlets[route.origin, route.stream].append(route)
    changed: list[Route] = []
    for (origin, _), routes in outlets.items():
        # A fork takes all its routes at once, so they have nothing to share.
        is_fork = isinstance(network.nodes_by_name.get(origin), Fork)
        changed += (
            [replace(r, probability=1.0) for r in routes if r.automatic] if is_fork else _shares(routes)
        )
    return network.with_routes_changed(changed)


def _shares(routes: list[Route]) -> Iterable[Route]:
    """The automatic routes of one outlet. Those for all classes get what every class can spare."""
    typed: dict[str | None, float] = defaultdict(float)
    automatic: dict[str | None, int] = defaultdict(int)
    for route in routes:
        typed[route.job_class] += 0 if route.automatic else route.probability
        automatic[route.job_class] += route.automatic
    free, common = 1 - typed.pop(None, 0.0), automatic.pop(None, 0)
    shares: dict[str | None, float] = {None: 0.0}
    if common:
        spare = [(free - typed[c]) / (common + automatic[c]) for c in typed]
        shares[None] = max(0.0, min([free / common, *spare]))
    for job_class, count in automatic.items():
        if count:
            shares[job_class] = max(0.0, (free - typed[job_class] - common * shares[None]) / count)
    # Rounding keeps 1 - 0.7 from being saved as 0.30000000000000004.
    return (replace(r, probability=round(shares[r.job_class], 14)) for r in routes if r.automatic)
