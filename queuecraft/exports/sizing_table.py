"""A sizing's answer in words, and the values that it tried."""

from collections.abc import Iterator
from dataclasses import replace

from queuecraft.exports.captions import caption
from queuecraft.exports.result_tables import HALF_WIDTH, title_of
from queuecraft.exports.study_tables import METHOD, STATUS, measure_heading, method_at
from queuecraft.exports.table import Cell, Column, Table
from queuecraft.overview.digits import supported
from queuecraft.studies.names import measure_name
from queuecraft.studies.points import Point, half_width, measured
from queuecraft.studies.sizing import Sizing

_VERDICTS = {
    "confirmed": "which bears it out",
    "undecided": "which straddles the target, so it neither confirms nor contradicts it",
    "contradicted": "which contradicts it",
}


def sizing_table(sizing: Sizing) -> Table:
    """The answer in the notes, and a row for each value that was tried."""
    measure, point = sizing.target.measure, sizing.point
    columns = [
        Column("value", sizing.parameter),
        Column("analysis", measure_heading(sizing.network, measure)),
        METHOD,
        STATUS,
        *([Column("simulation", "Simulation"), HALF_WIDTH] if sizing.basis == "simulation" else []),
    ]

    def row(trial: Point) -> list[Cell]:
        simulated = measured(trial.simulation, measure), half_width(trial.simulation, measure)
        cells = trial.value, measured(trial.analysis, measure), method_at(trial), trial.status, *simulated
        return list(cells[: len(columns)])

    summary = {
        "parameter": sizing.parameter,
        "target": str(sizing.target),
        "met": sizing.met,
        "value": sizing.value,
        "at": dict(point.at),
        "analysis": measured(point.analysis, measure),
        "simulation": measured(point.simulation, measure),
        "half_width": half_width(point.simulation, measure),
        "verdict": sizing.verdict,
        "basis": sizing.basis,
        "neighbour": sizing.neighbour and sizing.neighbour.value,
        "method": method_at(point),
        "exact": sizing.basis == "exact",
        "seconds": sizing.seconds,
        "warnings": [*sizing.warnings, *(warning for each in point.results for warning in each.warnings)],
    }
    title = f"{title_of(sizing.network)}: sizing"
    return Table(title, columns, list(map(row, sizing.trials)), sizing_notes(sizing), summary)


def sizing_overview(sizing: Sizing) -> Table:
    """The answer among its neighbours, without the columns that are empty there."""
    table = sizing_table(sizing)
    rows = [row for row, t in zip(table.rows, sizing.trials, strict=True) if t.status != "unsolved"]
    place = [row[0] for row in rows].index(sizing.value)
    # The neighbours of a real number differ from it only in digits that are not printed.
    near = 2 if isinstance(sizing.value, int) else 0
    return replace(table, rows=rows[max(0, place - near) : place + near + 1]).without_empty_columns()


def sizing_notes(sizing: Sizing) -> list[str]:
    """The answer comes first."""
    evidence = _by_simulation(sizing) if sizing.basis == "simulation" else _by_analysis(sizing)
    warnings = (f"Warning: {warning}" for warning in sizing.warnings)
    details = (line for result in sizing.point.results for line in caption(result))
    return list(dict.fromkeys([_answer(sizing), *evidence, *warnings, *details]))


def _answer(sizing: Sizing) -> str:
    target, (low, high) = sizing.target, sizing.between
    setting = f"{sizing.parameter} = {sizing.value:.10g}"
    if not sizing.met:
        return f"No value from {low:g} to {high:g} was found with {target}. The best is {setting}."
    is_estimate = sizing.basis == "estimate" or (
        sizing.basis == "simulation" and sizing.verdict != "confirmed"
    )
    if target.relation == "=":
        return f"{setting} {'is an estimate of what ' * is_estimate}comes nearest to {target}."
    end = "largest" if sizing.largest else "smallest"
    return f"{setting} is {'an estimate of ' * is_estimate}the {end} value with {target}."


def _by_analysis(sizing: Sizing) -> Iterator[str]:
    measure, point, neighbour = sizing.target.measure, sizing.point, sizing.neighbour
    name, beside = measure_name(measure), ""
    if neighbour and isinstance(neighbour.value, int) and (other := measured(neighbour.analysis, measure)):
        beside = f", and {other:.6g} at {neighbour.value}"
    yield f"By analysis, {name} is {measured(point.analysis, measure):.6g} there{beside}."
    if sizing.basis == "estimate":
        yield "This is an estimate: no exact analysis or search by simulation has checked it."
    elif sizing.verdict and (simulated := _simulated(sizing, point)):
        yield f"By simulation it is {simulated}, {_VERDICTS[sizing.verdict]}."
    elif point.simulation or point.failures:
        yield f"The simulation does not confirm it. {point.reason or f'It has no interval for {name}.'}"


def _by_simulation(sizing: Sizing) -> Iterator[str]:
    measure, neighbour, beside = sizing.target.measure, sizing.neighbour, ""
    if neighbour and (other := _simulated(sizing, neighbour)):
        beside = f", and {other} at {neighbour.value:.7g}"
    yield f"By simulation, {measure_name(measure)} is {_simulated(sizing, sizing.point)} there{beside}."
    if sizing.met and sizing.verdict != "confirmed":
        known = ""
        if sizing.target.relation != "=":
            sure = zip(sizing.doubt, ("misses", "meets"), strict=True)
            known = "".join(f" {x:.7g} surely {verb} it." for x, verb in sure if x is not None)
        yield f"The runs cannot tell exactly where the target is reached; longer ones may.{known}"
    if (analysed := measured(sizing.point.analysis, measure)) is not None:
        yield f"The analysis, which only guided the search, gives {analysed:.6g} there."
    else:
        yield "No analysis gives the measure there, so the search was by simulation."


def _simulated(sizing: Sizing, point: Point) -> str:
    value, reach = (of(point.simulation, sizing.target.measure) for of in (measured, half_width))
    return "" if value is None else " ± ".join(filter(None, supported(value, reach)))
