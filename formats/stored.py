"""The results that another tool has stored in a model's file, with the way to get each from our measures."""

from typing import NamedTuple

from queuecraft.network.results import Key


class StoredValue(NamedTuple):
    """`measure` is the tool's own name. Ours is the sum of `terms`, times `factor`, over `divisor` if any.

    A measure that we lack has no terms. `half_width` is None for a value that was not simulated.
    """

    node: str | None
    job_class: str | None
    measure: str
    value: float
    half_width: float | None
    converged: bool
    terms: tuple[Key, ...] = ()
    divisor: Key | None = None
    factor: float = 1.0


class StoredStep(NamedTuple):
    """`at` is the value of the what-if's parameter. It is None for the results of the model itself."""

    at: float | None
    values: tuple[StoredValue, ...]


class StoredResults(NamedTuple):
    """`parameter` names what a what-if varies, as a sweep's axis does. `cautions` are about the values."""

    steps: tuple[StoredStep, ...]
    parameter: str = ""
    cautions: tuple[str, ...] = ()
