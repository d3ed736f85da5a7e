"""Edits of the timeline, which keep every list by step in step with it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.edits.nodes import with_fitted_speeds
from queuecraft.network.model import Network, Node, Queue, Source
from queuecraft.network.timeline import Timeline


def by_step(node: Node) -> Sequence[float]:
    """Its profile or its shifts; empty if it follows neither."""
    return node.profile if isinstance(node, Source) else node.shifts if isinstance(node, Queue) else ()


def with_steps(node: Node, values: Sequence[float]) -> Node:
    """No values make it constant again. Shifts reset `servers`, which would otherwise draw a warning."""
    if isinstance(node, Source):
        return replace(node, profile=tuple(values))
    assert isinstance(node, Queue)
    servers = 1 if values else max(1, round(node.mean_servers))
    return with_fitted_speeds(replace(node, shifts=tuple(map(round, values)), servers=servers))


def averaged(values: Sequence[float], edges: Array) -> Array:
    """The means between `edges` of a list that repeats for ever, whose entry k holds from k to k + 1."""
    sums = np.append(0.0, np.cumsum(values))
    rounds, rest = np.divmod(edges, len(values))
    means = np.diff(rounds * sums[-1] + np.interp(rest, np.arange(len(sums)), sums)) / np.diff(edges)
    return np.array([float(f"{mean:.6g}") for mean in means.round(9).clip(0)])


def set_timeline(network: Network, timeline: Timeline | None) -> Network:
    """If the period stays, the lists are averaged over the new steps. Otherwise they are cut, or repeated."""
    before = network.timeline

    def refitted(values: Sequence[float]) -> Sequence[float]:
        if timeline is None:
            return ()
        is_same_period = before is not None and np.isclose(before.period, timeline.period, rtol=1e-3, atol=0)
        width = len(values) / timeline.steps if is_same_period else 1
        if width == 1:
            return [values[step % len(values)] for step in range(timeline.steps)]
        return averaged(values, width * np.arange(timeline.steps + 1, dtype=float)).tolist()

    nodes = tuple(
        with_steps(node, refitted(by_step(node))) if by_step(node) else node for node in network.nodes
    )
    return replace(network, timeline=timeline, nodes=nodes)
