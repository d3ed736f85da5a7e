"""A model's parameters as tables, in enough detail to build it again."""

from collections.abc import Iterator, Sequence

from queuecraft.exports.fit_tables import law_name
from queuecraft.exports.table import Cell, Column, Table
from queuecraft.formats.qnet_writer import distribution_text
from queuecraft.network.distributions import Distribution, MarkovArrivals, PhaseType
from queuecraft.network.model import NON_PREEMPTIVE, Fork, Network, Queue, RoutingNode, Source, Station
from queuecraft.network.policies import POLICY_NAMES, uses_probability

_DISCIPLINES = {"fcfs": "FCFS", "ps": "PS", "lcfs_pr": "LCFS-PR", "lcfs": "LCFS", "random": "random"}
_LONGEST_NOTE = 3_000


def parameter_tables(network: Network) -> Iterator[Table]:
    unit = network.time_unit
    law = [
        "Distribution",
        f"Mean ({unit})" if unit else "Mean",
        f"Rate (1/{unit})" if unit else "Rate",
        "SCV",
    ]
    sources = [(n.name, n.job_class, n.arrivals) for n in network.nodes if isinstance(n, Source)]
    services = [
        (station.name, job_class, service)
        for station in network.stations
        for job_class, service in ((None, station.service), *dict(station.class_service).items())
        if service is not None
    ]
    patiences = [(n.name, None, n.patience) for n in network.nodes if isinstance(n, Queue) and n.patience]
    ranked = len({c.priority for c in network.classes}) > 1
    classes: list[list[Cell]] = [
        [
            c.name,
            "open" if c.population is None else "closed",
            c.population,
            c.reference,
            c.priority if ranked else None,
        ]
        for c in network.classes
    ]
    yield from _table("Classes", ["Class", "Kind", "Population", "Reference station", "Priority"], classes)
    for title, noun, entries in (
        ("Time between arrivals", "Source", sources),
        ("Service times", "Station", services),
        ("Patience", "Station", patiences),
    ):
        rows = [[name, job_class, *_law_cells(each)] for name, job_class, each in entries]
        notes = [
            _cut(f"{name}{f', class {job_class}' if job_class else ''}: {distribution_text(each)}")
            for name, job_class, each in entries
            if isinstance(each, PhaseType | MarkovArrivals)
        ]
        yield from _table(title, [noun, "Class", *law], rows, notes)
    rules = ["Station", "Servers", "Capacity", "When full", "Discipline", "Multiplication", "Speeds"]
    yield from _table("Stations", rules, [_rule_cells(station, ranked) for station in network.stations])
    forks: list[list[Cell]] = [[n.name, n.tasks] for n in network.nodes if isinstance(n, Fork)]
    yield from _table("Forks", ["Fork", "Tasks per branch"], forks)
    policies: list[list[Cell]] = [
        [node.name, job_class, POLICY_NAMES[policy].lower()]
        for node in network.nodes
        if isinstance(node, RoutingNode)
        for job_class, policy in ((None, node.routing), *dict(node.class_routing).items())
        if job_class is not None or policy != "probability"
    ]
    yield from _table("Routing policies", ["Node", "Class", "Policy"], policies)
    routes: list[list[Cell]] = [
        [
            r.origin,
            r.target,
            None if r.stream == "served" else r.stream,
            r.job_class,
            r.becomes,
            r.probability if uses_probability(network, r) else None,
        ]
        for r in network.routes
    ]
    yield from _table("Routes", ["From", "To", "Stream", "Class", "Becomes", "Probability"], routes)


def _table(
    title: str, headings: list[str], rows: Sequence[Sequence[Cell]], notes: Sequence[str] = ()
) -> Iterator[Table]:
    """Without its empty columns; nothing if it has no rows."""
    if used := [k for k in range(len(headings)) if any(row[k] is not None for row in rows)]:
        columns = [Column(headings[k], headings[k]) for k in used]
        yield Table(title, columns, [[row[k] for k in used] for row in rows], notes)


def _law_cells(law: Distribution | None) -> list[Cell]:
    if law is None:
        return [None] * 4
    return [law_name(law), law.mean, law.rate if law.mean else None, law.scv]


def _rule_cells(station: Station, ranked: bool) -> list[Cell]:
    multiplication = None if station.multiplication == 1 else station.multiplication
    if not isinstance(station, Queue):
        return [station.name, "unlimited", "unlimited", None, None, multiplication, None]
    by_priority = ranked and station.by_priority and station.discipline in NON_PREEMPTIVE
    return [
        station.name,
        station.servers,
        "unlimited" if station.capacity is None else station.capacity,
        None if station.capacity is None else station.when_full,
        ("priority, then " if by_priority else "") + _DISCIPLINES[station.discipline],
        multiplication,
        _cut("; ".join(f"{speed:.6g}" for speed in station.speed), 200) or None,
    ]


def _cut(text: str, longest: int = _LONGEST_NOTE) -> str:
    return text if len(text) <= longest else f"{text[:longest]}… (the rest is in the model file)"
