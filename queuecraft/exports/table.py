"""A table with its caption, ready for any of the export formats."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

Cell = str | int | float | bool | None


class Column(NamedTuple):
    """`key` names it for programs and `heading` for people. A `percent` column holds fractions.

    Neighbours with the same `group` stand under that title, and hold numbers that are already written out.
    """

    key: str
    heading: str
    percent: bool = False
    group: str = ""

    @property
    def whole_heading(self) -> str:
        return f"{self.group}: {self.heading}" if self.group else self.heading


@dataclass(frozen=True)
class Table:
    """JSON is `summary` plus the records. CSV is the records, and the other formats show rows and notes.

    The records are the rows by column key, unless `records` gives programs another view of the same numbers.
    """

    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]
    notes: Sequence[str] = ()
    summary: Mapping[str, Any] = field(default_factory=dict)
    records: Sequence[Mapping[str, Any]] | None = None
    steps: "Callable[[], Table] | None" = None
    """Under a timeline, the rows of every step. They are many, so they are made on demand."""
    step_parts: "Sequence[Table]" = ()
    """In place of `steps`, where the table is for people."""

    @property
    def appendices(self) -> "Sequence[Table]":
        return [self.steps()] if self.steps else self.step_parts

    def as_records(self) -> Sequence[Mapping[str, Any]]:
        if self.records is not None:
            return self.records
        return [dict(zip((column.key for column in self.columns), row, strict=True)) for row in self.rows]

    def without_empty_columns(self) -> "Table":
        kept = [k for k in range(len(self.columns)) if any(row[k] is not None for row in self.rows)]
        rows = [[row[k] for k in kept] for row in self.rows]
        return replace(self, columns=[self.columns[k] for k in kept], rows=rows)

    def is_numeric(self, column: int) -> bool:
        return bool(self.columns[column].group) or any(is_number(row[column]) for row in self.rows)

    def groups(self) -> list[tuple[str, range]]:
        """Each title with its columns; none if no column has a group."""
        starts = [k for k, c in enumerate(self.columns) if k == 0 or c.group != self.columns[k - 1].group]
        spans = (range(*ends) for ends in pairwise([*starts, len(self.columns)]))
        return [(self.columns[span[0]].group, span) for span in spans] if len(starts) > 1 else []


def is_number(cell: object) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def shown(cell: Cell, column: Column) -> str:
    """A cell as people read it."""
    if cell is None or isinstance(cell, str):
        return cell or ""
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if column.percent:
        return f"{cell:+z.2%}"
    return str(cell) if isinstance(cell, int) else f"{cell:.6g}"


def stacked(labels: Sequence[str], table_at: Callable[[int], Table]) -> Table:
    """The tables of a timeline's steps, which have the same columns, one below the other."""
    rows: list[Sequence[Cell]] = []
    records: list[Mapping[str, Any]] = []
    for step, label in enumerate(labels):
        table = table_at(step)
        rows += ([step, label, *row] for row in table.rows)
        records += ({"step": step, "time": label, **record} for record in table.as_records())
    columns = [Column("step", "Step"), Column("time", "Time"), *table.columns]
    return Table("By step", columns, rows, records=records)
