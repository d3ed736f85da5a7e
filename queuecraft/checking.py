"""The results that a JMT file stores, beside ours."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from queuecraft import formats
from queuecraft.api import compare
from queuecraft.comparison import Comparison
from queuecraft.formats.stored import StoredResults, StoredStep, StoredValue
from queuecraft.network.errors import InputError
from queuecraft.network.model import Network
from queuecraft.network.parameter_names import find_parameters, parameters_of
from queuecraft.network.parameters import nearest_value, value_of, with_values
from queuecraft.network.results import Result

_ROUNDING = 1e-6


class CheckRow(NamedTuple):
    """`measure` is JMT's name. `difference` is (ours - JMT's) / JMT's, and whatever is undefined is None.

    Ours is an exact analysis, or else the simulation, or else any analysis. `agrees` says whether the two
    intervals meet. It is None where JMT did not converge, and where ours is only an approximation.
    """

    node: str | None
    job_class: str | None
    measure: str
    jmt: float
    jmt_half_width: float | None
    converged: bool
    analysis: float | None
    simulation: float | None
    half_width: float | None
    difference: float | None
    agrees: bool | None


@dataclass(frozen=True, eq=False)
class Check:
    """`step` is the one of `stored.steps` that `comparison` is for."""

    stored: StoredResults = field(repr=False)
    step: StoredStep = field(repr=False)
    comparison: Comparison

    @property
    def rows(self) -> list[CheckRow]:
        return [self._row(stored) for stored in self.step.values]

    @property
    def differing(self) -> list[CheckRow]:
        return [row for row in self.rows if row.agrees is False]

    def _row(self, stored: StoredValue) -> CheckRow:
        analysis = self.comparison.analysis
        (solved, _), (simulated, spread) = _ours(stored, analysis), _ours(stored, self.comparison.simulation)
        keys = [*stored.terms, *([stored.divisor] if stored.divisor else [])]
        ours, margin = (solved, None) if simulated is None else (simulated, spread)
        if analysis and solved is not None and all(analysis.is_exact(n, m, c) for n, c, m in keys):
            ours, margin = solved, 0.0
        difference = ours / stored.value - 1 if ours is not None and stored.value else None
        agrees = None
        if stored.converged and ours is not None and margin is not None:
            agrees = abs(ours - stored.value) <= margin + (stored.half_width or 0) + _ROUNDING * abs(ours)
            if stored.divisor and not agrees and ours > stored.value:
                agrees = None  # Ours is then only an upper bound.
        return CheckRow(*stored[:6], solved, simulated, spread, difference, agrees)


def _ours(stored: StoredValue, result: Result | None) -> tuple[float | None, float | None]:
    """The value, and a half-width that holds however its parts are correlated."""
    if result is None or not stored.terms or any(key not in result.values for key in stored.terms):
        return None, None
    value = stored.factor * sum(result.values[key] for key in stored.terms)
    widths = [result.half_widths.get(key) for key in stored.terms]
    width = None if None in widths else stored.factor * sum(filter(None, widths))
    if stored.divisor is None:
        return value, width
    if not (divisor := result.values.get(stored.divisor)):
        return None, None
    value /= divisor
    return value, width and (width + value * result.half_widths.get(stored.divisor, 0.0)) / divisor


def model_at(network: Network, stored: StoredResults, step: StoredStep) -> Network:
    """The imported model, with the what-if's parameter as it was in that step."""
    if step.at is None:
        return network
    varied = find_parameters(parameters_of(network), stored.parameter)
    values = {parameter: nearest_value(network, parameter, step.at) for parameter in varied}
    is_same = all(math.isclose(value_of(network, p) or 0, v, rel_tol=1e-12) for p, v in values.items())
    return network if is_same else with_values(network, values)


def own_step(network: Network, stored: StoredResults) -> StoredStep | None:
    """The one that is for the imported model as it is."""
    return next((step for step in stored.steps if model_at(network, stored, step) is network), None)


def check(path: formats.PathLike, step: int | None = None, **options: Any) -> Check:
    """Solve and simulate a JMT file, and set the results beside those that it stores.

    Of a what-if, `step` counts from 1. Without it, that of the model's own value is taken, or else the first.
    The options are those of `compare`. What the import changed is raised as a UserWarning.
    """
    reading = formats.read(path)
    for note in reading.notes:
        warnings.warn(note, stacklevel=2)
    stored, chosen = chosen_step(reading, step, str(path))
    return Check(stored, chosen, compare(model_at(reading.network, stored, chosen), **options))


def chosen_step(reading: formats.Reading, step: int | None, name: str) -> tuple[StoredResults, StoredStep]:
    if (stored := reading.stored) is None:
        raise InputError(
            f"{name} stores no results of JMT. Run it in JMT, and save it there with its results."
        )
    if step is None:
        return stored, own_step(reading.network, stored) or stored.steps[0]
    if not 1 <= step <= len(stored.steps):
        raise InputError(f"The step must be from 1 to {len(stored.steps)}, not {step}.")
    return stored, stored.steps[step - 1]
