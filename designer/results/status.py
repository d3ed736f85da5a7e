"""The status bar's account of a run, and the canvas's label for a short one."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QPalette
from PySide6.QtWidgets import QHBoxLayout, QLabel, QProgressBar, QWidget

from queuecraft.designer.results.runner import Runner
from queuecraft.progress import share_done

_STEPS = 1000


class RunStatus(QWidget):
    def __init__(self, runner: Runner, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self._runner = runner
        self.label = QLabel(textFormat=Qt.TextFormat.PlainText)
        self.bar = QProgressBar(textVisible=False)
        self.bar.setAccessibleName("Progress of the simulation")
        self.bar.setFixedSize(160, 12)
        self.bar.hide()
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 4, 0)
        row.addStretch()
        row.addWidget(self.label)
        row.addWidget(self.bar)
        runner.changed.connect(self._refresh)

    def _refresh(self) -> None:
        findings, latest = self._runner.findings, self._runner.simulation.latest
        parts = []
        if findings.analysing:
            parts.append("Solving…")
        if findings.simulating and latest is not None and latest.run is not None:
            precision = "" if latest.run.precision is None else f", ±{100 * latest.run.precision:.2g}%"
            parts.append(f"Simulating: {latest.run.events:,} events{precision}")
            self.bar.setRange(0, _STEPS)
            self.bar.setValue(round(_STEPS * share_done(latest.run, latest.network.simulation)))
        elif findings.simulating:
            parts.append("Starting the simulation…")
            self.bar.setRange(0, 0)
        elif not parts:
            current = findings.comparison
            if current.analyses:
                parts.append(
                    f"Solved in {_duration(sum(analysis.seconds for analysis in current.analyses))}."
                )
            if current.simulation:
                parts.append(f"Simulated in {_duration(current.simulation.seconds)}.")
        self.label.setText("   ".join(parts))
        self.bar.setVisible(findings.simulating)


class PreviewLabel(QLabel):
    def __init__(self, runner: Runner, canvas: QWidget) -> None:
        super().__init__("Figures from a short simulation. F5 runs a full one.", canvas)
        self._runner = runner
        self.setAutoFillBackground(True)
        self.setBackgroundRole(QPalette.ColorRole.Window)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setContentsMargins(4, 0, 4, 0)  # It keeps to the margin that zooming to fit leaves free.
        self.hide()
        runner.changed.connect(self._refresh)

    def _refresh(self) -> None:
        findings = self._runner.findings
        self.setVisible(findings.is_preview and findings.simulation is not None)


def _duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds >= 1 else f"{max(1, round(1000 * seconds))} ms"
