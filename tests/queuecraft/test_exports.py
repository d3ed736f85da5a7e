import csv
import json

import openpyxl
import pytest

import queuecraft as qc
from queuecraft import Exponential, Queue
from tests import models

NAMES = ["=1+1", "<b>x", "Prüfung 50%", "a|b_c & {d}"]


@pytest.fixture(scope="module")
def comparison():
    network = models.line(Exponential(1), *(Queue(name, Exponential(0.5)) for name in NAMES))
    return qc.compare(network, ["jackson", "qna"], events=100_000)


def exported(comparison, path):
    qc.export(comparison, path)
    return path.read_text(encoding="utf-8-sig")


def test_the_relative_error_is_taken_against_the_simulation(comparison):
    row = comparison.row("=1+1", "mean_jobs")
    assert row.analysis == pytest.approx(1)
    assert row.relative_error == pytest.approx((1 - row.simulation) / row.simulation)
    assert row.within_interval == (abs(1 - row.simulation) <= row.half_width)
    assert comparison.row("=1+1", "loss_rate").relative_error is None


def test_results_of_different_models_are_not_compared(comparison):
    with pytest.raises(qc.InputError, match="different models"):
        qc.Comparison(comparison.network.with_node("<b>x", servers=2), comparison.analyses)


def test_a_workbook_holds_numbers_as_numbers_and_names_as_text(comparison, tmp_path):
    qc.export(comparison, tmp_path / "results.xlsx")
    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    headings, first, *rest = book["Results"].rows
    assert [cell.value for cell in headings][:5] == [
        "Node",
        "Measure",
        "Analysis (jackson)",
        "Analysis (qna)",
        "Simulation",
    ]
    assert [(cell.value, cell.data_type) for cell in first[:3]] == [
        ("=1+1", "s"),
        ("Mean jobs", "s"),
        (pytest.approx(1), "n"),
    ]
    assert {row[0].value for row in rest} == {*NAMES, "Out", "Whole network"}
    assert any("seed 1" in row[0].value for row in book["About"].rows)


def test_csv_defuses_formulas_and_keeps_every_digit(comparison, tmp_path):
    rows = list(csv.DictReader(exported(comparison, tmp_path / "results.csv").splitlines()))
    assert {row["node"] for row in rows} == {"'=1+1", *NAMES[1:], "Out", ""}
    assert float(rows[0]["simulation"]) == comparison.simulation.value("=1+1", "mean_jobs")
    assert all(row["relative_error"] == "" or abs(float(row["relative_error"])) < 1 for row in rows)


def test_json_is_strict_and_has_a_row_for_each_method(comparison, tmp_path):
    document = json.loads(exported(comparison, tmp_path / "results.json"), parse_constant=pytest.fail)
    assert [(row["node"], row["method"]) for row in document["rows"][:2]] == [
        ("=1+1", "jackson"),
        ("=1+1", "qna"),
    ]
    assert document["results"][0]["job_distributions"]["<b>x"][:3] == pytest.approx([1 / 2, 1 / 4, 1 / 8])


def test_markdown_and_latex_escape_names(comparison, tmp_path):
    markdown, latex = (
        exported(comparison, tmp_path / "results.md"),
        exported(comparison, tmp_path / "results.tex"),
    )
    assert "&lt;b&gt;x" in markdown
    assert r"a\|b\_c &amp; {d}" in markdown
    assert r"Prüfung 50\% &" in latex
    assert r"a\textbar{}b\_c \& \{d\} &" in latex
    assert r"\textless{}b\textgreater{}x &" in latex


def test_an_unknown_extension_lists_the_known_ones(comparison, tmp_path):
    with pytest.raises(qc.FileError, match=r"\.xlsx"):
        qc.export(comparison, tmp_path / "results.doc")
