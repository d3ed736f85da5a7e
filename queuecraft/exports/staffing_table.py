"""A plan of shifts in words, and step by step."""

from collections.abc import Iterator

from queuecraft.exports.result_tables import HALF_WIDTH, comparison_notes, title_of
from queuecraft.exports.study_tables import measure_heading
from queuecraft.exports.table import Cell, Column, Table
from queuecraft.network.errors import name_list
from queuecraft.network.time_units import SECONDS, unit_named
from queuecraft.studies.staffing import Staffing


def staffing_table(staffing: Staffing) -> Table:
    network, key, results = staffing.network, staffing.key, staffing.results
    steps, where = range(len(staffing.shifts)), (key.node, key.measure, key.job_class)
    heading = measure_heading(network, staffing.target.measure)
    columns: dict[Column, list[Cell]] = {
        Column("step", "Step"): [*steps],
        Column("time", "Time"): [*network.step_labels],
        Column("servers", "Servers"): [*staffing.shifts],
    }
    if results.analysis and key in results.analysis.step_values:
        columns[Column("analysis", heading)] = [*results.analysis.over_time(*where)]
    if results.simulation and key in results.simulation.step_values:
        columns[Column("simulation", "Simulation")] = [*results.simulation.over_time(*where)]
        columns[HALF_WIDTH] = [*results.simulation.half_widths_over_time(*where)]
    summary = {
        "queue": staffing.queue,
        "target": str(staffing.target),
        "met": staffing.met,
        "shifts": list(staffing.shifts),
        "server_time": staffing.server_time,
        "missed": list(staffing.missed),
        "verdict": staffing.verdict,
        "basis": staffing.basis,
        "seconds": staffing.seconds,
        "warnings": [*staffing.warnings, *(warning for each in results.results for warning in each.warnings)],
    }
    rows = list(zip(*columns.values(), strict=True))
    return Table(f"{title_of(network)}: staffing", list(columns), rows, staffing_notes(staffing), summary)


def staffing_notes(staffing: Staffing) -> list[str]:
    """The answer comes first."""
    warnings = (f"Warning: {warning}" for warning in staffing.warnings)
    return [_answer(staffing), *_evidence(staffing), *warnings, *comparison_notes(staffing.results)]


def _answer(staffing: Staffing) -> str:
    shifts, unit = staffing.shifts, unit_named(staffing.network.time_unit)
    cost = f"a server time of {staffing.server_time:,.6g}"
    if unit and (hours := staffing.server_time * SECONDS[unit] / 3600) >= 1:
        cost = f"{hours:,.6g} server-hours"
    plan = f"{min(shifts)} to {max(shifts)} servers at {staffing.queue}, {cost} in all"
    if staffing.met:
        return f"{plan}, give {staffing.target} in every step."
    if not staffing.results.results and not staffing.results.refusals:
        return f"No plan was found with {staffing.target} in every step."
    labels = staffing.network.step_labels
    when = name_list(labels[step] for step in staffing.missed)
    return f"No plan was found with {staffing.target} in every step. {plan}, miss it at {when}."


def _evidence(staffing: Staffing) -> Iterator[str]:
    if staffing.basis == "estimate":
        yield "This is an estimate: no exact analysis or simulation has checked it."
    elif staffing.basis == "simulation" and staffing.results.analysis:
        yield "The analysis is approximate, so it only guided the search, and simulation corrected it."
    elif staffing.basis == "simulation":
        yield "No analysis applies, so the search was by simulation."
    if staffing.met and staffing.verdict == "confirmed":
        yield "The simulation confirms it, to within its intervals."
    elif staffing.met and staffing.verdict:
        yield "The simulation contradicts it in at least one step."
