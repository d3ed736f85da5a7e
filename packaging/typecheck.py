"""Runs mypy. It cannot follow the folders that pyproject.toml maps into the package, so it gets a copy."""

import sys

from environment import ROOT, assemble, run


def typecheck() -> int:
    return run("mypy", "--config-file", str(ROOT / "pyproject.toml"), folder=assemble("typed"))


if __name__ == "__main__":
    sys.exit(typecheck())
