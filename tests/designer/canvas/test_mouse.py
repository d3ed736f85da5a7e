from dataclasses import replace
from itertools import pairwise

import pytest
from PySide6.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PySide6.QtGui import QDrag, QWheelEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from queuecraft.catalogue import example
from queuecraft.designer.document import Selection
from queuecraft.network.model import Network, Note, RouteKey
from tests.designer import gestures as do
from tests.designer.canvas.bench import Bench

FEEDBACK = RouteKey("Queue 3", "Queue 1")


@pytest.fixture
def bench(qtbot):
    return Bench(qtbot, example("feedback"))


def test_a_network_with_feedback_is_drawn_from_the_palette(qtbot):
    bench = Bench(qtbot, Network())
    kinds = ["source", "queue", "queue", "sink"]
    names = [
        do.drop_from_palette(bench.parts, bench.view, kind, (180 * i + 3, 4)) for i, kind in enumerate(kinds)
    ]
    for origin, target in [*pairwise(names), ("Queue 2", "Queue 1")]:
        do.connect(bench.view, origin, target)
    do.type_probability(bench.view, "Queue 2", "Queue 1", "1/4")
    assert [node.position for node in bench.network.nodes] == [(0, 0), (180, 0), (360, 0), (540, 0)]
    assert list(bench.routes.values()) == [1, 1, 0.75, 0.25]
    assert not bench.document.problems
    assert len(bench.steps) == 9


def test_dragging_a_palette_button_starts_a_drag_and_adds_nothing_by_itself(bench, monkeypatch):
    carried = []
    monkeypatch.setattr(
        QDrag, "exec", lambda drag, _: carried.append(do.drop(bench.view, drag.mimeData(), (0, 200)))
    )
    button = bench.parts.buttons["delay"]
    QTest.mousePress(button, do.LEFT, do.PLAIN, QPoint(5, 5))
    QTest.mouseMove(button, QPoint(30, 30))
    QTest.mouseRelease(button, do.LEFT, do.PLAIN, QPoint(30, 30))
    assert (carried, bench.steps) == ([True], ["Add Delay 1"])


def test_clicks_on_the_palette_build_a_line(qtbot):
    bench = Bench(qtbot, Network())
    for kind in ("source", "delay", "sink"):
        QTest.mouseClick(bench.parts.buttons[kind], do.LEFT)
    assert list(bench.routes) == [("Source 1", "Delay 1"), ("Delay 1", "Sink 1")]


def test_a_dropped_file_is_left_to_the_window(bench):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile("model.qnet")])
    assert not do.drop(bench.view, data, (0, 200))


def test_a_route_dropped_on_empty_canvas_offers_the_next_node(bench):
    do.drag_from_handle(bench.view, "Queue 2", (540, 200), "lost")
    do.pick_from_menu("Sink")
    assert bench.node("Sink 1").position == (540, 200)
    assert bench.network.routes[-1].key == RouteKey("Queue 2", "Sink 1", "lost")
    assert len(bench.steps) == 1


def test_a_route_dropped_on_its_own_node_is_a_loop(bench):
    do.connect(bench.view, "Queue 2", "Queue 2")
    assert bench.routes["Queue 2", "Queue 2"] == bench.routes["Queue 2", "Queue 3"] == 0.5


@pytest.mark.parametrize(("target", "reason"), [("Arrivals", "No job enters"), ("Queue 2", "already exists")])
def test_a_refused_route_says_why(bench, target, reason):
    do.connect(bench.view, "Queue 1", target)
    assert reason in bench.view.message.text()
    assert not bench.steps


def test_a_station_dropped_on_a_route_is_inserted_and_gets_room(bench):
    do.drop_from_palette(bench.parts, bench.view, "delay", (270, 3))
    assert {("Queue 1", "Delay 1"), ("Delay 1", "Queue 2")} <= bench.routes.keys()
    assert ("Queue 1", "Queue 2") not in bench.routes
    assert sorted(node.position for node in bench.network.nodes) == [(180 * i, 0) for i in range(6)]
    assert bench.steps == ["Insert Delay 1"]


def test_a_station_dropped_on_a_feedback_route_faces_backwards_and_covers_nothing(bench):
    do.drop_from_palette(bench.parts, bench.view, "queue", bench.view.drawing.label_spot(FEEDBACK))
    assert bench.node("Queue 4").position == (360, -120)
    assert bench.view.drawing.ports("Queue 4")["served"][0] < 360


def test_a_loose_station_dragged_onto_a_route_is_inserted(bench):
    do.drop_from_palette(bench.parts, bench.view, "queue", (280, 200))
    do.drag(bench.view, (280, 200), (620, 0))
    assert (bench.routes["Queue 3", "Queue 4"], bench.routes["Queue 4", "Done"]) == (0.75, 1)


def test_a_move_snaps_and_is_one_undo_step(bench):
    do.drag(bench.view, (365, 5), (408, 128))
    assert (bench.node("Queue 2").position, bench.steps) == ((400, 120), ["Move Queue 2"])
    do.press("Ctrl+Z", "Ctrl+G")
    do.drag(bench.view, (365, 5), (408, 128))
    assert bench.node("Queue 2").position == (403, 123)


def test_escape_cancels_a_drag(bench):
    paths = dict(bench.view.drawing.router.paths)
    do.drag(bench.view, (360, 0), (400, 120), release=False)
    assert bench.view.drawing.router.paths != paths
    do.press("Escape")
    QTest.mouseRelease(bench.view.viewport(), do.LEFT)
    assert (bench.view.drawing.router.paths, bench.steps) == (paths, [])


