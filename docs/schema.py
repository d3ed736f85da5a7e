"""Writes model.schema.json from the tables of the .qnet reader: python docs/schema.py"""

import json
from pathlib import Path

from queuecraft.formats import qnet_reader as reader
from queuecraft.formats.qnet_fields import FORMAT, VERSION, file_fields, is_required
from queuecraft.network import limits
from queuecraft.network.distributions import ScaledDistribution
from queuecraft.network.model import Network

TARGET = Path(__file__).with_name("model.schema.json")
_COORDINATE = {"type": "number", "minimum": -limits.COORDINATE, "maximum": limits.COORDINATE}
_PLAIN = {
    reader._text: {"type": "string"},
    reader._flag: {"type": "boolean"},
    reader._number: {"type": "number"},
    reader._count: {"type": "integer"},
    reader._point: {"type": "array", "items": _COORDINATE, "minItems": 2, "maxItems": 2},
}


def schema_text():
    definitions = {}
    network = _record(Network, definitions, {"format": FORMAT, "version": VERSION})
    for name, most in reader.MOST_PARTS.items():
        network["properties"][name]["maxItems"] = most
    schema = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Queuecraft model",
        "description": "The shape of a .qnet file. Names must also be unique, and refer to something.",
        **network,
        "$defs": dict(sorted(definitions.items())),
    }
    return json.dumps(schema, indent=1) + "\n"


def _value(parser, definitions):
    if parser in _PLAIN:
        return _PLAIN[parser]
    match parser.func, parser.args:
        case reader._choice, [choices]:
            return {"enum": list(choices)}
        case reader._list | reader._parts, [*_, item]:
            return {"type": "array", "items": _value(item, definitions)}
        case reader._by_class, [_, entry]:
            return {"type": "object", "additionalProperties": _value(entry, definitions)}
        case reader._record, [kind]:
            return _reference(kind, definitions, {})
        case reader._tagged, [kinds, tag]:
            return {"oneOf": [_reference(kind, definitions, {tag: name}) for name, kind in kinds.items()]}
    raise NotImplementedError(f"no schema for {parser}")


def _reference(kind, definitions, tags):
    definitions[kind.__name__] = _record(kind, definitions, tags)
    return {"$ref": f"#/$defs/{kind.__name__}"}


def _record(kind, definitions, tags):
    fields = file_fields(kind)
    properties = {tag: {"const": value} for tag, value in tags.items()}
    for name, field in fields.items():
        value = _value(reader._PARSERS[name], definitions)
        if reader._PARSERS[name] is reader._distribution:
            definitions["Distribution"], value = value, {"$ref": "#/$defs/Distribution"}
        properties[name] = {"anyOf": [value, {"type": "null"}]} if field.default is None else value
    required = [name for name, field in fields.items() if is_required(field)]
    record = {"type": "object", "properties": properties, "additionalProperties": False}
    if issubclass(kind, ScaledDistribution):
        properties["rate"] = properties["mean"]
        required = [name for name in fields if name != "mean"]
        record["oneOf"] = [{"required": ["mean"]}, {"required": ["rate"]}]
    return record | {"required": [*tags, *required]}


if __name__ == "__main__":
    TARGET.write_text(schema_text(), encoding="utf-8", newline="\n")
