"""A real Dask cluster on the loopback interface, with workers in processes of their own."""

import json
import socket
import subprocess
import sys

import pytest
from distributed import Client, LocalCluster

import queuecraft
from queuecraft import QueuecraftError, executors
from queuecraft.cli import main
from tests.queuecraft.studies.models import one_queue

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}


@pytest.fixture(scope="module")
def cluster():
    """Its address, and a function that kills a worker in the middle of a task, if one is."""
    with LocalCluster(n_workers=0, **LOOPBACK) as local, Client(local, set_as_default=False) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        flags = "--host 127.0.0.1 --dashboard-address 127.0.0.1:0 --no-dashboard --no-nanny --nthreads 1"
        workers = {
            name: subprocess.Popen([*command, *flags.split(), "--name", name], stderr=subprocess.DEVNULL)
            for name in "abc"
        }

        def kill_a_busy_worker():
            busy = [worker.name for worker in list(local.scheduler.workers.values()) if worker.processing]
            if busy:
                workers[busy[0]].kill()
            return bool(busy)

        try:
            client.wait_for_workers(len(workers), timeout=120)
            yield local.scheduler_address, kill_a_busy_worker
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()


class Killer:
    """A `stop` that never stops, and kills one worker once the run is `under_way`."""

    def __init__(self, kill, under_way):
        self.kill, self.under_way, self.has_killed = kill, under_way, False

    def __call__(self):
        self.has_killed = self.has_killed or (self.under_way() and self.kill())
        return False


def test_a_sweep_survives_a_killed_worker_with_the_same_numbers(cluster):
    address, kill = cluster
    vary, seen = {"In.arrivals.rate": [0.5, 0.8, 1, 1.2, 1.5, 1.7, 2.5]}, []
    options = {"simulate": True, "events": 1_000_000}
    killer = Killer(kill, lambda: bool(seen) and seen[-1].finished > 0)
    there = queuecraft.sweep(
        one_queue(), vary, scheduler=address, progress=seen.append, stop=killer, **options
    )
    here = queuecraft.sweep(one_queue(), vary, **options)
    assert killer.has_killed
    assert [point.status for point in there.points] == ["ok"] * 6 + ["unstable"]
    for theirs, ours in zip(there.points, here.points, strict=True):
        assert [result.rows for result in theirs.results] == [result.rows for result in ours.results]


def test_replications_survive_a_killed_worker_with_the_same_numbers(cluster):
    address, kill = cluster
    killer = Killer(kill, lambda: True)
    there = queuecraft.simulate(one_queue(1.5), precision=0.02, scheduler=address, stop=killer)
    here = queuecraft.simulate(one_queue(1.5), precision=0.02)
    assert killer.has_killed
    assert (there.rows, there.run) == (here.rows, here.run)


def test_the_commands_take_a_scheduler(cluster, capsys):
    rows = []
    for flags in ([], ["--scheduler", cluster[0]]):
        assert main(["compare", "feedback", "--events", "50000", "--json", *flags]) == 0
        rows.append(json.loads(capsys.readouterr().out)["rows"])
    assert rows[0] == rows[1]


def test_an_address_where_nothing_answers_is_named(monkeypatch):
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(QueuecraftError, match=f"No Dask scheduler answers at {address}"):
            queuecraft.simulate(one_queue(), scheduler=address)


def test_a_scheduler_without_workers_is_refused(monkeypatch):
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 1)
    with LocalCluster(n_workers=0, **LOOPBACK) as empty, pytest.raises(QueuecraftError, match="no workers"):
        queuecraft.sweep(one_queue(), {"Disk.servers": [1]}, scheduler=empty.scheduler_address)


def test_a_sweep_keeps_its_finished_points_when_the_scheduler_goes(monkeypatch):
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 2)
    with LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **LOOPBACK
    ) as local:
        result = queuecraft.sweep(
            one_queue(),
            {"Disk.capacity": range(1, 500)},
            scheduler=local.scheduler_address,
            progress=lambda so_far: so_far.finished and local.close(),
        )
    kept = next(point for point in result.points if point.analysis)
    loss = 1 / (2 ** (kept.at["Disk.capacity"] + 1) - 1)
    assert kept.analysis.value("Disk", "loss_probability") == pytest.approx(loss)
    assert result.points[-1].status == "unsolved"
    assert "Dask" in result.points[-1].reason


def test_without_dask_the_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(QueuecraftError, match="pip install distributed"):
        queuecraft.simulate(one_queue(), scheduler="")
