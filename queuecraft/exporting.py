"""Writes results to a file, as a table or as a report. The extension chooses the format."""

from collections.abc import Sequence
from pathlib import Path

from queuecraft.exports import FORMATS, REPORTS, Exportable, extension_of, table_of
from queuecraft.formats import PathLike
from queuecraft.formats.files import write_atomically
from queuecraft.network.errors import InputError
from queuecraft.studies.sweeps import SweepResult


def export(results: Exportable, path: PathLike, *, sweep: SweepResult | None = None) -> None:
    """Write a table as .xlsx, .csv, .json, .md or .tex, or a whole report as .html or .pdf.

    A report can take in a `sweep` of the same model. If writing fails, an existing file stays whole.
    """
    extension = extension_of(path)
    if extension in REPORTS:
        write_report(results, path, sweep)
    elif sweep is None:
        _write(FORMATS[extension].render(table_of(results, extension)), path)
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
