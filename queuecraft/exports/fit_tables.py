"""A fit to measured data as a table."""

import json
import math
from dataclasses import asdict

from queuecraft.exports.table import Cell, Column, Table
from queuecraft.formats.qnet_writer import distribution_record, distribution_text
from queuecraft.network.distributions import (
    Distribution,
    Empirical,
    Erlang,
    MarkovArrivals,
    PhaseType,
    Uniform,
)
from queuecraft.solver.fitting.fit import Fit

DISTANCE = "the largest gap between the fitted and the measured distribution function (Kolmogorov–Smirnov)"


def law_name(law: Distribution) -> str:
    if isinstance(law, Uniform):
        return f"{law.label}, {law.low:.6g} to {law.high:.6g}"
    if isinstance(law, Empirical):
        return f"{law.label}, {len(law.values):,} {'replayed' if law.order == 'replay' else 'at random'}"
    has_phases = isinstance(law, Erlang | PhaseType | MarkovArrivals)
    return f"{law.label}, {law.phase_count} phases" if has_phases else law.label


def cycle_description(fit: Fit) -> str:
    cycle = fit.cycle
    assert cycle is not None
    peak = max(cycle.profile)
    when = cycle.timeline.label(cycle.profile.index(peak), fit.time_unit)
    minutes = (cycle.timeline.step_seconds(fit.time_unit) or 0) // 60
    return (
        f"The rate follows a {'daily' if cycle.name == 'day' else 'weekly'} cycle, here in "
        f"{cycle.timeline.steps} steps of {minutes} min, from {cycle.periods:.1f} {cycle.name}s. It peaks at "
        f"{when}, at {peak:.3g} times its mean. Taking it out changes the SCV of the gaps from "
        f"{cycle.raw_scv:.3g} to {fit.scv:.3g}, so the distribution holds only together with the profile."
    )


def description(fit: Fit) -> str:
    what = "gaps between timestamps" if fit.kind == "timestamps" else "durations"
    what += ", without the cycle" if fit.cycle else ""
    unit = fit.time_unit
    text = f"{fit.count:,} {what}: mean {fit.mean:.6g}{unit and ' '}{unit}, "
    text += f"rate {1 / fit.mean:.6g}{unit and '/'}{unit}, SCV {fit.scv:.4g}."
    if len(fit.autocorrelation):
        verdict = "correlated" if fit.correlated else "no significant correlation"
        text += f" Autocorrelation at lag 1: {fit.autocorrelation[0]:z.3f} ({verdict})."
    return text


def fit_table(fit: Fit) -> Table:
    columns = [
        Column("type", "Distribution"),
        Column("mean", "Mean"),
        Column("scv", "SCV"),
        Column("distance", "Distance"),
        Column("recommended", "Recommended"),
    ]
    rows: list[list[Cell]] = [
        [law_name(law), law.mean, law.scv, round(distance, 5), law is fit.distribution]
        for law, distance in fit.candidates
    ]
    records = [
        dict(zip((column.key for column in columns), [law.type, *row[1:]], strict=True))
        | {"qnet": distribution_text(law)}
        for (law, _), row in zip(fit.candidates, rows, strict=True)
    ]
    is_map = isinstance(fit.distribution, MarkovArrivals)
    notes = [
        *([cycle_description(fit)] if fit.cycle else []),
        description(fit),
        *fit.notes,
        *(f"Warning: {warning}" for warning in fit.warnings),
        f"Distance is {DISTANCE}. Chance alone gives up to about {min(1, 1.36 / math.sqrt(fit.count)):.2g}.",
        *(["Only the MAP keeps the correlation, and only a source can take it."] if is_map else []),
        f"In a .qnet file: {distribution_text(fit.distribution)}",
    ]
    summary = {
        **{name: getattr(fit, name) for name in ("kind", "time_unit", "count", "mean", "scv", "correlated")},
        "distribution": distribution_record(fit.distribution),
        "cycle": None,
        "notes": list(fit.notes),
        "warnings": list(fit.warnings),
        "autocorrelation": fit.autocorrelation.tolist(),
        "histogram": {name: values.tolist() for name, values in fit.histogram._asdict().items()},
    }
    if cycle := fit.cycle:
        timeline = {name: value for name, value in asdict(cycle.timeline).items() if value}
        summary["cycle"] = asdict(cycle) | {"timeline": timeline, "profile": list(cycle.profile)}
        notes.append(f'At that source: "profile": {json.dumps(cycle.profile)}')
        notes.append(f'In the model: "time_unit": "{fit.time_unit}", "timeline": {json.dumps(timeline)}')
    return Table(fit.source, columns, rows, notes, summary, records)
