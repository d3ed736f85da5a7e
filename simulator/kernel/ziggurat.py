"""The layers from which normal numbers are drawn. They are compiled in: see `queuecraft.network.compiled`.

The area under exp(-x² / 2) is covered by LAYERS strips of equal area (Marsaglia and Tsang, 2000). Strip k has
the width WIDTHS[k], and lies between HEIGHTS[k] and HEIGHTS[k + 1]. Strip 0 stands for the tail too.
"""

import math

import numpy as np

from queuecraft.network.distributions import Array

LAYERS = 256
TAIL = 3.6541528853610088
"""Where the tail must begin for so many strips to end at the top."""


def _widths() -> Array:
    def height(x: float) -> float:
        return math.exp(-x * x / 2)

    area = TAIL * height(TAIL) + math.sqrt(math.pi / 2) * math.erfc(TAIL / math.sqrt(2))
    widths = [area / height(TAIL), TAIL]
    while len(widths) < LAYERS:
        widths.append(math.sqrt(-2 * math.log(height(widths[-1]) + area / widths[-1])))
    return np.array([*widths, 0.0])


WIDTHS = _widths()
HEIGHTS = np.exp(-(WIDTHS**2) / 2)
