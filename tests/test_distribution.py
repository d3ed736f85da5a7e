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


def test_the_wheel_built_from_the_sdist_has_every_file_of_every_package_and_no_other(tmp_path):
    source = tmp_path / "source"
    for package in LAYERS:
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    expected = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    expected = {name if name.startswith("queuecraft/") else f"queuecraft/{name}" for name in expected}
    for name in ("pyproject.toml", "MANIFEST.in", "README.md"):
        shutil.copy(ROOT / name, source)
    with tarfile.open(build("sdist", source)) as sdist:
        sdist.extraction_filter = getattr(tarfile, "data_filter", None)
        sdist.extractall(tmp_path)
    with zipfile.ZipFile(build("wheel", tmp_path / f"queuecraft-{__version__}")) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
    assert {"queuecraft/resources/examples/feedback.qnet", "queuecraft/resources/icons/app.svg"} <= expected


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
