"""The words that show how a node or a route is set, beyond what its symbol says."""

from collections.abc import Iterable, Iterator
from itertools import islice

from queuecraft.network.diagram.wording import percent, short
from queuecraft.network.model import Fork, Join, Network, Node, Queue, Route, Source
from queuecraft.network.policies import POLICY_NAMES, goes_by_chance, policies_on, policy_mark

_MOST_LETTERS = 26
_MOST_LISTED = 8


def node_marks(node: Node, availability: float | None = None) -> str:
    """One line, such as "95% up · batch 2–6". Where that would be too long, it loses its figures."""
    marks = [mark for mark, _ in _settings(node, availability)]
    if len(" · ".join(marks)) > _MOST_LETTERS:
        marks = [mark if mark.endswith("up") else mark.split()[0] for mark in marks]
    return " · ".join(marks)


def marks_in_full(node: Node) -> list[str]:
    return [sentence for _, sentence in _settings(node)]


def route_label(network: Network, route: Route, only_route: bool) -> str:
    """Empty for the one way out of a node, or a branch of a fork, which every job takes."""
    classes = ""
    if len(network.classes) > 1:
        classes = (route.job_class or "") + (f" → {route.becomes}" if route.becomes else "")
    words: list[str] = [] if route.stream == "served" else [route.stream]
    policies, is_branch = policies_on(network, route), isinstance(network.node(route.origin), Fork)
    if policies != ["probability"]:
        words.append(
            " / ".join(policy_mark(network, route, p) or percent(route.probability) for p in policies)
        )
    elif route.probability != 1 or not (only_route or is_branch or words or classes):
        words.append(percent(route.probability))
    if is_branch and route.branch_tasks is not None:
        words.append(f"×{route.branch_tasks:,}")
    return ": ".join(filter(None, [classes.strip(), " ".join(words)]))


def route_in_full(network: Network, route: Route) -> str:
    ways = []
    for policy in policies_on(network, route):
        way = percent(route.probability) if goes_by_chance(route, policy) else POLICY_NAMES[policy].lower()
        if policy == "weighted_round_robin":
            way += f", with the weight {route.weight}"
        elif policy == "power_of_d":
            way += f", {getattr(network.node(route.origin), 'sampled', '')} drawn at random"
        elif policy == "load_dependent" and route.probabilities:
            way = f"{_listed(map(percent, route.probabilities))} with 0, 1, 2… jobs left at {route.origin}"
        ways.append(way)
    tasks = "" if route.branch_tasks is None else f", tasks: {route.branch_tasks:,}"
    return f"{route.key}: {' or, by class, '.join(ways)}{tasks}"


def _settings(node: Node, availability: float | None = None) -> Iterator[tuple[str, str]]:
    """Each as a mark and as a sentence."""
    if isinstance(node, Source) and node.group_sizes:
        mean = short(node.mean_group)
        yield f"in groups of {mean}", f"Jobs come in groups, of {mean} on average"
    if isinstance(node, Join) and node.quorum is not None:
        yield f"waits for {node.quorum:,}", f"A job goes on after {node.quorum:,} of its tasks"
    if not isinstance(node, Queue):
        return
    if node.failures:
        up = "fails" if availability is None else f"{percent(availability)} up"
        yield up, "Its servers fail and are repaired"
    if node.preemptive:
        yield "preempts", "A job of higher priority interrupts"
    if node.batch:
        sizes = _span(node.batch.min, node.batch.max)
        yield f"batch {sizes}", f"It serves batches of {sizes} jobs"
    if node.setup:
        yield "setup", "A setup comes between jobs of different classes"
    if speeds := node.server_speeds:
        yield f"speeds {_span(min(speeds), max(speeds))}", f"Server speeds: {_listed(map(short, speeds))}"
    if weights := dict(node.class_weights):
        yield "weighted", f"Weights: {_listed(f'{name} {short(each)}' for name, each in weights.items())}"


def _span(least: float, most: float) -> str:
    return short(least) if least == most else f"{short(least)}–{short(most)}"


def _listed(texts: Iterable[str]) -> str:
    first = list(islice(texts, _MOST_LISTED + 1))
    return ", ".join(first[:_MOST_LISTED]) + "…" * (len(first) > _MOST_LISTED)
