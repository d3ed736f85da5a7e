"""Results and comparisons as tables."""

from collections.abc import Callable, Iterable
from itertools import zip_longest
from typing import Any

from queuecraft.comparison import Comparison
from queuecraft.exports.captions import caption
from queuecraft.exports.table import Cell, Column, Table, stacked
from queuecraft.network.measures import MEASURES
from queuecraft.network.model import Network
from queuecraft.network.results import Key, Result

HALF_WIDTH = Column("half_width", "± (95%)")


def result_table(result: Result) -> Table:
    network, rows = result.network, result.rows
    columns = [*key_columns(network), Column("value", "Value"), *([HALF_WIDTH] if result.run else [])]
    cells = [[*key_cells(network, Key(*row[:3])), row.value, row.half_width][: len(columns)] for row in rows]
    records = [
        key_record(Key(*row[:3]))
        | {"value": row.value}
        | _estimate_mark(result, Key(*row[:3]))
        | ({"half_width": row.half_width} if result.run else {})
        for row in rows
    ]
    summary = _summary(result) | _distributions(result)
    steps = steps_of(Comparison.of(result), lambda step: result_table(result.at_step(step)))
    return Table(title_of(network), columns, cells, caption(result), summary, records, steps)


def comparison_table(comparison: Comparison) -> Table:
    """People get the analyses side by side; programs get a record for each analysis."""
    network, analyses, simulated = comparison.network, comparison.analyses, comparison.simulation is not None
    columns = [*key_columns(network), *(Column("analysis", f"Analysis ({a.method})") for a in analyses)]
    if simulated:
        columns += [Column("simulation", "Simulation"), HALF_WIDTH]
        for analysis in analyses:
            which = f" ({analysis.method})" if len(analyses) > 1 else ""
            columns += [
                Column("relative_error", f"Relative error{which}", percent=True),
                Column("within_interval", f"Within interval{which}"),
            ]
    cells, records = [], []
    for key in comparison.keys:
        rows = comparison.rows_at(key)
        line = [*key_cells(network, key), *(row.analysis for row in rows if analyses)]
        if simulated:
            line += [rows[0].simulation, rows[0].half_width]
            line += [cell for row in rows if analyses for cell in (row.relative_error, row.within_interval)]
        cells.append(line)
        records += [
            key_record(key) | dict(zip(row._fields[3:], row[3:], strict=True)) | _estimate_mark(analysis, key)
            for row, analysis in zip_longest(rows, analyses)
        ]
    notes = comparison_notes(comparison)
    steps = steps_of(comparison, lambda step: comparison_table(comparison.at_step(step)))
    return Table(title_of(network), columns, cells, notes, _comparison_summary(comparison), records, steps)


def steps_of(comparison: Comparison, table_at: Callable[[int], Table]) -> Callable[[], Table] | None:
    """None without a timeline, or for a single step."""
    if comparison.network.timeline is None or any(result.step is not None for result in comparison.results):
        return None
    return lambda: stacked(comparison.network.step_labels, table_at)


def comparison_notes(comparison: Comparison) -> list[str]:
    notes = [
        *(note for analysis in comparison.analyses for note in caption(analysis)),
        *(
            line
            for refusal in comparison.refusals.values()
            for line in f"No analysis: {refusal}".splitlines()
        ),
        *(caption(comparison.simulation) if comparison.simulation else []),
    ]
    return _unique(notes)


def _estimate_mark(result: Result | None, key: Key) -> dict[str, bool]:
    return {"approximate": True} if result and key in result.estimates else {}


def title_of(network: Network) -> str:
    return network.name or "Untitled network"


def _unique(lines: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(lines))


def key_columns(network: Network) -> list[Column]:
    classes = [Column("class", "Class")] if len(network.classes) > 1 else []
    return [Column("node", "Node"), *classes, Column("measure", "Measure")]


def key_cells(network: Network, key: Key) -> list[Cell]:
    classes = [key.job_class or "All classes"] if len(network.classes) > 1 else []
    return [key.node or "Whole network", *classes, MEASURES[key.measure].label_with_unit(network.time_unit)]


def key_record(key: Key) -> dict[str, Any]:
    return {"node": key.node, "class": key.job_class, "measure": key.measure}


def _summary(result: Result) -> dict[str, Any]:
    summary: dict[str, Any] = {"method": result.method, "exact": result.exact, "seconds": result.seconds}
    summary["warnings"] = list(result.warnings)
    if result.run is not None:
        return summary | vars(result.run)
    return summary | {
        "reason": result.reason,
        "assumptions": list(result.assumptions),
        "hints": dict(result.hints),
    }


def _distributions(result: Result) -> dict[str, Any]:
    return {"job_distributions": {node: jobs.tolist() for node, jobs in result.job_distributions.items()}}


def _comparison_summary(comparison: Comparison) -> dict[str, Any]:
    analysis, simulation, results = comparison.analysis, comparison.simulation, comparison.results
    return {
        "method": analysis.method if analysis else None,
        "exact": bool(analysis and analysis.exact),
        "seconds": sum(result.seconds for result in results),
        "warnings": _unique(
            [*comparison.refusals.values(), *(w for result in results for w in result.warnings)]
        ),
        **(vars(simulation.run) if simulation else {}),
        "refusals": dict(comparison.refusals),
        "results": [_summary(result) | _distributions(result) for result in results],
    }
