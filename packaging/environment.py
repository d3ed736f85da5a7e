"""Queuecraft's own Python environment, `.venv` in the checkout. Needs the standard library alone."""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
_FOLDER = ROOT / ".venv"
_PROGRAMS = _FOLDER / ("Scripts" if os.name == "nt" else "bin")
_LEAST_PYTHON = (3, 11)


def run(program: str, *arguments: str, folder: Path = ROOT) -> int:
    """Runs one of the environment's programs, and returns its exit status."""
    return subprocess.call([str(_PROGRAMS / program), *arguments], cwd=folder)


def source_folders() -> dict[str, Path]:
    """The top-level folders of source, by the name under which each is imported."""
    import tomllib  # Not at the top, since an older Python must get as far as being told so.

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    return {name: ROOT / folder for name, folder in project["tool"]["setuptools"]["package-dir"].items()}


def assemble(name: str) -> Path:
    """A folder that holds a copy of the package as it is installed, for mypy and PyInstaller."""
    assembled = ROOT / "build" / name
    shutil.rmtree(assembled / "queuecraft", ignore_errors=True)
    for package, folder in source_folders().items():
        target = assembled.joinpath(*package.split("."))
        shutil.copytree(folder, target, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
    return assembled


def install(*extras: str) -> None:
    """Does nothing if it has been done for this checkout and these requirements."""
    if sys.version_info < _LEAST_PYTHON:
        sys.exit(f"Queuecraft needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    wanted = hashlib.sha256(os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamps = [_FOLDER / f"installed-{part}" for part in ("base", *extras)]
    if all(stamp.exists() and stamp.read_text() == wanted for stamp in stamps):
        return
    print(f"Installing Queuecraft and its libraries into {_FOLDER}", flush=True)
    if not any(_PROGRAMS.glob("pip*")) and subprocess.call([sys.executable, "-m", "venv", str(_FOLDER)]):
        sys.exit("The environment could not be made. On Debian and Ubuntu: sudo apt install python3-venv")
    target = f".[{','.join(extras)}]" if extras else "."
    if run("python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", target):
        sys.exit("The libraries could not be installed; pip's message is above.")
    print("Compiling the solver and the simulator, once. This takes about a minute.", flush=True)
    run("python", "-m", "compileall", "-q", *map(str, source_folders().values()))
    if run("python", "-m", "queuecraft.compilation"):
        sys.exit("The kernels could not be compiled; the message is above.")
    for stamp in stamps:
        stamp.write_text(wanted)
