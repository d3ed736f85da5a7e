"""A declared field as the text of a form or a table, and back. Other text raises InputError."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from queuecraft.designer.editors.values import number_text, read_choice, read_count
from queuecraft.network.declarations import ABOVE_ZERO, Field, Range, value_at, with_value_at
from queuecraft.network.errors import InputError
from queuecraft.network.model import Network
from queuecraft.quantities import parse_quantity

EVERYDAY = ("", "Goal")
"""The sections that never fold."""
INHERITED = "As for all classes"
_NOTHING = ("", "none", "unlimited", "inf", "infinite", "∞")
_Part = TypeVar("_Part")
_ANY = Range(-(10**15), 10**15)


def in_form_order(fields: Iterable[Field]) -> list[Field]:
    """Those that have a section: the everyday ones, the other sections as they first come, then "More"."""
    placed = [field for field in fields if field.section is not None]
    sections = [*EVERYDAY, *(field.section for field in placed if field.section != "More"), "More"]
    return sorted(placed, key=lambda field: sections.index(field.section))


def is_offered(field: Field, part: Any, network: Network) -> bool:
    """A setting that would have no effect is hidden, but never while it is set."""
    record = field.name.rpartition(".")[0]
    if record and value_at(part, record) is None:
        return False
    return field.shares_row or field.is_set(part) or field.has_effect(part, network)


def choices_of(field: Field) -> Mapping[Any, str] | None:
    """None for a field that is typed. A record is switched on with its defaults."""
    shape = field.shape.entry if field.shape.form == "by_class" else field.shape
    match shape.form:
        case "choice":
            return field.choices or {
                option: option.replace("_", " ").capitalize() for option in shape.options
            }
        case "flag" | "record":
            return field.choices or {False: "No", True: "Yes"}
    return None


def text_of(field: Field, value: Any) -> str:
    if (choices := choices_of(field)) is not None:
        return choices.get(value is not None if field.shape.form == "record" else value, "")
    if field.shape.form == "list":
        return "; ".join(_entry_text(field, entry) for entry in value or ())
    return _entry_text(field, value)


def value_from(field: Field, text: str, network: Network) -> Any:
    if (choices := choices_of(field)) is not None:
        chosen = read_choice(text, choices)
        return chosen if field.shape.form != "record" else field.shape.kind() if chosen else None
    if field.shape.form == "list":
        return _entries(field, text, network)
    if field.default is None and text.strip().casefold() in _NOTHING:
        return None
    return _entry(field, text, network, field.label)


def class_choices_of(field: Field) -> Mapping[Any, str] | None:
    """For one class's entry in a table by class, where None is no entry."""
    choices = choices_of(field)
    return choices and {None: INHERITED, **choices}


def class_text(field: Field, part: Any, job_class: str) -> str:
    value, choices = dict(field.of(part)).get(job_class), class_choices_of(field)
    return choices.get(value, "") if choices else _entry_text(field, value)


def with_class_text(field: Field, part: _Part, job_class: str, text: str, network: Network) -> _Part:
    """No text removes the class's entry."""
    entries = {name: value for name, value in field.of(part) if name != job_class}
    if text.strip().casefold() not in (*_NOTHING, INHERITED.casefold()):
        entries[job_class] = value_from(field, text, network)
    return with_value_at(part, field.name, entries)


def _entry_text(field: Field, value: Any) -> str:
    if isinstance(value, str):
        return value
    return f"{100 * value:.13g}%" if field.unit == "share" and value is not None else number_text(value)


def _entries(field: Field, text: str, network: Network) -> list[Any]:
    noun = field.noun or "value"
    # Where an entry may hold a space, as 20 s does, only the semicolon parts them.
    has_spaces = field.unit in ("time", "rate") or field.shape.entry.form == "text"
    texts = [entry for entry in re.split(r"[;\t\n]" if has_spaces else r",?[\s;]+", text.strip()) if entry]
    if field.most_entries and len(texts) > field.most_entries:
        raise InputError(f"There may be at most {field.most_entries:,} {noun}s.")
    try:
        return [_entry(field, entry, network, f"A {noun}") for entry in texts]
    except InputError as error:
        gap = "a semicolon" if has_spaces else "a space or a semicolon"
        raise InputError(f"{error} Put {gap} between {noun}s.") from None


def _entry(field: Field, text: str, network: Network, noun: str) -> Any:
    form, limits = field.shape.entry.form, field.limits or _ANY
    if form == "text":
        return text.strip()
    if form == "count":
        return read_count(text, noun, int(limits.least), int(limits.most))
    # In a field that counts in percent, 95% is 95.
    value = parse_quantity(
        text.removesuffix("%") if field.unit == "percent" else text, field.unit, network.time_unit
    )
    if not limits.admits(value, whole=False):
        rule = "be above 0" if value <= 0 < ABOVE_ZERO < limits.least else limits.rule(whole=False)
        hint = (
            f" For {value:g}%, add the sign."
            if field.unit == "share" and 1 <= value <= 100 and "%" not in text
            else ""
        )
        raise InputError(f"{noun} must {rule}.{hint}")
    return value
