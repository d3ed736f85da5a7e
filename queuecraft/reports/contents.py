"""What a report holds, whatever its format."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure

from queuecraft import plots
from queuecraft.comparison import Comparison
from queuecraft.exports import Exportable, table_of
from queuecraft.exports.overview_tables import overview_in_parts
from queuecraft.exports.result_tables import title_of
from queuecraft.exports.step_tables import steps_in_words
from queuecraft.exports.study_tables import sweep_overview
from queuecraft.exports.table import Cell, Column, Table
from queuecraft.network.errors import InputError, NotApplicableError
from queuecraft.network.goals import goals_of
from queuecraft.network.measures import MEASURES, OF_REGIONS, measure_rank
from queuecraft.network.model import Network
from queuecraft.network.results import Key, Result
from queuecraft.overview.overview import Overview
from queuecraft.plots.figures import as_comparison, rendered
from queuecraft.plots.studies import by_parameter, search
from queuecraft.reports.diagram import Diagram, diagram_of
from queuecraft.reports.parameters import parameter_tables
from queuecraft.solver.fitting.fit import Fit
from queuecraft.solver.registry import METHODS
from queuecraft.studies.scenarios import BeforeAfter
from queuecraft.studies.sizing import Sizing
from queuecraft.studies.staffing import Staffing
from queuecraft.studies.sweeps import SweepResult
from queuecraft.version import __version__

_MOST_ROWS, _MOST_COLUMNS = 2_000, 9
_MEASURES_ACROSS, _LETTERS_ACROSS = 6, 96
_STATIONS_IN_DETAIL, _STATIONS_AT_A_GLANCE = 3, 10
_PLOT_HEIGHT = 2.4


class Plot(NamedTuple):
    caption: str
    draw: Callable[[], Figure]


Block = str | Table | Plot | Diagram


class Section(NamedTuple):
    heading: str
    blocks: Sequence[Block]


class Report(NamedTuple):
    title: str
    sections: Sequence[Section]
    byline: str = f"Made with Queuecraft {__version__}."

    @property
    def text(self) -> str:
        """Every word that may be the user's, to choose fonts by."""
        words = {self.title}
        for block in (block for section in self.sections for block in section.blocks):
            if isinstance(block, Table):
                words.update([block.title, *block.notes, *(column.whole_heading for column in block.columns)])
                words.update(cell for row in block.rows for cell in row if isinstance(cell, str))
            elif isinstance(block, Diagram):
                words.update(getattr(shape, "text", "") for shape in block.shapes)
            else:
                words.add(block if isinstance(block, str) else block.caption)
        return "".join(words)


def report_of(
    results: Exportable, sweep: SweepResult | None = None, reading_notes: Sequence[str] = ()
) -> Report:
    sections: list[Section]
    opening: list[Section] = []
    results = results.comparison if isinstance(results, Overview) else results
    if isinstance(results, Result | Comparison):
        comparison = as_comparison(results)
        network, shown, table = comparison.network, comparison.results[0], table_of(results)
        overview = Overview(comparison)
        opening = [_overview_section(overview), Section("Goals", overview.goals)]
        opening.append(Section("Over time", list(_plots_over_time(overview))))
        sections = [
            Section("Method and assumptions", [*table.notes, *_method_summaries(comparison)]),
            Section("Results", list(_result_tables(results, table))),
            Section("Plots", list(_result_plots(comparison))),
            Section("By step", list(steps_in_words(overview, _places_in_detail(overview), _LETTERS_ACROSS))),
        ]
    elif isinstance(results, SweepResult):
        network, shown, sections = results.network, None, [_sweep_section(results)]
    elif isinstance(results, Sizing):
        network, shown = results.network, None
        sections = [
            _section("Sizing", table_of(results), Plot("The values tried.", partial(search, results)))
        ]
    elif isinstance(results, Staffing):
        network, shown = results.staffed, next(iter(results.results.results), None)
        draw = partial(plots.shifts, results.results, results.queue, results.key, results.target.value)
        sections = [_section("Staffing", table_of(results), Plot("The plan, and what it gives.", draw))]
    elif isinstance(results, BeforeAfter):
        network, shown = results.after.network, next(iter(results.after.results), None)
        sections = [_section("Before and after", table_of(results))]
    else:
        table, network = table_of(results), None
        pictures = (
            [Plot("The data and the recommended fit.", partial(plots.fitted, results))]
            if isinstance(results, Fit)
            else []
        )
        sections = [_section("Results", table, *pictures)]
    if sweep is not None:
        if network is None or not sweep.network.behaves_like(network):
            raise InputError("The sweep belongs to another model than the results.")
        sections.append(_sweep_section(sweep))
    if network is not None:
        sections = [
            *opening,
            _network_section(network, shown, results.simulation if isinstance(results, Comparison) else None),
            Section("Parameters", list(parameter_tables(network))),
            *sections,
        ]
    sections.insert(
        len(opening), Section("Notes on the model file", [f"Warning: {note}" for note in reading_notes])
    )
    title = table.title if network is None else title_of(network)
    return Report(title, [s._replace(blocks=list(_on_pages(s.blocks))) for s in sections if s.blocks])


