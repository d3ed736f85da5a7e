import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import queuecraft as qc
from queuecraft.network.results import Key
from queuecraft.network.shifts import working_servers
from queuecraft.network.traffic import check_steady_state
from queuecraft.network.validation import prepare

FILE = Path(__file__).parents[1] / "fixtures" / "timeline-v1.qnet"
MORNING = qc.load(FILE)


def errors(network):
    return [problem.message for problem in qc.validate(network) if problem.severity == "error"]


def test_a_timeline_is_saved_as_it_was_read(tmp_path):
    qc.save(MORNING, tmp_path / "copy.qnet")
    assert json.loads((tmp_path / "copy.qnet").read_text()) == json.loads(FILE.read_text())
    assert qc.validate(MORNING) == []


@pytest.mark.parametrize(
    ("node", "changes", "words"),
    [
        ("Calls", {"profile": [1, 1, -0.5, 1]}, "Calls: profile in step 2 (09:00, entry 3) must"),
        ("Calls", {"profile": [1, math.nan, 1, 1]}, "Calls: profile in step 1"),
        ("Calls", {"profile": [1, 1, 1]}, "Calls: profile has 3 entries for 4 steps; step 3 (09:30"),
        ("Calls", {"profile": [0, 0, 0, 0]}, "no job ever comes"),
        ("Agents", {"shifts": [1, -1, 1, 1]}, "Agents: shifts in step 1 (08:30, entry 2) must"),
        ("Agents", {"shifts": [1, 1, 1, 2.5]}, "Agents: shifts in step 3"),
        ("Agents", {"shifts": [1] * 5}, "Agents: shifts has 5 entries for 4 steps; there is no step 4"),
        ("Agents", {"capacity": 12}, "below its 13 servers in step 2"),
        ("Agents", {"speed": [1, 2]}, "speed is for one server only"),
    ],
)
def test_a_fault_names_the_node_and_the_step(node, changes, words):
    (message,) = errors(MORNING.with_node(node, **changes))
    assert words in message


@pytest.mark.parametrize(
    ("timeline", "words"),
    [
        (None, "has no timeline"),
        (qc.Timeline(0, 4), "timeline.step must"),
        (qc.Timeline(math.nan, 4), "timeline.step must"),
        (qc.Timeline(1, 10**9), "timeline.steps must be a whole number from 1 to 10,080"),
        (qc.Timeline(1, 4, start="25:00"), "timeline.start must be a clock time"),
    ],
)
def test_a_faulty_timeline_is_refused(timeline, words):
    assert words in errors(replace(MORNING, timeline=timeline))[0]


@pytest.mark.parametrize(
    ("timeline", "unit", "step", "label"),
    [
        (qc.Timeline(30, 48), "min", 17, "08:30"),
        (qc.Timeline(0.3333, 6, start="11 pm"), "hours", 4, "00:20"),
        (qc.Timeline(90, 4, start="8.00"), "s", 1, "08:01:30"),
        (qc.Timeline(1, 168, start="Sunday 06:00"), "h", 20, "Mon 02:00"),
        (qc.Timeline(1, 48), "h", 25, "Day 2 01:00"),
        (qc.Timeline(1, 30), "d", 2, "Day 3"),
        (qc.Timeline(2.5, 4), "", 3, "7.5"),
        (qc.Timeline(2.5, 4), "ms", 3, "7.5 ms"),
    ],
)
def test_steps_are_labelled_by_the_clock(timeline, unit, step, label):
    assert timeline.labels(unit)[step] == label


def test_the_start_only_labels():
    assert replace(MORNING, timeline=replace(MORNING.timeline, start="")).behaves_like(MORNING)
    assert not MORNING.with_node("Agents", shifts=[9] * 4).behaves_like(MORNING)


def test_steady_state_methods_and_exports_decline_it(tmp_path):
    assert all("timeline" in info.why_not for info in qc.methods(MORNING) if info.name != "timeline")
    for name in ("model.jsimg", "model.jmva"):
        with pytest.raises(qc.QueuecraftError, match="timeline"):
            qc.save(MORNING, tmp_path / name)


def test_only_a_repeating_period_can_be_overloaded():
    check_steady_state(prepare(MORNING)[0])  # Its third step has a load of 1.1.
    short = MORNING.with_node("Agents", shifts=[7, 7, 7, 7])
    with pytest.raises(qc.NoSteadyStateError, match=r"Agents is overloaded over the period.* 1\.125"):
        check_steady_state(prepare(short)[0])
    with pytest.raises(qc.NoSteadyStateError, match="0 in every step"):
        check_steady_state(prepare(MORNING.with_node("Agents", shifts=[0] * 4))[0])
    check_steady_state(prepare(replace(short, timeline=qc.Timeline(30, 4)))[0])


@pytest.mark.parametrize(("shifts", "step"), [([5, 0], 0.3), ([2, 9, 4, 0, 1], 0.5), ([3, 1], 20)])
def test_overtime_counts_towards_what_the_shifts_get_done(shifts, step):
    """Against the chain of the busy servers of a queue that never empties."""
    size = max(shifts) + 1
    busy, chances, area = np.arange(size), np.eye(size)[-1], 0.0
    for servers in np.roll(shifts, -np.argmax(shifts)):
        chances = np.bincount(np.maximum(busy, servers), chances, size)
        generator = np.zeros((size + 1, size + 1))
        generator[:size, size] = busy
        for n in busy[servers + 1 :]:
            generator[n, n - 1], generator[n, n] = n, -n
        *chances, area = np.r_[chances, area] @ expm(generator * step)
    found = working_servers(qc.Queue("Q", shifts=shifts), qc.Timeline(step, len(shifts)), 1.0)
    assert found == pytest.approx(area / (step * len(shifts)), rel=1e-9)


def test_a_step_is_an_ordinary_result(tmp_path):
    jobs, wait = Key("Agents", None, "mean_jobs"), Key("Agents", None, "mean_wait")
    steps = {jobs: np.array([1.0, 2, 3, 4]), wait: np.array([0.5, np.nan, 1, 1])}
    result = qc.Result(
        network=MORNING, method="x", exact=True, seconds=0, values={jobs: 2.5}, step_values=steps
    )
    assert result.over_time("Agents", "mean_wait") == [0.5, None, 1, 1]
    assert result.at_step(1).values == {jobs: 2}
    assert qc.Comparison.of(result).at_step(2).row("Agents", "mean_wait").analysis == 1
    with pytest.raises(qc.InputError, match="no step 4"):
        result.at_step(4)
    qc.export(result, tmp_path / "out.json")
    rows = json.loads((tmp_path / "out.json").read_text())["timeline"]
    assert len(rows) == 7
    assert rows[2] == {
        "step": 1,
        "time": "08:30",
        "node": "Agents",
        "class": None,
        "measure": "mean_jobs",
        "value": 2,
    }
