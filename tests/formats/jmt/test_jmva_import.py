import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import queuecraft
from queuecraft import FileError
from queuecraft.formats.jmt.reading import loads
from tests.formats.jmt.building import jmva, tag

VISITS = st.lists(st.sampled_from([0, 0.01, 0.3, 0.7, 1, 2.5, 400]), min_size=1, max_size=6)


def mean_value_analysis(demands, think, population):
    jobs = [0.0] * len(demands)
    for count in range(1, population + 1):
        times = [demand * (1 + queue) for demand, queue in zip(demands, jobs, strict=True)]
        jobs = [count * time / (think + sum(times)) for time in times]
    return jobs


@settings(max_examples=25, deadline=None)
@given(VISITS, st.sampled_from([0.5, 1, 3]))
def test_closed_routes_give_the_files_demands(visits, home):
    stations = {"Users": ("delaystation", (2, home))} | {
        f"S{i}": ("listation", (0.1, v)) for i, v in enumerate(visits)
    }
    result = queuecraft.solve(loads(jmva({"A": 4}, stations), "")[0])
    expected = mean_value_analysis([0.1 * count for count in visits], 2 * home, 4)
    assert [result.value(f"S{i}", "mean_jobs") for i in range(len(visits))] == pytest.approx(expected)


@settings(max_examples=25, deadline=None)
@given(VISITS.filter(any))
def test_open_routes_give_the_files_visits(visits):
    stations = {f"S{i}": ("listation", (0.001, count)) for i, count in enumerate(visits)}
    result = queuecraft.solve(loads(jmva({"A": 0.5}, stations), "")[0])
    assert [result.value(name, "visits") for name in stations] == pytest.approx(visits)


def test_a_load_dependent_station_is_a_birth_and_death_chain(read):
    network = read(jmva({"A": 2}, {"P": ("listation", (1, 1)), "Q": ("ldstation", ("2;0.5", 1))})).network
    # The weights of 0, 1 and 2 jobs at Q are 1, 2 and 2 × 0.5.
    assert queuecraft.solve(network).value("Q", "mean_jobs") == pytest.approx(1)
    assert network.node("Q").speed == (1, 4)


def test_a_reference_without_time_moves_and_says_so(read):
    stations = {"P": ("listation", (0, 1), (1, 1)), "Q": ("listation", (1, 4), (1, 1))}
    reading = read(jmva({"A": 2, "B": 1}, stations, {"A": "P", "B": "Q"}))
    assert [job_class.reference for job_class in reading.network.classes] == ["Q", "Q"]
    for words in ("A at P: visits that take no time", "counted at Q", "divided by 4"):
        assert words in " ".join(reading.notes)


@pytest.mark.parametrize(
    ("what_if", "measure", "expected"),
    [
        (
            {"type": "Service Demands", "className": "A", "stationName": "Q", "values": "1;3"},
            "Q.residence_time",
            [1, 3],
        ),
        ({"type": "Service Demands", "stationName": "Q", "values": "1;3"}, "Q.mean_response", [0.5, 1.5]),
        ({"type": "Customer Numbers", "className": "A", "values": "1;5"}, "mean_jobs", [1, 5]),
        ({"type": "Customer Numbers", "values": "1;2"}, "mean_jobs", [3, 6]),
    ],
)
def test_a_what_if_becomes_a_sweep(read, what_if, measure, expected):
    stations = {"P": ("listation", (1, 1)), "Q": ("delaystation", (0.5, 4))}
    network = read(jmva({"A": 3}, stations, extra=tag("whatIf", **what_if))).network
    assert queuecraft.sweep(network, network.sweeps[0], workers=1).values(measure) == pytest.approx(expected)


def test_a_population_mix_keeps_the_total(read):
    what_if = tag("whatIf", type="Population Mix", className="A", values="0.25;0.75")
    network = read(jmva({"A": 2, "B": 2}, {"Q": ("delaystation", (1, 1), (0.5, 1))}, extra=what_if)).network
    assert queuecraft.sweep(network, network.sweeps[0], workers=1).values("Q.throughput") == pytest.approx(
        [7, 5]
    )


def test_refusals_come_at_once(read):
    stations = {"P": ("ldstation", ("1;2", 1), ("1;3", 1)), "Q": ("prioritystation", (1, 1), (1, 1))}
    with pytest.raises(FileError, match=r"(?s)JABA.*<prioritystation>.*differs between classes \(P\)"):
        read(jmva({"A": 1, "B": 1}, stations).replace("<model", '<model jaba="true"'))
