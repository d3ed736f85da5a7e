"""The frames of regions: what they hold, what they leave out, and that they can be told apart."""

import random
from itertools import combinations, pairwise

import pytest

from queuecraft import Exponential, Network, Queue, Region, Route, Sink, Source
from queuecraft.network.diagram.geometry import Box, footprint, symbol_box
from queuecraft.network.diagram.layout import laid_out
from queuecraft.network.diagram.plan import Plan


def frames_of(network):
    return Plan(network, lambda text, size: 0.55 * size * len(text), None).frames


def grid(rows, **regions):
    """Each letter is a queue. Those of a row are in series."""
    nodes = [
        Queue(name, Exponential(1), position=(180 * x, 120 * y))
        for y, row in enumerate(rows)
        for x, name in enumerate(row)
    ]
    routes = [Route(*pair) for row in rows for pair in pairwise(row)]
    return Network(nodes, routes, regions=[Region(name, list(held), 5) for name, held in regions.items()])


def holds(outer, inner):
    return Box.union([outer, inner]) == outer


def test_a_stranger_between_two_members_parts_the_frame():
    frame = frames_of(grid(["abc"], Pool="ac"))["Pool"]
    assert [tab.title for tab in frame.tabs] == ["Pool (1/2)", "Pool (2/2)"]


def test_a_frame_bends_round_a_stranger_in_its_corner():
    frame = frames_of(grid(["ab", "cd"], Pool="abc"))["Pool"]
    assert (len(frame.boxes), len(frame.tabs)) == (2, 1)
    # No edge runs through the inside.
    for start, end in frame.edges:
        assert not any(box.grown(-0.5).is_cut_by(start, end) for box in frame.boxes)


def test_an_outer_frame_holds_the_inner_ones_with_their_tabs():
    frames = frames_of(grid(["abcd"], Inner="b", Outer="abc", Middle="bc", Twin="bc"))
    assert list(frames) == ["Outer", "Twin", "Middle", "Inner"]
    for outer, inner in combinations(frames.values(), 2):
        assert holds(outer.boxes[0], inner.extent.grown(5))


def test_overlapping_frames_share_no_edge_and_cover_no_tab():
    first, second = frames_of(grid(["abcd"], Left="abc", Right="bcd")).values()
    assert all(abs(one - other) >= 5 for one, other in zip(first.boxes[0], second.boxes[0], strict=True))
    assert not first.tabs[0].box.meets(second.tabs[0].box)


@pytest.mark.parametrize("seed", range(25))
def test_any_frame_holds_its_members_and_no_other_node(seed):
    dice, rows = random.Random(seed), ["abcde", "fghij", "klmno", "pqrst"]
    regions = {f"R{k}": dice.sample("".join(rows), dice.randint(1, 14)) for k in range(dice.randint(1, 4))}
    network = grid(rows, **regions)
    for name, frame in frames_of(network).items():
        for node in network.nodes:
            if node.name in regions[name]:
                assert any(holds(box, symbol_box(node)) for box in frame.boxes)
            else:
                assert not any(box.meets(symbol_box(node)) for box in frame.boxes)


def test_the_automatic_layout_keeps_a_region_together_with_room_for_its_tab():
    nodes = [Source("In", Exponential(1)), *(Queue(name, Exponential(1)) for name in "abcd"), Sink("Out")]
    routes = [route for name in "abcd" for route in (Route("In", name, 0.25), Route(name, "Out"))]
    network = laid_out(Network(nodes, routes, regions=[Region("X", "ac", 3), Region("Y", "bd", 3)]))
    frames = frames_of(network).values()
    assert [len(frame.boxes) for frame in frames] == [1, 1]
    for tab in (frame.tabs[0].box for frame in frames):
        assert not any(tab.meets(footprint(node)) for node in network.nodes)
