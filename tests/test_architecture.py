import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = {
    "designer": 7,
    "queuecraft": 6,
    "solver": 5,
    "simulator": 5,
    "data_readers": 4,
    "formats": 3,
    "network": 2,
    "resources": 1,
}


def owner(module):
    """The top-level folder, or the library, that holds a module."""
    first, *rest = module.split(".")
    return rest[0] if first == "queuecraft" and rest and rest[0] in LAYERS else first


def imports(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, owner(alias.name)) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path, owner(f"{node.module}.{alias.name}")) for alias in node.names)


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_downwards_only(package):
    upward = [
        (p.name, name)
        for p, name in imports(package)
        if name != package and LAYERS.get(name, 0) >= LAYERS[package]
    ]
    assert upward == []


@pytest.mark.parametrize("package", [name for name in LAYERS if name != "designer"])
def test_only_the_designer_knows_qt(package):
    assert [path.name for path, name in imports(package) if name == "PySide6"] == []


def test_numba_comes_through_one_module():
    assert {path.name for package in LAYERS for path, name in imports(package) if name == "numba"} == {
        "compiled.py"
    }


def test_solving_from_the_command_line_loads_no_heavy_library_that_it_does_not_need():
    script = (
        "import sys; from queuecraft.designer.launch import main;"
        "main(['solve', 'feedback', '--method', 'fifiqueues']);"
        "print(sorted({'PySide6', 'numba', 'matplotlib'} & set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, cwd=ROOT
    )
    assert done.stdout.splitlines()[-1] == "[]"
