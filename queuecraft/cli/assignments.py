"""`NAME=VALUE` arguments. A name may itself hold an equals sign."""

import argparse

from queuecraft.network.errors import InputError
from queuecraft.network.model import Network
from queuecraft.network.numbers import is_number, parse_number
from queuecraft.studies.names import read_value, with_parameters


def add_changes(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        metavar="PARAMETER=VALUE",
        action="append",
        default=[],
        help="a change to the model, such as Disk.servers=2; may be repeated",
    )


def with_changes(network: Network, options: argparse.Namespace) -> Network:
    changes = (split_assignment(text, "Disk.servers=2") for text in options.set)
    return with_parameters(network, {name: _number(network, name, text) for name, text in changes})


def split_assignment(text: str, example: str) -> tuple[str, str]:
    name, _, value = text.rpartition("=")
    if not name.strip() or not value.strip():
        raise InputError(f'"{text[:200]}" needs a parameter and a value. Write it like {example}')
    return name.strip(), value


def numbers_in(network: Network, name: str, text: str, separator: str) -> list[float]:
    return [_number(network, name, part) for part in text.split(separator)]


def _number(network: Network, name: str, text: str) -> float:
    has_unit = not is_number(text) and any(map(str.isalpha, text))
    try:
        return read_value(network, name, text) if has_unit else parse_number(text, ".")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
