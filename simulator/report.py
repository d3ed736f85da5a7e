"""Turns an estimate into the rows and distributions of a result."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.measures import percentiles_of
from queuecraft.network.results import Curve, Key
from queuecraft.network.topology import Topology
from queuecraft.simulator.cautions import unbounded_measures
from queuecraft.simulator.estimate import Estimate
from queuecraft.simulator.histograms import Distributions, job_distributions, time_distributions
from queuecraft.simulator.intervals import allow_for_skew, jackknife
from queuecraft.simulator.lowering import Model
from queuecraft.simulator.measures import measure
from queuecraft.simulator.rows import Subject, name_of

_ROUNDING = 1e-9


@dataclass
class Report:
    values: dict[Key, float] = field(default_factory=dict)
    half_widths: dict[Key, float] = field(default_factory=dict)
    job_distributions: dict[str, Array] = field(default_factory=dict)
    response_distributions: dict[str, Curve] = field(default_factory=dict)
    end_to_end_distributions: dict[str | None, Curve] = field(default_factory=dict)
    step_values: dict[Key, Array] = field(default_factory=dict)
    step_half_widths: dict[Key, Array] = field(default_factory=dict)

    def add_curves(self, topology: Topology, times: Distributions) -> None:
        for kind in filter(None, (times.responses, times.journeys)):
            for row, subject in enumerate(kind.subjects):
                node, job_class, _ = key_of(topology, subject, "")
                if node is None and (curve := kind.curve(row)):
                    self.end_to_end_distributions[job_class] = curve
                elif node is not None and subject[1] is None and (curve := kind.curve(row)):
                    self.response_distributions[node] = curve


def key_of(topology: Topology, subject: Subject, name: str) -> Key:
    node, c = subject
    return Key(
        None if node is None else name_of(topology, node),
        None if c is None else topology.class_names[c],
        name,
    )


def report(estimate: Estimate, extremes: list[Array], by_class: bool) -> Report:
    model, topology = estimate.model, estimate.model.topology
    if not estimate.ticks[0] > 0:
        return Report()
    times = time_distributions(model, estimate.by_group("counts"), extremes, by_class)
    made = Report(job_distributions=job_distributions(model, estimate.by_group("occupancy").sum(axis=0)))
    made.add_curves(topology, times)
    unbounded = unbounded_measures(model)
    for name, subjects, values, half_widths in _estimates(estimate, times, by_class):
        rows = zip(subjects, np.maximum(values, 0.0).tolist(), half_widths.tolist(), strict=True)
        for (node, job_class), value, half_width in rows:
            if value < np.inf:
                key = key_of(topology, (node, job_class), name)
                made.values[key] = value
                if half_width < np.inf and (node, name) not in unbounded:
                    made.half_widths[key] = half_width
    return made


def _estimates(
    estimate: Estimate, times: Distributions, by_class: bool
) -> Iterator[tuple[str, list[Subject], Array, Array]]:
    """(measure, subjects, values, half-widths), with NaN for what is left out."""
    model = estimate.model
    widening = _by_subject(model, estimate.widening, estimate.network_widening)
    relaxations = _by_subject(model, estimate.relaxations, estimate.network_relaxations)
    measures = seen = list(measure(model, estimate.sums, estimate.ticks, by_class))
    if estimate.controls:
        seen = list(measure(model, estimate.seen, estimate.ticks, by_class))
    for (name, subjects, values, _, is_share), (*_, evidence, _) in zip(measures, seen, strict=True):
        half_widths = np.full(len(subjects), 0.0 if estimate.periodic else np.nan)
        if estimate.has_intervals:
            sizes = np.minimum(values, 1 - values) if is_share else values
            # What cannot happen is the same in every sum, and needs no evidence.
            known = estimate.is_evident(evidence) | ((evidence > 0) & (sizes == 0)).all(axis=0)
            half_widths = allow_for_skew(sizes[0], jackknife(values) * widening(subjects))
            if name == "on_time":
                half_widths += estimate.cut_short(subjects) / 2
            half_widths = np.where(known, np.maximum(half_widths, _ROUNDING * sizes[0]), np.nan)
        yield name, subjects, values[0], half_widths

    for name, (level, kind) in percentiles_of(model.topology.network).items():
        for each in filter(None, [times.waits] if kind == "wait" else [times.responses, times.journeys]):
            share = level / 100
            quantiles = each.quantiles(share)
            half_widths = np.full(len(quantiles), 0.0 if estimate.periodic else np.nan)
            if estimate.has_intervals:
                errors = each.sampling_errors(share, relaxations(each.subjects))
                half_widths = errors * widening(each.subjects)
                half_widths += (_ROUNDING + estimate.cut_short(each.subjects)) * quantiles
            yield name, each.subjects, quantiles, half_widths + each.binning_errors(share)


def _by_subject(model: Model, of_stations: Array, of_others: float) -> Callable[[list[Subject]], Array]:
    by_node: dict[int | None, float] = dict(zip(model.stations, of_stations.tolist(), strict=True))
    return lambda subjects: np.array([by_node.get(node, of_others) for node, _ in subjects])
