"""A row for each station and region, and a group of columns for each measure that matters in the model."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial

from queuecraft.comparison import Comparison
from queuecraft.network.goals import Goal, goals_of
from queuecraft.network.measures import MEASURES, OF_REGIONS, Measure, percentile_of, percentiles_of
from queuecraft.network.model import Delay, Join, Queue, Region, Station
from queuecraft.network.results import Key, Result
from queuecraft.overview.cells import Cell, Column, Tone, gap_cell, interval_in_words, missing_cell
from queuecraft.overview.digits import brief, supported
from queuecraft.overview.gaps import CLOSE, Gap, gap_at
from queuecraft.overview.goals import goal_in_words

SHARES = (
    "utilization",
    "availability",
    "service_level",
    "on_time",
    "loss_probability",
    "abandonment_probability",
)
_ONLY_IF_NOT_ZERO = ("mean_wait", "loss_probability", "abandonment_probability")
# These follow from the flows, so they get a column of errors only where there is one to see.
_SELDOM_OFF = ("utilization", "availability", "throughput")
# The window works the sentence out several times a second, so beyond this it counts only the totals.
_MOST_CLASS_ROWS_COMPARED = 2_000
_SHORT_LABELS = {
    "mean_response": "Mean response",
    "loss_probability": "Lost",
    "abandonment_probability": "Abandoned",
}
_GOAL_MARKS: dict[bool | None, tuple[str, Tone]] = {
    True: ("✓ ", "good"),
    False: ("✗ ", "danger"),
    None: ("", "text"),
}


class Overview:
    """A result or a comparison at a glance. `export` writes it in this shape.

    With a `job_class` it shows that class alone. `stale` results belong to an older model: they are shown,
    and never compared.
    """

    def __init__(
        self, results: Result | Comparison, job_class: str | None = None, stale: Sequence[Result] = ()
    ) -> None:
        self.comparison = Comparison.of(results)
        self.network = self.comparison.network
        self.job_class = job_class if len(self.network.classes) > 1 else None
        self._stale = stale
        self._shown = sorted([*self.comparison.results, *stale], key=lambda result: result.run is not None)
        self._goals: dict[Key, Goal] = {goal.key: goal for goal in goals_of(self.network)}

    @cached_property
    def measures(self) -> list[Measure]:
        network = self.network
        queues = [station for station in network.stations if isinstance(station, Queue)]
        # Otherwise the throughput only repeats what the sources emit.
        is_limited = any(c.population is not None for c in network.classes) or any(q.capacity for q in queues)
        is_limited |= any(region.may_drop for region in network.regions)
        names = [
            *(
                "utilization",
                "availability",
                "service_level",
                "on_time",
                "mean_jobs",
                "mean_wait",
                "mean_response",
            ),
            *("loss_probability", "abandonment_probability"),
            *["throughput"] * is_limited,
            *(name for name, each in percentiles_of(network).items() if each.level in network.percentiles),
        ]
        return [MEASURES[name] for name in names if self._has_values(name)]

    @cached_property
    def places(self) -> list[Key]:
        """The rows, as keys without a measure. The whole network comes last."""
        keys = (Key(node, self.job_class, "") for node in self._nodes)
        return [key for key in keys if self._is_reached(key)]

    def classes_at(self, place: Key) -> list[Key]:
        """The rows that fold under a place."""
        classes = self.network.classes if place.job_class is None and len(self.network.classes) > 1 else ()
        return [key for c in classes if self._is_reached(key := place._replace(job_class=c.name))]

    @cached_property
    def rows(self) -> list[Key]:
        """Every place, followed by its classes."""
        return [key for place in self.places for key in (place, *self.classes_at(place))]

    @cached_property
    def gaps(self) -> dict[Key, Gap]:
        """Between the first analysis and the simulation."""
        analysis, simulation = self.comparison.analysis, self.comparison.simulation
        if analysis is None or simulation is None:
            return {}
        is_huge = len(self.places) * len(self.network.classes) > _MOST_CLASS_ROWS_COMPARED
        rows = self.places if is_huge else self.rows
        keys = (Key(*row[:2], measure.name) for row in rows for measure in self.measures)
        return {k: gap for k in keys if self._applies(k) and (gap := gap_at(k, analysis, simulation))}

    @property
    def agreement(self) -> str:
        """How well the two agree, and where the largest gap is. Empty if there is nothing to compare."""
        if not (gaps := self.gaps):
            return ""
        analyses, grades = self.comparison.analyses, [gap.grade for gap in gaps.values()]
        close, unclear = grades.count("close"), grades.count("tiny") + grades.count("noise")
        count = f"all {close:,}" if close == len(gaps) else f"{close:,} of {len(gaps):,}"
        who = "Analysis" if len(analyses) == 1 else analyses[0].method
        sentence = f"{who} and simulation agree within {CLOSE:.0%} on {count} values"
        if unclear:
            sentence += f"; {unclear:,} more {'gap is' if unclear == 1 else 'gaps are'} tiny or noise"
        key = max(gaps, key=lambda key: (gaps[key].is_real, gaps[key].grade == "close", gaps[key].size))
        if gaps[key].grade in ("tiny", "noise") or (unclear and not gaps[key].is_real):
            return f"{sentence}."
        place = (key.node or "whole network") + ("" if key.job_class is None else f" ({key.job_class})")
        return f"{sentence}. Largest gap: {place}, {MEASURES[key.measure].label.lower()}, {gaps[key].text}."

    @property
    def goals(self) -> list[str]:
        """A sentence for each goal of the model."""
        goals = self._goals.values() if self.comparison.results else ()
        return [goal_in_words(goal, self.comparison) for goal in goals]

    def name(self, place: Key) -> str:
        """A region says that it is one, since its jobs are counted at its stations too."""
        return (place.node or "Whole network") + " (region)" * (place.node in self.network.regions_by_name)

    def title(self, measure: Measure) -> str:
        label = _SHORT_LABELS.get(measure.name, measure.label)
        if percentile := percentile_of(measure.name):
            label = f"{percentile.kind.capitalize()} p{percentile.level:g}"
        return measure.label_with_unit(self.network.time_unit).replace(measure.label, label, 1)

    def columns(self, measure: Measure) -> Iterator[Column]:
        """Each analysis, the simulation, and the errors."""
        about = f"{measure.label}, {measure.symbol}. {measure.definition}".strip()
        about += f"\nFor the whole network: {measure.of_network}" if measure.of_network else ""
        if self.network.regions and measure.name in OF_REGIONS:
            about += f"\nFor a region: {OF_REGIONS[measure.name]}"
        column = partial(Column, self.title(measure), about=about)
        several = sum(result.run is None for result in self._shown) > 1
        for result in self._shown:
            is_stale = result in self._stale
            heading = "sim." if result.run else result.method if several else "analysis"
            cell = partial(self._value_cell, result, measure.name)
            yield column(f"{heading} (stale)" if is_stale else heading, cell, stale=is_stale, longest="00.00")
        if measure.name in _SELDOM_OFF and not several and measure.name not in self._measures_with_gaps:
            return
        for analysis in self.comparison.analyses if self.comparison.simulation else ():
            heading = f"error of {analysis.method}" if several else "error"
            yield column(heading, partial(self._gap_cell, analysis, measure.name), longest="−0.0%")

    def value(self, result: Result, key: Key) -> float | None:
        return result.values.get(key) if self._applies(key) else None

    @cached_property
    def _nodes(self) -> list[str | None]:
        places = self.network.places.items()
        return [*(name for name, place in places if isinstance(place, Station | Join | Region)), None]

    @cached_property
    def _measures_with_gaps(self) -> set[str]:
        return {key.measure for key, gap in self.gaps.items() if gap.is_real}

    def _has_values(self, name: str) -> bool:
        keys = (Key(node, job_class, name) for node in self._nodes for job_class in self._classes)
        values = (self.value(result, key) for key in keys for result in self._shown)
        return any(values) if name in _ONLY_IF_NOT_ZERO else any(value is not None for value in values)

    @cached_property
    def _classes(self) -> list[str | None]:
        """Classes with goals of their own may have a measure that their total lacks."""
        return [self.job_class, *(goal.key.job_class for goal in self._goals.values() if goal.key.job_class)]

    def _is_reached(self, row: Key) -> bool:
        keys = [row._replace(measure=name) for name in ("mean_jobs", "throughput", "arrival_rate")]
        values = [result.values.get(key) for key in keys for result in self._shown]
        return any(values) or (row.job_class is None and any(value is not None for value in values))

    def _applies(self, key: Key) -> bool:
        """A delay has no servers to fill and no line to wait in, and only a finite queue can lose a job."""
        node = self.network.places.get(key.node or "")
        if isinstance(node, Region):
            return key.measure != "loss_probability" or node.may_drop
        if key.measure == "loss_probability":
            return not isinstance(node, Station) or getattr(node, "capacity", None) is not None
        if key.measure == "abandonment_probability":
            return not isinstance(node, Station) or getattr(node, "patience", None) is not None
        return not (isinstance(node, Delay) and key.measure.endswith(("utilization", "_wait")))

    def _value_cell(self, result: Result, measure: str, row: Key) -> Cell:
        key, is_share = row._replace(measure=measure), measure in SHARES
        if (value := self.value(result, key)) is None:
            is_blank = all(self.value(other, key) is None for other in self._shown)
            return Cell() if is_blank else missing_cell(result)
        goal = None if result in self._stale else self._goals.get(key)
        mark, tone = _GOAL_MARKS[goal.is_met(result) if goal else None]
        if result.run is None:
            hint = result.hints.get(key.node or "", "") if measure == "mean_jobs" else ""
            text, reach, tooltip = "⚠ " * bool(hint) + brief(value, is_share), "", f"{value:.10g}\n{hint}"
            if key in result.estimates:
                text, tooltip = f"≈ {text}", f"{tooltip}This value is only approximate."
        else:
            text, reach = supported(value, result.half_widths.get(key), is_share)
            tooltip = interval_in_words(value, result.half_widths.get(key))
        if mark:
            tooltip = f"{tooltip.strip()}\nThis {'meets' if tone == 'good' else 'misses'} the goal."
        aside = f"±{reach}" if reach not in ("", "0") else ""
        return Cell(mark + text, value, tooltip.strip(), tone, aside, rank=value)

    def _gap_cell(self, analysis: Result, measure: str, row: Key) -> Cell:
        key, simulation = row._replace(measure=measure), self.comparison.simulation
        return gap_cell(gap_at(key, analysis, simulation) if simulation and self._applies(key) else None)
