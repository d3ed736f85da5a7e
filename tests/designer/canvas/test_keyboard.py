import pytest
from PySide6.QtGui import QGuiApplication
from PySide6.QtWidgets import QApplication

from queuecraft.catalogue import example
from queuecraft.network.diagram.geometry import footprint
from queuecraft.network.model import Network, RouteKey
from tests.designer import gestures as do
from tests.designer.canvas.bench import Bench


@pytest.fixture
def bench(qtbot):
    return Bench(qtbot, example("feedback"))


def test_a_network_is_built_from_the_keyboard_alone(qtbot):
    bench = Bench(qtbot, Network())
    do.press("S", "Q", "F2")
    do.type_text("CPU")
    do.press("D", "K", "Shift+Tab", "Shift+Tab", "C")
    do.type_text("cp")
    do.press("Return")
    do.type_text("0,2")
    assert bench.routes == {
        ("Source 1", "CPU"): 1,
        ("CPU", "Delay 1"): 1,
        ("Delay 1", "Sink 1"): 0.8,
        ("Delay 1", "CPU"): 0.2,
    }
    assert not bench.document.problems


def test_a_letter_inserts_into_the_selected_route(bench):
    do.click_route(bench.view, "Queue 3", "Done")
    do.press("D")
    assert bench.routes["Queue 3", "Delay 1"] == 0.75


def test_lost_jobs_are_routed_by_name(bench):
    do.click_node(bench.view, "Queue 1")
    do.press("Shift+C")
    do.type_text("Done")
    assert bench.network.routes[-1].key == RouteKey("Queue 1", "Done", "lost")


def test_tab_visits_every_part_and_then_leaves_the_canvas(bench):
    seen = set()
    for _ in range(10):
        do.press("Tab")
        seen |= bench.document.selection.nodes | bench.document.selection.routes
    assert seen == {*bench.network.nodes_by_name, *bench.network.routes_by_key}
    assert "Done" in bench.view.accessibleDescription()
    do.press("Tab")
    assert not bench.view.hasFocus()


def test_delete_and_undo_restore_routes_and_order(bench):
    do.click_node(bench.view, "Queue 3")
    do.press("Delete")
    assert list(bench.routes) == [("Arrivals", "Queue 1"), ("Queue 1", "Queue 2")]
    do.press("Ctrl+Z")
    assert bench.network == example("feedback")
    assert bench.document.selection.nodes == {"Queue 3"}


def test_arrows_move_and_letters_align(bench):
    do.click_node(bench.view, "Queue 2")
    do.press("Down", "Down", "Shift+Right")
    assert bench.node("Queue 2").position == (361, 40)
    do.press("Ctrl+A", "H", "Shift+H")
    assert bench.network == example("feedback")


def test_automatic_layout_tidies_up(bench):
    do.drag(bench.view, (360, 0), (0, 200))
    do.press("Ctrl+L")
    assert [node.position[1] for node in bench.network.nodes] == [0] * 5
    assert bench.steps[-1] == "Automatic layout"


def test_duplicates_and_pastes_cover_nothing(bench):
    do.click_node(bench.view, "Queue 1")
    do.click_node(bench.view, "Queue 2", do.SHIFT)
    do.press("Ctrl+C", "Ctrl+D", "Ctrl+V")
    assert {("Queue 4", "Queue 5"), ("Queue 6", "Queue 7")} <= bench.routes.keys()
    assert bench.document.selection.nodes == {"Queue 6", "Queue 7"}
    assert all(
        len(bench.view.drawing.router.footprints.meeting(footprint(n))) == 1 for n in bench.network.nodes
    )


def test_cut_and_paste_carry_a_network_to_another_window(qtbot):
    first = Bench(qtbot, example("compute-farm"))
    do.press("Ctrl+A", "Ctrl+X")
    second = Bench(qtbot, Network())
    do.press("Ctrl+V")
    assert not first.network.nodes
    assert second.network.behaves_like(example("compute-farm"))


def test_pasting_other_text_says_so(bench):
    QGuiApplication.clipboard().setText("1\t2")
    do.press("Ctrl+V")
    assert "holds no nodes" in bench.view.message.text()


def test_find_shows_the_node_and_suggests_a_name(qtbot):
    bench = Bench(qtbot, example("server-group"))
    do.press("Ctrl+F")
    do.type_text("Dune")
    assert 'Did you mean "Done"' in bench.view.prompt.complaint.text()
    do.press("Ctrl+A")
    do.type_text("done")
    assert bench.document.selection.nodes == {"Done"}
    assert bench.view.region().contains(bench.node("Done").position)


def test_zoom_keys(bench):
    view = bench.view
    do.press(*["Ctrl++"] * 4)
    assert view.horizontalScrollBar().maximum() > 0
    do.press("Ctrl+-")
    assert view.zoom == pytest.approx(1.25**3)
    do.press("Ctrl+0")
    assert all(view.region().contains(node.position) for node in bench.network.nodes)
    do.press("Ctrl+1")
    assert view.zoom == 1


def test_the_keys_of_the_canvas_do_not_act_in_fields_or_open_menus(bench):
    do.click_node(bench.view, "Queue 1")
    do.fill(bench.panel, "Name", "sqdk")
    assert bench.steps == ["Rename Queue 1"]
    do.drag_from_handle(bench.view, "Queue 2", (540, 200))
    do.press("K")
    assert QApplication.activePopupWidget() is None
    assert (bench.node("Sink 1").position, ("Queue 2", "Sink 1") in bench.routes) == ((540, 200), True)


def test_actions_are_enabled_by_the_selection(bench):
    def enabled():
        return {
            action.text().replace("&", "")
            for action in bench.view.edit_actions
            if action and action.isEnabled()
        }

    assert enabled() == {"Paste", "Select All", "Find Node…"}
    do.click_route(bench.view, "Queue 3", "Done")
    assert enabled() == {"Paste", "Select All", "Find Node…", "Delete", "Edit Probability"}
