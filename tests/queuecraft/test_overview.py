import json
import re
import sys
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import queuecraft as qc
from queuecraft import Overview, plots
from queuecraft.cli import main
from queuecraft.network.results import Key, Run
from queuecraft.overview.digits import supported
from queuecraft.overview.gaps import gap_at
from tests.queuecraft.studies.models import closed, one_queue, two_ways

RUN = Run(seed=1, events=1000, warmup_events=0, ended_by="events", precision=0.01)


def pretended(analysis, half_width=0.0, **values):
    """A simulation that agrees with the analysis in all but these measures of Disk."""
    changed = {**analysis.values, **{Key("Disk", None, name): value for name, value in values.items()}}
    widths = dict.fromkeys(changed, half_width)
    return replace(analysis, method="simulation", exact=False, run=RUN, values=changed, half_widths=widths)


@pytest.mark.parametrize(
    ("value", "half_width", "is_share", "texts"),
    [
        (4.7312, 0.031, False, ("4.73", "0.03")),
        (239.4, 7.2, False, ("239", "7")),
        (12345, 680, False, ("12300", "700")),
        (10.234, 0.14, False, ("10.23", "0.14")),
        (0.8312, 0.024, True, ("83%", "2")),
        (1.0000003, 1e-6, False, ("1.000", "0.001")),
        (6.2e-6, 3e-6, True, ("6e-06", "3e-06")),
        (2.5, 0, False, ("2.50", "0")),
        (2.468, None, False, ("2.5", "")),
    ],
)
def test_a_simulated_value_has_the_digits_that_its_interval_supports(value, half_width, is_share, texts):
    assert supported(value, half_width, is_share) == texts


@given(st.floats(1e-12, 1e12), st.floats(1e-3, 3))
def test_rounding_moves_a_value_by_less_than_its_interval(value, share):
    number, reach = map(float, supported(value, share * value))
    assert abs(number - value) <= 0.51 * share * value
    assert 0.75 <= reach / (share * value) <= 1.25


@pytest.mark.parametrize(
    ("measure", "solved", "simulated", "half_width", "grade", "text"),
    [
        ("mean_jobs", 0.999, 1, 1e-5, "close", "−0.1%"),
        ("mean_jobs", 1.05, 1, 0.01, "moderate", "+5.0%"),
        ("mean_jobs", 1.39, 1, 0.01, "large", "+39%"),
        ("mean_jobs", 1.39, 1, 0.5, "noise", "(+39%)"),
        ("loss_probability", 4.7e-4, 6e-6, 4e-6, "tiny", "tiny"),
        ("loss_probability", 0.02, 0.001, 1e-4, "large", ">10×"),
        ("loss_probability", 0.02, 0, 0, "large", "from 0"),
        ("mean_wait", 2e-4, 1e-4, 1e-6, "tiny", "tiny"),
    ],
)
def test_a_gap_is_graded_by_its_size(measure, solved, simulated, half_width, grade, text):
    exact = qc.solve(one_queue())
    analysis = replace(pretended(exact, **{measure: solved}), run=None)
    gap = gap_at(Key("Disk", None, measure), analysis, pretended(exact, half_width, **{measure: simulated}))
    assert (gap.grade, gap.text, gap.bar > 0) == (grade, text, grade in ("moderate", "large"))


def test_the_sentence_counts_the_values_and_names_the_largest_gap():
    # M/M/1 at load 1/2 has one job and a wait of 0.5. Disk has four values, and the network two.
    analysis = qc.solve(one_queue())
    simulation = pretended(analysis, mean_jobs=1.05, mean_wait=0.4)
    assert Overview(qc.Comparison(analysis.network, [analysis], simulation)).agreement == (
        "Analysis and simulation agree within 2% on 4 of 6 values. Largest gap: Disk, mean wait, +25%."
    )
    assert Overview(analysis).agreement == ""


def test_only_the_measures_that_matter_get_columns():
    def names(network):
        return [measure.name for measure in Overview(qc.solve(network)).measures]

    usual = ["utilization", "mean_jobs", "mean_wait", "mean_response"]
    assert names(one_queue()) == usual
    assert names(one_queue(capacity=3)) == [*usual, "loss_probability", "throughput"]
    assert names(qc.example("call-centre"))[-1] == "abandonment_probability"


def test_classes_fold_under_their_station():
    overview = Overview(qc.solve(closed(1, 2)))
    assert [place.node for place in overview.places] == ["Users", "CPU", None]
    assert [row.job_class for row in overview.rows if row.node == "CPU"] == [None, "x", "y"]
    assert {row.job_class for row in Overview(overview.comparison, "y").rows} == {"y"}


@pytest.mark.parametrize(
    ("level", "ending"), [(0.9, "is met."), (0.805, "is too close to tell."), (0.7, "is missed.")]
)
def test_a_goal_is_judged_with_the_interval(level, ending):
    analysis = qc.solve(one_queue(wait_goal=2, wait_goal_share=0.8))
    (goal,) = Overview(pretended(analysis, 0.02, service_level=level)).goals
    assert goal.startswith(f"Disk: {level:.0%} ±2 of the jobs start within 2 s, by simulation.")
    assert goal.endswith(f"The goal of 80% {ending}")


