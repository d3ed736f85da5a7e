import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse, stats

from queuecraft import ConvergenceError, InputError
from queuecraft.markov import ContinuousChain, DiscreteChain
from queuecraft.solver.markov import absorption, multilevel
from queuecraft.solver.markov.structure import off_diagonal
from tests.solver.chain_models import randoms

CASES = json.loads(Path(__file__).with_name("markov_cases.json").read_text(encoding="utf-8"))
FLIP = [[0, 1], [1, 0]]


def answers(function, given, matrix_type):
    kind = DiscreteChain if function.startswith("dtmc") else ContinuousChain
    if function.endswith("bd"):
        return dict.fromkeys("PQ", kind.birth_death(given["birth"], given["death"]).matrix)
    chain = kind(matrix_type(given.get("P") or given["Q"]))
    start, time = given.get("p0"), given.get("n", given.get("t"))
    match function[4:]:
        case "":
            p = chain.stationary() if start is None else chain.transient(start, time)
            return {"p": p, "minutes_per_year": p * 525_600}
        case "mtta":
            mean, visits, ends = chain.absorption(start)
            return {
                "mean_steps": mean,
                "mean_time": mean,
                "mean_time_years": mean / 8760,
                "visits": visits,
                "absorbed_in": ends,
            }
        case "fpt":
            return {"M": chain.first_passage_times()}
    return {"L": chain.sojourn_times(start, time), "M": chain.sojourn_shares(start, time)}


