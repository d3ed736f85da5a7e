import threading
from types import SimpleNamespace

import pytest
from PySide6.QtCore import QSettings, QTimer


@pytest.fixture(autouse=True)
def state_folder(tmp_path_factory, monkeypatch):
    """Settings and recovery files go here, in child processes too, and never to the user's own folders."""
    folder = tmp_path_factory.mktemp("state")
    monkeypatch.setenv("QUEUECRAFT_STATE_DIR", str(folder))
    # Qt's own file dialog remembers its history too.
    QSettings.setPath(QSettings.Format.NativeFormat, QSettings.Scope.UserScope, str(folder))
    return folder


@pytest.fixture
def designer(qtbot, qapp):
    """Opens windows, and closes them after the test. They start no worker until one is needed."""
    from queuecraft.designer import settings
    from queuecraft.designer.application import Designer
    from queuecraft.designer.theme import apply_theme

    apply_theme(qapp, "light")
    settings.remember("live_analysis", False)
    designer = Designer()
    yield designer
    for window in list(designer.windows):
        window.properties.commit_pending()
        window.document.undo_stack.setClean()
        window.close()
    if designer.fault_box is not None:
        designer.fault_box.reject()


@pytest.fixture
def window(designer, qtbot):
    window = designer.new_window()
    window.showNormal()
    window.resize(1280, 720)
    window.reset_layout()
    window.activateWindow()
    qtbot.waitUntil(window.isActiveWindow)
    return window


@pytest.fixture
def inline_workers(monkeypatch):
    """Jobs run in this process, on the event loop's next turn, which spares a test the start of a process."""
    from queuecraft.designer.workers.worker import Worker
    from queuecraft.network.errors import QueuecraftError

    def run(job):
        if not job.cancelled:
            channel = SimpleNamespace(report=job.on_progress, stop_asked=threading.Event())
            try:
                answer = job.task(channel, *job.arguments)
            except QueuecraftError as error:
                job.on_failure(error)
            else:
                job.on_done(answer)

    def submit(worker, job):
        QTimer.singleShot(0, worker, lambda: run(job))
        return job

    monkeypatch.setattr(Worker, "submit", submit)
    monkeypatch.setattr("os.nice", lambda increment: 0, raising=False)
