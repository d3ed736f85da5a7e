"""The rows and columns of the table of all values, and what each cell says."""

from collections.abc import Callable, Iterator
from functools import partial

from queuecraft.comparison import ComparisonRow
from queuecraft.designer.results.findings import Findings
from queuecraft.exports.text_formats import printable
from queuecraft.network.measures import MEASURES, OF_REGIONS, measures_of
from queuecraft.network.model import Network, Queue
from queuecraft.network.results import Key, Result, in_table_order
from queuecraft.overview.cells import Cell, Column, gap_cell, interval_in_words, missing_cell
from queuecraft.overview.digits import rounded, supported
from queuecraft.overview.gaps import Gap, gap_at

HEADLINE, ALL = "headline", "all"
_BOTTLENECK = "  ◆ bottleneck"


def visible_keys(findings: Findings, measures: str, job_class: str | None) -> list[Key]:
    """`measures` is HEADLINE, ALL or the name of one."""
    network = findings.network
    results = [*findings.analyses, *([findings.simulation] if findings.simulation else [])]
    nodes = {*network.places, None}
    classes = {job_class} if job_class is not None else {None, *(c.name for c in network.classes)}
    wanted = _wanted_measures(network, measures)
    of_regions = wanted | {"mean_waiting_jobs", "mean_wait"} if measures == HEADLINE else wanted
    keys = {
        key
        for result in results
        for key in result.values
        if key.measure in (of_regions if key.node in network.regions_by_name else wanted)
        and key.node in nodes
        and key.job_class in classes
    }
    if measures == HEADLINE:
        finite = {n.name for n in network.nodes if isinstance(n, Queue) and n.capacity is not None}
        finite |= {region.name for region in network.regions if region.may_drop}
        keys = {key for key in keys if key.node in finite or not key.measure.startswith("loss_")}
    return in_table_order(network, keys)


def _wanted_measures(network: Network, measures: str) -> set[str]:
    if measures != HEADLINE:
        return {measure.name for measure in measures_of(network)} if measures == ALL else {measures}
    closed = any(job_class.population is not None for job_class in network.classes)
    return {name for name, measure in MEASURES.items() if measure.headline or (closed and name == "visits")}


def columns_of(findings: Findings) -> list[Column]:
    """What a row is about, then the three sections: analysis, simulation and relative error."""
    network = findings.network
    classes = [Column("", "Class", _class_cell, numeric=False)] if len(network.classes) > 1 else []
    measure_cell = partial(_measure_cell, network, findings.bottleneck)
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
    section += " (short)" if findings.is_preview else ""
    cells = [partial(cell, simulation) if simulation else _empty for cell in (_value_cell, _interval_cell)]
    yield Column(section, "Estimate", cells[0], stale=stale)
    yield Column(section, "95% interval", cells[1], stale=stale)


def _error_columns(findings: Findings) -> Iterator[Column]:
    def column(heading: str, cell: Callable[[ComparisonRow, Gap | None], Cell], index: int = 0) -> Column:
        def compare(key: Key) -> Cell:
            # Only results of the model as it stands are ever compared.
            current = findings.comparison
            if current.simulation is None or index >= len(current.analyses):
                return Cell()
            return cell(current.rows_at(key)[index], gap_at(key, current.analyses[index], current.simulation))

        return Column("Relative error", heading, compare, longest="−00.00% ✓")

    if len(findings.analyses) > 1:
        for index, analysis in enumerate(findings.analyses):
            yield column(analysis.method, _marked_error_cell, index)
    else:
        yield column("Error", lambda _, gap: gap_cell(gap))
        yield column("Within interval", _verdict_cell)


def _empty(_: Key) -> Cell:
    return Cell()


def _node_cell(key: Key) -> Cell:
    name = "Whole network" if key.node is None else printable(key.node)
    return Cell(name, tooltip=name)


def _class_cell(key: Key) -> Cell:
    return Cell("All classes" if key.job_class is None else printable(key.job_class))


def _measure_cell(network: Network, bottleneck: str | None, key: Key) -> Cell:
    measure = MEASURES[key.measure]
    label = measure.label_with_unit(network.time_unit)
    definition = (measure.of_network if key.node is None else None) or measure.definition
    if key.node in network.regions_by_name:
        definition = OF_REGIONS.get(key.measure, definition)
    marked = key == (bottleneck, None, "utilization")
    return Cell(label + _BOTTLENECK if marked else label, label, f"{measure.symbol}: {definition}")


def _value_cell(result: Result, key: Key) -> Cell:
    value = result.values.get(key)
    if value is None:
        return missing_cell(result)
    if key in result.estimates:
        return Cell(
            f"≈ {rounded(value)}", value, f"{value:.10g}\nThis value is only approximate.", rank=value
        )
    hint = result.hints.get(key.node or "", "") if key.measure == "mean_jobs" else ""
    text = rounded(value) if result.run is None else supported(value, result.half_widths.get(key))[0]
    return Cell(("⚠ " if hint else "") + text, value, f"{value:.10g}\n{hint}".strip(), rank=value)


def _interval_cell(simulation: Result, key: Key) -> Cell:
    value, half_width = simulation.values.get(key), simulation.half_widths.get(key)
    if value is None or half_width is None:
        return Cell()
    text = f"± {supported(value, half_width)[1]}"
    return Cell(text, half_width, interval_in_words(value, half_width), "muted", rank=half_width)


def _verdict_cell(row: ComparisonRow, gap: Gap | None) -> Cell:
    if row.within_interval is None:
        return Cell()
    if row.within_interval:
        why = "The analysis lies within the simulation's 95% interval."
        return Cell("✓ within", "within", why, "good", rank=0)
    why = "The analysis lies outside the simulation's 95% interval, as even an exact one does one time in 20."
    return Cell("✗ outside", "outside", why, "warning" if gap and gap.is_real else "muted", rank=1)


def _marked_error_cell(row: ComparisonRow, gap: Gap | None) -> Cell:
    """Both in one, to leave room for several methods."""
    error, verdict = gap_cell(gap), _verdict_cell(row, gap)
    tooltip = f"{error.tooltip}\n{verdict.tooltip}".strip()
    return error._replace(text=f"{error.text} {verdict.text[:1]}".strip(), tooltip=tooltip)
