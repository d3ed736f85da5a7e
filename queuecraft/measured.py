"""Distributions fitted to measured data."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from queuecraft.data_readers.columns import DataColumn
from queuecraft.data_readers.data_table import DataTable, read_table
from queuecraft.data_readers.dates import DateOrder
from queuecraft.data_readers.measurements import Kind, ReadingOptions, measurements_of, read_measurements
from queuecraft.data_readers.times import unit_named
from queuecraft.data_readers.wall_clock import dated
from queuecraft.formats import PathLike
from queuecraft.network.errors import CellError, InputError
from queuecraft.network.numbers import DecimalMark
from queuecraft.solver.fitting.cycles import CycleChoice, CycleOptions
from queuecraft.solver.fitting.fit import Fit, fit_measurements


def fit(
    data: PathLike | ArrayLike,
    *,
    column: str | int | None = None,
    sheet: str | None = None,
    kind: Kind | None = None,
    service: bool = False,
    unit: str | None = None,
    time_unit: str | None = None,
    decimal_mark: DecimalMark | None = None,
    date_order: DateOrder | None = None,
    time_zone: str | None = None,
    encoding: str | None = None,
    skip_nights: bool = False,
    cycle: CycleChoice = "auto",
    step_minutes: float | None = None,
) -> Fit:
    """Fit a column of a CSV or xlsx file, or a sequence of numbers.

    `column` is a heading, or a number from 1. `service` rules out a MAP, which only a source can take. `unit`
    is that of the numbers, and `time_unit` the one to convert to. Whatever is None is settled by the data;
    where they cannot settle it, the error says what to give. `skip_nights` leaves out the gaps between
    timestamps that span the hours when the system is closed.

    A daily or weekly cycle in timestamps is found and taken out; `cycle` insists on one, or on "none".
    `step_minutes` is the length of the steps of its profile.
    """
    cycles = CycleOptions(cycle, step_minutes)
    options = ReadingOptions(
        kind=kind,
        unit=unit,
        time_unit=time_unit,
        decimal_mark=decimal_mark,
        date_order=date_order,
        time_zone=time_zone,
        skip_nights=skip_nights,
    )
    if isinstance(data, str | os.PathLike):
        table = read_table(Path(data), sheet, encoding, decimal_mark)
        return fit_column(table, table.column(column), options, service, cycles)
    clock = None
    try:
        values = np.asarray(data)
        if values.dtype.kind == "M":
            clock = dated((values[~np.isnat(values)] - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
        if values.dtype.kind in "Mm" and values.size:
            kind, unit = "timestamps" if values.dtype.kind == "M" else kind, "s"
            values = (values - np.nanmin(values) if values.dtype.kind == "M" else values) / np.timedelta64(
                1, "s"
            )
        values = values.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The data must be a file or a sequence of numbers ({error}).") from error
    if values.ndim != 1 or np.isnan(values).all() or np.isinf(values).any():
        raise InputError("The data must be one sequence of finite numbers.")
    given = np.flatnonzero(~np.isnan(values))
    missing = len(values) - len(given)
    notes = [f"Left out {missing:,} of the {len(values):,} entries: no value."] if missing else []
    try:
        measured = measurements_of(values[given], kind, unit_named(unit or ""), options, notes, clock)
    except CellError as error:
        index = given[error.index]
        raise InputError(f"The value {values[index]:g} at index {index} {error}.") from error
    return fit_measurements(measured, "The data", service, cycles)


def fit_column(
    table: DataTable, column: DataColumn, options: ReadingOptions, service: bool, cycles: CycleOptions
) -> Fit:
    return fit_measurements(
        read_measurements(table, column, options), f"{table.place}, {column.label}", service, cycles
    )
