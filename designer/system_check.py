"""What would make Qt abort on Linux, found before it is loaded. Needs the standard library alone.

Run as a script, it names the missing libraries and exits with 1; `--packages` prints just their packages.
"""

import ctypes
import os
import shutil
import sys
from typing import NamedTuple


class Library(NamedTuple):
    """A shared library, and its package for each package manager."""

    file: str
    apt: str
    dnf: str
    pacman: str


# What the PySide6 wheel links against and does not bring: always, and for each kind of display.
_LIBRARIES = {
    "always": (
        Library("libEGL.so.1", "libegl1", "libglvnd-egl", "libglvnd"),
        Library("libGL.so.1", "libgl1", "libglvnd-glx", "libglvnd"),
        Library("libX11.so.6", "libx11-6", "libX11", "libx11"),
        Library("libdbus-1.so.3", "libdbus-1-3", "dbus-libs", "dbus"),
        Library("libfontconfig.so.1", "libfontconfig1", "fontconfig", "fontconfig"),
        Library("libfreetype.so.6", "libfreetype6", "freetype", "freetype2"),
        Library("libglib-2.0.so.0", "libglib2.0-0", "glib2", "glib2"),
        Library("libxkbcommon.so.0", "libxkbcommon0", "libxkbcommon", "libxkbcommon"),
        Library("libzstd.so.1", "libzstd1", "libzstd", "zstd"),
    ),
    "xcb": (
        Library("libX11-xcb.so.1", "libx11-xcb1", "libX11-xcb", "libx11"),
        Library("libxcb-cursor.so.0", "libxcb-cursor0", "xcb-util-cursor", "xcb-util-cursor"),
        Library("libxcb-icccm.so.4", "libxcb-icccm4", "xcb-util-wm", "xcb-util-wm"),
        Library("libxcb-image.so.0", "libxcb-image0", "xcb-util-image", "xcb-util-image"),
        Library("libxcb-keysyms.so.1", "libxcb-keysyms1", "xcb-util-keysyms", "xcb-util-keysyms"),
        Library("libxcb-randr.so.0", "libxcb-randr0", "libxcb", "libxcb"),
        Library("libxcb-render.so.0", "libxcb-render0", "libxcb", "libxcb"),
        Library(
            "libxcb-render-util.so.0", "libxcb-render-util0", "xcb-util-renderutil", "xcb-util-renderutil"
        ),
        Library("libxcb-shape.so.0", "libxcb-shape0", "libxcb", "libxcb"),
        Library("libxcb-shm.so.0", "libxcb-shm0", "libxcb", "libxcb"),
        Library("libxcb-sync.so.1", "libxcb-sync1", "libxcb", "libxcb"),
        Library("libxcb-util.so.1", "libxcb-util1", "xcb-util", "xcb-util"),
        Library("libxcb-xfixes.so.0", "libxcb-xfixes0", "libxcb", "libxcb"),
        Library("libxcb-xkb.so.1", "libxcb-xkb1", "libxcb", "libxcb"),
        Library("libxkbcommon-x11.so.0", "libxkbcommon-x11-0", "libxkbcommon-x11", "libxkbcommon-x11"),
    ),
    "wayland": (
        Library("libwayland-client.so.0", "libwayland-client0", "libwayland-client", "wayland"),
        Library("libwayland-cursor.so.0", "libwayland-cursor0", "libwayland-cursor", "wayland"),
    ),
}
_INSTALL_COMMANDS = {"apt": "apt install", "dnf": "dnf install", "pacman": "pacman -S"}

_WITHOUT_WINDOW = (
    'To solve and simulate without a window, run "queuecraft compare MODEL", '
    'such as "queuecraft compare feedback".'
)


def obstacle() -> str | None:
    """Why the designer cannot open here, if it cannot."""
    if sys.platform != "linux":
        return None
    if _platform() is None:
        return f"there is no display to open the designer on.\n{_WITHOUT_WINDOW}"
    if missing := missing_libraries():
        return f"{describe(missing)}\n{_WITHOUT_WINDOW}"
    if _platform() == "xcb" and not _x_server_answers():
        return f'the display "{os.environ["DISPLAY"]}" cannot be opened.\n{_WITHOUT_WINDOW}'
    return None


def missing_libraries() -> list[Library]:
    """For the display in use, or for X11 where there is none yet."""
    if sys.platform != "linux":
        return []
    needed = (*_LIBRARIES["always"], *_LIBRARIES.get(_platform() or "xcb", ()))
    return [library for library in needed if not _is_installed(library.file)]


def packages(libraries: list[Library]) -> list[str]:
    return list(dict.fromkeys(getattr(library, _package_manager()) for library in libraries))


def describe(missing: list[Library]) -> str:
    return (
        f"Qt needs system libraries that are missing: {', '.join(library.file for library in missing)}.\n"
        f"Install them with: sudo {_INSTALL_COMMANDS[_package_manager()]} {' '.join(packages(missing))}"
    )


def _platform() -> str | None:
    """The Qt platform plugin that will be tried, or None if it would find no display."""
    displays = {"wayland": os.environ.get("WAYLAND_DISPLAY"), "xcb": os.environ.get("DISPLAY")}
    asked = os.environ.get("QT_QPA_PLATFORM") or ";".join(displays)
    plugins = (entry.partition(":")[0].partition("-")[0] for entry in asked.split(";"))
    return next((plugin for plugin in plugins if displays.get(plugin, True)), None)


def _is_installed(file: str) -> bool:
    try:
        ctypes.CDLL(file)
    except OSError as error:
        # The loader names the file that it lacks, which may be another one that this one needs.
        lacking = str(error).partition(":")[0]
        return lacking != file and any(lib.file == lacking for libs in _LIBRARIES.values() for lib in libs)
    return True


def _x_server_answers() -> bool:
    xcb = ctypes.CDLL("libxcb.so.1")
    xcb.xcb_connect.restype = ctypes.c_void_p
    # The connection stays open: a server that loses its last client resets, and would turn Qt away.
    return not xcb.xcb_connection_has_error(ctypes.c_void_p(xcb.xcb_connect(None, None)))


def _package_manager() -> str:
    return next((name for name in _INSTALL_COMMANDS if shutil.which(name)), "apt")


def _report(arguments: list[str]) -> int:
    missing = missing_libraries()
    if missing:
        print(" ".join(packages(missing)) if arguments == ["--packages"] else describe(missing))
    return 1 if missing else 0


if __name__ == "__main__":
    sys.exit(_report(sys.argv[1:]))
