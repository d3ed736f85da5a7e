"""Writes the parameters of JSIM's sections. Its engine passes them to constructors by position."""

from collections.abc import Iterator, Mapping, Sequence
from xml.etree.ElementTree import Element

from queuecraft.formats.jmt.elements import add
from queuecraft.formats.jmt.laws import FAMILIES, as_family
from queuecraft.network.distributions import Deterministic, Distribution

STRATEGIES = "jmt.engine.NetStrategies."
RANDOM = "jmt.engine.random."
_JAVA_TYPES = {bool: "Boolean", int: "Integer", float: "Double", str: "String"}


def part(parent: Element, class_path: str, name: str, array: bool = False) -> Element:
    tag = "parameter" if parent.tag == "section" else "subParameter"
    return add(parent, tag, **({"array": "true"} if array else {}), classPath=class_path, name=name)


def strategy(parent: Element, path: str, name: str = "") -> Element:
    return part(parent, STRATEGIES + path, name or path.rpartition(".")[2])


def value(parent: Element, name: str, content: bool | int | float | str, java_type: str = "") -> None:
    holder = part(parent, f"java.lang.{java_type or _JAVA_TYPES[type(content)]}", name)
    add(holder, "value", str(content).lower() if isinstance(content, bool) else content)


def per_class(
    parent: Element, class_path: str, name: str, classes: Sequence[str]
) -> Iterator[tuple[int, Element]]:
    """Each class's number, with the array to which its entry must be added next."""
    array = part(parent, class_path, name, array=True)
    for number, job_class in enumerate(classes):
        add(array, "refClass", job_class)
        yield number, array


def distribution(parent: Element, law: Distribution) -> None:
    kind, values = as_family(law)
    family = FAMILIES[kind]
    part(parent, RANDOM + kind, family.label)
    parameters = part(parent, RANDOM + family.parameter_class, "distrPar")
    for name, content in zip(family.parameters, values, strict=True):
        if (kind, name) == ("Erlang", "r"):
            value(parameters, name, str(content), "Long")
        elif isinstance(content, Sequence):
            matrix = part(parameters, "java.lang.Object", name, array=True)
            for row in content:
                vector = part(matrix, "java.lang.Object", "vector", array=True)
                for entry in row:
                    value(vector, "entry", entry)
        else:
            value(parameters, name, float(content))


def times(array: Element, law: Distribution | None, speed: Sequence[float] = ()) -> None:
    """None is for a class that never comes."""
    if law is None or law == Deterministic(0):
        strategy(array, f"ServiceStrategies.{'Zero' if law else 'Disabled'}ServiceTimeStrategy")
    elif not speed:
        distribution(strategy(array, "ServiceStrategies.ServiceTimeStrategy"), law)
    else:
        dependent = strategy(array, "ServiceStrategies.LoadDependentStrategy")
        ranges = part(dependent, f"{STRATEGIES}ServiceStrategies.LDParameter", "LDParameter", array=True)
        for jobs, factor in enumerate(speed, 1):
            entry = strategy(ranges, "ServiceStrategies.LDParameter")
            value(entry, "from", jobs)
            distribution(entry, law.with_mean(law.mean / factor))
            value(entry, "function", str(law.mean / factor))


def chance(parent: Element, name: str, key: str, outcome: str, probability: float) -> None:
    entry = part(parent, f"{RANDOM}EmpiricalEntry", name)
    value(entry, key, outcome)
    value(entry, "probability", float(probability))


def probabilities(array: Element, shares: Mapping[str, float]) -> None:
    chosen = strategy(array, "RoutingStrategies.EmpiricalStrategy", "Probabilities")
    entries = part(chosen, f"{RANDOM}EmpiricalEntry", "EmpiricalEntryArray", array=True)
    for target, share in shares.items():
        chance(entries, "EmpiricalEntry", "stationName", target, share)


def branches(array: Element, shares: Mapping[str, float], tasks: int) -> None:
    chosen = strategy(array, "ForkStrategies.ProbabilitiesFork", "Branch Probabilities")
    paths = part(chosen, f"{STRATEGIES}ForkStrategies.OutPath", "EmpiricalEntryArray", array=True)
    for target, share in shares.items():
        path = strategy(paths, "ForkStrategies.OutPath", "OutPathEntry")
        chance(path, "outUnitProbability", "stationName", target, share)
        counts = part(path, f"{RANDOM}EmpiricalEntry", "JobsPerLinkDis", array=True)
        chance(counts, "EmpiricalEntry", "numbers", str(tasks), 1.0)
