"""`queuecraft chain`."""

import argparse
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from queuecraft.cli.common import add_output, complain, show
from queuecraft.cli.watching import interruptible
from queuecraft.data_readers.matrix import is_discrete, read_matrix
from queuecraft.data_readers.rounding import unrounded
from queuecraft.exports.table import Column, Table
from queuecraft.markov import ContinuousChain, DiscreteChain
from queuecraft.network.distributions import Array
from queuecraft.network.errors import InputError
from queuecraft.network.numbers import parse_number

_Chain = DiscreteChain | ContinuousChain
_STATE = Column("state", "State")
_SOJOURN, _SHARE = Column("sojourn_time", "Mean time spent"), Column("sojourn_share", "Share of the time")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a transition matrix or a generator")
    question = parser.add_mutually_exclusive_group()
    question.add_argument(
        "--time",
        metavar="T",
        type=_number,
        help="probabilities at this time or step, and the time spent so far",
    )
    question.add_argument(
        "--absorption", action="store_true", help="mean time to absorption, and where it ends"
    )
    question.add_argument(
        "--passage",
        metavar="STATE",
        nargs="*",
        help="mean first passage times to these states, or between all",
    )
    start = parser.add_mutually_exclusive_group()
    start.add_argument("--start", metavar="STATE", help="the initial state, for --time and --absorption")
    start.add_argument("--initial", metavar="P", nargs="+", help="or each state's probability")
    add_output(parser)
    parser.epilog = (
        "Without a question it gives the stationary probabilities. Rows that sum to 1 make a chain in\n"
        "discrete time, and rows that sum to 0 one in continuous time. States without names are 1, 2, 3..."
    )


def run(options: argparse.Namespace) -> None:
    initial = options.start if options.initial is None else _probabilities(options.initial)
    if (options.time is not None or options.absorption) != (initial is not None):
        raise InputError(
            "--time and --absorption need --start or --initial, and no other question takes them."
        )
    matrix, names, notes = read_matrix(options.file)
    for note in notes:
        complain(note)
    discrete = is_discrete(matrix)
    kind = "discrete" if discrete else "continuous"
    try:
        chain = (DiscreteChain if discrete else ContinuousChain)(matrix, names)
        table = interruptible(lambda: _answer(chain, initial, options))
    except InputError as error:
        raise InputError(f"{options.file}, a chain in {kind} time:\n{error}") from error
    caption = f"A chain in {kind} time with {len(names):,} states."
    show(replace(table, notes=[caption, *table.notes], summary={"chain": kind, **table.summary}), options)


def _probabilities(texts: list[str]) -> list[float]:
    try:
        values = [parse_number(text) for text in texts]
    except InputError as error:
        raise InputError(f"--initial: {error}") from error
    if max(map(abs, values)) > 1 or (rescaled := unrounded(np.array(values), texts)) is None:
        return values
    complain("The initial probabilities are off by no more than rounding explains: rescaled to sum to 1.")
    return list(rescaled)


def _answer(chain: _Chain, initial: str | list[float], options: argparse.Namespace) -> Table:
    names = chain.states or ()
    if options.time is not None:
        columns = {Column("probability", "Probability"): chain.transient(initial, options.time)}
        columns |= _sojourns(chain.sojourn_times(initial, options.time))
        table = _by_state(f"Probabilities at time {options.time:g}", names, columns)
        return replace(table, summary={"time": options.time})
    if options.absorption:
        mean_time, times, ends = chain.absorption(initial)
        table = _by_state(
            "Absorption",
            names,
            {Column("probability", "Probability of ending here"): ends, **_sojourns(times)},
        )
        return replace(
            table, notes=[f"Mean time to absorption: {mean_time:.6g}"], summary={"mean_time": mean_time}
        )
    if options.passage:
        times = chain.first_passage_times_to(options.passage)
        table = _by_state(
            f"First passage to {', '.join(options.passage)}", names, {Column("mean_time", "Mean time"): times}
        )
        notes = (
            ["From a state without a time, the chain may never get there."] if np.isinf(times).any() else []
        )
        return replace(table, notes=notes, summary={"targets": options.passage})
    if options.passage is not None:
        return _all_passages(names, chain.first_passage_times())
    return _by_state(
        "Stationary probabilities", names, {Column("probability", "Probability"): chain.stationary()}
    )


def _sojourns(times: Array) -> dict[Column, Array]:
    return {_SOJOURN: times, _SHARE: times / times.sum()} if times.any() else {_SOJOURN: times}


def _by_state(title: str, names: Sequence[str], columns: Mapping[Column, Array]) -> Table:
    rows = [
        [name, *(value if math.isfinite(value) else None for value in values)]
        for name, values in zip(names, np.column_stack(list(columns.values())).tolist(), strict=True)
    ]
    return Table(title, [_STATE, *columns], rows)


def _all_passages(names: Sequence[str], times: Array) -> Table:
    columns = {Column(name, f"To {name}"): column for name, column in zip(names, times.T, strict=True)}
    records = [
        {"from": origin, "to": target, "mean_time": time}
        for origin, row in zip(names, times.tolist(), strict=True)
        for target, time in zip(names, row, strict=True)
    ]
    return replace(_by_state("Mean first passage times", names, columns), records=records)


def _number(text: str) -> float:
    try:
        return parse_number(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from error
