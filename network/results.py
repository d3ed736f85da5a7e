"""The one shape of a result, from the solver and the simulator alike."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from queuecraft.network.distributions import Array
from queuecraft.network.errors import InputError
from queuecraft.network.measures import MEASURES, measure_rank
from queuecraft.network.model import Fork, Join, Network, Sink, Station
from queuecraft.network.problems import suggestion
from queuecraft.network.topology import Topology


class Key(NamedTuple):
    """`node` is a node, a region or None for the whole network. A `job_class` of None is the total."""

    node: str | None
    job_class: str | None
    measure: str


class Row(NamedTuple):
    node: str | None
    job_class: str | None
    measure: str
    value: float
    half_width: float | None = None


class Curve(NamedTuple):
    """A distribution function, sampled: P(X ≤ times[i]) = probabilities[i]."""

    times: Array
    probabilities: Array


@dataclass(frozen=True, kw_only=True)
class Run:
    """How a simulation went. `precision` is the worst relative half-width of a station's mean jobs.

    `control_variates` says whether they were used, which a run does only where they help.
    """

    seed: int
    events: int
    warmup_events: int
    ended_by: Literal["precision", "events", "max_events", "stopped", "running"]
    precision: float | None
    control_variates: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """Finite values by (node, class, measure). A measure that a method cannot compute is absent.

    `estimates` are the values that are only approximate although the result is `exact`.
    `job_distributions[station][n]` is P(n jobs), cut off where the rest is negligible.
    `end_to_end_distributions` has the time through the network, or of a cycle, by class; None is all jobs.
    `reason` says why `auto` took the method, `hints` names stations where it is known to be weak,
    `convergence` is the change in each round of a fixed point, and `run` is set by the simulator.

    Under a timeline `values` are for the whole period. `step_values` and `step_half_widths` have an array by
    key, with NaN for a step that has no such value; `over_time` and `at_step` read them.
    """

    network: Network = field(repr=False)
    method: str
    exact: bool
    seconds: float
    values: Mapping[Key, float] = field(repr=False)
    half_widths: Mapping[Key, float] = field(default_factory=dict, repr=False)
    estimates: frozenset[Key] = field(default=frozenset(), repr=False)
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    reason: str = ""
    hints: Mapping[str, str] = field(default_factory=dict)
    job_distributions: Mapping[str, Array] = field(default_factory=dict, repr=False)
    response_distributions: Mapping[str, Curve] = field(default_factory=dict, repr=False)
    end_to_end_distributions: Mapping[str | None, Curve] = field(default_factory=dict, repr=False)
    convergence: tuple[float, ...] = field(default=(), repr=False)
    run: Run | None = None
    step_values: Mapping[Key, Array] = field(default_factory=dict, repr=False)
    step_half_widths: Mapping[Key, Array] = field(default_factory=dict, repr=False)
    step: int | None = None
    """Set in the view that `at_step` gives."""

    def get(self, node: str | None, measure: str, job_class: str | None = None) -> float | None:
        return self.values.get(self._key(node, measure, job_class))

    def value(self, node: str | None, measure: str, job_class: str | None = None) -> float:
        """Like `get`, but raises KeyError with the cause where there is no value."""
        value = self.get(node, measure, job_class)
        if value is not None:
            return value
        if measure not in MEASURES:
            raise KeyError(f"There is no measure {measure!r}.{suggestion(measure, MEASURES)}")
        if node is not None and node not in self.network.regions_by_name:
            self.network.node(node)
        of_class = "" if job_class is None else f", class {job_class}"
        raise KeyError(f"{self.method} gives no {measure} for {node or 'the network'}{of_class}.")

    def is_exact(self, node: str | None, measure: str, job_class: str | None = None) -> bool:
        return self.exact and self._key(node, measure, job_class) not in self.estimates

    def half_width(self, node: str | None, measure: str, job_class: str | None = None) -> float | None:
        """Half the width of the 95% interval of a simulated value."""
        return self.half_widths.get(self._key(node, measure, job_class))

    def over_time(self, node: str | None, measure: str, job_class: str | None = None) -> list[float | None]:
        """The value in each step; None where there is none, such as a wait in a step when no job comes."""
        key = self._key(node, measure, job_class)
        self._steps()
        if key not in self.step_values:
            self.value(node, measure, job_class)
            raise KeyError(f"{self.method} gives {measure} only for the whole period.")
        return _listed(self.step_values[key])

    def half_widths_over_time(
        self, node: str | None, measure: str, job_class: str | None = None
    ) -> list[float | None]:
        widths = self.step_half_widths.get(self._key(node, measure, job_class))
        return [None] * self._steps() if widths is None else _listed(widths)

    def at_step(self, step: int) -> Result:
        """One step, counted from 0, as an ordinary result of the same model."""
        if not 0 <= step < (steps := self._steps()):
            raise InputError(f"There is no step {step}: the steps count from 0 to {steps - 1}.")
        return replace(
            self,
            step=step,
            values=_column(self.step_values, step),
            half_widths=_column(self.step_half_widths, step),
            job_distributions={},
            response_distributions={},
            end_to_end_distributions={},
        )

    @property
    def rows(self) -> list[Row]:
        keys = in_table_order(self.network, self.values)
        return [Row(*key, self.values[key], self.half_widths.get(key)) for key in keys]

    @property
    def bottleneck(self) -> str | None:
        """The queue with the highest utilization; the first of them in a tie."""
        queues = [station.name for station in self.network.stations if station.kind == "queue"]
        busy = {name: round(self.get(name, "utilization") or 0.0, 9) for name in queues}
        return max(busy, key=busy.__getitem__) if any(busy.values()) else None

    def _steps(self) -> int:
        if self.network.timeline is None:
            raise InputError("The model has no timeline, so its results have no steps.")
        return self.network.timeline.steps

    def _key(self, node: str | None, measure: str, job_class: str | None) -> Key:
        only_class = [c.name for c in self.network.classes] == [job_class]
        return Key(node, None if only_class else job_class, measure)


def _listed(values: Array) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def _column(table: Mapping[Key, Array], step: int) -> dict[Key, float]:
    return {key: float(values[step]) for key, values in table.items() if math.isfinite(values[step])}


def in_table_order(network: Network, keys: Iterable[Key]) -> list[Key]:
    """Stations, regions, sinks, then the whole network; each one's total before its classes."""
    names = sorted(network.places, key=lambda name: isinstance(network.places[name], Sink))
    nodes = {name: rank for rank, name in enumerate([*names, None])}
    classes = {name: rank for rank, name in enumerate([None, *(c.name for c in network.classes)])}
    keys = list(keys)
    measures = {name: measure_rank(name) for name in {key.measure for key in keys}}
    return sorted(keys, key=lambda key: (nodes[key.node], classes[key.job_class], measures[key.measure]))


def unreached_values(topology: Topology) -> dict[Key, float]:
    """The zeros of the nodes that no job reaches, which methods and the simulator never see."""
    values: dict[Key, float] = {}
    for index, node in enumerate(topology.nodes):
        if not topology.classes_at(index) and isinstance(node, Join):
            values |= {Key(node.name, None, measure): 0.0 for measure in ("mean_jobs", "throughput")}
        elif not topology.classes_at(index) and not isinstance(node, Fork):
            idle = ("mean_jobs", "utilization", "throughput", "visits") if isinstance(node, Station) else ()
            values |= {Key(node.name, None, measure): 0.0 for measure in (*idle, "arrival_rate")}
    for region in topology.regions:
        if not any(map(topology.classes_at, region.nodes)):
            values |= {Key(region.name, None, measure): 0.0 for measure in ("mean_jobs", "throughput")}
    return values
