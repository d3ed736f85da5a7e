from dataclasses import replace

import openpyxl
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest

from queuecraft import Exponential, JobClass, Moments, Network, Queue, Route, SimulationSettings, Source
from tests.designer import gestures
from tests.designer.driving import answering, change, click_button, press, show, tandem, wait_for_results

pytestmark = pytest.mark.usefixtures("inline_workers")


def run(qtbot, window, network):
    show(window, network)
    press(window, "F5")
    wait_for_results(qtbot, window)
    return window.results.overview


def rows(table):
    return [key[:2] for key in table.results.keys]


def column(table, section, heading):
    return [each[:2] for each in table.results.columns].index((section, heading))


def shop(stations):
    """Four classes pass through a line."""
    classes, names = list("abcd"), [f"Machine {k}" for k in range(stations)]
    nodes = [Source(name, Exponential(8), job_class=name) for name in classes]
    nodes += [Queue(name, Exponential(1)) for name in names]
    routes = [*(Route(name, names[0]) for name in classes), *map(Route, names, names[1:])]
    return Network(nodes, routes, map(JobClass, classes), simulation=SimulationSettings(events=20_000))


def test_ten_stations_fit_and_their_classes_unfold(qtbot, window):
    window.resize(1600, 900)
    window.reset_layout()
    table = run(qtbot, window, shop(10))
    assert len(rows(table)) == 11
    assert table.verticalScrollBar().maximum() == table.horizontalScrollBar().maximum() == 0
    name = table.visualRect(table.results.index(1, 0)).center()
    QTest.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=name)
    assert rows(table)[1:7] == [*(("Machine 1", each) for each in (None, *"abcd")), ("Machine 2", None)]
    assert table.results.cell(2, column(table, "Mean jobs", "analysis")).text == "0.250"
    assert window.document.selection.nodes == {"Machine 1"}
    table.setFocus()
    gestures.press("Space")
    assert len(rows(table)) == 11


def test_a_poor_analysis_is_named_graded_and_sorted_to_the_top(qtbot, window):
    # jackson sees only the mean, and so a wait of 0.5 at Disk. It is 2.25.
    window.runner.analysis.set_methods(["jackson"])
    table = run(qtbot, window, tandem(200_000).with_node("Disk", service=Moments(0.5, scv=8)))
    assert "Largest gap: Disk, mean wait, −7" in window.results.sentence.whole_text
    errors = column(table, "Mean wait (s)", "error")
    assert [table.results.cell(row, errors).bar for row in (0, 1)] == [0, 1]
    header = table.horizontalHeader()
    place = QPoint(header.sectionViewportPosition(errors) + 10, header.height() - 5)
    QTest.mouseClick(header.viewport(), Qt.MouseButton.LeftButton, pos=place)
    assert [node for node, _ in rows(table)] == ["Disk", "CPU", None]
    assert not window.document.selection


def test_the_assumptions_fold_behind_a_line_that_counts_them(qtbot, window):
    window.runner.analysis.set_methods(["qna"])
    run(qtbot, window, tandem().with_node("CPU", service=Moments(0.5, scv=2)))
    pane, assumed = window.results, window.runner.findings.analyses[0].assumptions
    assert f"{len(assumed)} assumption" in pane.details_button.text()
    assert not pane.details.isVisible()
    click_button(pane, pane.details_button.text())
    assert pane.details.isVisible()
    assert assumed[0] in pane.details.toPlainText()


def test_stale_figures_stay_in_view_and_are_not_compared(qtbot, window):
    table = run(qtbot, window, tandem())
    change(window, "Disk", servers=2)
    qtbot.waitUntil(lambda: window.results.sentence.whole_text.startswith("Stale"))
    assert {each.heading for each in table.results.columns[1:]} == {"analysis (stale)", "sim. (stale)"}


def test_a_short_simulation_keeps_the_canvas_live_where_no_analysis_applies(qtbot, window):
    def busy():
        shown = window.document.analysis
        return shown.result.value("Disk", "utilization") if shown and shown.result else None

    window.menus.live.trigger()
    show(window, tandem(events=30_000))
    window.runner.analysis.set_methods(["nbc"])  # It takes only closed networks.
    qtbot.waitUntil(lambda: busy() == pytest.approx(0.8, abs=0.02), timeout=60_000)
    qtbot.waitUntil(window.preview_label.isVisible)
    assert "short simulation" in window.results.sentence.whole_text
    change(window, "Disk", servers=2)
    qtbot.waitUntil(lambda: busy() == pytest.approx(0.4, abs=0.02), timeout=60_000)
    press(window, "F5")
    wait_for_results(qtbot, window)
    assert window.document.analysis.result.run.events == 30_000
    assert not window.preview_label.isVisible()


def test_the_overview_is_exported_from_the_menu(qtbot, window, tmp_path):
    run(qtbot, window, replace(tandem(), time_unit=""))
    with answering(tmp_path / "a.xlsx"):
        window.menus.export_overview.trigger()
    qtbot.waitUntil((tmp_path / "a.xlsx").exists)
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    assert [row[0] for row in sheet.values] == ["Node", "CPU", "Disk", "Whole network"]
