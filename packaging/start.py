"""Installs Queuecraft if need be, and starts it. Any arguments go to the `queuecraft` command."""

import sys
from pathlib import Path

from environment import install, run

if __name__ == "__main__":
    install()
    sys.exit(run("queuecraft", *sys.argv[1:], folder=Path.cwd()))
