"""Installs the test tools if need be, then runs ruff, mypy and the tests. Any arguments go to pytest."""

import os
import sys
import threading

from environment import install, run
from typecheck import typecheck

if __name__ == "__main__":
    install("test")
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    if run("python", "designer/system_check.py"):
        sys.exit(1)
    # On the core that mypy leaves idle, and once instead of in each of the tests' processes.
    threading.Thread(target=run, args=("python", "-m", "queuecraft.compilation", "--further")).start()
    statuses = [
        run("ruff", "check", "."),
        run("ruff", "format", "--check", "."),
        typecheck(),
        run("pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal", *sys.argv[1:]),
    ]
    sys.exit(1 if any(statuses) else 0)
