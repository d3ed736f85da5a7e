"""Puts a fitted law, and the profile that goes with it, into a model."""

from dataclasses import replace

import numpy as np

from queuecraft.network.distributions import Distribution
from queuecraft.network.edits.timeline import averaged, by_step
from queuecraft.network.errors import InputError
from queuecraft.network.model import Network, Source, Station
from queuecraft.network.time_units import SECONDS, unit_named
from queuecraft.network.timeline import clock_start
from queuecraft.solver.fitting.cycles import Cycle

_DAY = SECONDS["d"]


def with_law(network: Network, name: str, law: Distribution, unit: str) -> Network:
    node = network.node(name)
    if not isinstance(node, Source | Station):
        raise InputError(f"{name} is a {node.kind}, which takes no distribution.")
    if (ratio := _ratio(unit, network)) != 1:
        law = law.with_mean(law.mean * ratio)
    return network.with_node(name, **{"arrivals" if isinstance(node, Source) else "service": law})


def with_cycle(network: Network, name: str, cycle: Cycle, unit: str) -> Network:
    """The model takes the cycle's timeline, unless other nodes follow the one that it has."""
    if not isinstance(network.node(name), Source):
        raise InputError(f"{name} is no source, so it cannot take a profile. Fit without a cycle.")
    step = cycle.timeline.step * _ratio(unit, network)
    network = replace(network, time_unit=network.time_unit or unit)
    kept = network.timeline
    if kept is None or not any(by_step(node) for node in network.nodes if node.name != name):
        timeline = replace(cycle.timeline, step=float(f"{step:.12g}"))
        return replace(network, timeline=timeline).with_node(name, profile=cycle.profile)
    weekday, second = clock_start(kept.start) or (None, 0)
    if cycle.timeline.start and weekday is None:
        raise InputError(
            "The profile is for a week, but other nodes follow a timeline that names no weekday. "
            "Give its start one, such as Mon 08:00, or fit a daily cycle."
        )
    log_step = _DAY * (1 if cycle.name == "day" else 7) / len(cycle.profile)
    width = (seconds / log_step) if (seconds := kept.step_seconds(network.time_unit)) else kept.step / step
    edges = ((weekday or 0) * _DAY + second) / log_step + width * np.arange(kept.steps + 1)
    return network.with_node(name, profile=tuple(averaged(cycle.profile, edges).tolist()))


def _ratio(unit: str, network: Network) -> float:
    """The model's time units in one of the fit's; 1 unless both are known."""
    ours, theirs = unit_named(unit), unit_named(network.time_unit)
    return SECONDS[ours] / SECONDS[theirs] if ours and theirs else 1.0
