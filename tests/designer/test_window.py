from collections import Counter

import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QMenu, QSplitter

import queuecraft
from queuecraft.designer.theme import DARK, colours
from tests.designer.driving import press


def test_a_first_start_shows_an_example_ready_to_run(designer, inline_workers):
    designer.start(None)
    (window,) = designer.windows
    assert window.document.network == queuecraft.example("feedback")
    assert not window.document.problems
    assert not window.isWindowModified()


def test_the_window_fits_a_small_screen_on_every_tab(qtbot, window):
    window.files.open_example("compute-farm")
    for tab in range(window.tabs.count()):
        window.tabs.setCurrentIndex(tab)
        assert window.minimumSizeHint().width() <= 1280
        assert window.minimumSizeHint().height() <= 660


def test_the_layout_is_remembered(designer, window):
    window.resize(780, 700)
    rows = window.centralWidget().findChild(QSplitter)
    rows.setSizes([400, 200])
    sizes = rows.sizes()
    window.close()
    again = designer.new_window()
    assert again.height() == 700
    assert again.centralWidget().findChild(QSplitter).sizes() == sizes


def test_no_two_actions_share_a_shortcut(window):
    actions = [action for menu in window.menuBar().findChildren(QMenu) for action in menu.actions()]
    keys = Counter(key.toString() for action in actions for key in action.shortcuts())
    assert keys["F5"] == 1
    assert [key for key, count in keys.items() if count > 1] == []


def test_a_letter_in_an_open_menu_is_the_menus_and_not_the_canvass(window):
    window.canvas.setFocus()
    QTest.keyClick(window.windowHandle(), "v", Qt.KeyboardModifier.AltModifier)
    for letter in "td":
        QTest.keyClick(QApplication.activePopupWidget().windowHandle(), letter)
    assert colours() is DARK
    assert not window.document.network.nodes


@pytest.mark.parametrize(
    ("page", "words"),
    [
        (1, ["Run Both", "F5", "Zoom to Fit"]),
        (2, ["Mean wait", "Time before service"]),
        (3, ["auto", "ctmc"]),
    ],
)
def test_help_lists_the_shortcuts_measures_and_methods(window, page, words):
    press(window, "F1")
    dialog = window.menus.help_dialog
    assert dialog.isVisible()
    assert all(word in dialog.pages.widget(page).toPlainText() for word in words)


def test_a_second_window_has_a_model_of_its_own(designer, window):
    window.files.open_example("feedback")
    press(window, "Ctrl+Shift+N")
    assert [len(each.document.network.nodes) for each in designer.windows] == [5, 0]
