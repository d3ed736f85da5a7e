"""What a diagram says about each node and route: live results, faults and problems, in words."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from network.distribution_checks import distribution_fault
from network.distributions import Distribution
from network.measures import MEASURES
from network.model import Network, Node, Queue, Route, RouteKey, Sink, Source, Station
from network.problems import Problem
from network.results import Result
from network.topology import PROBABILITY_SLACK

Tone = Literal["text", "muted", "warning", "danger"]

THIN, THICK = 1.2, 3.8
_SMALLEST_LOSS = 1e-6
_IN_TOOLTIP = ("utilization", "mean_jobs", "throughput", "mean_response", "loss_probability", "visits")
_REMEDIES = {
    r"service rate above ([\w.+-]*\d)": "needs rate > {}",
    r"more than ([\w.+-]*\d) times as fast": "needs speed > {}×",
    r"at least (\d+) servers": "or {} servers",
}


@dataclass(frozen=True)
class Analysis:
    """What the canvas shows of `network`: a result, or by node why there is no steady state."""

    network: Network
    result: Result | None = None
    faults: Mapping[str, str] = field(default_factory=dict)


class Line(NamedTuple):
    text: str
    tone: Tone = "text"
    badge: bool = False


def short(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e6 else f"{value:.3g}"


def percent(share: float) -> str:
    """Three digits, or as many more as it takes not to read as 100%."""
    texts = (f"{100 * share:.{digits}g}%" for digits in range(3, 10))
    return next((text for text in texts if text != "100%"), "100%")


def route_label(route: Route, several_classes: bool, only_route: bool) -> str:
    """Empty for the one way out of a node, which every job takes."""
    classes = ""
    if several_classes:
        classes = (route.job_class or "") + (f" → {route.becomes}" if route.becomes else "")
    words = ["lost"] if route.stream == "lost" else []
    if route.probability != 1 or not (only_route or words or classes):
        words.append(percent(route.probability))
    return ": ".join(filter(None, [classes.strip(), " ".join(words)]))


class Captions:
    """Works out each caption when it is asked for, because only few nodes are in view."""

    def __init__(
        self,
        network: Network,
        analysis: Analysis | None,
        job_class: str | None,
        problems: Sequence[Problem] = (),
    ) -> None:
        self._network, self._class = network, job_class
        self._result = analysis.result if analysis else None
        self._faults = analysis.faults if analysis else {}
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

    def lines(self, node: Node) -> list[Line]:
        if node.name in self._faults:
            return _fault_lines(self._faults[node.name])
        if isinstance(node, Source):
            emits = [Line(f"class {node.job_class}", "muted")] if self._several and node.job_class else []
            return [*self._law_line("rate", node.arrivals), *emits]
        if isinstance(node, Sink):
            rate = self._value(node, "arrival_rate")
            return [] if rate is None else [Line(f"rate {self._with_unit(rate, 'rate')}", "muted")]
        assert isinstance(node, Station)
        return self._station_lines(node)

    def width(self, routes: Iterable[Route]) -> float:
        flow = sum(self.flow(route) or 0.0 for route in routes)
        return THIN + (THICK - THIN) * min(1.0, flow / self._largest_flow) if self._largest_flow else 1.6

    def flow(self, route: Route) -> float | None:
        if self._result is None or not self.applies(route):
            return None
        origin, job_class = self._network.node(route.origin), route.job_class or self._class
        if isinstance(origin, Source):
            emits = job_class is None or origin.job_class in (None, job_class)
            return route.probability * origin.arrivals.rate if emits and origin.arrivals else 0.0
        if route.stream == "lost":
            return route.probability * (self._result.get(origin.name, "loss_rate", job_class) or 0.0)
        served = self._result.get(origin.name, "throughput", job_class) or 0.0
        return route.probability * served * (origin.multiplication if isinstance(origin, Station) else 1.0)

    def node_tooltip(self, node: Node) -> str:
        lines = [f"{node.name} ({node.kind})"]
        for measure in (MEASURES[name] for name in _IN_TOOLTIP):
            if (value := self._value(node, measure.name)) is not None:
                lines.append(f"{measure.label}: {value:.4g} {measure.unit(self._network.time_unit)}".strip())
        lines += [self._faults[node.name]] if node.name in self._faults else []
        return "\n".join(lines + [problem.message for problem in self._problems.get(node.name, ())])

    def route_tooltip(self, route: Route) -> str:
        lines = [f"{route.key}: {percent(route.probability)}"]
        if (flow := self.flow(route)) is not None:
            lines.append(f"Flow: {self._with_unit(flow, 'rate')}")
        return "\n".join(lines + [problem.message for problem in self._problems.get(route.key, ())])

    @property
    def _several(self) -> bool:
        return len(self._network.classes) > 1

    @property
    def _only_class(self) -> str | None:
        return self._network.classes[0].name if len(self._network.classes) == 1 else None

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
            lines = self._law_line("mean", station.service_for(self._class or self._only_class))
        else:
            lines = [Line(("" if busy is None else f"{_busy(busy)} busy · ") + _counted(jobs, "job"))]
        lost, visits = self._value(station, "loss_probability") or 0.0, self._value(station, "visits")
        details = [f"N = {self._populations[station.name]:,}"] if station.name in self._populations else []
        if visits is not None and self._populations:
            details.append(_counted(visits, "visit"))
        if lost >= _SMALLEST_LOSS:
            details.append(f"{100 * lost:.2g}% lost" if lost < 0.01 else f"{percent(lost)} lost")
        if leaving := self._leaving(station):
            details.append(f"{percent(leaving)} leave")
        if details:
            lines.append(Line(" · ".join(details), "danger" if lost >= _SMALLEST_LOSS else "muted"))
        if station.name == self.bottleneck:
            lines.append(Line("Bottleneck", "warning", badge=True))
        return lines

    def _leaving(self, station: Station) -> float:
        """The share of its served jobs that a station's routes leave over, which is easily overlooked."""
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

    def _value(self, node: Node, measure: str) -> float | None:
        return self._result.get(node.name, measure, self._class) if self._result else None

    def _law_line(self, scale: Literal["rate", "mean"], law: Distribution | None) -> list[Line]:
        if law is None or distribution_fault(law):
            return []
        return [Line(f"{scale} {self._with_unit(getattr(law, scale), scale)}", "muted")]

    def _with_unit(self, value: float, scale: str) -> str:
        unit = self._network.time_unit
        return short(value) + (f"{'/' if scale == 'rate' else ' '}{unit}" if unit else "")


def _counted(value: float, noun: str) -> str:
    return f"{short(value)} {noun}{'' if short(value) == '1' else 's'}"


def _busy(share: float) -> str:
    return f"{share:.0%}" if 0.01 <= share < 0.99 or share > 0.9999 else percent(round(share, 4))


def _fault_lines(fault: str) -> list[Line]:
    """The remedies of the full message, which is in the tooltip, cut down to fit under a station."""
    advice = fault.rpartition("It needs")[2]
    found = ((re.search(pattern, advice), text) for pattern, text in _REMEDIES.items())
    remedies = [Line(text.format(match[1]), "danger") for match, text in found if match]
    title = "Overloaded" if "overloaded" in fault else "Deadlock" if "deadlock" in fault else "Never settles"
    return [Line(title, "danger", badge=True), *remedies[:2]]
