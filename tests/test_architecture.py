import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = {"designer": 5, "queuecraft": 4, "solver": 3, "simulator": 3, "network": 2, "resources": 1}


def imports(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name.partition(".")[0]) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield path, (node.module or "").partition(".")[0]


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
        "import sys; from designer.launch import main; main(['solve', 'feedback', '--method', 'fifiqueues']);"
        "print(sorted({'PySide6', 'numba', 'matplotlib'} & set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, cwd=ROOT
    )
    assert done.stdout.splitlines()[-1] == "[]"
