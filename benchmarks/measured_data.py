"""Reads a million rows in several forms, against Python's csv module on the same file, and fits them."""

import csv
import tempfile
import time
from pathlib import Path

import numpy as np
import xlsxwriter

from queuecraft.data_readers.data_table import read_table
from queuecraft.data_readers.measurements import ReadingOptions, read_measurements
from queuecraft.solver.fitting.fit import fit_measurements

ROWS = 1_000_000


def write_files(folder: Path) -> None:
    random = np.random.default_rng(1)
    gaps = random.exponential(np.repeat(random.choice([0.2, 2.0], ROWS // 25), 25))
    stamps = np.datetime64("2026-01-01") + (1e6 * np.cumsum(gaps)).astype("timedelta64[us]")
    took = random.lognormal(3, 0.7, ROWS).round(4)
    (folder / "durations.csv").write_text("\n".join(["value", *map(str, took)]))
    (folder / "decimal commas.csv").write_text("\n".join(["value", *map(str, took)]).replace(".", ","))
    lines = (f"{stamp},web,{value}" for stamp, value in zip(stamps.astype(str), took, strict=True))
    (folder / "bursty timestamps.csv").write_text("\n".join(["value,host,took", *lines]))
    with xlsxwriter.Workbook(folder / "durations.xlsx", {"constant_memory": True}) as book:
        book.add_worksheet().write_column(0, 0, ["value", *took.tolist()])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder))
        for path in sorted(Path(folder).iterdir()):
            start = time.process_time()
            table = read_table(path, None, None, None)
            data = read_measurements(table, table.column("value"), ReadingOptions())
            read = time.process_time()
            fit_measurements(data, path.name, service=False)
            fitted, ratio = time.process_time(), ""
            if path.suffix == ".csv":
                with path.open(newline="") as file:
                    list(csv.reader(file))
                ratio = f" ({(read - start) / (time.process_time() - fitted):.1f} times csv.reader)"
            print(f"{path.name}: read in {read - start:.1f} s{ratio}, fitted in {fitted - read:.1f} s")


if __name__ == "__main__":
    main()
