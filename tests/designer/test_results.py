import json
from dataclasses import replace

import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

import queuecraft
from queuecraft import Exponential, JobClass, Network, Queue, Route, Sink, Source
from queuecraft.designer.document import Selection
from queuecraft.network.edits import nodes as node_edits
from queuecraft.overview.digits import rounded
from tests.designer import gestures
from tests.designer.driving import (
    answering,
    change,
    click_button,
    pick_from,
    press,
    show,
    table_rows,
    tandem,
    wait_for_results,
)

pytestmark = pytest.mark.usefixtures("inline_workers")


@pytest.fixture
def run(qtbot, window):
    def run(network=None, key="F5"):
        if network is not None:
            show(window, network)
        press(window, key)
        wait_for_results(qtbot, window)
        return table_rows(window)

    return run


def details(window):
    return window.results.details.toPlainText()


def click_cell(table, row, column, modifier=Qt.KeyboardModifier.NoModifier):
    middle = table.visualRect(table.model().index(row, column)).center()
    QTest.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, modifier, middle)
    table.setFocus()


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (6.47301, "6.473"), (1, "1.000"), (1100, "1100"), (9999.7, "10000"), (2.5e-7, "2.500e-07")],
)
def test_numbers_have_four_digits(value, text):
    assert rounded(value) == text


def test_the_headline_measures_come_first_with_units_and_a_switch_shows_all(window, run):
    rows = run(tandem(capacity=1000))
    assert rows["Disk", "mean_response"]["Measure"] == "Mean response time (s)"
    assert "bottleneck" in rows["Disk", "utilization"]["Measure"]
    assert ("Disk", "loss_probability") in rows
    assert not {("CPU", "loss_probability"), ("CPU", "mean_wait"), ("CPU", "visits")} & rows.keys()
    assert not window.results.classes.isVisible()
    assert "It ran its fixed number of events" in details(window)

    gestures.pick(window.results.measures, "All measures")
    assert set(window.results.table.results.keys) == set(window.runner.findings.comparison.keys)


def test_a_simulation_of_an_older_model_is_marked_and_never_compared(qtbot, window, run, tmp_path):
    window.menus.live.trigger()
    before = run(tandem())["Disk", "mean_jobs"]
    assert before["Analysis jackson (exact)"] == "4.000"

    change(window, "Disk", position=(400, 80))
    qtbot.wait(5)
    assert table_rows(window)["Disk", "mean_jobs"] == before

    change(window, "Disk", service=Exponential(0.5))
    qtbot.waitUntil(
        lambda: table_rows(window)["Disk", "mean_jobs"].get("Analysis jackson (exact)") == "1.000"
    )
    after = table_rows(window)["Disk", "mean_jobs"]
    assert after["Simulation (stale) Estimate"] == before["Simulation Estimate"]
    assert after["Relative error Error"] == after["Relative error Within interval"] == ""
    assert "older model" in details(window)

    with answering("Export", tmp_path / "a.json") as asked:
        press(window, "Ctrl+E")
    assert "without the simulation" in asked[0]
    assert all(row["simulation"] is None for row in json.loads((tmp_path / "a.json").read_text())["rows"])

    press(window, "Ctrl+Z")
    qtbot.waitUntil(lambda: table_rows(window)["Disk", "mean_jobs"] == before)


def test_without_live_analysis_both_go_stale_and_nothing_is_exported(qtbot, window, run):
    run(tandem())
    window.document.edit("Delete", node_edits.remove(window.document.network, {"Disk"}, (), ()))
    qtbot.wait(5)
    rows = table_rows(window)
    assert rows["CPU", "mean_jobs"]["Analysis (stale) jackson (exact)"] == "1.000"
    assert ("Disk", "mean_jobs") not in rows
    assert window.document.analysis is None
    with answering("OK") as told:
        press(window, "Ctrl+E")
    assert "older model" in told[0]


def test_an_overload_shows_on_the_canvas_in_the_problems_and_in_the_details(qtbot, window, run):
    assert run(tandem().with_node("Disk", service=Exponential(2))) == {}
    assert "a service rate above 1, at least 3 servers" in window.document.analysis.faults["Disk"]
    assert window.document.analysis.remedies == {"Disk": ("rate > 1", "3 servers")}
    assert "No analysis: Disk is overloaded" in details(window)
    qtbot.waitUntil(lambda: window.tabs.tabText(window.tabs.indexOf(window.problems)) == "Problems (1)")
    window.tabs.setCurrentWidget(window.problems)
    click_cell(window.problems, 0, 1)
    assert window.document.selection.nodes == {"Disk"}


