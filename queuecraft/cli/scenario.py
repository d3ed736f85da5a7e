"""`queuecraft scenario`."""

import argparse
from contextlib import nullcontext
from typing import Any

from queuecraft.api import STOPPED, compare, solve
from queuecraft.cli.assignments import add_changes, with_changes
from queuecraft.cli.common import (
    add_model,
    add_output,
    add_percentiles,
    describe_methods,
    read_model,
    show,
)
from queuecraft.cli.simulate import add_run_flags, run_arguments, warn_of_idle_flags
from queuecraft.cli.watching import interruptible
from queuecraft.comparison import Comparison
from queuecraft.network.errors import InputError, NoSteadyStateError
from queuecraft.network.model import Network
from queuecraft.studies.scenarios import before_after


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("after", metavar="AFTER", nargs="?", help="the changed model (default: MODEL)")
    add_changes(parser)
    parser.add_argument("--method", metavar="NAME", default="auto", help="see below (default: auto)")
    parser.add_argument("--simulate", action="store_true", help="also simulate both, with one seed")
    describe_methods(parser)
    add_run_flags(parser)
    add_percentiles(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    if options.after is None and not options.set:
        raise InputError("Give a second model, or a change such as --set Disk.servers=2")
    before = read_model(options.model, options)
    after = with_changes(before if options.after is None else read_model(options.after, options), options)
    if not options.simulate:
        warn_of_idle_flags(options, "without --simulate")
    options.seed = before.simulation.seed if options.seed is None else options.seed
    with run_arguments(before, options) if options.simulate else nullcontext() as arguments:
        sides = [_results(network, options.method, arguments) for network in (before, after)]
    if not any(side.results for side in sides):
        if any(STOPPED in side.refusals.values() for side in sides):
            raise KeyboardInterrupt
        raise NoSteadyStateError("\n".join(why for side in sides for why in side.refusals.values()))
    show(before_after(*sides), options)


def _results(network: Network, method: str, simulation: dict[str, Any] | None) -> Comparison:
    """An overload on one side is a finding, not a failure."""
    try:
        if simulation is None:
            return Comparison.of(interruptible(lambda: solve(network, method)))
        return compare(network, method, **simulation)
    except NoSteadyStateError as error:
        return Comparison(network, refusals={method: str(error)})
