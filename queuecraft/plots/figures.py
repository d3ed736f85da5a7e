"""What all plots share: the figure, the series' looks, and saving."""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from queuecraft.comparison import Comparison
from queuecraft.exports.text_formats import printable
from queuecraft.formats import PathLike
from queuecraft.formats.files import write_atomically
from queuecraft.network.errors import FileError, InputError, NotApplicableError
from queuecraft.network.problems import suggestion
from queuecraft.network.results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = {".svg": "SVG", ".pdf": "PDF", ".png": "PNG"}

SIMULATED: dict[str, Any] = {"color": "0.55", "alpha": 0.45, "linewidth": 0}

# Series differ in shape as well as in colour.
_MARKERS = "osD^vP"
_DASHES = ("-", "--", "-.", ":")
_LONGEST_NAME = 24


def save(figure: Figure, path: PathLike) -> None:
    """Write .svg, .pdf or .png. If that fails, an existing file stays whole."""
    extension = Path(path).suffix.lower()
    if extension not in FORMATS:
        raise FileError(f"{path}: the extension must be one of {', '.join(FORMATS)}.")
    write_atomically(Path(path), rendered(figure, extension[1:], dpi=200))


def rendered(figure: Figure, file_format: str, dpi: float) -> bytes:
    data = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        figure.savefig(data, format=file_format, dpi=dpi)
    return data.getvalue()


def as_comparison(results: Result | Comparison) -> Comparison:
    results = Comparison.of(results)
    if not results.results:
        raise NotApplicableError("There is neither an analysis nor a simulation of this model.")
    return results


def checked_class(comparison: Comparison, job_class: str | None) -> str | None:
    """As results name it: a model's only class is None."""
    names = [known.name for known in comparison.network.classes]
    if job_class is not None and job_class not in names:
        raise InputError(f'There is no class "{job_class}".{suggestion(job_class, names)}')
    return job_class if len(names) > 1 else None


def new_figure(panels: int = 1, rows: int = 1) -> tuple[Figure, list[Axes]]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 3.8), layout="constrained")
    all_axes = [figure.add_subplot(rows, -(-panels // rows), panel + 1) for panel in range(panels)]
    for axes in all_axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.3)
        axes.set_axisbelow(True)
    return figure, all_axes


def label_axes(axes: Axes, x: str, y: str) -> None:
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)


def add_legend(figure: Figure, above: bool = False) -> None:
    """Outside the axes, where it hides nothing. A label that several panels share is listed once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= zip(labels, handles, strict=True)
    place: dict[str, Any] = (
        {"loc": "outside upper center", "ncols": 4} if above else {"loc": "outside right upper"}
    )
    figure.legend(entries.values(), entries, frameon=False, columnspacing=1.2, **place)


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({printable(unit)})" if unit else label


def short(name: str) -> str:
    return printable(name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…")


def analysis_style(analysis: Result, index: int) -> dict[str, Any]:
    return {"label": f"Analysis ({analysis.method})", "color": f"C{index}"}


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def dashes(index: int) -> str:
    return _DASHES[index % len(_DASHES)]
