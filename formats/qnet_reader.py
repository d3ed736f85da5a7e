"""Reads .qnet text. It checks the shape of the file; whether the model can be run is the validator's job."""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

from queuecraft.formats.qnet_fields import FORMAT, VERSION, file_fields
from queuecraft.formats.qnet_syntax import syntax_fault
from queuecraft.network import limits
from queuecraft.network.checks.fields import reference_problems
from queuecraft.network.declarations import Shape
from queuecraft.network.distributions import DISTRIBUTIONS, ScaledDistribution
from queuecraft.network.edits.routes import merged
from queuecraft.network.errors import FileError, list_messages
from queuecraft.network.model import NODE_KINDS, Network, Node
from queuecraft.network.problems import suggestion

_MOST_FAULTS = 200
_Parser = Callable[[Any, str], Any]


class _Faults(Exception):
    """Carries the messages of one part up to its parent, which adds those of the other parts."""


def loads(text: str, origin: str = "The model") -> Network:
    """Raises FileError with every fault, each behind `origin`, the name of the file."""
    try:
        network = _network(_parse_json(text))
    except _Faults as faults:
        messages = list(faults.args)
    else:
        messages = [problem.message for problem in reference_problems(network)]
    if messages:
        raise FileError(list_messages([f"{origin}: {message}" for message in messages]))
    return network


