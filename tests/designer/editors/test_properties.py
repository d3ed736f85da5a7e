import pytest
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QComboBox, QLabel, QPushButton

from queuecraft.catalogue import example, examples
from queuecraft.designer.document import Selection
from queuecraft.designer.editors.matrix_dialog import MatrixDialog
from queuecraft.network.distributions import (
    DISTRIBUTIONS,
    Erlang,
    Exponential,
    MarkovArrivals,
    Moments,
    PhaseType,
)
from queuecraft.network.edits.nodes import add_note
from queuecraft.network.model import JobClass, Network, Queue, RouteKey, SimulationSettings, Source
from tests.designer import gestures as do
from tests.designer.canvas.bench import Bench


@pytest.fixture
def bench(qtbot):
    bench = Bench(qtbot, example("feedback"))
    do.click_node(bench.view, "Queue 1")
    return bench


def field(bench, label):
    return bench.panel.form.fields[label]


@pytest.mark.parametrize(("typed", "mean"), [("1/3", 1 / 3), ("2e-4", 2e-4), ("0,5", 0.5)])
def test_mean_and_rate_follow_each_other(bench, typed, mean):
    do.fill(bench.panel, "Mean", typed)
    assert bench.node("Queue 1").service == Erlang(mean, phases=5)
    assert float(field(bench, "Rate").editor.text()) == pytest.approx(1 / mean)
    do.fill(bench.panel, "Rate", "8", then="Tab")
    assert field(bench, "Mean").editor.text() == "0.125"


def test_passing_through_fields_changes_nothing(bench):
    field(bench, "Name").editor.setFocus()
    do.press(*["Tab"] * 6, "Return")
    assert not bench.steps


@pytest.mark.parametrize(
    ("label", "typed", "reason"),
    [
        ("Mean", "fast", "not a number"),
        ("Mean", "1,500", "could mean"),
        ("Rate", "0", "above 0"),
        ("SCV", "-1", "between 0"),
        ("Servers", "1.5", "whole number"),
        ("Capacity", "0", "whole number"),
        ("Speed", "1,2,3", "semicolon"),
        ("Name", "Done", "already named"),
    ],
)
def test_a_refused_entry_stays_with_its_reason(bench, label, typed, reason):
    do.fill(bench.panel, label, typed)
    assert reason in field(bench, label).complaint.text()
    assert field(bench, label).complaint.isVisible()
    assert (field(bench, label).editor.text(), bench.steps, bench.panel.commit_pending()) == (
        typed,
        [],
        False,
    )
    do.press("Escape")
    assert not field(bench, label).complaint.isVisible()


def test_a_refusal_is_still_seen_after_clicking_away(bench):
    do.fill(bench.panel, "Servers", "many", then=None)
    do.click_node(bench.view, "Queue 2")
    assert "Servers was not changed" in bench.panel.left_behind.text()
    assert (field(bench, "Servers").editor.text(), bench.steps) == ("1", [])


def test_an_entry_goes_to_the_node_it_was_typed_for(bench):
    do.fill(bench.panel, "Servers", "3", then=None)
    do.click_node(bench.view, "Queue 2")
    assert [queue.servers for queue in bench.network.stations] == [3, 1, 1]


def test_commit_pending_takes_what_is_being_typed_anywhere(bench):
    do.fill(bench.panel, "Capacity", "20", then=None)
    assert bench.panel.commit_pending()
    do.click_cell(bench.parameters, "Queue 2", "Capacity")
    do.type_text("30", then=None)
    assert bench.panel.commit_pending()
    assert [queue.capacity for queue in bench.network.stations] == [20, 30, 10]
    do.double_click(bench.view, (720, 0))
    do.type_text("Out", then=None)
    assert bench.panel.commit_pending()
    assert "Out" in bench.network.nodes_by_name
    do.click_cell(bench.parameters, "Queue 2", "Servers")
    do.type_text("many", then=None)
    assert not bench.panel.commit_pending()


def test_undo_in_a_field_reaches_the_model(bench):
    do.fill(bench.panel, "Servers", "3")
    do.press("Ctrl+Z")
    assert (bench.network, field(bench, "Servers").editor.text()) == (example("feedback"), "1")


