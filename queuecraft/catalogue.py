"""The example models that come with Queuecraft."""

from network import formats
from network.errors import InputError
from network.model import Network
from network.problems import suggestion
from resources import EXAMPLES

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
