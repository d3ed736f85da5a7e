"""The results that JSIM and JMVA store with a model. They may be older than it, or unfinished."""

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from queuecraft.formats.jmt.elements import NUMBER, Element
from queuecraft.formats.jmt.what_if import MEASURES
from queuecraft.formats.stored import StoredResults, StoredStep, StoredValue
from queuecraft.network.distributions import MarkovArrivals
from queuecraft.network.model import Delay, Network, Queue, Region, Sink, Source
from queuecraft.network.results import Key
from queuecraft.network.topology import Topology

_FEWEST_CHANGES = 20
_EXACT = ("MVA", "RECAL", "CoMoM", "MoM")
_CONVERGED, _NO_SAMPLES = "1", "3"


def stored_results(root: Element, network: Network) -> StoredResults | None:
    """A result that cannot be read is passed over, since the model stands without it."""
    steps = _jmva_steps(root, network) if root.tag == "model" else _jsim_steps(root, network)
    if not any(step.values for step in steps):
        return None
    parameter = "" if steps[0].at is None else network.sweeps[0].axes[0].parameter
    return StoredResults(tuple(steps), parameter, tuple(_cautions(root, network, steps[0].values)))


def _cautions(root: Element, network: Network, values: Sequence[StoredValue]) -> Iterator[str]:
    lasts = [measure.all("sample")[-1:] for measure in root.all("results", "measure")]
    length = min(
        filter(None, (_number(s, "simulationTime") for last in lasts for s in last)), default=math.inf
    )
    for source in network.nodes:
        if isinstance(source, Source) and isinstance(source.arrivals, MarkovArrivals):
            rates = np.sort(np.abs(np.linalg.eigvals(np.add(*source.arrivals.matrices())).real))[1:2]
            if any(length * rates < _FEWEST_CHANGES):
                yield (
                    f"JMT stopped after a simulated time of {length:.3g}, but {source.name} keeps to one "
                    f"phase for {1 / rates[0]:.3g} or more. So JMT's results are not those of the long run."
                )
    if any(value.divisor for value in values):
        yield (
            "JMT's system response time leaves out dropped jobs, so ours is here the mean jobs over the "
            "throughput. That is too high if jobs are dropped after some time, and is then not judged."
        )
    inside = {name for region in network.regions for name in region.nodes}
    if any(value.measure == "Arrival Rate" and value.node in inside for value in values):
        yield "JMT counts a job twice in the arrival rate of the station at which it enters a region."


def _number(element: Element, attribute: str) -> float | None:
    text = element.get(attribute).strip()
    return float(text) if NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


def _what_if_values(network: Network, count: int) -> Sequence[float]:
    """Empty unless the model has the what-if as a sweep, with this many steps."""
    for axis in (sweep.axes[0] for sweep in network.sweeps):
        values = axis.values or np.linspace(axis.start or 0, axis.stop or 0, axis.points or 0).tolist()
        return values if len(values) == count else ()
    return ()


def _jsim_steps(root: Element, network: Network) -> list[StoredStep]:
    measures = root.all("results", "measure")
    regions = {region.get("name") for region in root.all("sim", "blockingRegion")}
    if all("finalValue" in measure.attributes or "state" in measure.attributes for measure in measures):
        found = [
            (m, _number(m, "finalValue"), m.all("sample")[-1:])
            for m in measures
            if m.get("state") != _NO_SAMPLES
        ]
        values = (
            _jsim_value(m, value, last, network, regions) for m, value, last in found if value is not None
        )
        return [StoredStep(None, tuple(values))]
    steps = []
    for step, at in enumerate(_what_if_values(network, len(measures[0].all("sample")))):
        found = [
            (m, _number(s, "meanValue"), [s]) for m in measures for s in m.all("sample")[step : step + 1]
        ]
        values = (
            _jsim_value(m, value, last, network, regions) for m, value, last in found if value is not None
        )
        steps.append(StoredStep(at, tuple(values)))
    return steps


def _jsim_value(
    measure: Element, value: float, samples: list[Element], network: Network, regions: Collection[str]
) -> StoredValue:
    # The number of a measure's type has changed between releases, but its name always ends in the kind.
    kind = measure.get("name").rpartition("_")[2]
    node = None if kind.startswith("System ") else measure.get("referenceStation")
    job_class = measure.get("referenceClass")
    is_total = job_class in ("", "All classes")
    bounds = [_number(sample, name) for sample in samples for name in ("lowerBound", "upperBound")]
    low, high = bounds or (None, None)
    half_width = None if low is None or high is None else abs(high - low) / 2
    converged = measure.get("state") == _CONVERGED or any(s.get("validity") == "true" for s in samples)
    stored = StoredValue(node, None if is_total else job_class, kind, value, half_width, converged)
    if not is_total and all(c.name != job_class for c in network.classes):
        return stored
    if " - " in measure.get("name").removeprefix(node or "").partition("_")[0]:
        return stored._replace(node=measure.get("name").partition("_")[0])  # Of one type of its servers.
    return _with_terms(stored, network, regions)