def test_the_overview_is_exported_in_its_own_shape(tmp_path):
    analysis = qc.solve(one_queue())
    overview = Overview(qc.Comparison(analysis.network, [analysis], pretended(analysis, 0.03, mean_wait=0.4)))
    for extension in (".xlsx", ".json", ".md", ".tex"):
        qc.export(overview, tmp_path / f"a{extension}")
    headings, disk, whole = openpyxl.load_workbook(tmp_path / "a.xlsx").active.values
    cells = dict(zip(headings, disk, strict=True))
    parts = ("analysis", "simulation", "half width", "error")
    assert [cells[f"Mean wait (s): {part}"] for part in parts] == pytest.approx([0.5, 0.4, 0.03, 0.25])
    assert whole[0] == "Whole network"
    assert json.loads((tmp_path / "a.json").read_text())["rows"][0]["mean_jobs_analysis"] == pytest.approx(1)
    assert re.search(r"0\.500 \| +0\.40 ±0\.03 \| +■+ \+25%", (tmp_path / "a.md").read_text("utf-8"))
    assert (tmp_path / "a.tex").read_text("utf-8").isascii()


def test_a_terminal_gets_the_overview_and_a_pipe_everything(capsys, monkeypatch):
    def lines(*flags):
        assert main(["compare", "call-centre", "--events", "20000", *flags]) == 0
        return capsys.readouterr().out.splitlines()

    monkeypatch.setenv("COLUMNS", "80")
    piped, asked = lines(), lines("--overview")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert (lines(), lines("--all")) == (asked, piped)
    assert len(asked) < 40 < 80 < len(piped)
    assert asked[1].startswith("Analysis and simulation agree")
    assert max(map(len, asked[asked.index("") :])) <= 80
    assert json.loads("".join(lines("--json")))["rows"][0]["measure"] == "mean_jobs"


def test_a_report_opens_with_the_overview_and_the_goals_and_leaves_out_what_says_nothing(tmp_path):
    qc.export(qc.compare(one_queue(wait_goal=1), events=20_000), tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert re.findall("<h2.*?>(.*?)<", page)[:3] == ["Overview", "Goals", "Network"]
    assert "<h3>Mean jobs" in page
    assert "<h3>Loss probability" not in page
    assert "by station." not in page


def test_the_breakdown_splits_a_jobs_time_into_waiting_and_service():
    # Half of the jobs visit each queue: A at load 1/2 with a wait of 1, and B at load 1/8 with one of 1/28.
    (axes,) = plots.time_breakdown(qc.solve(two_ways())).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["A", "B"]
    assert [bar.get_width() for bar in axes.patches] == pytest.approx([1 / 2, 1 / 56, 1 / 2, 1 / 8])


def test_the_time_from_end_to_end_is_drawn_against_its_goal():
    # The response time of M/M/1 with rates 1 and 2 is exponential with rate 1.
    (axes,) = plots.end_to_end_distribution(
        qc.simulate(replace(one_queue(), response_goal=2), events=200_000)
    ).axes
    outline = axes.collections[0].get_paths()[0].vertices
    times, shares = outline[outline[:, 1] > 0].T
    assert shares == pytest.approx(1 - np.exp(-times), abs=0.02)
    assert list(axes.lines[-1].get_xdata()) == [2, 2]


def test_percentiles_are_given_swept_and_sized_for(capsys):
    # At rate r, the response of this M/M/1 queue is exponential with rate 2 - r.
    swept = qc.sweep(
        one_queue(), {"In.arrivals.rate": [0.5, 1]}, measures="p90_response", simulate=True, events=200_000
    )
    assert swept.values("p90_response", simulated=True) == pytest.approx(np.log(10) / [1.5, 1], rel=0.05)
    assert swept.network.behaves_like(one_queue())
    sizing = qc.size(
        one_queue(), "In.arrivals.rate", "Disk.p90_response < 2000 ms", largest=True, events=200_000
    )
    assert sizing.value == pytest.approx(2 - np.log(10) / 2, rel=0.05)
    assert main(["simulate", "call-centre", "--events", "1e5", "--percentiles", "50,99.9", "--json"]) == 0
    assert {"p50_wait", "p99_9_response"} <= {
        row["measure"] for row in json.loads(capsys.readouterr().out)["rows"]
    }
    assert main(["solve", "call-centre", "--percentiles", "100"]) == 2


@pytest.mark.parametrize("target", ["Disk.service_level > 80%", "on_time > 80%", "Disk.on_time > 80%"])
def test_a_target_that_lacks_its_goal_is_refused_at_once(target):
    with pytest.raises(qc.InputError, match=r"_goal|whole network"):
        qc.size(one_queue(), "Disk.servers", target)
