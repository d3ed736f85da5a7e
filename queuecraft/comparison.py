"""Analyses beside one simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from queuecraft.network.errors import InputError
from queuecraft.network.model import Network
from queuecraft.network.results import Key, Result, in_table_order

# Differences this small are rounding, also where a simulated value is certain and has no interval.
_ROUNDING = 1e-9


class ComparisonRow(NamedTuple):
    """`relative_error` = (analysis - simulation) / simulation. Whatever is undefined is None."""

    node: str | None
    job_class: str | None
    measure: str
    method: str | None
    analysis: float | None
    simulation: float | None
    half_width: float | None
    relative_error: float | None
    within_interval: bool | None


@dataclass(frozen=True, eq=False)
class Comparison:
    """`refusals` says, by the name asked for, why a method gave no analysis."""

    network: Network = field(repr=False)
    analyses: Sequence[Result] = ()
    simulation: Result | None = None
    refusals: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "analyses", tuple(self.analyses))
        if not all(result.network.behaves_like(self.network) for result in self.results):
            raise InputError("Results of different models cannot be compared.")

    @staticmethod
    def of(results: "Result | Comparison") -> "Comparison":
        if isinstance(results, Comparison):
            return results
        analyses, simulation = ((), results) if results.run else ((results,), None)
        return Comparison(results.network, analyses, simulation)

    @property
    def analysis(self) -> Result | None:
        """The first analysis, if there is one."""
        return self.analyses[0] if self.analyses else None

    @property
    def results(self) -> list[Result]:
        return [*self.analyses, *([self.simulation] if self.simulation else [])]

    @property
    def keys(self) -> list[Key]:
        """Every (node, class, measure) that any of the results has, in the order of a table."""
        return in_table_order(self.network, {key for result in self.results for key in result.values})

    @property
    def rows(self) -> list[ComparisonRow]:
        """A row for each key and each analysis."""
        return [row for key in self.keys for row in self.rows_at(key)]

    def at_step(self, step: int) -> "Comparison":
        """One step of a timeline, counted from 0, as an ordinary comparison."""
        analyses = [analysis.at_step(step) for analysis in self.analyses]
        return Comparison(
            self.network, analyses, self.simulation and self.simulation.at_step(step), self.refusals
        )

    def rows_at(self, key: Key) -> list[ComparisonRow]:
        """A row for each analysis, or one without a method if there is no analysis."""
        return [self._row(key, analysis) for analysis in self.analyses] or [self._row(key, None)]

    def row(self, node: str | None, measure: str, job_class: str | None = None) -> ComparisonRow:
        """The row of the first analysis."""
        return self._row(Key(node, job_class, measure), self.analysis)

    def _row(self, key: Key, analysis: Result | None) -> ComparisonRow:
        where = key.node, key.measure, key.job_class
        solved = analysis.get(*where) if analysis else None
        simulated = self.simulation.get(*where) if self.simulation else None
        half_width = self.simulation.half_width(*where) if self.simulation else None
        error = within = None
        if solved is not None and simulated is not None:
            error = (solved - simulated) / simulated if simulated else None
            if half_width is not None:
                within = abs(solved - simulated) <= half_width + _ROUNDING * abs(simulated)
        method = analysis.method if analysis else None
        return ComparisonRow(*key, method, solved, simulated, half_width, error, within)
