import json
import re
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from itertools import pairwise

import numpy as np
import pytest
from pypdf import PdfReader

import queuecraft as qc
from queuecraft.cli import main
from queuecraft.network.diagram.symbols import Words
from queuecraft.reports.diagram import diagram_of
from queuecraft.reports.fonts import text_width

NAMES = ["<b>x", "A$_$B", "R&D", "Prüfung 50%", "Диск"]


def tandem(names=("Disk",)):
    stations = [qc.Queue(name, qc.Exponential(0.75)) for name in names]
    nodes = [qc.Source("In", qc.Exponential(1)), *stations, qc.Sink("Out")]
    routes = [qc.Route(a.name, b.name) for a, b in pairwise(nodes)]
    return qc.Network(nodes, routes, name="<script>Plant</script>", time_unit="s")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data.strip())


def text_of(path):
    if path.suffix == ".html":
        return " ".join(" ".join(Page(path).texts).split())
    return " ".join(" ".join(page.extract_text() for page in PdfReader(path).pages).split())


@pytest.mark.parametrize("extension", [".html", ".pdf"])
def test_a_report_has_every_part_and_keeps_names_as_text(tmp_path, extension):
    network, path = tandem(NAMES), tmp_path / f"report{extension}"
    comparison = qc.compare(network, "jackson", seed=4711, events=20_000, workers=1)
    qc.export(
        comparison, path, sweep=qc.sweep(network, {"In.arrivals.rate": [0.5, 1.2, 2]}, method="jackson")
    )
    text = text_of(path)
    # In an M/M/1 queue at load 0.75 there are 3 jobs, and at load 0.9 there are 9.
    for words in (
        *NAMES,
        network.name,
        "75% busy · 3 jobs",
        "Exponential 0.75",
        "jackson, exact",
        "seed 4711",
    ):
        assert words in text
    assert re.search(r"Sweep of In.arrivals.rate.* 1\.2 ok 1\.2 37\.5 45 .*unstable", text)
    if extension == ".html":
        page = Page(path)
        assert page.tags.count("svg") > 6
        assert not {"script", "b", "link"} & set(page.tags)
        assert all(link.startswith(("#", "data:")) for link in page.links)
    else:
        assert sum(len(page.images) for page in PdfReader(path).pages) > 5


def test_a_letter_that_no_font_has_is_owned_up_to(tmp_path):
    with pytest.warns(UserWarning, match="U\\+13000"):
        qc.export(qc.fit([1, 5, 2], time_unit="\U00013000"), tmp_path / "report.pdf")
    assert "U+13000" in text_of(tmp_path / "report.pdf")


def test_a_sweep_of_another_model_is_refused(tmp_path):
    swept = qc.sweep(tandem(["CPU"]), {"In.arrivals.rate": [0.5, 1]}, method="jackson")
    with pytest.raises(qc.InputError, match="another model"):
        qc.export(qc.solve(tandem()), tmp_path / "report.html", sweep=swept)
    with pytest.raises(qc.InputError, match="Only a report"):
        qc.export(qc.solve(tandem()), tmp_path / "table.csv", sweep=swept)
    assert not list(tmp_path.iterdir())


def test_the_diagrams_words_fit_their_room():
    network = replace(tandem(["W" * 200, "A rather long name for a station"]), notes=[qc.Note("word " * 40)])
    diagram = diagram_of(network, None)
    for words in (shape for shape in diagram.shapes if isinstance(shape, Words)):
        assert text_width(words.text, words.size) <= words.box.width + 1
        assert diagram.box.contains(words.box[:2])
        assert diagram.box.contains(words.box[2:])


def test_a_large_diagram_gets_a_page_of_its_own_without_qt(tmp_path):
    qc.save(tandem([f"Stage {k}" for k in range(30)]), tmp_path / "long.qnet")
    program = "import runpy, sys; sys.modules['PySide6'] = None; "
    program += "runpy.run_module('queuecraft', run_name='__main__')"
    command = [sys.executable, "-c", program, "solve", "long.qnet", "--output", "report.pdf"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    first, *_, last = PdfReader(tmp_path / "report.pdf").pages
    assert last.mediabox.width > first.mediabox.width
    assert "10 stations with the most jobs" in first.extract_text()
    assert "Stage 29" in last.extract_text()


def test_fit_prints_a_law_that_a_model_file_takes(tmp_path, capsys):
    values = np.random.default_rng(1).gamma(3, 100, 2000).round(3)
    data, report = tmp_path / "log.csv", tmp_path / "fit.html"
    data.write_text("Dauer (ms);Nr\n" + "".join(f"{v};{k}\n".replace(".", ",") for k, v in enumerate(values)))
    assert main(["fit", str(data), "--time-unit", "s", "--output", str(report)]) == 0
    law = json.loads(re.search(r"In a \.qnet file: (.*)", capsys.readouterr().out)[1])
    assert law == {"type": "erlang", "mean": pytest.approx(values.mean() / 1000), "phases": 3}
    assert "Autocorrelation" in Page(report).texts
    model = {"format": "queuecraft", "version": 1, "nodes": [{"kind": "queue", "name": "Q", "service": law}]}
    (tmp_path / "model.qnet").write_text(json.dumps(model))
    assert qc.load(tmp_path / "model.qnet").node("Q").service == qc.fit(data, time_unit="s").distribution
    assert main(["fit", str(data), "--json", "--time-unit", "s"]) == 0
    assert json.loads(capsys.readouterr().out)["distribution"] == law
    assert main(["fit", str(data), "--column", "Daur"]) == 2
    assert 'no column "Daur"' in capsys.readouterr().err
