import pickle
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import queuecraft as qc
from queuecraft.network.measures import MEASURES, asking_for, measures_of, percentile_name, percentile_of
from queuecraft.network.results import Key, in_table_order
from tests.models import single

MODEL = single(qc.Exponential(1), qc.Exponential(0.5))


@given(st.integers(1, 99_999), st.sampled_from(["wait", "response"]))
def test_a_percentile_is_found_by_its_name(thousandths, kind):
    name = percentile_name(thousandths / 1000, kind)
    assert percentile_of(name) == (thousandths / 1000, kind)
    assert name in MEASURES
    assert MEASURES[name].name == MEASURES.get(name).name == name
    assert (MEASURES[name].of_network is not None) == (kind == "response")


@pytest.mark.parametrize(
    "name",
    ["p0_wait", "p100_wait", "p05_wait", "p99_90_wait", "p99_0_wait", "p99.9_wait", "p50_jobs", "p50", ""],
)
def test_other_spellings_are_no_measures(name):
    assert name not in MEASURES
    assert MEASURES.get(name) is None
    with pytest.raises(KeyError):
        MEASURES[name]


def test_labels_are_words():
    labels = [MEASURES[name].label for name in ("p1_wait", "p12_wait", "p92_wait", "p99_9_response")]
    assert [label.split()[0] for label in labels] == ["1st", "12th", "92nd", "99.9th"]
    assert pickle.loads(pickle.dumps(MEASURES))["p50_wait"].label == "50th percentile of wait"


def test_percentiles_stand_together_in_rising_order():
    names = [measure.name for measure in measures_of(replace(MODEL, percentiles=[99.9, 5]))]
    first = names.index("p5_wait")
    assert names[first : first + 5] == [
        "p5_wait",
        "p99_9_wait",
        "p5_response",
        "p95_response",
        "p99_9_response",
    ]
    keys = [Key("Desk", None, name) for name in names]
    assert in_table_order(MODEL, reversed(keys)) == keys


def test_asking_for_a_percentile_adds_only_the_levels_that_are_missing():
    assert asking_for(MODEL, ["mean_jobs", "p95_response"]) is MODEL
    assert asking_for(replace(MODEL, percentiles=[99]), ["p95_wait", "p99_wait"]).percentiles == (95, 99)
