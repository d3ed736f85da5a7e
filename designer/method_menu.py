"""The choice of methods. One that does not apply is greyed out, with the reason beside it."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QActionGroup
from PySide6.QtWidgets import QMenu, QWidget

from queuecraft.api import MethodInfo
from queuecraft.designer.results.runner import LiveAnalysis
from queuecraft.designer.theme import plain_tooltip

AUTO = MethodInfo("auto", "A quick exact method, or else the most accurate approximation")
_WIDEST_REMARK = 600


class MethodMenu(QMenu):
    def __init__(self, analysis: LiveAnalysis, parent: QWidget | None = None) -> None:
        super().__init__("&Method", parent)
        self._analysis = analysis
        self.beside = QMenu("Show &Beside It", self)
        group = QActionGroup(self)
        for info in self._infos():
            group.addAction(self._add(self, info.name, self._choose))
            self._add(self.beside, info.name, self._toggle)
        self.addSeparator()
        self.addMenu(self.beside)
        self.aboutToShow.connect(self._describe)
        analysis.changed.connect(self._describe_if_open)

    def _infos(self) -> list[MethodInfo]:
        return [AUTO, *self._analysis.method_infos()]

    @staticmethod
    def _add(menu: QMenu, name: str, slot: Callable[[str], None]) -> QAction:
        menu.setToolTipsVisible(True)
        action = menu.addAction(name)
        action.setCheckable(True)
        action.setData(name)
        action.triggered.connect(lambda: slot(name))
        return action

    def _describe_if_open(self) -> None:
        if self.isVisible():
            self._describe()

    def _describe(self) -> None:
        first, *others = self._analysis.methods
        for info, main, extra in zip(self._infos(), self.actions(), self.beside.actions(), strict=False):
            remark = " ".join((info.why_not or info.summary).split())
            remark = self.fontMetrics().elidedText(remark, Qt.TextElideMode.ElideRight, _WIDEST_REMARK)
            main.setText(f"{info.name}  –  {remark.replace('&', '&&')}")
            main.setChecked(info.name == first)
            main.setEnabled(info.why_not is None)
            extra.setChecked(info.name in others)
            extra.setEnabled(info.name in others or (info.why_not is None and info.name != first))
            for action in (main, extra):
                action.setToolTip(plain_tooltip(f"{info.summary}.\n{info.why_not or ''}".strip()))

    def _choose(self, name: str) -> None:
        self._analysis.set_methods([name, *self._analysis.methods[1:]])

    def _toggle(self, name: str) -> None:
        first, *others = self._analysis.methods
        others = [other for other in others if other != name] if name in others else [*others, name]
        self._analysis.set_methods([first, *others])
