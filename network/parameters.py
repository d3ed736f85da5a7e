"""Reads and sets the numbers that `parameter_names` lists. Whether the new model is valid is not checked."""

import math
import numbers
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from queuecraft.network.declarations import Field, Unit, field_named, value_at, with_value_at
from queuecraft.network.distributions import Distribution, ScaledDistribution
from queuecraft.network.edits import laws
from queuecraft.network.edits.nodes import replace_nodes, with_field
from queuecraft.network.edits.routes import checked_probability
from queuecraft.network.errors import InputError
from queuecraft.network.model import Batch, Fork, JobClass, Network, Queue, Region, Route, RouteKey, Source
from queuecraft.network.parameter_names import SHARE, Parameter, class_meant, law_of

_SLACK = 1e-9
_Key = TypeVar("_Key")
_IF_ABSENT = {"class_weights": 1.0}


def value_of(network: Network, parameter: Parameter) -> float | None:
    """None where there is no number, as for an unlimited capacity."""
    part: Any
    if parameter.route:
        part = network.routes_by_key[parameter.route]
    elif parameter.law:
        part = _law(network, parameter)
        if not (isinstance(part, ScaledDistribution) and parameter.field != "scv") and not laws.is_sound(
            part
        ):
            return None
    elif parameter.node:
        part = network.places[parameter.node]
    elif parameter.field == SHARE:
        amounts = _mix(network, parameter)
        return amounts[parameter.job_class] / total if (total := sum(amounts.values())) else None
    else:
        part = network if parameter.job_class is None else _job_class(network, parameter)
    value: Any = getattr(part, parameter.field, None) if parameter.law else value_at(part, parameter.field)
    if parameter.entry is not None:
        value = value[parameter.entry]
    elif isinstance(value, tuple):
        value = dict(value).get(parameter.job_class, _IF_ABSENT.get(parameter.field))
    if not isinstance(value, float):
        return value
    # A rate is kept as its reciprocal, and should read as it was typed.
    return float(f"{value:.15g}") if math.isfinite(value) else None


def unit_of(network: Network, parameter: Parameter) -> Unit:
    if parameter.law:
        units: dict[str, Unit] = {"rate": "rate", "mean": "time", "low": "time", "high": "time"}
        return units.get(parameter.field, "")
    return "" if parameter.field == SHARE else _field(network, parameter).unit


def range_of(network: Network, parameter: Parameter) -> tuple[float, float]:
    """The values that its declaration and the fields beside it allow."""
    if parameter.field in (SHARE, "probability"):
        return 0, 1
    limits = None if parameter.law else _field(network, parameter).limits
    least, most = limits[:2] if limits else (-math.inf, math.inf)
    queue = network.nodes_by_name.get(parameter.node or "")
    if isinstance(queue, Queue) and not parameter.law:
        batch = queue.batch or Batch()
        least = {"capacity": max(queue.servers, batch.min), "batch.max": batch.min}.get(
            parameter.field, least
        )
        most = batch.max if parameter.field == "batch.min" else most
    return least, most


def _field(network: Network, parameter: Parameter) -> Field:
    kind = Route if parameter.route else JobClass if parameter.job_class else network
    return field_named(network.places[parameter.node] if parameter.node else kind, parameter.field)


