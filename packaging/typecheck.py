"""Runs mypy. It cannot follow the folders that pyproject.toml maps into the package, so it gets a copy."""

import shutil
import sys

from environment import ROOT, run, source_folders


def typecheck() -> int:
    assembled = ROOT / "build" / "typed"
    shutil.rmtree(assembled / "queuecraft", ignore_errors=True)
    for package, folder in source_folders().items():
        target = assembled.joinpath(*package.split("."))
        shutil.copytree(folder, target, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
    return run("mypy", "--config-file", str(ROOT / "pyproject.toml"), folder=assembled)


if __name__ == "__main__":
    sys.exit(typecheck())
