"""The values that a sizing tries, by analysis and by simulation. A run is only as long as its value needs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from queuecraft import api
from queuecraft.executors import Abandoned, unless_stopped
from queuecraft.network.model import Network, SimulationSettings
from queuecraft.network.parameter_names import Parameter
from queuecraft.studies.points import Failure, Point, analyse_at, measured, simulate_at
from queuecraft.studies.targets import Target

# A short run settles a value that is this many half-widths from the target. The answer never rests on one.
_CLEAR = 2.5
_PILOT_PRECISION, _PILOT_EVENTS = 5, (500_000, 5_000_000)
_GUESSING_SECONDS = 4.0
_LONGER, _MOST_LENGTHENINGS = 4, 2


class Trials:
    """`points` holds what is known of each value, with its longest run."""

    def __init__(
        self,
        network: Network,
        tied: Sequence[Parameter],
        target: Target,
        workers: int | None,
        progress: Callable[[str], None] | None,
        stop: api.Stop | None,
    ) -> None:
        self.name = ",".join(each.name for each in tied)
        self.points: dict[float, Point] = {}
        self._network, self._tied, self._target = network, tied, target
        self._workers, self._progress, self._stop = workers, progress, stop
        self._full_runs: dict[float, int] = {}

    def stopped(self) -> bool:
        return self._stop is not None and self._stop()

    def has_guessed_enough(self) -> bool:
        """An approximation only shows the simulation where to start, which is not worth a long wait."""
        analyses = (point.analysis for point in self.points.values())
        wanted = self._target.measure
        where = wanted.node, wanted.measure, wanted.job_class
        seconds = (each.seconds for each in analyses if each and not each.is_exact(*where))
        return sum(seconds) > _GUESSING_SECONDS

    def analyse(self, value: float, method: str) -> float | None:
        self._announce("Analysing", value)
        try:
            outcome = unless_stopped(
                partial(analyse_at, self._network, dict.fromkeys(self._tied, value), method), self._stop
            )
        except Abandoned:
            outcome = Failure("unsolved", api.STOPPED)
        self.points[value] = self._point(value).with_outcome("analysis", outcome)
        return measured(self.points[value].analysis, self._target.measure)

    def probe(self, value: float) -> float | None:
        """Simulate until it is clear on which side of the target the value is, or for the model's own run."""
        own = self._network.simulation
        for events in _PILOT_EVENTS:
            if _LONGER * events <= (own.events or own.max_events):
                precision = min(_PILOT_PRECISION * own.precision, max(own.precision, 0.1))
                self._run(value, replace(own, events=None, precision=precision, max_events=events))
                simulation = self.points[value].simulation
                if (
                    simulation is None
                    or self.simulated(value) is None
                    or self._target.sure_side(simulation, _CLEAR) is not None
                ):
                    return self.simulated(value)
                if simulation.run is None or simulation.run.ended_by != "max_events":
                    break
        self.settle(value, lengthen=False)
        return self.simulated(value)

    def settle(self, value: float, lengthen: bool) -> bool:
        """Give the value the model's own run, or after a doubt a longer one. False if none is due."""
        own, runs = self._network.simulation, self._full_runs.get(value, 0)
        point = self._point(value)
        if self.stopped() or "simulation" in point.failures:
            return False
        if runs:
            run = point.simulation and point.simulation.run
            is_open = self._target.sure_side(point.simulation) is None and self.simulated(value) is not None
            if not (lengthen and is_open and run and own.events is None and runs <= _MOST_LENGTHENINGS):
                return False
            if 2 * run.events > own.max_events:
                return False
            own = replace(own, events=min(_LONGER * run.events, own.max_events))
        self._run(value, own)
        self._full_runs[value] = runs + 1
        return True

    def simulated(self, value: float) -> float | None:
        return measured(self._point(value).simulation, self._target.measure)

    def _run(self, value: float, settings: SimulationSettings) -> None:
        self._announce("Simulating", value)
        network = replace(self._network, simulation=settings)
        outcome = simulate_at(network, dict.fromkeys(self._tied, value), self._workers, self._stop)
        point = self._point(value)
        if isinstance(outcome, Failure):
            point = replace(point, simulation=None)
        elif self.stopped() and (point.simulation or self._target.sure_side(outcome) is None):
            # A run that was cut short replaces no finished one, and counts only if it is clear.
            self.points[value] = point
            return
        self.points[value] = point.with_outcome("simulation", outcome)

    def _point(self, value: float) -> Point:
        return self.points.get(value) or Point({each.name: value for each in self._tied})

    def _announce(self, verb: str, value: float) -> None:
        if self._progress:
            self._progress(f"{verb} {self.name} = {value:.7g}")