def test_every_setting_of_a_queue(bench):
    do.choose(bench.panel, "Distribution", "Exponential")
    do.choose(bench.panel, "When full", "Block the sender")
    do.choose(bench.panel, "Discipline", "Processor sharing")
    for label, text in (
        ("SCV", "4"),
        ("Mean", "2"),
        ("Speed", "1; 1,5 2"),
        ("Multiplication", "2"),
        ("Capacity", ""),
    ):
        do.fill(bench.panel, label, text)
    assert bench.node("Queue 1") == Queue(
        "Queue 1",
        Moments(2, scv=4),
        discipline="ps",
        when_full="block",
        speed=[1, 1.5, 2],
        multiplication=2,
        position=(180, 0),
    )
    assert "when_full has no effect" in " ".join(p.message for p in bench.document.problems)
    do.choose(bench.panel, "When full", "Drop the job")
    assert not field(bench, "When full").editor.isVisible()


def test_every_distribution_can_be_chosen_and_keeps_the_mean(bench):
    assert field(bench, "Distribution").editor.findText(MarkovArrivals.label) < 0
    do.click_node(bench.view, "Arrivals")
    for kind in DISTRIBUTIONS.values():
        do.choose(bench.panel, "Distribution", kind.label)
        law = bench.node("Arrivals").arrivals
        assert (type(law), law.rate) == (kind, pytest.approx(1.3))
        assert not bench.document.problems
        bench.panel.grab()


def test_several_stations_are_edited_at_once(bench):
    do.fill(bench.panel, "Servers", "2")
    bench.view.setFocus()
    do.press("Ctrl+A")
    assert (field(bench, "Servers").editor.text(), field(bench, "Servers").editor.placeholderText()) == (
        "",
        "mixed",
    )
    do.fill(bench.panel, "Rate", "4")
    assert [(s.service.rate, s.servers) for s in bench.network.stations] == [(4, 2), (4, 1), (4, 1)]
    assert bench.node("Arrivals") == example("feedback").node("Arrivals")
    assert bench.steps[1:] == ["Set rate of 3 nodes"]


def test_a_route_is_redirected_and_stays_selected(bench):
    do.click_route(bench.view, "Queue 3", "Queue 1")
    do.choose(bench.panel, "To", "Done")
    assert "already exists" in field(bench, "To").complaint.text()
    assert field(bench, "To").editor.currentText() == "Queue 1"
    do.choose(bench.panel, "To", "Queue 2")
    do.choose(bench.panel, "Carries", "Lost jobs")
    do.fill(bench.panel, "Probability", "40%")
    (key,) = bench.document.selection.routes
    assert (key, bench.network.routes_by_key[key].probability) == (
        RouteKey("Queue 3", "Queue 2", "lost"),
        0.4,
    )


def test_a_note_is_edited(qtbot):
    bench = Bench(qtbot, add_note(Network(), "old", (0, 0)))
    do.click(bench.view, (10, 10))
    do.fill(bench.panel, "Text", "new", then="Tab")
    assert bench.network.notes[0].text == "new"


def test_the_network_and_its_run_settings(bench):
    do.press("Escape")
    for label, text in (
        ("Name", "Shop"),
        ("Time unit", "min"),
        ("Precision", "0.5%"),
        ("Seed", str(2**64 - 1)),
    ):
        do.fill(bench.panel, label, text)
    do.choose(bench.panel, "Run", "Fixed length")
    do.fill(bench.panel, "Events", "2e6")
    do.choose(bench.panel, "Type", "Closed")
    do.fill(bench.panel, "Population", "1,000")
    do.choose(bench.panel, "Reference", "Queue 2")
    assert (bench.network.name, bench.network.time_unit) == ("Shop", "min")
    assert bench.network.simulation == SimulationSettings(seed=2**64 - 1, precision=0.005, events=2_000_000)
    assert bench.network.classes == (JobClass("jobs", 1000, "Queue 2"),)
    do.choose(bench.panel, "Estimates", "Plain averages")
    assert not bench.network.simulation.control_variates


