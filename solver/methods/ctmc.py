"""The exact Markov chain of a single-class network with finitely many states."""

from importlib import import_module

from queuecraft.network.topology import Topology
from queuecraft.solver import requirements
from queuecraft.solver.phase_type.fitting import SMALLEST_SCV, fit_notes
from queuecraft.solver.solution import Solution
from queuecraft.solver.state_space.layout import Layout
from queuecraft.solver.state_space.size import MOST_CELLS, MOST_STATES, MOST_TRANSITIONS, count_states, effort


def why_not(topology: Topology) -> str | None:
    return (
        requirements.single_class(topology)
        or requirements.no_multiplication(topology)
        or _unbounded(topology)
        or _unmodelled_discipline(layout := Layout(topology))
        or _too_large(layout)
    )


def exact_seconds(topology: Topology) -> float | None:
    return None if fit_notes(topology) else seconds(topology)


def is_nearly_exact(topology: Topology) -> bool:
    """Fitting the laws errs less than decomposing a closed network that fills up, but for regular ones."""
    laws = [topology.service(*place) for place in topology.places if place[0] in topology.stations]
    fills = topology.is_closed and any(map(topology.capacity, topology.stations))
    return fills and min(law.scv for law in laws) >= SMALLEST_SCV


def seconds(topology: Topology) -> float:
    layout = Layout(topology)
    return effort(layout, count_states(layout)).seconds


def load(topology: Topology) -> None:
    from queuecraft.solver.markov.loading import load_kernels

    import_module("queuecraft.solver.state_space.analysis")
    load_kernels()


def solve(topology: Topology) -> Solution:
    from queuecraft.solver.state_space.analysis import analyse

    solution = analyse(Layout(topology))
    notes = fit_notes(topology)
    solution.exact = not notes
    solution.assumptions += notes
    return solution


def _unbounded(topology: Topology) -> str | None:
    for station in topology.stations if topology.is_open else ():
        if topology.capacity(station) is None:
            return (
                f"{topology.names[station]} has no capacity, so the chain would have infinitely many states."
            )
    return None


def _unmodelled_discipline(layout: Layout) -> str | None:
    topology = layout.topology
    blocked = {sender.node for stop in layout.stops.values() for sender in stop.senders}
    return requirements.no_queue(
        topology,
        lambda node, queue: queue.discipline == "lcfs_pr" and layout.stops[node].phases.count > 1,
        "has the discipline lcfs_pr, which it takes with exponential service only",
    ) or requirements.no_queue(
        topology,
        lambda node, queue: queue.discipline != "fcfs" and node in blocked,
        "can be blocked by a full station, which it models under fcfs only",
    )


def _too_large(layout: Layout) -> str | None:
    states = count_states(layout)
    if states > MOST_STATES:
        return f"The chain has more than its limit of {MOST_STATES:,} states."
    if states * layout.columns > MOST_CELLS:
        return (
            f"The chain has {states:,.0f} states, and with this many stations and phases "
            f"its limit is {MOST_CELLS // layout.columns:,}."
        )
    if (transitions := effort(layout, states).transitions) > MOST_TRANSITIONS:
        return f"The chain has about {transitions:,.0f} transitions, above its limit of {MOST_TRANSITIONS:,}."
    return None
