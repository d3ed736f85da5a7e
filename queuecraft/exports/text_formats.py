"""Tables as JSON, CSV, Markdown, LaTeX and terminal text. In each, a user's text stays text."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any

from queuecraft.exports.table import Table, is_number, shown

_GROUP_COLUMN = len("sim.  ")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_MARKDOWN_SPECIAL = re.compile(r"[\\`*_\[\]|~$#!]")
_LATEX = str.maketrans(
    {special: f"\\{special}" for special in "#$%&_{}"}
    | {bracket: f"{{{bracket}}}" for bracket in "[]*"}  # After a row's \\, these would be read as options.
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "²": r"\textsuperscript{2}",
        "±": r"$\pm$",
        "→": r"$\rightarrow$",
        "∞": r"$\infty$",
        "≤": r"$\le$",
        "≥": r"$\ge$",
        "−": "$-$",
        "×": r"$\times$",
        "·": r"$\cdot$",
        "■": r"\rule{1ex}{1ex}",
        "✓": r"$\surd$",
        "✗": r"$\times$",
        "⚠": "(!)",
        "≈": r"$\approx$",
    }
)


def as_json(table: Table) -> str:
    head = json.dumps({**table.summary, "rows": []}, allow_nan=False).removesuffix("]}")
    steps = f', "timeline": [\n{_json_lines(table.steps().as_records())}\n]' if table.steps else ""
    return f"{head}\n{_json_lines(table.as_records())}\n]{steps}}}\n"


def _json_lines(records: Iterable[Mapping[str, Any]]) -> str:
    return ",\n".join(f" {json.dumps(record, allow_nan=False)}" for record in records)


def as_csv(table: Table) -> str:
    """The rows of a timeline's steps follow those of the whole period, which have no step."""
    parts = [table, table.steps()] if table.steps else [table]
    records = [_flattened(record) for part in parts for record in part.as_records()]
    keys = list(dict.fromkeys(key for record in records for key in record))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(defused, keys or [column.key for column in table.columns]))
    writer.writerows([defused(record.get(key)) for key in keys] for record in records)
    # Excel takes a file for UTF-8 only if it starts with the mark; other readers are better off without.
    return text.getvalue() if text.getvalue().isascii() else f"\ufeff{text.getvalue()}"


def _flattened(record: Mapping[str, Any]) -> dict[str, Any]:
    """A nested record, such as the place of a sweep's point, becomes columns of its own."""
    parts = (value if isinstance(value, Mapping) else {key: value} for key, value in record.items())
    return {key: value for part in parts for key, value in part.items()}


def defused(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(cell, bool):
        return str(cell).lower()
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def as_terminal_text(table: Table) -> str:
    lines = [*map(printable, [table.title, *table.notes]), "", *as_terminal_grid(table), ""]
    return "\n".join([*lines, *map(as_terminal_text, table.appendices)])


def as_terminal_grid(table: Table) -> list[str]:
    titles = [(printable(title), span) for title, span in table.groups()]
    # A group's last column is widened until the title fits above the group.
    least = {span[-1]: terminal_width(title) - _GROUP_COLUMN * (len(span) - 1) for title, span in titles}
    widths, rows = _padded(table, printable, least)
    lines = ["  ".join(row).rstrip() for row in rows]
    lines.insert(1, "  ".join("-" * width for width in widths))
    if titles:
        rooms = [sum(widths[k] + 2 for k in span) - 2 for _, span in titles]
        above = (" " * (room - terminal_width(t)) + t for (t, _), room in zip(titles, rooms, strict=True))
        lines[:2] = "  ".join(above), lines[0], "  ".join("-" * room for room in rooms)
    return lines


def as_markdown(table: Table) -> str:
    notes = "".join(f"- {_markdown(note)}\n" for note in table.notes)
    widths, rows = _padded(table, _markdown)
    lines = [f"| {' | '.join(row)} |" for row in rows]
    rules = [f"{'-' * w}-:" if table.is_numeric(k) else f":-{'-' * w}" for k, w in enumerate(widths)]
    lines.insert(1, f"|{'|'.join(rules)}|")
    text = "\n".join([f"## {_markdown(table.title)}", "", *lines, "", notes]).rstrip() + "\n"
    return "\n".join([text, *map(as_markdown, table.appendices)])


def as_latex(table: Table) -> str:
    """A `longtable`, since results soon outgrow a page."""
    alignment = "".join("r" if table.is_numeric(column) else "l" for column in range(len(table.columns)))

    def line(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    return "\n".join(
        [
            r"% Needs \usepackage{booktabs,longtable}",
            rf"\begin{{longtable}}{{{alignment}}}",
            rf"\caption{{{_latex(table.title)}}} \\",
            r"\toprule",
            line([_latex(column.whole_heading) for column in table.columns]),
            r"\midrule",
            r"\endhead",
            *map(line, _cells(table, _latex, _latex_number)),
            r"\bottomrule",
            r"\end{longtable}",
            *(rf"\noindent {_latex(note)}\par" for note in table.notes),
            "",
            *map(as_latex, table.appendices),
        ]
    )


def printable(text: str) -> str:
    """On one line, and with nothing that a terminal would obey."""
    return _CONTROL.sub(" ", text)


def _markdown(text: str) -> str:
    escaped = _MARKDOWN_SPECIAL.sub(r"\\\g<0>", printable(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _latex(text: str) -> str:
    return printable(text).translate(_LATEX)


def _latex_number(text: str) -> str:
    return "$" + re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", text).replace("%", r"\%") + "$"


def _cells(table: Table, text: Callable[[str], str], number: Callable[[str], str]) -> list[list[str]]:
    return [
        [
            (number if is_number(cell) else text)(shown(cell, column))
            for cell, column in zip(row, table.columns, strict=True)
        ]
        for row in table.rows
    ]


def _padded(
    table: Table, escape: Callable[[str], str], least: Mapping[int, int] | None = None
) -> tuple[list[int], Iterator[tuple[str, ...]]]:
    """The columns' widths, and the headings and rows. A result can have a million, so this is kept lean.

    `least` has the least widths of a table whose groups get a line of their own.
    """
    escape = cache(escape)
    widths, columns = [], []
    for number, column in enumerate(table.columns):
        cells = [row[number] for row in table.rows]
        texts = [escape(cell).strip() if isinstance(cell, str) else shown(cell, column) for cell in cells]
        heading = escape(column.whole_heading if least is None else column.heading)
        width = max(
            [
                terminal_width(heading) + (0 if least else 2),
                (least or {}).get(number, 0),
                *map(terminal_width, texts),
            ]
        )
        pad = str.rjust if table.is_numeric(number) else str.ljust
        padded = {text: pad(text, width + len(text) - terminal_width(text)) for text in {heading, *texts}}
        widths.append(width)
        columns.append([padded[heading], *map(padded.__getitem__, texts)])
    return widths, zip(*columns, strict=True)


def terminal_width(text: str) -> int:
    """In a terminal's cells, of which an ideograph takes two."""
    if text.isascii():
        return len(text)
    from wcwidth import wcswidth

    return wcswidth(text)
