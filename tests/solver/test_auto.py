import subprocess
import sys
from pathlib import Path

import pytest

import queuecraft as qc
from queuecraft import Exponential, Moments, Queue
from queuecraft.solver.methods import fifiqueues
from tests import models

BLOCKED = models.line(
    Exponential(2), Queue("Cut", Exponential(1)), Queue("Weld", Exponential(1), capacity=2, when_full="block")
)


@pytest.mark.parametrize(
    ("example", "method"),
    [("machine-repair", "convolution"), ("two-node", "two-node"), ("closed-cycle", "ctmc")],
)
def test_a_quick_exact_method_comes_first(example, method):
    result = qc.solve(qc.example(example))
    assert (result.method, result.exact) == (method, True)
    assert "exact" in result.reason


def test_otherwise_an_approximation_says_what_it_assumed():
    result = qc.solve(qc.example("server-group"))
    assert not result.exact
    assert result.assumptions
    assert "most accurate approximation" in result.reason


def test_the_next_method_is_tried_when_one_fails(monkeypatch):
    def fail(topology):
        raise qc.ConvergenceError("Desk: stuck.")

    monkeypatch.setattr(fifiqueues, "solve", fail)
    result = qc.solve(models.single(Moments(2, scv=3), Moments(1, scv=3)))
    assert result.method != "fifiqueues"
    assert "fifiqueues was tried first and gave no result: Desk: stuck." in result.reason


def test_each_method_says_why_it_does_not_apply():
    reasons = {method.name: method.why_not for method in qc.methods(BLOCKED)}
    assert [name for name, reason in reasons.items() if not reason] == ["correlated"]
    assert "Weld" in reasons["fifiqueues"]


def test_blocking_is_left_to_the_chain_even_where_a_law_must_be_fitted():
    blocking = Queue("Weld", qc.Lognormal(1, scv=0.5), capacity=2, when_full="block")
    result = qc.solve(models.cycle(4, Queue("Cut", Exponential(1)), blocking))
    assert (result.method, result.exact) == ("ctmc", False)


def test_an_unknown_method_is_answered_with_the_nearest():
    with pytest.raises(qc.InputError, match='Did you mean "fifiqueues"'):
        qc.solve(BLOCKED, "fifiqueue")


def test_a_station_that_no_job_reaches_is_idle_and_warned_of():
    network = models.single(Exponential(2), Exponential(1))
    result = qc.solve(qc.Network([*network.nodes, Queue("Spare", Exponential(1))], network.routes))
    assert result.value("Spare", "mean_jobs") == 0
    assert result.warnings == ("Spare: no job reaches it.",)


@pytest.mark.parametrize(
    ("method", "network"),
    [("jackson", "single(Exponential(2), Exponential(1))"), ("mvablo", "example('machine-repair')")],
)
def test_the_time_of_a_result_does_not_count_loading_networkx(method, network):
    script = f"""
import sys
from queuecraft.network.topology import Topology
from queuecraft import Exponential, example
from queuecraft.solver.reduction import Reduction
from queuecraft.solver.registry import METHODS
from tests.models import single
METHODS[{method!r}].load(Reduction(Topology({network})))
assert "networkx" in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[2])
