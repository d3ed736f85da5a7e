"""Runs the real commands on large models under a memory cap, and prints their CPU time and peak memory.

    python benchmarks/scaling.py                     every case
    python benchmarks/scaling.py line-10000 past-    the cases whose names start so

It needs the `resource` module, so Linux or macOS. The exit status is 1 if a command neither
gave a result nor refused the model.
"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import queuecraft as qc
from queuecraft.formats.qnet_writer import dumps
from queuecraft.network import limits

MEMORY_CAP = 2_000_000_000
# A command that runs out of time says where it was.
COMMAND = (
    "import faulthandler, signal, sys; faulthandler.register(signal.SIGXCPU, chain=True); "
    "from queuecraft.cli import main; sys.exit(main(sys.argv[1:]))"
)
SERVICE, BURSTY = qc.Exponential(0.5), qc.Moments(0.5, scv=4)


def line(stations, service=SERVICE, classes=1, arrivals=None, **fields):
    """Queues in series, fed at rate 1 unless `arrivals` is given."""
    job_classes = [qc.JobClass(f"C{c}") for c in range(classes)] if classes > 1 else []
    sources = [
        qc.Source(f"In{c}", arrivals or qc.Exponential(classes), job_class=f"C{c}" if job_classes else None)
        for c in range(classes)
    ]
    names = [*(f"Q{i}" for i in range(stations)), "Out"]
    routes = [qc.Route(source.name, "Q0") for source in sources] + list(map(qc.Route, names, names[1:]))
    queues = [qc.Queue(name, service, **fields) for name in names[:-1]]
    return qc.Network([*sources, *queues, qc.Sink("Out")], routes, job_classes)


def ring(stations, population, service=SERVICE, classes=1, **fields):
    """A closed cycle in which each station is a little quicker than the one before."""
    names = [f"Q{i}" for i in range(stations)]
    queues = [
        qc.Queue(name, service.with_mean(service.mean * (1 - i / stations / 2)), **fields)
        for i, name in enumerate(names)
    ]
    routes = list(map(qc.Route, names, [*names[1:], names[0]]))
    return qc.Network(queues, routes, [qc.JobClass(f"C{c}", population) for c in range(classes)])


def mesh(stations, fan):
    """Each queue sends half its jobs to `fan` others, drawn at random."""
    chance, plain = np.random.default_rng(1), line(stations, qc.Exponential(0.1))
    routes = [
        qc.Route(f"Q{i}", f"Q{j}", 0.5 / fan)
        for i in range(stations)
        for j in chance.choice(stations, fan, replace=False)
    ]
    return qc.Network(plain.nodes[:-1], [plain.routes[0], *routes])


def modulated(phases):
    """Arrivals whose rate runs through a cycle of values from 0.5 to 1.5."""
    d1 = np.diag(np.linspace(0.5, 1.5, phases))
    return qc.MarkovArrivals(np.roll(np.eye(phases), 1, axis=1) - np.eye(phases) - d1, d1)


def by(*methods):
    return [f"solve --method {method}" for method in methods]


SIMULATE = "simulate --events 1e6"
SWEEP = "sweep --vary Q0.service.mean=0.1:0.5:"
USUAL = ["solve", SIMULATE, "convert copy.qnet"]
OPEN = by("auto", "single-station", "fifiqueues", "correlated", "qna", "ctmc")
CLOSED = by("auto", "convolution", "mva", "cmva", "two-node", "ctmc", "marie", "nbc", "correlated")
CLOSED += by("linearizer", "schweitzer", "mvablo")
EXPORTS = [f"solve --output out.{kind}" for kind in ("csv", "xlsx", "html", "pdf")]
LONG = qc.Erlang(0.5, phases=limits.PHASES)
CASES = {
    "line-100": (partial(line, 100), USUAL),
    "line-1000": (partial(line, 1000), USUAL),
    "line-10000": (
        partial(line, limits.NODES - 2),
        [*USUAL, "bounds", "compare --events 1e6", f"{SWEEP}3", "convert copy.jsimg", *EXPORTS],
    ),
    "classes-10": (partial(line, 399, classes=10), ["solve", SIMULATE]),
    "classes-100": (
        partial(line, 399, classes=limits.CLASSES),
        ["solve", SIMULATE, "compare --events 1e6 --json"],
    ),
    "chains-100": (partial(ring, 500, 5, classes=limits.CLASSES), ["solve --json", "bounds"]),
    "routes-20000": (partial(mesh, 1000, 19), ["solve"]),
    "routes-200000": (partial(mesh, limits.NODES - 2, 19), USUAL),
    "bursty-100": (partial(line, 100, BURSTY), ["solve"]),
    "bursty-1000": (partial(line, 1000, BURSTY), by("auto", "correlated")),
    "bursty-10000": (partial(line, limits.NODES - 2, BURSTY), ["solve"]),
    "ring-1000": (partial(ring, 1000, 100, BURSTY), by("auto", "nbc")),
    "ring-10000": (partial(ring, limits.NODES, 1000), ["solve", "bounds"]),
    "phases-open": (partial(line, 2, LONG, capacity=20), [*OPEN, SIMULATE]),
    "phases-closed": (partial(ring, 2, 5, LONG), by("auto", "two-node", "ctmc", "marie", "nbc")),
    "phases-map": (lambda: line(1, arrivals=modulated(limits.PHASES), capacity=20), [*OPEN, SIMULATE]),
    "tiny-scv": (partial(line, 1, qc.Moments(0.5, scv=limits.SMALLEST_SCV), capacity=20), [*OPEN, SIMULATE]),
    "servers": (
        partial(line, 2, qc.Exponential(90_000), servers=limits.SERVERS),
        ["solve --json", *by("fifiqueues", "correlated", "qna"), SIMULATE],
    ),
    "capacity": (partial(line, 1, qc.Exponential(1), capacity=limits.CAPACITY), ["solve --json", *OPEN[2:]]),
    "flat-jobs": (partial(line, 1, qc.Exponential(1), capacity=3_000_000), ["solve --json"]),
    "population": (partial(ring, 2, limits.POPULATION), ["solve --json", *CLOSED[1:], "bounds", SIMULATE]),
    "speeds": (partial(ring, 2, limits.SPEEDS, speed=np.linspace(1, 2, limits.SPEEDS)), ["solve", SIMULATE]),
    "points-1000": (partial(line, 3), [f"{SWEEP}1000"]),
    "points-10000": (partial(line, 3), [f"{SWEEP}{limits.SWEEP_POINTS}"]),
    "workers": (partial(line, 3), [f"{SIMULATE} --workers 100000", f"{SWEEP}50 --workers 100000"]),
    "past-nodes": (partial(line, limits.NODES - 1), ["solve"]),
    "past-routes": (partial(mesh, 2000, 100), ["solve"]),
    "past-classes": (partial(line, 3, classes=limits.CLASSES + 1), ["solve"]),
    "past-pairs": (partial(line, 400, classes=limits.CLASSES), [SIMULATE]),
    "past-phases": (partial(line, 1, qc.Erlang(0.5, phases=limits.PHASES + 1)), ["solve"]),
    "past-servers": (partial(line, 1, servers=limits.SERVERS + 1), ["solve"]),
    "past-capacity": (partial(line, 1, capacity=limits.CAPACITY + 1), ["solve"]),
    "past-population": (partial(ring, 2, limits.POPULATION + 1), ["bounds"]),
    "past-speeds": (partial(line, 1, speed=[1] * (limits.SPEEDS + 1)), ["solve"]),
    "past-states": (partial(ring, 10, 20), by("ctmc")),
    "past-points": (partial(line, 3), [f"{SWEEP}{limits.SWEEP_POINTS + 1}"]),
    "past-events": (partial(line, 3), ["simulate --events 1e30"]),
}


def write_model(case, folder):
    Path(folder, "model.qnet").write_text(dumps(CASES[case][0]()), encoding="utf-8")


def measure(command, folder, seconds):
    """(outcome, CPU seconds, peak MB, what it complained of)."""

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds + 5))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    name, *flags = command.split()
    with subprocess.Popen(
        [sys.executable, "-c", COMMAND, name, "model.qnet", *flags],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=cap,
    ) as process:
        complaint = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    crashed = os.WIFSIGNALED(status) or "Traceback" in complaint or "not enough memory" in complaint
    outcome = "FAILED" if crashed else "refused" if status else "result"
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return outcome, usage.ru_utime + usage.ru_stime, megabytes, complaint.strip()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=[""])
    parser.add_argument("--seconds", type=int, default=180, help="the CPU time that a command may take")
    options = parser.parse_args()
    failures = 0
    for name, (_, commands) in CASES.items():
        if not name.startswith(tuple(options.cases)):
            continue
        with tempfile.TemporaryDirectory() as folder:
            # A child's peak memory starts from its parent's, so the model is built in another process.
            writer = multiprocessing.Process(target=write_model, args=(name, folder))
            writer.start()
            writer.join()
            for command in commands:
                outcome, seconds, megabytes, complaint = measure(command, folder, options.seconds)
                failures += outcome == "FAILED"
                said = complaint[:1500] if outcome == "FAILED" else complaint.partition("\n")[0][:160]
                print(
                    f"{name:16}{command:58}{outcome:8}{seconds:6.1f} s{megabytes:6.0f} MB  {said}", flush=True
                )
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
