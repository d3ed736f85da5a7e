"""The analyses and the simulation at one moment, each of which may belong to an older model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from queuecraft.comparison import Comparison
from queuecraft.network.errors import NoSteadyStateError, QueuecraftError
from queuecraft.network.model import Network
from queuecraft.network.results import Result


def cut_short(simulation: Result) -> Result:
    """What a running simulation has so far, as if it had been stopped there."""
    assert simulation.run is not None
    return replace(simulation, run=replace(simulation.run, ended_by="stopped"))


@dataclass(frozen=True, eq=False)
class Outcome:
    """What analysing or simulating `network` has given. `refusals` is by the method asked for."""

    network: Network
    results: tuple[Result, ...] = ()
    refusals: Mapping[str, str] = field(default_factory=dict)
    error: QueuecraftError | None = None

    @property
    def faults(self) -> dict[str, str]:
        """By node, why there is no steady state."""
        if not isinstance(self.error, NoSteadyStateError):
            return {}
        nodes, lines = self.error.nodes, str(self.error).splitlines()
        if len(lines) == len(nodes):
            return dict(zip(nodes, lines, strict=True))
        return dict.fromkeys(nodes, str(self.error))


@dataclass(frozen=True, eq=False)
class Findings:
    """`network` is the model as it stands. With `is_preview`, the simulation is a short one, run unasked."""

    network: Network
    analysed: Outcome | None = None
    simulated: Outcome | None = None
    analysing: bool = False
    simulating: bool = False
    is_preview: bool = False

    def at_step(self, step: int | None) -> "Findings":
        """Those of one step of the timeline. Stale results are left out, since their steps may be others."""
        if step is None:
            return self
        analysed, simulated = (
            replace(outcome, results=tuple(result.at_step(step) for result in outcome.results))
            if outcome in self.current_outcomes and outcome
            else None
            for outcome in (self.analysed, self.simulated)
        )
        return replace(self, analysed=analysed, simulated=simulated)

    @property
    def analyses(self) -> tuple[Result, ...]:
        return self.analysed.results if self.analysed else ()

    @property
    def simulation(self) -> Result | None:
        return self.simulated.results[0] if self.simulated and self.simulated.results else None

    @cached_property
    def analysis_is_stale(self) -> bool:
        return self.analysed is not None and not self.analysed.network.behaves_like(self.network)

    @cached_property
    def simulation_is_stale(self) -> bool:
        return self.simulated is not None and not self.simulated.network.behaves_like(self.network)

    @property
    def current_outcomes(self) -> list[Outcome]:
        both = (self.analysed, self.analysis_is_stale), (self.simulated, self.simulation_is_stale)
        return [outcome for outcome, is_stale in both if outcome and not is_stale]

    @property
    def stale_results(self) -> list[Result]:
        both = (self.analysed, self.analysis_is_stale), (self.simulated, self.simulation_is_stale)
        return [result for outcome, is_stale in both if outcome and is_stale for result in outcome.results]

    @property
    def has_stale_results(self) -> bool:
        return bool(self.stale_results)

    @property
    def why_empty(self) -> str:
        """In a line or two, why nothing holds for the model as it stands."""
        if self.analysing or self.simulating:
            return "Working…"
        for outcome in self.current_outcomes:
            for cause in (outcome.error, *outcome.refusals.values()):
                if cause is not None:
                    return f"There are no results.\n{str(cause).splitlines()[0]}"
        if self.has_stale_results:
            return "The results are stale: they belong to an older model. Press F5 to run it as it stands."
        return "There are no results yet. Press F5 to run."

    @cached_property
    def comparison(self) -> Comparison:
        """Whatever holds for the model as it stands."""
        simulation = None if self.simulation_is_stale else self.simulation
        if self.analysed is None or self.analysis_is_stale:
            return Comparison(self.network, (), simulation)
        failure = {"analysis": str(self.analysed.error)} if self.analysed.error else {}
        return Comparison(self.network, self.analyses, simulation, {**self.analysed.refusals, **failure})

    @cached_property
    def bottleneck(self) -> str | None:
        results = self.comparison.results
        return results[0].bottleneck if results and len(self.network.stations) > 1 else None

    @property
    def faults(self) -> dict[str, str]:
        return {
            node: why for outcome in reversed(self.current_outcomes) for node, why in outcome.faults.items()
        }
