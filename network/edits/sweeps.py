"""Edits of a model's saved sweeps, and their upkeep when what they name changes."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from queuecraft.network.errors import InputError
from queuecraft.network.model import Network
from queuecraft.network.parameter_names import find_parameters, parameters_of
from queuecraft.network.problems import Problem
from queuecraft.network.sweeps import Axis, Plotted, Sweep

_Names = Mapping[Any, str | None]
_NONE: _Names = {}


def save_sweep(network: Network, index: int | None, sweep: Sweep) -> Network:
    """In the place of the one at `index`, or with None after the others."""
    sweeps = list(network.sweeps)
    index = len(sweeps) if index is None else index
    sweeps[index : index + 1] = [sweep]
    return replace(network, sweeps=sweeps)


def remove_sweep(network: Network, index: int) -> Network:
    return replace(network, sweeps=[sweep for place, sweep in enumerate(network.sweeps) if place != index])


def sweeps_after(network: Network, nodes: _Names = _NONE, classes: _Names = _NONE) -> list[Sweep]:
    """The sweeps once nodes and classes have these names; None removes one, and a sweep that varies it."""
    if not network.sweeps or not (nodes or classes):
        return list(network.sweeps)
    known = parameters_of(network)

    def axis_after(axis: Axis) -> Axis:
        try:
            before = find_parameters(known, axis.parameter)
        except InputError:
            return axis
        after = tuple(filter(None, (parameter.renamed(nodes, classes) for parameter in before)))
        return axis if after == before else replace(axis, parameter=",".join(p.name for p in after))

    def measures_after(sweep: Sweep) -> Iterator[Plotted]:
        for old in sweep.measures:
            node, job_class = nodes.get(old.node, old.node), classes.get(old.job_class, old.job_class)
            if (node is None) == (old.node is None) and (job_class is None) == (old.job_class is None):
                yield Plotted(old.measure, node, job_class)

    sweeps = [
        replace(sweep, axes=[axis_after(axis) for axis in sweep.axes], measures=list(measures_after(sweep)))
        for sweep in network.sweeps
    ]
    return [sweep for sweep in sweeps if all(axis.parameter for axis in sweep.axes)]


def sweeps_of_one_class(network: Network, name: str) -> list[Sweep]:
    """The sweeps once nodes and routes no longer mention the only class."""

    def unnamed(axis: Axis) -> Axis:
        parameter = axis.parameter.replace(f".class_capacity[{name}]", ".capacity")
        return replace(axis, parameter=parameter.replace(f"[{name}].", "."))

    return [
        replace(
            sweep,
            axes=[unnamed(axis) for axis in sweep.axes],
            measures=list(dict.fromkeys(replace(plotted, job_class=None) for plotted in sweep.measures)),
        )
        for sweep in network.sweeps
    ]


def sweep_problems(network: Network) -> Iterator[Problem]:
    """Warnings only: the model itself runs whatever its sweeps name."""
    known = parameters_of(network) if network.sweeps else {}
    for sweep in network.sweeps:
        for axis in sweep.axes:
            try:
                find_parameters(known, axis.parameter)
            except InputError as error:
                yield Problem(f"Sweep {sweep.title}: {error}", severity="warning")
