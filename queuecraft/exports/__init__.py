"""Results as tables, and the formats that a table can take."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from queuecraft.checking import Check
from queuecraft.comparison import Comparison
from queuecraft.exports.check_table import check_table
from queuecraft.exports.fit_tables import fit_table
from queuecraft.exports.overview_tables import overview_for_people, overview_table
from queuecraft.exports.result_tables import comparison_table, result_table
from queuecraft.exports.sizing_table import sizing_table
from queuecraft.exports.staffing_table import staffing_table
from queuecraft.exports.study_tables import before_after_table, sweep_table
from queuecraft.exports.table import Table
from queuecraft.exports.text_formats import as_csv, as_json, as_latex, as_markdown
from queuecraft.exports.workbook import as_workbook
from queuecraft.formats import PathLike
from queuecraft.network.errors import FileError
from queuecraft.network.results import Result
from queuecraft.overview.overview import Overview
from queuecraft.solver.fitting.fit import Fit
from queuecraft.studies.scenarios import BeforeAfter
from queuecraft.studies.sizing import Sizing
from queuecraft.studies.staffing import Staffing
from queuecraft.studies.sweeps import SweepResult

Exportable = (
    Result | Comparison | Overview | Fit | SweepResult | Sizing | Staffing | BeforeAfter | Check | Table
)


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


def table_of(results: Exportable, extension: str = "") -> Table:
    if isinstance(results, Overview):
        return overview_for_people(results) if extension in (".md", ".tex") else overview_table(results)
    if isinstance(results, Table):
        return results
    if isinstance(results, Check):
        return check_table(results)
    if isinstance(results, Fit):
        return fit_table(results)
    if isinstance(results, SweepResult):
        return sweep_table(results)
    if isinstance(results, Sizing):
        return sizing_table(results)
    if isinstance(results, Staffing):
        return staffing_table(results)
    if isinstance(results, BeforeAfter):
        return before_after_table(results)
    return result_table(results) if isinstance(results, Result) else comparison_table(results)