@pytest.mark.parametrize("name", examples())
def test_forms_fit_the_panel_and_speak_of_classes_only_where_there_are_several(qtbot, name):
    bench = Bench(qtbot, example(name))
    network = bench.network
    parts = [Selection(frozenset([node.name])) for node in network.nodes[:2]]
    for selection in (Selection(), Selection(routes=frozenset([network.routes[0].key])), *parts):
        bench.document.select(selection)
        assert bench.panel.widget().minimumSizeHint().width() <= 280
        words = [
            w.text() for kind in (QLabel, QPushButton) for w in bench.findChildren(kind) if w.isVisible()
        ]
        words += [combo.currentText() for combo in bench.findChildren(QComboBox) if combo.isVisible()]
        assert ("class" in " ".join(words).lower()) == (len(network.classes) > 1)


def test_classes_are_added_served_routed_and_removed(bench):
    do.press("Escape")
    form = bench.panel.form
    QTest.mouseClick(form.classes_button, do.LEFT)
    do.click_cell(form.classes, "Class 2", "Name")
    do.type_text("gold")
    do.click_node(bench.view, "Queue 1")
    do.choose(bench.panel, "For", "gold")
    do.fill(bench.panel, "Mean", "3")
    assert bench.node("Queue 1").service_for("gold").mean == 3
    assert bench.node("Queue 1").service_for("Class 1").rate == 1.5
    do.click_route(bench.view, "Queue 3", "Queue 1")
    do.choose(bench.panel, "Becomes", "gold")
    assert RouteKey("Queue 3", "Queue 1", becomes="gold") in bench.network.routes_by_key
    do.click_node(bench.view, "Arrivals")
    assert field(bench, "Emits").editor.currentText() == "Class 1"
    do.press("Escape")
    do.click_cell(form.classes, "gold", "Jobs")
    do.type_text("5")
    assert bench.network.classes[1] == JobClass("gold", 5)
    QTest.mouseClick(form.classes.remove_button, do.LEFT)
    assert bench.network == example("feedback")


def test_the_only_class_may_hold_the_service_under_its_name(qtbot):
    queue = Queue("Q", class_service={"jobs": Exponential(2)}, position=(0, 0))
    bench = Bench(qtbot, Network([queue], classes=[JobClass("jobs", 3)]))
    do.click_node(bench.view, "Q")
    assert field(bench, "Mean").editor.text() == "2"
    do.fill(bench.panel, "Mean", "5")
    assert bench.node("Q").service_for("jobs") == Exponential(5)


def open_matrices(bench):
    QTest.mouseClick(bench.panel.form.matrices_button, do.LEFT)
    dialog = bench.findChild(MatrixDialog)
    do.activate(dialog)
    return dialog


def test_phase_type_matrices_are_edited_as_a_draft(bench):
    do.choose(bench.panel, "Distribution", "Phase-type")
    dialog = open_matrices(bench)
    dialog.phases.setFocus()
    do.press("Ctrl+A")
    do.type_text("2")
    alpha, generator = dialog.sheets
    do.click_cell(alpha, "α", "1")
    do.type_text("1/4")
    assert ("sum to 0.25" in dialog.verdict.text(), dialog.ok.isEnabled()) == (True, False)
    do.click_cell(alpha, "α", "2")
    do.type_text("3/4")
    assert dialog.isVisible()
    QApplication.clipboard().setText("-1\t0\n0\t-3\n")
    do.click_cell(generator, "1", "1")
    do.press("Ctrl+V")
    assert dialog.verdict.text().startswith("Mean 0.5,")
    QTest.mouseClick(dialog.ok, do.LEFT)
    assert bench.node("Queue 1").service == PhaseType([0.25, 0.75], [[-1, 0], [0, -3]])
    assert len(bench.steps) == 2


def test_a_wrong_law_from_a_file_is_shown_and_can_be_mended(qtbot):
    nodes = [
        Source("In", MarkovArrivals([[-1]], [[2]]), position=(0, 0)),
        Queue("Q", Exponential(rate=0), position=(180, 0)),
    ]
    bench = Bench(qtbot, Network(nodes))
    do.click_node(bench.view, "Q")
    do.fill(bench.panel, "Rate", "2")
    do.click_node(bench.view, "In")
    dialog = open_matrices(bench)
    do.click_cell(dialog.sheets[0], "1", "1")
    do.type_text("-2")
    QTest.mouseClick(dialog.ok, do.LEFT)
    assert (bench.node("In").arrivals.rate, bench.node("Q").service.rate) == (2, 2)
