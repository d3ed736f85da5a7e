"""The daily or weekly profile of a log, and the gaps that are left once it is taken out.

A source with a profile r runs a steady stream on the clock Λ(t) = ∫ r. So the gaps between the Λ(t) of the
timestamps are those of that stream, and they are what its law is fitted to.
"""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from queuecraft.data_readers.measurements import Measurements
from queuecraft.data_readers.nights import DAY, SHORTEST_NIGHT
from queuecraft.network.distributions import Array
from queuecraft.network.errors import InputError
from queuecraft.network.time_units import SECONDS, unit_named
from queuecraft.network.timeline import Timeline
from queuecraft.solver.fitting import sample
from queuecraft.solver.fitting.periodicity import WEEK, period_of

CycleChoice = Literal["auto", "day", "week", "none"]
CYCLE_CHOICES = ("auto", "day", "week", "none")

_HOUR = 3600
_FINE_STEPS, _COARSE_STEPS = (_HOUR, 1800, 900), (_HOUR, 2 * _HOUR, 3 * _HOUR, 4 * _HOUR, 6 * _HOUR)
_FINEST_STEP = 300
_FEWEST, _FEWEST_IN_A_STEP, _FEWEST_IN_AN_OPEN_DAY = 100, 10, 100
_LONGEST_LOG = 60 * 365 * DAY


@dataclass(frozen=True)
class CycleOptions:
    """`minutes` is the length of a step; None leaves it to the data."""

    cycle: CycleChoice = "auto"
    minutes: float | None = None

    def __post_init__(self) -> None:
        if self.cycle not in CYCLE_CHOICES:
            raise InputError(f'The cycle must be one of {" ".join(CYCLE_CHOICES)}, not "{self.cycle}".')
        if self.minutes is not None and self.minutes not in [m for m in range(1, 1441) if 1440 % m == 0]:
            raise InputError(
                f"A step must be whole minutes that divide a day, such as 30, not {self.minutes}."
            )


@dataclass(frozen=True)
class Cycle:
    """`profile` has the mean 1 and goes with `timeline`, which is in the fit's time unit.

    `periods` is how many days or weeks the log covers, and `raw_scv` the SCV of its gaps as they were.
    """

    name: Literal["day", "week"]
    timeline: Timeline
    profile: tuple[float, ...] = field(repr=False)
    periods: float
    raw_scv: float


class _Grid(NamedTuple):
    """By period and step: the timestamps, and the seconds that the log covers."""

    counts: Array
    covered: Array

    def rates(self, step: int) -> Array:
        # One timestamp in a sliver of a step says little about its rate.
        return self.counts.sum(axis=0) / np.maximum(self.covered.sum(axis=0), step / 2)


