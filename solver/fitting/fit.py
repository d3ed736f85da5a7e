"""Describes measured durations, ranks the laws that may stand for them, and recommends one."""

import math
from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

from queuecraft.data_readers.measurements import Kind, Measurements
from queuecraft.network import limits
from queuecraft.network.checks.distributions import distribution_fault
from queuecraft.network.distributions import Array, Distribution, Empirical, MarkovArrivals, is_replayed
from queuecraft.network.errors import InputError
from queuecraft.network.model import Network
from queuecraft.network.problems import suggestion
from queuecraft.solver.fitting import applying, sample
from queuecraft.solver.fitting.candidates import Candidate, distance, lag_correlations, matching_moments
from queuecraft.solver.fitting.cycles import Cycle, CycleOptions, hints, without_cycle
from queuecraft.solver.fitting.trial import QueueTrial, measured_laws, tried

_FEWEST, _FEW, _FEWEST_FOR_BRANCHES = 2, 100, 200
# Divided by the root of the count, this is the distance that chance alone exceeds one time in twenty.
_CHANCE = 1.36
_POOR = 0.05
_INSTEAD = {
    "random": " So the measured values themselves are recommended.",
    "replay": " The order of the values matters, so their replay is recommended.",
}
_THINNED = (
    f"A model holds {limits.EMPIRICAL_VALUES:,} values. So the measured ones are thinned out evenly, and the "
    "replay is the stretch that loads a queue most like the whole, scaled to the whole's mean."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """`distribution` is the one recommended among `candidates`, which are ranked by their distance.

    Of timestamps, all figures describe the gaps. `autocorrelation[k]` is at lag k + 1. `notes` say how the
    data were read, and `warnings` why the fit may mislead. If there is a `cycle`, the gaps are those that
    are left without it, and the law goes with its profile. `trial` says what each candidate does to a queue.
    """

    source: str
    kind: Kind
    time_unit: str
    count: int
    mean: float
    scv: float
    histogram: sample.Histogram = field(repr=False)
    autocorrelation: Array = field(repr=False)
    correlated: bool
    distribution: Distribution
    candidates: tuple[Candidate, ...] = field(repr=False)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    cycle: Cycle | None = None
    trial: QueueTrial | None = field(default=None, repr=False)

    def law(self, name: str) -> Distribution:
        """The candidate of this type, such as "gamma" or "empirical", or with "replay" the data in order."""
        laws = {"replay" if is_replayed(law) else law.type: law for law, _ in self.candidates}
        if name not in laws:
            raise InputError(f'No fit is called "{name}".{suggestion(name, laws)}')
        return laws[name]

    def applied_to(self, network: Network, node: str, distribution: Distribution | None = None) -> Network:
        """The model with the recommended law, or `distribution`, at a node, and with any profile."""
        network = applying.with_law(network, node, distribution or self.distribution, self.time_unit)
        return applying.with_cycle(network, node, self.cycle, self.time_unit) if self.cycle else network


def fit_measurements(
    data: Measurements, source: str, service: bool, cycles: CycleOptions | None = None
) -> Fit:
    """With `service`, the law is for a station, which can take neither a MAP nor a profile."""
    cycles = cycles or CycleOptions()
    if service and cycles.cycle == "auto":
        cycles = CycleOptions("none")
    with threadpool_limits(1, "blas"):
        return _fit(data, source, service, cycles)


def _fit(data: Measurements, source: str, service: bool, cycles: CycleOptions) -> Fit:
    values, count = data.durations, len(data.durations)
    if count < _FEWEST:
        raise InputError(f"{source}: a fit needs at least {_FEWEST} durations or {_FEWEST + 1} timestamps.")
    if not (values.max() < 1e100 and limits.SHORTEST_MEAN <= values.mean() <= limits.LONGEST_MEAN):
        span = f"{limits.SHORTEST_MEAN:g} and {limits.LONGEST_MEAN:g}"
        raise InputError(
            f"{source}: the mean time must lie between {span}, but the longest is {values.max():g}."
        )
    data, cycle = without_cycle(data, cycles)
    values, tick, warnings = _allowing_for_the_clock(data)
    mean = _tidy(float(values.mean()))
    scv = min(_tidy(round(float(np.var(values / mean, ddof=1)), 15)), limits.LARGEST_SCV)
    correlations = sample.autocorrelation(values)
    correlated = sample.is_correlated(values, correlations)
    if correlated and cycle:
        # The noise in a profile stretches all gaps of a step alike, which shows in their ranks alone.
        correlated = sample.exceed_chance(correlations, count)
    ordered = np.sort(values)
    candidates = [Candidate(law, distance(law, ordered, tick)) for law in matching_moments(mean, scv)]
    chosen = _simplest_good(candidates, values, scv)
    noise = _CHANCE / math.sqrt(count)

    def add(law: Distribution) -> Candidate | None:
        if distribution_fault(law := law.with_mean(mean)):
            return None
        candidates.append(Candidate(law, distance(law, ordered, tick)))
        return candidates[-1]

    if count >= _FEWEST_FOR_BRANCHES and scv >= limits.SMALLEST_SCV:
        from queuecraft.solver.fitting import branches

        # The likelihood needs a density, which a heap of values at 0 does not have.
        scaled = np.maximum(values, tick / 4) / mean
        if chosen.distance > max(noise, 0.01):
            mixture = add(branches.fit_mixture(scaled).phase_type())
            if (
                mixture
                and mixture.distance < chosen.distance / 2
                and abs(mixture.distribution.scv / scv - 1) < 0.1
            ):
                chosen = mixture
        if correlated and not service:
            chosen = add(branches.fit_sequence(scaled).arrivals()) or chosen
    fitted, measured = list(candidates), measured_laws(values, service)
    own = [Candidate(law, distance(law, ordered, tick)) for law in measured if not distribution_fault(law)]
    candidates += own
    trial = tried(values, [law for law, _ in candidates], service, correlated)
    chosen = _passing(trial, chosen, fitted, own)
    warnings += _doubts_about_data(values, scv) + _doubts_about_law(chosen, scv, noise)
    warnings += _doubts_about_queue(trial, chosen.distribution, fitted)
    if correlated:
        if not is_replayed(chosen.distribution):
            warnings += _doubts_about_correlation(chosen.distribution, correlations, count, service)
        warnings += hints(data) if cycles.cycle == "auto" and not cycle else []
    return Fit(
        source=source,
        kind=data.kind,
        time_unit=data.unit,
        count=count,
        mean=mean,
        scv=scv,
        histogram=sample.histogram(values, tick),
        autocorrelation=correlations,
        correlated=correlated,
        distribution=chosen.distribution,
        candidates=tuple(sorted(candidates, key=lambda candidate: candidate.distance)),
        notes=(*data.notes, *([_THINNED] if count > limits.EMPIRICAL_VALUES else [])),
        warnings=(*data.warnings, *warnings),
        cycle=cycle,
        trial=trial,
    )


def _tidy(value: float) -> float:
    """Without the last digits, which depend on the order of summing."""
    return float(f"{value:.11g}")


def _allowing_for_the_clock(data: Measurements) -> tuple[Array, float, list[str]]:
    values, tick = data.durations, sample.clock_tick(data.durations)
    zeros, step = np.mean(values == 0), f"{tick:.4g} {data.unit}".strip()
    if data.kind == "timestamps" and sample.ties_are_the_clocks(values, tick):
        return sample.spread_within_ticks(values, tick), 0.0, [sample.ties_warning(step, float(zeros))]
    warnings = []
    if tick > 0.3 * values.std():
        warnings.append(f"The values come in steps of {step}. If that is rounding, it distorts the SCV.")
    if zeros > 0.01:
        what = "arrivals come in a batch with the one before" if data.kind == "timestamps" else "values are 0"
        warnings.append(f"{zeros:.1%} of the {what}, which a fit can only mimic by very short times.")
    return values, tick, warnings


def _simplest_good(candidates: list[Candidate], values: Array, scv: float) -> Candidate:
    """The first that only chance sets apart from the closest, in its distance and in its SCV."""
    relative, root = values / values.mean() - 1, math.sqrt(len(values))
    # By the delta method, this is the standard error of the SCV.
    error = float(np.std(relative**2 - 2 * scv * relative)) / root
    fair = [c for c in candidates if abs(c.distribution.scv - scv) <= 2.5 * error + limits.SMALLEST_SCV]
    closest = min(candidate.distance for candidate in fair)
    return next(candidate for candidate in fair if candidate.distance <= closest + 0.5 / root)


def _passing(trial: QueueTrial, first: Candidate, fitted: list[Candidate], own: list[Candidate]) -> Candidate:
    """The first under which a queue behaves as under the data: by shape, by distance, or else the data."""
    ranked = [first, *sorted(fitted, key=lambda candidate: candidate.distance), *own]
    # A law of quite another shape can pass by luck, and would then fail at a station with other service.
    fair = [c for c in ranked if c.distance <= max(first.distance, _POOR)]
    return min(fair, key=lambda candidate: max(1.0, trial.excess(candidate.distribution)))


def _doubts_about_queue(trial: QueueTrial, chosen: Distribution, fitted: list[Candidate]) -> list[str]:
    doubts = []
    if isinstance(chosen, Empirical) or trial.excess(chosen) > 1:
        best = min((law for law, _ in fitted), key=lambda law: abs(trial.error(law)))
        at = trial.worst_load(best)
        start = (
            "Even the best fitted law is far off"
            if trial.excess(best) > 1
            else "No fitted law has both the shape of the data and their effect"
        )
        doubts.append(
            f"{start}: at load {trial.loads[at]:g}, {best.label} gives a queue a mean response of "
            f"{trial.responses[best][at]:.3g} service times, and the replayed data {trial.replayed[at]:.3g} "
            f"({trial.error(best):+.0%})." + (_INSTEAD[chosen.order] if isinstance(chosen, Empirical) else "")
        )
    if is_replayed(chosen) and trial.excess(chosen) > 1:
        doubts.append(f"The stretch that is replayed is itself off by {trial.error(chosen):+.0%}.")
    return doubts


def _doubts_about_data(values: Array, scv: float) -> list[str]:
    count, doubts = len(values), []
    if count < _FEW:
        doubts.append(
            f"There are only {count} values: the mean is known to about ±{2 * math.sqrt(scv / count):.0%}, "
            "and the shape hardly at all."
        )
    elif scv > 0.01 and (share := (values.max() / values.mean() - 1) ** 2 / (scv * (count - 1))) > 0.5:
        doubts.append(
            f"One value, {values.max():.4g}, makes {share:.0%} of the variance. "
            "Is it an error, a pause in the log, or a change of the clocks?"
        )
    if drift := sample.trend(values):
        doubts.append(
            f"There is a trend: the mean goes from {drift[0]:.4g} in the first quarter to {drift[1]:.4g} in "
            "the last. A model has no trend, so fit a steady period, such as the busiest."
        )
    return doubts


def _doubts_about_law(chosen: Candidate, scv: float, noise: float) -> list[str]:
    doubts = []
    if chosen.distance > max(_POOR, noise):
        doubts.append(f"The fit is poor: its probabilities are off by up to {chosen.distance:.2f}.")
    if isinstance(chosen.distribution, MarkovArrivals) and abs(chosen.distribution.scv / scv - 1) > 0.15:
        doubts.append(f"The MAP's SCV is {chosen.distribution.scv:.3g}, but the data's is {scv:.3g}.")
    return doubts


def _doubts_about_correlation(law: Distribution, measured: Array, count: int, service: bool) -> list[str]:
    if not isinstance(law, MarkovArrivals):
        why = (
            "fitted service times in a model are independent" if service else "the recommended law's are not"
        )
        return [f"Successive values are correlated, but {why}. A replay keeps their order."]
    fitted = lag_correlations(law, len(measured))
    # A queue feels the sum of the correlations, through the index of dispersion.
    wanted, reached = 1 + 2 * measured.sum(), 1 + 2 * fitted.sum()
    if abs(reached - wanted) > abs(wanted) * (0.25 + 4 * math.sqrt(len(measured) / count)) + 0.1:
        return [
            f"The MAP follows the correlation poorly: over {len(measured)} lags it sums to "
            f"{fitted.sum():.3g}, but in the data to {measured.sum():.3g}."
        ]
    return []
