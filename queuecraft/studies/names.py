"""Parameters and measures by name."""

from collections.abc import Iterable, Mapping

from queuecraft.network.declarations import unit_text
from queuecraft.network.errors import InputError
from queuecraft.network.measures import MEASURES
from queuecraft.network.model import Network
from queuecraft.network.parameter_names import Parameter, find_parameters, parameters_of
from queuecraft.network.parameters import unit_of, value_of, with_values
from queuecraft.network.problems import suggestion
from queuecraft.network.sweeps import Plotted
from queuecraft.quantities import parse_quantity


def parameters(network: Network) -> dict[str, float | None]:
    """Every number that can be varied, by name. An unlimited capacity is None."""
    return {name: value_of(network, parameter) for name, parameter in parameters_of(network).items()}


def with_parameters(network: Network, values: Mapping[str, float]) -> Network:
    """A copy with these values: `with_parameters(network, {"Disk.servers": 2})`.

    The other routes out of a node, and the shares of the other classes, give way in proportion.
    """
    known = parameters_of(network)
    return with_values(
        network, {found: value for names, value in values.items() for found in find_parameters(known, names)}
    )


def find_measure(network: Network, name: str | Plotted) -> Plotted:
    """`Disk.mean_jobs`, for the whole network `mean_jobs`, and for one class `Disk.mean_jobs[batch]`."""
    classes = [job_class.name for job_class in network.classes]
    if isinstance(name, str):
        name = name.strip()
        job_class = next((c for c in classes if name.endswith(f"[{c}]")), None)
        node, _, measure = (name.removesuffix(f"[{job_class}]") if job_class else name).rpartition(".")
        measure, _, unknown_class = measure.partition("[")
        name = Plotted(measure, node or None, job_class or unknown_class.removesuffix("]") or None)
    for noun, word, known in (
        ("measure", name.measure, MEASURES),
        ("node", name.node, list(network.places)),
        ("class", name.job_class, classes),
    ):
        if word is not None and word not in known:
            raise InputError(f'There is no {noun} "{word[:200]}".{suggestion(word, known)}')
    if name.node is None and MEASURES[name.measure].of_network is None:
        example = next((station.name for station in network.stations), "Disk")
        raise InputError(f"The whole network has no {name.measure}. Name a node: {example}.{name.measure}")
    if name.node is not None and not MEASURES[name.measure].definition:
        raise InputError(f'Only the whole network has {name.measure}. Leave out "{name.node}."')
    return name


def check_goal(network: Network, plotted: Plotted, varied: Iterable[Parameter]) -> None:
    """A measure that counts against a goal needs one, unless the goal is what is varied."""
    fields = {parameter.field for parameter in varied}
    if plotted.measure == "on_time" and not (network.has_response_goal or "response_goal" in fields):
        raise InputError("on_time needs a response_goal, of the network or of a class.")
    wait_goal = getattr(network.nodes_by_name.get(plotted.node or ""), "wait_goal", None)
    if plotted.measure == "service_level" and wait_goal is None and "wait_goal" not in fields:
        raise InputError(f"{plotted.node} has no service_level, since it has no wait_goal.")


def measure_name(plotted: Plotted) -> str:
    """What `find_measure` takes."""
    of_class = "" if plotted.job_class is None else f"[{plotted.job_class}]"
    return f"{'' if plotted.node is None else f'{plotted.node}.'}{plotted.measure}{of_class}"


def place_label(plotted: Plotted) -> str:
    return (plotted.node or "Whole network") + ("" if plotted.job_class is None else f", {plotted.job_class}")


def read_value(network: Network, names: str, text: str) -> float:
    """A value of the parameter, such as 3, or 100/h if the model has a time unit."""
    first, *_ = find_parameters(parameters_of(network), names)
    return parse_quantity(text, unit_of(network, first), network.time_unit)


def parameter_unit(network: Network, names: str) -> str:
    """That of the first, if several are tied."""
    try:
        first, *_ = find_parameters(parameters_of(network), names)
    except InputError:
        return ""
    return unit_text(unit_of(network, first), network.time_unit)
