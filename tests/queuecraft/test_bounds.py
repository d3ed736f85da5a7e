import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import queuecraft as qc
from queuecraft import bounds
from queuecraft.cli import main
from tests.solver.product_form.builders import KINDS, PLAIN, line, queue, random_network, ring

CASES = [
    json.loads(row)
    for row in Path(__file__).with_name("bounds_references.jsonl").read_text("utf-8").splitlines()
]


def assert_inside(rows):
    assert rows
    for row in rows:
        for lower, value, upper in (
            (row.throughput_lower, row.throughput, row.throughput_upper),
            (row.response_lower, row.response, row.response_upper),
        ):
            assert lower is None or lower <= value * (1 + 1e-9) + 1e-12, row
            assert upper is None or value <= upper * (1 + 1e-9) + 1e-12, row


def names(result):
    return list(dict.fromkeys(row.bound for row in result.rows))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["function"])
def test_reference_values(case):
    result = getattr(bounds, case["function"])(**case["input"])
    for name in case["output"].keys() - {"exact_throughput"}:
        got = [getattr(row, name) for row in result] if isinstance(result, list) else getattr(result, name)
        assert got == pytest.approx(case["output"][name], rel=1e-10)


@settings(max_examples=150)
@given(
    st.lists(st.floats(0.01, 10), min_size=1, max_size=6),
    st.sampled_from([0, 0.1, 5, 300]),
    st.integers(1, 80),
)
def test_the_formulas_bound_exact_mva(demands, think, population):
    lengths = np.zeros(len(demands))
    for jobs in range(1, population + 1):
        times = demands * (1 + lengths)
        throughput = jobs / (think + times.sum())
        lengths = throughput * times
    for formula in (bounds.asymptotic, bounds.balanced, bounds.proportional, bounds.geometric):
        bound = formula(population, demands, think)
        assert bound.throughput_lower * (1 - 1e-7) <= throughput <= bound.throughput_upper * (1 + 1e-7), (
            formula
        )


@settings(max_examples=60)
@given(
    st.integers(0, 10**6), st.integers(1, 3), st.sampled_from([PLAIN, KINDS]), st.booleans(), st.booleans()
)
def test_the_exact_solution_lies_inside(seed, chains, kinds, switching, mixed):
    network = random_network(seed, chains, 5, kinds, switching, mixed)
    assert_inside(bounds.of_network(network, [3, 7, 15]).rows)


def test_the_solution_is_that_of_solve_without_the_think_time():
    network = ring([qc.Delay("Think", qc.Exponential(5)), queue("A", 1, servers=2), queue("B", 0.3)], 9)
    result, solved = bounds.of_network(network), qc.solve(network, "mva")
    assert names(result) == ["asymptotic", "balanced", "proportional", "geometric"]
    assert result.rows[0][1:3] == (None, 9)
    assert result.rows[0].throughput == pytest.approx(solved.value(None, "throughput"))
    assert result.rows[0].response == pytest.approx(solved.value(None, "mean_response") - 5)
    assert "without the think time" in result.notes[0]


def test_a_curve_keeps_the_mix_of_classes():
    result = bounds.of_network(
        ring([qc.Delay("A", qc.Exponential(1)), qc.Delay("B", qc.Exponential(1))], 1, 3), [1, 2, 40]
    )
    rows = [row for row in result.rows if row.bound == "asymptotic"]
    assert [row.population for row in rows] == [2, 2, 40, 40]
    assert [2 * row.throughput for row in rows] == pytest.approx([1, 1, 10, 30])
    assert "below 2 is left out" in result.notes[-1]


@pytest.mark.parametrize(
    "station",
    [
        qc.Queue("B", qc.Moments(1, scv=30)),
        qc.Queue("B", qc.Erlang(1, phases=5)),
        queue("B", 1, capacity=2, when_full="block"),
    ],
)
def test_without_product_form_only_asymptotic_bounds_remain(station):
    result = bounds.of_network(ring([queue("A", 1), station], 5))
    assert names(result) == ["asymptotic"]
    assert any(note.startswith("B ") for note in result.notes)
    assert_inside(result.rows)


def test_an_open_network_counts_its_delays():
    network = line(1.5, queue("A", 0.5), queue("B", 0.3), queue("C", 0.2), qc.Delay("D", qc.Exponential(10)))
    asymptotic, balanced = bounds.of_network(network).rows
    assert asymptotic[2:7] == pytest.approx((None, None, 2, 11, None))
    assert balanced[5:] == pytest.approx((12, 14, 1.5, 10 + 2 + 0.3 / 0.55 + 0.2 / 0.7))


def test_losses_are_refused_by_name():
    with pytest.raises(qc.NotApplicableError, match="A can be full"):
        bounds.of_network(line(1, queue("A", 0.5, capacity=3)))


@pytest.mark.parametrize(
    ("function", "arguments", "words"),
    [
        (bounds.asymptotic, (0, [1]), "population"),
        (bounds.asymptotic, (2.5, [1]), "whole number"),
        (bounds.asymptotic, (10**400, [1]), "whole number"),
        (bounds.balanced, (2, []), "demands must be a list"),
        (bounds.balanced, (2, [0, 0]), "above 0"),
        (bounds.geometric, (2, [1, float("nan")]), "not nan"),
        (bounds.geometric, (2, [1], -1), "think_time"),
        (bounds.composite, ([1, 2], [[1, 2], [1]]), "a row for each class"),
        (bounds.composite, ([1, 2, 3], [[1], [2]]), "3 entries"),
        (bounds.of_network, (ring([queue("A", 1)], 2), range(1, 10**12)), "10,000"),
    ],
)
def test_input_without_an_answer(function, arguments, words):
    with pytest.raises(qc.InputError, match=words):
        function(*arguments)


def test_an_overload_has_no_bounds():
    with pytest.raises(qc.NoSteadyStateError, match=r"index 1.*1\.5"):
        bounds.open_balanced(3, [0.1, 0.5])


def test_the_command(tmp_path, capsys):
    assert (
        main(
            [
                "bounds",
                "machine-repair",
                "--populations",
                "9:10",
                "--json",
                "--output",
                str(tmp_path / "b.csv"),
            ]
        )
        == 0
    )
    rows = json.loads(capsys.readouterr().out)["rows"]
    assert rows[-1]["throughput"] == pytest.approx(0.7854176569)
    assert len((tmp_path / "b.csv").read_text("utf-8-sig").splitlines()) == 1 + len(rows) == 9
    assert main(["bounds", "machine-repair"]) == 0
    assert "geometric" in capsys.readouterr().out
    assert main(["bounds", "machine-repair", "--populations", "many"]) == 2
