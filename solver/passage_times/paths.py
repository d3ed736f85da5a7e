"""The law of the time from one node of a graph to another, where each link takes an independent time.

Nodes are taken out one by one, and the ways through each become direct links (state elimination). That gives
one expression of sums, products and loops, which is evaluated for the moments, and then for the transforms.
"""

import heapq
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from queuecraft.network.topology import closure
from queuecraft.network.traffic import solve_flows
from queuecraft.solver.times.families import delayed
from queuecraft.solver.times.law import ZERO, Law, Survival, mixture
from queuecraft.solver.times.windows import FINE_CELLS, ROUGH_CELLS, Lattice, reach, windowed

START: Hashable = "start"
END: Hashable = "end"

_LARGEST_BLUR, _LARGEST_EXACT_BLUR = 0.05, 1e-3
"""The share of the variance that rounding to a lattice may add."""
_STEPS_PER_LINK, _STEPS_FOR_ANY = 6, 1_500


class Link(NamedTuple):
    origin: Hashable
    target: Hashable
    chance: float
    law: Law = ZERO


class Passage(NamedTuple):
    """`chance` is that of reaching the end, and `law` that of the time for those that do."""

    chance: float
    law: Law


_Step = tuple[Literal["either", "then", "loop"], int, int]


def leading_to_the_end(links: Sequence[Link]) -> list[Link]:
    onward: dict[Hashable, list[Hashable]] = defaultdict(list)
    back: dict[Hashable, list[Hashable]] = defaultdict(list)
    links = [link for link in links if link.chance > 0]
    for link in links:
        onward[link.origin].append(link.target)
        back[link.target].append(link.origin)
    useful = closure([START], onward.__getitem__) & closure([END], back.__getitem__)
    return [link for link in links if link.origin in useful and link.target in useful]


def passage(links: Sequence[Link], exact: bool) -> Passage:
    """From START to END, over links that all lead there. `exact` says that the times are truly independent.

    A gamma law stands in where the graph is too tangled to eliminate, or the way so long that a lattice would
    blur it. Both are sums of many times, for which two moments say nearly all.
    """
    if not links or (flows := _Flows(links)).chance <= 0:
        return Passage(0.0, ZERO)
    timed = [link for link in links if link.law.mean]
    after = closure((link.target for link in timed), flows.onward.__getitem__)
    if not any(link.origin in after for link in timed):
        weights = [(flows.uses(link), link.law) for link in timed]
        rest = 1 - sum(weight for weight, _ in weights)
        law = mixture([*weights, (rest if rest > 1e-12 else 0.0, ZERO)])
        return Passage(
            flows.chance, law if exact else Law(law.mean, law.variance, law.survival, False, law.sketch)
        )
    mean, variance = flows.moments()

    def blur(cells: int) -> float:
        step = reach(mean, variance) / cells
        return sum(flows.uses(link) * step * min(step / 6, link.law.mean) for link in timed)

    exact = (
        exact and all(link.law.exact for link in timed) and blur(FINE_CELLS) <= _LARGEST_EXACT_BLUR * variance
    )
    # A lattice also blurs a jump, which a way of constant times alone would give.
    constant = leading_to_the_end([link for link in links if not link.law.variance])
    exact = exact and not any(link.law.mean for link in constant)
    steps = _eliminated(links) if exact or blur(ROUGH_CELLS) <= _LARGEST_BLUR * variance else None
    if steps is None:
        return Passage(flows.chance, delayed(1.0, mean, min(variance / mean**2, 100.0)))

    def window(end: float) -> Survival:
        lattice = Lattice(end, exact)
        values: list[Any] = [
            link.chance * (lattice.spectrum(link.law) if link.law.mean else 1.0) for link in links
        ]
        for operation, first, second in steps:
            a, b = values[first], values[second]
            values.append(a + b if operation == "either" else a * b if operation == "then" else a / (1 - b))
        return lattice.survival(values[-1] / flows.chance)

    return Passage(flows.chance, windowed(mean, variance, window, exact, zoom=16.0 if exact else 12.0))


class _Flows:
    """How often the jobs that reach the end use each link."""

    def __init__(self, links: Sequence[Link]) -> None:
        self._links = links
        self.onward: dict[Hashable, list[Hashable]] = defaultdict(list)
        for link in links:
            self.onward[link.origin].append(link.target)
        self._rows = {node: row for row, node in enumerate([*self.onward, END])}
        self._forward = [(self._rows[link.origin], self._rows[link.target], link.chance) for link in links]
        self._visits = self._solved({START: 1.0}, self._forward)
        self._finishing = self._solved({END: 1.0}, [(b, a, chance) for a, b, chance in self._forward])
        self.chance = min(1.0, self._visits[END])

    def uses(self, link: Link) -> float:
        return self._visits[link.origin] * link.chance * self._finishing[link.target] / self.chance

    def moments(self) -> tuple[float, float]:
        """E[T²] sums E[X²] + 2 E[X] E[the time before it] over the links that are used."""
        gained: dict[Hashable, float] = defaultdict(float)
        for link in self._links:
            gained[link.target] += self._visits[link.origin] * link.chance * link.law.mean
        before = self._solved(gained, self._forward)
        mean = before[END] / self.chance
        square = sum(
            self.uses(link) * (link.law.variance + link.law.mean**2)
            + 2
            * link.law.mean
            * before[link.origin]
            * link.chance
            * self._finishing[link.target]
            / self.chance
            for link in self._links
            if link.law.mean
        )
        return mean, square - mean**2 if square > mean**2 * (1 + 1e-12) else 0.0

    def _solved(self, given: dict[Any, float], links: list[tuple[int, int, float]]) -> dict[Hashable, float]:
        values = solve_flows(np.array([given.get(node, 0.0) for node in self._rows]), links)
        return (
            dict.fromkeys(self._rows, 0.0)
            if values is None
            else dict(zip(self._rows, values.tolist(), strict=True))
        )


def _eliminated(links: Sequence[Link]) -> list[_Step] | None:
    """Steps on a list of values that starts with those of the links. None if they would be too many."""
    steps: list[_Step] = []
    out_of: dict[Hashable, dict[Hashable, int]] = defaultdict(dict)
    into: dict[Hashable, dict[Hashable, None]] = defaultdict(dict)

    def step(operation: Literal["either", "then", "loop"], first: int, second: int) -> int:
        steps.append((operation, first, second))
        return len(links) + len(steps) - 1

    def connect(origin: Hashable, target: Hashable, value: int) -> None:
        known = out_of[origin].get(target)
        out_of[origin][target] = value if known is None else step("either", known, value)
        into[target][origin] = None

    for number, link in enumerate(links):
        connect(link.origin, link.target, number)
    nodes = [node for node in out_of if node != START]
    # The node with the fewest ways through it goes first, which keeps the graph sparse.
    queue = sorted((len(into[node]) * len(out_of[node]), rank) for rank, node in enumerate(nodes))
    while queue:
        cost, rank = heapq.heappop(queue)
        node = nodes[rank]
        if (ways := len(into[node]) * len(out_of[node])) > cost:
            heapq.heappush(queue, (ways, rank))
            continue
        if len(steps) + ways > _STEPS_PER_LINK * len(links) + _STEPS_FOR_ANY:
            return None
        loop = out_of[node].pop(node, None)
        into[node].pop(node, None)
        for origin in into[node]:
            entering = out_of[origin].pop(node)
            entering = entering if loop is None else step("loop", entering, loop)
            for target, leaving in out_of[node].items():
                connect(origin, target, step("then", entering, leaving))
        for target in out_of[node]:
            del into[target][node]
    return steps
