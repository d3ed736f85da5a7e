"""The canvas and the editors round one document, without the main window."""

from PySide6.QtGui import QKeySequence
from PySide6.QtWidgets import QGridLayout, QWidget

from queuecraft.designer.canvas.palette import Palette
from queuecraft.designer.canvas.view import CanvasView
from queuecraft.designer.document import Document
from queuecraft.designer.editors.parameters import ParameterTable
from queuecraft.designer.editors.properties import PropertyPanel
from queuecraft.designer.editors.routing import RoutingMatrix
from queuecraft.network.diagram.geometry import Box
from tests.designer import gestures


class Bench(QWidget):
    def __init__(self, qtbot, network):
        super().__init__()
        qtbot.addWidget(self)
        self.document = document = Document(network, self)
        self.view = CanvasView(document)
        self.parts, self.panel = Palette(self.view), PropertyPanel(document)
        self.parameters, self.routing = ParameterTable(document), RoutingMatrix(document)
        self.panel.setFixedWidth(300)
        grid = QGridLayout(self)
        grid.addWidget(self.parts, 0, 0)
        grid.addWidget(self.view, 0, 1, 1, 2)
        grid.addWidget(self.panel, 0, 3, 2, 1)
        grid.addWidget(self.parameters, 1, 0, 1, 2)
        grid.addWidget(self.routing, 1, 2)
        grid.setRowStretch(0, 1)
        undo = document.undo_stack.createUndoAction(self)
        undo.setShortcut(QKeySequence("Ctrl+Z"))
        self.addAction(undo)
        self.resize(1500, 800)
        gestures.activate(self.view)
        self.view.set_zoom(1.0)
        self.view.bring_into_view(Box(-100, -160, 900, 320))

    @property
    def network(self):
        return self.document.network

    @property
    def steps(self):
        stack = self.document.undo_stack
        return [stack.text(index) for index in range(stack.index())]

    @property
    def routes(self):
        return {(route.origin, route.target): route.probability for route in self.network.routes}

    def node(self, name):
        return self.network.node(name)
