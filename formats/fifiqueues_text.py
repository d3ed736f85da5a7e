"""Reads the text in which the FiFiQueues designer describes a network (Sadre and Haverkort, section 4.9.1).

The format is published as one example. A field whose meaning that does not reveal must have the value
which it has there.
"""

import re
from typing import NamedTuple

from queuecraft.network import limits
from queuecraft.network.distributions import Moments
from queuecraft.network.edits.nodes import unused_name
from queuecraft.network.errors import FileError, InputError, list_messages
from queuecraft.network.model import Network, Node, Queue, Route, Sink, Source, Stream
from queuecraft.network.numbers import parse_number

_SECTIONS = ("network_props", "source_props", "queue_props", "counter_dest", "r", "b")
_NAME = re.compile(r"#\s*([0-9]{1,9})\s+(\S.*)")
_STREAMS: dict[str, Stream] = {"r": "served", "b": "lost"}
# None stands for a field that is understood.
_FIELDS: dict[str, tuple[float | None, ...]] = {
    "network_props": (None, None, None, 0, 100000, 20, 50000, 0, 0, 0),
    "source_props": (None, None, None, 6),
    "queue_props": (None, None, None, None, 6, 1, 1, 1),
    "counter_dest": (-1,),
}
_NOTE = (
    "FiFiQueues' text format is known from one published example, so the meaning of its fields is inferred. "
    "Check the rates, the SCVs and the capacities, which count the job in service."
)


class _Fault(Exception):
    pass


class _Row(NamedTuple):
    line: int
    values: list[float]

    def whole(self, field: int, what: str, least: int, most: int) -> int:
        value = self.values[field]
        if not value.is_integer() or not least <= value <= most:
            rule = f"a whole number from {least} to {most:,}"
            raise _Fault(f"line {self.line}: {what} must be {rule}, not {value:g}.")
        return int(value)

    def law(self) -> Moments:
        rate, scv = self.values[:2]
        if rate <= 0 or scv <= 0:
            raise _Fault(f"line {self.line}: the rate and the SCV must be above 0, not {rate:g} and {scv:g}.")
        return Moments(rate=rate, scv=scv)


def loads(text: str, origin: str) -> tuple[Network, list[str]]:
    """The model and the notes on it. Raises FileError, with `origin` as the name of the file."""
    try:
        return _network(*_split(text)), [_NOTE]
    except _Fault as fault:
        raise FileError(list_messages([f"{origin}: {message}" for message in fault.args])) from None


def _split(text: str) -> tuple[dict[str, tuple[int, list[_Row]]], dict[int, str]]:
    """Each section's line and rows, and the queues' names from the comments at the top."""
    sections: dict[str, tuple[int, list[_Row]]] = {}
    names = {}
    rows: list[_Row] | None = None
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line.startswith("#") or not line:
            if rows is None and (named := _NAME.fullmatch(line)):
                names[int(named[1])] = named[2]
        elif line in _SECTIONS and line not in sections:
            rows = []
            sections[line] = number, rows
        elif rows is None or line[0].isalpha():
            raise _Fault(
                f'line {number}: "{line[:40]}" is not expected. The parts are {", ".join(_SECTIONS)}.'
            )
        else:
            try:
                rows.append(_Row(number, [parse_number(word) for word in line.split()]))
            except InputError as error:
                raise _Fault(f"line {number}: {error}") from None
    if missing := [name for name in _SECTIONS if name not in sections]:
        raise _Fault(f"line {number}: the file ends without {', '.join(missing)}.")
    return sections, names


def _network(sections: dict[str, tuple[int, list[_Row]]], names: dict[int, str]) -> Network:
    def table(name: str, height: int, width: int = 0) -> list[_Row]:
        (line, rows), width = sections[name], width or len(_FIELDS[name])
        if len(rows) != height:
            raise _Fault(f"line {line}: {name} must have {height} lines of numbers, not {len(rows)}.")
        for row in rows:
            if len(row.values) != width:
                raise _Fault(f"line {row.line}: {width} numbers are expected, not {len(row.values)}.")
        return rows

    (head,) = table("network_props", 1)
    source_count = head.whole(0, "the number of sources", 0, limits.NODES)
    queue_count = head.whole(1, "the number of queues", 1, limits.NODES)
    sink_count = head.whole(2, "the number of sinks", 0, limits.NODES)
    sources, queues = table("source_props", source_count), table("queue_props", queue_count)
    table("counter_dest", sink_count)
    if unknown := [
        f"line {row.line}: the meaning of field {index + 1} of {name} is not published, so only {known:g} "
        f"is read there, not {value:g}."
        for name, fields in _FIELDS.items()
        for row in sections[name][1]
        for index, (known, value) in enumerate(zip(fields, row.values, strict=True))
        if known not in (None, value)
    ]:
        raise _Fault(*unknown)

    nodes: dict[str, Node] = {}
    for index, row in enumerate(queues):
        name = unused_name(names.get(index, f"Queue {index}"), nodes)
        finite = row.whole(2, "the mark of a finite queue", 0, 1)
        capacity = row.whole(3, "the capacity", 1, limits.CAPACITY) if finite else None
        nodes[name] = Queue(name, row.law(), capacity=capacity)
    for _ in range(sink_count):
        name = unused_name("Sink", nodes)
        nodes[name] = Sink(name)
    targets, routes = list(nodes), []
    for row in sources:
        name = unused_name("Source", nodes)
        nodes[name] = Source(name, row.law())
        routes.append(Route(name, targets[row.whole(2, "the queue that it feeds", 0, queue_count - 1)]))
    for section, stream in _STREAMS.items():
        for origin, row in zip(targets, table(section, queue_count, len(targets)), strict=False):
            if min(row.values) < 0 or max(row.values) > 1:
                raise _Fault(f"line {row.line}: a probability lies between 0 and 1.")
            shares = zip(targets, row.values, strict=True)
            routes += [Route(origin, target, share, stream=stream) for target, share in shares if share]
    return Network(sorted(nodes.values(), key=lambda node: not isinstance(node, Source)), routes)
