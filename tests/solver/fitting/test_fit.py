import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import queuecraft as qc
from queuecraft.network.checks.distributions import distribution_fault
from queuecraft.solver.fitting.candidates import lag_correlations


def gaps_of(law, count, seed=1):
    """Runs the MAP's chain, event by event."""
    random, (d0, d1) = np.random.default_rng(seed), law.matrices()
    size, rates = len(d0), -d0.diagonal()
    choices = np.cumsum(np.hstack([d0 + np.diag(rates), d1]) / rates[:, None], axis=1)
    gaps, state, gap = [], 0, 0.0
    while len(gaps) < count:
        gap += random.exponential(1 / rates[state])
        arrives, state = divmod(int(choices[state].searchsorted(random.random())), size)
        if arrives:
            gaps.append(gap)
            gap = 0.0
    return np.array(gaps)


def mean_jobs(arrivals, load):
    """In a MAP/M/1 queue, by the matrix-geometric solution."""
    if isinstance(arrivals, qc.MarkovArrivals):
        d0, d1 = arrivals.matrices()
    else:
        alpha, d0 = arrivals.phase_type()
        d1 = np.outer(-d0.sum(axis=1), alpha)
    unit, rate = np.eye(len(d0)), arrivals.rate / load
    ratio, inverse = np.zeros_like(d0), np.linalg.inv(rate * unit - d0)
    for _ in range(5000):
        ratio = (d1 + rate * ratio @ ratio) @ inverse
    empty, total = np.linalg.svd((d0 + rate * ratio).T)[2][-1], np.linalg.inv(unit - ratio)
    return (empty @ ratio @ total @ total).sum() / (empty @ total).sum()


def modulated(rates, switches):
    switches = np.array(switches, dtype=float)
    return qc.MarkovArrivals(switches - np.diag(switches.sum(axis=1) + rates), np.diag(rates))


PROCESSES = {
    "two speeds": modulated([5, 0.5], [[0, 0.1], [0.05, 0]]),
    "mild and slow": modulated([1.5, 0.7], [[0, 0.01], [0.01, 0]]),
    "three speeds": modulated([10, 2, 0.3], [[0, 0.4, 0.1], [0.05, 0, 0.05], [0.01, 0.04, 0]]),
    "regular at two speeds": qc.MarkovArrivals(
        [[-8, 8, 0, 0], [0, -8, 0, 0], [0, 0, -2, 2], [0, 0, 0, -2]],
        [[0, 0, 0, 0], [7.8, 0, 0.2, 0], [0, 0, 0, 0], [0.06, 0, 1.94, 0]],
    ),
}


@pytest.mark.parametrize("name", PROCESSES)
def test_a_queue_behaves_under_the_fitted_map_as_under_the_real_process(name):
    real = PROCESSES[name]
    fit = qc.fit(gaps_of(real, 50_000))
    assert isinstance(fit.distribution, qc.MarkovArrivals)
    assert fit.distribution.mean == pytest.approx(fit.mean, rel=1e-9)
    assert not fit.warnings
    for load in (0.5, 0.8):
        wanted = mean_jobs(real, load)
        error = abs(mean_jobs(fit.distribution, load) / wanted - 1)
        assert error < 0.1
        assert error < abs(mean_jobs(qc.Moments(fit.mean, scv=fit.scv), load) / wanted - 1) / 4


def test_the_maps_correlations_are_those_of_its_gaps():
    law = PROCESSES["two speeds"]
    fit = qc.fit(gaps_of(law, 50_000), service=True)
    assert fit.autocorrelation == pytest.approx(lag_correlations(law, 50), abs=0.025)
    assert not any(isinstance(each, qc.MarkovArrivals) for each, _ in fit.candidates)
    assert fit.distribution is fit.law("replay")
    assert "order of the values matters" in fit.warnings[0]