def _parse_json(text: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        record = dict(pairs)
        if len(record) < len(pairs):
            twice = Counter(name for name, _ in pairs).most_common(1)[0][0]
            raise _Faults(f'{record.get("name", "An object")}: the field "{twice}" is given twice.')
        return record

    if not text.strip():
        raise _Faults("the file is empty.")
    if text.lstrip().startswith("<"):
        raise _Faults("this is XML, and a Queuecraft model is JSON.")
    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise _Faults(syntax_fault(error)) from error
    except RecursionError as error:
        raise _Faults("its brackets are nested too deeply to be a model.") from error
    except ValueError as error:
        raise _Faults("it holds a number with too many digits.") from error


def _network(document: Any) -> Network:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _Faults(f'this is not a Queuecraft model: it must be an object with "format": "{FORMAT}".')
    version = document.get("version")
    if version is None:
        raise _Faults(f'it does not give its format version. Add "version": {VERSION}.')
    if isinstance(version, str):
        raise _Faults(f'its format version {_shown(version)} is text in quotes. Write "version": {VERSION}.')
    if isinstance(version, bool) or version != VERSION:
        newer = isinstance(version, int) and version > VERSION
        advice = "Update Queuecraft to open it" if newer else f'Write "version": {VERSION}'
        raise _Faults(f"its format version is {_shown(version)}, and this program reads {VERSION}. {advice}.")
    for name, field in file_fields(Network).items():
        most = field.most_entries if field.shape.entry.form == "record" else None
        if most and isinstance(document.get(name), list) and len(document[name]) > most:
            raise _Faults(f"it has {len(document[name]):,} {name}; the limit is {most:,}.")
    network: Network = _record(Network, document, "", tags=("format", "version"))
    return replace(network, routes=merged(network.routes))


def _gather(steps: Iterable[Callable[[], Any]]) -> list[Any]:
    values = []
    messages: list[str] = []
    for step in steps:
        try:
            values.append(step())
        except _Faults as faults:
            messages += faults.args
            if len(messages) > _MOST_FAULTS:
                break
    if messages:
        raise _Faults(*messages)
    return values


def _record(kind: type, record: Any, place: str, tags: tuple[str, ...] = ()) -> Any:
    _require(isinstance(record, dict), record, place, "an object in { }")
    fields = file_fields(kind)
    required = [name for name, field in fields.items() if field.is_required]
    if issubclass(kind, ScaledDistribution):
        required = [name for name in fields if name != "mean"]
        fields = fields | {"rate": replace(fields["mean"], name="rate")}
    where = place or "the file"

    def parse(name: str) -> tuple[str, Any]:
        if name not in fields:
            raise _Faults(f'{where}: unknown field "{name[:60]}".{suggestion(name, fields)}')
        if name not in record:
            raise _Faults(f'{where}: the field "{name}" is missing.')
        field = fields[name]
        if record[name] is None and field.default is None:
            return field.name, None
        parser = _parser(field.shape, field.noun)
        return field.name, parser(record[name], f"{place}, {name}" if place else name)

    def check_scale() -> tuple[None, None]:
        if issubclass(kind, ScaledDistribution) and ("mean" in record) == ("rate" in record):
            raise _Faults(f'{where}: give either "mean" or "rate".')
        return None, None

    names = [name for name in dict.fromkeys([*record, *required]) if name not in tags]
    arguments = dict(_gather([*(partial(parse, name) for name in names), check_scale]))
    del arguments[None]
    return kind(**arguments)


def _tagged(kinds: Mapping[str, type], tag: str, record: Any, place: str) -> Any:
    _require(isinstance(record, dict), record, place, f'an object in {{ }} with a "{tag}"')
    if tag not in record:
        raise _Faults(f'{place}: the field "{tag}" is missing. It is one of {", ".join(kinds)}.')
    return _record(kinds[_choice(kinds, record[tag], f"{place}, {tag}")], record, place, tags=(tag,))


def _parts(noun: str, parser: _Parser, items: Any, place: str) -> list[Any]:
    def label(number: int, item: Any) -> str:
        if isinstance(item, dict) and isinstance(item.get("name"), str):
            return f"{noun} {item['name'][: limits.NAME_LENGTH]}"
        if isinstance(item, dict) and all(isinstance(item.get(end), str) for end in ("from", "to")):
            return f"{noun} {item['from']} → {item['to']}"
        return f"{noun} {number}"

    _require(isinstance(items, list), items, place, "a list in [ ]")
    return _gather(partial(parser, item, label(number, item)) for number, item in enumerate(items, 1))


def _shown(value: Any) -> str:
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 40 else f"{text[:37]}..."


def _require(holds: bool, value: Any, place: str, wanted: str) -> Any:
    if not holds:
        raise _Faults(f"{place}: expected {wanted}, but found {_shown(value)}.")
    return value


def _text(value: Any, place: str) -> str:
    return str(_require(isinstance(value, str), value, place, "text in quotes"))


def _flag(value: Any, place: str) -> bool:
    return bool(_require(isinstance(value, bool), value, place, "true or false, without quotes"))


def _number(value: Any, place: str) -> float:
    wanted = "a number without quotes, with a decimal point" if isinstance(value, str) else "a finite number"
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return float(_require(is_number and abs(value) < 1e308, value, place, wanted))


def _count(value: Any, place: str) -> int:
    _require(_number(value, place).is_integer(), value, place, "a whole number")
    # Past 2^53 a point or an exponent has already cost digits, which would make another seed.
    is_exact = isinstance(value, int) or abs(value) <= 2**53
    return int(_require(is_exact, value, place, "all its digits, with no point or exponent"))


def _choice(choices: Iterable[str], value: Any, place: str) -> str:
    if _text(value, place) not in choices:
        raise _Faults(f"{place}: {_shown(value)} is not known.{suggestion(value, choices)}")
    return str(value)


def _list(parser: _Parser, items: Any, place: str) -> list[Any]:
    return [parser(item, place) for item in _require(isinstance(items, list), items, place, "a list in [ ]")]


def _point(value: Any, place: str) -> list[float]:
    point = _list(_number, value, place)
    on_canvas = len(point) == 2 and math.hypot(*point) <= limits.COORDINATE
    _require(on_canvas, value, place, f"[x, y] within {limits.COORDINATE:g} of the origin")
    return point


def _by_class(noun: str, parser: _Parser, entries: Any, place: str) -> dict[str, Any]:
    _require(isinstance(entries, dict), entries, place, f"an object with a {noun} for each class")
    parsed = _gather(partial(parser, entry, f"{place} of {name}") for name, entry in entries.items())
    return dict(zip(entries, parsed, strict=True))


@cache
def _parser(shape: Shape, noun: str = "") -> _Parser:
    """`noun` names the entries, so that a message can say which of them is at fault."""
    match shape.form:
        case "choice":
            return partial(_choice, shape.options)
        case "law":
            return partial(_tagged, DISTRIBUTIONS, "type")
        case "record":
            return (
                partial(_tagged, NODE_KINDS, "kind") if shape.kind is Node else partial(_record, shape.kind)
            )
        case "list" if noun and shape.entry.form == "record":
            return partial(_parts, noun, _parser(shape.entry))
        case "list":
            return partial(_list, _parser(shape.entry))
        case "by_class":
            return partial(_by_class, noun or "value", _parser(shape.entry))
    plain: dict[str, _Parser] = {
        "text": _text,
        "flag": _flag,
        "count": _count,
        "number": _number,
        "point": _point,
    }
    return plain[shape.form]
