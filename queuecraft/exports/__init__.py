"""Writes results to files. The extension chooses the format."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from queuecraft.comparison import Comparison
from queuecraft.exports.fit_tables import fit_table
from queuecraft.exports.result_tables import comparison_table, result_table
from queuecraft.exports.study_tables import before_after_table, sizing_table, sweep_table
from queuecraft.exports.table import Table
from queuecraft.exports.text_formats import as_csv, as_json, as_latex, as_markdown
from queuecraft.exports.workbook import as_workbook
from queuecraft.formats import PathLike
from queuecraft.formats.files import write_atomically
from queuecraft.network.errors import FileError, InputError
from queuecraft.network.results import Result
from queuecraft.solver.fitting.fit import Fit
from queuecraft.studies.scenarios import BeforeAfter
from queuecraft.studies.sizing import Sizing
from queuecraft.studies.sweeps import SweepResult

Exportable = Result | Comparison | Fit | SweepResult | Sizing | BeforeAfter | Table


class Format(NamedTuple):
    label: str
    render: Callable[[Table], str | bytes]


FORMATS: dict[str, Format] = {
    ".xlsx": Format("Excel workbook", as_workbook),
    ".csv": Format("CSV", as_csv),
    ".json": Format("JSON", as_json),
    ".md": Format("Markdown", as_markdown),
    ".tex": Format("LaTeX", as_latex),
}
REPORTS = {".html": "HTML report", ".pdf": "PDF report"}
LABELS = {extension: known.label for extension, known in FORMATS.items()} | REPORTS


def extension_of(path: PathLike) -> str:
    extension = Path(path).suffix.lower()
    if extension not in LABELS:
        raise FileError(f"{path}: the extension must be one of {', '.join(LABELS)}.")
    return extension


def table_of(results: Exportable) -> Table:
    if isinstance(results, Table):
        return results
    if isinstance(results, Fit):
        return fit_table(results)
    if isinstance(results, SweepResult):
        return sweep_table(results)
    if isinstance(results, Sizing):
        return sizing_table(results)
    if isinstance(results, BeforeAfter):
        return before_after_table(results)
    return result_table(results) if isinstance(results, Result) else comparison_table(results)


def export(results: Exportable, path: PathLike, *, sweep: SweepResult | None = None) -> None:
    """Write a table as .xlsx, .csv, .json, .md or .tex, or a whole report as .html or .pdf.

    A report can take in a `sweep` of the same model. If writing fails, an existing file stays whole.
    """
    extension = extension_of(path)
    if extension in REPORTS:
        write_report(results, path, sweep)
    elif sweep is None:
        _write(FORMATS[extension].render(table_of(results)), path)
    else:
        raise InputError(f"Only a report holds a sweep beside the results. Use {' or '.join(REPORTS)}.")


def write_report(
    results: Exportable, path: PathLike, sweep: SweepResult | None = None, reading_notes: Sequence[str] = ()
) -> None:
    """`reading_notes` say what was assumed or changed when the model's file was read."""
    from queuecraft.reports import contents, html, pdf

    report = contents.report_of(results, sweep, reading_notes)
    _write(html.as_html(report) if extension_of(path) == ".html" else pdf.as_pdf(report), path)


def _write(content: str | bytes, path: PathLike) -> None:
    write_atomically(Path(path), content.encode("utf-8", "replace") if isinstance(content, str) else content)