def _with_terms(stored: StoredValue, network: Network, regions: Collection[str] = ()) -> StoredValue:
    """`regions` are JMT's own. Any other around one queue holds the jobs that JMT counts at that queue."""
    name, job_class = stored.node, stored.job_class if len(network.classes) > 1 else None
    measure = MEASURES.get(stored.measure.removeprefix("System "))
    place = network.places.get(name) if name is not None else None
    if measure in ("mean_jobs", "mean_response", "loss_rate"):
        around = (name,), (name, f"Before {name}")
        place = next((r for r in network.regions if r.nodes in around and r.name not in regions), place)
    if stored.measure == "Fork Join Response Time" and (join := _join_of(network, name)):
        return stored._replace(terms=(Key(join, job_class, "mean_response"),))
    if isinstance(place, Sink) and stored.measure in ("Throughput", "Throughput per Sink"):
        measure = "arrival_rate"
    elif isinstance(place, Delay) and measure == "utilization":
        measure = "mean_jobs"
    elif name is not None and not isinstance(place, Queue | Delay | Region):
        measure = None
    if measure is None:
        return stored
    key = Key(place.name if place else None, job_class, measure)
    if isinstance(place, Region) and measure == "mean_jobs":
        return stored._replace(terms=(key, key._replace(measure="mean_waiting_jobs")))
    if name is None and measure == "mean_response" and _drops(network):
        # JMT leaves out the dropped jobs. If those leave as they come, this is Little's law for the rest.
        jobs, finished = key._replace(measure="mean_jobs"), key._replace(measure="throughput")
        return stored._replace(terms=(jobs,), divisor=finished)
    return stored._replace(terms=(key,))


def _drops(network: Network) -> bool:
    """Tasks count as jobs in some of our measures, so a model with forks keeps its own response time."""
    queues = (isinstance(n, Queue) and n.capacity and n.when_full == "drop" for n in network.nodes)
    regions = (region.when_full_for(c.name) == "drop" for region in network.regions for c in network.classes)
    return (any(queues) or any(regions)) and all(node.kind != "fork" for node in network.nodes)


def _join_of(network: Network, fork: str | None) -> str | None:
    topology = Topology(network)
    joins = (span.join for (node, _), span in topology.spans.items() if topology.names[node] == fork)
    return next((topology.names[join[0]] for join in joins if join), None)


def _jmva_steps(model: Element, network: Network) -> list[StoredStep]:
    solutions = model.all("solutions")
    ats: Sequence[float | None] = _what_if_values(network, len(solutions)) if model.all("whatIf") else [None]
    visits = {
        (station.get("name"), visit.get("customerclass")): float(visit.text)
        for group in model.all("parameters", "stations")
        for station in group.children
        for visit in station.all("visits", "visit")
    }
    return [
        StoredStep(at, tuple(_jmva_values(solution, network, visits)))
        for at, solution in zip(ats, solutions, strict=False)
    ]


def _jmva_values(
    solution: Element, network: Network, visits: dict[tuple[str, str], float]
) -> Iterator[StoredValue]:
    """Those of an exact algorithm if there is one. The others' count as not converged."""
    algorithm = min(solution.all("algorithm") or [solution], key=lambda a: a.get("name", "MVA") not in _EXACT)
    is_exact = algorithm.get("name", "MVA") in _EXACT
    for station in algorithm.all("stationresults"):
        for results in station.all("classresults"):
            place = station.get("station"), results.get("customerclass")
            for measure in results.all("measure") if visits.get(place) else ():
                if (value := _number(measure, "meanValue")) is None:
                    continue
                kind = measure.get("measureType").title().replace(" Of ", " of ")
                stored = _with_terms(StoredValue(*place, kind, value, None, is_exact), network)
                if kind == "Residence Time":
                    # JMVA's is for the file's visits, and ours for one visit to the reference station.
                    terms = tuple(key._replace(measure="mean_response") for key in stored.terms)
                    stored = stored._replace(terms=terms, factor=visits[place])
                yield stored
