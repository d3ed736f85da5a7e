"""Sweeps, and before and after, as tables."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any

from queuecraft.comparison import Comparison
from queuecraft.exports.captions import caption
from queuecraft.exports.result_tables import HALF_WIDTH, key_cells, key_columns, key_record, title_of
from queuecraft.exports.table import Cell, Column, Table
from queuecraft.network.measures import MEASURES
from queuecraft.network.model import Network
from queuecraft.network.results import Key
from queuecraft.network.sweeps import Plotted
from queuecraft.studies.names import measure_name, place_label
from queuecraft.studies.points import Point, half_width, measured
from queuecraft.studies.scenarios import BeforeAfter
from queuecraft.studies.sweeps import SweepResult

_MOST_REMARKS = 8
_NUMBER = re.compile(r"\d[\d.,]*(e[+-]?\d+)?")
METHOD, STATUS = Column("method", "Method"), Column("status", "Status")


def sweep_table(result: SweepResult) -> Table:
    """A row for each measure of each point, and one with the reason for a point that has none."""
    network, simulated = result.network, result.sweep.simulate
    numbers = [Column("value", "Value")]
    if simulated:
        numbers = [Column("analysis", "Analysis"), Column("simulation", "Simulation"), HALF_WIDTH]
        numbers.append(Column("relative_error", "Relative error", percent=True))
    keys = key_columns(network)
    rows: list[list[Cell]] = []
    records = []
    for point, place in zip(result.points, result.coordinates(), strict=True):
        method, at = method_at(point), {"at": dict(point.at)}
        ending = {"method": method, "status": point.status}
        compared = _as_comparison(point)
        for row in compared.rows if compared else ():
            values = [getattr(row, column.key) for column in numbers] if simulated else [row.analysis]
            key = Key(*row[:3])
            rows.append([*_tidy(place), *key_cells(network, key), *values, method, point.status])
            found = {column.key: value for column, value in zip(numbers, values, strict=True)}
            rough = {"approximate": True} if point.analysis and key in point.analysis.estimates else {}
            records.append(at | key_record(key) | found | ending | rough)
        if compared is None:
            rows.append([*_tidy(place), *[None] * (len(keys) + len(numbers) + 1), point.status])
            blank = dict.fromkeys(["node", "class", "measure", *(column.key for column in numbers)])
            records.append(at | blank | ending | {"reason": point.reason})
    columns = [*_axis_columns(result), *keys, *numbers, METHOD, STATUS]
    return Table(_sweep_title(result), columns, rows, sweep_notes(result), _sweep_summary(result), records)


def sweep_overview(result: SweepResult) -> Table:
    """A row for each point, with the measures that are plotted."""
    simulated = result.sweep.simulate
    columns = [*_axis_columns(result), STATUS]
    for plotted in result.measures:
        name, heading = measure_name(plotted), measure_heading(result.network, plotted)
        columns.append(Column(name, heading))
        columns += [
            Column(f"{name} simulated", "Simulated"),
            HALF_WIDTH._replace(key=f"{name} ±"),
        ] * simulated
    rows = []
    for point, place in zip(result.points, result.coordinates(), strict=True):
        row = [*_tidy(place), point.status]
        for plotted in result.measures:
            row.append(measured(point.analysis, plotted))
            row += [measured(point.simulation, plotted), half_width(point.simulation, plotted)] * simulated
        rows.append([*row, method_at(point)])
    return Table(_sweep_title(result), [*columns, METHOD], rows, sweep_notes(result))


def sweep_notes(result: SweepResult) -> list[str]:
    """What is missing, the methods and the seed, and then each kind of remark once."""
    points, notes = result.points, []
    if result.finished < len(points):
        notes.append(f"{result.finished:,} of {len(points):,} points are finished.")
    methods = dict.fromkeys(
        f"{p.analysis.method}, {'exact' if p.analysis.exact else 'approximate'}" for p in points if p.analysis
    )
    if methods:
        notes.append(f"Analysis: {'; '.join(methods)}.")
    estimates = {key for point in points if point.analysis for key in point.analysis.estimates}
    if rough := [measure_name(m) for m in result.measures if (m.node, m.job_class, m.measure) in estimates]:
        notes.append(f"Only approximate: {', '.join(rough)}.")
    if result.sweep.simulate:
        notes.append(f"Simulation: seed {result.network.simulation.seed} at every point. Intervals are 95%.")

    def failures(point: Point) -> Iterator[tuple[str, str]]:
        for kind, failure in point.failures.items():
            yield (
                f"No {kind}" if failure.status == "unsolved" else failure.status.capitalize(),
                failure.reason,
            )

    def remarks(point: Point) -> Iterator[tuple[str, str]]:
        for each in point.results:
            yield from (("Warning", warning) for warning in each.warnings)
            yield from (("Note", f"{node}: {hint}") for node, hint in each.hints.items())
            yield from (("Assumed", assumption) for assumption in each.assumptions)

    return [*notes, *_gathered(points, failures), *_gathered(points, remarks)]


def before_after_table(scenario: BeforeAfter, measures: Collection[str] | None = None) -> Table:
    """People get the analysis and the simulation side by side; programs get a record for each."""
    networks = scenario.after.network, scenario.before.network
    network, kinds = max(networks, key=lambda each: len(each.classes) > 1), scenario.kinds
    numbers = {
        "analysis": [
            Column("before", "Analysis before"),
            Column("after", "Analysis after"),
            Column("relative_change", "Change", percent=True),
        ],
        "simulation": [
            Column("before", "Simulation before"),
            HALF_WIDTH._replace(key="half_width_before"),
            Column("after", "Simulation after"),
            HALF_WIDTH._replace(key="half_width_after"),
            Column("relative_change", "Change", percent=True),
            Column("significant", "Significant"),
        ],
    }
    rows, records = [], []
    for key in scenario.keys:
        if measures is None or key.measure in measures:
            changes = [scenario.row(key.node, key.measure, key.job_class, kind) for kind in kinds]
            cells = (getattr(change, column.key) for change in changes for column in numbers[change.kind])
            rows.append([*key_cells(network, key), *cells])
            records += [key_record(key) | dict(zip(c._fields[3:], c[3:], strict=True)) for c in changes]
    edits = scenario.edits
    notes = [f"Changed {edit}" for edit in edits] or ["The two models are the same."]
    if networks[0].time_unit != networks[1].time_unit:
        notes.append("Warning: the two models have different time units, which are not converted.")
    for side, compared in (("Before", scenario.before), ("After", scenario.after)):
        shown = [result for result in (compared.analysis, compared.simulation) if result]
        lines = [line for result in shown for line in caption(result)]
        lines += [f"No analysis: {why.splitlines()[0]}" for why in compared.refusals.values()]
        notes += [f"{side}. {line}" for line in dict.fromkeys(lines)]
    columns = [*key_columns(network), *(column for kind in kinds for column in numbers[kind])]
    title = f"{title_of(networks[0])}: before and after"
    return Table(title, columns, rows, notes, {"edits": edits, "notes": notes}, records)


def _as_comparison(point: Point) -> Comparison | None:
    if not point.results:
        return None
    return Comparison(point.results[0].network, [point.analysis] if point.analysis else [], point.simulation)


def method_at(point: Point) -> str | None:
    return point.analysis.method if point.analysis else None


def _tidy(place: Iterable[float]) -> list[Cell]:
    return [int(value) if value.is_integer() and abs(value) < 1e15 else value for value in place]


def measure_heading(network: Network, plotted: Plotted) -> str:
    label = MEASURES[plotted.measure].label_with_unit(network.time_unit)
    return label if plotted == Plotted(plotted.measure) else f"{place_label(plotted)}: {label}"


def _axis_columns(result: SweepResult) -> list[Column]:
    return [Column(axis.parameter, axis.parameter) for axis in result.sweep.axes]


def _sweep_title(result: SweepResult) -> str:
    return f"{title_of(result.network)}: {result.sweep.name or f'sweep of {result.sweep.title}'}"


def _gathered(points: Sequence[Point], remarks: Callable[[Point], Iterable[tuple[str, str]]]) -> list[str]:
    """Remarks that differ only in their numbers are given once, for the first point that has one."""
    found: dict[tuple[str, str], dict[Point, str]] = defaultdict(dict)
    for point in points:
        for label, text in remarks(point):
            # A remark starts with its node, whose name may end in a number.
            start = " ".join(text.split()[:2])
            found[label, start + _NUMBER.sub("", text)].setdefault(point, text)
    lines = []
    for (label, _), texts in found.items():
        first, text = next(iter(texts.items()))
        at = ", ".join(f"{name} = {value:.6g}" for name, value in first.at.items())
        more = f" and {len(texts) - 1:,} more" if len(texts) > 1 else ""
        everywhere = len(texts) == len(points) and len(set(texts.values())) == 1
        lines.append(f"{label}: {text}" if everywhere else f"{label} at {at}{more}: {text}")
    hidden = len(lines) - _MOST_REMARKS
    return lines[:_MOST_REMARKS] + (
        [f"... and {hidden} more, which the JSON export lists."] if hidden > 0 else []
    )


def _sweep_summary(result: SweepResult) -> dict[str, Any]:
    analyses = [point.analysis for point in result.points if point.analysis]
    points = [
        {
            "at": dict(point.at),
            "status": point.status,
            "reason": point.reason,
            "method": method_at(point),
            "exact": bool(point.analysis and point.analysis.exact),
            "warnings": [warning for each in point.results for warning in each.warnings],
            **(
                {"assumptions": point.analysis.assumptions, "hints": dict(point.analysis.hints)}
                if point.analysis
                else {}
            ),
            **(vars(point.simulation.run) if point.simulation else {}),
        }
        for point in result.points
    ]
    simulated = {"seed": result.network.simulation.seed, "events": sum(p.get("events", 0) for p in points)}
    return {
        "method": ", ".join(dict.fromkeys(analysis.method for analysis in analyses)) or None,
        "exact": bool(analyses) and all(analysis.exact for analysis in analyses),
        "seconds": result.seconds,
        "warnings": list(dict.fromkeys(w for p in points for w in (p["reason"], *p["warnings"]) if w)),
        **(simulated if result.sweep.simulate else {}),
        "finished": result.finished,
        "points": points,
    }
