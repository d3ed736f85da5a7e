"""The values that a sweep's axes stand for."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from queuecraft.network import limits
from queuecraft.network.checks.distributions import is_count
from queuecraft.network.errors import InputError
from queuecraft.network.model import Network
from queuecraft.network.parameter_names import Parameter, find_parameters, parameters_of
from queuecraft.network.parameters import nearest_value
from queuecraft.network.sweeps import Axis


class Scale(NamedTuple):
    """Tied parameters, and the different values that they take."""

    parameters: tuple[Parameter, ...]
    values: tuple[float, ...]

    @property
    def name(self) -> str:
        return ",".join(parameter.name for parameter in self.parameters)


def scales_of(network: Network, axes: Sequence[Axis]) -> list[Scale]:
    if not 1 <= len(axes) <= 2:
        raise InputError(f"A sweep varies one parameter or two, not {len(axes)}.")
    known = parameters_of(network)
    scales = []
    for axis in axes:
        tied = find_parameters(known, axis.parameter)
        values = (nearest_to_all(network, tied, value) for value in _values(axis))
        scales.append(Scale(tied, tuple(dict.fromkeys(values))))
    if len(scales) == 2 and (twice := set(scales[0].parameters) & set(scales[1].parameters)):
        raise InputError(f"{twice.pop().name} cannot be on both axes of a sweep.")
    count = math.prod(len(scale.values) for scale in scales)
    places = max(1, len(network.nodes)) * max(1, len(network.classes))
    if count > (most := min(limits.SWEEP_POINTS, limits.SWEEP_PLACES // places)):
        of_model = " for a model of this size" if most < limits.SWEEP_POINTS else ""
        raise InputError(f"The sweep has {count:,} points; the limit{of_model} is {most:,}.")
    return scales


def nearest_to_all(network: Network, tied: Sequence[Parameter], value: float) -> float:
    for parameter in sorted(tied, key=lambda parameter: parameter.whole):
        value = nearest_value(network, parameter, value)
    return value


def _values(axis: Axis) -> Sequence[float]:
    start, stop, points = axis.start, axis.stop, axis.points
    count = len(axis.values) or points
    if count is not None and not is_count(count, 1, limits.SWEEP_POINTS):
        rule = f"a whole number from 1 to {limits.SWEEP_POINTS:,}"
        raise InputError(f"{axis.parameter}: the number of points must be {rule}, not {count}.")
    if axis.values and (start, stop, points) == (None, None, None):
        return axis.values
    if axis.values or start is None or stop is None or points is None:
        raise InputError(f"{axis.parameter}: give either a start, a stop and a number of points, or values.")
    steps = max(1, points - 1)
    # Rounding keeps 0.1 + 0.2 from showing as 0.30000000000000004.
    return [float(f"{start + (stop - start) * step / steps:.14g}") for step in range(points)]
