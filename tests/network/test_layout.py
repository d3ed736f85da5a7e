from dataclasses import replace
from itertools import combinations, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuecraft.catalogue import example, examples
from queuecraft.network.diagram.geometry import Box, BoxIndex, footprint
from queuecraft.network.diagram.layout import free_spot, laid_out, with_positions
from queuecraft.network.diagram.routes import Link, Router
from queuecraft.network.model import JobClass, Network, Queue, Route, Sink, Source


@st.composite
def networks(draw):
    names = [f"Q{number}" for number in range(draw(st.integers(1, 9)))]
    ends = st.tuples(
        st.sampled_from(names), st.sampled_from(names), st.sampled_from(["served", "served", "lost"])
    )
    links = draw(st.lists(ends, unique=True, max_size=len(names) * 3 // 2))
    routes = [Route(origin, target, stream=stream) for origin, target, stream in links]
    return Network([Source("In"), *map(Queue, names)], [Route("In", "Q0"), *routes])


def routed(network):
    router = Router(network.nodes)
    links = dict.fromkeys(Link(*route.key[:3]) for route in network.routes)
    for name in router.nodes:
        router.orient(name, [link for link in links if name in link[:2]])
    for link in router.in_order(links):
        router.route(link)
    return router


def assert_clear(network):
    for first, second in combinations(network.nodes, 2):
        assert not footprint(first).meets(footprint(second))
    router = routed(network)
    for link, path in router.paths.items():
        assert (path[0], path[-1]) == (
            router.outlet(link.origin, link.stream),
            router.inlet(link.target),
        )
        for index, segment in enumerate(pairwise(path)):
            own = (link.origin if index == 0 else None, link.target if index == len(path) - 2 else None)
            assert not [
                n.name for n in network.nodes if n.name not in own and footprint(n).is_cut_by(*segment)
            ]


@given(networks())
def test_a_layout_keeps_nodes_apart_and_routes_off_them(network):
    assert_clear(laid_out(network))


@pytest.mark.parametrize("name", examples())
def test_examples_are_clear_as_shipped_and_when_laid_out_again(name):
    assert_clear(example(name))
    assert_clear(laid_out(example(name)))
    assert laid_out(example(name)).behaves_like(example(name))


def test_feedback_does_not_bend_the_main_line_whatever_the_order_of_the_nodes():
    network = example("feedback")
    placed = laid_out(replace(network, nodes=network.nodes[::-1]))
    xs, ys = zip(*(placed.node(node.name).position for node in network.nodes), strict=True)
    assert list(xs) == sorted(set(xs))
    assert len(set(ys)) == 1


def test_lost_jobs_go_downwards():
    placed = laid_out(example("web-server-disk"))
    assert (
        placed.node("Rejected").position[1]
        > placed.node("Disk").position[1]
        == placed.node("NIC").position[1]
    )


def test_nested_loops_take_lanes_of_their_own():
    line = [Route(*pair) for pair in pairwise("ABCD")]
    paths = routed(laid_out(Network(map(Queue, "ABCD"), [*line, Route("D", "A"), Route("C", "B")]))).paths
    inner, outer = (min(y for _, y in paths[Link(*ends, "served")]) for ends in ("CB", "DA"))
    assert outer < inner - 15


def test_stations_on_the_way_back_are_mirrored():
    corners = {"A": (0, 0), "B": (180, 0), "C": (180, 120), "D": (0, 120)}
    nodes = [Queue(name, position=corner) for name, corner in corners.items()]
    router = routed(Network(nodes, [Route(*pair) for pair in pairwise("ABCDA")]))
    assert router.facing == {"A": 1, "B": 1, "C": -1, "D": -1}
    assert [len(router.paths[Link(*pair, "served")]) for pair in pairwise("ABCDA")] == [2, 4, 2, 4]


@given(networks(), st.permutations(range(16)))
def test_routes_keep_off_nodes_wherever_on_the_grid_they_are(network, cells):
    places = ((180 * (cell % 4), 120 * (cell // 4)) for cell in cells)
    assert_clear(replace(network, nodes=[replace(node, position=next(places)) for node in network.nodes]))


def test_only_nodes_without_a_position_are_placed():
    network = example("feedback")
    assert with_positions(network) is network
    placed = with_positions(network.with_node("Queue 2", position=None))
    assert [n for n in placed.nodes if n.name != "Queue 2"] == [
        n for n in network.nodes if n.name != "Queue 2"
    ]
    assert_clear(placed)


def test_a_very_long_line_needs_no_recursion():
    names = [f"Q{number}" for number in range(3000)]
    placed = laid_out(Network(map(Queue, names), [Route(*pair) for pair in pairwise(names)]))
    in_reading_order = sorted(placed.nodes, key=lambda node: node.position[::-1])
    assert [node.name for node in in_reading_order] == names


def machines(count, *extra):
    names = [f"M{number}" for number in range(count)]
    return Network(map(Queue, names), [*(Route(*pair) for pair in pairwise(names)), *extra])


@pytest.mark.parametrize("count", range(2, 16))
def test_a_long_line_is_folded_until_it_can_be_read_in_a_small_window(count):
    placed = laid_out(machines(count))
    assert_clear(placed)
    box = Box.union(map(footprint, placed.nodes))
    assert min(860 / box.width, 340 / box.height) > 0.6
    assert count > 7 or len({node.position[1] for node in placed.nodes}) == 1
    assert set(routed(placed).facing.values()) == {1}


@given(
    st.integers(9, 30), st.lists(st.tuples(st.integers(0, 8), st.integers(0, 30)), max_size=3, unique=True)
)
def test_folded_rows_keep_routes_off_nodes_whatever_loops_they_have(count, loops):
    ends = {(f"M{count - 1 - back}", f"M{target % count}") for back, target in loops}
    assert_clear(laid_out(machines(count, *(Route(*pair, 0.1) for pair in sorted(ends)))))


def test_a_folded_ring_runs_back_along_its_second_row():
    router = routed(laid_out(machines(12, Route("M11", "M0"))))
    assert list(router.facing.values()) == [1] * 6 + [-1] * 6
    assert max(map(len, router.paths.values())) == 4


def test_a_tangle_costs_a_bounded_effort():
    names = [f"Q{number}" for number in range(200)]
    routes = [
        Route(name, names[(step * row + 1) % 200]) for row, name in enumerate(names) for step in (1, 7, 31)
    ]
    router = routed(laid_out(Network(map(Queue, names), routes)))
    assert len(router.paths) == len({route.key for route in routes})
    assert router.footprints.effort + router.segments.effort < 2_500_000


def test_a_free_spot_covers_no_node():
    assert free_spot(example("feedback"), (180, 0)) == (180, 120)
    assert free_spot(example("feedback"), (900, 0)) == (900, 0)


_coordinates = st.floats(-1e3, 1e3) | st.floats(-1e7, 1e7)
_boxes = st.lists(st.tuples(_coordinates, _coordinates), min_size=2, max_size=2).map(Box.around)


@given(st.lists(st.tuples(st.integers(0, 5), _boxes)), _boxes)
def test_the_index_finds_what_a_search_of_everything_finds(entries, region):
    index = BoxIndex()
    for key, box in entries:
        index.put(key, box)
    assert index.meeting(region) == {key: box for key, box in dict(entries).items() if box.meets(region)}


def test_a_job_shop_is_folded_like_a_line():
    stations = ["Saw", "Lathe", "Mill", "Drill", "Grind", "Weld", "Paint", "Polish", "Inspect", "Pack"]
    paths = {"Shafts": "014789", "Frames": "035689", "Gears": "12489", "Plates": "02369"}
    routes = [
        Route(*pair, job_class=name)
        for name, path in paths.items()
        for pair in pairwise([name, *(stations[int(digit)] for digit in path), "Out"])
    ]
    nodes = [*(Source(name, job_class=name) for name in paths), *map(Queue, stations), Sink("Out")]
    placed = laid_out(Network(nodes, routes, map(JobClass, paths)))
    assert_clear(placed)
    box = Box.union(map(footprint, placed.nodes))
    assert min(860 / box.width, 340 / box.height) > 0.56
