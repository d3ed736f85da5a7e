"""The overview as a table: of numbers for programs and spreadsheets, and of text for people."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from queuecraft.comparison import Comparison
from queuecraft.exports.result_tables import comparison_notes, steps_of, title_of
from queuecraft.exports.step_tables import steps_in_words
from queuecraft.exports.table import Cell, Column, Table
from queuecraft.exports.text_formats import as_terminal_grid, printable, terminal_width
from queuecraft.network.measures import Measure
from queuecraft.network.results import Key
from queuecraft.overview import cells
from queuecraft.overview.overview import Overview

_MOST_ROWS_WITH_CLASSES = 12
_BAR = "■"


def overview_table(overview: Overview) -> Table:
    """With every digit, and a column of its own for each half-width."""
    table, notes = _numbers(overview, overview.comparison), _notes(overview)
    summary = {"agreement": overview.agreement, "goals": overview.goals, "notes": notes}
    steps = steps_of(overview.comparison, lambda step: _numbers(overview, overview.comparison.at_step(step)))
    return replace(table, notes=notes, summary=summary, steps=steps)


def _numbers(overview: Overview, comparison: Comparison) -> Table:
    """The overview's rows and measures, with the values of its own results or of one of their steps."""
    rows = overview.rows
    simulation, several = comparison.simulation, len(comparison.analyses) > 1
    columns: dict[Column, list[Cell]] = {Column("node", "Node"): [r.node or "Whole network" for r in rows]}
    if len(overview.network.classes) > 1:
        columns[Column("class", "Class")] = [row.job_class or "All classes" for row in rows]
    for measure in overview.measures:
        keys, group = [row._replace(measure=measure.name) for row in rows], overview.title(measure)
        parts: dict[str, list[Cell]] = {}
        for analysis in comparison.analyses:
            parts[analysis.method if several else "analysis"] = [overview.value(analysis, k) for k in keys]
        if simulation is not None:
            simulated = [overview.value(simulation, key) for key in keys]
            known = [None if value is None else key for key, value in zip(keys, simulated, strict=True)]
            parts["simulation"] = [*simulated]
            parts["half width"] = [simulation.half_widths.get(key) if key else None for key in known]
            for k, analysis in enumerate(comparison.analyses):
                errors = [comparison.rows_at(key)[k].relative_error if key else None for key in known]
                parts[f"error of {analysis.method}" if several else "error"] = [*errors]
        for part, values in parts.items():
            key = f"{measure.name}_{part.replace(' ', '_')}"
            columns[Column(key, f"{group}: {part}", percent=part.startswith("error"))] = values
    return Table(title_of(overview.network), list(columns), list(zip(*columns.values(), strict=True)))


def overview_in_words(
    overview: Overview, measures: Sequence[Measure] | None = None, rows: Sequence[Key] | None = None
) -> Table:
    """As the window shows it. A row that has none of the measures is left out."""
    shown = [column for measure in measures or overview.measures for column in overview.columns(measure)]
    columns = [Column("node", "Node"), *(Column("", c.heading, group=c.section) for c in shown)]
    lines: list[list[Cell]] = []
    for row in overview.rows if rows is None else rows:
        texts = [_text(column.cell(row)) for column in shown]
        if row.job_class is None or overview.job_class is not None:
            lines.append([overview.name(row), *texts])
        elif any(texts):
            lines.append([f"· {row.job_class}", *texts])
    names = [str(line[0]) for line in lines[1:]] + [""]
    kept = [
        line for line, below in zip(lines, names, strict=False) if any(line[1:]) or below.startswith("· ")
    ]
    return Table(title_of(overview.network), columns, kept)


def overview_for_people(overview: Overview) -> Table:
    steps = list(steps_in_words(overview, overview.places))
    return replace(overview_in_words(overview), notes=_notes(overview), step_parts=steps)


def overview_as_terminal_text(overview: Overview, width: int) -> str:
    """Measures that do not fit the width go on below. Classes are left out where they would be many rows."""
    comparison = overview.comparison
    rows = overview.rows if len(overview.rows) <= _MOST_ROWS_WITH_CLASSES else overview.places
    notes = [note for note in _notes(overview) if not note.startswith("Assumed: ")]
    assumed = len({each for result in comparison.results for each in result.assumptions})
    more = ["every measure", *["the classes"] * (rows != overview.rows)]
    if len(overview.places) == 2 and not overview.network.has_response_goal:
        rows = [row for row in rows if row.node is not None or row.job_class is None]
    more += [f"{assumed} assumption{'s' * (assumed > 1)}"] * bool(assumed)
    lines = [*map(printable, [title_of(overview.network), *notes]), ""]
    for part in overview_in_parts(overview, rows, width):
        lines += [*as_terminal_grid(part), ""]
    for part in steps_in_words(overview, overview.places, width):
        lines += [printable(part.title), *as_terminal_grid(part), ""]
    return "\n".join([*lines, f"--all adds: {', '.join(more)}.", ""])


def overview_in_parts(overview: Overview, rows: Sequence[Key], letters: int) -> Iterator[Table]:
    """As many measures in each table as fit a width of so many letters."""
    measures: list[Measure] = []
    part = None
    for measure in overview.measures:
        wider = overview_in_words(overview, [*measures, measure], rows)
        if part and max(map(terminal_width, as_terminal_grid(wider))) > letters:
            yield part
            measures, wider = [], overview_in_words(overview, [measure], rows)
        measures, part = [*measures, measure], wider
    if part:
        yield part


def _notes(overview: Overview) -> list[str]:
    of_class = [f"Class {overview.job_class} only."] * (overview.job_class is not None)
    findings = filter(None, [*of_class, overview.agreement, *overview.goals])
    return [*findings, *comparison_notes(overview.comparison)]


def _text(cell: cells.Cell) -> str:
    bar = _BAR * (1 + int(2.99 * cell.bar)) if cell.bar else ""
    return " ".join(filter(None, [bar, cell.text, cell.aside]))
