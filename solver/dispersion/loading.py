"""Loads the kernels from the cache, or compiles them, so that a result's `seconds` does not count that."""

from functools import cache

import numpy as np

from queuecraft.network.distributions import Exponential
from queuecraft.solver.decomposition.flow_network import FlowStation
from queuecraft.solver.dispersion import kernels, profiles
from queuecraft.solver.dispersion.clock_fit import fit_clock
from queuecraft.solver.dispersion.level_queue import LevelQueue


@cache
def load_kernels() -> None:
    scales = profiles.scales_between(0.01, 1.0)
    clock = fit_clock(scales, np.ones((2, len(scales))), np.ones(len(scales)), 0.1, None)
    arrivals = kernels.two_speed_clock(clock.parameters)
    kernels.cumulants(*arrivals, scales)
    LevelQueue(FlowStation(Exponential(0.5), 1), arrivals, 2).outflow(1.0, scales, slice(0, 1), False)
