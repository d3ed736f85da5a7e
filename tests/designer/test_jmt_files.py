from dataclasses import replace

import pytest
from PySide6.QtGui import QAction

import queuecraft
from queuecraft import formats
from tests.designer.driving import answering, click_button, press
from tests.formats.jmt.building import one_queue, written
from tests.queuecraft.test_checking import what_if_model


def export(window):
    (action,) = [action for action in window.findChildren(QAction) if action.text() == "Export to &JMT…"]
    action.trigger()


@pytest.mark.parametrize("name", ["shop.jsimg", "shop.json"])
def test_an_import_shows_its_notes_and_is_saved_elsewhere(window, tmp_path, name):
    path = written(tmp_path, one_queue(("A", "B"), size=3), name)
    original = path.read_bytes()
    with answering(path):
        press(window, "Ctrl+O")
    assert "was imported" in window.notices.texts[0]
    with answering("OK") as shown:
        click_button(window.notices, "Show Notes")
    assert "one source for each class" in shown[0]
    with answering(tmp_path / "shop"):
        press(window, "Ctrl+S")
    assert queuecraft.load(tmp_path / "shop.qnet").node("Q").capacity == 3
    assert path.read_bytes() == original


def test_export_writes_what_fits_and_spares_the_original(window, tmp_path):
    path = written(tmp_path, one_queue(size=3))
    original = path.read_bytes()
    window.files.open(path)
    with answering(tmp_path / "copy.jsimg"):
        export(window)
    assert formats.read(tmp_path / "copy.jsimg").network.node("Q").capacity == 3
    assert "copy.jsimg was written" in window.notices.texts[-1]
    with answering(tmp_path / "copy.jmva", "OK") as shown:
        export(window)
    assert "a capacity that can fill (Q)" in shown[0]
    with answering(path.with_suffix(""), "Replace", "OK") as shown:
        export(window)
    assert "never overwritten" in shown[1]
    assert path.read_bytes() == original


def test_jmts_results_are_shown_beside_ours_while_the_model_is_the_same(
    window, tmp_path, qtbot, inline_workers
):
    window.files.open(written(tmp_path, what_if_model()))
    settings = queuecraft.SimulationSettings(events=20_000)
    window.document.edit("Shorten", replace(window.document.network, simulation=settings))
    click_button(window.notices, "Compare with JMT")
    pane = window.tabs.currentWidget()
    qtbot.waitUntil(lambda: pane.sentence.text().startswith("1 of 1 converged"), timeout=120_000)
    window.document.edit("Change", window.document.network.with_node("Q", servers=2))
    qtbot.waitUntil(lambda: "another model" in pane.sentence.text())
    window.document.undo_stack.undo()
    pane.steps.setCurrentIndex(2)
    pane.steps.activated.emit(2)
    assert window.document.network.node("In").arrivals.rate == pytest.approx(1.5)
    assert "another model" not in pane.sentence.text()
    window.document.undo_stack.setClean()
    window.files.new()
    assert "JMT" not in map(window.tabs.tabText, range(window.tabs.count()))
