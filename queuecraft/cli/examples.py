"""`queuecraft examples`."""

import argparse

from queuecraft.catalogue import example, examples


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "To edit one as a file: queuecraft convert NAME FILE.qnet"


def run(options: argparse.Namespace) -> None:
    for name in examples():
        print(f"{name:20}{example(name).name}")
