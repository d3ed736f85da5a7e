"""JMT's stored results beside ours, as a table."""

from queuecraft.checking import Check
from queuecraft.exports.table import Cell, Column, Table

_COLUMNS = [
    Column("node", "Node"),
    Column("class", "Class"),
    Column("measure", "JMT's measure"),
    Column("jmt", "JMT"),
    Column("jmt_half_width", "± JMT"),
    Column("converged", "Converged"),
    Column("analysis", "Analysis"),
    Column("simulation", "Simulation"),
    Column("half_width", "± (95%)"),
    Column("difference", "Difference", percent=True),
    Column("agrees", "Agrees"),
]
_CAUSES = (
    "The notes on the import say what differs by design. JMT also keeps its results when a model is edited, "
    "so they may be those of an older one, and its intervals are often too narrow."
)


def verdict(check: Check) -> str:
    judged, differing = sum(row.agrees is not None for row in check.rows), len(check.differing)
    if not judged:
        return "No result is judged: that takes a converged one of JMT's, and an exact or simulated one here."
    start = (
        f"{judged - differing:,} of {judged:,} converged results of JMT agree with ours within the intervals."
    )
    return f"{start} {_CAUSES}" if differing else start


def check_table(check: Check) -> Table:
    step, steps, analysis = check.step, check.stored.steps, check.comparison.analysis
    notes = [verdict(check), *check.stored.cautions]
    if step.at is not None:
        number = f"{steps.index(step) + 1} of {len(steps)}"
        notes.insert(
            0, f"This is step {number} of the what-if, where {check.stored.parameter} is {step.at:.6g}."
        )
    if analysis:
        notes.append(
            f"The analysis is {analysis.method}, and {'exact' if analysis.exact else 'approximate'}."
        )
    notes += [f"No analysis: {reason}" for reason in check.comparison.refusals.values()]
    warnings = [warning for result in check.comparison.results for warning in result.warnings]
    rows: list[list[Cell]] = [[row.node or "Whole network", *row[1:]] for row in check.rows]
    keys = [column.key for column in _COLUMNS]
    records = [dict(zip(keys, row, strict=True)) for row in check.rows]
    summary = {
        "parameter": check.stored.parameter or None,
        "at": step.at,
        "steps": len(steps),
        "warnings": [*check.stored.cautions, *warnings],
    }
    notes += [f"Warning: {warning}" for warning in warnings]
    return Table(
        f"{check.comparison.network.name}: JMT's results and ours", _COLUMNS, rows, notes, summary, records
    )
