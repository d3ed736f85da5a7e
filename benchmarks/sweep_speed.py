"""Sweeps of analyses on two cores against one, by the wall clock. It needs two idle cores.

Each time is the best of several, taken in turns, and includes starting the second process.
Exits with 1 if a target is missed.
"""

import argparse
import sys
import threading
import time

import numpy as np

import queuecraft as qc


def speedup(network: qc.Network, vary: dict, repeats: int) -> tuple[float, float]:
    """The seconds on one core, and how many times as fast two are."""
    seconds, values = {1: [], 2: []}, {}
    for workers in (1, 2) * repeats:
        started = time.perf_counter()
        result = qc.sweep(network, vary, workers=workers)
        seconds[workers].append(time.perf_counter() - started)
        values[workers] = result.values("mean_response")
    if values[1] != values[2] or None in values[1]:
        sys.exit("The two sweeps differ, or a point has no result.")
    return min(seconds[1]), min(seconds[1]) / min(seconds[2])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="time each long sweep once")
    repeats = 1 if parser.parse_args().quick else 3
    feedback = qc.example("feedback")
    rate = f"{feedback.nodes[0].name}.arrivals.rate"
    desk = qc.Network(
        [qc.Source("In", qc.Exponential(2)), qc.Queue("Desk", qc.Exponential(1))], [qc.Route("In", "Desk")]
    )
    sweeps = [
        ("200 points of feedback", feedback, {rate: np.linspace(0.8, 1.4, 200)}, repeats, 1.6),
        ("20 points of M/M/1", desk, {"In.arrivals.rate": np.linspace(0.1, 0.9, 20)}, 20, 0.9),
    ]
    qc.solve(feedback)
    is_missed = False
    for way in ("in a script", "beside another thread, as in the window"):
        for name, network, vary, times, target in sweeps:
            seconds, ratio = speedup(network, vary, times)
            print(f"{name}, {way}: {seconds:.2f} s, {ratio:.2f} times as fast (target: {target})", flush=True)
            is_missed |= ratio < target
        # From here on the process cannot be forked.
        threading.Thread(target=threading.Event().wait, daemon=True).start()
    return is_missed


if __name__ == "__main__":
    sys.exit(main())
