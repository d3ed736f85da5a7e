"""JMT's drawing, stretched until our larger symbols and their captions fit."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product

from queuecraft.formats.jmt.elements import Element
from queuecraft.network import limits
from queuecraft.network.diagram.geometry import COLUMN, GRID, ROW, Box, BoxIndex, snapped
from queuecraft.network.diagram.layout import laid_out
from queuecraft.network.model import Network, Point

_SCALES = sorted(product([1 + step / 4 for step in range(13)], repeat=2), key=lambda s: (s[0] * s[1], s[1]))
_ALIGNED = 12
"""Icons of different kinds have different heights, so those in one row differ by up to this."""


def with_drawing(network: Network, stations: list[Element], originals: Mapping[str, str]) -> Network:
    """`originals` gives JMT's name for each node. A drawing that has gaps or heaps is laid out afresh."""
    drawn = {
        station["name"]: (position.number("x", position["x"]), position.number("y", position["y"]))
        for station in stations
        for position in station.all("position")
    }
    if not originals or not all(name in drawn for name in originals.values()):
        return laid_out(network)
    points = {name: drawn[name] for name in originals.values()}
    xs, ys = (_aligned(values) for values in zip(*points.values(), strict=True))
    if max(*xs.values(), *ys.values()) > limits.COORDINATE / 10:
        return laid_out(network)
    # Sources that were one stand in a column, and take its room together.
    rows = Counter(originals.values())
    labelled = any(route.job_class or route.becomes for route in network.routes)
    width = COLUMN + (3 * GRID if labelled else 0) - 1
    for across, down in _SCALES:
        centres = {name: snapped((xs[x] * across, ys[y] * down)) for name, (x, y) in points.items()}
        if _are_apart(Box.at(centre, width, ROW * rows[name] - 1) for name, centre in centres.items()):
            return _placed(network, {name: centres[original] for name, original in originals.items()})
    return laid_out(network)


def _aligned(values: Iterable[float]) -> dict[float, float]:
    """Each value's distance from the least, with those that nearly agree made equal."""
    ordered = sorted(values)
    aligned, line = {}, ordered[0]
    for value in ordered:
        line = value if value - line > _ALIGNED else line
        aligned[value] = line - ordered[0]
    return aligned


def _are_apart(boxes: Iterable[Box]) -> bool:
    index: BoxIndex[int] = BoxIndex()
    for number, box in enumerate(boxes):
        if index.meeting(box):
            return False
        index.put(number, box)
    return True


def _placed(network: Network, centres: Mapping[str, Point]) -> Network:
    """Nodes with the same centre are spread above and below it."""
    rows, done = Counter(centres.values()), Counter[Point]()
    nodes = []
    for node in network.nodes:
        x, y = centre = centres[node.name]
        nodes.append(replace(node, position=(x, y + ROW * (done[centre] - (rows[centre] - 1) / 2))))
        done[centre] += 1
    return replace(network, nodes=nodes)
