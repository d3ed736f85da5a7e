"""Units, goals and sections that fold; and the form and the report for fields that are only declared."""

from dataclasses import replace

import pytest
from PySide6.QtTest import QTest

import queuecraft as qc
from queuecraft import Exponential
from queuecraft.designer.document import one_node
from queuecraft.network.model import NODE_KINDS
from queuecraft.reports.parameters import parameter_tables
from tests.designer import gestures as do
from tests.designer.canvas.bench import Bench
from tests.models import line
from tests.network.trial_fields import Naps, TrialNetwork, TrialQueue, Zone

CALLS = qc.example("call-centre")


def test_times_and_rates_are_typed_with_units(qtbot):
    bench = Bench(qtbot, CALLS)
    do.click_node(bench.view, "Premium calls")
    do.fill(bench.panel, "Rate", "90/h")
    do.click_node(bench.view, "Agents")
    for label, text in (
        ("Mean", "90 s"),
        ("Mean patience", "1 h"),
        ("Wait goal", "30 s"),
        ("Goal share", "80%"),
    ):
        do.fill(bench.panel, label, text)
    wanted = {
        "service": Exponential(1.5),
        "patience": Exponential(60),
        "wait_goal": 0.5,
        "wait_goal_share": 0.8,
    }
    assert bench.network == CALLS.with_node("Agents", **wanted).with_node(
        "Premium calls", arrivals=Exponential(rate=1.5)
    )
    do.click_cell(bench.parameters, "Agents", "Wait goal (min)")
    do.type_text("15000 ms")
    assert bench.node("Agents").wait_goal == 0.25
    do.fill(bench.panel, "Goal share", "80")
    assert "For 80%, add the sign" in bench.panel.form.refusals()


def test_the_networks_goals_and_percentiles_are_typed(qtbot):
    bench = Bench(qtbot, CALLS)
    for label, text in (("Response goal", "600 s"), ("Goal share", "0.95"), ("Percentiles", "50, 95% 99.9")):
        do.fill(bench.panel, label, text)
    do.click_cell(bench.panel.form.classes, "Premium", "Goal")
    do.type_text("300 s")
    wanted = replace(CALLS, response_goal=10, response_goal_share=0.95, percentiles=[50, 95, 99.9])
    assert bench.network == wanted.with_class("Premium", response_goal=5)
    do.fill(bench.panel, "Percentiles", "100")
    assert "between 0.001 and 99.999" in bench.panel.form.refusals()


def test_the_goal_of_an_only_class_is_the_networks(qtbot):
    bench = Bench(qtbot, qc.example("machine-repair"))
    name = bench.network.classes[0].name
    bench.document.edit("Goal", bench.network.with_class(name, response_goal=7))
    assert bench.panel.form.fields["Response goal"].editor.text() == "7"
    do.fill(bench.panel, "Response goal", "9")
    assert (bench.network.response_goal_for(name), qc.validate(bench.network)) == (9, [])


def test_a_folded_section_says_what_is_set_in_it_and_stays_open_on_a_refusal(qtbot):
    bench = Bench(qtbot, CALLS.with_node("Agents", discipline="random"))
    do.click_node(bench.view, "Agents")
    form = bench.panel.form
    patience, section = form.fields["Mean patience"], form.sections["Mean patience"]
    assert (section.summary, form.sections["Discipline"].summary) == ("mean 3 min", "Random order")
    assert not patience.editor.isVisible()
    do.fill(bench.panel, "Mean patience", "soon", then=None)
    QTest.mouseClick(section, do.LEFT)
    assert patience.editor.isVisible()
    assert patience.complaint.isVisible()


@pytest.mark.parametrize("name", ["call-centre", "feedback", "server-group"])
def test_a_queues_everyday_fields_need_no_scrolling_in_a_small_window(window, qtbot, name):
    network = qc.example(name)
    window.document.reset(network)
    window.document.select(one_node(next(node.name for node in network.nodes if node.kind == "queue")))
    qtbot.wait(20)
    panel = window.properties
    for label in (
        "Name",
        "Servers",
        "Capacity",
        "Distribution",
        "Mean",
        "Rate",
        "SCV",
        "Wait goal",
        "Goal share",
    ):
        editor = panel.form.fields[label].editor
        assert editor.isVisible()
        assert panel.viewport().rect().contains(editor.mapTo(panel.viewport(), editor.rect().bottomRight()))
    assert panel.horizontalScrollBar().maximum() == 0


def test_an_unfolded_section_comes_into_view_and_squeezes_no_message(window, qtbot):
    window.document.reset(CALLS)
    window.document.select(one_node("Agents"))
    panel = window.properties
    do.fill(panel, "Goal share", "80")
    for label in ("Discipline", "Mean patience"):
        QTest.mouseClick(panel.form.sections[label], do.LEFT)
    qtbot.waitUntil(lambda: not panel.form.fields["Mean patience"].editor.visibleRegion().isEmpty())
    complaint = panel.form.fields["Goal share"].complaint
    assert complaint.height() >= 2 * complaint.fontMetrics().height()
    panel.form.refresh(discard_typing=True)


def test_a_declared_field_has_its_row_its_column_and_its_place_in_the_report(qtbot, monkeypatch):
    monkeypatch.setitem(NODE_KINDS, "queue", TrialQueue)
    network = replace(line(Exponential(1), TrialQueue("Desk", Exponential(0.5))), time_unit="s")
    bench = Bench(qtbot, network)
    bench.document.select(one_node("Desk"))
    assert bench.panel.form.fields["Most naps"].shown is None
    for label, text in (("Warm-up", "1 min"), ("Crews", "1 0 2")):
        do.fill(bench.panel, label, text)
    for label, text in (("Naps", "Yes"), ("Clock", "Always"), ("Tidying", "Deterministic")):
        do.choose(bench.panel, label, text)
    do.click_cell(bench.parameters, "Desk", "Mean length (s)")
    do.type_text("4")
    wanted = {"warm_up": 60, "crews": [1, 0, 2], "tidying": qc.Deterministic(1)}
    assert bench.network == network.with_node("Desk", naps=Naps(Exponential(4), clock="always"), **wanted)

    zoned = TrialNetwork(bench.network.nodes, network.routes, zones=[Zone("Pool", ("Desk",), 3)])
    tables = {table.title: table.rows for table in parameter_tables(zoned)}
    assert list(tables["Queues"][0][-4:]) == [60, "1; 0; 2", 1, "always"]
    assert tables["Length"][0][:3] == ["Desk", "Exponential", 4]
    assert tables["Zones"] == [["Pool", "Desk", 3]]
