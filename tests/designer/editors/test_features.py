"""Priorities, patience, policies, the normal law and zero times in the forms and the tables."""

import pytest
from PySide6.QtWidgets import QApplication

import queuecraft as qc
from queuecraft import Deterministic, Exponential, Moments, Normal
from queuecraft.network.edits import classes as class_edits
from queuecraft.network.model import Network
from queuecraft.network.parameter_names import parameters_of
from queuecraft.network.parameters import with_values
from queuecraft.reports.parameters import parameter_tables
from tests.designer import gestures as do
from tests.designer.canvas.bench import Bench

CALLS = qc.example("call-centre")
BY_CLASS = CALLS.with_node("Agents", class_routing={"Premium": "round_robin"})


@pytest.fixture
def bench(qtbot):
    bench = Bench(qtbot, Network())
    do.press("S", "Q", "K")
    do.click_node(bench.view, "Queue 1")
    return bench


def shown(bench):
    return {label for label, field in bench.panel.form.fields.items() if field.shown is not None}


def test_a_plain_model_shows_none_of_it_but_the_choice_of_patience(bench):
    rare = {"Priorities", "Routing", "Tasks", "Patience", "Mean patience", "Patience SCV"}
    assert shown(bench) & rare == {"Patience"}
    assert rare.isdisjoint(bench.parameters.model.column_titles)
    assert not any(name.endswith("priority") for name in parameters_of(qc.example("closed-cycle")))


def test_patience_is_set_and_taken_away(bench):
    do.choose(bench.panel, "Patience", "Exponential")
    do.fill(bench.panel, "Mean patience", "0")
    assert "above 0" in bench.panel.form.refusals()
    do.fill(bench.panel, "Mean patience", "3")
    do.click_cell(bench.parameters, "Queue 1", "Patience SCV")
    do.type_text("2")
    assert (bench.node("Queue 1").patience, bench.node("Queue 1").service) == (
        Moments(3, scv=2),
        Exponential(0.5),
    )
    assert "Queue 1 (abandoned jobs)" in bench.routing.model.row_titles
    do.choose(bench.panel, "Patience", "Unlimited")
    assert bench.node("Queue 1").patience is None
    assert len(bench.steps) == 3 + 4


def test_only_a_service_may_take_no_time(bench):
    do.fill(bench.panel, "Mean", "0")
    assert bench.node("Queue 1").service == Deterministic(0)
    assert [line.text for line in bench.view.captions.lines(bench.node("Queue 1"))] == ["no time"]
    do.fill(bench.panel, "SCV", "1")
    assert "Give it a mean first" in bench.panel.form.refusals()
    do.press("Escape")
    do.choose(bench.panel, "Distribution", "Exponential")
    assert bench.node("Queue 1").service == Exponential(1)
    do.click_node(bench.view, "Source 1")
    do.fill(bench.panel, "Mean", "0")
    assert "above 0" in bench.panel.form.refusals()


def test_the_normal_law_keeps_to_the_scvs_that_it_can_have(bench):
    do.choose(bench.panel, "Distribution", "Normal")
    assert bench.node("Queue 1").service == Normal(0.5, scv=0.1)
    do.fill(bench.panel, "SCV", "0.9")
    assert bench.node("Queue 1").service == Normal(0.5, scv=0.9)
    do.fill(bench.panel, "SCV", "2")
    assert bench.node("Queue 1").service == Moments(0.5, scv=2)


@pytest.mark.parametrize(("label", "value"), [("Last come first served", "lcfs"), ("Random order", "random")])
def test_a_discipline_is_chosen(bench, label, value):
    do.choose(bench.panel, "Discipline", label)
    assert bench.node("Queue 1").discipline == value


