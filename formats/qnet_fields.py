"""The fields of a .qnet file, for its reader and its writer. Names and defaults come from the model."""

from dataclasses import MISSING, Field, fields
from typing import Any

FORMAT = "queuecraft"
VERSION = 1

_FILE_NAMES = {"origin": "from", "target": "to", "job_class": "class"}
_RANKS = {"name": -3, "time_unit": -2, "classes": -1, "routing": 1, "class_routing": 1, "position": 2}


def file_fields(kind: type) -> dict[str, Field[Any]]:
    """The dataclass fields of a part of the model, by their names in the file, in the file's order."""
    ordered = sorted(fields(kind), key=lambda field: _RANKS.get(field.name, 0))
    return {_FILE_NAMES.get(field.name, field.name): field for field in ordered}


def is_required(field: Field[Any]) -> bool:
    return field.default is MISSING