def test_run_leads_to_the_problems_whose_fix_can_be_undone(qtbot, window, run):
    network = tandem()
    broken = replace(network, routes=[*network.routes, Route("CPU", "CPU", 0.25)])
    run(broken)
    assert window.tabs.currentWidget() is window.problems
    assert window.runner.findings.simulated is None

    click_button(window.problems, window.document.problems[0].fix.label)
    assert [route.probability for route in window.document.network.routes[1:]] == pytest.approx([0.8, 0.2])
    qtbot.waitUntil(lambda: not window.problems.problems)
    press(window, "Ctrl+Z")
    assert window.document.network == broken


def test_several_methods_stand_beside_one_simulation_and_others_say_why_not(qtbot, window, run):
    run(tandem())
    menu = window.menus.methods
    pick_from(menu, "qna")
    pick_from(menu.beside, "jackson")
    wait_for_results(qtbot, window)
    row = table_rows(window)["Disk", "mean_jobs"]
    assert [text for heading, text in row.items() if heading.startswith("Analysis")] == ["4.000"] * 2
    assert row["Relative error qna"] == row["Relative error jackson"]
    assert row["Relative error qna"][-3:] in ("% ✓", "% ✗", ") ✓", ") ✗")
    (nbc,) = [action for action in menu.actions() if action.data() == "nbc"]
    assert not nbc.isEnabled()
    assert "closed network" in nbc.text()


def test_a_model_that_the_method_refuses_is_still_simulated(qtbot, window, run):
    show(window, tandem(capacity=3))
    window.runner.analysis.set_methods(["jackson"])
    row = run()["Disk", "mean_jobs"]
    assert row["Analysis none"] == ""
    assert 0 < float(row["Simulation Estimate"]) < 3
    assert "jackson does not apply. Disk has a capacity" in details(window)


def test_a_closed_network_shows_its_visit_ratios_and_bottleneck(window, run):
    nodes = [Queue("A", Exponential(1)), Queue("B", Exponential(1))]
    routes = [Route("A", "B"), Route("B", "B", 0.75), Route("B", "A", 0.25)]
    rows = run(Network(nodes, routes, [JobClass("jobs", 1, "A")]), "F6")
    assert "4.000" in rows["B", "visits"].values()
    assert "Bottleneck: B, 80.0% busy" in details(window)


def test_the_class_filter_is_the_documents(window, run):
    nodes = [
        Source("Reads", Exponential(4), job_class="read"),
        Source("Writes", Exponential(2), job_class="write"),
        Queue("Disk", Exponential(1)),
    ]
    run(
        Network(nodes, [Route("Reads", "Disk"), Route("Writes", "Disk")], map(JobClass, ("read", "write"))),
        "F6",
    )
    assert {key.job_class for key in window.results.table.results.keys} == {None, "read", "write"}
    assert window.results.classes.isVisible()
    gestures.pick(window.results.classes, "write")
    assert window.document.class_filter == "write"
    assert {key.job_class for key in window.results.table.results.keys} == {"write"}
    assert "2.000" in table_rows(window)["Disk", "mean_jobs"].values()


def test_the_selection_is_shared_with_the_canvas(window, run):
    run(tandem(), "F6")
    table = window.results.table
    gestures.click_node(window.canvas, "Disk")
    selected = {table.results.keys[index.row()] for index in table.selectedIndexes()}
    assert selected == {key for key in table.results.keys if key.node == "Disk"}
    click_cell(table, 0, 2)
    assert window.document.selection == Selection(frozenset({"CPU"}))
    assert len(table.selectedIndexes()) == 1


def test_copied_cells_are_unrounded_and_names_stay_text(window, run):
    nodes = [Source("In", Exponential(4)), Queue("=1+1", Exponential(1)), Sink("Out")]
    run(Network(nodes, [Route("In", "=1+1"), Route("=1+1", "Out")]), "F6")
    table = window.results.table
    click_cell(table, 0, 0)
    click_cell(table, 1, 2, Qt.KeyboardModifier.ShiftModifier)
    press(window, "Ctrl+C")
    assert QApplication.clipboard().text() == "'=1+1\tMean jobs\t0.333333333333\n'=1+1\tUtilization\t0.25\n"
    table.copy_table()
    assert (
        QApplication.clipboard()
        .text()
        .startswith("Node\tMeasure\tAnalysis single-station (exact)\tSimulation Es")
    )


def test_names_are_never_markup_in_the_details(window, run):
    nodes = [Source("In", Exponential(1)), Queue("<b>R&D", Exponential(2))]
    run(Network(nodes, [Route("In", "<b>R&D")]), "F6")
    assert "<b>R&D is overloaded" in details(window)


def test_opening_another_model_clears_the_results(qtbot, window, run):
    run(tandem())
    pick_from(window.menus.examples, queuecraft.example("overflow").name)
    qtbot.waitUntil(lambda: table_rows(window) == {})
    assert window.runner.findings.simulation is None
