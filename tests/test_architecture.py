import ast
import subprocess
import sys
from pathlib import Path

import networkx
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


def modules():
    """The files by their import names, as tuples. A package's own file ends in "__init__"."""
    found = {}
    for package in LAYERS:
        for path in (ROOT / package).rglob("*.py"):
            parts = path.relative_to(ROOT).with_suffix("").parts
            found[parts if package == "queuecraft" else ("queuecraft", *parts)] = path
    return found


def imported_modules(source, known):
    """Late imports and those for the type checker count like any other."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = node.module.split(".") if isinstance(node, ast.ImportFrom) else []
            for alias in node.names:
                name = (*start, *alias.name.split("."))
                candidates = name, (*name, "__init__"), name[:-1], (*name[:-1], "__init__")
                yield from [module for module in candidates if module in known][:1]


def circles(sources):
    """Among the modules and subpackages of each package. Every circle of modules shows as one of these."""
    graph = networkx.DiGraph()
    for module, source in sources.items():
        for other in set(imported_modules(source, sources)) - {module}:
            depth = next(k for k, (one, two) in enumerate(zip(module, other, strict=False), 1) if one != two)
            graph.add_edge(".".join(module[:depth]), ".".join(other[:depth]))
    return [sorted(group) for group in networkx.strongly_connected_components(graph) if len(group) > 1]


def test_no_modules_or_packages_import_each_other():
    assert circles({name: path.read_text(encoding="utf-8") for name, path in modules().items()}) == []


def test_a_circle_of_packages_is_seen_through_an_import_for_the_type_checker():
    sources = {
        ("top", "a", "one"): "from top.b import two",
        ("top", "a", "three"): "",
        ("top", "b", "two"): "if TYPE_CHECKING:\n    from top.a.three import Thing",
    }
    assert circles(sources) == [["top.a", "top.b"]]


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
