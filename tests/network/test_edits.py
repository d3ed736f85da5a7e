from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuecraft.catalogue import example
from queuecraft.network.checks.fields import reference_problems
from queuecraft.network.distributions import Exponential
from queuecraft.network.edits import classes as class_edits
from queuecraft.network.edits import clipboard as clipboard_edits
from queuecraft.network.edits import nodes as node_edits
from queuecraft.network.edits import routes as route_edits
from queuecraft.network.errors import InputError
from queuecraft.network.model import JobClass, Network, Note, Queue, Route, RouteKey, Sink, Source
from queuecraft.network.validation import validate


def star(*routes, classes=()):
    return Network([Queue(name, Exponential(1), position=(0, 0)) for name in "ABCDE"], routes, classes)


def shares(network):
    return [route.probability for route in network.routes]


def test_new_routes_share_equally_and_keep_what_was_typed():
    network = route_edits.connect(star(Route("A", "B")), RouteKey("A", "C"))
    assert shares(network) == [0.5, 0.5]
    network = route_edits.set_probabilities(network, {RouteKey("A", "B"): 0.7})
    assert shares(network) == [0.7, 0.3]
    network = route_edits.connect(network, RouteKey("A", "D"))
    assert shares(network) == [0.7, 0.15, 0.15]
    assert shares(node_edits.remove(network, {"C"})) == [0.7, 0.3]
    assert shares(route_edits.set_probabilities(network, {RouteKey("A", "B"): None})) == pytest.approx(
        [1 / 3] * 3
    )


def test_a_new_route_takes_nothing_from_typed_ones_or_from_the_other_stream():
    network = star(Route("A", "B", 0.25), Route("A", "C", 0.75))
    assert shares(route_edits.connect(network, RouteKey("A", "D"))) == [0.25, 0.75, 0]
    assert shares(route_edits.connect(network, RouteKey("A", "D", "lost"))) == [0.25, 0.75, 1]


@given(
    st.lists(st.tuples(st.sampled_from("ABCDE"), st.sampled_from([None, "x", "y"])), unique=True, min_size=1)
)
def test_automatic_routes_never_give_a_class_more_than_its_jobs(ends):
    network = star(classes=[JobClass("x"), JobClass("y")])
    for target, job_class in ends:
        network = route_edits.connect(network, RouteKey("A", target, job_class=job_class))
    for name in "xy":
        total = sum(route.probability for route in network.routes if route.job_class in (None, name))
        has_own = any(job_class == name for _, job_class in ends)
        assert total == pytest.approx(1) if has_own else total <= 1 + 1e-9


@pytest.mark.parametrize(
    ("key", "reason"),
    [
        (RouteKey("Done", "Queue 1"), "leaves a sink"),
        (RouteKey("Queue 1", "Arrivals"), "enters a source"),
        (RouteKey("Arrivals", "Done", "lost"), "Only a queue"),
        (RouteKey("Queue 1", "Queue 2"), "already exists"),
    ],
)
def test_impossible_routes_are_refused(key, reason):
    with pytest.raises(InputError, match=reason):
        route_edits.connect(example("feedback"), key)


def test_renaming_and_removing_reach_routes_and_references():
    renamed = node_edits.rename_node(example("machine-repair"), "Working", " =1+1 ")
    assert renamed.classes[0].reference == "=1+1"
    assert not validate(renamed)
    removed = node_edits.remove(renamed, {"=1+1"})
    assert (removed.routes, removed.classes[0].reference) == ((), None)


@pytest.mark.parametrize("name", ["", "  ", "Repair", "x" * 201])
def test_a_name_must_be_short_and_unique(name):
    with pytest.raises(InputError):
        node_edits.rename_node(example("machine-repair"), "Working", name)


def test_an_inserted_station_gets_the_jobs_of_the_route():
    network = node_edits.add_node(example("feedback"), "delay", (0, 0))
    network = route_edits.insert_on_routes(network, "Delay 1", [RouteKey("Queue 3", "Queue 1")])
    routes = {route.key[:2]: route.probability for route in network.routes}
    assert (routes["Queue 3", "Delay 1"], routes["Delay 1", "Queue 1"]) == (0.25, 1)
    assert ("Queue 3", "Queue 1") not in routes


