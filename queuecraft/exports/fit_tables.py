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
from queuecraft.solver.fitting.trial import TOLERANCE

DISTANCE = "the largest gap between the fitted and the measured distribution function (Kolmogorov–Smirnov)"
QUEUE_ERROR = "how far a queue's mean response under the law is from that under the replayed data"
_MOST_VALUES_SHOWN = 50
_TOO_LONG = "The values are too many to print. --model MODEL --apply FILE puts them into a model."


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


def trial_description(fit: Fit) -> str:
    trial, law = fit.trial, fit.distribution
    assert trial is not None
    queue = (
        "Poisson arrivals, served in these times"
        if trial.as_service
        else "these arrivals, exponential service"
    )
    loads, replayed, ours = (
        ", ".join(f"{number:.3g}" for number in numbers)
        for numbers in (trial.loads, trial.replayed, trial.responses[law])
    )
    text = (
        f"Each law was tried on one server ({queue}). At loads {loads}, the replayed data give mean "
        f"responses of {replayed} service times"
    )
    if ours == replayed:
        return f"{text}."
    is_chance = abs(trial.error(law)) > TOLERANCE and trial.excess(law) <= 1
    chance = f" With {fit.count:,} values, chance can explain that." if is_chance else ""
    return f"{text}, and the recommended law gives {ours}.{chance}"


def queue_error(fit: Fit, law: Distribution) -> float | None:
    return round(fit.trial.error(law), 4) if fit.trial else None


def _file_text(law: Distribution) -> str | None:
    is_long = isinstance(law, Empirical) and len(law.values) > _MOST_VALUES_SHOWN
    return None if is_long else distribution_text(law)


def fit_table(fit: Fit) -> Table:
    columns = [
        Column("type", "Distribution"),
        Column("mean", "Mean"),
        Column("scv", "SCV"),
        Column("distance", "Distance"),
        Column("recommended", "Recommended"),
        Column("queue_error", "Queue error", percent=True),
    ]
    rows: list[list[Cell]] = [
        [law_name(law), law.mean, law.scv, round(distance, 5), law is fit.distribution, queue_error(fit, law)]
        for law, distance in fit.candidates
    ]
    records = [
        dict(zip((column.key for column in columns), [law.type, *row[1:]], strict=True))
        | {"qnet": _file_text(law), "order": getattr(law, "order", None)}
        for (law, _), row in zip(fit.candidates, rows, strict=True)
    ]
    is_map = isinstance(fit.distribution, MarkovArrivals)
    notes = [
        *([cycle_description(fit)] if fit.cycle else []),
        description(fit),
        *fit.notes,
        *(f"Warning: {warning}" for warning in fit.warnings),
        f"Distance is {DISTANCE}. Chance alone gives up to about {min(1, 1.36 / math.sqrt(fit.count)):.2g}.",
        *(
            [f"Queue error is {QUEUE_ERROR}, at its worst load. {trial_description(fit)}"]
            if fit.trial
            else []
        ),
        *(
            ["Of the fitted laws only the MAP keeps the correlation, and only a source can take it."]
            if is_map
            else []
        ),
        f"In a .qnet file: {text}" if (text := _file_text(fit.distribution)) else _TOO_LONG,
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
    if trial := fit.trial:
        responses = {
            "loads": trial.loads,
            "replayed": trial.replayed,
            "recommended": trial.responses[fit.distribution],
        }
        summary["queue_trial"] = {name: list(numbers) for name, numbers in responses.items()}
    if cycle := fit.cycle:
        timeline = {name: value for name, value in asdict(cycle.timeline).items() if value}
        summary["cycle"] = asdict(cycle) | {"timeline": timeline, "profile": list(cycle.profile)}
        notes.append(f'At that source: "profile": {json.dumps(cycle.profile)}')
        notes.append(f'In the model: "time_unit": "{fit.time_unit}", "timeline": {json.dumps(timeline)}')
    return Table(fit.source, columns, rows, notes, summary, records)
