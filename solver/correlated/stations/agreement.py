"""Brings the pairs of a line to agree with one another."""

from collections.abc import Sequence

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.solver.correlated.stations.pairs import Pair
from queuecraft.solver.correlated.stations.triples import Triple
from queuecraft.solver.decomposition.fixed_point import iterate

_MOST_PASSES, _TIE_ROUNDS, _TIE_PASSES = 300, 6, 1
_FLOOR = 1e-6


def relax(pairs: Sequence[Pair], tolerance: float, passes: int = _MOST_PASSES) -> bool:
    """Goes down and up the `pairs`, which follow the flow, until they agree. Whether that happened."""

    def state() -> Array:
        """What the way up hands to the next way down."""
        tables = [table for pair in pairs for table in (pair.full, pair.releasing / pair.target.speed)]
        means = [pair.target.chances @ pair.target.level for pair in pairs]
        return np.log(np.concatenate([*tables, means]) + _FLOOR)

    def sweep(point: Array) -> Array:
        tables = np.split(np.maximum(np.exp(point) - _FLOOR, 0.0), ends)
        for pair, full, releasing in zip(pairs, tables[::2], tables[1::2], strict=False):
            pair.full, pair.releasing = np.minimum(full, 1.0), releasing * pair.target.speed
        for pair in (*pairs, *pairs[-2::-1]):
            pair.relax()
        weights = [
            pair.sender.chances * table for pair in pairs for table in (pair.full, pair.sender.blocked)
        ]
        importance[: ends[-1]] = np.sqrt(np.concatenate(weights))
        return state()

    ends = np.repeat([len(pair.full) for pair in pairs], 2).cumsum()
    importance = np.ones(ends[-1] + len(pairs))
    return iterate(sweep, state(), tolerance, passes, importance).converged


def tie(pairs: Sequence[Pair], tolerance: float) -> bool:
    """Gives pairs that agree a `Triple` at each station with one pair on either side, and relaxes them."""
    triples = [
        triple
        for before in pairs
        for after in before.target.outputs
        if len(before.target.inputs) == 1 == len(before.target.outputs)
        if isinstance(after, Pair) and (triple := Triple.of(before, after))
    ]
    for _ in range(_TIE_ROUNDS if triples else 0):
        for triple in triples:
            triple.tie()
        relax(pairs, tolerance, _TIE_PASSES)
    return relax(pairs, tolerance)
