"""Reads the solutions of a model's parts as parts of a solution of the whole."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator

from queuecraft.network.model import Stream
from queuecraft.network.topology import Place, Topology
from queuecraft.solver.flows import hops_taken, moves, share_leaving
from queuecraft.solver.solution import Solution

Redirect = Callable[[Place], Callable[[Place | None], Place | None]]
"""By origin: where each of its targets lies in a part."""

_BY_RATE = (
    "throughput",
    "loss_rate",
    "abandonment_rate",
    "arrival_rate",
    "offered_load",
    "utilization",
    "mean_jobs",
)


class Part:
    """A network that was made from the `whole`, with its solution. It stands for the whole's `nodes`."""

    def __init__(
        self,
        whole: Topology,
        nodes: Collection[int],
        topology: Topology,
        solution: Solution,
        redirect: Redirect,
    ) -> None:
        self.whole, self.nodes, self.topology, self.solution = whole, nodes, topology, solution
        ruled = (place for place in whole.routing_rules if place[0] in nodes and place in solution.shares)
        self.shares = {place: self.shares_at(place, redirect(place)) for place in ruled}

    def shares_at(self, place: Place, redirect: Callable[[Place | None], Place | None]) -> tuple[float, ...]:
        """Hops that have become one share its jobs as the model would."""
        taken = {
            hop[:2]: hop.probability for hop in hops_taken(self.topology, self.solution, place, "served")
        }
        hops = self.whole.hops(*place)
        nominal: dict[Place | None, float] = defaultdict(float)
        nominal[redirect(None)] = self.whole.leaving(*place)
        for hop in hops:
            nominal[redirect(hop[:2])] += hop.probability
        ends = [redirect(hop[:2]) for hop in hops]
        leaving = share_leaving(self.topology, self.solution, place, "served")
        return tuple(
            (taken[end] if end else leaving) * hop.probability / nominal[end]
            for hop, end in zip(hops, ends, strict=True)
        )

    def flows(self) -> Iterator[tuple[Place, Place | None, float]]:
        """(origin, target, rate) in the whole, for the origins that it stands for."""
        sent: dict[tuple[Place, Stream], float] = defaultdict(float)
        for move in moves(self.topology, self.solution):
            if move.origin[0] in self.nodes:
                sent[move.origin, move.stream] += move.rate
        known = Solution(exact=False, shares=self.shares)
        for (place, stream), rate in sent.items():
            hops = hops_taken(self.whole, known, place, stream)
            counts = self.whole.branch_tasks(*place) if place in self.whole.spans else [1] * len(hops)
            weights: list[tuple[Place | None, float]] = [
                (hop[:2], hop.probability * count) for hop, count in zip(hops, counts, strict=True)
            ]
            weights.append((None, share_leaving(self.whole, known, place, stream)))
            total = sum(weight for _, weight in weights)
            yield from ((place, target, rate * weight / total) for target, weight in weights if weight)

    def copy_into(self, joined: Solution, factor: Callable[[int], float] = lambda _: 1.0) -> None:
        """With each class's rates and jobs multiplied by its `factor`, which leaves the times as they are."""
        own, whole = self.solution, self.whole
        for place in whole.places:
            if place[0] in self.nodes and (place[0] in whole.stations or place[0] in whole.joins):
                given = own.per_class.get(place) or _unvisited(whole, place[0])
                joined.per_class[place] = {
                    name: value * factor(place[1]) if name in _BY_RATE else value
                    for name, value in given.items()
                }
        joined.shares |= self.shares
        for name in ("waits", "branch_dependence", "whole_shares", "server_times"):
            getattr(joined, name).update({p: v for p, v in getattr(own, name).items() if p[0] in self.nodes})
        for name in ("job_distributions", "hints", "dispersions"):
            getattr(joined, name).update({n: v for n, v in getattr(own, name).items() if n in self.nodes})
        joined.totals |= {
            n: dict(totals) for n, totals in own.totals.items() if n in self.nodes and n in whole.stations
        }
        joined.admissions |= own.admissions
        joined.region_hints |= own.region_hints
        made_up = set(self.topology.names) - set(whole.names)
        for ours, theirs in ((joined.assumptions, own.assumptions), (joined.warnings, own.warnings)):
            ours += [text for text in theirs if text not in ours and not _is_about(text, made_up)]


def _is_about(text: str, names: set[str]) -> bool:
    return not names.isdisjoint(text.partition(": ")[0].split(", "))


def _unvisited(whole: Topology, node: int) -> dict[str, float]:
    """Of a place that only the jobs lost at a queue come to, which the region's limit keeps from filling."""
    names = ["mean_response"] if node in whole.joins else ["abandonment_rate"] if whole.patience(node) else []
    return dict.fromkeys(["throughput", "mean_jobs", *names], 0.0)
