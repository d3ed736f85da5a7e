"""What-if sweeps as they are saved with a model. `queuecraft.sweep` runs them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass


@dataclass(frozen=True)
class Axis:
    """A parameter and its values: `points` of them evenly from `start` to `stop`, or else `values`.

    Several names with commas between them are tied, so that all take the same value.
    """

    parameter: str
    start: float | None = None
    stop: float | None = None
    points: int | None = None
    _: KW_ONLY
    values: Sequence[float] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", tuple(map(float, self.values)))


@dataclass(frozen=True)
class Plotted:
    """A measure of a node, or with no node of the whole network."""

    measure: str
    node: str | None = None
    job_class: str | None = None


@dataclass(frozen=True)
class Sweep:
    """One axis or two. `measures` chooses what is plotted; every measure is computed."""

    axes: Sequence[Axis]
    _: KW_ONLY
    name: str = ""
    method: str = "auto"
    simulate: bool = False
    measures: Sequence[Plotted] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "axes", tuple(self.axes))
        object.__setattr__(self, "measures", tuple(self.measures))

    @property
    def title(self) -> str:
        return self.name or " and ".join(axis.parameter for axis in self.axes)
