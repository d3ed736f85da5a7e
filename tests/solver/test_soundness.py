"""Laws that hold for every method that applies to a random network."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import queuecraft as qc
from network.validation import prepare
from solver.registry import METHODS
from tests import models

NETWORKS = st.booleans().flatmap(
    lambda markovian: (
        models.open_networks(markovian)
        | models.open_networks(markovian, finite=False)
        | models.closed_networks(markovian)
    )
)
POWERS = {"time": 1, "time²": 2, "rate": -1}


def quick_methods(network):
    topology, _ = prepare(network)
    applying = [method for method in METHODS.values() if method.why_not(topology) is None]
    return [method.name for method in applying if (method.exact_seconds(topology) or 0) < 0.2]


@given(NETWORKS)
def test_flow_balance_littles_law_and_utilization(network):
    for method in quick_methods(network):
        result = qc.solve(network, method)
        for station in network.stations:
            offered = 0.0
            for route in (route for route in network.routes if route.target == station.name):
                origin, stream = (
                    network.node(route.origin),
                    "loss_rate" if route.stream == "lost" else "throughput",
                )
                rate = origin.arrivals.rate if origin.kind == "source" else result.value(origin.name, stream)
                offered += route.probability * rate
            assert result.value(station.name, "arrival_rate") == pytest.approx(offered, rel=1e-6), method
            served, busy = result.value(station.name, "throughput"), result.value(station.name, "utilization")
            assert busy * getattr(station, "servers", 1) == pytest.approx(
                served * station.service.mean, rel=1e-6
            ), method
            assert busy <= 1 + 1e-9 or station.kind == "delay" or result.warnings, method
            if served:
                stay = result.value(station.name, "mean_wait") + station.service.mean
                assert result.value(station.name, "mean_jobs") == pytest.approx(served * stay, rel=1e-5), (
                    method
                )
        if network.classes:
            assert result.value(None, "mean_jobs") == pytest.approx(
                network.classes[0].population, rel=1e-5
            ), method
        else:
            assert result.value(None, "throughput") + result.value(None, "loss_rate") == pytest.approx(1), (
                method
            )


@settings(max_examples=20)
@given(NETWORKS, st.sampled_from([1e-6, 3600.0]))
def test_results_do_not_depend_on_the_time_unit_or_the_order_of_the_nodes(network, unit):
    changed = network
    for node in network.nodes:
        for field in ("arrivals", "service"):
            if law := getattr(node, field, None):
                changed = changed.with_node(node.name, **{field: law.with_mean(law.mean * unit)})
    changed = replace(changed, nodes=changed.nodes[::-1], routes=changed.routes[::-1])
    for method in quick_methods(network):
        before, after = qc.solve(network, method), qc.solve(changed, method)
        assert before.values.keys() == after.values.keys(), method
        for key, value in before.values.items():
            factor = unit ** POWERS.get(qc.MEASURES[key.measure].dimension, 0)
            assert after.values[key] / factor == pytest.approx(value, rel=1e-4, abs=1e-9), (method, key)
