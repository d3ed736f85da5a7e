"""A node's parameters, from which the property form and the table are both built.

The main law, the routing and the emitted class go by class, and are written out. The others follow from the
fields that the model declares.
"""

from collections.abc import Iterator
from typing import Any

from queuecraft.designer.editors.declared import (
    choices_of,
    class_choices_of,
    class_text,
    in_form_order,
    is_offered,
    text_of,
    value_from,
    with_class_text,
)
from queuecraft.designer.editors.law_parameters import INHERITED, LAW_PARAMETERS, Parameter, Subject
from queuecraft.designer.editors.values import read_choice
from queuecraft.network.declarations import Field, field_named, nested_fields, with_value_at
from queuecraft.network.edits.nodes import with_typed
from queuecraft.network.model import NODE_KINDS, Node, RoutingNode, Source
from queuecraft.network.policies import POLICY_NAMES, has_a_choice, policy_of, with_policy


def declared_parameters() -> list[Parameter]:
    """Those of all kinds of node, in the order of the form."""
    fields: dict[str, Field] = {}
    kinds: dict[str, tuple[type, ...]] = {}
    for kind in NODE_KINDS.values():
        for field in nested_fields(kind):
            fields.setdefault(field.name, field)
            kinds[field.name] = (*kinds.get(field.name, ()), kind)
    makers = {"law": _of_law, "by_class": _of_class}
    return [
        parameter
        for field in in_form_order(fields.values())
        for parameter in makers.get(field.shape.form, _of_value)(field, kinds[field.name])
    ]


def goes_by_class(parameter: Parameter) -> bool:
    if parameter.field:
        return parameter.field.shape.form == "by_class"
    return parameter is not EMITS


def _of_value(field: Field, kinds: tuple[type, ...]) -> Iterator[Parameter]:
    def read(subject: Subject) -> str | None:
        is_shown = isinstance(subject.node, kinds) and is_offered(field, subject.node, subject.network)
        return text_of(field, field.of(subject.node)) if is_shown else None

    choices = choices_of(field)
    yield Parameter(
        field.label,
        field.help,
        read,
        lambda subject, text: with_typed(subject.node, field.name, value_from(field, text, subject.network)),
        None if choices is None else lambda _: choices,
        field.blank,
        field.unit,
        usual=text_of(field, field.default) if field.section and not field.default else None,
        field=field,
    )


def _of_class(field: Field, kinds: tuple[type, ...]) -> Iterator[Parameter]:
    """The entry of the subject's class in a table by class."""

    def read(subject: Subject) -> str | None:
        network, node, job_class, _ = subject
        is_shown = isinstance(node, kinds) and is_offered(field, node, network)
        return class_text(field, node, job_class) if is_shown and job_class else None

    def write(subject: Subject, text: str) -> Node:
        return with_class_text(field, subject.node, subject.job_class or "", text, subject.network)

    choices = class_choices_of(field)
    offer = None if choices is None else lambda _: choices
    yield Parameter(field.label, field.help, read, write, offer, field.blank, field.unit, field=field)


def _of_law(field: Field, kinds: tuple[type, ...]) -> Iterator[Parameter]:
    """The parameters of the main law, turned to another. Only the choice of a law is always there."""

    def turned(parameter: Parameter, label: str, help: str) -> Parameter:
        choices = parameter.choices

        def read(subject: Subject) -> str | None:
            is_shown = isinstance(subject.node, kinds) and is_offered(field, subject.node, subject.network)
            subject = subject.turned_to(field)
            return parameter.read(subject) if is_shown and (choices or subject.law) else None

        return Parameter(
            label,
            help,
            read,
            lambda subject, text: parameter.write(subject.turned_to(field), text),
            (lambda subject: choices(subject.turned_to(field))) if choices else None,
            unit=parameter.unit,
            usual=field.blank.capitalize() or "None",
            field=field,
        )

    kind, mean, _, scv = LAW_PARAMETERS[:4]
    yield turned(kind, field.label, field.help)
    yield turned(mean, f"Mean {field.label.lower()}", field.help)
    yield turned(scv, f"{field.label} SCV", scv.help)


def _policies(subject: Subject) -> dict[Any, str]:
    of_class = subject.job_class is not None and len(subject.network.classes) > 1
    return {**({None: INHERITED} if of_class else {}), **POLICY_NAMES}


def _read_policy(subject: Subject) -> str | None:
    network, node, job_class, _ = subject
    if not isinstance(node, RoutingNode) or not has_a_choice(network, node):
        return None
    if None in _policies(subject) and job_class not in dict(node.class_routing):
        return INHERITED
    return POLICY_NAMES[policy_of(network, node, job_class)]


def _write_policy(subject: Subject, text: str) -> Node:
    assert isinstance(subject.node, RoutingNode)
    return with_policy(
        subject.network, subject.node, subject.job_class, read_choice(text, _policies(subject))
    )


def _emitted_classes(subject: Subject) -> dict[str, str]:
    return {c.name: c.name for c in subject.network.classes if c.population is None}


def _read_emitted(subject: Subject) -> str | None:
    if not isinstance(subject.node, Source) or len(subject.network.classes) < 2:
        return None
    only = list(_emitted_classes(subject))
    return subject.node.job_class or (only[0] if len(only) == 1 else "")


_EMITS, _ROUTING = field_named(Source, "job_class"), field_named(RoutingNode, "routing")
EMITS = Parameter(
    _EMITS.label,
    _EMITS.help,
    _read_emitted,
    lambda subject, text: with_value_at(
        subject.node, "job_class", read_choice(text, _emitted_classes(subject))
    ),
    _emitted_classes,
)
ROUTING = Parameter(_ROUTING.label, _ROUTING.help, _read_policy, _write_policy, _policies)
(SAMPLED,) = _of_value(field_named(RoutingNode, "sampled"), (RoutingNode,))
