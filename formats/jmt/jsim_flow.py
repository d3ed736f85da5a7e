"""Where JSIM's jobs go, with the nodes that take no time folded into the routes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from queuecraft.formats.jmt.jsim_nodes import INSTANT, JsimNode
from queuecraft.formats.jmt.jsim_steps import Step, Steps
from queuecraft.formats.jmt.merging import Exits
from queuecraft.network import limits
from queuecraft.network.model import JobClass
from queuecraft.network.topology import closure
from queuecraft.network.traffic import solve_flows

Place = tuple[str, str]
"""A node and a class."""
_Task = tuple[Place, tuple[Place, ...]]
"""A place, and the forks that a task there came from, outermost first. A whole job has none."""


class Flow:
    """`reached` has every place that jobs get to.

    `classes_at` has, as the model may be unfinished, all classes that it has settings for at any other node.
    """

    def __init__(
        self,
        nodes: Mapping[str, JsimNode],
        classes: Mapping[str, JobClass],
        connections: Mapping[str, Sequence[str]],
        starts: Iterable[Place],
    ) -> None:
        self._nodes, self._classes = nodes, classes
        is_closed = {name: job_class.population is not None for name, job_class in classes.items()}
        self._readers = {
            name: Steps(node, [nodes[target] for target in connections.get(name, ())], is_closed)
            for name, node in nodes.items()
        }
        self._steps: dict[Place, Step] = {}
        self._folded: dict[Place, Exits] = {}
        self._resumed: dict[Place, set[str]] = defaultdict(set)
        self.joined: dict[str, set[tuple[Place, str]]] = defaultdict(set)
        """By join, each fork whose tasks come there, with a class in which they come."""
        self._tasks = 0
        self.reached = self._follow(starts)
        # A closed class without jobs may be given some later.
        met = {job_class for _, job_class in self.reached}
        idle = [(c.reference, c.name) for c in classes.values() if c.reference and c.name not in met]
        self.reached |= self._follow(place for place in idle if self._is_listed(place))
        for (join, _), resumed in self._resumed.items():
            if len(resumed) > 1:
                nodes[join].refuse("tasks of one class that belong to jobs of different classes")
        self.classes_at = {name: [c for c in classes if (name, c) in self.reached] for name in nodes}
        self.senders: dict[Place, set[str]] = defaultdict(set)
        for place in self.reached:
            for target in self.next_places(place):
                self.senders[target].add(place[0])
        for name, node in nodes.items():
            if not self.classes_at[name] and node.kind != "source":
                self.classes_at[name] = [c for c in classes if node.lists(c)]

    def senders_to(self, name: str) -> set[str]:
        return {sender for c in self.classes_at[name] for sender in self.senders.get((name, c), ())}

    def next_places(self, place: Place) -> list[Place]:
        return list(self.step(place).exits)

    def step(self, place: Place) -> Step:
        """JMT's job goes on from a join in its own class, so a task takes that class on its way there."""
        step = self._as_written(place)
        exits: Exits = defaultdict(float)
        for target, share in step.exits.items():
            exits[self._on_arrival(target)] += share
        details = {self._on_arrival(target): detail for target, detail in step.details.items()}
        return step._replace(exits=exits, details=details)

    def _on_arrival(self, place: Place) -> Place:
        return (place[0], min(self._resumed[place])) if place in self._resumed else place

    def _as_written(self, place: Place) -> Step:
        if place not in self._steps:
            self._steps[place] = self._readers[place[0]].of(place[1])
        return self._steps[place]

    def _is_listed(self, start: Place) -> bool:
        """Whether the file has settings wherever these jobs would go."""

        def onward(place: Place) -> Iterable[Place]:
            return self._as_written(place).exits if self._nodes[place[0]].lists(place[1]) else ()

        return all(self._nodes[name].lists(job_class) for name, job_class in closure([start], onward))

    def _follow(self, starts: Iterable[Place]) -> set[Place]:
        jobs: list[_Task] = [(start, ()) for start in starts]
        return {place for place, _ in closure(jobs, self._onward)}

    def _onward(self, task: _Task) -> Iterator[_Task]:
        place, forks = task
        self._tasks += 1
        if self._tasks > 4 * limits.NODE_CLASS_PAIRS:
            raise self._nodes[place[0]].element.damage("its forks are nested in too many ways")
        if self._nodes[place[0]].kind == "fork" and place not in forks:
            forks = (*forks, place)
        for target, job_class in self._as_written(place).exits:
            if self._nodes[target].kind != "join":
                yield (target, job_class), forks
                continue
            resumed = forks[-1][1] if forks else job_class
            self._resumed[target, job_class].add(resumed)
            if forks:
                self.joined[target].add((forks[-1], job_class))
            yield (target, resumed), forks[:-1]

    def kept_because(
        self, name: str, blocking: Iterable[str], regions: Iterable[Sequence[str]]
    ) -> str | None:
        """Why a node that takes no time cannot be folded into the routes."""
        steps, senders = [self.step((name, c)) for c in self.classes_at[name]], self.senders_to(name)
        if any(c.reference == name for c in self._classes.values()):
            return "cycles are counted there"
        if any(step.rule != "probability" for step in steps):
            return "its routing is not by probabilities"
        if any(name in self.senders_to(queue) for queue in blocking):
            return "jobs wait there for a full queue"
        for sender in senders:
            rules = {self.step((sender, c)).rule for c in self.classes_at[sender]}
            if self._nodes[sender].kind == "fork" or rules != {"probability"}:
                return "it begins a branch that is not chosen by probabilities"
        targets = {target for step in steps for target, _ in step.exits}
        # Its border can move on to the nodes after it, unless a class changes or those are folded too.
        switches = any(c != new for c in self.classes_at[name] for _, new in self.step((name, c)).exits)
        may_move = not switches and all(self._nodes[target].kind not in INSTANT for target in targets)
        regions = list(regions)

        def shares_regions(others: set[str]) -> bool:
            return all((other in inside) == (name in inside) for other in others for inside in regions)

        if not shares_regions(senders) and not (may_move and shares_regions(targets)):
            return "jobs enter or leave a region there"
        return None

    def exits(self, place: Place, folded: set[str]) -> Exits:
        """The next places outside the nodes in `folded`."""
        exits: Exits = defaultdict(float)
        for target, share in self.step(place).exits.items():
            for end, part in (
                self._through(target, folded).items() if target[0] in folded else [(target, 1.0)]
            ):
                exits[end] += share * part
        return exits

    def _through(self, entrance: Place, folded: set[str]) -> Exits:
        if entrance not in self._folded:
            places = sorted(closure([entrance], lambda p: self._passed_to(p, folded)))
            row = {place: number for number, place in enumerate(places)}
            links = [
                (row[place], row[target], share)
                for place in places
                for target, share in self._passed_to(place, folded).items()
            ]
            flows = solve_flows(np.array([float(place == entrance) for place in places]), links)
            if flows is None:
                self._nodes[entrance[0]].refuse("jobs that circle for ever in no time")
            ends = () if flows is None else zip(places, flows.tolist(), strict=True)
            self._folded[entrance] = {place: flow for place, flow in ends if place[0] not in folded}
        return self._folded[entrance]

    def _passed_to(self, place: Place, folded: set[str]) -> Exits:
        is_passed = place[0] in folded and (place in self.reached or self._nodes[place[0]].lists(place[1]))
        return self.step(place).exits if is_passed else {}
