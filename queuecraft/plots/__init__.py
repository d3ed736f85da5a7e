"""Results as matplotlib figures, in whatever style is in force. They need no display.

A function that has nothing to show raises NotApplicableError with the reason.
"""

from queuecraft.plots.breakdown import time_breakdown
from queuecraft.plots.distributions import end_to_end_distribution, job_distribution, response_distribution
from queuecraft.plots.figures import FORMATS, save
from queuecraft.plots.fits import fitted
from queuecraft.plots.measures import by_station, convergence
from queuecraft.plots.populations import by_population
from queuecraft.plots.studies import by_parameter, search
from queuecraft.plots.timeline import over_time, shifts

__all__ = [
    "FORMATS",
    "by_parameter",
    "by_population",
    "by_station",
    "convergence",
    "end_to_end_distribution",
    "fitted",
    "job_distribution",
    "over_time",
    "response_distribution",
    "save",
    "search",
    "shifts",
    "time_breakdown",
]
