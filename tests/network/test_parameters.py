from dataclasses import dataclass, replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import queuecraft
from queuecraft import (
    Distribution,
    Erlang,
    Exponential,
    InputError,
    JobClass,
    Network,
    Queue,
    Route,
    Sink,
    Source,
    parameters,
    with_parameters,
)
from tests.queuecraft.studies.models import closed, one_queue, two_ways


def fan(*probabilities):
    sinks = [Sink(f"S{index}") for index in range(len(probabilities))]
    routes = [Route("In", sink.name, p) for sink, p in zip(sinks, probabilities, strict=True)]
    return Network([Source("In", Exponential(1)), *sinks], routes)


def probabilities(network):
    return [route.probability for route in network.routes]


@pytest.mark.parametrize("name", queuecraft.examples())
def test_every_listed_parameter_reads_back_as_it_was_set(name):
    network = queuecraft.example(name)
    for parameter, value in parameters(network).items():
        if not parameter.endswith(".share"):
            wanted = value * 0.9 if isinstance(value, float) else (value or 5) + 1
            assert parameters(with_parameters(network, {parameter: wanted}))[parameter] == pytest.approx(
                wanted
            )


def test_the_documented_names():
    listed = parameters(one_queue(rate=49))
    assert listed["In.arrivals.rate"] == 49
    assert (listed["Disk.capacity"], listed["Disk.servers"], listed["Disk.service.mean"]) == (None, 1, 0.5)
    assert (listed["In.arrivals.scv"], listed["In->Disk.probability"]) == (1, 1)
    assert parameters(closed(4))["x.population"] == 4


def test_a_new_field_is_found_without_being_listed():
    @dataclass(frozen=True, kw_only=True)
    class Teller(Queue):
        coffee_break: Distribution | None = None
        windows: int = 3

    network = Network([Teller("T", Exponential(1), coffee_break=Erlang(2, phases=4))])
    changed = with_parameters(network, {"T.coffee_break.phases": 5, "T.windows": 4})
    assert (changed.node("T").coffee_break, changed.node("T").windows) == (Erlang(2, phases=5), 4)


def test_names_with_dots_arrows_and_commas_can_be_tied():
    network = Network([Queue("a.b, c", Exponential(1)), Queue("x->y", Exponential(1))])
    changed = with_parameters(network, {"a.b, c.servers, x->y.servers": 3})
    assert [node.servers for node in changed.nodes] == [3, 3]


def test_one_class_gets_its_own_service():
    cpu = with_parameters(closed(1, 1), {"CPU.service[y].rate": 4}).node("CPU")
    assert (cpu.service_for("x").mean, cpu.service_for("y").mean) == (1, 0.25)


@given(st.lists(st.integers(0, 9), min_size=2, max_size=5).filter(any), st.floats(0, 1))
def test_the_other_routes_give_way_in_proportion(weights, probability):
    network = fan(*(weight / sum(weights) for weight in weights))
    first, *others = probabilities(with_parameters(network, {"In->S0.probability": probability}))
    rest = weights[1:] if any(weights[1:]) else [1] * len(others)
    assert first == probability
    assert others == pytest.approx([(1 - probability) * weight / sum(rest) for weight in rest], abs=1e-12)


def test_two_probabilities_of_one_node_both_hold():
    changed = with_parameters(fan(0.2, 0.3, 0.5), {"In->S0.probability": 0.6, "In->S1.probability": 0.1})
    assert probabilities(changed) == pytest.approx([0.6, 0.1, 0.3])


def test_a_route_of_one_class_leaves_the_other_classes_alone():
    routes = [Route("In", sink, 0.5, job_class=name) for name in "xy" for sink in ("S0", "S1")]
    network = replace(fan(0, 0), routes=routes, classes=[JobClass("x"), JobClass("y")])
    assert probabilities(with_parameters(network, {"In->S0[y].probability": 0.9})) == [0.5, 0.5, 0.9, 0.1]


@given(st.lists(st.integers(0, 30), min_size=2, max_size=3).filter(any), st.floats(0, 1))
def test_the_mix_of_closed_classes_keeps_the_total(populations, share):
    mixed = [c.population for c in with_parameters(closed(*populations), {"x.share": share}).classes]
    assert sum(mixed) == sum(populations)
    assert abs(mixed[0] - share * sum(populations)) <= 0.5 + 1e-9


def test_the_mix_of_open_classes_keeps_the_total_rate():
    sources = [Source(f"S{rate}", Exponential(rate=rate), job_class=c) for rate, c in enumerate("xxy", 1)]
    network = with_parameters(Network(sources, classes=[JobClass("x"), JobClass("y")]), {"y.share": 0.25})
    assert [source.arrivals.rate for source in network.nodes] == pytest.approx([1.5, 3, 1.5])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"A.server": 2}, 'Did you mean "A.servers"'),
        ({"A.servers": 2.5}, "whole number"),
        ({"A.service.rate": 0}, "above 0"),
        ({"A.service.mean": float("nan")}, "finite"),
        ({"A.service.mean": 2, "A.service.rate": 2}, "another of the parameters"),
        ({"In->A.probability": 0.7, "In->B.probability": 0.7}, "leave only 0.3"),
    ],
)
def test_what_cannot_be_set_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        with_parameters(two_ways(), values)
