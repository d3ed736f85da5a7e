"""Writes the parameters of JSIM's sections. Its engine passes them to constructors by position."""

from collections.abc import Iterator, Mapping, Sequence
from xml.etree.ElementTree import Element

from queuecraft.formats.jmt.elements import add
from queuecraft.formats.jmt.findings import Findings
from queuecraft.formats.jmt.laws import FAMILIES, as_family
from queuecraft.formats.jmt.traces import trace_file
from queuecraft.network.distributions import Deterministic, Distribution, Empirical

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


def distribution(parent: Element, law: Distribution, findings: Findings) -> None:
    if isinstance(law, Empirical):
        part(parent, f"{RANDOM}Replayer", "Replayer")
        value(part(parent, f"{RANDOM}ReplayerPar", "distrPar"), "fileName", trace_file(law, findings))
        return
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


def times(array: Element, law: Distribution | None, findings: Findings, speed: Sequence[float] = ()) -> None:
    """None is for a class that never comes."""
    if law is None or law == Deterministic(0):
        strategy(array, f"ServiceStrategies.{'Zero' if law else 'Disabled'}ServiceTimeStrategy")
    elif not speed:
        distribution(strategy(array, "ServiceStrategies.ServiceTimeStrategy"), law, findings)
    else:
        dependent = strategy(array, "ServiceStrategies.LoadDependentStrategy")
        ranges = part(dependent, f"{STRATEGIES}ServiceStrategies.LDParameter", "LDParameter", array=True)
        for jobs, factor in enumerate(speed, 1):
            entry = strategy(ranges, "ServiceStrategies.LDParameter")
            value(entry, "from", jobs)
            distribution(entry, law.with_mean(law.mean / factor), findings)
            value(entry, "function", str(law.mean / factor))


def chance(parent: Element, name: str, key: str, outcome: str, probability: float) -> None:
    entry = part(parent, f"{RANDOM}EmpiricalEntry", name)
    value(entry, key, outcome)
    value(entry, "probability", float(probability))


def chances(
    parent: Element, key: str, shares: Mapping[str, float], name: str = "EmpiricalEntryArray"
) -> None:
    entries = part(parent, f"{RANDOM}EmpiricalEntry", name, array=True)
    for outcome, share in shares.items():
        chance(entries, "EmpiricalEntry", key, outcome, share)


def records(parent: Element, kind: str, name: str, count: int) -> list[Element]:
    """An array of the parameters of a routing strategy."""
    array = part(parent, f"{STRATEGIES}RoutingStrategies.{kind}", name, array=True)
    return [strategy(array, f"RoutingStrategies.{kind}") for _ in range(count)]


def branches(array: Element, paths: Mapping[str, tuple[float, Mapping[int, float]]]) -> None:
    """For each target, its probability and those of its numbers of tasks."""
    chosen = strategy(array, "ForkStrategies.ProbabilitiesFork", "Branch Probabilities")
    entries = part(chosen, f"{STRATEGIES}ForkStrategies.OutPath", "EmpiricalEntryArray", array=True)
    for target, (share, counts) in paths.items():
        path = strategy(entries, "ForkStrategies.OutPath", "OutPathEntry")
        chance(path, "outUnitProbability", "stationName", target, share)
        chances(path, "numbers", {str(tasks): part for tasks, part in counts.items()}, "JobsPerLinkDis")
