import random

from PySide6.QtWidgets import QApplication

from queuecraft.catalogue import example
from queuecraft.designer.canvas.menus import ADD_KEYS
from queuecraft.formats import qnet_reader, qnet_writer
from queuecraft.network.model import Sink
from tests.designer import gestures as do
from tests.designer.canvas.bench import Bench

EDITS = 500


def edit_a_field(panel, dice, labels):
    shown = [
        label for label, field in panel.form.fields.items() if label in labels and field.shown is not None
    ]
    if not shown:
        return
    editor = panel.form.fields[label := dice.choice(shown)].editor
    if not hasattr(editor, "itemText"):
        do.fill(panel, label, dice.choice(["2", "3", "1/3", "0", "x", ""]))
    elif editor.count():
        do.pick(editor, editor.itemText(dice.randrange(editor.count())))


def random_gesture(bench, dice):
    view, network = bench.view, bench.view.drawing.network
    view.setFocus()
    view.zoom_to_fit()
    seen = view.region().grown(-20 / view.zoom)
    point = dice.uniform(seen.left, seen.right), dice.uniform(seen.top, seen.bottom)
    if len(network.nodes) < 4 or not network.routes:
        do.press("Escape", "S", "Q", "F", "D", "J", "K")
        return
    node, other, route = dice.choice(network.nodes), dice.choice(network.nodes), dice.choice(network.routes)
    spot = view.drawing.label_spot(route.key)
    match dice.randrange(19) if len(network.nodes) < 14 else 0:
        case 0:
            do.click_node(view, node.name)
            do.press(dice.choice(["Delete", "Ctrl+X"]))
        case 1:
            kind = dice.choice(list(ADD_KEYS))
            do.drop_from_palette(bench.parts, view, kind, dice.choice([point, spot]))
        case 2 | 3 if not isinstance(node, Sink):
            do.connect(view, node.name, other.name, dice.choice(list(view.drawing.ports(node.name))))
        case 4:
            do.drag(view, dice.choice([node.position, spot]), point)
        case 5:
            do.double_click(view, dice.choice([node.position, spot]))
            if view.prompt and view.prompt.is_open:
                do.type_text(dice.choice(["<b>x", "=1+1", "1/3", "0,2", "R&D 50%"]))
        case 6:
            do.drag(view, point, node.position)
            do.press(dice.choice(["H", "V", "Shift+H", "Right", "Ctrl+C", "Ctrl+D", "J", "Delete"]))
        case 7:
            do.click(view, spot)
            do.press(dice.choice(["Delete", "Q", "F", "J", "B", "Ctrl+V", "Ctrl+L"]))
        case 8 | 9 | 10:
            do.click_node(view, node.name)
            edit_a_field(bench.panel, dice, bench.panel.form.fields)
        case 13 | 14:
            do.click_node(view, node.name)
            for label in ("Patience", "Mean patience", "Routing", "Tasks", "Priorities"):
                edit_a_field(bench.panel, dice, [label])
        case 15 if len(network.classes) > 1:
            do.press("Escape")
            do.click_cell(bench.panel.form.classes, dice.choice(network.classes).name, "Priority")
            do.type_text(dice.choice(["1", "2", "-1"]))
        case 16 if len(network.regions) < 4:
            do.click_node(view, node.name)
            do.click_node(view, other.name, do.SHIFT)
            do.press("R")
        case 17 if network.regions:
            do.click_region(view, dice.choice(network.regions).name)
            edit_a_field(bench.panel, dice, ["Capacity", "When full", "Name"])
        case 18 if network.regions:
            do.click_region(view, dice.choice(network.regions).name)
            do.press(dice.choice(["Delete", "Right", "Ctrl+D", "Ctrl+X"]))
        case 11:
            do.press("Escape")
            classes = bench.panel.form.classes
            if len(network.classes) < 3:
                classes.add_class()
            else:
                do.click_cell(classes, dice.choice(network.classes).name, "Name")
                classes.remove_button.click()
        case 12:
            titles = bench.routing.model.row_titles, bench.routing.model.column_titles
            do.click_cell(bench.routing, *map(dice.choice, titles))
            do.type_text(dice.choice(["0", "25%"]))
    if popup := QApplication.activePopupWidget():
        popup.close()
    if view.prompt and view.prompt.is_open:
        view.prompt.dismiss()


def test_500_random_edits_undo_to_the_start_and_redo_to_the_end(qtbot):
    bench, dice = Bench(qtbot, example("feedback")), random.Random(5)
    stack, states = bench.document.undo_stack, [example("feedback")]
    bench.document.network_changed.connect(record := lambda: states.append(bench.network))
    while stack.count() < EDITS:
        random_gesture(bench, dice)
        assert qnet_reader.loads(qnet_writer.dumps(bench.network)) == bench.network
    bench.document.network_changed.disconnect(record)
    drawn = bench.view.drawing.router.paths
    assert len(states) == stack.count() + 1
    assert len({text.split()[0] for text in bench.steps}) >= 12
    for edit in (
        "Fork",
        "Join",
        "abandoned",
        "Set patience",
        "Set routing of",
        "Set tasks",
        "Set priorities",
        "Add Region",
    ):
        assert any(edit in text for text in bench.steps), edit
    for state in reversed(states[:-1]):
        stack.undo()
        assert bench.network == state
    for state in states[1:]:
        stack.redo()
        assert bench.network == state
    assert bench.view.drawing.router.paths == drawn
