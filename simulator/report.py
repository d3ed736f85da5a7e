"""Turns an estimate into the rows and distributions of a result."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.results import Curve, Key
from queuecraft.simulator.cautions import unbounded_measures
from queuecraft.simulator.estimate import Estimate
from queuecraft.simulator.histograms import Responses, job_distributions
from queuecraft.simulator.intervals import allow_for_skew, jackknife
from queuecraft.simulator.measures import measure
from queuecraft.simulator.rows import Subject

_ROUNDING = 1e-9


@dataclass
class Report:
    values: dict[Key, float] = field(default_factory=dict)
    half_widths: dict[Key, float] = field(default_factory=dict)
    job_distributions: dict[str, Array] = field(default_factory=dict)
    response_distributions: dict[str, Curve] = field(default_factory=dict)


def report(estimate: Estimate, extremes: list[Array], by_class: bool) -> Report:
    model, topology = estimate.model, estimate.model.topology
    if not estimate.ticks[0] > 0:
        return Report()
    responses = Responses(model, estimate.by_group("responses"), extremes, by_class)
    made = Report(
        job_distributions=job_distributions(model, estimate.by_group("occupancy").sum(axis=0)),
        response_distributions=responses.curves(),
    )
    names: dict[int | None, str | None] = dict(enumerate(topology.names))
    class_names: dict[int | None, str | None] = dict(enumerate(topology.class_names))
    unbounded = unbounded_measures(model)
    for name, subjects, values, half_widths in _estimates(estimate, responses, by_class):
        rows = zip(subjects, np.maximum(values, 0.0).tolist(), half_widths.tolist(), strict=True)
        for (node, job_class), value, half_width in rows:
            if value < np.inf:
                key = Key(names.get(node), class_names.get(job_class), name)
                made.values[key] = value
                if half_width < np.inf and (node, name) not in unbounded:
                    made.half_widths[key] = half_width
    return made


def _estimates(
    estimate: Estimate, responses: Responses, by_class: bool
) -> Iterator[tuple[str, list[Subject], Array, Array]]:
    """(measure, subjects, values, half-widths), with NaN for what is left out."""
    model = estimate.model
    of_station: dict[int | None, float] = dict(zip(model.stations, estimate.widening.tolist(), strict=True))
    of_others = estimate.network_widening

    def widening(subjects: list[Subject]) -> Array:
        return np.array([of_station.get(node, of_others) for node, _ in subjects])

    for name, subjects, values, evidence in measure(model, estimate.sums, estimate.ticks, by_class):
        half_widths = np.full(len(subjects), 0.0 if estimate.periodic else np.nan)
        if estimate.has_intervals:
            # What cannot happen is the same in every sum, and needs no evidence.
            known = estimate.is_evident(evidence) | ((evidence > 0) & (values == 0)).all(axis=0)
            half_widths = allow_for_skew(values[0], jackknife(values) * widening(subjects))
            half_widths = np.where(known, np.maximum(half_widths, _ROUNDING * values[0]), np.nan)
        yield name, subjects, values[0], half_widths

    percentiles = responses.percentiles()
    half_widths = np.full(len(percentiles), 0.0 if estimate.periodic else np.nan)
    if estimate.has_intervals:
        half_widths = responses.sampling_errors() * widening(responses.subjects) + _ROUNDING * percentiles
    yield "p95_response", responses.subjects, percentiles, half_widths + responses.binning_errors()
