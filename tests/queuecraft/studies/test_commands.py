import json
import os
import re
import select
import shlex
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

import queuecraft
from queuecraft import Axis, Sweep
from queuecraft.cli import main
from tests.queuecraft.studies.models import one_queue

MANUAL = Path(__file__).parents[3] / "docs" / "studies.md"
ENDLESS_ANALYSIS = """
import os, signal, sys, threading, time
import queuecraft.cli, queuecraft.executors, queuecraft.solver.run

def endless(*_, first=threading.Lock()):
    if first.acquire(blocking=False):
        time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGINT)
    time.sleep(1000)

queuecraft.solver.run.solve, queuecraft.executors._GRACE_SECONDS = endless, 0
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with Ctrl-C ignored.
sys.exit(queuecraft.cli.main(sys.argv[1:]))
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    saved = [Sweep([Axis("Disk.servers", 1, 2, 2)]), Sweep([Axis("Disk.capacity", values=[3])], name="Room")]
    queuecraft.save(replace(one_queue(), sweeps=saved), "m.qnet")
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def test_each_json_row_says_where_it_is(run):
    status, out, _ = run("sweep m.qnet --vary Disk.capacity=10:200:20 --json")
    answer = json.loads(out)
    rows = [row for row in answer["rows"] if (row["node"], row["measure"]) == ("Disk", "mean_jobs")]
    assert (status, answer["exact"]) == (0, True)
    assert [row["at"] for row in rows] == [{"Disk.capacity": n} for n in range(10, 201, 10)]
    assert rows[0]["value"] == pytest.approx(1 - 11 / 2047)
    assert "auto" not in {answer["method"], *(row["method"] for row in rows)}
    row = json.loads(run("sweep m.qnet --vary Disk.servers=1 --simulate --events 1e5 --json")[1])["rows"][0]
    assert abs(row["simulation"] - row["analysis"]) < 2 * row["half_width"]


def test_saved_sweeps_run(run):
    assert json.loads(run("sweep m.qnet --json")[1])["rows"][0]["at"] == {"Disk.servers": 1}
    assert json.loads(run("sweep m.qnet --saved Room --json")[1])["rows"][0]["at"] == {"Disk.capacity": 3}


def test_sizing_writes_the_model_only_if_the_target_is_met(run):
    assert run("size m.qnet --vary Disk.servers=1:9 --target mean_jobs<0.1 --apply no.qnet")[0] == 0
    assert (
        run("size m.qnet --vary Disk.servers --target mean_jobs<0.6 --apply yes.qnet --no-simulate")[0] == 0
    )
    assert not Path("no.qnet").exists()
    assert queuecraft.load("yes.qnet").node("Disk").servers == 2


def test_an_overloaded_scenario_is_a_finding(run):
    status, out, _ = run("scenario m.qnet --set In.arrivals.rate=3")
    assert status == 0
    assert "After. No analysis: Disk is overloaded" in out


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("sweep m.qnet --vary Disk.capcity=1:2:2", 2, '"Disk.capacity"'),
        ("sweep m.qnet --vary Disk.capacity", 2, "Write it like"),
        ("sweep m.qnet --vary Disk.capacity=1:2", 2, "number of points"),
        ("sweep m.qnet --vary Disk.capacity=1:x:2", 2, "not a number"),
        ("sweep m.qnet --vary Disk.capacity=1:2:0", 2, "number of points"),
        ("sweep m.qnet --vary Disk.capacity=-1e308:1e308:3", 2, "finite"),
        ("sweep m.qnet --saved Rom", 2, '"Room"'),
        ("sweep m.qnet --plot a.txt", 2, "extension"),
        ("sweep m.qnet --method mva", 2, "does not apply"),
        ("sweep m.qnet --vary In.arrivals.rate=3,4", 3, "overloaded"),
        ("size m.qnet --vary Disk.servers=1 --target mean_jobs<1", 2, "two ends"),
        ("size m.qnet --vary nothing --target x --apply a.txt", 2, "extension"),
        ("size m.qnet --vary nothing --target x --apply no/a.qnet", 2, "does not exist"),
        ("size m.qnet --vary nothing --target x --apply a.json --output a.json", 2, "both"),
        ("size m.qnet --vary nothing --target x --set Disk.capacity=3 --apply a.jmva", 2, "a.jmva"),
        ("scenario m.qnet --set Disk.servers=2 --seed 2 --events 9", 0, "--seed, --events have no effect"),
        ("sweep m.qnet --workers 1 --precision 0.1", 0, "Warning: --precision has no effect"),
        ("size m.qnet --vary Disk.servers --target mean_jobs<1 --no-simulate --seed 1", 0, "no effect"),
        ("scenario m.qnet", 2, "second model"),
    ],
)
def test_mistakes_are_named(run, line, status, message):
    ended, _, err = run(line)
    assert ended == status
    assert message in err


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_shows_a_bar_and_ctrl_c_keeps_the_finished_points(run):
    ours, theirs = os.openpty()
    line = "-m queuecraft sweep m.qnet --vary In.arrivals.rate=3,1 --simulate --events 1e13 --json"
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(
        [sys.executable, *line.split()], stdout=subprocess.PIPE, stderr=theirs, env=environment
    ) as command:
        try:
            os.close(theirs)
            shown, deadline = b"", time.monotonic() + 120
            while b"1 of 2 points" not in shown:
                assert select.select([ours], [], [], 120)[0], shown
                assert time.monotonic() < deadline, shown
                shown += os.read(ours, 4096)
            command.send_signal(signal.SIGINT)
            out, _ = command.communicate(timeout=100)
        finally:
            command.kill()
            os.close(ours)
    assert "━" in shown.decode(errors="ignore")
    assert command.returncode == 0
    assert [point["status"] for point in json.loads(out)["points"]][:1] == ["unstable"]


@pytest.mark.skipif(sys.platform == "win32", reason="signals its own process")
@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("solve m.qnet", 130),
        ("compare m.qnet", 130),
        ("compare m.qnet --method ctmc", 130),
        ("scenario m.qnet --set Disk.servers=2 --simulate", 130),
        ("size m.qnet --vary Disk.servers --target mean_jobs<1", 2),
    ],
)
def test_the_first_ctrl_c_ends_an_endless_analysis(run, line, status):
    # In a process of its own, since an interrupt can leave a lock held that a later test would wait for.
    command = [sys.executable, "-c", ENDLESS_ANALYSIS, *line.split()]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert (ended.returncode, ended.stdout) == (status, "")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize(
    "line",
    [
        "--help",
        "examples",
        "size m.qnet --vary Disk.servers --target mean_jobs<2 --no-simulate --apply a.qnet",
    ],
)
def test_a_full_standard_output_is_named_and_costs_no_file(run, monkeypatch, line):
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        status, _, err = run(line)
    assert (status, err.startswith("The standard output cannot be written (")) == (2, True)
    assert Path("a.qnet").exists() == ("--apply" in line)


def test_the_tutorial_redoes_the_web_server_study(run):
    """Runs its commands and its Python, and finds each line of the output that it quotes."""
    tutorial = MANUAL.read_text("utf-8").split("\n## ")[1]
    printed, names = "", {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", tutorial, re.DOTALL):
        if language == "sh":
            for line in block.replace("\\\n", "").splitlines():
                status, printed, _ = run(line.removeprefix("queuecraft "))
                assert status == 0
        elif language == "python":
            exec(block, names)
        else:
            for line in block.splitlines():
                assert line.split() in [each.split() for each in printed.splitlines()]
    assert abs(queuecraft.load("web.qnet").node("NIC").capacity - 106) <= 2
    assert names["sizing"].sized.behaves_like(queuecraft.load("web.qnet"))
    # The paper's server follows the requests at first, and levels off at about 1,100 responses a second.
    responses = names["curves"].values("throughput")
    assert (responses[0], responses[-1]) == (pytest.approx(100, rel=1e-3), pytest.approx(1100, rel=0.02))
    assert Path("web.svg").stat().st_size > 0
