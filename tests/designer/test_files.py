import errno
import os

import pytest
from PySide6.QtCore import QMimeData, QUrl

import queuecraft
from queuecraft.designer import settings
from tests.designer import gestures
from tests.designer.driving import answering, change, click_button, pick_from, press, tandem


@pytest.fixture
def path(tmp_path, window):
    """A file that is open in the window."""
    path = tmp_path / "R&D.qnet"
    queuecraft.save(tandem(), path)
    with answering(path):
        press(window, "Ctrl+O")
    return path


def servers(network):
    return network.node("Disk").servers


def wait_for_notice(qtbot, window, words):
    qtbot.waitUntil(lambda: any(words in text for text in window.notices.texts))


def test_save_writes_what_is_still_being_typed(window, path):
    assert window.windowTitle().replace("[*]", "") == "Tandem – Queuecraft"
    gestures.click_node(window.canvas, "Disk")
    gestures.fill(window.properties, "Servers", "3", then=None)
    press(window, "Ctrl+S")
    assert servers(queuecraft.load(path)) == 3
    assert not window.isWindowModified()
    press(window, "Ctrl+Z")
    assert window.isWindowModified()


def test_an_example_is_saved_under_a_new_name_with_the_extension(window, tmp_path):
    window.files.open_example("feedback")
    with answering(tmp_path / "mine v1.2"):
        press(window, "Ctrl+S")
    assert queuecraft.load(tmp_path / "mine v1.2.qnet") == queuecraft.example("feedback")
    with answering(tmp_path / "mine v1.2", "Cancel") as asked:
        press(window, "Ctrl+Shift+S")
    assert "Replace mine v1.2.qnet?" in asked[0]


@pytest.mark.parametrize("keys", ["Ctrl+N", "Ctrl+W", "Ctrl+Q"])
def test_changes_are_not_lost_without_a_question(window, path, keys):
    change(window, "Disk", servers=2)
    with answering("Cancel"):
        press(window, keys)
    assert window.isVisible()
    assert servers(window.document.network) == 2
    with answering("Save"):
        press(window, keys)
    assert servers(queuecraft.load(path)) == 2


def test_a_full_disk_leaves_the_old_file_whole_and_the_window_open(window, path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = path.read_bytes()
    change(window, "Disk", servers=2)
    monkeypatch.setattr(os, "fsync", full)
    with answering("Save", "OK") as told:
        press(window, "Ctrl+W")
    assert "not saved" in told[1]
    assert os.strerror(errno.ENOSPC) in told[1]
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
    assert window.isVisible()
    assert window.isWindowModified()


def test_a_folder_that_is_gone_fails_the_save_and_says_so(qtbot, window, path):
    path.unlink()
    path.parent.rmdir()
    wait_for_notice(qtbot, window, "R&D.qnet was removed")
    assert window.isWindowModified()
    with answering("OK") as told:
        press(window, "Ctrl+S")
    assert "cannot be written" in told[0]


def test_a_file_changed_on_disk_is_noticed_and_reloading_can_be_undone(qtbot, window, path):
    change(window, "Disk", servers=2)
    for theirs in (5, 6):
        queuecraft.save(tandem(servers=theirs), path)
        wait_for_notice(qtbot, window, "changed by another program")
        click_button(window.notices, "Reload")
        assert servers(window.document.network) == theirs
        assert not window.isWindowModified()
        assert not window.notices.texts
    press(window, "Ctrl+Z")
    press(window, "Ctrl+Z")
    assert servers(window.document.network) == 2


def test_saving_asks_before_it_overwrites_another_programs_work(qtbot, window, path):
    change(window, "Disk", servers=2)
    queuecraft.save(tandem(servers=5), path)
    with answering("Cancel"):
        press(window, "Ctrl+S")
    assert servers(queuecraft.load(path)) == 5
    with answering("Overwrite"):
        press(window, "Ctrl+S")
    assert servers(queuecraft.load(path)) == 2
    qtbot.wait(300)
    assert not window.notices.texts


def test_a_bad_file_is_refused_and_the_model_stays(window, path, tmp_path):
    (tmp_path / "bad.qnet").write_text('{"format": "queuecraft",\n<b>')
    with answering(tmp_path / "bad.qnet", "OK") as told:
        press(window, "Ctrl+O")
    assert "line 2" in told[0]
    assert window.document.network == tandem()
    assert window.files.file.path == path


def test_a_file_dropped_on_the_canvas_opens(qtbot, window, tmp_path):
    queuecraft.save(tandem(), tmp_path / "a.qnet")
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(tmp_path / "a.qnet")])
    assert gestures.drop(window.canvas, data, window.canvas.region().centre)
    qtbot.waitUntil(lambda: window.document.network == tandem())


def test_recent_files_reopen_and_a_missing_one_is_forgotten(window, path):
    press(window, "Ctrl+N")
    pick_from(window.menus.recent, "RD.qnet")
    assert window.document.network == tandem()
    press(window, "Ctrl+N")
    path.unlink()
    with answering("OK"):
        pick_from(window.menus.recent, "RD.qnet")
    assert settings.recent_files() == []


def test_the_diagram_is_exported(window, path, tmp_path):
    with answering(tmp_path / "diagram.svg"):
        pick_from(window.menuBar().actions()[0].menu(), "Export Diagram")
    assert "<svg" in (tmp_path / "diagram.svg").read_text(encoding="utf-8")
