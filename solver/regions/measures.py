"""The rows of the regions, from what their jobs meet at the border and what their nodes hold."""

from collections import defaultdict

from queuecraft.network.measures import percentiles_of
from queuecraft.network.results import Key
from queuecraft.network.topology import Topology
from queuecraft.solver.flows import Entry, entries, jobs_held
from queuecraft.solver.solution import Solution
from queuecraft.solver.times.families import delayed


def region_values(topology: Topology, solution: Solution) -> tuple[dict[Key, float], set[Key]]:
    """Then those of them that are estimates even in an exact solution."""
    found: dict[int, list[Entry]] = defaultdict(list)
    for entry in entries(topology, solution):
        found[entry.region].append(entry)
    values: dict[Key, float] = {}
    estimates: set[Key] = set()
    for number, region in enumerate(topology.regions):
        jobs = jobs_held(topology, solution, region.nodes)
        present = sorted({c for node in region.nodes for c in topology.classes_at(node)})
        rows = [(None, present), *((topology.class_names[c], [c]) for c in present if topology.has_classes)]
        for name, classes in rows if present else ():
            own = [entry for entry in found[number] if entry.job_class in classes]
            measures = _means(own, sum(jobs[c] for c in classes), region.capacity)
            spread = _spread(topology, own, measures)
            values |= {
                Key(region.name, name, measure): float(v) for measure, v in (measures | spread).items()
            }
            if measures["mean_waiting_jobs"]:
                estimates |= {Key(region.name, name, measure) for measure in spread}
    return values, estimates


def _means(entering: list[Entry], jobs: float, capacity: int | None) -> dict[str, float]:
    offered, admitted = sum(e.rate for e in entering), sum(e.admitted for e in entering)
    waiting = sum(e.admitted * e.admission.wait for e in entering)
    measures = {
        "mean_jobs": jobs,
        "throughput": admitted,
        "arrival_rate": offered,
        "loss_rate": sum(e.rate * e.admission.lost for e in entering),
        "mean_waiting_jobs": waiting,
    }
    if capacity:
        measures["utilization"] = jobs / capacity
    if admitted > 0:
        measures["loss_probability"] = measures["loss_rate"] / offered
        measures["mean_wait"] = waiting / admitted
        measures["mean_response"] = (jobs + waiting) / admitted
    return measures


def _spread(topology: Topology, entering: list[Entry], means: dict[str, float]) -> dict[str, float]:
    """The wait of a job that finds no room is taken as exponential."""
    if "mean_wait" not in means:
        return {}
    chance = sum(e.admitted * e.admission.wait_chance for e in entering) / means["throughput"]
    law = delayed(chance, means["mean_wait"], 1.0)
    asked = {name: each for name, each in percentiles_of(topology.network).items() if each.kind == "wait"}
    return {"wait_probability": chance} | {name: law.percentile(p.level / 100) for name, p in asked.items()}