def picture(plot: Plot, file_format: str, families: Sequence[str]) -> bytes | str:
    """The picture, or the reason why there is none. In SVG, text stays text."""
    style: dict[Any, Any] = {"font.family": [*families, "sans-serif"], "font.size": 9, "svg.fonttype": "none"}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        try:
            return rendered(plot.draw(), file_format, dpi=200)
        except NotApplicableError as reason:
            return f"There is no plot. {reason}"


def _network_section(network: Network, result: Result | None, simulation: Result | None) -> Section:
    blocks: list[Block] = [diagram_of(network, result, simulation)]
    if result is not None:
        blocks.append(f"The figures in the diagram are from {_source(result)}.")
    return Section("Network", blocks)


def _section(heading: str, table: Table, *pictures: Plot) -> Section:
    return Section(heading, [*table.notes, *pictures, replace(table, title="", notes=())])


def _sweep_section(sweep: SweepResult) -> Section:
    table = sweep_overview(sweep)
    methods = dict.fromkeys(point.analysis.method for point in sweep.points if point.analysis)
    table = replace(table, notes=[*table.notes, *map(_method_summary, methods)])
    return _section(f"Sweep of {sweep.sweep.title}", table, Plot("", partial(by_parameter, sweep)))


def _overview_section(overview: Overview) -> Section:
    """Of a model so large that its tables run over pages, only the fullest stations."""
    rows, notes, count = overview.rows, [], _STATIONS_AT_A_GLANCE
    if len(overview.places) > 2 * count:
        shown = overview.comparison.results[0]
        regions = list(overview.network.regions_by_name)[:count]
        by_name = {place.node: place for place in overview.places}
        rows = [by_name[name] for name in [*_fullest(shown)[:count], *regions, None] if name in by_name]
        notes = [f"These are the {count} stations with the most jobs, by {_source(shown)}."]
    elif len(rows) > 3 * count:
        rows = overview.places
    tables = [replace(part, title="") for part in overview_in_parts(overview, rows, _LETTERS_ACROSS)]
    return Section("Overview", [*filter(None, [overview.agreement]), *notes, *tables])


