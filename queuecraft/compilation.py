"""Compiles the numerical kernels ahead of their first use. `python -m queuecraft.compilation` runs it."""

import sys
import threading
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from importlib import import_module
from multiprocessing import get_context

COMPILED_METHODS = frozenset({"correlated", "ctmc"})
"""The methods that need a kernel even for a small model."""


@cache
def loading_methods() -> threading.Thread:
    """Starts, once, to load or compile the solver's kernels in this process."""
    # Two threads that import the same libraries can deadlock, so the caller does that first.
    for module in (
        "queuecraft.solver.correlated.loading",
        "queuecraft.solver.markov.loading",
        "scipy.linalg",
        "networkx",
    ):
        import_module(module)
    thread = threading.Thread(target=_solver, daemon=True)
    thread.start()
    return thread


def compile_kernels() -> None:
    """Side by side, since the compiler uses one core. The results go to numba's cache."""
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for task in [pool.submit(part) for part in (_solver, _simulator, _timeline)]:
            task.result()


def compile_further_loops() -> None:
    """The event loops that only some models need. `--further` asks for these instead."""
    from queuecraft.simulator.loading import run_extended_loop
    from queuecraft.simulator.timeline.repetitions import run_extended_timeline_loop, run_timeline_loop

    for first_run in (run_timeline_loop, run_extended_loop, run_extended_timeline_loop):
        first_run()


def _simulator() -> None:
    from queuecraft.simulator.loading import warm_up

    warm_up()


def _timeline() -> None:
    from queuecraft.solver.timeline.loading import load_kernels

    load_kernels()


def _solver() -> None:
    from queuecraft.solver.correlated import loading as correlated
    from queuecraft.solver.markov import loading as markov
    from queuecraft.solver.product_form import mean_values

    for part in (correlated, markov, mean_values):
        part.load_kernels()


if __name__ == "__main__":
    (compile_further_loops if sys.argv[1:] == ["--further"] else compile_kernels)()
