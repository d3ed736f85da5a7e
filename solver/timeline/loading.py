"""Loads the kernels from the cache, or compiles them, so that a result's `seconds` does not count that."""

from functools import cache

import numpy as np
import scipy.interpolate
import scipy.sparse.linalg
import scipy.special  # noqa: F401

from queuecraft.network.timeline import Timeline
from queuecraft.solver.timeline.chain import MOST_WORK, Chain, Load
from queuecraft.solver.timeline.waits import waits_of


@cache
def load_kernels() -> None:
    chain = Chain("", Timeline(1.0, 1), np.ones((1, 4)), np.array([MOST_WORK]))
    waits_of(chain, Load(np.ones(1), np.ones((1, 1)), np.ones((1, 1)), np.ones(1)), None, 1.0)