@pytest.mark.parametrize(
    ("source", "family"),
    [
        (stats.expon(scale=3), qc.Exponential),
        (stats.gamma(4), qc.Erlang),
        (stats.gamma(0.4), qc.Gamma),
        (stats.lognorm(0.8), qc.Lognormal),
        (stats.weibull_min(2.5), qc.Weibull),
        (stats.pareto(6), qc.Pareto),
        (stats.uniform(2, 3), qc.Uniform),
    ],
)
def test_the_family_is_recognized(source, family):
    values = source.rvs(20_000, random_state=1)
    fit = qc.fit(values)
    assert type(fit.distribution) is family
    assert fit.distribution.mean == pytest.approx(values.mean(), rel=1e-9)
    assert fit.scv == pytest.approx(values.var(ddof=1) / values.mean() ** 2)
    assert not fit.correlated
    assert not fit.warnings


def test_the_distance_is_kolmogorov_and_smirnovs():
    values = stats.gamma(2).rvs(500, random_state=2)
    fit = qc.fit(values)
    distances = {type(law): distance for law, distance in fit.candidates}
    assert list(distances.values()) == sorted(distances.values())
    for family, shape in ((qc.Exponential, 1), (qc.Gamma, 1 / fit.scv)):
        reference = stats.kstest(values, stats.gamma(shape, scale=fit.mean / shape).cdf)
        assert distances[family] == pytest.approx(reference.statistic, abs=1e-6)


def test_two_humps_get_a_phase_type_law():
    random = np.random.default_rng(3)
    fit = qc.fit(np.where(random.random(5000) < 0.7, 1, 10) * random.gamma(8, 1, 5000))
    assert isinstance(fit.distribution, qc.PhaseType)
    assert fit.distribution.scv == pytest.approx(fit.scv, rel=0.03)
    assert fit.candidates[0].distance < 0.02


@pytest.mark.parametrize("rate", [0.2, 3, 40])
def test_a_coarse_clock_does_not_make_poisson_arrivals_look_bursty(rate):
    times = np.floor(1.7e9 + np.cumsum(np.random.default_rng(4).exponential(1 / rate, 20_000)))
    fit = qc.fit(times)
    assert isinstance(fit.distribution, qc.Exponential)
    assert fit.distribution.rate == pytest.approx(rate, rel=0.03)
    assert "The clock ticks every 1 s" in fit.warnings[0]


def test_batches_are_not_blamed_on_the_clock():
    times = np.repeat(np.cumsum(np.random.default_rng(5).exponential(1, 2000)).round(3), 2)
    fit = qc.fit(times, kind="timestamps")
    assert fit.scv == pytest.approx(3, rel=0.1)
    assert "come in a batch" in fit.warnings[0]


def test_a_constant_is_deterministic():
    assert qc.fit([2.5] * 300).distribution == qc.Deterministic(2.5)
    assert qc.fit(1.7e9 + 0.1 * np.arange(300)).distribution.scv == 0


def test_doubts_are_told():
    noise = np.random.default_rng(6).exponential(1, 2000)
    for values, words in (
        (noise[:20], "only 20 values"),
        (noise * np.linspace(1, 2, 2000), "There is a trend"),
        (np.where(noise > 1, 1.0, 7.3), "The fit is poor"),
        (np.append(noise, 500), "One value, 500"),
    ):
        assert any(words in warning for warning in qc.fit(values).warnings)


@pytest.mark.parametrize(
    "data", [[], [1.0], [0, 0, 0], [1, np.nan], [3, -1, 2, 1], [[1, 2]], ["a"], [1e308] * 3]
)
def test_what_is_no_sample_is_refused(data):
    with pytest.raises(qc.InputError):
        qc.fit(data)


@settings(max_examples=60, deadline=None)
@given(st.lists(st.just(0.0) | st.floats(1e-6, 1e6), min_size=1, max_size=30), st.sampled_from([1, 1, 12]))
def test_every_candidate_is_a_valid_law_with_the_mean(values, repeats):
    values = [*values, 1.0] * repeats
    fit = qc.fit(values, kind="durations")
    for law, distance in fit.candidates:
        assert distribution_fault(law) is None
        assert law.mean == pytest.approx(np.mean(values), rel=1e-6)
        assert 0 <= distance <= 1 + 1e-9
