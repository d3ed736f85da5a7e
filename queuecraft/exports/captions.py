"""The sentences that say where a result's numbers come from and how far to trust them."""

from queuecraft.network.errors import name_list
from queuecraft.network.measures import MEASURES
from queuecraft.network.results import Result, Run, in_table_order


def caption(result: Result) -> list[str]:
    if result.run is not None:
        headline = f"Simulation: {_how_it_ran(result.run)} Intervals are 95%."
    else:
        headline = f"Analysis: {result.method}, {'exact' if result.exact else 'approximate'}. {result.reason}"
    return [
        headline.strip(),
        *_estimates(result),
        *(f"Assumed: {assumption}" for assumption in result.assumptions),
        *weak_spots(result),
        *(f"Warning: {warning}" for warning in result.warnings),
    ]


def weak_spots(result: Result) -> list[str]:
    """Each hint once, after the stations that it is about."""
    stations: dict[str, list[str]] = {}
    for station, hint in result.hints.items():
        stations.setdefault(hint, []).append(station)
    return [f"{name_list(names)}: {hint}" for hint, names in stations.items()]


def _estimates(result: Result) -> list[str]:
    """One line for the measures that are approximate at the same nodes."""
    places: dict[str, dict[str, None]] = {}
    for node, _, measure in in_table_order(result.network, result.estimates):
        places.setdefault(MEASURES[measure].label.lower(), {})[node or "the whole network"] = None
    labels: dict[str, list[str]] = {}
    for label, nodes in places.items():
        labels.setdefault(name_list(nodes), []).append(label)
    return [f"Only approximate: {', '.join(each)} ({nodes})." for nodes, each in labels.items()]


def _how_it_ran(run: Run) -> str:
    ending = {
        "precision": "It reached the wanted precision",
        "events": "It ran its fixed number of events",
        "max_events": "It reached its limit of events before the wanted precision",
        "stopped": "It was stopped",
        "running": "It is still running",
    }[run.ended_by]
    percent = None if run.precision is None else float(f"{100 * run.precision:.2g}")
    precision = "" if percent is None else f"; mean jobs are known to ±{percent:g}%"
    length = f"{run.events:,} events with seed {run.seed}, the first {run.warmup_events:,} as warm-up"
    return f"{length}. {ending}{precision}{' with control variates' * run.control_variates}."
