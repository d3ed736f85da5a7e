"""The example models that come with Queuecraft."""

import os

from queuecraft import formats
from queuecraft.network.errors import FileError, InputError
from queuecraft.network.model import Network
from queuecraft.network.problems import suggestion
from queuecraft.resources import EXAMPLES

FIRST_EXAMPLE = "feedback"


def examples() -> list[str]:
    """The names that `example` takes."""
    return sorted(
        (path.stem for path in EXAMPLES.glob("*.qnet")), key=lambda name: (name != FIRST_EXAMPLE, name)
    )


def example(name: str) -> Network:
    if name not in examples():
        raise InputError(f'There is no example "{name}".{suggestion(name, examples())}')
    return formats.read(EXAMPLES / f"{name}.qnet").network


def read_file_or_example(name: str) -> formats.Reading:
    """A file of that name comes first."""
    if not os.path.isfile(name) and name in examples():
        return formats.Reading(example(name), [])
    if not os.path.exists(name) and name.replace("-", "").isalnum():
        raise FileError(f"{name}: there is no such file or example.{suggestion(name, examples())}")
    return formats.read(name)
