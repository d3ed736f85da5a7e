"""How far a simulation has come, for progress bars."""

from queuecraft.network.model import SimulationSettings
from queuecraft.network.results import Run


def share_done(run: Run, settings: SimulationSettings) -> float:
    if settings.events is not None:
        return min(run.events / settings.events, 1.0)
    # An interval shrinks with the square root of the run's length.
    by_precision = (settings.precision / run.precision) ** 2 if run.precision else 0.0
    return min(max(by_precision, run.events / settings.max_events), 1.0)