@pytest.mark.parametrize("matrix_type", [list, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["source"].split(", ")[1])
def test_agrees_with_octave(case, matrix_type):
    found = answers(case["source"].split(", ")[1], case["input"], matrix_type)
    for name, expected in case["output"].items():
        assert found[name] == pytest.approx(np.array(expected), rel=1e-9, abs=1e-15)


def random_generator(random, size):
    rates = random.random((size, size)) * (random.random((size, size)) < 0.5) + np.roll(
        np.eye(size), 1, axis=1
    )
    return rates - np.diag(rates.sum(axis=1))


@given(randoms, st.integers(2, 9), st.floats(0.01, 50))
def test_a_random_chain_obeys_its_defining_equations(random, size, time):
    generator = random_generator(random, size)
    chain, start = ContinuousChain(generator), np.eye(size)[0]
    assert chain.stationary() @ generator == pytest.approx(0, abs=1e-13)
    assert chain.transient(0, time) == pytest.approx(linalg.expm(generator * time)[0], abs=1e-12)
    assert chain.sojourn_times(0, time) @ generator == pytest.approx(
        chain.transient(0, time) - start, abs=1e-11
    )
    passage = chain.first_passage_times()
    assert (generator @ passage)[~np.eye(size, dtype=bool)] == pytest.approx(-1)
    assert chain.first_passage_times_to(1) == pytest.approx(passage[:, 1])


@pytest.mark.parametrize("steps", [0, 1, 5, 1000, 1001])
def test_steps_are_matrix_powers(steps):
    matrix = np.array([[0, 1, 0], [0.999, 0, 0.001], [0, 0.002, 0.998]])
    powers = [np.linalg.matrix_power(matrix, k)[0] for k in range(steps + 1)]
    assert DiscreteChain(matrix).transient(0, steps) == pytest.approx(powers[-1])
    assert DiscreteChain(matrix).sojourn_times(0, steps) == pytest.approx(sum(powers))


def test_a_periodic_chain_keeps_its_beat_for_ever():
    assert DiscreteChain(FLIP).transient(0, 10**15 + 1).tolist() == [0, 1]
    assert DiscreteChain(FLIP).stationary().tolist() == [0.5, 0.5]


def test_stiff_rates_lose_no_digits():
    chain = ContinuousChain.birth_death([1e9, 1e-9, 1e9], [1e9, 3e-9, 1e9])
    assert chain.stationary() == pytest.approx([3 / 8, 3 / 8, 1 / 8, 1 / 8], rel=1e-14)
    assert chain.transient(0, 5e8)[2:].sum() == pytest.approx((1 - math.exp(-1)) / 4, rel=1e-9)
    assert chain.first_passage_times()[0, 2] == pytest.approx(2e9, rel=1e-14)
    assert ContinuousChain.birth_death([1e9, 1e-9], [1e9, 0]).absorption(0).mean_time == pytest.approx(
        2e9, rel=1e-14
    )


def test_a_long_sparse_chain_stays_sparse():
    size = 200_000
    chain = ContinuousChain.birth_death(np.full(size, 2.0), np.ones(size), sparse=True)
    assert sparse.issparse(chain.matrix)
    assert chain.stationary()[-3:] == pytest.approx([1 / 8, 1 / 4, 1 / 2])
    assert chain.first_passage_times_to(size)[0] == pytest.approx(size - 1)
    births = ContinuousChain.birth_death(np.ones(size), np.zeros(size), sparse=True)
    assert births.transient(0, 20)[:80] == pytest.approx(stats.poisson.pmf(np.arange(80), 20))


def grid(*factors):
    """Independent birth-death chains as one, whose stationary vector is the product of theirs."""
    generator, expected = sparse.csr_array((1, 1)), np.ones(1)
    for births, deaths in factors:
        generator = sparse.kronsum(ContinuousChain.birth_death(births, deaths, sparse=True).matrix, generator)
        shares = np.cumprod([1, *np.divide(births, deaths)])
        expected = np.kron(expected, shares / shares.sum())
    entries = generator.tocoo()
    return off_diagonal(entries.row, entries.col, entries.data, len(expected)), expected


@pytest.mark.parametrize(
    "factors",
    [
        pytest.param([([1.01] * 80, [1] * 80), ([0.99] * 80, [1] * 80)], id="slowly mixing"),
        pytest.param([([2] * 80, [1] * 80), ([0.5] * 80, [1] * 80)], id="drifting"),
        pytest.param(
            [([1e6] * 15, [2e6] * 15), ([1.1] * 20, [1] * 20), ([3e-6] * 9, [2e-6] * 9)], id="stiff"
        ),
    ],
)
def test_the_iteration_solves_hard_chains(factors):
    rates, expected = grid(*factors)
    assert np.abs(multilevel.iterate(rates, [])[0] - expected).sum() < 1e-8


def test_an_iteration_that_has_not_settled_gives_no_result(monkeypatch):
    monkeypatch.setattr(multilevel, "_MOST_ROUNDS", 1)
    with pytest.raises(ConvergenceError, match="did not settle"):
        multilevel.iterate(grid(([2] * 30, [1] * 30), ([1] * 30, [3] * 30))[0], [])


def test_mean_times_of_a_chain_too_wide_for_its_band(monkeypatch):
    monkeypatch.setattr(absorption, "MOST_CELLS", 0)
    ruin = DiscreteChain.birth_death([0, *[0.5] * 9], [*[0.5] * 9, 0])
    assert ruin.first_passage_times_to([0, 10]) == pytest.approx([k * (10 - k) for k in range(11)])
    assert ruin.absorption(3).probabilities[[0, 10]] == pytest.approx([0.7, 0.3])


def test_states_that_are_left_for_good_have_probability_0():
    assert DiscreteChain([[0.5, 0.5, 0], [0, 0, 1], [0, 1, 0]]).stationary().tolist() == [0, 0.5, 0.5]
    assert ContinuousChain([[0]]).stationary().tolist() == [1]


def test_a_target_that_may_be_missed_is_infinitely_far():
    chain = ContinuousChain([[-2, 1, 1, 0], [0, 0, 0, 0], [0, 0, -4, 4], [0, 0, 0, 0]], ["a", "b", "c", "d"])
    assert chain.first_passage_times_to("d").tolist() == [math.inf, math.inf, 0.25, 0]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: DiscreteChain([[0.5, 0.4], [0, 1]], ["up", "down"]), "Row up sums to 0.9, not 1"),
        (lambda: ContinuousChain([[-1e-9, 2e-9], [1, -1]]), "Row 0 sums to 1e-09, not 0"),
        (lambda: DiscreteChain([[0.5, 1], [0.5, 0]]), "transpose"),
        (lambda: DiscreteChain([[1.5, -0.5], [0, 1]]), "Row 0, column 1 is -0.5"),
        (lambda: ContinuousChain([[0, 0], [math.nan, 0]]), "Row 1, column 0 is nan"),
        (lambda: DiscreteChain([[1, 0]]), "square"),
        (lambda: DiscreteChain([]), "square"),
        (lambda: DiscreteChain([[1, 0], [1]]), "equal length"),
        (lambda: DiscreteChain(FLIP, ["a", "a"]), "unique"),
        (lambda: DiscreteChain(np.eye(2), ["a", "b"]).stationary(), "{a} and {b}"),
        (lambda: DiscreteChain(np.eye(2)).first_passage_times(), "0 never leads to state 1"),
        (lambda: DiscreteChain(FLIP).absorption(0), "no absorbing state"),
        (lambda: DiscreteChain(linalg.block_diag(1, FLIP)).absorption(1), "among 1, 2"),
        (lambda: DiscreteChain(np.eye(2)).sojourn_shares(0), "no time to average"),
        (lambda: DiscreteChain(FLIP).transient([0.5, 0.4], 1), "sum to 0.9"),
        (lambda: DiscreteChain(FLIP).transient([1], 1), "1 initial"),
        (lambda: DiscreteChain(FLIP).transient(2, 1), "no state 2"),
        (lambda: DiscreteChain(FLIP).transient(0, 1.5), "whole number"),
        (lambda: DiscreteChain(FLIP).transient(0, -1), "from 0"),
        (lambda: DiscreteChain.birth_death([0.5, 0.7], [0.6, 0.1]), "Row 1 sums to 1.3"),
        (lambda: ContinuousChain.birth_death([1, 1], [1]), "each birth"),
        (lambda: ContinuousChain.birth_death([1] * 400, [9] * 400).first_passage_times(), "range"),
        (lambda: ContinuousChain.birth_death([1] * 400, [9] * 400).first_passage_times_to(400), "range"),
        (
            lambda: ContinuousChain.birth_death([1] * 9999, [1] * 9999, sparse=True).transient(0, 1e12),
            "too long",
        ),
    ],
)
def test_input_without_an_answer_is_named(ask, message):
    with pytest.raises(InputError, match=message):
        ask()
