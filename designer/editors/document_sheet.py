"""A sheet that follows the document, but only while it can be seen."""

from PySide6.QtGui import QShowEvent

from queuecraft.designer.document import Document
from queuecraft.designer.editors.sheet import Sheet, SheetModel


class DocumentModel(SheetModel):
    """Holds the model that it shows, so that it stays consistent while hidden and out of date."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self.document, self.network = document, document.network

    def reload(self) -> None:
        raise NotImplementedError


class DocumentSheet(Sheet):
    model: DocumentModel

    def __init__(self, model: DocumentModel, name: str) -> None:
        super().__init__(model, name)
        self.document = model.document
        self.document.network_changed.connect(self._follow)
        self.document.class_filter_changed.connect(self._follow)

    def reload(self) -> None:
        self.complaint.say("")
        self.model.network = self.document.network
        self.model.reload()

    def showEvent(self, event: QShowEvent) -> None:
        self.reload()

    def _follow(self) -> None:
        if self.isVisible():
            self.reload()
