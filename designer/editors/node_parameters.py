"""The one list of a node's parameters, from which the property form and the table are both built."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from queuecraft.designer.editors.values import number_text, read_between, read_choice, read_count
from queuecraft.network import limits
from queuecraft.network.distributions import (
    DISTRIBUTIONS,
    Distribution,
    Erlang,
    MarkovArrivals,
    ScaledDistribution,
    TwoMomentDistribution,
    Uniform,
)
from queuecraft.network.edits import laws
from queuecraft.network.edits.classes import with_service
from queuecraft.network.errors import InputError
from queuecraft.network.measures import MEASURES
from queuecraft.network.model import NON_PREEMPTIVE, Fork, Network, Node, Queue, RoutingNode, Source, Station
from queuecraft.network.numbers import parse_number
from queuecraft.network.policies import POLICY_NAMES, has_a_choice, policy_of, with_policy

_DISCIPLINES = {
    "fcfs": "First come first served",
    "ps": "Processor sharing",
    "lcfs": "Last come first served",
    "lcfs_pr": "Preemptive LCFS",
    "random": "Random order",
}
_PRIORITIES = {True: "Larger first", False: "Ignored"}
_INHERITED, _ENDLESS = "As for all classes", "Unlimited"
_WHEN_FULL = {"drop": "Drop the job", "block": "Block the sender", "repeat": "Repeat the service"}
_NO_LIMIT = ("", "unlimited", "inf", "infinite", "∞")
ROUTING_HELP = (
    "How a job's next node is chosen among the routes: by their probabilities, as the one with the fewest "
    "jobs, or each in turn."
)


class Subject(NamedTuple):
    """A node, and the class whose service is meant; None for the service that all classes share."""

    network: Network
    node: Node
    job_class: str | None = None
    of_patience: bool = False
    """Whether the law that is meant is a queue's patience, and not its service."""

    @staticmethod
    def of(network: Network, node: Node, job_class: str | None = None) -> "Subject":
        """The only class of a model may have the service under its own name, which the user need not know."""
        if len(network.classes) == 1 and isinstance(node, Station) and node.class_service:
            job_class = network.classes[0].name
        return Subject(network, node, job_class)

    @property
    def law(self) -> Distribution | None:
        if self.of_patience:
            return self.node.patience if isinstance(self.node, Queue) else None
        if isinstance(self.node, Station):
            return self.node.service_for(self.job_class)
        return self.node.arrivals if isinstance(self.node, Source) else None

    def with_law(self, law: Distribution | None) -> Node:
        if self.of_patience:
            return _changed(self, patience=law)
        if isinstance(self.node, Station):
            return with_service(self.node, self.job_class, law)
        assert isinstance(self.node, Source)
        return replace(self.node, arrivals=law)


@dataclass(frozen=True)
class Parameter:
    """`read` gives None where the node has no such parameter. `write` gives the changed node."""

    label: str
    help: str
    read: Callable[[Subject], str | None]
    write: Callable[[Subject, str], Node]
    choices: Callable[[Subject], Mapping[Any, str]] | None = None
    placeholder: str = ""
    unit_like: str = ""
    """The measure whose unit it has."""
    usual: str | None = None
    """The table has no column for it while every node reads like this."""

    def unit(self, network: Network) -> str:
        return MEASURES[self.unit_like].unit(network.time_unit) if self.unit_like else ""


def _law_kinds(subject: Subject) -> dict[str | None, str]:
    kinds: dict[str | None, str] = {}
    if subject.of_patience:
        kinds[None] = _ENDLESS
    elif subject.job_class is not None and len(subject.network.classes) > 1:
        kinds[None] = _INHERITED
    elif subject.law is None:
        kinds[None] = (
            "By class" if isinstance(subject.node, Station) and subject.node.class_service else "None"
        )
    is_source = isinstance(subject.node, Source)
    return kinds | {
        name: kind.label
        for name, kind in DISTRIBUTIONS.items()
        if kind is not MarkovArrivals or is_source or isinstance(subject.law, kind)
    }


def _read_kind(subject: Subject) -> str | None:
    node, law = subject.node, subject.law
    if not isinstance(node, Source | Station):
        return None
    inherits = isinstance(node, Station) and subject.job_class not in (None, *dict(node.class_service))
    return _law_kinds(subject)[None] if law is None or inherits else law.label


def _write_kind(subject: Subject, text: str) -> Node:
    name = read_choice(text, _law_kinds(subject))
    return subject.with_law(None if name is None else laws.converted(subject.law, DISTRIBUTIONS[name]))


