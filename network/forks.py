"""Pairs each fork with its join, as brackets pair, by following its tasks."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from queuecraft.network.model import Fork, Join, Node

Place = tuple[int, int]
"""(node, class), as indices into a topology's `nodes` and `class_names`."""


class Paths(Protocol):
    """The part of a topology that tasks are followed through."""

    @property
    def nodes(self) -> Sequence[Node]: ...

    @property
    def places(self) -> Sequence[Place]: ...

    def successors(self, place: Place) -> list[Place]: ...

    def branch_tasks(self, node: int, job_class: int) -> tuple[int, ...]: ...


@dataclass
class Span:
    """Where the tasks of one class at one fork go.

    `places` are those that they visit themselves, an inner fork and its join included, and `joins` those at
    which they end: one in a valid model, or none where tasks go on as jobs of their own. `most_tasks` is how
    many tasks of one job can be at each node at once. `recurs` says that a task can meet this fork again.
    """

    places: set[Place] = field(default_factory=set)
    joins: set[Place] = field(default_factory=set)
    most_tasks: Counter[int] = field(default_factory=Counter)
    recurs: bool = False

    @property
    def join(self) -> Place | None:
        return min(self.joins, default=None)


def find_spans(topology: Paths) -> dict[Place, Span]:
    """By the fork's place, inner forks before those around them."""
    spans: dict[Place, Span] = {}
    for outermost in topology.places:
        if not isinstance(topology.nodes[outermost[0]], Fork):
            continue
        unfinished = [outermost]
        while outermost not in spans:
            fork = unfinished[-1]
            branches = [follow(topology, [place], spans) for place in topology.successors(fork)]
            unpaired = {p for b in branches for p in b.places if isinstance(topology.nodes[p[0]], Fork)}
            unpaired -= spans.keys()
            if inner := unpaired.difference(unfinished):
                unfinished.append(min(inner))
            else:
                spans[unfinished.pop()] = _combined(topology.branch_tasks(*fork), branches, bool(unpaired))
    return spans


def follow(topology: Paths, starts: Iterable[Place], spans: dict[Place, Span]) -> Span:
    """Follow one job or task up to the joins that it meets, passing from each fork of `spans` to its join."""
    path = Span()
    pending = list(starts)
    while pending:
        place = pending.pop()
        node = topology.nodes[place[0]]
        if isinstance(node, Join):
            path.joins.add(place)
        elif place not in path.places:
            path.places.add(place)
            path.most_tasks[place[0]] = max(1, path.most_tasks[place[0]])
            if place in spans and spans[place].joins:
                path.most_tasks |= spans[place].most_tasks
                path.places |= spans[place].joins
                pending += [onward for join in spans[place].joins for onward in topology.successors(join)]
            elif place in spans or not isinstance(node, Fork):
                pending += topology.successors(place)
    return path


def _combined(branch_tasks: Sequence[int], branches: list[Span], recurs: bool) -> Span:
    span = Span(recurs=recurs)
    for tasks, branch in zip(branch_tasks, branches, strict=True):
        span.places |= branch.places
        span.joins |= branch.joins
        span.most_tasks.update({node: tasks * count for node, count in branch.most_tasks.items()})
    return span
