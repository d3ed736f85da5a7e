import pytest
from PySide6.QtGui import QAction

import queuecraft
from queuecraft import formats
from tests.designer.driving import answering, click_button, press
from tests.formats.jmt.building import one_queue, written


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