def _moment(name: str) -> Callable[[Subject], str | None]:
    def read(subject: Subject) -> str | None:
        law = subject.law
        if not isinstance(subject.node, Source | Station):
            return None
        if laws.takes_no_time(law):
            return "0" if name == "mean" else ""
        is_stored = isinstance(law, TwoMomentDistribution if name == "scv" else ScaledDistribution)
        return number_text(getattr(law, name)) if is_stored or laws.is_sound(law) else ""

    return read


def _write_mean(subject: Subject, text: str) -> Node:
    may_be_zero = isinstance(subject.node, Station) and not subject.of_patience
    mean = 0.0
    if not may_be_zero or parse_number(text) != 0:
        mean = read_between(text, "The mean", limits.SHORTEST_MEAN, limits.LONGEST_MEAN)
    return subject.with_law(laws.with_mean(subject.law, mean))


def _write_rate(subject: Subject, text: str) -> Node:
    rate = read_between(text, "The rate", 1 / limits.LONGEST_MEAN, 1 / limits.SHORTEST_MEAN)
    return subject.with_law(laws.with_mean(subject.law, 1 / rate))


def _write_scv(subject: Subject, text: str) -> Node:
    return subject.with_law(laws.with_scv(subject.law, read_between(text, "The SCV", 0, limits.LARGEST_SCV)))


def _shape(
    kind: type, field: str, help: str, parse: Callable[[str], float], unit_like: str = ""
) -> Parameter:
    def read(subject: Subject) -> str | None:
        return number_text(getattr(subject.law, field)) if isinstance(subject.law, kind) else None

    def write(subject: Subject, text: str) -> Node:
        law: Any = subject.law
        changed = replace(law, **{field: parse(text)})
        # A law that is already wrong may need more than one entry to come right.
        return subject.with_law(laws.checked(changed) if laws.is_sound(law) else changed)

    return Parameter(field.capitalize(), help, read, write, unit_like=unit_like)


def _of(kind: type, show: Callable[[Any], str | None]) -> Callable[[Subject], str | None]:
    return lambda subject: show(subject.node) if isinstance(subject.node, kind) else None


def _changed(subject: Subject, **changes: Any) -> Node:
    return replace(subject.node, **changes)


def _choice(field: str, choices: Mapping[str, str], help: str, shown: Callable[[Queue], bool]) -> Parameter:
    return Parameter(
        field.replace("_", " ").capitalize(),
        help,
        _of(Queue, lambda queue: choices[getattr(queue, field)] if shown(queue) else None),
        lambda subject, text: _changed(subject, **{field: read_choice(text, choices)}),
        lambda _: choices,
    )


def _write_capacity(subject: Subject, text: str) -> Node:
    unlimited = text.strip().casefold() in _NO_LIMIT
    return _changed(subject, capacity=None if unlimited else read_count(text, "Capacity", 1, limits.CAPACITY))


def _write_speed(subject: Subject, text: str) -> Node:
    entries = [entry for entry in re.split(r",?[\s;]+", text.strip()) if entry]
    if len(entries) > limits.SPEEDS:
        raise InputError(f"There may be at most {limits.SPEEDS:,} speeds.")
    try:
        speeds = [read_between(e, "A speed", limits.SLOWEST_SPEED, limits.FASTEST_SPEED) for e in entries]
    except InputError as error:
        raise InputError(f"{error} Put a space or a semicolon between speeds.") from None
    return _changed(subject, speed=speeds)


def _write_multiplication(subject: Subject, text: str) -> Node:
    return _changed(subject, multiplication=read_between(text, "Multiplication", 1e-9, limits.MULTIPLICATION))


def _of_patience(parameter: Parameter, label: str, help: str) -> Parameter:
    """A parameter of the service time, turned to the patience. Only the choice of a law is always there."""
    choices = parameter.choices

    def turned(subject: Subject) -> Subject:
        return Subject(subject.network, subject.node, of_patience=True)

    def read(subject: Subject) -> str | None:
        queue = subject.node
        is_shown = isinstance(queue, Queue) and (
            queue.patience or (choices and queue.discipline in NON_PREEMPTIVE)
        )
        return parameter.read(turned(subject)) if is_shown else None

    return Parameter(
        label,
        help,
        read,
        lambda subject, text: parameter.write(turned(subject), text),
        (lambda subject: choices(turned(subject))) if choices else None,
        unit_like=parameter.unit_like,
        usual=_ENDLESS,
    )


def _read_priorities(subject: Subject) -> str | None:
    queue = subject.node
    if not isinstance(queue, Queue) or queue.discipline not in NON_PREEMPTIVE:
        return None
    return _PRIORITIES[queue.by_priority] if len({c.priority for c in subject.network.classes}) > 1 else None


def _policies(subject: Subject) -> dict[Any, str]:
    of_class = subject.job_class is not None and len(subject.network.classes) > 1
    return {**({None: _INHERITED} if of_class else {}), **POLICY_NAMES}