def test_priorities_are_typed_in_the_class_editor(qtbot):
    bench = Bench(qtbot, CALLS)
    do.click_cell(bench.panel.form.classes, "Standard", "Priority")
    do.type_text("-2")
    assert [c.priority for c in bench.network.classes] == [1, -2]
    do.click_node(bench.view, "Agents")
    do.choose(bench.panel, "Priorities", "Ignored")
    assert not bench.node("Agents").by_priority
    assert bench.steps == ["Edit classes", "Set priorities of Agents"]


def test_a_class_has_its_own_policy(qtbot):
    bench = Bench(qtbot, CALLS)
    do.connect(bench.view, "Agents", "Hung up")
    do.click_node(bench.view, "Agents")
    do.choose(bench.panel, "For", "Premium")
    do.choose(bench.panel, "Routing", "Round robin")
    assert bench.node("Agents") == BY_CLASS.node("Agents")
    assert bench.view.captions.route_tooltip(bench.network.routes[-1]).endswith(
        "round robin or, by class, 50%"
    )
    do.choose(bench.panel, "Routing", "As for all classes")
    assert bench.node("Agents") == CALLS.node("Agents")


def test_a_class_takes_its_policy_along():
    renamed = class_edits.rename_class(BY_CLASS, "Premium", "Gold")
    assert renamed.node("Agents").class_routing == (("Gold", "round_robin"),)
    for removed, left in (("Standard", "round_robin"), ("Premium", "probability")):
        agents = class_edits.remove_class(BY_CLASS, removed).node("Agents")
        assert (agents.routing, agents.class_routing) == (left, ())


def test_under_a_policy_the_matrix_says_only_where_routes_are(bench):
    bench.document.edit("Policy", bench.network.with_node("Queue 1", routing="round_robin"))
    index = do.click_cell(bench.routing, "Queue 1", "Queue 1")
    do.type_text("1")
    assert bench.routing.model.cell(index.row(), index.column()).text == "RR"
    before = bench.network
    do.press("Ctrl+A", "Ctrl+C", "Ctrl+V")
    assert "RR\tRR" in QApplication.clipboard().text()
    assert bench.routing.complaint.text() == ""
    assert [r for r in bench.network.routes if r.origin == "Queue 1"] == list(before.routes[1:])
    do.click_cell(bench.routing, "Queue 1", "Queue 1")
    do.type_text("0")
    assert ("Queue 1", "Queue 1") not in bench.routes


def test_the_new_numbers_can_be_swept():
    names = parameters_of(CALLS)
    assert {"Premium.priority", "Agents.patience.mean", "Agents->Hung up[abandoned].probability"} <= set(
        names
    )
    assert "Agents->Answered.probability" not in parameters_of(
        CALLS.with_node("Agents", routing="round_robin")
    )
    search = qc.example("fork-join")
    names = parameters_of(search)
    values = {"Scatter.tasks": 3, "Scatter->Shard 1.probability": 0.5, "Parser.service.mean": 0}
    changed = with_values(search, {names[name]: value for name, value in values.items()})
    assert [route.probability for route in changed.routes if route.origin == "Scatter"] == [0.5, 1, 1]
    assert (changed.node("Scatter").tasks, changed.node("Parser").service) == (3, Deterministic(0))


def test_a_report_lists_them():
    tables = {table.title: table.rows for table in parameter_tables(BY_CLASS)}
    assert tables["Classes"] == [["Premium", "open", 1], ["Standard", "open", 0]]
    assert tables["Patience"][0][:3] == ["Agents", "Exponential", 3]
    assert tables["Queues"] == [
        ["Agents", 10, "unlimited", "First come first served", "Larger first", 1, 0.7]
    ]
    assert tables["Routing policies"] == [["Agents", "Premium", "round robin"]]
    search = qc.example("fork-join").with_node("Parser", service=Deterministic(0))
    tables = {table.title: table.rows for table in parameter_tables(search)}
    assert tables["Forks"] == [["Scatter", 1]]
    assert tables["Service time"][0] == ["Parser", "Deterministic", 0, None, 0]
