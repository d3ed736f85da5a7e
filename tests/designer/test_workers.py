import errno
import os
import signal
from importlib import import_module
from pathlib import Path

import pytest

from queuecraft.designer.workers.process import WorkerError
from queuecraft.designer.workers.worker import Job, Worker
from queuecraft.network.errors import NoSteadyStateError
from tests.designer.driving import PATIENCE, is_alive


@pytest.fixture
def worker(qapp):
    worker = Worker()
    yield worker
    worker.shut_down()


@pytest.fixture
def tasks(monkeypatch):
    """By a name that a spawned process can import, even where some library installs a package `tests`."""
    monkeypatch.syspath_prepend(Path(__file__).parent)
    return import_module("worker_tasks")


def outcome(qtbot, worker, task, **options):
    ends = []
    worker.submit(Job(task, (), ends.append, ends.append, **options))
    qtbot.waitUntil(lambda: bool(ends), timeout=PATIENCE)
    return ends[0]


def test_one_other_process_serves_every_job_whatever_they_raise(qtbot, worker, tasks):
    first = outcome(qtbot, worker, tasks.pid)
    refusal = outcome(qtbot, worker, tasks.refuse)
    with qtbot.waitSignal(worker.faulted) as fault:
        failure = outcome(qtbot, worker, tasks.divide_by_zero)

    assert first != os.getpid()
    assert (type(refusal), refusal.nodes) == (NoSteadyStateError, ("Disk",))
    assert "ZeroDivisionError" in str(failure)
    assert "divide_by_zero" in fault.args[0]
    assert outcome(qtbot, worker, tasks.pid) == first


def test_a_stopped_job_hands_back_what_it_has_and_the_next_is_not_stopped(qtbot, worker, tasks):
    for _ in range(2):
        counts, ends = [], []
        job = worker.submit(Job(tasks.count_until_stopped, (), ends.append, on_progress=counts.append))
        qtbot.waitUntil(lambda counts=counts: len(counts) >= 3, timeout=PATIENCE)
        worker.stop(job, patience=60)
        qtbot.waitUntil(lambda ends=ends: bool(ends))
        assert ends == [counts[-1]]


def test_a_cancelled_job_that_goes_on_is_killed_for_the_next(qtbot, worker, tasks):
    heard = []
    job = worker.submit(Job(tasks.hang, (), heard.append, heard.append, heard.append))
    qtbot.waitUntil(lambda: bool(heard), timeout=PATIENCE)
    hanging = worker.pid
    worker.cancel(job, patience=0.01)

    assert outcome(qtbot, worker, tasks.pid) != hanging
    assert heard == ["hanging"]
    qtbot.waitUntil(lambda: not is_alive(hanging))


def test_a_dead_worker_is_replaced_and_its_job_runs_again(qtbot, worker, tasks):
    first = outcome(qtbot, worker, tasks.pid)
    os.kill(first, signal.SIGTERM)
    qtbot.waitUntil(lambda: worker.pid is None)
    heard = []
    worker.submit(Job(tasks.hang, on_progress=heard.append))
    qtbot.waitUntil(lambda: len(heard) == 1, timeout=PATIENCE)
    os.kill(worker.pid, signal.SIGTERM)
    qtbot.waitUntil(lambda: len(heard) == 2, timeout=PATIENCE)


def test_a_job_that_kills_its_worker_fails_instead_of_looping(qtbot, worker, tasks):
    failure = outcome(qtbot, worker, tasks.die)
    assert isinstance(failure, WorkerError)
    assert "ended unexpectedly" in str(failure)


def test_every_waiting_job_hears_that_no_process_can_be_started(qtbot, worker, tasks, monkeypatch):
    def refuse(_):
        raise OSError(errno.EAGAIN, "No more processes")

    failures = []
    for task in (tasks.die, tasks.pid, tasks.pid):
        worker.submit(Job(task, on_failure=failures.append))
    monkeypatch.setattr("queuecraft.designer.workers.worker._Process", refuse)
    qtbot.waitUntil(lambda: len(failures) == 3, timeout=PATIENCE)
    assert all("No more processes" in str(failure) for failure in failures)
