"""What-if sweeps as they are saved with a model. `queuecraft.sweep` runs them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

from queuecraft.network.declarations import Part, about


@dataclass(frozen=True)
class Axis(Part):
    """A parameter and its values: `points` of them evenly from `start` to `stop`, or else `values`.

    Several names with commas between them are tied, so that all take the same value.
    """

    parameter: str
    start: float | None = None
    stop: float | None = None
    points: int | None = None
    _: KW_ONLY
    values: Sequence[float] = ()


@dataclass(frozen=True)
class Plotted:
    """A measure of a node, or with no node of the whole network."""

    measure: str
    node: str | None = None
    job_class: str | None = field(default=None, metadata=about(file_name="class"))


@dataclass(frozen=True)
class Sweep(Part):
    """One axis or two. `measures` chooses what is plotted; every measure is computed."""

    axes: Sequence[Axis]
    _: KW_ONLY
    name: str = field(default="", metadata=about(file_rank=-1))
    method: str = "auto"
    simulate: bool = False
    measures: Sequence[Plotted] = ()

    @property
    def title(self) -> str:
        return self.name or " and ".join(axis.parameter for axis in self.axes)