def _places_in_detail(overview: Overview) -> list[Key]:
    """The whole network and the fullest stations, as many as keep the tables of a timeline bearable."""
    timeline = overview.network.timeline
    count = min(_STATIONS_AT_A_GLANCE, max(1, _MOST_ROWS // timeline.steps)) if timeline else 0
    regions = list(overview.network.regions_by_name)[:count]
    names = {*_fullest(overview.comparison.results[0])[:count], *regions, None}
    return [place for place in overview.places if place.node in names]


def _plots_over_time(overview: Overview) -> Iterator[Plot]:
    """Each goal, and the jobs and waits of the fullest stations."""
    comparison = overview.comparison
    if any(result.step is not None for result in comparison.results):
        return
    names = _fullest(comparison.results[0])[:_STATIONS_IN_DETAIL]
    names += list(overview.network.regions_by_name)[:_STATIONS_IN_DETAIL]
    keys = [goal.key for goal in goals_of(overview.network)][:_STATIONS_AT_A_GLANCE]
    keys += [Key(name, None, measure) for name in names for measure in ("mean_jobs", "mean_wait")]
    for key in keys:
        if any(key in result.step_values and result.values.get(key) for result in comparison.results):
            draw = partial(plots.over_time, comparison, key.node, key.measure, key.job_class)
            place = key.node or "the whole network"
            yield Plot(f"{MEASURES[key.measure].label} of {place}, by step.", partial(_low, draw))


def _fullest(result: Result) -> list[str]:
    names = (station.name for station in result.network.stations)
    return sorted(names, key=lambda name: -(result.get(name, "mean_jobs") or 0.0))


def _source(result: Result) -> str:
    return "the simulation" if result.run else f"the method {result.method}"


def _method_summaries(comparison: Comparison) -> list[str]:
    return [_method_summary(analysis.method) for analysis in comparison.analyses]


def _method_summary(name: str) -> str:
    return f"The method {name}: {METHODS[name].summary.rstrip('.')}."


def _result_tables(results: Result | Comparison, table: Table) -> Iterator[Table]:
    """An analysis alone has measures side by side. Otherwise each measure has a table."""
    comparison, unit = as_comparison(results), results.network.time_unit
    split = [column.key for column in table.columns].index("measure")
    rows_of: dict[str, list[Sequence[Cell]]] = defaultdict(list)
    for key, row in zip(comparison.keys, table.rows, strict=True):
        rows_of[key.measure].append([*row[:split], *row[split + 1 :]])
    nonzero = {key.measure for result in comparison.results for key, value in result.values.items() if value}
    # A goal that no job meets is news, unlike a loss that never happens.
    kept = rows_of.keys() & {*nonzero, "service_level", "on_time"}
    measures = [MEASURES[name] for name in sorted(kept, key=measure_rank)]
    definitions = {
        m: m.definition
        + (f" For the whole network: {m.of_network}" if m.of_network else "")
        + (f" For a region: {OF_REGIONS[m.name]}" if results.network.regions and m.name in OF_REGIONS else "")
        for m in measures
    }
    if len(table.columns) > split + 2:
        columns = [*table.columns[:split], *table.columns[split + 1 :]]
        for measure in measures:
            yield Table(measure.label_with_unit(unit), columns, rows_of[measure.name], [definitions[measure]])
        return
    places = dict.fromkeys(tuple(row[:split]) for row in table.rows)
    for start in range(0, len(measures), _MEASURES_ACROSS):
        group = measures[start : start + _MEASURES_ACROSS]
        values = [{tuple(row[:split]): row[split] for row in rows_of[measure.name]} for measure in group]
        yield Table(
            "",
            [*table.columns[:split], *(Column(m.name, m.label_with_unit(unit)) for m in group)],
            [
                [*at, *(each.get(at) for each in values)]
                for at in places
                if any(at in each for each in values)
            ],
            [f"{measure.label}: {definitions[measure]}" for measure in group],
        )


def _result_plots(comparison: Comparison) -> Iterator[Plot]:
    results, stations = comparison.results, [station.name for station in comparison.network.stations]

    def plot(caption: str, draw: Callable[..., Figure], *arguments: str) -> Plot:
        return Plot(caption, partial(_low, partial(draw, comparison, *arguments)))

    def is_at_several(measure: str) -> bool:
        return sum(any(result.get(name, measure) for result in results) for name in stations) > 1

    if is_at_several("residence_time"):
        yield Plot("Where a job's time goes.", partial(plots.time_breakdown, comparison))
    if len(stations) > 1 and any(None in result.end_to_end_distributions for result in results):
        yield plot("The time from end to end.", plots.end_to_end_distribution)
    for measure in Overview(comparison).measures:
        if is_at_several(measure.name):
            yield plot(f"{measure.label} by station.", plots.by_station, measure.name)
    for rank, name in enumerate(_fullest(results[0])[:_STATIONS_IN_DETAIL]):
        which = "" if len(stations) <= _STATIONS_IN_DETAIL else f", number {rank + 1} by mean jobs"
        if any(name in result.job_distributions for result in results):
            yield plot(f"The number of jobs at {name}{which}.", plots.job_distribution, name)
        if any(name in result.response_distributions for result in results):
            yield plot(f"The response time at {name}{which}.", plots.response_distribution, name)


def _low(draw: Callable[[], Figure]) -> Figure:
    figure = draw()
    names = figure.axes[0].get_xticklabels()
    is_crowded = any(name.get_rotation() for name in names)
    for name in names if is_crowded else ():
        name.set(rotation=60, fontsize=7)
    figure.set_figheight(_PLOT_HEIGHT * (1.35 if is_crowded else 1))
    return figure


def _on_pages(blocks: Sequence[Block]) -> Iterator[Block]:
    """A table that is too wide goes on in another, and one that is too long is cut, which it says."""
    for block in blocks:
        if not isinstance(block, Table) or block.groups():
            yield block
            continue
        count, rows, notes = len(block.columns), block.rows[:_MOST_ROWS], list(block.notes)
        step = count if count <= _MOST_COLUMNS else _MEASURES_ACROSS
        # Each part repeats the columns that say what a row is about, which in a sweep end with its status.
        repeated = 3 if count > 2 and block.columns[2].key == "status" else 2
        starts = range(repeated, count, step)[: max(1, 10 * _MOST_ROWS // (step * len(rows) or 1))]
        if len(rows) < len(block.rows) or (starts and starts[-1] + step < count):
            notes.insert(
                0, f"The table has {len(block.rows):,} rows of {count:,} columns, and is cut short here."
            )
        for start in starts or [count]:
            kept = [*range(min(repeated, count)), *range(start, min(start + step, count))]
            cells = [[row[k] for k in kept] for row in rows]
            is_last = not starts or start == starts[-1]
            yield Table(block.title, [block.columns[k] for k in kept], cells, notes if is_last else ())
