import subprocess
import sys

import pytest

import queuecraft
from queuecraft.designer import settings
from queuecraft.designer.files.recovery import abandoned_slots
from tests.designer.driving import PATIENCE, answering, change, is_alive, press, show, tandem

pytestmark = pytest.mark.usefixtures("inline_workers")

# The real program, with one edit made once it is up. It prints its workers' process ids.
EDITING_DESIGNER = """
import sys
from queuecraft.designer import application, launch

start = application.Designer.start

def start_and_edit(designer, model):
    start(designer, model)
    (window,) = designer.windows
    window.document.edit("Edit", window.document.network.with_node("Disk", servers=7))
    window.solve()
    print(*(worker.pid for worker in window.workers if worker.pid), flush=True)

application.Designer.start = start_and_edit
sys.exit(launch.main())
"""


def kept_models():
    return list(settings.recovery_folder().glob("*.qnet"))


def leave_behind(network, name="left"):
    settings.recovery_folder().mkdir(exist_ok=True)
    queuecraft.save(network, settings.recovery_folder() / f"{name}.qnet")


def test_an_edit_survives_a_kill_and_the_workers_do_not(qtbot, designer, tmp_path):
    path = tmp_path / "model.qnet"
    queuecraft.save(tandem(), path)
    with subprocess.Popen([sys.executable, "-c", EDITING_DESIGNER, path], stdout=subprocess.PIPE) as process:
        try:
            workers = [int(pid) for pid in process.stdout.readline().split()]
            assert len(workers) == 2
            qtbot.waitUntil(lambda: bool(kept_models()), timeout=PATIENCE)
            assert abandoned_slots() == []
        finally:
            process.kill()
    qtbot.waitUntil(lambda: not any(map(is_alive, workers)), timeout=PATIENCE)

    with answering("Recover") as asked:
        designer.start(None)
    (window,) = designer.windows
    assert '"Tandem"' in asked[0]
    assert window.document.network == tandem(servers=7)
    assert window.isWindowModified()
    assert queuecraft.load(path) == tandem()
    assert len(kept_models()) == 1

    press(window, "Ctrl+S")
    assert queuecraft.load(path) == tandem(servers=7)
    qtbot.waitUntil(lambda: not list(settings.recovery_folder().iterdir()))


@pytest.mark.parametrize(("answer", "left"), [("Later", 1), ("Discard", 0)])
def test_work_that_is_not_recovered_now_stays_unless_discarded(designer, answer, left):
    leave_behind(tandem())
    with answering(answer):
        designer.start(None)
    assert designer.windows[0].document.network == queuecraft.example("feedback")
    designer.windows[0].close()
    assert len(abandoned_slots()) == left


def test_each_recovered_model_gets_a_window_beside_the_one_asked_for(designer):
    for count in (2, 3):
        leave_behind(tandem(servers=count), f"left{count}")
    with answering("Recover", "Recover"):
        designer.start("overflow")
    first, *others = [window.document.network for window in designer.windows]
    assert first == queuecraft.example("overflow")
    assert {network.node("Disk").servers for network in others} == {2, 3}


def test_a_damaged_recovery_file_is_set_aside(designer):
    leave_behind(tandem())
    kept_models()[0].write_text("{")
    with answering("OK") as told:
        designer.start(None)
    assert "left.damaged" in told[0]
    assert (settings.recovery_folder() / "left.damaged").read_text() == "{"
    assert not kept_models()


def test_discarding_on_purpose_leaves_nothing_to_recover(window):
    show(window, tandem())
    change(window, "Disk", servers=2)
    window.files.autosave.flush()
    assert kept_models()
    with answering("Discard"):
        window.close()
    assert not list(settings.recovery_folder().iterdir())


def test_a_failing_autosave_is_reported(qtbot, window):
    settings.recovery_folder().write_text("in the way")
    show(window, tandem())
    change(window, "Disk", servers=2)
    qtbot.waitUntil(lambda: any("Autosave failed" in text for text in window.notices.texts))


@pytest.mark.qt_no_exception_capture
def test_an_unexpected_exception_shows_one_message_and_keeps_the_model(qtbot, designer, window, monkeypatch):
    def fail():
        raise RuntimeError("<b>unforeseen")

    monkeypatch.setattr(sys, "excepthook", designer.report_exception)
    show(window, tandem())
    window.document.network_changed.connect(fail)
    change(window, "Disk", servers=2)
    box = designer.fault_box
    change(window, "Disk", servers=3)

    qtbot.waitUntil(box.isVisible)
    assert designer.fault_box is box
    assert "RuntimeError: <b>unforeseen" in box.text()
    assert "in fail" in box.detailedText()
    assert window.document.network == queuecraft.load(*kept_models()) == tandem(servers=3)
