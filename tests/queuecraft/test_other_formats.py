import json

import pytest
from pypdf import PdfReader

import queuecraft
from queuecraft.cli import main
from tests.formats.jmt.building import one_queue, written

NOTE = "leaves out the jobs that are dropped"


@pytest.fixture
def path(tmp_path):
    return written(tmp_path, one_queue(size=3))


@pytest.mark.parametrize(
    "command", [["solve"], ["simulate", "--events", "20000"], ["compare", "--events", "20000"]]
)
def test_notes_reach_standard_error_and_the_json(path, capsys, command):
    output = path.with_suffix(".json")
    assert main([*command, str(path), "--json", "--output", str(output)]) == 0
    printed = capsys.readouterr()
    assert NOTE in printed.err
    assert NOTE in json.loads(printed.out)["warnings"][0]
    assert NOTE in json.loads(output.read_text())["warnings"][0]


def test_notes_reach_the_reports(path):
    html, pdf = path.with_suffix(".html"), path.with_suffix(".pdf")
    assert main(["solve", str(path), "--output", str(html)]) == 0
    assert html.read_text(encoding="utf-8").count(NOTE) == 1
    assert main(["parameters", str(path), "--output", str(pdf)]) == 0
    assert NOTE in " ".join(PdfReader(pdf).pages[0].extract_text().split())


def test_notes_are_python_warnings(path):
    with pytest.warns(UserWarning, match=NOTE):
        network = queuecraft.load(path)
    with pytest.warns(UserWarning, match=NOTE):
        queuecraft.save(network, path.with_name("copy.jsimg"))


def test_convert_goes_both_ways_but_not_over_the_original(path, capsys):
    original, ours = path.read_bytes(), path.with_suffix(".qnet")
    for source, target in ((path, ours), (ours, path.with_name("back.jsimg"))):
        assert main(["convert", str(source), str(target)]) == 0
        assert NOTE in capsys.readouterr().err
    assert queuecraft.load(ours).node("Q").capacity == 3
    assert main(["convert", str(path), str(path)]) == 2
    assert "never overwritten" in capsys.readouterr().err
    assert path.read_bytes() == original


def test_a_sizing_is_applied_to_a_copy_but_not_to_the_original(path, capsys):
    original, copy = path.read_bytes(), path.with_name("copy.jsimg")
    command = ["size", str(path), "--vary", "Q.capacity=5:9", "--target", "Q.mean_jobs>0", "--no-simulate"]
    assert main([*command, "--apply", str(path)]) == 2
    assert "never overwritten" in capsys.readouterr().err
    assert path.read_bytes() == original
    assert main([*command, "--apply", str(copy)]) == 0
    assert capsys.readouterr().err.count(NOTE) == 2  # On reading, and on writing.
    with pytest.warns(UserWarning, match=NOTE):
        assert queuecraft.load(copy).node("Q").capacity == 5
