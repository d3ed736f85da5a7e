import subprocess
import sys

import pytest

from queuecraft.designer import launch, system_check

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display and Qt")


@pytest.fixture
def no_display(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)


def test_a_command_runs_without_qt():
    script = (
        "import sys; from queuecraft.designer.launch import main; status = main(['examples']);"
        "sys.exit(status or any(name.startswith(('PySide6', 'matplotlib')) for name in sys.modules))"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert ended.returncode == 0, ended.stderr
    assert "feedback" in ended.stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["slove", "feedback"], 'Did you mean "solve"?'),
        (["feedbak"], 'Did you mean "feedback"?'),
        (["missing.qnet"], "missing.qnet: there is no such file"),
        (["--method", "qna"], 'no option "--method"'),
        (["feedback", "solve"], "A command goes first"),
        (["x" * 5000], "is not a command"),
    ],
)
def test_a_mistake_is_named(capsys, arguments, words):
    assert launch.main(arguments) == 2
    assert words in capsys.readouterr().err


@linux_only
@pytest.mark.parametrize("platform", ["", "xcb", "wayland;xcb"])
def test_without_a_display_it_points_to_compare(capsys, monkeypatch, no_display, platform):
    monkeypatch.setenv("QT_QPA_PLATFORM", platform)
    assert launch.main([]) == 2
    assert "queuecraft compare" in capsys.readouterr().err


@linux_only
def test_a_display_that_cannot_be_opened_is_named(capsys, monkeypatch, no_display):
    monkeypatch.setattr(system_check, "missing_libraries", list)  # Off screen, those of X11 may be absent.
    monkeypatch.setenv("DISPLAY", "malformed")
    assert launch.main([]) == 2
    assert 'the display "malformed" cannot be opened' in capsys.readouterr().err


@linux_only
def test_a_missing_library_is_named_with_its_package(capsys, monkeypatch, no_display):
    def load(file):
        # The cursor library needs the image library, so it fails too, though it is installed.
        if file in ("libxcb-image.so.0", "libxcb-cursor.so.0"):
            raise OSError("libxcb-image.so.0: cannot open shared object file: No such file or directory")

    monkeypatch.setattr(system_check.ctypes, "CDLL", load)
    monkeypatch.setattr(system_check.shutil, "which", lambda name: name == "apt")
    monkeypatch.setenv("DISPLAY", "unused")
    assert launch.main(["feedback"]) == 2
    message = capsys.readouterr().err
    assert "missing: libxcb-image.so.0." in message
    assert "sudo apt install libxcb-image0\n" in message

    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    assert system_check.obstacle() is None


def test_the_system_check_runs_without_any_package_installed():
    command = [sys.executable, "-I", "-S", system_check.__file__, "--packages"]
    ended = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "", "")
