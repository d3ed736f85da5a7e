"""What the routing rules share, and the shares of those that the model alone fixes."""

from collections import defaultdict
from collections.abc import Sequence

from queuecraft.network.forks import Place
from queuecraft.network.model import Route, Routing

PROBABILITY_SLACK = 1e-6

COMPARING: tuple[Routing, ...] = (
    "shortest_queue",
    "power_of_d",
    "shortest_response",
    "fastest_service",
    "observed_response",
    "least_utilization",
)
"""The rules that look at the stations ahead. Any other node counts as empty, and takes no time."""

BY_STATE: tuple[Routing, ...] = (*COMPARING, "load_dependent")
"""The rules whose shares only a solution or a simulation can tell."""


def probability_at(route: Route, jobs: int) -> float:
    """Under load-dependent routing, with that many jobs left at the sender."""
    listed = route.probabilities
    return listed[min(jobs, len(listed) - 1)] if listed else route.probability


def shares_by_jobs(routes: Sequence[tuple[Place, Route]], holds_jobs: bool) -> list[dict[Place, float]]:
    """The probability of each target with 0, 1, 2... jobs left at the sender. The last holds for more."""
    rows = []
    for jobs in range(max([1, *(len(route.probabilities) for _, route in routes if holds_jobs)])):
        shares: dict[Place, float] = defaultdict(float)
        for target, route in routes:
            shares[target] += max(probability_at(route, jobs), 0.0)
        rows.append(made_whole(shares))
    while len(rows) > 1 and rows[-1] == rows[-2]:
        rows.pop()
    return rows


def nominal_shares(
    rule: Routing, routes: Sequence[tuple[Place, Route]], holds_jobs: bool
) -> tuple[dict[Place, float], float]:
    """By target, and then the share that leaves the network. A rule that compares shares equally."""
    shares: dict[Place, float] = defaultdict(float)
    if rule == "load_dependent":
        rows = shares_by_jobs(routes, holds_jobs)
        shares.update({target: sum(row[target] for row in rows) / len(rows) for target in rows[0]})
        whole = all(is_whole(sum(row.values())) for row in rows)
    elif rule in ("probability", "weighted_round_robin"):
        for target, route in routes:
            if (share := route.probability if rule == "probability" else route.weight) > 0:
                shares[target] += share
        whole = is_whole(sum(shares.values()))
    else:
        shares = {target: 1.0 for target, _ in routes}
        whole = bool(shares)
    return (made_whole(shares), 0.0) if whole else (shares, 1 - sum(shares.values()))


def made_whole(shares: dict[Place, float]) -> dict[Place, float]:
    """Scaled to sum to 1, unless they clearly sum to less."""
    total = sum(shares.values())
    return {place: share / total for place, share in shares.items()} if is_whole(total) else dict(shares)


def is_whole(total: float) -> bool:
    return total > 1 - PROBABILITY_SLACK
