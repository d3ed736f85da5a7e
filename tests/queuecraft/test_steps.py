"""The steps of a timeline in tables, reports and plots."""

import csv
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

import queuecraft as qc
from queuecraft import plots
from queuecraft.network.results import Run
from tests.network.test_timeline import MORNING


@pytest.fixture(scope="module")
def both():
    analysis = qc.solve(MORNING.with_node("Agents", wait_goal=0.5, wait_goal_share=0.6))
    run = Run(seed=1, events=1_000, warmup_events=0, ended_by="events", precision=0.1)
    widths = {key: np.full(4, 0.01) for key in analysis.step_values}
    return qc.Comparison(
        analysis.network, [analysis], replace(analysis, run=run, exact=False, step_half_widths=widths)
    )


@pytest.mark.parametrize("shape", [lambda both: both, lambda both: both.analysis, qc.Overview])
def test_every_format_carries_the_steps(both, shape, tmp_path):
    jobs = both.analysis.over_time("Agents", "mean_jobs")[3]
    for extension in ("csv", "json", "md", "tex", "html"):
        qc.export(shape(both), path := tmp_path / f"day.{extension}")
        assert "09:30" in path.read_text(encoding="utf-8")
    rows = csv.DictReader((tmp_path / "day.csv").read_text(encoding="utf-8-sig").splitlines())
    assert any(row["step"] == "3" and str(jobs) in row.values() for row in rows)
    qc.export(shape(both), tmp_path / "day.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "day.xlsx")["By step"].values
    assert any(row[:2] == (3, "09:30") and pytest.approx(jobs) in row for row in cells)


def test_a_goal_says_in_which_steps_it_is_missed(both):
    levels = both.analysis.over_time("Agents", "service_level")
    (sentence,) = qc.Overview(both).goals
    assert f"missed in {sum(level < 0.6 for level in levels)} of 4 steps, most at 09:" in sentence
    assert "steps" not in qc.Overview(both.at_step(2)).goals[0]


def test_the_plot_has_a_line_a_band_and_clock_times(both):
    (axes,) = plots.over_time(both, "Agents", "mean_jobs").axes
    jobs = both.analysis.over_time("Agents", "mean_jobs")
    assert list(axes.lines[0].get_ydata()) == jobs
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(max(jobs) + 0.01)
    assert [label.get_text() for label in axes.get_xticklabels()] == [*MORNING.step_labels, "10:00"]
    with pytest.raises(qc.NotApplicableError, match="no value by step"):
        plots.over_time(both, "Calls")
    with pytest.raises(qc.NotApplicableError, match="no timeline"):
        plots.over_time(qc.solve(qc.example("overflow")), None)
