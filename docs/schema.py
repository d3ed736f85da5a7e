"""Writes model.schema.json from the declarations of the model's fields: python docs/schema.py"""

import json
from pathlib import Path

from queuecraft.formats.qnet_fields import FORMAT, VERSION, file_fields
from queuecraft.network import limits
from queuecraft.network.distributions import DISTRIBUTIONS, ScaledDistribution
from queuecraft.network.model import NODE_KINDS, Network, Node

TARGET = Path(__file__).with_name("model.schema.json")
_COORDINATE = {"type": "number", "minimum": -limits.COORDINATE, "maximum": limits.COORDINATE}
_PLAIN = {
    "text": {"type": "string"},
    "flag": {"type": "boolean"},
    "number": {"type": "number"},
    "count": {"type": "integer"},
    "point": {"type": "array", "items": _COORDINATE, "minItems": 2, "maxItems": 2},
}


def schema_text():
    definitions = {}
    network = _record(Network, definitions, {"format": FORMAT, "version": VERSION})
    schema = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Queuecraft model",
        "description": "The shape of a .qnet file. Names must also be unique, and refer to something.",
        **network,
        "$defs": dict(sorted(definitions.items())),
    }
    return json.dumps(schema, indent=1) + "\n"


def _value(shape, definitions):
    match shape.form:
        case "choice":
            return {"enum": list(shape.options)}
        case "list":
            return {"type": "array", "items": _value(shape.item, definitions)}
        case "by_class":
            return {"type": "object", "additionalProperties": _value(shape.item, definitions)}
        case "law":
            definitions["Distribution"] = _tagged(DISTRIBUTIONS, "type", definitions)
            return {"$ref": "#/$defs/Distribution"}
        case "record" if shape.kind is Node:
            return _tagged(NODE_KINDS, "kind", definitions)
        case "record":
            return _reference(shape.kind, definitions, {})
    return _PLAIN[shape.form]


def _tagged(kinds, tag, definitions):
    return {"oneOf": [_reference(kind, definitions, {tag: name}) for name, kind in kinds.items()]}


def _reference(kind, definitions, tags):
    definitions[kind.__name__] = _record(kind, definitions, tags)
    return {"$ref": f"#/$defs/{kind.__name__}"}


def _record(kind, definitions, tags):
    fields = file_fields(kind)
    properties = {tag: {"const": value} for tag, value in tags.items()}
    for name, field in fields.items():
        value = _value(field.shape, definitions)
        if field.most_entries and field.shape.entry.form == "record":
            value["maxItems"] = field.most_entries
        if field.default is None:
            value = {"anyOf": [value, {"type": "null"}]}
        properties[name] = value | ({"description": field.help} if field.help else {})
    required = [name for name, field in fields.items() if field.is_required]
    record = {"type": "object", "properties": properties, "additionalProperties": False}
    if issubclass(kind, ScaledDistribution):
        properties["rate"] = properties["mean"]
        required = [name for name in fields if name != "mean"]
        record["oneOf"] = [{"required": ["mean"]}, {"required": ["rate"]}]
    return record | {"required": [*tags, *required]}


if __name__ == "__main__":
    TARGET.write_text(schema_text(), encoding="utf-8", newline="\n")