def without_cycle(data: Measurements, options: CycleOptions) -> tuple[Measurements, Cycle | None]:
    """The data with their cycle taken out, or as they are if they have none."""
    if options.cycle == "none":
        return data, None
    if obstacle := _obstacle(data):
        if options.cycle == "auto":
            return data, None
        raise InputError(f"No profile can be found: {obstacle}.")
    assert data.clock is not None
    seconds = data.clock.seconds
    period = {"day": DAY, "week": WEEK}.get(options.cycle)
    if period is None and (len(seconds) < _FEWEST or (period := period_of(seconds)) is None):
        return data, None

    notes = [*data.notes, *filter(None, [data.clock.remark])]
    warnings = [warning for warning in data.warnings if warning != data.nights_warning]
    seconds, tick = _spread(seconds - seconds[0] // period * period, warnings)
    step = round(60 * options.minutes) if options.minutes else _best_step(seconds, period, tick)
    if step < tick:
        raise InputError(f"The log's clock ticks every {tick / 60:g} min, so a step cannot be shorter.")
    grid = _without_idle_days(_grid(seconds, period, step), step, notes)
    rates = grid.rates(step)
    profile = rates / rates.mean()
    pace = (profile * (grid.covered > 0)).ravel()
    steady = np.interp(seconds, step * np.arange(len(pace) + 1), step * np.append(0, np.cumsum(pace)))
    gaps = np.diff(steady)

    unit = SECONDS[unit_named(data.unit) or "s"]
    start = "Mon 00:00" if period == WEEK and data.clock.has_weekdays else ""
    cycle = Cycle(
        "day" if period == DAY else "week",
        Timeline(float(f"{step / unit:.12g}"), period // step, repeats=True, start=start),
        tuple(float(f"{factor:.4g}") for factor in profile),
        float(grid.covered.sum() / period),
        float(np.var(data.durations / data.durations.mean(), ddof=1)),
    )
    warnings += _doubts(grid, cycle, was_asked_for=options.cycle != "auto")
    gaps *= 1 / (rates.mean() * gaps.mean() * unit)
    return data._replace(durations=gaps, notes=notes, warnings=tuple(warnings)), cycle


def hints(data: Measurements) -> list[str]:
    """For correlated gaps in which no cycle was found."""
    if _obstacle(data) or data.clock is None or not 6 * _HOUR < np.ptp(data.clock.seconds) < 5 * DAY:
        return []
    return [
        "The log is too short to tell busy hours from bursts. If they come every day, ask for the daily "
        "profile (--cycle day)."
    ]


def _obstacle(data: Measurements) -> str | None:
    if data.kind != "timestamps":
        return "the values are durations, not timestamps"
    if data.clock is None:
        return "it needs timestamps in a known unit, with their nights left in"
    if not _HOUR <= np.ptp(data.clock.seconds) <= _LONGEST_LOG:
        return "the log must cover between an hour and 60 years"
    if not (np.diff(data.clock.seconds).round(3) % (2 * _HOUR)).any():
        return "the timestamps give no times of day to within an hour"
    return None


def _spread(seconds: Array, warnings: list[str]) -> tuple[Array, float]:
    """Ties of a coarse clock are undone here, since no tick can be seen once the profile has stretched it."""
    gaps = np.diff(seconds).round(5)
    by_day = gaps[gaps < SHORTEST_NIGHT]
    tick = round(sample.clock_tick(by_day), 5) if len(by_day) else 0.0
    if tick > _HOUR or not sample.ties_are_the_clocks(by_day, tick):
        return seconds, 0.0
    warnings.append(sample.ties_warning(f"{tick:.4g} s", float(np.mean(gaps == 0))))
    return np.sort(seconds + tick * np.random.default_rng(0).random(len(seconds))), tick


def _grid(seconds: Array, period: int, step: int) -> _Grid:
    edges = step * np.arange((seconds[-1] // period + 1) * (period // step) + 1)
    counts = np.diff(np.searchsorted(seconds, edges)).astype(float)
    covered = np.diff(np.clip(edges, seconds[0], seconds[-1]))
    return _Grid(counts.reshape(-1, period // step), covered.reshape(-1, period // step))


def _best_step(seconds: Array, period: int, tick: float) -> int:
    """An hour, unless the log is too sparse for that, or shows finer detail."""
    if len(seconds) * _HOUR / period < _FEWEST_IN_A_STEP:
        enough = (step for step in _COARSE_STEPS if len(seconds) * step / period >= _FEWEST_IN_A_STEP)
        return next(enough, _COARSE_STEPS[-1])
    step = _best_predictor(seconds, period, [step for step in _FINE_STEPS if step >= tick])
    # The noise of the finest steps would hide the differences between the others, so they come second.
    is_fine = step == _FINE_STEPS[-1] and tick <= _FINEST_STEP
    return _best_predictor(seconds, period, [step, _FINEST_STEP]) if is_fine else step


def _best_predictor(seconds: Array, period: int, steps: list[int]) -> int:
    """The first of ever shorter steps with which odd and even periods foretell each other about best."""
    finest = steps[-1]
    grid = _grid(seconds, period, finest)
    odd, even = (_Grid(grid.counts[k::2], grid.covered[k::2]) for k in (0, 1))
    in_both = (odd.covered.sum(axis=0) >= finest) & (even.covered.sum(axis=0) >= finest)

    def error(step: int) -> float:
        rates = np.array([odd.rates(finest), even.rates(finest)])
        coarse = rates.reshape(2, -1, step // finest).mean(axis=2).repeat(step // finest, axis=1)
        return float(np.sum((coarse - rates[::-1])[:, in_both] ** 2))

    errors = {step: error(step) for step in steps}
    return next(step for step in errors if errors[step] <= 1.2 * min(errors.values()))


def _without_idle_days(grid: _Grid, step: int, notes: list[str]) -> _Grid:
    """An empty day whose like are busy is a holiday or a hole in the log, and no part of the profile."""
    periods, steps = grid.counts.shape
    by_day = (periods, -1, DAY // step)
    totals = grid.counts.reshape(by_day).sum(axis=2)
    usual = totals.sum(axis=0) / np.maximum(1, np.count_nonzero(totals, axis=0))
    is_covered = grid.covered.reshape(by_day).any(axis=2)
    is_idle = (totals == 0) & (usual >= _FEWEST_IN_AN_OPEN_DAY) & is_covered
    if count := np.count_nonzero(is_idle):
        notes.append(f"Left out {count:,} day{'s' if count > 1 else ''} without any timestamp, as closed.")
    return grid._replace(covered=grid.covered * ~is_idle.repeat(DAY // step, axis=1).reshape(periods, steps))


def _doubts(grid: _Grid, cycle: Cycle, was_asked_for: bool) -> list[str]:
    doubts = []
    if unseen := np.count_nonzero(grid.covered.sum(axis=0) == 0):
        doubts.append(f"The log does not cover {unseen:,} of the steps, so they were taken to be closed.")
    if was_asked_for and cycle.periods < 2:
        doubts.append(
            f"In less than two {cycle.name}s, a cycle cannot be told from chance. "
            "Slow bursts have gone into the profile, so the variability that is left may be too low."
        )
    in_a_step = grid.counts.sum() / np.count_nonzero(cycle.profile)
    if in_a_step < 100:
        doubts.append(
            f"A step has {in_a_step:.3g} timestamps on average, so its rate is known to about "
            f"±{2 / math.sqrt(in_a_step):.0%} at best. A longer log or a longer step would help."
        )
    totals = grid.counts.sum(axis=1)[(grid.covered > 0).all(axis=1)]
    if (
        cycle.name == "day"
        and len(totals) > 1
        and totals.max() > 1.5 * totals.min() + 8 * totals.max() ** 0.5
    ):
        doubts.append(
            f"The days have from {totals.min():,.0f} to {totals.max():,.0f} timestamps, and that is left in "
            "the gaps. If it goes by the weekday, ask for a weekly cycle (--cycle week)."
        )
    return doubts
