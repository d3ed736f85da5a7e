"""The properties of the selected region."""

from dataclasses import replace
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QListWidget, QListWidgetItem

from queuecraft.designer.document import Document
from queuecraft.designer.editors.by_class import ByClassSheet
from queuecraft.designer.editors.declared import in_form_order
from queuecraft.designer.editors.entries import enter_name
from queuecraft.designer.editors.fields import Complaint, TextField
from queuecraft.designer.editors.form import Form
from queuecraft.designer.editors.route_form import add_problems
from queuecraft.exports.text_formats import printable
from queuecraft.network.declarations import fields_of
from queuecraft.network.edits.classes import for_one_class
from queuecraft.network.edits.nodes import remove
from queuecraft.network.edits.regions import can_be_member, set_members
from queuecraft.network.errors import InputError
from queuecraft.network.model import Region

_MOST_ROWS_IN_VIEW, _SPACING = 5, 2


class RegionForm(Form):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self._candidates: list[str] = []
        self.add_heading(lambda: "Region", has_company=True)
        name = TextField(
            lambda: self._region.name, lambda text: enter_name(document, self._region.name, text)
        )
        self.add_field("Name", name, "Its name.", beside="")
        fields = in_form_order(fields_of(Region))
        by_class = [field for field in fields if field.shape.form == "by_class"]
        for field in (field for field in fields if field not in by_class):
            self.add_declared(field, document, lambda: self._region, partial(self._put, field.label))
        add_problems(self, document, lambda place: place == self._region.name)

        self.add_heading(lambda: "By class" if self._has_classes() else None)
        sheet = ByClassSheet(
            document, by_class, lambda: [self._region], lambda what, new: self._put(what, *new)
        )
        self.by_class = self.add_widget(sheet, self._has_classes)
        self.on_refresh(sheet.refresh)

        self.add_heading(lambda: "Nodes in it")
        self.members = self.add_widget(QListWidget(), lambda: True)
        self.members.setSpacing(_SPACING)
        self.members.setAccessibleName("Nodes in the region")
        self.members.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.members.itemChanged.connect(self._take_members)
        self.on_refresh(self._list_members)
        self.complaint = Complaint()
        self.add_row(self.complaint)
        self.remove_button = self.add_button("Remove the region", self._remove, lambda: True)
        self.remove_button.setToolTip("Its nodes stay.")

    @property
    def _region(self) -> Region:
        """An only class may have a limit under its own name, which the user need not know."""
        network = self._document.network
        region = network.regions_by_name[min(self._document.selection.regions)]
        return for_one_class(region, network.classes[0].name) if len(network.classes) == 1 else region

    def _has_classes(self) -> bool:
        return len(self._document.network.classes) > 1

    def _put(self, what: str, region: Region) -> None:
        network = self._document.network
        regions = [region if other.name == region.name else other for other in network.regions]
        self._document.edit(f"Set {what.lower()} of {region.name}", replace(network, regions=regions))

    def _list_members(self) -> None:
        members, view = set(self._region.nodes), self.members
        names = [n.name for n in self._document.network.nodes if can_be_member(n) or n.name in members]
        view.blockSignals(True)
        if names != self._candidates:
            self._candidates = names
            view.clear()
            view.addItems([printable(name) for name in names])
        for row, name in enumerate(names):
            view.item(row).setCheckState(
                Qt.CheckState.Checked if name in members else Qt.CheckState.Unchecked
            )
        view.blockSignals(False)
        rows = min(len(names), _MOST_ROWS_IN_VIEW)
        view.setFixedHeight(rows * (view.sizeHintForRow(0) + 2 * _SPACING) + 2 * view.frameWidth())
        self.complaint.say("")

    def _take_members(self, item: QListWidgetItem) -> None:
        region, name = self._region, self._candidates[self.members.row(item)]
        text = f"Take {name} out of {region.name}" if name in region.nodes else f"Put {name} in {region.name}"
        try:
            self._document.edit(
                text, set_members(self._document.network, region.name, {*region.nodes} ^ {name})
            )
        except InputError as error:
            self._list_members()
            self.complaint.say(str(error))

    def _remove(self) -> None:
        name = self._region.name
        self._document.edit(f"Delete {name}", remove(self._document.network, [name]))
