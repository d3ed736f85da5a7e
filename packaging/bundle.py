"""Builds dist/queuecraft, a folder that runs without Python. Any arguments go to PyInstaller."""

import sys

from environment import install, run

if __name__ == "__main__":
    install("bundle")
    sys.exit(run("pyinstaller", "--noconfirm", "--clean", *sys.argv[1:], "packaging/queuecraft.spec"))
