"""Past a limit the refusal names it; below one, large models take no detour."""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import queuecraft as qc
from queuecraft.cli import main
from queuecraft.formats.qnet_reader import loads
from queuecraft.network import limits
from queuecraft.network.topology import Topology
from queuecraft.network.traffic import check_steady_state, solve_flows
from tests import models

SERVICE = qc.Exponential(0.5)


def station(service=SERVICE, **fields):
    return models.line(qc.Exponential(1), qc.Queue("Q", service, **fields))


def cycle(population):
    return qc.Network([qc.Delay("Q", SERVICE)], [qc.Route("Q", "Q")], [qc.JobClass("C", population)])


def crowd(nodes, classes=0):
    return qc.Network(
        [qc.Sink(f"S{k}") for k in range(nodes)], classes=[qc.JobClass(f"C{k}") for k in range(classes)]
    )


@pytest.mark.parametrize(
    ("limit", "build"),
    [
        (limits.NODES, crowd),
        (limits.CLASSES, lambda count: crowd(1, count)),
        (limits.NODE_CLASS_PAIRS, lambda count: crowd(-(-count // 100), 100)),
        (limits.PHASES, lambda count: station(qc.Erlang(0.5, phases=count))),
        (limits.SERVERS, lambda count: station(servers=count)),
        (limits.CAPACITY, lambda count: station(capacity=count)),
        (limits.SPEEDS, lambda count: station(speed=[1] * count)),
        (limits.MULTIPLICATION, lambda count: station(multiplication=count)),
        (limits.POPULATION, cycle),
    ],
    ids=["nodes", "classes", "pairs", "phases", "servers", "capacity", "speeds", "multiplication", "jobs"],
)
def test_the_limit_is_allowed_and_one_more_is_refused(limit, build):
    assert not any(f"{limit:,}" in problem.message for problem in qc.validate(build(limit)))
    with pytest.raises(qc.ModelError, match=f"{limit:,}"):
        qc.solve(build(limit + 1))


@pytest.mark.parametrize(
    ("part", "limit"), [("nodes", limits.NODES), ("routes", limits.ROUTES), ("classes", limits.CLASSES)]
)
def test_a_file_with_too_many_parts_is_refused_before_they_are_read(part, limit):
    with pytest.raises(qc.FileError, match=f"{limit + 1:,} {part}; the limit is {limit:,}"):
        loads(json.dumps({"format": "queuecraft", "version": 1, part: [0] * (limit + 1)}))


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("sweep --vary Q.service.mean=0.1:0.5:10001", "10,000"),
        ("simulate --events 1e16", "10^15"),
        ("simulate --workers 0", "workers must be"),
        ("solve --method ctmc", "2,000,000 states"),
    ],
)
def test_a_command_past_a_limit_is_refused(tmp_path, capsys, command, words):
    qc.save(station(capacity=limits.CAPACITY), tmp_path / "model.qnet")
    name, *flags = command.split()
    assert main([name, str(tmp_path / "model.qnet"), *flags]) != 0
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("pairs", [51, 5000])
def test_too_many_data_rows_are_refused(tmp_path, monkeypatch, pairs):
    monkeypatch.setattr(limits, "DATA_ROWS", 100)
    (tmp_path / "times.csv").write_text("1.5\n2.5\n" * pairs)
    with pytest.raises(qc.FileError, match="limit of 100 rows"):
        qc.fit(tmp_path / "times.csv")


def test_auto_passes_over_an_approximation_that_would_take_long(monkeypatch):
    def line(**fields):
        queues = [qc.Queue(name, qc.Moments(0.5, scv=4), **fields) for name in "AB"]
        return models.line(qc.Exponential(1), *queues)

    monkeypatch.setattr("queuecraft.solver.run.BEARABLE_SECONDS", 0.001)
    result = qc.solve(line())
    assert result.method == "qna"
    assert "fifiqueues and correlated would take long" in result.reason
    assert qc.solve(line(capacity=10**6)).method == "fifiqueues"


@pytest.mark.parametrize("staying", [0.5, 0.999, 1.0])
def test_the_flows_of_a_large_tangle(staying):
    """Every node is fed by three others, so that all carry the same flow."""
    size, chance = 1600, np.random.default_rng(1)
    links = [(a, int(b), staying / 3) for _ in range(3) for a, b in enumerate(chance.permutation(size))]
    flows = solve_flows(np.ones(size), links)
    assert flows is None if staying == 1 else flows == pytest.approx(1 / (1 - staying), rel=1e-10)


def test_a_long_cascade_of_lost_jobs_is_refused_only_if_it_has_no_end():
    names = [f"Q{k}" for k in range(3000)]
    nodes = [qc.Source("In", SERVICE), *(qc.Queue(name, SERVICE, capacity=1) for name in names)]
    routes = [qc.Route("In", "Q0"), *(qc.Route(a, b, stream="lost") for a, b in pairwise(names))]
    cascade = qc.Network(nodes, routes)
    check_steady_state(Topology(cascade))
    with pytest.raises(qc.NoSteadyStateError, match="feeds itself"):
        check_steady_state(
            Topology(replace(cascade, routes=[*routes, qc.Route("Q2999", "Q0", stream="lost")]))
        )
