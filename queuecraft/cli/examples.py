"""`queuecraft examples`."""

import argparse

from queuecraft.catalogue import example, examples
from queuecraft.cli.common import emit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "To edit one as a file: queuecraft convert NAME FILE.qnet"


def run(options: argparse.Namespace) -> None:
    width = max(map(len, examples()))
    for name in examples():
        emit(f"{name:{width}}  {example(name).name}\n")
