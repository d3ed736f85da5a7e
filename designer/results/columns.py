"""The rows and columns of the results table, and what each cell says."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal, NamedTuple

from designer.results.findings import Findings
from network.measures import MEASURES
from network.model import Network, Queue
from network.results import Key, Result, in_table_order
from queuecraft.comparison import Comparison
from queuecraft.exports.text_formats import printable
from queuecraft.plots.figures import measure_label

HEADLINE, ALL = "headline", "all"
_BOTTLENECK = "  ◆ bottleneck"


class Cell(NamedTuple):
    """`exact` is what is copied, where `text` rounds or decorates it."""

    text: str = ""
    exact: str | float | None = None
    tooltip: str = ""
    tone: Literal["text", "muted", "good", "warning"] = "text"
    has_hint: bool = False


class Column(NamedTuple):
    """Neighbours with the same `section` stand under one title. Room is kept for the text `longest`."""

    section: str
    heading: str
    cell: Callable[[Key], Cell]
    numeric: bool = True
    stale: bool = False
    longest: str = "−0.000000"


def visible_keys(findings: Findings, measures: str, job_class: str | None) -> list[Key]:
    """`measures` is HEADLINE, ALL or the name of one."""
    network = findings.network
    results = [*findings.analyses, *([findings.simulation] if findings.simulation else [])]
    nodes = {*network.nodes_by_name, None}
    classes = {job_class} if job_class is not None else {None, *(c.name for c in network.classes)}
    wanted = _wanted_measures(network, measures)
    keys = {
        key
        for result in results
        for key in result.values
        if key.measure in wanted and key.node in nodes and key.job_class in classes
    }
    if measures == HEADLINE:
        finite = {n.name for n in network.nodes if isinstance(n, Queue) and n.capacity is not None}
        keys = {key for key in keys if key.node in finite or not key.measure.startswith("loss_")}
    return in_table_order(network, keys)


def _wanted_measures(network: Network, measures: str) -> set[str]:
    if measures != HEADLINE:
        return set(MEASURES) if measures == ALL else {measures}
    closed = any(job_class.population is not None for job_class in network.classes)
    return {name for name, measure in MEASURES.items() if measure.headline or (closed and name == "visits")}


def columns_of(findings: Findings) -> list[Column]:
    """What a row is about, then the three sections: analysis, simulation and relative error."""
    network = findings.network
    classes = [Column("", "Class", _class_cell, numeric=False)] if len(network.classes) > 1 else []
    measure_cell = partial(_measure_cell, network.time_unit, findings.bottleneck)
    return [
        Column("", "Node", _node_cell, numeric=False),
        *classes,
        Column("", "Measure", measure_cell, numeric=False, longest=f"Utilization{_BOTTLENECK}"),
        *_analysis_columns(findings),
        *_simulation_columns(findings),
        *_error_columns(findings),
    ]


def _analysis_columns(findings: Findings) -> Iterator[Column]:
    stale = findings.analysis_is_stale and bool(findings.analyses)
    section = "Analysis (stale)" if stale else "Analysis"
    for analysis in findings.analyses:
        heading = f"{analysis.method} ({'exact' if analysis.exact else 'approx.'})"
        yield Column(section, heading, partial(_value_cell, analysis), stale=stale)
    if not findings.analyses:
        yield Column(section, "solving…" if findings.analysing else "none", _empty)


def _simulation_columns(findings: Findings) -> Iterator[Column]:
    simulation = findings.simulation
    stale = findings.simulation_is_stale and simulation is not None
    section = "Simulation" + (" (stale)" if stale else " (running)" if findings.simulating else "")
    cells = [partial(cell, simulation) if simulation else _empty for cell in (_value_cell, _interval_cell)]
    yield Column(section, "Estimate", cells[0], stale=stale)
    yield Column(section, "95% interval", cells[1], stale=stale)


def _error_columns(findings: Findings) -> Iterator[Column]:
    # Only results of the same model are ever compared.
    comparison, section = findings.comparison, "Relative error"
    for index, analysis in enumerate(findings.analyses or [None]):
        name = analysis.method if analysis and len(findings.analyses) > 1 else None
        compared = comparison.analyses and comparison.simulation
        cells = [
            partial(cell, comparison, index) if compared else _empty for cell in (_error_cell, _verdict_cell)
        ]
        yield Column(section, name or "Error", cells[0])
        yield Column(section, "Interval" if name else "Within interval", cells[1], numeric=False)


def rounded(value: float, digits: int = 4) -> str:
    if value == 0:
        return "0"
    if 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".removesuffix(".")


def _empty(_: Key) -> Cell:
    return Cell()


def _node_cell(key: Key) -> Cell:
    name = "Whole network" if key.node is None else printable(key.node)
    return Cell(name, tooltip=name)


def _class_cell(key: Key) -> Cell:
    return Cell("All classes" if key.job_class is None else printable(key.job_class))


def _measure_cell(time_unit: str, bottleneck: str | None, key: Key) -> Cell:
    measure = MEASURES[key.measure]
    label = measure_label(measure, time_unit)
    definition = (measure.of_network if key.node is None else None) or measure.definition
    marked = key == (bottleneck, None, "utilization")
    return Cell(label + _BOTTLENECK if marked else label, label, f"{measure.symbol}: {definition}")


def _value_cell(result: Result, key: Key) -> Cell:
    value = result.values.get(key)
    if value is None:
        source = result.method if result.run is None else "The simulation"
        return Cell("–", "", f"{source} gives no value for this.", "muted")
    hint = result.hints.get(key.node or "", "") if key.measure == "mean_jobs" else ""
    return Cell(rounded(value), value, f"{value:.10g}\n{hint}".strip(), has_hint=bool(hint))


def _interval_cell(simulation: Result, key: Key) -> Cell:
    value, half_width = simulation.values.get(key), simulation.half_widths.get(key)
    if value is None or half_width is None:
        return Cell()
    span = f"From {value - half_width:.6g} to {value + half_width:.6g}, with 95% confidence."
    return Cell(f"± {rounded(half_width, 2)}", half_width, span, "muted")


def _error_cell(comparison: Comparison, index: int, key: Key) -> Cell:
    error = comparison.rows_at(key)[index].relative_error
    if error is None:
        return Cell()
    return Cell(f"{error:+z.2%}".replace("-", "−"), error, "(analysis − simulation) / simulation")


def _verdict_cell(comparison: Comparison, index: int, key: Key) -> Cell:
    within = comparison.rows_at(key)[index].within_interval
    if within is None:
        return Cell()
    if within:
        return Cell("✓ within", "within", "The analysis lies within the simulation's 95% interval.", "good")
    why = (
        "The analysis lies outside the simulation's 95% interval. Even an exact one does, one time in twenty."
    )
    return Cell("✗ outside", "outside", why, "warning")
