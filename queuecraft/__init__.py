"""Queueing networks, solved and simulated side by side. This package is the whole public API."""

from queuecraft.api import compare, load, methods, save, simulate, solve
from queuecraft.catalogue import example, examples
from queuecraft.checking import Check, check
from queuecraft.comparison import Comparison
from queuecraft.exporting import export
from queuecraft.measured import fit
from queuecraft.network.distributions import (
    Deterministic,
    Distribution,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Lognormal,
    MarkovArrivals,
    Moments,
    Normal,
    Pareto,
    PhaseType,
    Uniform,
    Weibull,
)
from queuecraft.network.errors import (
    ConvergenceError,
    FileError,
    InputError,
    ModelError,
    NoSteadyStateError,
    NotApplicableError,
    QueuecraftError,
)
from queuecraft.network.measures import MEASURES
from queuecraft.network.model import (
    Batch,
    Delay,
    Failures,
    Fork,
    JobClass,
    Join,
    Network,
    Note,
    Queue,
    Region,
    Route,
    SimulationSettings,
    Sink,
    Source,
    Timeline,
)
from queuecraft.network.problems import Problem
from queuecraft.network.results import Result
from queuecraft.network.sweeps import Axis, Plotted, Sweep
from queuecraft.network.validation import validate
from queuecraft.overview.overview import Overview
from queuecraft.solver.fitting.fit import Fit
from queuecraft.studies.names import parameters, with_parameters
from queuecraft.studies.scenarios import BeforeAfter, before_after
from queuecraft.studies.sizing import Sizing, size
from queuecraft.studies.staffing import Staffing, staff
from queuecraft.studies.sweeps import SweepResult, sweep
from queuecraft.version import __version__

__all__ = [
    "MEASURES",
    "Axis",
    "Batch",
    "BeforeAfter",
    "Check",
    "Comparison",
    "ConvergenceError",
    "Delay",
    "Deterministic",
    "Distribution",
    "Empirical",
    "Erlang",
    "Exponential",
    "Failures",
    "FileError",
    "Fit",
    "Fork",
    "Gamma",
    "InputError",
    "JobClass",
    "Join",
    "Lognormal",
    "MarkovArrivals",
    "ModelError",
    "Moments",
    "Network",
    "NoSteadyStateError",
    "Normal",
    "NotApplicableError",
    "Note",
    "Overview",
    "Pareto",
    "PhaseType",
    "Plotted",
    "Problem",
    "Queue",
    "QueuecraftError",
    "Region",
    "Result",
    "Route",
    "SimulationSettings",
    "Sink",
    "Sizing",
    "Source",
    "Staffing",
    "Sweep",
    "SweepResult",
    "Timeline",
    "Uniform",
    "Weibull",
    "__version__",
    "before_after",
    "check",
    "compare",
    "example",
    "examples",
    "export",
    "fit",
    "load",
    "methods",
    "parameters",
    "save",
    "simulate",
    "size",
    "solve",
    "staff",
    "sweep",
    "validate",
    "with_parameters",
]
