import pytest


@pytest.fixture(autouse=True)
def state_folder(tmp_path_factory, monkeypatch):
    """Settings and recovery files go here, in child processes too, and never to the user's own folders."""
    folder = tmp_path_factory.mktemp("state")
    monkeypatch.setenv("QUEUECRAFT_STATE_DIR", str(folder))
    return folder


@pytest.fixture
def designer(qtbot, qapp):
    """Opens windows, and closes them after the test. They start no worker until one is needed."""
    from designer import settings
    from designer.application import Designer
    from designer.theme import apply_theme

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
