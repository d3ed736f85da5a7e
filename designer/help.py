"""The help on F1, put together from the program's own tables, so that it needs no files and stays true."""

import html
from collections.abc import Iterable, Sequence

from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QDialog, QDialogButtonBox, QTabWidget, QTextBrowser, QVBoxLayout, QWidget

from queuecraft import __version__, methods
from queuecraft.designer.method_menu import AUTO
from queuecraft.network.measures import MEASURES

_GUIDE = """
<h3>Draw</h3>
<p>Drag a source, queues and a sink from the palette, and connect them by dragging from a node's ⊕ handle.
Select a node or a route to edit it on the right. With nothing selected you edit the network itself:
open or closed, its time unit, and the simulation's precision and seed. On the canvas, Tab walks through
the nodes and routes, and the keys of the Model menu build a network without a mouse.
To limit the jobs in several stations together, select them and press <b>Region</b>.</p>
<h3>Run</h3>
<p>The analysis follows every edit. <b>Run both</b> adds a simulation, which refines on screen until it
reaches the wanted precision. <b>Stop</b> keeps what it has. The Problems tab says what stands in the way.</p>
<h3>Read</h3>
<p>The relative error is (analysis − simulation) / simulation. <b>✓ within</b> means that the analysis lies
in the simulation's 95% interval. Where an approximation lies outside it, trust the simulation.
Results marked <b>stale</b> belong to an older model, and are never compared with newer ones.</p>
<h3>Keep</h3>
<p><b>Export</b> writes every measure as xlsx, CSV, JSON, Markdown or LaTeX, or a whole report as HTML or
PDF. Selected cells can be copied.
Unsaved work is kept on disk as you edit, and offered again after a crash.</p>
<p>For the command line, run <code>queuecraft --help</code>.</p>
"""


class HelpDialog(QDialog):
    def __init__(self, actions: Iterable[QAction], parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"Queuecraft {__version__} Help")
        self.resize(780, 560)
        self.pages = QTabWidget()
        pages = {
            "Guide": _GUIDE,
            "Shortcuts": _shortcuts(actions),
            "Measures": _measures(),
            "Methods": _methods(),
        }
        for title, text in pages.items():
            page = QTextBrowser()
            page.setAccessibleName(title)
            page.document().setDocumentMargin(12)
            page.setHtml(text)
            self.pages.addTab(page, title)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        buttons.rejected.connect(self.reject)
        column = QVBoxLayout(self)
        column.addWidget(self.pages)
        column.addWidget(buttons)


def _shortcuts(actions: Iterable[QAction]) -> str:
    native = QKeySequence.SequenceFormat.NativeText
    rows = [
        (action.iconText(), " or ".join(keys.toString(native) for keys in action.shortcuts()[:2]))
        for action in dict.fromkeys(actions)
        if action.shortcuts()
    ]
    return _table(rows)


def _measures() -> str:
    rows = [
        (m.label, m.symbol, m.definition + (f" Of the whole network: {m.of_network}" if m.of_network else ""))
        for m in MEASURES.values()
    ]
    return _table(rows)


def _methods() -> str:
    return _table([(info.name, info.summary) for info in (AUTO, *methods())])


def _table(rows: Iterable[Sequence[str]]) -> str:
    lines = (
        f"<tr><td><b><nobr>{html.escape(first)}</nobr></b></td>"
        + "".join(f"<td>{html.escape(cell)}</td>" for cell in rest)
        + "</tr>"
        for first, *rest in rows
    )
    return f'<table cellpadding="4">{"".join(lines)}</table>'
