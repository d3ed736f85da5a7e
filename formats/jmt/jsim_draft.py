"""A model while it is being read from JSIM, to which parts are added that stand in for JMT's features."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from queuecraft.network.distributions import Deterministic
from queuecraft.network.edits.nodes import unused_name
from queuecraft.network.model import Delay, JobClass, Network, Node, Region, Route


class Draft:
    def __init__(self, classes: Iterable[JobClass], taken: Iterable[str]) -> None:
        self.classes, self._taken = list(classes), set(taken)
        self.nodes: dict[str, Node] = {}
        self.routes: list[Route] = []
        self.regions: list[Region] = []
        self.originals: dict[str, str] = {}
        """For each node of the model, the name of JSIM's node at which it is drawn."""

    def network(self) -> Network:
        return Network(list(self.nodes.values()), self.routes, self.classes, regions=self.regions)

    def new_name(self, wanted: str) -> str:
        name = unused_name(wanted, self._taken)
        self._taken.add(name)
        return name

    def add(self, node: Node, original: str) -> None:
        self.nodes[node.name], self.originals[node.name] = node, original

    def change(self, name: str, **changes: Any) -> None:
        self.nodes[name] = replace(self.nodes[name], **changes)

    def add_beside(self, neighbour: str, node: Node) -> None:
        """It is in the same regions as its neighbour."""
        self.add(node, self.originals[neighbour])
        self.regions = [
            replace(region, nodes=(*region.nodes, node.name)) if neighbour in region.nodes else region
            for region in self.regions
        ]

    def add_before(self, target: str, is_diverted: Callable[[Route], bool] = lambda _: True) -> str:
        """Adds a station that takes no time to the routes into `target`, and returns its name."""
        name = self.new_name(f"Before {target}")
        self.add_beside(target, Delay(name, Deterministic(0)))
        self.routes = [
            replace(route, target=name) if route.target == target and is_diverted(route) else route
            for route in self.routes
        ]
        self.routes.append(Route(name, target))
        return name

    def add_after(self, origin: str, station: Node) -> None:
        """The station takes over the routes of `origin`, and the way in which it chooses among them."""
        rules = {name: getattr(self.nodes[origin], name) for name in ("routing", "class_routing", "sampled")}
        self.add_beside(origin, replace(station, **rules))
        self.change(origin, routing="probability", class_routing=(), sampled=2)
        self.routes = [replace(r, origin=station.name) if r.origin == origin else r for r in self.routes]
        self.routes.append(Route(origin, station.name))