def test_a_drag_past_the_edge_scrolls(bench, qtbot):
    edge = bench.view.region().right
    do.drag(bench.view, (720, 0), (edge + 30, 0), release=False)
    qtbot.waitUntil(lambda: bench.view.region().right > edge + 30)
    QTest.mouseRelease(bench.view.viewport(), do.LEFT)
    assert bench.node("Done").position[0] > edge + 30


def test_a_rubber_band_selects_and_the_selection_moves_together(bench):
    do.drag(bench.view, (100, 100), (420, -25))
    inner = frozenset([RouteKey("Queue 1", "Queue 2")])
    assert bench.document.selection == Selection(frozenset(["Queue 1", "Queue 2"]), inner)
    do.click_node(bench.view, "Done", do.SHIFT)
    do.click_node(bench.view, "Queue 1", do.CONTROL)
    do.drag(bench.view, (360, 0), (360, 140))
    assert [node.name for node in bench.network.nodes if node.position[1] == 140] == ["Queue 2", "Done"]
    do.click_node(bench.view, "Done")
    assert bench.document.selection.nodes == {"Done"}
    do.click(bench.view, (0, 250))
    assert not bench.document.selection


def test_a_route_is_bent_and_straightened(bench):
    key = RouteKey("Arrivals", "Queue 1")
    do.drag(bench.view, (60, 0), (80, 100))
    assert bench.network.routes_by_key[key].bends == ((80, 100),)
    do.drag(bench.view, (80, 100), (90, 150))
    assert bench.network.routes_by_key[key].bends == ((90, 150),)
    do.double_click(bench.view, (90, 150))
    assert bench.network == example("feedback")


def test_the_lane_of_a_feedback_route_moves_as_a_whole(bench):
    x, y = bench.view.drawing.label_spot(FEEDBACK)
    do.drag(bench.view, (x + 60, y), (x + 90, 120))
    assert [y for _, y in bench.network.routes_by_key[FEEDBACK].bends] == [120, 120]
    do.press("B")
    assert bench.network == example("feedback")


def test_a_name_is_edited_in_place_and_a_refusal_keeps_the_text(bench):
    do.double_click(bench.view, (360, 0))
    do.type_text("Done")
    assert "already named" in bench.view.prompt.complaint.text()
    do.click(bench.view, (0, 250))
    assert (bench.view.prompt.editor.text(), bench.steps) == ("Done", [])
    bench.view.prompt.editor.setFocus()
    do.type_text(" <b>Prüfung")
    assert bench.document.selection.nodes == {"Done <b>Prüfung"}
    assert ("Queue 1", "Done <b>Prüfung") in bench.routes


def test_clicking_elsewhere_keeps_a_typed_name_and_escape_drops_it(bench):
    do.double_click(bench.view, (360, 0))
    do.type_text("Disk", then="Escape")
    assert not bench.steps
    do.double_click(bench.view, (360, 0))
    do.type_text("Disk", then=None)
    do.click(bench.view, (0, 250))
    assert bench.steps == ["Rename Queue 2"]


def test_a_note_is_added_typed_and_moved(bench):
    do.drop_from_palette(bench.parts, bench.view, "note", (0, 200))
    do.type_text("Peak", then="Shift+Return")
    do.type_text("hour")
    do.drag(bench.view, (10, 210), (110, 210))
    assert bench.network.notes == (Note("Peak\nhour", (100, 200)),)


def test_context_menus_act_on_what_was_clicked(bench):
    do.open_context_menu(bench.view, (0, 200))
    do.pick_from_menu("Add Delay")
    assert bench.node("Delay 1").position == (0, 200)
    do.open_context_menu(bench.view, bench.view.drawing.label_spot(FEEDBACK))
    do.pick_from_menu("Insert Queue")
    assert bench.routes["Queue 3", "Queue 4"] == 0.25
    do.open_context_menu(bench.view, (720, 0))
    do.pick_from_menu("Delete")
    assert "Done" not in bench.network.nodes_by_name


def test_the_wheel_zooms_about_the_pointer_and_the_middle_button_pans(bench):
    view = bench.view
    pixel = QPointF(view.to_pixel((540, 0)))
    turn = QPoint(), QPoint(0, 240), Qt.MouseButton.NoButton, do.CONTROL, Qt.ScrollPhase.NoScrollPhase, False
    QApplication.sendEvent(view.viewport(), QWheelEvent(pixel, pixel, *turn))
    assert view.zoom == pytest.approx(1.25**2)
    assert view.to_canvas(pixel) == pytest.approx((540, 0), abs=1)
    before = view.to_pixel((540, 0))
    do.drag(view, (540, 0), view.to_canvas(before + QPoint(40, 80)), Qt.MouseButton.MiddleButton)
    assert view.to_pixel((540, 0)) == before + QPoint(40, 80)
    assert not bench.steps


def test_dragging_with_the_space_bar_down_pans(bench):
    before = bench.view.to_pixel((540, 0))
    QTest.keyPress(bench.view, Qt.Key.Key_Space)
    do.drag(bench.view, (540, 0), (480, 40))
    QTest.keyRelease(bench.view, Qt.Key.Key_Space)
    assert (bench.view.to_pixel((540, 0)), bench.steps) == (before + QPoint(-60, 40), [])


def test_a_model_without_positions_is_laid_out_but_not_modified(qtbot):
    network = example("overflow")
    bare = replace(network, nodes=[replace(node, position=None) for node in network.nodes])
    bench = Bench(qtbot, bare)
    shown = {node.name: node.position for node in bench.view.drawing.network.nodes}
    do.click_node(bench.view, "Backup")
    assert (bench.network, bench.steps, bench.document.selection.nodes) == (bare, [], {"Backup"})
    do.press("Delete")
    assert all(node.position == shown[node.name] for node in bench.network.nodes)
