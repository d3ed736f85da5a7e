"""A model as .qnet text: defaults left out, and one node or route a line, so that diffs are small."""

import json
import math
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from queuecraft.formats.qnet_fields import FORMAT, VERSION, file_fields
from queuecraft.network.distributions import Distribution, ScaledDistribution
from queuecraft.network.model import Network, Node


def dumps(network: Network) -> str:
    document = {"format": FORMAT, "version": VERSION, **_plain(network)}
    document.setdefault("nodes", [])
    lines = []
    for name, value in document.items():
        text = _json(value)
        if isinstance(value, list) and value and isinstance(value[0], dict):
            text = "[\n" + ",\n".join(f"    {_json(item)}" for item in value) + "\n  ]"
        lines.append(f'  "{name}": {text}')
    return "{\n" + ",\n".join(lines) + "\n}\n"


def distribution_record(law: Distribution) -> dict[str, Any]:
    return _record(law)


def distribution_text(law: Distribution) -> str:
    """As it stands in a file."""
    return _json(_record(law))


def _json(value: Any) -> str:
    # Half of a surrogate pair has no UTF-8 form, but JSON can spell it as an escape.
    return json.dumps(value, ensure_ascii=False).encode("utf-8", "backslashreplace").decode("utf-8")


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return _record(value)
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    return value


def _record(part: Any) -> dict[str, Any]:
    record: dict[str, Any] = {}
    if isinstance(part, Node):
        record["kind"] = part.kind
    if isinstance(part, Distribution):
        record["type"] = part.type
    kind: type = type(part)
    for name, field in file_fields(kind).items():
        value = getattr(part, field.name)
        if name == "mean" and isinstance(part, ScaledDistribution):
            record |= _mean_or_rate(part.mean)
        elif field.shape.form == "by_class" and value:
            record[name] = {job_class: _plain(entry) for job_class, entry in value}
        elif isinstance(part, Distribution) or isinstance(value, Distribution) or value != field.default:
            record[name] = _plain(value)
    return record


def _mean_or_rate(mean: float) -> dict[str, Any]:
    """Whichever is shorter and reads back the same, which is as a rule the one that the user typed."""
    if mean == math.inf:
        return {"rate": 0}
    rate = float(f"{1 / mean:.15g}") if mean else 0.0
    if rate and 1 / rate == mean and len(str(_plain(rate))) < len(str(_plain(mean))):
        return {"rate": _plain(rate)}
    return {"mean": _plain(mean)}
