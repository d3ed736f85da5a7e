"""Where a solution's jobs go: the rate of every move, and the jobs that a set of nodes holds."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

from queuecraft.network.measures import STREAM_RATES
from queuecraft.network.model import Fork, Stream
from queuecraft.network.topology import Hop, Place, Topology
from queuecraft.network.traffic import emission_rate, multiplication
from queuecraft.solver.solution import Admission, Solution


class Move(NamedTuple):
    """`target` is None for jobs that leave without passing a sink.

    `rate` counts the jobs that set out, and `arriving` those of them that no region drops.
    """

    origin: Place
    stream: Stream
    target: Place | None
    rate: float
    arriving: float


def hops_taken(topology: Topology, solution: Solution, place: Place, stream: Stream) -> tuple[Hop, ...]:
    """With the shares that the solution found, where a rule goes by the state."""
    hops = topology.hops(*place, stream)
    if stream != "served" or place not in solution.shares:
        return hops
    return tuple(hop._replace(probability=p) for hop, p in zip(hops, solution.shares[place], strict=True))


def share_leaving(topology: Topology, solution: Solution, place: Place, stream: Stream) -> float:
    nominal = topology.leaving(*place, stream)
    if nominal and stream == "served" and place in solution.shares:
        return max(1 - sum(solution.shares[place]), 0.0)
    return nominal


def admissions_on(
    topology: Topology, solution: Solution, origin: int, target: Place
) -> list[tuple[int, Admission]]:
    """The regions that a move enters, the outermost first, with what its jobs meet at each."""
    entered = sorted(
        topology.entered(origin, target[0]), key=lambda r: topology.regions[r].extent, reverse=True
    )
    return [(r, solution.admissions.get((topology.regions[r].name, target[1]), Admission())) for r in entered]


def moves(topology: Topology, solution: Solution) -> Iterator[Move]:
    """Out of the sources, out of the places that the solution has, and out of the forks that those feed."""
    pending: list[tuple[Place, Stream, float]] = [
        ((source, topology.classes_at(source)[0]), "served", emission_rate(topology, source))
        for source in topology.sources
    ]
    for place, measures in solution.per_class.items():
        for stream, name in STREAM_RATES.items():
            if name in measures:
                factor = multiplication(topology, place[0]) if stream == "served" else 1.0
                pending.append((place, stream, measures[name] * factor))
    for place, stream, rate in pending:  # It grows as forks are met, and no fork feeds itself.
        hops = hops_taken(topology, solution, place, stream)
        counts = topology.branch_tasks(*place) if place in topology.spans else [1] * len(hops)
        for (node, job_class, share), count in zip(hops, counts, strict=True):
            arriving = sent = rate * share * count
            for _, admission in admissions_on(topology, solution, place[0], (node, job_class)):
                arriving *= 1 - admission.lost
            yield Move(place, stream, (node, job_class), sent, arriving)
            if isinstance(topology.nodes[node], Fork):
                pending.append(((node, job_class), "served", arriving))
        if leaving := share_leaving(topology, solution, place, stream):
            yield Move(place, stream, None, rate * leaving, rate * leaving)


class Entry(NamedTuple):
    """The jobs of one move that ask for a place in one region, and the share of them that gets through."""

    region: int
    move: Move
    job_class: int
    rate: float
    admission: Admission

    @property
    def admitted(self) -> float:
        return self.rate * (1 - self.admission.lost)


def entries(topology: Topology, solution: Solution) -> Iterator[Entry]:
    for move in moves(topology, solution) if topology.regions else ():
        rate = move.rate
        if move.target is not None:
            for region, admission in admissions_on(topology, solution, move.origin[0], move.target):
                yield Entry(region, move, move.target[1], rate, admission)
                rate *= 1 - admission.lost


def jobs_held(
    topology: Topology, solution: Solution, nodes: Collection[int] | None = None
) -> dict[int, float]:
    """By class, the jobs in these nodes or on their way between them. None stands for all nodes.

    A job counts once from a fork among them to its join. The tasks of other forks each count.
    """
    spans = [
        (f, span) for f, span in topology.spans.items() if span.joins and (nodes is None or f[0] in nodes)
    ]
    forks = {fork for fork, _ in spans}
    tasks = {place for _, span in spans for place in span.places}

    def counted(place: Place) -> float:
        return solution.whole_shares.get(place, 0.0) if place in tasks else 1.0

    jobs: dict[int, float] = defaultdict(float)
    for place, measures in solution.per_class.items():
        if nodes is None or place[0] in nodes:
            is_join = place[0] in topology.joins
            held = measures["throughput"] * measures["mean_response"] if is_join else measures["mean_jobs"]
            jobs[place[1]] += counted(place) * held
    for entry in entries(topology, solution):
        origin, target = entry.move.origin, entry.move.target
        if origin not in forks and target and (nodes is None or (origin[0] in nodes and target[0] in nodes)):
            jobs[entry.job_class] += counted(origin) * entry.admitted * entry.admission.wait
    return jobs
