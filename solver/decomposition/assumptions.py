"""The sentences that say what a decomposition method changed about the model."""

from collections.abc import Mapping

from queuecraft.network.distributions import MarkovArrivals
from queuecraft.network.errors import name_list
from queuecraft.network.topology import Topology
from queuecraft.solver.decomposition.flow_network import FlowNetwork, is_mixed_exactly
from queuecraft.solver.phase_type import fitting


def model_assumptions(topology: Topology, network: FlowNetwork) -> list[str]:
    """What folding the model into one class of first-come, first-served queues changed."""
    names = topology.names
    mixed = [names[n] for n in network.stations if len(network.class_shares[n]) > 1]
    fitted = [
        names[n]
        for n, station in network.stations.items()
        if station.servers and not is_mixed_exactly({topology.service(n, c) for c in network.class_shares[n]})
    ]
    shared = [names[n] for n, station in network.stations.items() if not station.in_order]
    batched = [names[n] for n, station in network.stations.items() if station.multiplication > 1]
    return [
        *_listed(mixed, "the classes are taken as one, with their mixed service time and routing"),
        *_listed(
            fitted, "the mixed service time keeps only its mean and SCV, so the spread of times is rough"
        ),
        *_listed(
            shared, "the discipline is taken to hide the service time's variance, as under Poisson arrivals"
        ),
        *_listed(
            batched,
            "the jobs that one job becomes are taken as a burst, not as simultaneous, so SCVs are too low",
        ),
    ]


def stream_assumptions(network: FlowNetwork) -> list[str]:
    """Where the gaps between jobs can vary many times as much as the SCVs that the methods pass along."""
    looped = {node for members, is_loop in network.groups() if is_loop for node in members}
    statement = (
        "jobs that come back bunch up, which the SCVs of the streams here leave out; simulate for those"
    )
    return _listed([network.names[node] for node in sorted(looped)], statement)


def fitting_assumptions(network: FlowNetwork, exact_servers: Mapping[int, bool]) -> list[str]:
    """For the queues in `exact_servers`, which were solved with phase-type service."""
    notes: dict[str, list[str]] = {}
    for node, exact in exact_servers.items():
        if note := fitting.fitting_note(network.stations[node].service):
            notes.setdefault(f"the service time {note}", []).append(network.names[node])
        if not exact:
            note = "the servers have too many states, and are taken as one fast server while all are busy"
            notes.setdefault(note, []).append(network.names[node])
    return [line for note, names in notes.items() for line in _listed(names, note)]


def source_assumptions(network: FlowNetwork) -> list[str]:
    """What fitting the sources changed."""
    notes: dict[str, list[str]] = {}
    for node, law in network.sources.items():
        changed = fitting.fitting_note(law)
        if isinstance(law, MarkovArrivals):
            changed = "is described by its mean and SCV, so its correlations are ignored"
        if changed:
            notes.setdefault(f"the time between arrivals {changed}", []).append(network.names[node])
    return [line for note, names in notes.items() for line in _listed(names, note)]


def _listed(names: list[str], statement: str) -> list[str]:
    """One sentence for all of `names`, or none if there are none."""
    return [f"{name_list(names)}: {statement}."] if names else []
