"""Sharing a sweep's analyses with other processes."""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing, suppress

import psutil
import pytest

from queuecraft import processes
from queuecraft.processes import share_out

PATIENCE = 60
POSIX = pytest.mark.skipif(os.name != "posix", reason="It sends signals to a process group.")

# No main guard. It reports how many other processes it has, and whether they change any number.
SCRIPT = """
import signal, sys, threading, psutil
import queuecraft as qc
from queuecraft import processes
from queuecraft.studies import sweeps

print("began", flush=True)
signal.signal(signal.SIGINT, signal.default_int_handler)
processes._FORK_SECONDS = processes._START_SECONDS = 1e-6
sweeps.core_count = lambda: 2
if "threaded" in sys.argv:
    threading.Thread(target=threading.Event().wait, daemon=True).start()
nodes = [qc.Source("In", qc.Exponential(2)), qc.Queue("Q", qc.Exponential(1))]
network = qc.Network(nodes, [qc.Route("In", "Q")])
rates = [0.1 + k / 9_000 for k in range(9_000 if "long" in sys.argv else 40)]
seen = set()

def look():
    for child in psutil.Process().children():
        if child.pid not in seen:
            seen.add(child.pid)
            print(child.pid, flush=True)
    return False

shared = qc.sweep(network, {"In.arrivals.rate": rates}, workers=2, stop=look)
errors = [abs(jobs - rate / (1 - rate)) for jobs, rate in zip(shared.values("Q.mean_jobs"), rates)]
print(max(errors) < 1e-9, len(psutil.Process().children()))
"""


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    monkeypatch.setattr(processes, "_FORK_SECONDS", 1e-9)
    monkeypatch.setattr(processes, "_START_SECONDS", 1e-9)


@pytest.fixture
def new_interpreters(monkeypatch):
    monkeypatch.setattr(processes, "_can_fork", lambda: False)


def children():
    return {child.pid for child in psutil.Process().children()}


def all_of(function, items, workers=2):
    answers, deadline = {}, time.monotonic() + PATIENCE
    with closing(share_out(function, items, workers)) as rounds:
        for news in rounds:
            assert time.monotonic() < deadline
            answers.update(news)
    return [answers[index] for index in range(len(items))]


def is_gone(pid):
    with suppress(psutil.NoSuchProcess):
        deadline = time.monotonic() + PATIENCE
        while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
            if time.monotonic() > deadline:
                return False
            time.sleep(0.02)
    return True


def place_of(parent):
    time.sleep(0.01)
    return os.getpid()


def dies_elsewhere(item):
    if os.getpid() != item[0]:
        os._exit(3)
    return item[1]


def test_a_new_interpreter_takes_a_share_and_is_gone_afterwards(new_interpreters):
    before = children()
    assert len(set(all_of(place_of, [None] * 6))) == 2
    assert children() == before


def test_the_calls_of_a_process_that_dies_are_made_here(new_interpreters):
    assert all_of(dies_elsewhere, [(os.getpid(), k) for k in range(5_000)]) == list(range(5_000))


def test_an_error_is_raised_as_without_other_processes():
    before = children()
    with pytest.raises(ValueError, match="invalid literal"):
        all_of(int, ["1", "2", "3", "x", "5"])
    assert children() == before


def test_little_work_or_one_worker_starts_no_process(monkeypatch):
    monkeypatch.setattr(processes._Process, "send", lambda *_: pytest.fail("A process was started."))
    assert set(all_of(place_of, [None] * 3, workers=1)) == {os.getpid()}
    monkeypatch.setattr(processes, "_FORK_SECONDS", 1e3)
    monkeypatch.setattr(processes, "_START_SECONDS", 1e3)
    assert set(all_of(place_of, [None] * 3)) == {os.getpid()}


def test_another_frozen_program_is_never_started_again(new_interpreters, monkeypatch):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    assert set(all_of(place_of, [None] * 4)) == {os.getpid()}
    monkeypatch.setattr(sys, "executable", "queuecraft.exe")
    assert processes._command() == ["queuecraft.exe", processes.SERVE_FLAG]


def start_script(folder, *words):
    (folder / "script.py").write_text(SCRIPT)
    command = [sys.executable, "script.py", *words]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=folder, text=True, start_new_session=True, **pipes)


def test_a_script_without_a_guard_runs_once_and_gets_the_right_numbers(tmp_path):
    with start_script(tmp_path) as script:
        try:
            output, errors = script.communicate(timeout=PATIENCE)
        finally:
            script.kill()
    began, pid, verdict = output.splitlines()
    assert (began, pid.isdigit(), verdict, errors) == ("began", True, "True 0", "")


@POSIX
@pytest.mark.parametrize(("way", "ending"), [("forked", "Ctrl-C"), ("forked", "kill"), ("threaded", "kill")])
def test_no_process_outlives_the_script(tmp_path, way, ending):
    with start_script(tmp_path, "long", way) as script:
        try:
            script.stdout.readline()
            pid = int(script.stdout.readline())
            if ending == "kill":
                script.kill()
            else:
                os.killpg(script.pid, signal.SIGINT)
            errors = script.communicate(timeout=PATIENCE)[1]
        finally:
            script.kill()
    assert is_gone(pid)
    assert errors.count("KeyboardInterrupt") == (ending == "Ctrl-C")
