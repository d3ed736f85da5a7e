"""The features that the simulator takes, and those that its lean loop does. Any other is declined."""

from queuecraft.network.errors import NotApplicableError
from queuecraft.network.features import CLASSES, beyond
from queuecraft.network.topology import Topology
from queuecraft.simulator.rows import station_targets

LEAN = CLASSES | {"servers", "capacity", "lost", "zero_service"}
"""First-come stations that drop when full, between which jobs go one for one, by probability."""

GENERAL = LEAN | {
    *("ps", "lcfs", "lcfs_pr", "random", "priorities", "patience", "speed"),
    *("block", "repeat", "multiplication", "fork", "shortest_queue", "round_robin", "timeline"),
}


def check_features(topology: Topology) -> None:
    if unknown := beyond(topology, GENERAL):
        faults = " and ".join(map(str, unknown))
        raise NotApplicableError(f"{faults}, which the simulator does not model.")


def suits_lean_loop(topology: Topology) -> bool:
    """It also keeps no tallies by class, and no place for a job that comes straight back to its station."""
    return not beyond(topology, LEAN) and all(
        len(topology.classes_at(station)) == 1 and station not in station_targets(topology, station)
        for station in topology.stations
    )
