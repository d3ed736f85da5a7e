"""What a sizing aims at, and how sure a simulation is of it."""

import math
import re
from dataclasses import dataclass

from queuecraft.network.declarations import Unit
from queuecraft.network.errors import InputError
from queuecraft.network.measures import MEASURES
from queuecraft.network.model import Network
from queuecraft.network.results import Result
from queuecraft.network.sweeps import Plotted
from queuecraft.quantities import parse_quantity
from queuecraft.studies.names import find_measure, measure_name
from queuecraft.studies.points import half_width, measured

RELATIONS = {"<=": "at most", ">=": "at least", "=": "equal to", "<": "under", ">": "over"}
_TARGET = re.compile(r"(.*[^<>=])(<=|>=|==|[<>=])([^<>=]+)", re.DOTALL)
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Target:
    measure: Plotted
    relation: str
    value: float

    def __str__(self) -> str:
        return f"{measure_name(self.measure)} {RELATIONS[self.relation]} {self.value:g}"

    def side(self, value: float) -> int:
        """0 if the value meets the target; otherwise 1 if it is too high, and -1 if it is too low."""
        if math.isclose(value, self.value, rel_tol=_ROUNDING):
            return {"<": 1, ">": -1}.get(self.relation, 0)
        if value > self.value:
            return 0 if ">" in self.relation else 1
        return 0 if "<" in self.relation else -1

    def sure_side(self, simulation: Result | None, widened: float = 1.0) -> int | None:
        """The side on which the whole 95% interval lies, or that interval `widened`; otherwise None."""
        value, reach = measured(simulation, self.measure), half_width(simulation, self.measure)
        if simulation is None or value is None:
            return None
        if not reach and value in (0, 1) and value != self.value and any(simulation.half_widths.values()):
            reach = self._unseen(simulation)
        if reach is None:
            return None
        sides = {self.side(value - widened * reach), self.side(value + widened * reach)}
        return sides.pop() if len(sides) == 1 else None

    def _unseen(self, simulation: Result) -> float:
        """What never happened to n jobs may still have a probability of 3 / n (the rule of three)."""
        rates = [simulation.get(node.name, "arrival_rate") or 0.0 for node in simulation.network.nodes]
        own = simulation.get(self.measure.node, "arrival_rate", self.measure.job_class) or max(rates)
        if simulation.run is None or not own:
            return 0.0
        # A visit takes up to two events.
        jobs = max(1.0, (simulation.run.events - simulation.run.warmup_events) / 2 * own / sum(rates))
        return {"ratio": 3 / jobs, "rate": 3 / jobs * own}.get(MEASURES[self.measure.measure].dimension, 0.0)


def read_target(network: Network, text: str) -> Target:
    parts = _TARGET.fullmatch(text[:1000].replace("≤", "<=").replace("≥", ">="))
    if not parts:
        raise InputError(f'"{text[:200]}" is not a target. Write it like "Disk.mean_response <= 2".')
    measure = find_measure(network, parts[1])
    return Target(measure, parts[2].replace("==", "="), read_amount(network, measure, parts[3]))


def read_amount(network: Network, plotted: Plotted, text: str) -> float:
    """A value of the measure, such as 80%, or 250 ms if the model has a time unit."""
    units: dict[str, Unit] = {"time": "time", "rate": "rate"}
    return parse_quantity(text, units.get(MEASURES[plotted.measure].dimension, ""), network.time_unit)
