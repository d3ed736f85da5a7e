"""How a node chooses among its routes, for whatever shows or edits that."""

from dataclasses import replace

from queuecraft.network.declarations import field_named
from queuecraft.network.model import Network, Node, Route, Routing, RoutingNode, Source

POLICY_NAMES = field_named(RoutingNode, "routing").choices
_MARKS: dict[Routing, str] = {
    "shortest_queue": "JSQ",
    "round_robin": "RR",
    "shortest_response": "soonest",
    "fastest_service": "fastest",
    "observed_response": "best so far",
    "least_utilization": "least busy",
}


def policy_of(network: Network, node: Node, job_class: str | None) -> Routing:
    """For no class: that of the only class which passes the node, or else the one that the classes share."""
    if not isinstance(node, RoutingNode):
        return "probability"
    if job_class is None and len(network.classes) == 1:
        job_class = network.classes[0].name
    elif job_class is None and isinstance(node, Source):
        job_class = node.job_class
    return node.routing_for(job_class)


def policies_on(network: Network, route: Route) -> list[Routing]:
    """Those that send jobs down the route: several where the classes that may take it differ."""
    origin = network.node(route.origin)
    if route.stream != "served":
        return ["probability"]
    if (
        route.job_class is None
        and isinstance(origin, RoutingNode)
        and origin.class_routing
        and not isinstance(origin, Source)
    ):
        return list(dict.fromkeys(origin.routing_for(c.name) for c in network.classes)) or [origin.routing]
    return [policy_of(network, origin, route.job_class)]


def uses_probability(network: Network, route: Route) -> bool:
    return any(goes_by_chance(route, policy) for policy in policies_on(network, route))


def goes_by_chance(route: Route, policy: Routing) -> bool:
    """Whether the policy reads the route's one `probability`."""
    return policy == "probability" or (policy == "load_dependent" and not route.probabilities)


def policy_mark(network: Network, route: Route, policy: Routing) -> str | None:
    """What stands on a route in place of its probability; None where that is used."""
    origin = network.node(route.origin)
    match policy:
        case "weighted_round_robin":
            return f"RR ×{route.weight}"
        case "power_of_d" if isinstance(origin, RoutingNode):
            return f"JSQ({origin.sampled})"
        case "load_dependent" if route.probabilities:
            return f"{100 * route.probabilities[0]:.3g}…{100 * route.probabilities[-1]:.3g}%"
    return _MARKS.get(policy)


def has_a_choice(network: Network, node: Node) -> bool:
    """Whether a policy is worth showing: the node has several routes, or has been given one."""
    if not isinstance(node, RoutingNode):
        return False
    return node.routing != "probability" or bool(node.class_routing) or node.name in network.branching


def with_policy(
    network: Network, node: RoutingNode, job_class: str | None, policy: Routing | None
) -> RoutingNode:
    """Set the policy of one class, where None removes it, or with no class the common one."""
    if len(network.classes) < 2 or isinstance(node, Source):
        return replace(node, routing=policy or "probability", class_routing=())
    if job_class is None:
        return replace(node, routing=policy or "probability")
    policies = {**dict(node.class_routing), job_class: policy}
    return replace(node, class_routing={name: each for name, each in policies.items() if each is not None})
