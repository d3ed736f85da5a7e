"""The panel that shows the properties of whatever is selected."""

from PySide6.QtCore import QPoint, QSize, Qt, QTimer
from PySide6.QtWidgets import QFrame, QLineEdit, QPlainTextEdit, QScrollArea, QVBoxLayout, QWidget

from queuecraft.designer.document import Document
from queuecraft.designer.editors.entries import enter_note
from queuecraft.designer.editors.fields import Complaint, ParagraphField
from queuecraft.designer.editors.form import Form
from queuecraft.designer.editors.network_form import NetworkForm
from queuecraft.designer.editors.node_form import NodeForm
from queuecraft.designer.editors.region_form import RegionForm
from queuecraft.designer.editors.route_form import RouteForm


class PropertyPanel(QScrollArea):
    def __init__(self, document: Document, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self._document, self._selection, self._network = document, document.selection, document.network
        self._network_form, self._node_form = NetworkForm(document), NodeForm(document)
        self._route_form, self._note_form = RouteForm(document), _note_form(document)
        self._region_form, self._several_form = RegionForm(document), Form()
        self._several_form.add_remark(lambda: "Select one route, region or note to see its properties.")
        self.form: Form = self._network_form
        page = QWidget()
        layout = QVBoxLayout(page)
        layout.setContentsMargins(0, 0, 0, 0)
        self.left_behind = Complaint()
        self.left_behind.setContentsMargins(10, 8, 10, 0)
        layout.addWidget(self.left_behind)
        for form in (
            self._network_form,
            self._node_form,
            self._route_form,
            self._note_form,
            self._region_form,
            self._several_form,
        ):
            layout.addWidget(form)
            form.setVisible(form is self.form)
            form.unfolded.connect(self._show_section)
        layout.addStretch()
        self.setWidget(page)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMinimumWidth(260)
        self.setAccessibleName("Properties")
        self._follow()
        document.network_changed.connect(self._follow)
        document.selection_changed.connect(self._follow)
        document.class_filter_changed.connect(self._start_afresh)

    def sizeHint(self) -> QSize:
        return QSize(320, 400)

    def commit_pending(self) -> bool:
        """Commit what is being typed, here or elsewhere in the window. False if it was refused."""
        typing = self.window().focusWidget()
        if isinstance(typing, QLineEdit | QPlainTextEdit) and all(
            typing is not field.editor for field in self.form.fields.values()
        ):
            # A table's cell and a prompt on the canvas commit when they lose the focus.
            owner = typing.parentWidget()
            while owner is not None and not hasattr(owner, "complaint"):
                owner = owner.parentWidget()
            typing.clearFocus()
            if owner is not None and hasattr(owner, "complaint") and owner.complaint.isVisible():
                return False
        return self.form.commit_pending()

    def _follow(self) -> None:
        selection = self._document.selection
        is_new, self._selection = selection != self._selection, selection
        # Clicking on the canvas ends an entry and takes its form away at once, so the refusal stays behind.
        refusals = self.form.refusals() if is_new else ""
        if refusals or is_new or self._network is not self._document.network:
            self.left_behind.say(refusals)
        self._network = self._document.network
        form = self._form_for_selection()
        if form is not self.form:
            # Hiding a field ends its entry, which must not be written to what is selected now.
            for field in self.form.fields.values():
                field.shown = None
            self.form.hide()
            self.form = form
        form.refresh(discard_typing=is_new or form.isHidden())
        form.show()

    def _show_section(self, heading: QWidget) -> None:
        """Brings the rows under it into view, once the layout has made room for them."""
        reach = self.viewport().height() // 3

        def scroll() -> None:
            self.ensureVisible(
                0, heading.mapTo(self.form.parentWidget() or self, QPoint(0, reach)).y(), 0, reach
            )

        QTimer.singleShot(30, self, scroll)

    def _start_afresh(self) -> None:
        self.form.refresh(discard_typing=True)

    def _form_for_selection(self) -> Form:
        selection = self._selection
        if selection.nodes:
            return self._node_form
        if len(selection.routes) + len(selection.notes) + len(selection.regions) == 1:
            if selection.regions:
                return self._region_form
            return self._route_form if selection.routes else self._note_form
        return self._several_form if selection else self._network_form


def _note_form(document: Document) -> Form:
    def read() -> str:
        return document.network.notes[min(document.selection.notes)].text

    def write(text: str) -> None:
        enter_note(document, min(document.selection.notes), text)

    form = Form()
    form.add_heading(lambda: "Note")
    form.add_field("Text", ParagraphField(read, write))
    return form
