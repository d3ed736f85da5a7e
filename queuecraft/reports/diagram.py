"""A model's diagram as plain shapes, laid out as in the window."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from queuecraft.exports.text_formats import printable
from queuecraft.network.diagram.captions import Analysis, Captions
from queuecraft.network.diagram.frame_shapes import WASH, WASH_SHARE, border, ground, tab_shapes
from queuecraft.network.diagram.geometry import CAPTION_REACH, Box, between, centre
from queuecraft.network.diagram.plan import NOTE_PADDING, NOTE_SIZE, NOTE_WIDTH, Plan, broken_name
from queuecraft.network.diagram.routes import Link
from queuecraft.network.diagram.symbols import (
    CLASS_COLOURS,
    LIGHT_COLOURS,
    NAME_SIZE,
    SMALL_SIZE,
    STREAM_COLOURS,
    Outline,
    Plate,
    Shape,
    Words,
    arrow_head,
    arrow_shaft,
    round_corners,
    side_by_side,
    symbol,
)
from queuecraft.network.model import Network, Node, Point
from queuecraft.network.results import Result
from queuecraft.reports.fonts import text_width

COLOURS = LIGHT_COLOURS | {"busy": "#b7cef0"} | {role: light for role, (light, _) in CLASS_COLOURS.items()}
COLOURS |= {
    role + WASH: "#" + bytes(round(255 - WASH_SHARE * (255 - c)) for c in bytes.fromhex(light[1:])).hex()
    for role, (light, _) in CLASS_COLOURS.items()
}
BASELINE = 0.35
"""How far below the middle of a line its letters stand, as a share of their size."""
_MARGIN, _LINE_HEIGHT, _SMALLEST_SIZE = 8, 14, 9


class Diagram(NamedTuple):
    """The shapes are in the order of painting, and their words already fit."""

    box: Box
    shapes: list[Shape]


def diagram_of(network: Network, result: Result | None, simulation: Result | None = None) -> Diagram:
    plan = Plan(network, text_width, _note_box)
    captions = Captions(network, Analysis(network, result, simulation=simulation), None)
    shapes: list[Shape] = []
    for layer in (ground, border):
        for name, frame in plan.frames.items():
            shapes += layer(frame, captions.fullness(name).colour)
    for index, note in enumerate(plan.network.notes):
        shapes += _note(note.text, plan.notes.boxes[index])
    for link in plan.bundles:
        shapes += _arrow(plan.router.paths[link], link, captions.strands(plan.bundles[link]))
    for name, frame in plan.frames.items():
        for tab in frame.tabs:
            shapes += tab_shapes(tab, captions.fullness(name), text_width)
    for node in plan.network.nodes:
        shapes += _node(node, plan.router.facing[node.name], captions)
    for link in plan.bundles:
        for route, label, box in plan.labels(link):
            colour = "text" if (own := captions.colour(route)) == STREAM_COLOURS["served"] else own
            shapes += [Plate(box, 5, edge=None), Words(box.grown(-2), label, colour=colour)]
    for row, line in zip(plan.goal_rows, captions.network_lines(), strict=False):
        right = row.left + min(row.width, text_width(line.text, SMALL_SIZE, line.badge))
        shapes.append(Words(row._replace(right=right), line.text, colour=line.tone, bold=line.badge))
    extent = plan.extent() or Box(0, 0, 0, 0)
    return Diagram(extent.grown(_MARGIN), [_fitted(s) if isinstance(s, Words) else s for s in shapes])


def _arrow(path: Sequence[Point], link: Link, strands: list[tuple[str, float, bool]]) -> Iterator[Shape]:
    if path[-2] == path[-1]:
        return
    widths = [width for _, width, _ in strands]
    for shaft, (colour, width, _) in zip(side_by_side(arrow_shaft(path), widths), strands, strict=True):
        curves = [
            between(between(entry, corner, step / 4), between(corner, leave, step / 4), step / 4)
            for entry, corner, leave in round_corners(shaft)
            for step in range(5)
        ]
        yield Outline([shaft[0], *curves, shaft[-1]], colour, width=width, dashed=link.stream != "served")
    colour = strands[0][0] if len(strands) == 1 else STREAM_COLOURS[link.stream]
    yield Outline(arrow_head(path[-2], path[-1], sum(widths)), None, colour)


def _node(node: Node, facing: int, captions: Captions) -> Iterator[Shape]:
    x, y = centre(node)

    def placed(point: Point) -> Point:
        return x + facing * point[0], y + point[1]

    for shape in symbol(node, captions.state(node)):
        if isinstance(shape, Outline):
            fill = "bottleneck" if shape.fill == "busy" and node.name == captions.bottleneck else shape.fill
            yield shape._replace(points=list(map(placed, shape.points)), fill=fill)
        else:
            yield shape._replace(box=Box.at(placed(shape.box.centre), shape.box.width, shape.box.height))
    for row, words in enumerate(reversed(broken_name(node.name, text_width))):
        yield Words(Box.at((x, y - 32 - 15 * row), 2 * CAPTION_REACH, 15), words, NAME_SIZE)
    for row, line in enumerate(captions.lines(node)):
        box = Box.at((x, y + 31 + _LINE_HEIGHT * row), 2 * CAPTION_REACH, _LINE_HEIGHT)
        yield Words(box, line.text, colour=line.tone, bold=line.badge)


def _note(text: str, box: Box) -> Iterator[Shape]:
    yield Plate(box, 4, "border", "note", 1)
    left, top = box.left + NOTE_PADDING, box.top + NOTE_PADDING
    for row, line in enumerate(_wrapped(text)):
        start = top + _LINE_HEIGHT * row
        yield Words(
            Box(left, start, left + text_width(line, NOTE_SIZE), start + _LINE_HEIGHT), line, NOTE_SIZE
        )


def _note_box(text: str, corner: Point) -> Box:
    lines, (x, y) = _wrapped(text), corner
    width = max(text_width(line, NOTE_SIZE) for line in lines)
    return Box(x, y, x + width + 2 * NOTE_PADDING, y + _LINE_HEIGHT * len(lines) + 2 * NOTE_PADDING)


def _wrapped(text: str) -> list[str]:
    lines = []
    for paragraph in text.splitlines() or [""]:
        line = ""
        for letter in printable(paragraph):
            if letter != " " and text_width(line + letter, NOTE_SIZE) > NOTE_WIDTH:
                done, _, line = line.rpartition(" ") if " " in line else (line, "", "")
                lines.append(done)
            line += letter
        lines.append(line)
    return lines


def _fitted(words: Words) -> Words:
    whole, size, room = printable(words.text), words.size, words.box.width + 1
    while size > _SMALLEST_SIZE and text_width(whole, size, words.bold) > room:
        size -= 1
    text, kept = whole, len(whole) // 2
    while kept > 1 and text_width(text, size, words.bold) > room:
        kept -= 1
        text = f"{whole[:kept]}…{whole[-kept:]}"
    return words._replace(text=text, size=size)
