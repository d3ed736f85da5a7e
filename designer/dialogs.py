"""Questions, complaints and file choosers. Their text is never taken for markup."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QFileDialog, QMessageBox, QWidget

from queuecraft.designer import settings

Role = QMessageBox.ButtonRole


def message_box(parent: QWidget | None, icon: QMessageBox.Icon, headline: str, text: str) -> QMessageBox:
    # The format applies to the main text alone, so the informative text is not used.
    box = QMessageBox(icon, "Queuecraft", f"{headline}\n\n{text}".strip(), parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    return box


def ask(parent: QWidget, question: str, text: str, answers: Mapping[str, Role]) -> Role:
    """The role of the chosen answer. The first is the default, and Escape gives RejectRole."""
    box = message_box(parent, QMessageBox.Icon.Question, question, text)
    buttons = [box.addButton(answer, role) for answer, role in answers.items()]
    box.setDefaultButton(buttons[0])
    box.exec()
    box.deleteLater()
    return box.buttonRole(box.clickedButton()) if box.clickedButton() else Role.RejectRole


def complain(parent: QWidget, headline: str, cause: object) -> None:
    box = message_box(parent, QMessageBox.Icon.Warning, headline, str(cause))
    box.exec()
    box.deleteLater()


def choose_file_to_open(parent: QWidget, title: str, filters: list[str]) -> Path | None:
    dialog = _file_dialog(parent, title, filters)
    dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    return _chosen(dialog)


def choose_file_to_write(parent: QWidget, title: str, name: str, formats: Mapping[str, str]) -> Path | None:
    """`formats` gives labels by extension. A name without one of them gets that of the chosen filter."""
    extensions = {f"{label} (*{extension})": extension for extension, label in formats.items()}
    dialog = _file_dialog(parent, title, list(extensions))
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.selectFile(re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", name)[:100] + next(iter(formats)))
    path = _chosen(dialog)
    if path is None or path.suffix.lower() in formats:
        return path
    path = path.with_name(path.name + extensions.get(dialog.selectedNameFilter(), next(iter(formats))))
    answers = {"Cancel": Role.RejectRole, "&Replace": Role.DestructiveRole}
    if (
        os.path.exists(path)
        and ask(parent, f"Replace {path.name}?", "It exists already.", answers) == Role.RejectRole
    ):
        return None
    return path


def _file_dialog(parent: QWidget, title: str, filters: list[str]) -> QFileDialog:
    dialog = QFileDialog(parent, title, settings.recall("folder", ""))
    dialog.setNameFilters(filters)
    return dialog


def _chosen(dialog: QFileDialog) -> Path | None:
    accepted = dialog.exec() == QDialog.DialogCode.Accepted
    dialog.deleteLater()
    if not accepted:
        return None
    path = Path(dialog.selectedFiles()[0])
    settings.remember("folder", str(path.parent))
    return path
