"""Compiles the numerical kernels ahead of their first use. `python -m queuecraft.compilation` runs it."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context


def compile_kernels() -> None:
    """Side by side, since the compiler uses one core. The results go to numba's cache."""
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for task in [pool.submit(part) for part in (_traffic, _simulator, _exact_methods)]:
            task.result()


def _simulator() -> None:
    from simulator.run import warm_up

    warm_up()


def _traffic() -> None:
    from solver.dispersion.loading import load_kernels

    load_kernels()


def _exact_methods() -> None:
    from solver.markov.loading import load_kernels
    from solver.product_form import mean_values

    load_kernels()
    mean_values.load_kernels()


if __name__ == "__main__":
    compile_kernels()
