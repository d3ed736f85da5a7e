"""The properties of the selected route."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from queuecraft.designer.document import Document, one_route
from queuecraft.designer.editors.classes import class_choices
from queuecraft.designer.editors.entries import enter_probability
from queuecraft.designer.editors.fields import ChoiceField, TextField
from queuecraft.designer.editors.form import Form
from queuecraft.designer.editors.law_parameters import Subject
from queuecraft.designer.editors.node_parameters import ROUTING, SAMPLED
from queuecraft.designer.editors.values import probability_text, read_choice
from queuecraft.network.edits.nodes import replace_nodes
from queuecraft.network.edits.routes import redirect, streams_of
from queuecraft.network.model import Fork, Node, Queue, Route, RoutingNode, Sink, Source
from queuecraft.network.policies import POLICY_NAMES, has_a_choice, policy_of, uses_probability, with_policy
from queuecraft.network.routes import RULE_FIELDS

_STREAMS = {"served": "Served jobs", "lost": "Lost jobs", "abandoned": "Abandoning jobs"}


def add_problems(form: Form, document: Document, is_here: Callable[[object], bool]) -> None:
    """The problems of the node, or route, that `is_here` accepts."""

    def messages(severity: str) -> str:
        found = [
            p.message for p in document.problems if p.severity == severity and is_here(p.route or p.node)
        ]
        return "\n".join(found[:3])

    form.add_remark(partial(messages, "error"), "danger")
    form.add_remark(partial(messages, "warning"), "warning")


class RouteForm(Form):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.add_heading(lambda: "Route")
        self._add_part("From", "origin", partial(self._nodes_but, Sink))
        self._add_part("To", "target", partial(self._nodes_but, Source))
        self.add_field(
            "Routing", ChoiceField(self._policy, self._set_policy, POLICY_NAMES.values), ROUTING.help
        )
        self.add_field(SAMPLED.label, TextField(self._sampled, self._set_sampled), SAMPLED.help)
        self.add_field(
            "Probability",
            TextField(self._probability, self._set_probability),
            "Such as 25%, 0.25 or 1/4. Leave it empty to share out what the other routes leave over.",
        )
        self.add_remark(self._sharing)
        for field in RULE_FIELDS:
            self.add_declared(field, document, lambda: self._route, partial(self._put_route, field.name))
        self._add_part(
            "Carries",
            "stream",
            self._streams,
            "Lost jobs find the queue full. Abandoning jobs run out of patience.",
        )
        self._add_part(
            "Class", "job_class", partial(self._classes, "All classes"), "The jobs that may take it."
        )
        self._add_part("Becomes", "becomes", partial(self._classes, "Unchanged"), "Their class from here on.")
        add_problems(self, document, lambda place: place in (self._route.key, self._route.origin))

    @property
    def _route(self) -> Route:
        (key,) = self._document.selection.routes
        return self._document.network.routes_by_key[key]

    @property
    def _origin(self) -> Node:
        return self._document.network.node(self._route.origin)

    def _nodes_but(self, kind: type) -> dict[str, str]:
        return {node.name: node.name for node in self._document.network.nodes if not isinstance(node, kind)}

    def _streams(self) -> Mapping[str, str]:
        offered = {"served", self._route.stream, *streams_of(self._origin)}
        offered |= {"lost"} if isinstance(self._origin, Queue) else set()
        return {stream: label for stream, label in _STREAMS.items() if stream in offered and len(offered) > 1}

    def _classes(self, blank: str) -> Mapping[str | None, str]:
        network = self._document.network
        return class_choices(network, blank) if len(network.classes) > 1 else {}

    def _sharing(self) -> str:
        if isinstance(self._origin, Fork):
            return "The chance that a job sends tasks down this branch, whatever the others do."
        automatic = self._route.automatic and self._probability() is not None
        return "Automatic: it shares what the typed probabilities leave over." if automatic else ""

    def _add_part(
        self, label: str, part: str, choices: Callable[[], Mapping[Any, str]], help: str = ""
    ) -> None:
        """A choice of one part of the route's key, hidden while there is nothing to choose from."""

        def read() -> str | None:
            labels = choices()
            return labels.get(getattr(self._route, part), "") if labels else None

        def write(text: str) -> None:
            old = self._route.key
            new = old._replace(**{part: read_choice(text, choices())})
            changed = redirect(self._document.network, old, new)
            self._document.edit(f"Change route {old}", changed, one_route(new))

        self.add_field(label, ChoiceField(read, write, lambda: choices().values()), help)

    def _policy(self) -> str | None:
        network, route = self._document.network, self._route
        if route.stream != "served" or not has_a_choice(network, self._origin):
            return None
        return POLICY_NAMES[policy_of(network, self._origin, route.job_class)]

    def _set_policy(self, text: str) -> None:
        network, origin = self._document.network, self._origin
        assert isinstance(origin, RoutingNode)
        changed = with_policy(network, origin, self._route.job_class, read_choice(text, POLICY_NAMES))
        self._document.edit(f"Set routing of {origin.name}", replace_nodes(network, [changed]))

    def _sampled(self) -> str | None:
        return SAMPLED.read(Subject(self._document.network, self._origin)) if self._policy() else None

    def _set_sampled(self, text: str) -> None:
        network = self._document.network
        origin = SAMPLED.write(Subject(network, self._origin), text)
        self._document.edit(f"Set routing of {origin.name}", replace_nodes(network, [origin]))

    def _put_route(self, name: str, route: Route) -> None:
        changed = self._document.network.with_routes_changed([route])
        self._document.edit(f"Set the {name.replace('_', ' ')} of {route.key}", changed)

    def _probability(self) -> str | None:
        route = self._route
        return (
            probability_text(route.probability) if uses_probability(self._document.network, route) else None
        )

    def _set_probability(self, text: str) -> None:
        enter_probability(self._document, self._route.key, text)
