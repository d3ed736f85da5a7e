"""The matrices of a phase-type law or a MAP. They are edited as a draft, which is wrong most of the way."""

from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QDialog, QDialogButtonBox, QHBoxLayout, QLabel, QSpinBox, QVBoxLayout, QWidget

from queuecraft.designer.editors.density import DensityPreview
from queuecraft.designer.editors.fields import Remark
from queuecraft.designer.editors.sheet import Cell, Change, Sheet, SheetModel
from queuecraft.designer.editors.values import number_text
from queuecraft.network import limits
from queuecraft.network.checks.distributions import distribution_fault
from queuecraft.network.distributions import MarkovArrivals, Matrix, PhaseType
from queuecraft.network.numbers import parse_number

MatrixLaw = PhaseType | MarkovArrivals


class _Numbers(SheetModel):
    """A square matrix, or one row. What a smaller size cuts off comes back with a larger one."""

    def __init__(self, rows: Matrix, is_square: bool = True, diagonal: float = 0.0) -> None:
        super().__init__()
        self._entries = {(i, j): value for i, row in enumerate(rows) for j, value in enumerate(row)}
        self._is_square, self._diagonal = is_square, diagonal

    def resize(self, phases: int) -> None:
        titles = [str(phase + 1) for phase in range(phases)]
        self.set_titles(titles if self._is_square else ["α"], titles)

    def matrix(self) -> list[list[float]]:
        return [[self._entry(i, j) for j in range(self.columnCount())] for i in range(self.rowCount())]

    def cell(self, row: int, column: int) -> Cell:
        value = self._entry(row, column)
        return Cell(number_text(value + 0.0), tone="text" if value else "muted")

    def apply(self, changes: Sequence[Change]) -> None:
        entries = {}
        for change in changes:
            with self.blaming(change):
                entries[change.row, change.column] = parse_number(change.text) if change.text.strip() else 0.0
        self._entries |= entries
        self.resize(self.columnCount())

    def place(self, row: int, column: int) -> str:
        return f"Row {row + 1}, column {column + 1}"

    def _entry(self, row: int, column: int) -> float:
        return self._entries.get((row, column), self._diagonal if row == column else 0.0)


class MatrixDialog(QDialog):
    """`law` is the draft. OK is enabled while that is a distribution."""

    def __init__(self, law: MatrixLaw, parent: QWidget) -> None:
        super().__init__(parent)
        self.law = law
        self.setWindowTitle(law.label)
        if isinstance(law, PhaseType):
            parts = {
                "alpha: the probability of starting in each phase": _Numbers((law.alpha,), is_square=False),
                "generator: rates between phases, and minus the total rate out on the diagonal": _Numbers(
                    law.generator, diagonal=-1.0
                ),
            }
        else:
            parts = {
                "d0: rates without an arrival, and minus the total rate out on the diagonal": _Numbers(
                    law.d0, diagonal=-1.0
                ),
                "d1: rates with an arrival": _Numbers(law.d1, diagonal=1.0),
            }
        self._models = list(parts.values())
        self.sheets = [Sheet(model, title) for title, model in parts.items()]
        self.phases = QSpinBox(minimum=1, maximum=limits.PHASES, value=law.phase_count)
        self.phases.setKeyboardTracking(False)
        self.phases.setAccessibleName("Phases")
        self.verdict, self._preview = Remark(), DensityPreview()
        buttons = QDialogButtonBox(
            QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel
        )
        self.ok = buttons.button(QDialogButtonBox.StandardButton.Ok)

        layout, top = QVBoxLayout(self), QHBoxLayout()
        top.addWidget(QLabel("Phases"))
        top.addWidget(self.phases)
        top.addStretch()
        layout.addLayout(top)
        for title, sheet in zip(parts, self.sheets, strict=True):
            sheet.table.horizontalHeader().setDefaultSectionSize(80)
            sheet.table.verticalHeader().setFixedWidth(36)
            sheet.model.dataChanged.connect(self._judge)
            layout.addWidget(QLabel(title, wordWrap=True))
            layout.addWidget(sheet)
        if isinstance(law, PhaseType):
            self.sheets[0].table.setFixedHeight(
                3 * self.sheets[0].table.verticalHeader().defaultSectionSize()
            )
        layout.setStretchFactor(self.sheets[1], 1)
        layout.setStretchFactor(self.sheets[0], int(isinstance(law, MarkovArrivals)))
        for widget in (self._preview, self.verdict, buttons):
            layout.addWidget(widget)
        self.phases.valueChanged.connect(self._resize_matrices)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self._resize_matrices()
        self.resize(560, 520)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Enter in a cell or in the number of phases ends that entry, and not the dialog."""
        if event.key() not in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            super().keyPressEvent(event)

    def _resize_matrices(self) -> None:
        for model in self._models:
            model.resize(self.phases.value())
        self._judge()

    def _judge(self) -> None:
        first, second = (model.matrix() for model in self._models)
        self.law = (
            PhaseType(first[0], second) if isinstance(self.law, PhaseType) else MarkovArrivals(first, second)
        )
        law = self.law
        fault = distribution_fault(law)
        self.verdict.tone = "danger" if fault else "text"
        self.verdict.say(
            f"Not yet a distribution: {fault}."
            if fault
            else f"Mean {law.mean:.6g}, rate {law.rate:.6g}, SCV {law.scv:.6g}"
        )
        self.ok.setEnabled(not fault)
        self._preview.show_law(law)
