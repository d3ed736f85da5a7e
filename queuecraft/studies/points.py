"""One point of a study: the model with some parameters set, and what came of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from queuecraft import api
from queuecraft.network.errors import (
    InputError,
    ModelError,
    NoSteadyStateError,
    NotApplicableError,
    QueuecraftError,
)
from queuecraft.network.model import Network
from queuecraft.network.parameter_names import Parameter
from queuecraft.network.parameters import with_values
from queuecraft.network.results import Result
from queuecraft.network.sweeps import Plotted

Status = Literal["pending", "ok", "unstable", "invalid", "unsolved"]


class Failure(NamedTuple):
    status: Status
    reason: str


@dataclass(frozen=True, eq=False)
class Point:
    """`at` holds the parameters' values. `failures` says why "analysis" or "simulation" gave no result.

    To keep a large sweep small, the results hold no distributions.
    """

    at: Mapping[str, float]
    analysis: Result | None = None
    simulation: Result | None = None
    failures: Mapping[str, Failure] = field(default_factory=dict)

    @property
    def value(self) -> float:
        """That of the first parameter, which tied ones share."""
        return next(iter(self.at.values()))

    @property
    def status(self) -> Status:
        """It is "ok" if there is a result and nothing has shown the model to be unstable."""
        statuses = [failure.status for failure in self.failures.values()]
        if "unstable" in statuses:
            return "unstable"
        return "ok" if self.results else statuses[0] if statuses else "pending"

    @property
    def reason(self) -> str:
        return " ".join(dict.fromkeys(failure.reason for _, failure in sorted(self.failures.items())))

    @property
    def results(self) -> list[Result]:
        return [result for result in (self.analysis, self.simulation) if result is not None]

    def with_outcome(self, kind: str, outcome: Result | Failure) -> "Point":
        if isinstance(outcome, Failure):
            return replace(self, failures={**self.failures, kind: outcome})
        return replace(self, analysis=outcome) if kind == "analysis" else replace(self, simulation=outcome)

    def blank_if_unstable(self) -> "Point":
        """Without a steady state, a result of the other kind is not one either."""
        for failure in self.failures.values():
            if failure.status == "unstable":
                kinds = [kind for kind in ("analysis", "simulation") if getattr(self, kind)]
                return Point(self.at, failures={**self.failures, **dict.fromkeys(kinds, failure)})
        return self


def error_for(status: Status, message: str) -> QueuecraftError:
    """What a study raises if none of its points has a result."""
    kinds: dict[str, type[QueuecraftError]] = {"unstable": NoSteadyStateError, "invalid": InputError}
    return kinds.get(status, NotApplicableError)(message)


def measured(result: Result | None, plotted: Plotted) -> float | None:
    return result.get(plotted.node, plotted.measure, plotted.job_class) if result else None


def half_width(result: Result | None, plotted: Plotted) -> float | None:
    return result.half_width(plotted.node, plotted.measure, plotted.job_class) if result else None


def analyse_at(network: Network, values: Mapping[Parameter, float], method: str) -> Result | Failure:
    return _attempt(lambda: api.solve(with_values(network, values), method))


def simulate_at(
    network: Network, values: Mapping[Parameter, float], workers: int | None, stop: api.Stop | None
) -> Result | Failure:
    """Every point has the model's seed, and so each node the same random numbers."""
    return _attempt(lambda: api.simulate(with_values(network, values), workers=workers, stop=stop))


def _attempt(compute: Callable[[], Result]) -> Result | Failure:
    try:
        return replace(
            compute(), job_distributions={}, response_distributions={}, end_to_end_distributions={}
        )
    except MemoryError:
        return Failure("unsolved", "There is not enough memory.")
    except QueuecraftError as error:
        reason = " ".join(line for line in str(error).splitlines() if not line.startswith(" "))
        if isinstance(error, NoSteadyStateError):
            return Failure("unstable", reason)
        return Failure("invalid" if isinstance(error, ModelError | InputError) else "unsolved", reason)
