import csv
import json
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

import queuecraft
from queuecraft import Axis, Exponential, InputError, Moments, Sweep, plots, sweep
from queuecraft.plots.figures import rendered
from tests.models import line
from tests.queuecraft.studies.models import closed, one_queue


def test_an_unstable_or_invalid_point_is_marked_and_the_others_follow_theory():
    result = sweep(one_queue(), {"In.arrivals.rate": [-1, 0.5, 2, 1.5]})
    assert [point.status for point in result.points] == ["invalid", "ok", "unstable", "ok"]
    assert "Disk is overloaded" in result.points[2].reason
    assert result.values("Disk.mean_jobs") == [None, pytest.approx(1 / 3), None, pytest.approx(3)]
    assert result.finished == 4


def test_a_point_where_the_method_does_not_apply_is_still_simulated():
    result = sweep(one_queue(), {"Disk.capacity": [1, 10**9]}, method="ctmc", simulate=True, events=200_000)
    first, second = result.points
    assert (first.analysis.method, second.analysis, second.status) == ("ctmc", None, "ok")
    assert "ctmc does not apply" in second.reason
    assert second.simulation.value("Disk", "mean_jobs") == pytest.approx(1, rel=0.1)


def test_an_unstable_point_shows_nothing_of_a_run_that_is_too_short_to_notice():
    front = queuecraft.Queue("Front", Exponential(0.1), capacity=20)
    network = line(Exponential(1), front, queuecraft.Queue("Disk", Exponential(1)))
    result = sweep(network, {"In.arrivals.rate": [0.5, 1.001]}, simulate=True, events=20_000, workers=1)
    assert [point.status for point in result.points] == ["ok", "unstable"]
    assert result.values("Disk.mean_jobs", simulated=True)[1] is None
    assert result.finished == 2


def test_a_grid_matches_the_loss_formula_at_every_point():
    result = sweep(one_queue(), {"In.arrivals.rate": [1, 3], "Disk.capacity": [1, 2, 5]})
    for point, loss in zip(result.points, result.values("Disk.loss_probability"), strict=True):
        load, places = point.at["In.arrivals.rate"] / 2, point.at["Disk.capacity"]
        assert loss == pytest.approx(load**places * (1 - load) / (1 - load ** (places + 1)))


def test_whole_numbers_are_rounded_without_duplicates():
    result = sweep(one_queue(), Sweep([Axis("Disk.servers", 1, 3, 9)]))
    assert [point.at for point in result.points] == [{"Disk.servers": n} for n in (1, 2, 3)]
    mix = sweep(closed(1, 3), Sweep([Axis("x.share", 0, 1, 11)]))
    assert mix.values("mean_jobs") == pytest.approx([4] * 5)
    assert mix.values("mean_jobs[x]")[1:] == pytest.approx([1, 2, 3, 4])


def test_points_share_their_random_numbers_whatever_the_workers():
    vary = {"Disk.service.mean": np.linspace(0.5, 0.501, 4)}
    one, many = (sweep(one_queue(), vary, simulate=True, events=20_000, workers=n) for n in (1, 3))
    jobs = one.values("Disk.mean_jobs", simulated=True)
    assert jobs == many.values("Disk.mean_jobs", simulated=True)
    # The steps are far smaller than the noise of independent runs.
    assert np.ptp(jobs) < one.points[0].simulation.half_width("Disk", "mean_jobs") / 5


def test_a_stop_keeps_the_finished_points_and_no_half_run():
    seen = []
    result = sweep(
        one_queue(),
        {"In.arrivals.rate": [0.5, 1, 1.5]},
        simulate=True,
        events=10**12,
        progress=seen.append,
        stop=lambda: bool(seen) and all(point.analysis for point in seen[-1].points),
    )
    assert result.values("Disk.mean_jobs") == pytest.approx([1 / 3, 1, 3])
    assert result.values("Disk.mean_jobs", simulated=True) == [None] * 3
    assert result.finished == 0


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"Disk.servers": range(10**12)}, {}, "at most 10,000"),
        (Sweep([Axis("Disk.servers", 1, 2, 10**9)]), {}, "from 1 to 10,000"),
        ({"Disk.servers": range(1, 200), "Disk.capacity": range(1, 200)}, {}, "the limit is 10,000"),
        ({"Disk.servers": "12"}, {}, "list of numbers"),
        ({"Disk.servers": []}, {}, "give either"),
        ({}, {}, "one parameter or two"),
        (Sweep([Axis("Disk.servers", values=[1])] * 2), {}, "both axes"),
        ({"Disk.servers": [1]}, {"method": "jakson"}, "jackson"),
        ({"Disk.servers": [1]}, {"measures": ["Disk.mean_job"]}, '"mean_jobs"'),
        ({"Disk.servers": [1]}, {"measures": ["utilization"]}, "Disk.utilization"),
        ({"Disk.servers": [1]}, {"events": 5}, "events must be"),
        ({"Disk.servers": [1]}, {"workers": 0}, "workers must be"),
    ],
)
def test_a_bad_request_is_refused_before_any_point(vary, options, message):
    with pytest.raises(InputError, match=message):
        sweep(one_queue(), vary, **options)


