"""What a user does on the canvas and in the editors, as real mouse and key events.

Points are in canvas coordinates. Shortcuts and the focus need a window that is shown and active.
"""

from PySide6.QtCore import QEvent, QPoint, QPointF, Qt
from PySide6.QtGui import (
    QContextMenuEvent,
    QDragEnterEvent,
    QDragMoveEvent,
    QDropEvent,
    QKeyEvent,
    QKeySequence,
)
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QMenu

from queuecraft.network.model import RouteKey

LEFT = Qt.MouseButton.LeftButton
PLAIN = Qt.KeyboardModifier.NoModifier
SHIFT = Qt.KeyboardModifier.ShiftModifier
CONTROL = Qt.KeyboardModifier.ControlModifier


def activate(widget):
    """Show its window, make that the active one, and give the widget the focus."""
    window = widget.window()
    window.show()
    QApplication.processEvents()
    window.activateWindow()
    QApplication.processEvents()
    assert QTest.qWaitForWindowActive(window)
    widget.setFocus()


def position(view, name):
    return view.drawing.network.node(name).position


def click(view, point, modifier=PLAIN):
    QTest.mouseClick(view.viewport(), LEFT, modifier, view.to_pixel(point))


def click_node(view, name, modifier=PLAIN):
    click(view, position(view, name), modifier)


def tab_of(view, region):
    tab = view.drawing.frames[region].tabs[0]
    return tab.box.right - 12 if tab.keeps_right else tab.box.left + 12, tab.box.top + 8


def click_region(view, name):
    click(view, tab_of(view, name))


def click_route(view, origin, target, *details):
    click(view, view.drawing.label_spot(RouteKey(origin, target, *details)))


def double_click(view, point):
    click(view, point)
    QTest.mouseDClick(view.viewport(), LEFT, PLAIN, view.to_pixel(point))
    QTest.mouseRelease(view.viewport(), LEFT, PLAIN, view.to_pixel(point))


def drag(view, start, end, button=LEFT, modifier=PLAIN, release=True):
    first, last = view.to_pixel(start), view.to_pixel(end)
    QTest.mousePress(view.viewport(), button, modifier, first)
    for step in range(1, 5):
        QTest.mouseMove(view.viewport(), first + (last - first) * (step / 4))
    if release:
        QTest.mouseRelease(view.viewport(), button, modifier, last)


def drag_from_handle(view, origin, point, stream="served"):
    drag(view, view.drawing.ports(origin)[stream], point)


def connect(view, origin, target, stream="served"):
    drag_from_handle(view, origin, position(view, target), stream)


def drop(view, data, point):
    """Whether the canvas took it. Off screen there is no drag loop, so its events are sent one by one."""
    pixel, action = QPointF(view.to_pixel(point)), Qt.DropAction.CopyAction
    for event in (
        QDragEnterEvent(pixel, action, data, LEFT, PLAIN),
        QDragMoveEvent(pixel, action, data, LEFT, PLAIN),
        QDropEvent(pixel, action, data, LEFT, PLAIN),
    ):
        QApplication.sendEvent(view.viewport(), event)
        if not event.isAccepted():
            return False
    return True


def drop_from_palette(palette, view, kind, point):
    """Returns the name of the newest node."""
    assert drop(view, palette.buttons[kind].mime_data(), point)
    return view.document.network.nodes[-1].name if kind != "note" else None


def press(*keys):
    """Keys such as "Q", "Ctrl+D" or "Return", to whatever has the focus."""
    for key in keys:
        combination = QKeySequence(key)[0]
        QTest.keyClick(_focused(), combination.key(), combination.keyboardModifiers())
        # A table commits its cell by a queued call.
        QApplication.sendPostedEvents(None, QEvent.Type.MetaCall)


def type_text(text, then="Return"):
    for letter in text:
        if letter.isascii():
            QTest.keyClicks(_focused(), letter)
        else:
            QApplication.sendEvent(_focused(), QKeyEvent(QEvent.Type.KeyPress, 0, PLAIN, letter))
    if then:
        press(then)


def type_probability(view, origin, target, text):
    double_click(view, view.drawing.label_spot(RouteKey(origin, target)))
    type_text(text)


def open_context_menu(view, point):
    pixel = view.to_pixel(point)
    event = QContextMenuEvent(QContextMenuEvent.Reason.Mouse, pixel, view.viewport().mapToGlobal(pixel))
    QApplication.sendEvent(view.viewport(), event)


def pick_from_menu(text):
    menu = QApplication.activePopupWidget()
    assert isinstance(menu, QMenu)
    (action,) = (action for action in menu.actions() if action.text().replace("&", "") == text)
    QTest.mouseClick(menu, LEFT, PLAIN, menu.actionGeometry(action).center())


def fill(panel, label, text, then="Return"):
    """Type into the property field with this label."""
    editor = _editor(panel, label)
    QTest.mouseClick(editor, LEFT)
    editor.setFocus()
    press("Ctrl+A", "Backspace")
    type_text(text, then)


def choose(panel, label, text):
    """Pick from the list of the property field with this label."""
    pick(_editor(panel, label), text)


def pick(combo, text):
    row = combo.findText(text)
    assert row >= 0, f"{text} is not offered"
    if not combo.view().isVisible():
        QTest.keyClick(combo, Qt.Key.Key_Space)
    for key in (Qt.Key.Key_Home, *[Qt.Key.Key_Down] * row, Qt.Key.Key_Return):
        QTest.keyClick(combo.view(), key)


def click_cell(sheet, row, column, modifier=PLAIN):
    """A cell of a table, by the titles of its row and column."""
    index = sheet.model.index(sheet.model.row_titles.index(row), sheet.model.column_titles.index(column))
    sheet.table.setFocus()
    sheet.table.scrollTo(index)
    middle = sheet.table.visualRect(index).center() + QPoint(1, 0)
    QTest.mouseClick(sheet.table.viewport(), LEFT, modifier, middle)
    return index


def _editor(panel, label):
    editor, section = panel.form.fields[label].editor, panel.form.sections.get(label)
    if section and section.isVisible() and not section.is_open:
        QTest.mouseClick(section, LEFT)
    assert editor.isVisible(), f"{label} is not shown"
    return editor


def _focused():
    return QApplication.activePopupWidget() or QApplication.focusWidget()
