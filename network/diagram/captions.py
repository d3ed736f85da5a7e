"""What a diagram says about each node and route: live results, faults and problems, in words."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import cycle
from typing import TypeVar

import numpy as np

from queuecraft.network.checks.distributions import distribution_fault
from queuecraft.network.diagram.frame_shapes import REGION_COLOURS, Fullness, fullness
from queuecraft.network.diagram.marks import marks_in_full, node_marks, route_in_full
from queuecraft.network.diagram.symbols import CLASS_COLOURS, STREAM_COLOURS, State
from queuecraft.network.diagram.wording import (
    SMALLEST_LOSS,
    Line,
    goal_line,
    percent,
    short,
    small_percent,
    steps_summary,
)
from queuecraft.network.distributions import Distribution
from queuecraft.network.edits.laws import takes_no_time
from queuecraft.network.goals import Goal, response_goals_of, wait_goal_of
from queuecraft.network.measures import MEASURES, OF_REGIONS, STREAM_RATES
from queuecraft.network.model import (
    Fork,
    Join,
    Network,
    Node,
    Queue,
    Region,
    Route,
    RouteKey,
    Sink,
    Source,
    Station,
)
from queuecraft.network.policies import policies_on, policy_of
from queuecraft.network.problems import Problem
from queuecraft.network.results import Result
from queuecraft.network.topology import PROBABILITY_SLACK

_Entry = TypeVar("_Entry", int, float)

THIN, THICK = 1.2, 3.8
MOST_GOAL_LINES = 5
_MOST_STRANDS = 4
_IN_TOOLTIP = (
    "utilization",
    "availability",
    "mean_jobs",
    "throughput",
    "mean_response",
    "loss_probability",
    "abandonment_probability",
    "visits",
)


@dataclass(frozen=True)
class Analysis:
    """What the canvas shows of `network`: a result, or by node why it never settles and what would help.

    A `simulation` beside an analysis has a say in whether the goals are met.
    """

    network: Network
    result: Result | None = None
    faults: Mapping[str, str] = field(default_factory=dict)
    remedies: Mapping[str, Sequence[str]] = field(default_factory=dict)
    simulation: Result | None = None

    def at_step(self, step: int) -> "Analysis":
        result, simulation = (each and each.at_step(step) for each in (self.result, self.simulation))
        return replace(self, result=result, simulation=simulation)


class Captions:
    """Works out each caption when it is asked for, because only few nodes are in view.

    With a `step`, they are those of that step of the timeline.
    """

    def __init__(
        self,
        network: Network,
        analysis: Analysis | None,
        job_class: str | None,
        problems: Sequence[Problem] = (),
        step: int | None = None,
    ) -> None:
        self._step = step
        self._whole_period = analysis.result if analysis else None
        if analysis and step is not None:
            analysis = analysis.at_step(step)
        self._network, self._class = network, job_class
        self._result = analysis.result if analysis else None
        self._results = [each for each in (analysis.result, analysis.simulation) if each] if analysis else []
        self._faults = analysis.faults if analysis else {}
        self._remedies = analysis.remedies if analysis else {}
        self._problems: dict[str | RouteKey | None, list[Problem]] = defaultdict(list)
        for problem in problems:
            self._problems[problem.route or problem.node].append(problem)

    @cached_property
    def bottleneck(self) -> str | None:
        return self._result.bottleneck if self._result and len(self._network.stations) > 1 else None

    def severity(self, part: str | RouteKey) -> str | None:
        """Errors are listed before warnings."""
        problems = self._problems.get(part)
        return problems[0].severity if problems else None

    def applies(self, route: Route) -> bool:
        return self._class is None or route.job_class in (None, self._class)

    def is_overloaded(self, node: Node) -> bool:
        return node.name in self._faults

    def utilization(self, node: Node) -> float | None:
        return self._value(node, "utilization") if isinstance(node, Queue) else None

    def state(self, node: Node) -> State:
        servers = self._in_step(node.shifts) if isinstance(node, Queue) else None
        waiting = None if self._step is None else self._value(node, "mean_waiting_jobs")
        return State(self.utilization(node), waiting and waiting / self._longest_queue, servers)

    def lines(self, node: Node) -> list[Line]:
        marks = node_marks(node, self._result.get(node.name, "availability") if self._result else None)
        return [Line(marks, "accent")] * bool(marks) + self._result_lines(node)

    def fullness(self, name: str) -> Fullness:
        colour = self._region_colours[name]
        if name in self._faults:
            return Fullness(colour, _fault_lines(self._faults[name], ())[0], 1.0)
        return fullness(self._network.regions_by_name[name], colour, self._result, self._class)

    def _result_lines(self, node: Node) -> list[Line]:
        if node.name in self._faults:
            return _fault_lines(self._faults[node.name], self._remedies.get(node.name, ()))
        if isinstance(node, Source):
            emits = (
                [Line(f"class {node.job_class}", self._colour_of(node.job_class))]
                if self._several and node.job_class
                else []
            )
            return [*self._rate_lines(node), *emits]
        if isinstance(node, Sink):
            rate = self._value(node, "arrival_rate")
            return [] if rate is None else [Line(f"rate {self._with_unit(rate, 'rate')}", "muted")]
        if isinstance(node, Fork):
            return [Line(f"{node.tasks:,} tasks per branch", "muted")] if node.tasks != 1 else []
        if isinstance(node, Join):
            return self._join_lines(node)
        assert isinstance(node, Station)
        goal = self._wait_goal(node)
        return self._station_lines(node) + ([self._goal_line(goal)] if goal else [])

    def network_lines(self) -> list[Line]:
        """The response goals. Where there are too many, those that are missed come first."""
        lines = []
        for goal in response_goals_of(self._network):
            line = self._goal_line(goal, in_full=True)
            lines.append(line._replace(text=f"{goal.key.job_class or 'End to end'} · {line.text}"))
        if len(lines) <= MOST_GOAL_LINES:
            return lines
        kept = sorted(lines, key=lambda line: (line.tone != "danger", line.tone != "warning"))[
            : MOST_GOAL_LINES - 1
        ]
        return [*kept, Line(f"and {len(lines) - len(kept)} more goals", "muted")]

    def colour(self, route: Route) -> str:
        """That of its class where words name the class too: on its label, or under its source."""
        origin = self._network.node(route.origin)
        job_class = (
            route.becomes or route.job_class or (origin.job_class if isinstance(origin, Source) else None)
        )
        return self._colour_of(job_class) if route.stream == "served" else STREAM_COLOURS[route.stream]

    def strands(self, routes: Sequence[Route]) -> list[tuple[str, float, bool]]:
        """The routes of one link side by side: each colour, its width, and whether it applies."""
        by_colour: dict[str, list[Route]] = defaultdict(list)
        for route in routes:
            by_colour[self.colour(route)].append(route)
        groups = by_colour if len(by_colour) <= _MOST_STRANDS else {STREAM_COLOURS["served"]: list(routes)}
        return [(colour, self.width(own), any(map(self.applies, own))) for colour, own in groups.items()]

    def width(self, routes: Iterable[Route]) -> float:
        flow = sum(self.flow(route) or 0.0 for route in routes)
        return THIN + (THICK - THIN) * min(1.0, flow / self._largest_flow) if self._largest_flow else 1.6

    def flow(self, route: Route) -> float | None:
        if self._result is None or not self.applies(route):
            return None
        origin, job_class = self._network.node(route.origin), route.job_class or self._class
        if policies_on(self._network, route) != ["probability"]:
            # What a policy sends down a route shows only where nothing else arrives.
            is_sole = len(self._ways_in[route.target]) == 1
            return (
                self._result.get(route.target, "arrival_rate", route.becomes or job_class)
                if is_sole
                else None
            )
        if isinstance(origin, Source):
            emits = job_class is None or origin.job_class in (None, job_class)
            return route.probability * self._emitted(origin) if emits else 0.0
        if isinstance(origin, Fork):
            return self._branch_flow(origin, route)
        rate = self._result.get(origin.name, STREAM_RATES[route.stream], job_class)
        factor = origin.multiplication if isinstance(origin, Station) and route.stream == "served" else 1.0
        return route.probability * (rate or 0.0) * factor

    def node_tooltip(self, node: Node | Region) -> str:
        is_simulated = self._result is not None and self._result.run is not None
        kind = node.kind if isinstance(node, Node) else "region"
        lines = [f"{node.name} ({kind})" + (", simulated" if is_simulated else "")]
        for measure in (MEASURES[name] for name in (_IN_TOOLTIP if isinstance(node, Node) else OF_REGIONS)):
            if (value := self._value(node, measure.name)) is not None:
                lines.append(f"{measure.label}: {value:.4g} {measure.unit(self._network.time_unit)}".strip())
        lines += filter(None, [steps_summary(node), *marks_in_full(node)]) if isinstance(node, Node) else []
        if goal := self._wait_goal(node):
            lines.append(f"Service level · {self._goal_line(goal, in_full=True).text}")
        lines += [self._faults[node.name]] if node.name in self._faults else []
        return "\n".join(lines + [problem.message for problem in self._problems.get(node.name, ())])

    def route_tooltip(self, route: Route) -> str:
        lines = [route_in_full(self._network, route)]
        if (flow := self.flow(route)) is not None:
            lines.append(f"Flow: {self._with_unit(flow, 'rate')}")
        return "\n".join(lines + [problem.message for problem in self._problems.get(route.key, ())])

    def _colour_of(self, job_class: str | None) -> str:
        return self._class_colours.get(job_class, STREAM_COLOURS["served"])

    @cached_property
    def _class_colours(self) -> dict[str | None, str]:
        classes = self._network.classes if self._several else ()
        return {c.name: colour for c, colour in zip(classes, cycle(CLASS_COLOURS))}

    @cached_property
    def _region_colours(self) -> dict[str, str]:
        return dict(zip(self._network.regions_by_name, cycle(REGION_COLOURS)))

    def _wait_goal(self, node: Node | Region) -> Goal | None:
        return wait_goal_of(node, self._class if self._several else None) if isinstance(node, Queue) else None

    def _goal_line(self, goal: Goal, in_full: bool = False) -> Line:
        return goal_line(goal, self._results, self._network.time_unit, in_full)

    @property
    def _several(self) -> bool:
        return len(self._network.classes) > 1

    @property
    def _only_class(self) -> str | None:
        return self._network.classes[0].name if len(self._network.classes) == 1 else None

    @cached_property
    def _ways_in(self) -> dict[str, list[Route]]:
        routes = defaultdict(list)
        for route in self._network.routes:
            routes[route.target].append(route)
        return routes

    def _branch_flow(self, fork: Fork, route: Route) -> float | None:
        """A fork has no results of its own, so this is known only from simple routes into it."""
        feeds = self._ways_in[fork.name]
        by_class = self._several and (route.job_class or (self._class and any(r.becomes for r in feeds)))
        if by_class or any(isinstance(self._network.node(feed.origin), Fork) for feed in feeds):
            return None
        flows = [self.flow(feed) for feed in feeds if self.applies(feed)]
        tasks = route.branch_tasks or fork.tasks
        return None if None in flows else route.probability * tasks * sum(filter(None, flows))

    @cached_property
    def _largest_flow(self) -> float:
        flows: dict[tuple[str, ...], float] = defaultdict(float)
        for route in self._network.routes if self._result else ():
            flows[route.key[:3]] += self.flow(route) or 0.0
        return max(flows.values(), default=0.0)

    @cached_property
    def _populations(self) -> dict[str | None, int]:
        """The closed jobs, by their reference station."""
        populations: dict[str | None, int] = defaultdict(int)
        for job_class in self._network.classes:
            if job_class.population and self._class in (None, job_class.name):
                origins = {r.origin for r in self._network.routes if r.job_class in (None, job_class.name)}
                first = next((s.name for s in self._network.stations if s.name in origins), None)
                populations[job_class.reference or first] += job_class.population
        return populations

    def _station_lines(self, station: Station) -> list[Line]:
        jobs, busy = self._value(station, "mean_jobs"), self.utilization(station)
        if jobs is None:
            lines = self._mean_lines(station.service_for(self._class or self._only_class))
        else:
            lines = [Line(("" if busy is None else f"{_busy(busy)} busy · ") + _counted(jobs, "job"))]
        lost, visits = self._value(station, "loss_probability") or 0.0, self._value(station, "visits")
        details = [f"N = {self._populations[station.name]:,}"] if station.name in self._populations else []
        patience, is_bottleneck = self._patience_lines(station), station.name == self.bottleneck
        # There is room for three lines, so beside all the others the abandonment takes the visits' place.
        is_crowded = bool(patience) and is_bottleneck
        if visits is not None and self._populations and not is_crowded:
            details.append(_counted(visits, "visit"))
        if lost >= SMALLEST_LOSS:
            details.append(f"{small_percent(lost)} lost")
        if leaving := self._leaving(station):
            details.append(f"{percent(leaving)} leave")
        if details and is_crowded:
            details.append(patience.pop().text)
        if details:
            lines.append(Line(" · ".join(details), "danger" if lost >= SMALLEST_LOSS else "muted"))
        lines += patience
        if is_bottleneck:
            lines.append(Line("Bottleneck", "warning", badge=True))
        return lines

    def _patience_lines(self, queue: Station) -> list[Line]:
        if not isinstance(queue, Queue) or queue.patience is None or distribution_fault(queue.patience):
            return []
        share = self._value(queue, "abandonment_probability")
        if share is None:
            return [Line(f"patience {self._with_unit(queue.patience.mean, 'mean')}", "muted")]
        return [Line(f"{small_percent(share)} abandon", "warning")] if share >= SMALLEST_LOSS else []

    def _join_lines(self, join: Join) -> list[Line]:
        time, leaving = self._value(join, "mean_response"), self._leaving(join)
        lines = [] if time is None else [Line(f"{self._with_unit(time, 'mean')} since the fork")]
        return lines + ([Line(f"{percent(leaving)} leave", "muted")] if leaving else [])

    def _leaving(self, station: Station | Join) -> float:
        """The share of its served jobs that a station's routes leave over, which is easily overlooked."""
        if policy_of(self._network, station, self._class) != "probability":
            return 0.0
        total = self._routed.get(station.name, 1.0)
        return 1 - total if total <= 1 - PROBABILITY_SLACK and not self._populations else 0.0

    @cached_property
    def _routed(self) -> dict[str, float]:
        """Empty where classes would each have their own."""
        totals: dict[str, float] = defaultdict(float)
        for route in self._network.routes if self._class or not self._several else ():
            if route.stream == "served" and self.applies(route):
                totals[route.origin] += route.probability
        return totals

    def _value(self, node: Node | Region, measure: str) -> float | None:
        return self._result.get(node.name, measure, self._class) if self._result else None

    def _in_step(self, entries: Sequence[_Entry]) -> _Entry | None:
        return entries[self._step] if self._step is not None and self._step < len(entries) else None

    def _emitted(self, source: Source) -> float:
        """Jobs, and not groups, per unit of time."""
        pace = self._in_step(source.profile)
        rate = source.arrivals.rate * source.mean_group if source.arrivals else 0.0
        return rate * (source.mean_pace if pace is None else pace)

    @cached_property
    def _longest_queue(self) -> float:
        """Of any station in any step, so that a full buffer means the same everywhere.

        A few jobs before a hundred servers are no long queue, even if there is none longer.
        """
        table = self._whole_period.step_values if self._whole_period else {}
        queues = (table[key] for key in table if key.node and key.measure == "mean_waiting_jobs")
        least = max([1.0, *(s.most_servers / 4 for s in self._network.stations if isinstance(s, Queue))])
        return max((float(np.fmax.reduce(jobs, initial=least)) for jobs in queues), default=least)

    def _rate_lines(self, source: Source) -> list[Line]:
        if source.arrivals is None or distribution_fault(source.arrivals):
            return []
        rate, words = self._emitted(source), "mean rate" if source.profile and self._step is None else "rate"
        return [Line(f"{words} {self._with_unit(rate, 'rate')}" if rate else "closed", "muted")]

    def _mean_lines(self, law: Distribution | None) -> list[Line]:
        if takes_no_time(law):
            return [Line("no time", "muted")]
        if law is None or distribution_fault(law):
            return []
        return [Line(f"mean {self._with_unit(law.mean, 'mean')}", "muted")]

    def _with_unit(self, value: float, scale: str) -> str:
        unit = self._network.time_unit
        return short(value) + (f"{'/' if scale == 'rate' else ' '}{unit}" if unit else "")


def _counted(value: float, noun: str) -> str:
    return f"{short(value)} {noun}{'' if short(value) == '1' else 's'}"


def _busy(share: float) -> str:
    return f"{share:.0%}" if 0.01 <= share < 0.99 or share > 0.9999 else percent(round(share, 4))


def _fault_lines(fault: str, remedies: Sequence[str]) -> list[Line]:
    """The full message is in the tooltip."""
    title = "Overloaded" if "overloaded" in fault else "Deadlock" if "deadlock" in fault else "Never settles"
    advice = (f"{'or' if row else 'needs'} {remedy}" for row, remedy in enumerate(remedies))
    return [Line(title, "danger", badge=True), *(Line(text, "danger") for text in advice)]
