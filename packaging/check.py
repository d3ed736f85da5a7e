"""Installs the test tools if need be, then runs ruff, mypy and the tests. Any arguments go to pytest."""

import os
import sys

from environment import install, run
from typecheck import typecheck

if __name__ == "__main__":
    install("test")
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    if run("python", "designer/system_check.py"):
        sys.exit(1)
    statuses = [
        run("ruff", "check", "."),
        run("ruff", "format", "--check", "."),
        typecheck(),
        run("pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal", *sys.argv[1:]),
    ]
    sys.exit(1 if any(statuses) else 0)
