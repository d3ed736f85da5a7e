"""The features that each of the simulator's loops takes. Any other is declined."""

from queuecraft.network.errors import NotApplicableError
from queuecraft.network.features import CLASSES, REGIONS, beyond
from queuecraft.network.topology import Topology
from queuecraft.simulator.rows import needs_census, station_targets

LEAN = CLASSES | {"servers", "capacity", "lost", "zero_service", "replay"}
"""First-come stations that drop when full, between which jobs go one for one, by probability."""

GENERAL = LEAN | {
    *("ps", "lcfs", "lcfs_pr", "random", "sept", "lept", "priorities", "patience", "speed", "group_sizes"),
    *("block", "repeat", "multiplication", "timeline", "fork", "branch_tasks"),
    *("shortest_queue", "compared_non_station", "round_robin", "weighted_round_robin", "weight"),
}

EXTENDED = (GENERAL | REGIONS) | {
    *("preemptive", "failures", "failures.up", "failures.down", "failures.clock.always"),
    *("batch", "batch.min", "batch.max", "setup", "server_speeds", "class_weights", "shares_by_class"),
    *("power_of_d", "sampled", "shortest_response", "fastest_service", "observed_response"),
    *("least_utilization", "load_dependent", "probabilities", "quorum", "passed_join"),
}
"""Servers with records of their own, regions, quorums, and the rules that need more than a count of jobs."""


def check_features(topology: Topology) -> None:
    if unknown := beyond(topology, EXTENDED):
        faults = " and ".join(map(str, unknown))
        raise NotApplicableError(f"{faults}, which the simulator does not model.")


def needs_extended_loop(topology: Topology) -> bool:
    return bool(beyond(topology, GENERAL)) or needs_census(topology)


def suits_lean_loop(topology: Topology) -> bool:
    """It also keeps no tallies by class, and no place for a job that comes straight back to its station."""
    return not beyond(topology, LEAN) and all(
        len(topology.classes_at(station)) == 1 and station not in station_targets(topology, station)
        for station in topology.stations
    )