def _read_policy(subject: Subject) -> str | None:
    network, node, job_class, _ = subject
    if not isinstance(node, RoutingNode) or not has_a_choice(network, node):
        return None
    if None in _policies(subject) and job_class not in dict(node.class_routing):
        return _INHERITED
    return POLICY_NAMES[policy_of(network, node, job_class)]


def _write_policy(subject: Subject, text: str) -> Node:
    assert isinstance(subject.node, RoutingNode)
    return with_policy(
        subject.network, subject.node, subject.job_class, read_choice(text, _policies(subject))
    )


def _emitted_classes(subject: Subject) -> dict[str, str]:
    return {c.name: c.name for c in subject.network.classes if c.population is None}


def _read_emitted(subject: Subject) -> str | None:
    if not isinstance(subject.node, Source) or len(subject.network.classes) < 2:
        return None
    only = list(_emitted_classes(subject))
    return subject.node.job_class or (only[0] if len(only) == 1 else "")


EMITS = Parameter(
    "Emits",
    "The open class of the jobs from this source.",
    _read_emitted,
    lambda subject, text: _changed(subject, job_class=read_choice(text, _emitted_classes(subject))),
    _emitted_classes,
)

LAW_PARAMETERS = (
    Parameter("Distribution", "Changing it keeps the mean.", _read_kind, _write_kind, _law_kinds),
    Parameter(
        "Mean",
        "The mean time: 1 / rate. A service may take 0.",
        _moment("mean"),
        _write_mean,
        unit_like="mean_response",
    ),
    Parameter(
        "Rate",
        "Jobs per unit of time, at a station for one server: 1 / mean.",
        _moment("rate"),
        _write_rate,
        unit_like="throughput",
    ),
    Parameter(
        "SCV",
        "Squared coefficient of variation, variance / mean²: 0 is constant, 1 exponential, more is bursty. "
        "A value that this distribution cannot have changes the distribution.",
        _moment("scv"),
        _write_scv,
    ),
    _shape(Erlang, "phases", "Equal stages in series.", lambda t: read_count(t, "Phases", 1, limits.PHASES)),
    _shape(Uniform, "low", "The shortest time.", parse_number, "mean_response"),
    _shape(Uniform, "high", "The longest time.", parse_number, "mean_response"),
)

_KIND, _MEAN, _, _SCV = LAW_PARAMETERS[:4]
PATIENCE_PARAMETERS = (
    _of_patience(_KIND, "Patience", "How long a job waits for its service to start before it abandons."),
    _of_patience(_MEAN, "Mean patience", "The mean time for which a job is willing to wait."),
    _of_patience(_SCV, "Patience SCV", _SCV.help),
)

ROUTING = Parameter("Routing", ROUTING_HELP, _read_policy, _write_policy, _policies)

SIZE_PARAMETERS = (
    Parameter(
        "Servers",
        "How many jobs can be in service at once.",
        _of(Queue, lambda queue: str(queue.servers)),
        lambda subject, text: _changed(subject, servers=read_count(text, "Servers", 1, limits.SERVERS)),
    ),
    Parameter(
        "Capacity",
        "The most jobs at the station, those in service included. Leave it empty for no limit.",
        _of(Queue, lambda queue: number_text(queue.capacity)),
        _write_capacity,
        placeholder="unlimited",
    ),
    Parameter(
        "Tasks",
        "How many tasks a job sends down each branch.",
        _of(Fork, lambda fork: str(fork.tasks)),
        lambda subject, text: _changed(subject, tasks=read_count(text, "Tasks", 1, limits.TASKS)),
    ),
)

RULE_PARAMETERS = (
    _choice(
        "when_full",
        _WHEN_FULL,
        "A dropped job joins the lost stream. A blocked sender holds its job until there is room. "
        "Or the sender serves it again and routes it anew. Jobs from a source are always dropped.",
        lambda queue: queue.capacity is not None,
    ),
    _choice("discipline", _DISCIPLINES, "The order in which jobs are served.", lambda _: True),
    Parameter(
        "Priorities",
        "Whether the priorities of the classes come before the discipline here.",
        _read_priorities,
        lambda subject, text: _changed(subject, by_priority=read_choice(text, _PRIORITIES)),
        lambda _: _PRIORITIES,
    ),
    Parameter(
        "Speed",
        "How many times as fast the server works with 1, 2, 3... jobs present, such as 1; 1.8; 2.4. "
        "The last holds from there on.",
        _of(Queue, lambda q: "; ".join(map(number_text, q.speed)) if q.servers == 1 or q.speed else None),
        _write_speed,
        placeholder="constant",
    ),
    Parameter(
        "Multiplication",
        "The mean number of jobs that leave for each job served. For open networks.",
        _of(Station, lambda station: number_text(station.multiplication)),
        _write_multiplication,
    ),
)
