"""The warnings of a simulation."""

from collections.abc import Iterator

import numpy as np

from queuecraft.network.distributions import Pareto
from queuecraft.network.errors import name_list
from queuecraft.network.model import NON_PREEMPTIVE, SimulationSettings
from queuecraft.network.results import Run
from queuecraft.network.topology import Topology
from queuecraft.simulator.estimate import MOST_UNFINISHED, Estimate, Mask
from queuecraft.simulator.kernel.codes import LCFS_PR
from queuecraft.simulator.lowering import Model
from queuecraft.simulator.rows import name_of


def ending_warnings(run: Run, settings: SimulationSettings) -> Iterator[str]:
    reached = "no precision can be stated" if run.precision is None else f"it reached {run.precision:.2g}"
    if run.ended_by == "stopped" and settings.events is not None:
        yield f"The run was stopped after {run.events:,} of its {settings.events:,} events."
    elif run.ended_by == "stopped":
        yield (
            f"The run was stopped after {run.events:,} events, before the precision of "
            f"{settings.precision:g} was confirmed; {reached}."
        )
    elif run.ended_by == "max_events":
        yield (
            f"The run ended at its limit of {run.events:,} events, before the precision of "
            f"{settings.precision:g} was confirmed; {reached}. Raise max_events to go on."
        )


def estimate_warnings(estimate: Estimate) -> Iterator[str]:
    model = estimate.model
    if estimate.periodic:
        return
    if not estimate.has_intervals:
        yield "The run is too short for intervals, and its warm-up is doubtful."
        return

    def named(mask: Mask) -> str:
        rows = sorted(np.flatnonzero(mask).tolist(), key=model.stations.__getitem__)
        return name_list(model.names[row] for row in rows)

    visited = ~estimate.unvisited
    if estimate.undersampled:
        names = dict.fromkeys(model.topology.names[node] for node, _ in estimate.undersampled)
        yield (
            f"{name_list(names)}: the run is too short to meet the rare long times, slow phases or failures "
            "here, or to go through a replay, so the values from here on may be far off."
        )
    if (short := estimate.too_short & visited).any():
        yield (
            f"{named(short)}: the run is too short for an interval, and the warm-up is doubtful. "
            "The values may still depend on how the run began; simulate more events."
        )
    if (doubtful := estimate.warmup.unsettled & visited & ~short).any():
        yield f"{named(doubtful)}: the warm-up is doubtful, because the queue changes slowly."
    if (growing := estimate.maybe_overloaded & visited).any():
        yield f"{named(growing)}: the queue has not settled, and may be overloaded. A longer run can tell."
    if lines := [
        r for r, own in zip(estimate.outlook.lines, estimate.line_warmup.unsettled, strict=True) if own
    ]:
        yield unsettled_line_warning(model, lines)
    if (rare := np.isnan(estimate.precisions) & visited & ~short).any():
        yield f"{named(rare)}: too few jobs were served here for an interval."
    preempts = model.blank.nodes["discipline"][: len(visited)] == LCFS_PR
    for stations, fate in (
        (preempts, "preempted jobs were never resumed"),
        (~preempts, "jobs never had their turn"),
    ):
        if (starving := estimate.starving & stations).any():
            yield (
                f"{named(starving)}: some {fate}. The mean times allow for them, but variance_wait, "
                "the percentiles and the shares that wait or meet a goal describe only the other jobs."
            )
    explained = {model.stations[row] for row in np.flatnonzero(estimate.starving | short)}
    cut = {node for (node, _), share in estimate.unfinished.items() if share > MOST_UNFINISHED} - explained
    if cut:
        places = [model.topology.names[node] for node in sorted(n for n in cut if n is not None)]
        yield (
            f"{name_list(places + ['End to end'] * (None in cut))}: the run is too short for the longest "
            "times to end, so percentiles and goals look better than they are. Simulate more events."
        )
    if estimate.unvisited.any():
        yield f"{named(estimate.unvisited)}: no job came after the warm-up, so its zeros have no interval."


def unsettled_line_warning(model: Model, regions: list[int]) -> str:
    return (
        f"{name_list(name_of(model.topology, region) for region in regions)}: the line outside has not "
        "settled, and may be overloaded. So the regions and the whole network have no intervals."
    )


def _pareto_shapes(model: Model) -> dict[int, float]:
    """The nodes with a Pareto law that has no fourth moment, and the least such shape."""
    shapes: dict[int, float] = {}
    for (node, _), law in model.laws.items():
        if isinstance(law, Pareto) and law.shape <= 4 + 1e-9:
            shapes[node] = min(law.shape, shapes.get(node, law.shape))
    return shapes


def _passes_tail_to_queue(topology: Topology, node: int) -> bool:
    """Whether any number of jobs can pile up behind one long service."""
    queue = topology.queue(node)
    unlimited = topology.capacity(node) is None and topology.most_jobs(node) == np.inf
    return queue is not None and queue.discipline in NON_PREEMPTIVE and unlimited and not queue.patience


def unbounded_measures(model: Model) -> set[tuple[int, str]]:
    """(station, measure) where theory gives infinity, so that no interval can be right."""
    return {
        (node, measure)
        for node, shape in _pareto_shapes(model).items()
        if shape <= 3 + 1e-9 and _passes_tail_to_queue(model.topology, node)
        for measure in ("variance_jobs", "variance_wait")
    }


def heavy_tail_warnings(model: Model) -> Iterator[str]:
    topology, unbounded = model.topology, {node for node, _ in unbounded_measures(model)}
    for node, shape in _pareto_shapes(model).items():
        opening = f"{topology.names[node]}: its Pareto distribution (shape {shape:.3g}) has an infinite"
        if node in unbounded:
            yield (
                f"{opening} third moment. With one server, variance_wait and variance_jobs are infinite in "
                "theory, and the values here grow with the run. The means and SCVs converge slowly, and "
                "their intervals are too narrow."
            )
        else:
            means = ", and the mean jobs, wait and response" if _passes_tail_to_queue(topology, node) else ""
            yield (
                f"{opening} fourth moment, so the SCVs and variances that it affects{means} converge slowly, "
                "and their intervals are too narrow."
            )
