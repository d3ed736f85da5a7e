"""The warnings of a simulation over time."""

from collections.abc import Iterator

import numpy as np

from queuecraft.network.errors import name_list
from queuecraft.simulator.cautions import unsettled_line_warning
from queuecraft.simulator.estimate import Mask
from queuecraft.simulator.outlook import Outlook
from queuecraft.simulator.rows import name_of
from queuecraft.simulator.timeline.estimate import TimelineEstimate


def timeline_warnings(estimate: TimelineEstimate, outlook: Outlook) -> Iterator[str]:
    model = estimate.model

    def in_order(mask: Mask) -> list[int]:
        return sorted(np.flatnonzero(mask).tolist(), key=model.stations.__getitem__)

    def named(mask: Mask) -> str:
        return name_list(model.names[row] for row in in_order(mask))

    stranded = estimate.stranded()
    for node in (*sorted(model.stations), *model.regions):
        if not (jobs := stranded[model.node_row[node]]):
            continue
        queue, cause = (
            None if node in model.regions else model.topology.queue(node),
            "they are held up for good",
        )
        if queue and not queue.servers_in(model.timeline.steps - 1):
            cause = "its last step has no servers"
        elif queue and queue.batch and queue.batch.min > 1 and not outlook.holders(node):
            cause = "their batch never fills"
        yield (
            f"{name_of(model.topology, node)}: on average {jobs:.3g} jobs are left that could never be "
            f"served, because {cause}. The mean times and the percentiles leave them out, and they miss the "
            "goals that they had yet to meet."
        )
    if estimate.unsettled.any():
        is_suspect = estimate.unsettled[outlook.suspects].any()
        yield (
            f"{named(estimate.unsettled)}: the run is too short for the cycle to settle, so there is no "
            f"interval{', and the period as a whole may be overloaded' if is_suspect else ''}. "
            "Simulate more events."
        )
    if estimate.unsettled_lines:
        yield unsettled_line_warning(model, estimate.unsettled_lines)
    if cut := estimate.cut_short:
        names = [model.topology.names[node] for node in sorted(node for node in cut if node is not None)]
        yield (
            f"{name_list(names + ['End to end'] * (None in cut))}: some jobs had not finished when the run "
            "ended, so times, percentiles and goals look better than they are. Simulate more events."
        )
    if estimate.unvisited.any():
        yield f"{named(estimate.unvisited)}: no job came, so its zeros have no interval."
    if model.step_binning is None:
        yield "With so many steps, stations and classes, percentiles are given for the whole period only."
