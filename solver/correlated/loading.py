"""Loads the kernels from the cache, or compiles them, so that a result's `seconds` does not count that."""

from functools import cache

import numpy as np

from queuecraft.network.distributions import Exponential
from queuecraft.solver.correlated import assumptions, gaps, hints, kernels, report  # noqa: F401
from queuecraft.solver.correlated.laws import Shape
from queuecraft.solver.correlated.stations.servers import Servers
from queuecraft.solver.dispersion import counts, profiles
from queuecraft.solver.dispersion.clock_fit import fit_clock
from queuecraft.solver.dispersion.level_queue import LevelQueue


@cache
def load_kernels() -> None:
    scales, ones, whole = profiles.scales_between(0.01, 1.0), np.ones(3), np.zeros(4, np.intp)
    clock = fit_clock(scales, np.ones((2, len(scales))), np.ones(len(scales)), 0.1, None)
    arrivals = counts.two_speed_clock(clock.parameters)
    counts.cumulants(*arrivals, scales)
    LevelQueue(arrivals, Exponential(1), ones, ones).outflow(ones, scales, slice(0, 1), False)
    Servers(Shape(), 1).completion_rates(ones, ones, ones)
    kernels.log_convolution(ones, ones, 0, 1)
    kernels.gauss_seidel(ones, whole, whole, whole, ones, ones, 0)
