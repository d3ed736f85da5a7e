"""The one validator: every problem of a model, each tied to its node or route."""

from queuecraft.network.checks.fields import name_problems, setting_problems, value_problems
from queuecraft.network.checks.flows import flow_problems
from queuecraft.network.checks.idle import idle_settings, unmet_needs
from queuecraft.network.checks.stations import station_problems, unfilled_batches
from queuecraft.network.checks.timeline import timeline_problems
from queuecraft.network.edits.sweeps import sweep_problems
from queuecraft.network.errors import ModelError
from queuecraft.network.model import Network
from queuecraft.network.problems import Problem
from queuecraft.network.topology import Topology


def validate(network: Network) -> list[Problem]:
    """Every error, then every warning. A model without errors can be run."""
    # The last two are no concern of a result, which may have been run with other settings.
    return [*_inspect(network)[0], *unmet_needs(network.simulation, network), *sweep_problems(network)]


def prepare(network: Network) -> tuple[Topology, list[str]]:
    """The topology of a valid model, and its warnings. Raises ModelError with all its errors otherwise."""
    problems, topology = _inspect(network)
    if errors := [problem for problem in problems if problem.severity == "error"]:
        raise ModelError(errors)
    assert topology is not None
    return topology, [problem.message for problem in problems]


def _inspect(network: Network) -> tuple[list[Problem], Topology | None]:
    problems = list(name_problems(network))
    # Jobs can be followed only once every name resolves.
    topology = None if problems else Topology(network)
    problems += [*value_problems(network), *timeline_problems(network), *setting_problems(network.simulation)]
    problems += station_problems(network)
    if topology is not None:
        problems += [*flow_problems(topology), *unfilled_batches(topology)]
        if all(problem.severity == "warning" for problem in problems):
            problems += idle_settings(topology)
    return sorted(dict.fromkeys(problems), key=lambda problem: problem.severity), topology