def test_bends_move_only_with_both_ends():
    network = star(Route("A", "B", bends=[(5, 5)]), Route("B", "C", bends=[(5, 5)]))
    assert [route.bends for route in node_edits.move(network, (10, 0), "AB").routes] == [
        ((15, 5),),
        ((5, 5),),
    ]


@pytest.mark.parametrize(
    ("how", "positions"),
    [
        ("row", [(0, 30), (10, 30), (100, 30)]),
        ("column", [(10, 30), (10, 0), (10, 100)]),
        ("spread across", [(0, 30), (50, 0), (100, 100)]),
        ("spread down", [(0, 50), (10, 0), (100, 100)]),
    ],
)
def test_alignment(how, positions):
    network = Network(
        [Sink("A", position=(0, 30)), Sink("B", position=(10, 0)), Sink("C", position=(100, 100))]
    )
    assert [node.position for node in node_edits.align(network, "ABC", how).nodes] == positions


def test_a_pasted_part_gets_free_names_and_keeps_its_inner_routes():
    network = replace(example("feedback"), notes=[Note("hello")])
    part = clipboard_edits.excerpt(network, {"Queue 2", "Queue 3", "Done"}, {0})
    pasted = clipboard_edits.paste(network, part, (0, 200))
    assert [node.name for node in pasted.nodes[5:]] == ["Queue 4", "Queue 5", "Done 2"]
    assert pasted.routes[5:] == (Route("Queue 4", "Queue 5"), Route("Queue 5", "Done 2", 0.75))
    assert pasted.notes[1] == Note("hello", (0, 200))


def test_pasting_brings_the_classes_that_it_needs_and_no_others():
    farm, repair = example("compute-farm"), example("machine-repair")
    pasted = clipboard_edits.paste(example("feedback"), clipboard_edits.excerpt(farm, {"Tape1"}), (0, 0))
    assert [c.name for c in pasted.classes] == ["Class 1", "A", "B", "C"]
    assert pasted.node("Arrivals").job_class == "Class 1"
    assert not list(reference_problems(pasted))
    whole = clipboard_edits.excerpt(repair, repair.nodes_by_name)
    assert clipboard_edits.paste(example("feedback"), whole, (0, 0)).classes == ()
    assert clipboard_edits.paste(Network(), whole, (0, 0)).behaves_like(repair)


@pytest.mark.parametrize("name", ["feedback", "machine-repair", "compute-farm"])
def test_adding_and_removing_a_class_leaves_no_trace(name):
    more = class_edits.add_class(example(name))
    # A new open class has no jobs until it is given a source.
    is_open = more.classes[-1].population is None
    assert [problem.message.split(": ")[1][:14] for problem in validate(more)] == ["it has no jobs"] * is_open
    assert class_edits.remove_class(more, more.classes[-1].name) == example(name)


def test_closing_and_opening_leaves_no_trace():
    closed = class_edits.set_population(example("feedback"), None, 5)
    assert closed.classes == (JobClass("jobs", 5),)
    assert class_edits.set_population(closed, None, None) == example("feedback")


def test_class_edits_reach_sources_services_and_routes():
    network = Network(
        [
            Source("X", Exponential(1), job_class="x"),
            Source("Y", Exponential(1), job_class="y"),
            Queue("Q", class_service={"x": Exponential(0.1), "y": Exponential(0.2)}),
        ],
        [
            Route("X", "Q"),
            Route("Y", "Q"),
            Route("Q", "Q", 0.25, job_class="x", becomes="y"),
            Route("Q", "Q", 0.25),
            Route("Q", "Q", 0.5, job_class="y"),
        ],
        [JobClass("x"), JobClass("y")],
    )
    renamed = class_edits.rename_class(network, "y", "z")
    assert not validate(renamed)
    assert renamed.node("Q").service_for("z") == Exponential(0.2)
    assert class_edits.remove_class(renamed, "z") == Network(
        [Source("X", Exponential(1)), Queue("Q", Exponential(0.1))], [Route("X", "Q"), Route("Q", "Q", 0.5)]
    )
