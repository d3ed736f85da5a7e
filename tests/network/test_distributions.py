import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from queuecraft import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Lognormal,
    MarkovArrivals,
    Moments,
    Pareto,
    PhaseType,
    Uniform,
    Weibull,
)
from queuecraft.network.checks.distributions import distribution_fault


@given(
    st.floats(0.02, 1000)
    | st.sampled_from([1 / k * f for k in range(1, 11) for f in (1 - 1e-12, 1, 1 + 1e-12)])
)
def test_the_two_moment_fit_has_its_moments(scv):
    law = Moments(2.5, scv=scv)
    matrices = PhaseType(*law.phase_type())
    assert (matrices.mean, matrices.scv) == pytest.approx((2.5, scv), rel=1e-6)
    assert law.moment(3) == pytest.approx(matrices.moment(3))


@pytest.mark.parametrize("phases", range(1, 11))
def test_an_scv_of_one_over_k_gives_k_phases_despite_rounding(phases):
    assert Moments(1, scv=1 / phases * (1 - 1e-15)).phase_count == phases


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (Erlang(2, phases=4), lambda law: stats.gamma(4, scale=0.5)),
        (Gamma(2, scv=3), lambda law: stats.gamma(1 / 3, scale=6)),
        (Lognormal(2, scv=3), lambda law: stats.lognorm(1.1774100225154747, scale=1)),
        (Weibull(2, scv=3), lambda law: stats.weibull_min(law.shape, scale=law.scale)),
        (Pareto(2, scv=0.1), lambda law: stats.pareto(law.shape, scale=law.minimum)),
        (Uniform(1, 4), lambda law: stats.uniform(1, 3)),
    ],
)
def test_moments_agree_with_scipy(law, reference):
    frozen = reference(law)
    assert (law.mean, law.scv, law.moment(3)) == pytest.approx(
        (frozen.mean(), frozen.var() / frozen.mean() ** 2, frozen.moment(3))
    )
    assert (law.with_mean(7).mean, law.with_mean(7).scv) == pytest.approx((7, law.scv))


def test_an_interrupted_poisson_process_has_its_known_rate_and_scv():
    law = MarkovArrivals([[-5, 1], [2, -2]], [[4, 0], [0, 0]])
    assert (law.rate, law.scv) == pytest.approx((4 * 2 / 3, 1 + 2 * 4 * 1 / 3**2))


def test_a_law_takes_a_mean_or_a_rate_but_not_both():
    assert Exponential(rate=4) == Exponential(0.25)
    with pytest.raises(TypeError, match="either a mean or a rate"):
        Exponential(1, rate=1)


@pytest.mark.parametrize(
    ("law", "fault"),
    [
        (Exponential(rate=0), "a rate of 0"),
        (Deterministic(-1), "a mean of -1"),
        (Exponential(float("nan")), "a mean of nan"),
        (Moments(1, scv=0), "use the type deterministic"),
        (Erlang(1, phases=0), "phases must be"),
        (Uniform(3, 2), "low 3 and high 2"),
        (PhaseType([0.5, 0.4], [[-1, 0], [0, -1]]), "sum to 0.9"),
        (PhaseType([1, 0], [[-1, 2], [0, -1]]), "row 1 of generator sums to 1"),
        (PhaseType([1, 0], [[-1, 1], [1, -1]]), "never ends"),
        (PhaseType([1, 0], [[-1, 1]]), "2 rows of 2"),
        (MarkovArrivals([[-1, 0], [0, -2]], [[1, 0], [0, 2]]), "reach every other"),
        (MarkovArrivals([[-1]], [[2]]), "row 1 of d0 + d1 sums to 1"),
    ],
)
def test_a_bad_law_is_told_why(law, fault):
    assert fault in distribution_fault(law)


def test_measured_values_have_the_moments_of_their_sample():
    law = Empirical([0, 1, 5], "replay")
    assert (law.mean, law.scv, law.moment(3)) == pytest.approx((2, 7 / 6, 42))
    assert law.with_mean(4) == Empirical([0, 2, 10], "replay")
    assert Empirical([0.1] * 7).scv == 0
    assert distribution_fault(law) is None


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (Empirical([]), "needs 1 to 200,000 values, not 0"),
        (Empirical([1] * 200_001), "not 200,001"),
        (Empirical([1, -2]), "value 2 must be a time"),
        (Empirical([1, float("nan")]), "value 2 must be a time"),
        (Empirical([0, 0]), "a mean of 0"),
        (Empirical([1], "shuffle"), "random or replay"),
    ],
)
def test_unusable_values_are_named(law, words):
    assert words in distribution_fault(law)