def nearest_value(network: Network, parameter: Parameter, value: float) -> float:
    """A whole number for a count, and for the share of a closed class one that gives whole jobs."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{parameter.name} must be a finite number, not {value!r}.")
    if parameter.whole:
        return math.floor(value + 0.5)
    if parameter.field == SHARE and _job_class(network, parameter).population is not None:
        jobs = sum(_mix(network, parameter).values())
        return math.floor(value * jobs + 0.5) / jobs if jobs else float(value)
    return float(value)


def with_values(network: Network, values: Mapping[Parameter, float]) -> Network:
    """Other routes out of a node, and the shares of other classes, give way in proportion."""
    done: dict[Parameter, float] = {}
    for parameter in sorted(values, key=lambda parameter: parameter.field == SHARE):
        value = nearest_value(network, parameter, values[parameter])
        try:
            if parameter.whole and value != values[parameter]:
                raise InputError("It must be a whole number.")
            network = _with_value(network, parameter, value, done)
        except InputError as error:
            raise InputError(f"{parameter.name} cannot be {values[parameter]:.10g}. {error}") from None
        done[parameter] = value
    for parameter, value in done.items() if len(done) > 1 else ():
        now = value_of(network, parameter)
        if now is None or not math.isclose(now, value, rel_tol=1e-6):
            raise InputError(
                f"{parameter.name} cannot be {value:.10g}: another of the parameters changes it."
            )
    return network


def _with_value(network: Network, parameter: Parameter, value: float, held: Collection[Parameter]) -> Network:
    if parameter.route and parameter.field == "probability":
        routes = {other.route for other in held if other.field == "probability"}
        return _with_probability(network, parameter.route, value, routes)
    if parameter.route and parameter.entry is not None:
        routes = {other.route for other in held if other.entry == parameter.entry}
        return _with_probability_at(network, parameter.route, parameter.entry, value, routes)
    if parameter.route:
        route = with_value_at(network.routes_by_key[parameter.route], parameter.field, value)
        return network.with_routes_changed([route])
    if (parameter.law, parameter.field, value) == ("service", "mean", 0):
        return _with_law(network, parameter, laws.with_mean(None, 0))
    if parameter.law:
        return _with_law(network, parameter, _changed_law(_law(network, parameter), parameter.field, value))
    if parameter.node:
        place = network.places[parameter.node]
        new = _field_with(value_at(place, parameter.field), parameter, value, held)
        if isinstance(place, Region):
            return network.with_region(place.name, **{parameter.field: new})
        return replace_nodes(network, [with_field(place, parameter.field, new)])
    if parameter.field == SHARE:
        return _with_share(network, parameter, value, {p.job_class for p in held if p.field == SHARE})
    if parameter.job_class is None:
        return with_value_at(network, parameter.field, value)
    return network.with_class(_job_class(network, parameter).name, **{parameter.field: value})


def _field_with(old: Any, parameter: Parameter, value: float, held: Collection[Parameter]) -> Any:
    """The whole of a field, in which the parameter may be one entry."""
    if parameter.job_class is not None:
        return {**dict(old), parameter.job_class: value}
    if parameter.entry is None:
        return value
    if parameter.entry >= len(old):
        raise InputError("Another of the parameters has removed it.")
    entries = [value if index == parameter.entry else entry for index, entry in enumerate(old)]
    if parameter.field != "group_sizes":
        return entries
    fixed = {p.entry for p in (*held, parameter) if (p.node, p.field) == (parameter.node, parameter.field)}
    giving = {index: entry for index, entry in enumerate(entries) if index not in fixed}
    rest = 1 - sum(entries) + sum(giving.values())
    if value < 0 or rest < -_SLACK or (not giving and rest > _SLACK):
        raise InputError("The probabilities of the group sizes must sum to 1.")
    shares = _in_proportion(giving, rest)
    return [round(shares.get(index, entry), 14) for index, entry in enumerate(entries)]


def _in_proportion(weights: Mapping[_Key, float], total: float) -> dict[_Key, float]:
    """Equal parts, if all the weights are 0."""
    weights = weights if any(weights.values()) else dict.fromkeys(weights, 1.0)
    whole = sum(weights.values())
    return {key: max(0.0, total) * weight / whole for key, weight in weights.items()}


def _job_class(network: Network, parameter: Parameter) -> JobClass:
    return next(job_class for job_class in network.classes if job_class.name == parameter.job_class)


def _law(network: Network, parameter: Parameter) -> Distribution | None:
    assert parameter.node is not None
    assert parameter.law is not None
    return law_of(network.node(parameter.node), parameter.law, class_meant(network, parameter.job_class))


def _changed_law(law: Any, field: str, value: float) -> Distribution:
    if field in ("mean", "rate"):
        if value <= 0:
            raise InputError("It must be above 0.")
        return laws.with_mean(law, value if field == "mean" else 1 / value)
    if field == "scv":
        return laws.with_scv(law, value)
    if field not in vars(law):
        raise InputError("Another of the parameters has changed the kind of distribution.")
    return laws.checked(replace(law, **{field: value}))


def _with_law(network: Network, parameter: Parameter, law: Distribution) -> Network:
    assert parameter.node is not None
    assert parameter.law is not None
    by_class = f"class_{parameter.law}"
    own = dict(getattr(network.node(parameter.node), by_class, ()))
    job_class = class_meant(network, parameter.job_class)
    if parameter.job_class is not None or job_class in own:
        return network.with_node(parameter.node, **{by_class: own | {job_class: law}})
    return replace_nodes(network, [with_value_at(network.node(parameter.node), parameter.law, law)])


def _with_probability(
    network: Network, key: RouteKey, probability: float, held: Collection[RouteKey | None]
) -> Network:
    """The share that leaves by no route gives way too. A route of one class leaves the others alone."""
    route = network.routes_by_key[key]
    rivals = [
        other
        for other in network.routes
        if (other.origin, other.stream) == (key.origin, key.stream)
        and other is not route
        and not isinstance(network.node(key.origin), Fork)
        and (key.job_class is None or other.job_class in (None, key.job_class))
    ]
    fixed = [r for r in rivals if r.key in held or (key.job_class is not None and r.job_class is None)]
    room = 1 - sum(other.probability for other in fixed)
    if checked_probability(probability) > room + _SLACK:
        raise InputError(f"The other routes out of {key.origin} leave only {room:.6g}.")
    giving = [other for other in rivals if other not in fixed]
    before, after = room - route.probability, max(0.0, room - probability)
    counts = Counter(other.job_class for other in giving)

    def new_probability(other: Route) -> float:
        if before > _SLACK:
            return other.probability * after / before
        # They all had 0, so they get equal parts.
        return after / counts[other.job_class] if other.job_class is None or not counts[None] else 0.0

    changed = [replace(other, probability=round(new_probability(other), 14)) for other in giving]
    return network.with_routes_changed([replace(route, probability=probability, automatic=False), *changed])


def _with_probability_at(
    network: Network, key: RouteKey, jobs: int, probability: float, held: Collection[RouteKey | None]
) -> Network:
    """Under load-dependent routing: the other routes give way for this number of jobs alone."""
    outlet = [route for route in network.routes if (route.origin, route.stream) == (key.origin, key.stream)]
    length = max(len(route.probabilities) for route in outlet)
    lists = {r.key: [*r.probabilities] or [r.probability] for r in outlet}
    lists = {key: entries + entries[-1:] * (length - len(entries)) for key, entries in lists.items()}
    now = network.with_routes_changed(replace(r, probability=lists[r.key][jobs]) for r in outlet)
    after = _with_probability(now, key, probability, held).routes_by_key
    changed = [route for route in outlet if after[route.key].probability != lists[route.key][jobs]]
    for route in changed:
        lists[route.key][jobs] = after[route.key].probability
    return network.with_routes_changed(replace(r, probabilities=lists[r.key]) for r in changed)


def _mix(network: Network, parameter: Parameter) -> dict[str | None, float]:
    """The populations of the closed classes or the arrival rates of the open ones, as the parameter's is."""
    if _job_class(network, parameter).population is not None:
        return {c.name: c.population for c in network.classes if c.population is not None}
    rates: dict[str | None, float] = {}
    for node in network.nodes:
        if isinstance(node, Source):
            rate = node.arrivals.rate if node.arrivals and laws.is_sound(node.arrivals) else 0.0
            rates[node.job_class] = rates.get(node.job_class, 0.0) + rate * node.mean_group
    return rates


