"""The cache of compiled kernels, tried on a small installation whose one kernel calls into another file."""

import ast
import os
import shutil
import subprocess
import sys
from importlib import import_module

import pytest

from queuecraft.network import compiled

_KERNEL = "from queuecraft.network.compiled import kernel\n{}\n@kernel()\ndef {}():\n    return {}\n"
_RUN = "from queuecraft.solver.outer import outer; print(outer(), len(outer.stats.cache_hits))"
_FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500));"


class Installation:
    def __init__(self, root):
        self.root, self.cache = root, root / "cache"
        for package in ("", "network", "solver"):
            (root / "queuecraft" / package).mkdir()
            (root / "queuecraft" / package / "__init__.py").touch()
        shutil.copy(compiled.__file__, root / "queuecraft" / "network")
        outer = _KERNEL.format("from queuecraft.solver.inner import inner", "outer", "inner()")
        (root / "queuecraft/solver/outer.py").write_text(outer)
        self.upgrade(1)

    def upgrade(self, answer):
        (self.root / "queuecraft/solver/inner.py").write_text(_KERNEL.format("", "inner", answer))

    def run(self, first=""):
        """The kernel's answer, and whether it came from the cache."""
        environment = os.environ | {"NUMBA_CACHE_DIR": str(self.cache)}
        command = [sys.executable, "-B", "-c", first + _RUN]
        done = subprocess.run(command, capture_output=True, text=True, cwd=self.root, env=environment)
        assert (done.returncode, done.stderr) == (0, "")
        answer, hits = map(int, done.stdout.split())
        return answer, bool(hits)


@pytest.fixture
def installation(tmp_path):
    return Installation(tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_an_upgrade_of_a_callee_takes_effect_even_on_a_full_disk(installation):
    assert installation.run() == (1, False)
    installation.upgrade(2)
    assert installation.run(_FULL_DISK) == (2, False)
    assert not list(installation.cache.rglob("*.tmp"))
    assert installation.run() == (2, False)


def test_damaged_files_are_replaced_and_stale_folders_removed(installation):
    for age in range(6):
        (folder := installation.cache / f"queuecraft-{age:016x}").mkdir(parents=True)
        os.utime(folder, (1000 - age, 1000 - age))
    (installation.cache / "queuecraft-notes").mkdir()
    installation.run()
    emptied, changed = installation.cache.glob("*/*")
    kept = {f"queuecraft-{age:016x}" for age in range(compiled.MOST_FOLDERS - 1)}
    assert set(os.listdir(installation.cache)) == {*kept, "queuecraft-notes", emptied.parent.name}
    emptied.write_bytes(b"")
    changed.write_bytes(changed.read_bytes().replace(b"ELF", b"ELK") + b".")
    assert installation.run() == (1, False)
    assert installation.run() == (1, True)


def test_kernels_run_where_no_cache_can_be_made(installation):
    installation.cache.write_text("a file in the way")
    assert installation.run() == (1, False)


@pytest.mark.parametrize("name", compiled.SOURCES)
def test_kernels_take_nothing_from_files_outside_the_digest(name):
    module, outside = import_module(name), set()
    for node in ast.walk(ast.parse(compiled.SOURCES[name].read_bytes())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("queuecraft"):
            outside |= {
                alias.asname or alias.name
                for alias in node.names
                if compiled.SOURCES.keys().isdisjoint({node.module, f"{node.module}.{alias.name}"})
            }
    kernels = [each.py_func for each in vars(module).values() if hasattr(each, "py_func")]
    used = {used for each in kernels if each.__module__ == name for used in each.__code__.co_names}
    assert not used & outside


def test_the_sources_of_both_the_solver_and_the_simulator_are_found():
    assert {name.split(".")[1] for name in compiled.SOURCES} >= {"solver", "simulator"}
