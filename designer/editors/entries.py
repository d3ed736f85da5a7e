"""What can be typed both on the canvas and in the property panel. A refusal raises InputError."""

from dataclasses import replace

from queuecraft.designer.document import Document
from queuecraft.designer.editors.declared import value_from
from queuecraft.designer.editors.values import read_probability
from queuecraft.network.declarations import Field, with_value_at
from queuecraft.network.edits.nodes import rename_node, set_note_text
from queuecraft.network.edits.routes import set_probabilities
from queuecraft.network.errors import InputError
from queuecraft.network.model import Network, RouteKey
from queuecraft.network.policies import POLICY_NAMES, policies_on, uses_probability
from queuecraft.network.routes import RULE_FIELDS


def enter_name(document: Document, old: str, text: str) -> None:
    """A selected node or region stays selected under its new name."""
    renamed, selection = rename_node(document.network, old, text), document.selection
    names = frozenset(text.strip() if name == old else name for name in selection.places)
    document.edit(f"Rename {old}", renamed, replace(selection, nodes=names, regions=names))


def rule_field_of(network: Network, key: RouteKey) -> Field | None:
    """The field that the route's label shows in place of a probability."""
    route = network.routes_by_key[key]
    fields = (field for field in RULE_FIELDS if field.has_effect(route, network))
    return next((field for field in fields if field.is_set(route) or field.name != "branch_tasks"), None)


def enter_rule_field(document: Document, key: RouteKey, field: Field, text: str) -> None:
    network = document.network
    route = with_value_at(network.routes_by_key[key], field.name, value_from(field, text, network))
    document.edit(f"Set the {field.name.replace('_', ' ')} of {key}", network.with_routes_changed([route]))


def require_probability(network: Network, key: RouteKey) -> None:
    if not uses_probability(network, route := network.routes_by_key[key]):
        policy = POLICY_NAMES[policies_on(network, route)[0]].lower()
        raise InputError(f"{key.origin} routes by {policy}, so this route has no probability.")


def enter_probability(document: Document, key: RouteKey, text: str) -> None:
    changed = set_probabilities(document.network, {key: read_probability(text)})
    document.edit(f"Set the probability of {key}", changed)


def enter_note(document: Document, index: int, text: str) -> None:
    document.edit("Edit note", set_note_text(document.network, index, text))
