"""What the method hands back. Little's law does not hold within a step, so it gives every measure itself."""

from dataclasses import dataclass

from queuecraft.network.distributions import Array
from queuecraft.network.results import Key
from queuecraft.solver.laws import Completed
from queuecraft.solver.solution import Solution


@dataclass(kw_only=True)
class SolutionOverTime(Solution):
    period: Completed
    step_values: dict[Key, Array]
