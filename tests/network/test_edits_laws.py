import numpy as np
import pytest
from scipy import linalg, stats

from queuecraft.network.checks.distributions import distribution_fault
from queuecraft.network.densities import density
from queuecraft.network.distributions import (
    DISTRIBUTIONS,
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
from queuecraft.network.edits.laws import converted, with_scv

TIMES = (np.arange(50) + 0.5) * 0.1
LAWS = [
    Exponential(2),
    Deterministic(1e-9),
    Erlang(2, phases=1000),
    Moments(2, scv=1e6),
    Gamma(2, scv=1e-6),
    Uniform(0, 0.3),
    PhaseType([0.5, 0.5], [[-1, 1], [0, -3]]),
    MarkovArrivals([[-3, 1], [1, -1.5]], [[2, 0], [0, 0.5]]),
    Empirical([0, 1, 5], "replay"),
]


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (Exponential(2), stats.expon(scale=2)),
        (Erlang(2, phases=4), stats.gamma(4, scale=0.5)),
        (Gamma(2, scv=4), stats.gamma(0.25, scale=8)),
        (Lognormal(np.exp(0.5), scv=np.e - 1), stats.lognorm(1)),
        (Weibull(2, scv=5), stats.weibull_min(0.5)),
        (Pareto(1.5, scv=1 / 3), stats.pareto(3)),
        (Uniform(1, 3), stats.uniform(1, 2)),
    ],
)
def test_densities_agree_with_scipy(law, reference):
    assert density(law, 5, 50) == pytest.approx(reference.pdf(TIMES), rel=1e-6)


@pytest.mark.parametrize(
    "law", [Moments(1, scv=0.3), Moments(1, scv=500), PhaseType([1, 0], [[-1e6, 1e6], [0, -1]])]
)
def test_phase_type_densities_agree_with_the_matrix_exponential(law):
    alpha, generator = law.phase_type()
    exact = [alpha @ linalg.expm(generator * time) @ -generator.sum(axis=1) for time in TIMES]
    assert density(law, 5, 50) == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.type)
def test_any_law_becomes_a_valid_one_of_any_kind_with_its_mean(law):
    for kind in DISTRIBUTIONS.values():
        other = converted(law, kind)
        assert (type(other), distribution_fault(other)) == (kind, None)
        assert other.mean == pytest.approx(law.mean, rel=1e-6)


@pytest.mark.parametrize("law", LAWS[:6], ids=lambda law: law.type)
@pytest.mark.parametrize("scv", [0, 0.25, 0.3, 1, 7])
def test_a_typed_scv_is_the_scv_of_the_law(law, scv):
    changed = with_scv(law, scv)
    assert (changed.mean, changed.scv) == pytest.approx((law.mean, scv))
