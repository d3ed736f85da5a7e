"""What can be typed both on the canvas and in the property panel. A refusal raises InputError."""

from dataclasses import replace

from queuecraft.designer.document import Document
from queuecraft.designer.editors.values import read_probability
from queuecraft.network.edits.nodes import rename_node, set_note_text
from queuecraft.network.edits.routes import set_probabilities
from queuecraft.network.errors import InputError
from queuecraft.network.model import Network, RouteKey
from queuecraft.network.policies import POLICY_NAMES, policies_on


def enter_name(document: Document, old: str, text: str) -> None:
    """A selected node stays selected under its new name."""
    renamed, selection = rename_node(document.network, old, text), document.selection
    nodes = frozenset(text.strip() if name == old else name for name in selection.nodes)
    document.edit(f"Rename {old}", renamed, replace(selection, nodes=nodes))


def require_probability(network: Network, key: RouteKey) -> None:
    policies = policies_on(network, network.routes_by_key[key])
    if "probability" not in policies:
        policy = POLICY_NAMES[policies[0]].lower()
        raise InputError(f"{key.origin} routes by {policy}, so this route has no probability.")


def enter_probability(document: Document, key: RouteKey, text: str) -> None:
    changed = set_probabilities(document.network, {key: read_probability(text)})
    document.edit(f"Set the probability of {key}", changed)


def enter_note(document: Document, index: int, text: str) -> None:
    document.edit("Edit note", set_note_text(document.network, index, text))
