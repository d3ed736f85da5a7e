import pytest
from PySide6.QtWidgets import QApplication, QComboBox

from queuecraft.catalogue import example
from queuecraft.network.distributions import Exponential, Lognormal
from queuecraft.network.edits.classes import rename_class
from queuecraft.network.edits.nodes import rename_node
from queuecraft.network.model import RouteKey
from tests.designer import gestures as do
from tests.designer.canvas.bench import Bench


@pytest.fixture
def bench(qtbot):
    return Bench(qtbot, example("feedback"))


def paste(sheet, row, column, text):
    QApplication.clipboard().setText(text)
    do.click_cell(sheet, row, column)
    do.press("Ctrl+V")


def test_a_cell_is_typed_and_its_node_is_selected(bench):
    do.click_cell(bench.parameters, "Queue 2", "Mean")
    do.type_text("1/4")
    assert bench.node("Queue 2").service.rate == 4
    assert bench.document.selection.nodes == {"Queue 2"}
    do.click_node(bench.view, "Queue 3")
    assert bench.parameters.table.currentIndex().row() == 3


def test_a_choice_is_picked_in_its_cell(bench, qtbot):
    do.click_cell(bench.parameters, "Queue 2", "Distribution")
    do.press("Return")
    combo = bench.parameters.findChild(QComboBox)
    qtbot.waitUntil(combo.view().isVisible)
    do.pick(combo, "Uniform")
    assert "Low" in bench.parameters.model.column_titles
    assert bench.steps == ["Set Queue 2, Distribution"]


def test_a_refused_cell_is_opened_again_with_its_text(bench, qtbot):
    index = do.click_cell(bench.parameters, "Queue 2", "Servers")
    do.type_text("two")
    assert bench.parameters.complaint.text().startswith("Queue 2, Servers: Servers must be")
    qtbot.waitUntil(lambda: bench.parameters.table.indexWidget(index) is not None)
    assert QApplication.focusWidget().text() == "two"
    do.type_text("2")
    assert (bench.node("Queue 2").servers, bench.parameters.complaint.isVisible()) == (2, False)


def test_a_block_from_a_spreadsheet_is_one_undo_step(bench):
    paste(bench.parameters, "Queue 1", "Distribution", "lognormal\t0,5\t\t3\r\nExponential\t\t8\t\r\n")
    assert bench.node("Queue 1").service == Lognormal(0.5, scv=3)
    assert bench.node("Queue 2").service == Exponential(rate=8)
    assert len(bench.steps) == 1


@pytest.mark.parametrize(
    ("text", "reason"), [("2\t20\n3\tlots", "Queue 3, Capacity"), ("1\n2\n3", "room for 2"), ("", "no cells")]
)
def test_a_block_with_a_fault_changes_nothing(bench, text, reason):
    paste(bench.parameters, "Queue 2", "Servers", text)
    assert reason in bench.parameters.complaint.text()
    assert not bench.steps


def test_one_value_fills_the_selection_and_delete_clears_it(bench):
    QApplication.clipboard().setText("25\n")
    do.click_cell(bench.parameters, "Arrivals", "Capacity")
    do.click_cell(bench.parameters, "Queue 2", "Capacity", do.SHIFT)
    do.press("Ctrl+V")
    assert [queue.capacity for queue in bench.network.stations] == [25, 25, 10]
    do.press("Delete")
    assert [queue.capacity for queue in bench.network.stations] == [None, None, 10]


@pytest.mark.parametrize("name", ["feedback", "compute-farm", "overflow"])
def test_copying_a_table_and_pasting_it_back_changes_no_behaviour(qtbot, name):
    bench = Bench(qtbot, example(name))
    for sheet in (bench.parameters, bench.routing):
        sheet.table.setFocus()
        do.press("Ctrl+A", "Ctrl+C", "Ctrl+V")
        assert not sheet.complaint.text()
    assert bench.network.behaves_like(example(name))


def test_a_copied_name_is_no_formula(qtbot):
    bench = Bench(qtbot, rename_class(example("compute-farm"), "A", "=1+1"))
    do.click_cell(bench.panel.form.classes, "=1+1", "Name")
    do.press("Ctrl+C", "Ctrl+V")
    assert (QApplication.clipboard().text(), bench.steps) == ("'=1+1\n", [])


def test_services_by_class_and_populations(qtbot):
    bench = Bench(qtbot, example("compute-farm"))
    paste(bench.parameters, "Tape1 · A", "Mean (s)", "1\n2\n3")
    paste(bench.parameters, "Class B", "Population", "7")
    assert [bench.node("Tape1").service_for(name).mean for name in "ABC"] == [1, 2, 3]
    assert [c.population for c in bench.network.classes] == [60, 7, 150]
    bench.document.set_class_filter("C")
    assert bench.parameters.model.row_titles[:3] == ["CPU", "CPU · C", "Tape1"]


def test_the_matrix_adds_changes_and_removes_routes(bench):
    do.click_cell(bench.routing, "Queue 1", "Done")
    do.type_text("10%")
    assert (bench.routes["Queue 1", "Done"], bench.routes["Queue 1", "Queue 2"]) == (0.1, 0.9)
    do.press("Delete")
    assert bench.network.behaves_like(example("feedback"))
    paste(bench.routing, "Queue 3", "Queue 1", "0\t0.5\t\t0.7\n\t\t\t1")
    assert [(r.target, r.stream, r.probability) for r in bench.network.routes if r.origin == "Queue 3"] == [
        ("Done", "served", 0.7),
        ("Queue 2", "served", 0.5),
        ("Done", "lost", 1),
    ]
    assert do.click_cell(bench.routing, "Queue 3", "Sum").data() == "1.2 > 1"


def test_the_matrix_routes_one_class_into_another(qtbot):
    bench = Bench(qtbot, example("compute-farm"))
    do.pick(bench.routing.of_class, "A")
    do.pick(bench.routing.becomes, "B")
    paste(bench.routing, "CPU", "Disk1", "0.2")
    assert bench.network.routes[-1].key == RouteKey("CPU", "Disk1", "served", "A", "B")


def test_hidden_tables_wait_until_they_are_shown(bench):
    for sheet in (bench.parameters, bench.routing):
        sheet.hide()
    bench.document.edit("Rename", rename_node(bench.network, "Arrivals", "In"))
    for sheet in (bench.parameters, bench.routing):
        assert sheet.model.row_titles[0] == "Arrivals"
        sheet.show()
        assert sheet.model.row_titles[0] == "In"