def test_exports_hold_every_point(tmp_path):
    result = sweep(one_queue(), {"In.arrivals.rate": [1, 2]})
    for extension in queuecraft.exports.FORMATS:
        queuecraft.export(result, tmp_path / f"sweep{extension}")
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text("utf-8-sig").splitlines()))
    assert (rows[0]["In.arrivals.rate"], rows[0]["measure"], float(rows[0]["value"])) == (
        "1.0",
        "mean_jobs",
        1,
    )
    assert "overloaded" in rows[-1]["reason"]
    assert openpyxl.load_workbook(tmp_path / "sweep.xlsx").active.max_row == len(rows) + 1
    assert [p["status"] for p in json.loads((tmp_path / "sweep.json").read_text())["points"]] == [
        "ok",
        "unstable",
    ]


def test_each_point_names_the_method_that_auto_took():
    network = one_queue(capacity=3).with_node("Disk", service=Moments(0.5, scv=2))
    result = sweep(network, {"In.arrivals.scv": [1, 3]})
    for point in result.points:
        assert point.analysis.method == queuecraft.solve(queuecraft.with_parameters(network, point.at)).method


def test_lines_show_the_values_and_mark_the_unstable_point():
    name = "_A$_$B"
    network = queuecraft.Network(
        [queuecraft.Source(name, Exponential(1)), queuecraft.Queue("_q$_$", Exponential(0.5))],
        [queuecraft.Route(name, "_q$_$")],
    )
    result = sweep(network, {f"{name}.arrivals.rate": [1.5, 1, 2]}, simulate=True, events=5_000)
    figure = plots.by_parameter(result, ["_q$_$.mean_jobs"])
    line = figure.axes[0].lines[0]
    assert np.c_[line.get_data()][:2] == pytest.approx(np.array([[1, 1], [1.5, 3]]))
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert {"_q$_$: simulation (95%)", "Unstable"} < set(labels)
    assert rendered(figure, "png", 30).startswith(b"\x89PNG")


def test_a_heat_map_has_the_first_parameter_across():
    result = sweep(one_queue(), {"In.arrivals.rate": [1, 0.5, 3], "Disk.service.mean": [0.1, 0.5]})
    cells = plots.by_parameter(result, ["Disk.utilization"]).axes[0].collections[0].get_array()
    assert cells.filled(-1) == pytest.approx(np.array([[0.05, 0.1, 0.3], [0.25, 0.5, -1]]))


def test_before_and_after_match_by_name_and_list_the_edits():
    old = one_queue()
    new = old.with_node("Disk", service=Exponential(0.75), discipline="ps")
    new = replace(
        new, nodes=[*new.nodes, queuecraft.Sink("Out")], routes=[*new.routes, queuecraft.Route("Disk", "Out")]
    )
    scenario = queuecraft.before_after(*(queuecraft.compare(n, events=100_000) for n in (old, new)))
    assert scenario.row("Disk", "mean_jobs")[4:7] == pytest.approx((1, 3, 2))
    assert scenario.row("Disk", "mean_jobs", kind="simulation").significant
    assert not scenario.row("Disk", "arrival_rate", kind="simulation").significant
    assert scenario.row("Out", "arrival_rate")[4:7] == (None, pytest.approx(1), None)
    assert {"Disk.discipline: fcfs → ps", "Out: added", "Disk->Out.probability: added"} < set(scenario.edits)


def test_a_scenario_shows_a_change_of_spread_alone():
    networks = [one_queue().with_node("Disk", service=queuecraft.Uniform(low, 1 - low)) for low in (0, 0.25)]
    assert queuecraft.before_after(*map(queuecraft.solve, networks)).edits == [
        "Disk.service: uniform (mean 0.5, SCV 0.333333) → uniform (mean 0.5, SCV 0.0833333)"
    ]
