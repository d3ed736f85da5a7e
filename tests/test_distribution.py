import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from importlib.metadata import packages_distributions

import pytest

from queuecraft import __version__
from tests.test_architecture import LAYERS, ROOT, imports

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def build(kind, source):
    script = f"from setuptools import build_meta; build_meta.build_{kind}('dist')"
    done = subprocess.run([sys.executable, "-c", script], cwd=source, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr
    (built,) = (source / "dist").iterdir()
    return built


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the sdist."""
    folder = tmp_path_factory.mktemp("build")
    source = folder / "source"
    for package in LAYERS:
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in ("pyproject.toml", "MANIFEST.in", "README.md"):
        shutil.copy(ROOT / name, source)
    with tarfile.open(build("sdist", source)) as sdist:
        sdist.extraction_filter = getattr(tarfile, "data_filter", None)
        sdist.extractall(folder)
    return build("wheel", folder / f"queuecraft-{__version__}")


def test_the_wheel_has_every_file_of_every_package_and_no_other(wheel):
    paths = (
        path.relative_to(ROOT) for package in LAYERS for path in (ROOT / package).rglob("*") if path.is_file()
    )
    names = {
        p.as_posix() for p in paths if not any(part.startswith((".", "__pycache__")) for part in p.parts)
    }
    expected = {name if name.startswith("queuecraft/") else f"queuecraft/{name}" for name in names}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected
    assert {"queuecraft/resources/examples/feedback.qnet", "queuecraft/resources/icons/app.svg"} <= expected


def test_the_wheel_does_the_main_job_beside_a_users_own_modules(wheel, tmp_path):
    installed, home = tmp_path / "installed", tmp_path / "home"
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(installed)
    home.mkdir()
    for name in set(LAYERS) - {"queuecraft"}:
        (home / f"{name}.py").write_text(f"raise SystemExit('imported the user file {name}.py')")

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(installed)}
        command = [sys.executable, *arguments]
        done = subprocess.run(command, cwd=home, env=environment, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert python("-c", "import queuecraft.solver as s; print(s.__file__)").startswith(str(installed))
    rows = json.loads(python("-m", "queuecraft", "compare", "feedback", "--events", "200000", "--json"))[
        "rows"
    ]
    loads = [row for row in rows if row["measure"] == "utilization"]
    assert loads
    assert all(row["simulation"] == pytest.approx(row["analysis"], rel=0.1) for row in loads)


def test_the_libraries_that_are_declared_are_those_that_are_imported():
    pytest.importorskip("distributed")
    modules = {name for package in LAYERS for _, name in imports(package)}
    owners = packages_distributions()
    libraries = modules - set(LAYERS) - sys.stdlib_module_names
    imported = {owners[name][0] for name in libraries - {"PySide6"}} | {"PySide6-Essentials"}
    requirements = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["cluster"]
    declared = {re.match(r"[\w-]+", line)[0] for line in requirements} - {"tzdata"}  # zoneinfo reads it.
    assert normalized(imported) == normalized(declared)


def normalized(names):
    return {name.lower().replace("_", "-") for name in names}
