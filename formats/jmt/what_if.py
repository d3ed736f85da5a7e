"""JMT's what-if analyses as sweeps."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from queuecraft.formats.jmt.elements import Damage, Element
from queuecraft.formats.jmt.findings import Findings
from queuecraft.network import limits
from queuecraft.network.model import Network, Source
from queuecraft.network.parameter_names import SHARE, Parameter, parameters_of
from queuecraft.network.parameters import value_of
from queuecraft.network.sweeps import Axis, Plotted, Sweep

_NAME = "What-if"
_JSIM_KINDS = {
    "ArrivalRateParametricAnalysis": "rate",
    "NumberOfCustomerParametricAnalysis": "population",
    "ServiceTimesParametricAnalysis": "mean",
    "PopulationMixParametricAnalysis": SHARE,
}
_JMVA_KINDS = {
    "Arrival Rates": "rate",
    "Customer Numbers": "population",
    "Service Demands": "mean",
    "Population Mix": SHARE,
}
MEASURES = {
    "Number of Customers": "mean_jobs",
    "Queue Length": "mean_jobs",
    "Queue Time": "mean_wait",
    "Response Time": "mean_response",
    "Residence Time": "residence_time",
    "Utilization": "utilization",
    "Throughput": "throughput",
    "Arrival Rate": "arrival_rate",
    "Drop Rate": "loss_rate",
    "Reneging Rate": "abandonment_rate",
}
_MOST_PLOTTED = 4


class _LeftOut(Exception):
    """Why a what-if has no sweep. The model stands without it."""


def with_jsim_sweep(
    network: Network, what_if: Element, measures: list[Element], findings: Findings
) -> Network:
    fields = {field["name"]: field["value"] for field in what_if.all("field")}
    try:
        if what_if.kind not in _JSIM_KINDS:
            raise _LeftOut(f'no sweep varies "{fields.get("Type", what_if.kind)}"')
        kind = _JSIM_KINDS[what_if.kind]
        single = kind == SHARE or fields.get("Is single class", "true") == "true"
        varied = _varied(network, kind, fields.get("Station"), fields.get("Class", "") if single else None)
        now = _common_value(network, varied)
        # For all classes at once, rates and times are in percent, and a population is the total.
        unit = 1.0 if single else 1 / len(varied) if kind == "population" else now / 100
        start = what_if.number("From", fields["From"], 0) * unit if "From" in fields else now
        stop = what_if.number("To", fields.get("To", ""), 0) * unit
        steps = what_if.whole("Steps", fields.get("Steps", ""), 1)
        axis = Axis(_names(varied, steps), start, stop, steps)
    except (_LeftOut, Damage) as reason:
        because = "of " if isinstance(reason, Damage) else ""
        findings.note(_NAME, f"it is left out, because {because}{str(reason).removesuffix('.')}")
        return network
    plotted = _plotted(network, measures)
    return replace(network, sweeps=[Sweep([axis], name=_NAME, simulate=True, measures=plotted)])


def with_jmva_sweep(
    network: Network, what_if: Element, visits: Mapping[tuple[str, str], float], findings: Findings
) -> Network:
    """`visits` are the file's, by station and class."""
    values = [what_if.number("a what-if value", text, 0) for text in what_if["values"].split(";")]
    station, job_class = what_if.get("stationName"), what_if.get("className") or None
    try:
        if what_if["type"] not in _JMVA_KINDS:
            raise _LeftOut(f'no sweep varies "{what_if["type"]}"')
        kind = _JMVA_KINDS[what_if["type"]]
        varied = _varied(network, kind, station, job_class)
        names, unit = _names(varied, len(values)), 1.0
        if job_class is None:
            unit = _common_value(network, varied)
            findings.note(_NAME, f"its factors are now values of {names}")
        elif kind == "mean" and (count := visits.get((station, job_class))) and count != 1:
            unit = 1 / count
            findings.note(_NAME, f"its demands are now times per visit, so they are divided by {count:g}")
    except _LeftOut as reason:
        findings.note(_NAME, f"it is left out, because {reason}")
        return network
    return replace(network, sweeps=[Sweep([Axis(names, values=[v * unit for v in values])], name=_NAME)])


def _varied(network: Network, kind: str, station: str | None, job_class: str | None) -> list[Parameter]:
    """The parameters of one class, or with None those of all."""
    classes = [c.name for c in network.classes if job_class in (None, c.name)]
    if kind == "rate":
        sources = [node for node in network.nodes if isinstance(node, Source) and node.job_class in classes]
        wanted = [Parameter(kind, source.name, "arrivals") for source in sources]
    elif kind == "mean":
        several = len(network.classes) > 1
        wanted = [Parameter(kind, station, "service", name if several else None) for name in classes]
    else:
        wanted = [Parameter(kind, job_class=name, whole=kind != SHARE) for name in classes]
    known = set(parameters_of(network).values())
    if not (varied := [parameter for parameter in wanted if parameter in known]):
        raise _LeftOut("what it varies is not in the model")
    return varied


def _common_value(network: Network, varied: Sequence[Parameter]) -> float:
    first, *others = (value_of(network, parameter) or 0.0 for parameter in varied)
    if not all(math.isclose(first, other) for other in others):
        raise _LeftOut("it scales the different values of several classes at once, which a sweep cannot")
    return first


def _names(varied: Sequence[Parameter], steps: int) -> str:
    if steps > limits.SWEEP_POINTS:
        raise _LeftOut(f"it has more than {limits.SWEEP_POINTS:,} steps")
    return ",".join(parameter.name for parameter in varied)


def _plotted(network: Network, measures: list[Element]) -> list[Plotted]:
    stations = {station.name for station in network.stations}
    classes = {c.name for c in network.classes if len(network.classes) > 1}
    plotted = []
    for measure in measures:
        kind, node, job_class = map(measure.get, ("type", "referenceNode", "referenceUserClass"))
        name = MEASURES.get(kind.removeprefix("System "))
        if name and (node in stations or kind.startswith("System ")):
            place = None if kind.startswith("System ") else node
            plotted.append(Plotted(name, place, job_class if job_class in classes else None))
    return list(dict.fromkeys(plotted))[:_MOST_PLOTTED]
