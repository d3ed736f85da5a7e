"""Where nodes go: left to right in layers (after Sugiyama), folded into rows; and room for one more node."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import accumulate, pairwise
from statistics import fmean

from queuecraft.network.diagram.geometry import COLUMN, GRID, ROW, SIDES, Box, centre, footprint, snapped
from queuecraft.network.diagram.marks import node_marks
from queuecraft.network.edits.nodes import move, replace_nodes, shifted
from queuecraft.network.model import Network, Point, Queue, Route, Source
from queuecraft.network.topology import closure

_NOTE_SIZE = (200, 40)
_SCREEN = (860, 340)
"""The canvas in a window of 1280 by 720."""
_READABLE, _COST_OF_A_RETURN, _BUNDLING, _SHORTEST_ROW = 0.56, 0.85, 0.25, 4
_Links = dict[str, list[tuple[str, float]]]
"""For each node, its neighbours in the next or last layer and how far below each it belongs."""


def laid_out(network: Network) -> Network:
    """Every node placed afresh and every bend removed. Notes gather below the drawing."""
    positions: dict[str, Point] = {}
    top = 0.0
    regions_at: dict[str, tuple[str, ...]] = defaultdict(tuple)
    for region in network.regions:
        for name in region.nodes:
            regions_at[name] += (region.name,)
    wider, taller = _stretch(network, max(map(len, regions_at.values()), default=0))
    for names, routes in _components(network):
        placed = _place(names, routes, len(network.classes) > 1, regions_at)
        if taller > 1:
            placed = {name: snapped((x * wider, y * taller), GRID / 2) for name, (x, y) in placed.items()}
        box = Box.around(placed.values())
        positions |= {name: (x, y - box.top + top) for name, (x, y) in placed.items()}
        top += box.height + ROW * taller + (2 * GRID if routes else 0)
    return replace(
        network,
        nodes=[replace(node, position=positions[node.name]) for node in network.nodes],
        routes=[replace(route, bends=()) for route in network.routes],
        notes=[replace(note, position=(GRID * (13 * i - 3), top)) for i, note in enumerate(network.notes)],
    )


def with_positions(network: Network) -> Network:
    """The model itself if all its nodes have a position. Those without are laid out below the others."""
    missing = {node.name for node in network.nodes if node.position is None}
    if not missing:
        return network
    routes = [route for route in network.routes if route.origin in missing and route.target in missing]
    nodes = [node for node in network.nodes if node.name in missing]
    part = laid_out(Network(nodes, routes, network.classes, regions=network.regions))
    if placed := [node.position for node in network.nodes if node.position]:
        box = Box.around(placed)
        part = move(part, snapped((box.left, box.bottom + ROW + 2 * GRID)), missing)
    return replace_nodes(network, part.nodes)


def free_spot(network: Network, wanted: Point, step: float = ROW) -> Point:
    """`wanted`, or the first place from there, in steps up or down, where a node would cover nothing."""
    x, y = wanted
    boxes = [
        *map(footprint, network.nodes),
        *(Box(*note.position, *shifted(note.position, _NOTE_SIZE)) for note in network.notes),
    ]
    for box in sorted(boxes, key=lambda box: box.top if step > 0 else -box.bottom):
        while box.meets(footprint(Queue("", position=(x, y)))):
            y += step
    return x, y


def with_room_for(network: Network, name: str, origin: str, target: str) -> Network:
    """Move `name`, just put on a route, clear of the rest. On a forward route it gets its own column."""
    (left, _), (x, y), (right, _) = (centre(network.node(each)) for each in (origin, name, target))
    if left < x < right:
        x = max(left + COLUMN, min(x, right - COLUMN))
        following = {node.name for node in network.nodes if centre(node)[0] >= right}
        network = move(network, (max(0.0, x + COLUMN - right), 0.0), following)
    others = Network([node for node in network.nodes if node.name != name])
    away = GRID if y > centre(network.node(origin))[1] else -GRID
    return network.with_node(name, position=free_spot(others, (x, y), away))


def _stretch(network: Network, frames: int) -> tuple[float, float]:
    """Across and down, to make room for so many `frames` round a node, or for the marks under it."""
    marked = (replace(node, position=(0, 0)) for node in network.nodes if node_marks(node))
    steps = min(frames, 3) or int(any(footprint(node).height > ROW for node in marked))
    return 1 + GRID * max(0, steps - 1) / COLUMN, 1 + GRID * (steps and steps + 1) / ROW


def _components(network: Network) -> Iterator[tuple[list[str], list[Route]]]:
    """The connected parts. In each, the nodes where jobs start come first."""
    neighbours: dict[str, list[str]] = defaultdict(list)
    leaving: dict[str, list[Route]] = defaultdict(list)
    for route in network.routes:
        neighbours[route.origin].append(route.target)
        neighbours[route.target].append(route.origin)
        leaving[route.origin].append(route)
    references = {c.reference for c in network.classes}
    nodes = sorted(network.nodes, key=lambda n: (not isinstance(n, Source), n.name not in references))
    rank = {node.name: index for index, node in enumerate(nodes)}
    seen: set[str] = set()
    for node in nodes:
        if node.name not in seen:
            names = sorted(closure([node.name], neighbours.__getitem__), key=rank.__getitem__)
            seen.update(names)
            yield names, [route for name in names for route in leaving[name]]


def _flow_order(names: list[str], routes: list[Route]) -> list[str]:
    """Reversed depth-first finishing order, in which only feedback routes point backwards."""
    targets: dict[str, list[str]] = defaultdict(list)
    for route in sorted(routes, key=lambda route: (route.stream != "served", -route.probability)):
        targets[route.origin].append(route.target)
    finished: list[str] = []
    seen: set[str] = set()
    for start in names:
        stack = [] if start in seen else [(start, iter(targets[start]))]
        seen.add(start)
        while stack:
            following = next((name for name in stack[-1][1] if name not in seen), None)
            if following is None:
                finished.append(stack.pop()[0])
            else:
                seen.add(following)
                stack.append((following, iter(targets[following])))
    return finished[::-1]


def _place(
    names: list[str], routes: list[Route], labelled: bool, regions_at: Mapping[str, tuple[str, ...]]
) -> dict[str, Point]:
    rank = {name: index for index, name in enumerate(_flow_order(names, routes))}
    forward = sorted((r for r in routes if rank[r.origin] < rank[r.target]), key=lambda r: rank[r.origin])
    depth = dict.fromkeys(names, 0)
    for route in forward:
        depth[route.target] = max(depth[route.target], depth[route.origin] + 1)
    # A source that joins further on stands just before the first node that it feeds.
    fed = {route.target for route in forward}
    for route in sorted(forward, key=lambda route: -depth[route.target]):
        if route.origin not in fed:
            depth[route.origin] = depth[route.target] - 1

    layers: list[list[str]] = [[] for _ in range(max(depth.values()) + 1)]
    for name in names:
        layers[depth[name]].append(name)
    before: _Links = defaultdict(list)
    after: _Links = defaultdict(list)
    # A route that skips layers has no say, so that the main line stays straight and it goes round.
    for origin, target, stream in dict.fromkeys(route.key[:3] for route in forward):
        if depth[target] == depth[origin] + 1:
            drop = ROW * SIDES[stream]
            before[target].append((origin, drop))
            after[origin].append((target, -drop))

    heights = {name: float(row * ROW) for layer in layers for row, name in enumerate(layer)}
    for sweep, links in ((layers, before), (layers[::-1], after), (layers, before)):
        for members in sweep:
            wanted = {
                item: fmean(heights[other] + drop for other, drop in links[item])
                if links[item]
                else heights[item]
                for item in members
            }
            members[:] = _in_order(wanted, regions_at)
            heights.update(zip(members, _spaced([wanted[item] for item in members]), strict=True))

    # Steep routes, and those that carry labels, need a wider gap.
    room = {r.target: 1 for r in forward if r.probability != 1}
    for route in forward if labelled else ():
        letters = len(route.job_class or "") + len(f" → {route.becomes}" if route.becomes else "")
        letters += 5 * (letters and route.probability != 1)
        room[route.target] = max(room.get(route.target, 0), min(4, math.ceil((letters - 3) / 3)))
    lefts = [0.0]
    for members in layers[1:]:
        rise = max((abs(heights[i] - heights[other]) for i in members for other, _ in before[i]), default=0)
        extra = max(min(8, rise // 60), *(room.get(name, 0) for name in members))
        lefts.append(lefts[-1] + COLUMN + GRID * extra)
    spans = {(r.origin, r.target): sorted((depth[r.origin], depth[r.target])) for r in routes}
    # A region counts as a link across its layers, so that a row seldom ends within it.
    layers_of: dict[str, list[int]] = defaultdict(list)
    for name in names:
        for region in regions_at[name]:
            layers_of[region].append(depth[name])
    return _folded(
        [
            {name: (left, heights[name]) for name in members}
            for left, members in zip(lefts, layers, strict=True)
        ],
        [*spans.values(), *([min(each), max(each)] for each in layers_of.values())],
    )


def _in_order(wanted: dict[str, float], regions_at: Mapping[str, tuple[str, ...]]) -> list[str]:
    """The nodes of a layer by the heights that they want, with those of a region kept together."""
    heights: dict[str, list[float]] = defaultdict(list)
    for name, height in wanted.items():
        for region in regions_at[name]:
            heights[region].append(height)
    places = {region: (fmean(own), region) for region, own in heights.items()}

    def rank(name: str) -> list[tuple[float, str]]:
        outer_first = sorted(regions_at[name], key=lambda region: -len(heights[region]))
        return [*(places[region] for region in outer_first), (wanted[name], "")]

    return sorted(wanted, key=rank)


def _folded(layers: list[dict[str, Point]], spans: list[list[int]]) -> dict[str, Point]:
    """In as many rows as show it largest on a wide screen. Each row runs from left to right, like text.

    `spans` has the first and the last layer of each link.
    """
    changes = [0] * (len(layers) + 1)
    for first, last in spans:
        changes[first + 1] += 1
        changes[last + 1] -= 1
    crossing = list(accumulate(changes))
    boxes = [Box.around(layer.values()) for layer in layers]

    def rows_of(count: int) -> list[range]:
        """Of about equal length, and cut where few links cross."""
        even = (math.ceil(len(layers) * row / count) for row in range(1, count))
        cuts = [min((cut, cut - 1, cut + 1), key=crossing.__getitem__) for cut in even]
        return [range(start, stop) for start, stop in pairwise([0, *cuts, len(layers)])]

    def extent(row: range) -> Box:
        return Box.union(boxes[row.start : row.stop])

    def gap(row: range) -> float:
        """Above it, with a lane for each link that comes from or goes to an earlier row."""
        return ROW + GRID * crossing[row.start]

    def zoom(rows: list[range]) -> float:
        width = max(extent(row).width for row in rows) + COLUMN
        height = sum(extent(row).height + gap(row) for row in rows)
        fit = min(_SCREEN[0] / width, _SCREEN[1] / height)
        # Every link that has to go back to the start of a row makes the picture harder to follow. Those
        # after the first run beside it, and cost less.
        return fit * _COST_OF_A_RETURN ** max(crossing[row.start] for row in rows) ** _BUNDLING

    rows = rows_of(1)
    if zoom(rows) < _READABLE:
        counts = range(1, min(len(layers) // _SHORTEST_ROW, math.isqrt(len(layers)) + 1) + 1)
        foldings = [*map(rows_of, counts)]
        # Where the layers differ in height, a short second row may waste the least room.
        if len(counts) in (2, 3) and len({box.height for box in boxes}) > 1:
            cuts = range(len(layers) // 2, len(layers) - 1)
            foldings += [[range(cut), range(cut, len(layers))] for cut in cuts]
        rows = max(foldings, key=zoom, default=rows)
    # A plain ring closes best with its second row running back.
    is_ring = len(rows) == 2 and [0, len(layers) - 1] in spans and max(crossing) == 2
    turns = is_ring and extent(rows[1]).width <= extent(rows[0]).width
    positions: dict[str, Point] = {}
    bottom = 0.0
    for row in rows:
        box = extent(row)
        top = bottom + gap(row) if row.start else box.top
        start, way = (extent(rows[0]).width, -1) if turns and row.start else (0.0, 1)
        for layer in layers[row.start : row.stop]:
            positions |= {
                name: (start + way * (x - box.left), y - box.top + top) for name, (x, y) in layer.items()
            }
        bottom = top + box.height
    return positions


def _spaced(wanted: list[float]) -> list[float]:
    """The heights nearest to `wanted` that keep their order a row apart (pooling adjacent violators)."""
    pools: list[tuple[float, int]] = []
    for row, height in enumerate(wanted):
        total, count = height - row * ROW, 1
        while pools and pools[-1][0] / pools[-1][1] > total / count:
            earlier = pools.pop()
            total, count = total + earlier[0], count + earlier[1]
        pools.append((total, count))
    half = ROW / 2
    bases = [round(total / count / half) * half for total, count in pools for _ in range(count)]
    return [base + row * ROW for row, base in enumerate(bases)]
