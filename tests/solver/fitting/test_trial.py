"""The recommendation is judged by a queue."""

import json

import numpy as np
import pytest

import queuecraft as qc
from queuecraft.cli import main
from queuecraft.network import limits
from queuecraft.solver.fitting.trial import LOADS, replayed_responses, tried
from tests.solver.fitting.test_fit import PROCESSES, mean_jobs


def long_range_bursts(count, seed=1):
    """Poisson gaps whose level is noise with a spectrum like 1 / f^0.8: bursts come at every scale."""
    random, frequencies = np.random.default_rng(seed), np.fft.rfftfreq(count)
    frequencies[0] = np.inf
    level = np.fft.irfft(np.fft.rfft(random.normal(size=count)) * frequencies**-0.4, count)
    return random.exponential(size=count) * np.exp(0.5 * level / level.std())


def lindley(gaps, services):
    wait, waits = 0.0, []
    for gap, service in zip(gaps.tolist(), services.tolist(), strict=True):
        waits.append(wait)
        wait = max(0.0, wait + service - gap)
    return np.mean(waits) + services.mean()


@pytest.fixture(scope="module")
def bursty():
    gaps = long_range_bursts(10_000)
    return gaps, qc.fit(gaps)


def test_the_laws_queues_have_their_closed_forms():
    laws = [qc.Exponential(3), qc.Deterministic(3), qc.Empirical([3]), PROCESSES["two speeds"]]
    arrivals, service = (tried(np.ones(5), laws, as_service, False).responses for as_service in (False, True))
    assert arrivals[laws[0]] == pytest.approx([1 / (1 - load) for load in LOADS], rel=1e-3)
    # In D/M/1 at load 0.5, the root of σ = exp(-2 (1 - σ)) is 0.203188.
    assert [arrivals[law][0] for law in laws[1:3]] == pytest.approx([1 / (1 - 0.203188)] * 2, rel=2e-3)
    assert arrivals[laws[3]][0] == pytest.approx(mean_jobs(laws[3], 0.5) / 0.5)
    assert service[laws[1]][0] == 1.5


@pytest.mark.parametrize("as_service", [False, True])
def test_the_replay_is_lindleys_recursion(bursty, as_service):
    own, other = np.tile(bursty[0] / bursty[0].mean(), 20), np.random.default_rng(7).exponential(size=200_000)
    gaps, services = (other, own) if as_service else (own, other)
    assert replayed_responses(bursty[0], as_service)[1] == pytest.approx(
        lindley(gaps / 0.7, services), rel=0.05
    )


def test_long_range_bursts_are_beyond_every_fitted_law(bursty):
    gaps, fit = bursty
    assert fit.distribution is fit.law("replay")
    assert fit.distribution.values == pytest.approx(gaps, rel=1e-6)
    assert fit.trial.error(fit.law("empirical")) < fit.trial.error(fit.law("map")) < -0.2
    assert any("Even the best fitted law is far off" in warning for warning in fit.warnings)


@pytest.mark.parametrize("count", [40, 400, 4_000])
@pytest.mark.parametrize("service", [False, True])
def test_chance_does_not_make_a_short_sample_its_own_best_law(count, service):
    for seed in range(3):
        fit = qc.fit(np.random.default_rng(seed).exponential(size=count), kind="durations", service=service)
        assert not isinstance(fit.distribution, qc.Empirical)
        assert not any("far off" in warning for warning in fit.warnings)


def test_too_many_values_are_thinned_with_their_mean(monkeypatch):
    monkeypatch.setattr(limits, "EMPIRICAL_VALUES", 500)
    fit = qc.fit(np.random.default_rng(1).gamma(2, size=3_000))
    for law in map(fit.law, ("empirical", "replay")):
        assert (len(law.values), law.mean) == (500, pytest.approx(fit.mean, rel=1e-6))
        assert law.scv == pytest.approx(fit.scv, rel=0.2)
    assert "thinned" in fit.notes[-1]


def test_the_command_says_so_and_applies_any_law(bursty, tmp_path, capsys):
    data, model = tmp_path / "gaps.csv", tmp_path / "model.qnet"
    np.savetxt(data, bursty[0][:3_000], header="gap", comments="")
    arguments = ["fit", str(data), "--model", "feedback", "--apply", str(model), "--json", "--law"]
    assert main([*arguments, "replay"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert [row["queue_error"] for row in printed["rows"] if row["order"] == "replay"] == [0]
    assert printed["queue_trial"]["loads"] == list(LOADS)
    (law,) = (node.arrivals for node in qc.load(model).nodes if isinstance(node, qc.Source))
    assert (law.order, len(law.values)) == ("replay", 3_000)
    assert main([*arguments, "gama"]) != 0
    assert 'Did you mean "gamma"' in capsys.readouterr().err
