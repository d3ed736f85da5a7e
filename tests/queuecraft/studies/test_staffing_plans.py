import json
from dataclasses import replace

import numpy as np
import pytest

import queuecraft as qc
from queuecraft.cli import main
from tests.solver.timeline.plain_chain import station

DAY = station([2, 9, 20, 0, 6, 3], [1] * 6, 4, True, wait_goal=0.2, wait_goal_share=0.8)


def worst(network, measure="service_level", of=min):
    try:
        return of(value for value in qc.solve(network).over_time("Q", measure) if value is not None)
    except qc.NoSteadyStateError:
        return 0


def without_one(plan, step):
    return plan.staffed.with_node("Q", shifts=[n - (k == step) for k, n in enumerate(plan.shifts)])


@pytest.mark.parametrize("timeline", [qc.Timeline(4, 6, True), qc.Timeline(0.7, 6)])
def test_the_goal_is_met_in_every_step_and_no_step_can_spare_a_server(timeline):
    plan = qc.staff(replace(DAY, timeline=timeline), simulate=False)
    assert (plan.met, plan.basis, plan.verdict) == (True, "exact", None)
    assert plan.server_time == sum(plan.shifts) * timeline.step
    assert worst(plan.staffed) >= 0.8
    assert all(worst(without_one(plan, step)) < 0.8 for step, servers in enumerate(plan.shifts) if servers)


def test_long_steps_get_what_erlang_c_gives():
    """100 calls in 30 minutes of 3 minutes each need 14 agents for 80% in 20 s."""
    network = station(
        [10 / 3, 10 / 3 + 1e-6], [1, 1], 5_000, True, 1 / 3, wait_goal=1 / 3, wait_goal_share=0.8
    )
    assert qc.staff(network, simulate=False).shifts == (14, 14)


def test_another_target_with_bounds():
    plan = qc.staff(DAY, target="Q.p90_wait <= 0.5", least=4, simulate=False)
    assert min(plan.shifts) == 4
    assert worst(replace(plan.staffed, percentiles=[90]), "p90_wait", max) <= 0.5


def test_a_goal_out_of_reach_names_its_steps():
    plan = qc.staff(DAY, most=15, simulate=False)
    assert (plan.met, plan.missed, plan.shifts[2]) == (False, (2,), 15)


@pytest.mark.parametrize("trials", [0, 1, 9])
def test_a_stop_keeps_the_best_plan_so_far(trials):
    news = []
    plan = qc.staff(DAY, progress=news.append, stop=lambda: len(news) >= trials, simulate=False)
    assert "stopped" in plan.warnings[0]
    assert not plan.met or worst(plan.staffed) >= 0.8


@pytest.mark.parametrize(
    ("network", "arguments", "words"),
    [
        (qc.example("feedback"), {}, "needs a timeline"),
        (DAY, {"queue": "In"}, 'no queue "In"'),
        (DAY.with_node("Q", wait_goal_share=None), {}, "no wait goal with a share"),
        (DAY, {"target": "Q.mean_wait >= 1"}, "no goal for staffing"),
        (DAY, {"target": "Q.abandonment_probability <= 1%"}, "no value by step"),
        (DAY, {"least": 5, "most": 4}, "least ≤ most"),
    ],
)
def test_a_question_without_an_answer_is_refused(network, arguments, words):
    with pytest.raises(qc.InputError, match=words):
        qc.staff(network, simulate=False, **arguments)


def test_the_command_writes_the_plan_and_its_report(tmp_path, capsys):
    day, staffed, report = (str(tmp_path / name) for name in ("day.qnet", "staffed.qnet", "plan.html"))
    qc.save(DAY, day)
    assert main(["staff", day, "--no-simulate", "--json", "--apply", staffed, "--output", report]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (
        list(qc.load(staffed).node("Q").shifts) == answer["shifts"] == [r["servers"] for r in answer["rows"]]
    )
    assert "in every step" in (tmp_path / "plan.html").read_text(encoding="utf-8")


def with_priorities(network):
    urgent = qc.Source("Urgent", qc.Exponential(rate=1), job_class="urgent")
    network = network.with_node("In", job_class="usual")
    classes = [qc.JobClass("usual"), qc.JobClass("urgent", priority=1)]
    return replace(
        network,
        nodes=[*network.nodes, urgent],
        routes=[*network.routes, qc.Route("Urgent", "Q")],
        classes=classes,
    )


@pytest.mark.parametrize(
    ("network", "basis", "analyses"),
    [
        (DAY, "exact", 1),
        (DAY.with_node("In", arrivals=qc.Lognormal(1, scv=4)), "simulation", 1),
        (with_priorities(DAY), "simulation", 0),
    ],
)
def test_an_independent_simulation_bears_the_plan_out(network, basis, analyses):
    plan = qc.staff(network, events=300_000)
    assert (plan.met, plan.verdict, plan.basis, len(plan.results.analyses)) == (
        True,
        "confirmed",
        basis,
        analyses,
    )
    check = qc.simulate(plan.staffed, seed=7, events=1_000_000)
    assert np.nanmin(check.step_values[plan.key] + 3 * check.step_half_widths[plan.key]) >= 0.8
    fewer = plan.staffed.with_node("Q", shifts=[n - 2 * (k == 2) for k, n in enumerate(plan.shifts)])
    assert np.nanmin(qc.simulate(fewer, events=300_000).step_values[plan.key]) < 0.8
