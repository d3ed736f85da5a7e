"""Why `correlated` has its own inversion and least squares: the time of the libraries' over its own."""

import timeit

import numpy as np
from scipy.optimize import least_squares

from queuecraft import Moments
from queuecraft.network.compiled import kernel
from queuecraft.solver.dispersion import counts, profiles
from queuecraft.solver.dispersion.algebra import invert


@kernel()
def by_own(matrix, times):
    for _ in range(times):
        invert(matrix.copy())


@kernel()
def by_lapack(matrix, times):
    for _ in range(times):
        np.linalg.inv(matrix)


def best(task) -> float:
    task()
    return min(timeit.repeat(task, number=3, repeat=7))


def main() -> None:
    for size in (2, 4, 8, 20):
        matrix = np.random.default_rng(1).random((size, size)) + size * np.eye(size)
        ratio = best(lambda m=matrix: by_lapack(m, 1_000)) / best(lambda m=matrix: by_own(m, 1_000))
        print(f"Inverting {size} rows, LAPACK over own: {ratio:.1f}")
    scales = profiles.scales_between(0.01, 1.0)
    wanted, start = profiles.of_law(Moments(1, scv=4), scales), np.array([0.0, 0.0, 0.5, -2.0])
    weights, bounds = np.ones(wanted.shape) / wanted, np.array([[-2.3, -6, 0, -6], [4.6, 6, 0.999, 3]])
    own = best(lambda: counts.fit_clock(start, bounds, scales, wanted, weights, 20))
    given = {"bounds": tuple(bounds), "args": (scales, wanted, weights), "ftol": 1e-2, "max_nfev": 20}
    library = best(lambda: least_squares(counts.misfit, start, **given))
    print(f"Fitting a clock, SciPy over own: {library / own:.1f}")


if __name__ == "__main__":
    main()