def _with_share(
    network: Network, parameter: Parameter, share: float, held: Collection[str | None]
) -> Network:
    before = _mix(network, parameter)
    total = sum(before.values())
    if not total or not 0 <= share <= 1:
        raise InputError("A share lies between 0 and 1." if total else "The classes have no jobs to share.")
    after = {name: before[name] for name in held if name in before} | {parameter.job_class: share * total}
    weights = {name: amount for name, amount in before.items() if name not in after}
    rest = total - sum(after.values())
    if rest < -_SLACK * total or (not weights and rest > _SLACK * total):
        raise InputError("The shares of the classes must sum to 1.")
    after |= _in_proportion(weights, rest)
    if _job_class(network, parameter).population is not None:
        jobs = _whole_jobs(after, round(total))
        return replace(network, classes=[replace(c, population=jobs.get(c.name)) for c in network.classes])
    if min(*before.values(), *after.values()) <= 0:
        raise InputError("Every open class needs an arrival rate above 0.")
    sources = [
        replace(node, arrivals=laws.with_mean(law, law.mean * before[node.job_class] / after[node.job_class]))
        for node in network.nodes
        if isinstance(node, Source) and (law := node.arrivals)
    ]
    return replace_nodes(network, sources)


def _whole_jobs(amounts: Mapping[str | None, float], total: int) -> dict[str | None, int]:
    """Rounded down, with the jobs that are left over going to the largest remainders."""
    jobs = {name: math.floor(amount + 1e-6) for name, amount in amounts.items()}
    for name in sorted(jobs, key=lambda name: jobs[name] - amounts[name])[: total - sum(jobs.values())]:
        jobs[name] += 1
    return jobs
