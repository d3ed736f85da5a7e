"""The ziggurat, and the gamma law that is built on it, against their distribution functions."""

import numpy as np
import pytest
from scipy import stats

from queuecraft.network.compiled import kernel
from queuecraft.simulator.kernel import draws, ziggurat
from queuecraft.simulator.kernel.layout import NODE


@kernel()
def fill(nodes, shape, values):
    for index in range(len(values)):
        values[index] = draws._gamma(nodes[0], shape) if shape else draws._normal(nodes[0])


def test_the_top_strip_has_the_area_of_the_others():
    areas = ziggurat.WIDTHS[1:-1] * np.diff(ziggurat.HEIGHTS[1:])
    assert areas == pytest.approx(ziggurat.WIDTHS[0] * ziggurat.HEIGHTS[1], rel=1e-8)


@pytest.mark.parametrize(
    ("shape", "law"), [(0.0, stats.norm), (0.5, stats.gamma(0.5)), (4.0, stats.gamma(4))]
)
def test_the_draws_follow_their_law_far_into_both_tails(shape, law):
    values = np.empty(4_000_000)
    fill(np.zeros(1, NODE), shape, values)
    tail = np.array([0, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3])
    shares = np.concatenate([tail, np.linspace(0.01, 0.99, 99), 1 - tail[::-1]])
    counts = np.histogram(values, law.ppf(shares))[0]
    assert stats.chisquare(counts, np.diff(shares) * len(values)).pvalue > 1e-3
