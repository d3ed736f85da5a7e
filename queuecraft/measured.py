"""Distributions fitted to measured data."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from queuecraft.data_readers.data_table import DataColumn, DataTable, read_table
from queuecraft.data_readers.dates import DateOrder
from queuecraft.data_readers.measurements import Kind, ReadingOptions, measurements_of, read_measurements
from queuecraft.data_readers.times import unit_named
from queuecraft.formats import PathLike
from queuecraft.network.errors import CellError, InputError
from queuecraft.network.numbers import DecimalMark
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
) -> Fit:
    """Fit a column of a CSV or xlsx file, or a sequence of numbers.

    `column` is a heading, or a number from 1. `service` rules out a MAP, which only a source can take. `unit`
    is that of the numbers, and `time_unit` the one to convert to. Whatever is None is settled by the data;
    where they cannot settle it, the error says what to give.
    """
    options = ReadingOptions(
        kind=kind,
        unit=unit,
        time_unit=time_unit,
        decimal_mark=decimal_mark,
        date_order=date_order,
        time_zone=time_zone,
    )
    if isinstance(data, str | os.PathLike):
        table = read_table(Path(data), sheet, encoding, decimal_mark)
        return fit_column(table, table.column(column), options, service)
    try:
        values = np.asarray(data)
        if values.dtype.kind in "Mm" and values.size:
            kind, unit = "timestamps" if values.dtype.kind == "M" else kind, "s"
            values = (values - values.min() if values.dtype.kind == "M" else values) / np.timedelta64(1, "s")
        values = values.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The data must be a file or a sequence of numbers ({error}).") from error
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError("The data must be one sequence of finite numbers, with none missing.")
    try:
        measured = measurements_of(values, kind, unit_named(unit or ""), time_unit, [])
    except CellError as error:
        raise InputError(f"The value {values[error.index]:g} at index {error.index} {error}.") from error
    return fit_measurements(measured, "The data", service)


def fit_column(table: DataTable, column: DataColumn, options: ReadingOptions, service: bool) -> Fit:
    return fit_measurements(
        read_measurements(table, column, options), f"{table.place}, {column.label}", service
    )
