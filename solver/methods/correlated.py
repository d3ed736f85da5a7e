"""Decomposition with streams that keep their variability at every time scale, for open and closed networks.

`fifiqueues` or `marie` gives a first estimate, `Shaping` finds each station's arrival process from it, and
the same method then runs again with those processes in place of renewal or Poisson arrivals.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from queuecraft.network.distributions import Moments
from queuecraft.network.topology import Topology
from queuecraft.solver.decomposition import assumptions, hints
from queuecraft.solver.decomposition.flow_network import FlowNetwork, fold_classes
from queuecraft.solver.decomposition.marie_iteration import Completions
from queuecraft.solver.decomposition.traffic_analysis import Shape
from queuecraft.solver.methods import fifiqueues, marie
from queuecraft.solver.product_form.rates import mean_and_variance
from queuecraft.solver.solution import Solution

if TYPE_CHECKING:
    from queuecraft.solver.dispersion.shaping import Shaped, Shaping

_ASSUMPTION = (
    "Each station is solved alone, under arrivals that match the variance and skew of the real ones at the "
    "time scale of its queue."
)
_ROUGH = 1e-3


def why_not(topology: Topology) -> str | None:
    if topology.is_open or topology.is_closed:
        return (fifiqueues if topology.is_open else marie).why_not(topology)
    return "It needs an open or a closed network, and this one has classes of both kinds."


def exact_seconds(topology: Topology) -> float | None:
    exact = topology.is_open and fifiqueues.is_exact(topology, correlated=True)
    return seconds(topology) if exact else None


def seconds(topology: Topology) -> float:
    return 0.02 * len(topology.stations)


def load(topology: Topology) -> None:
    fifiqueues.load(topology)
    if exact_seconds(topology) is None:
        from queuecraft.solver.dispersion.loading import load_kernels

        load_kernels()


def solve(topology: Topology) -> Solution:
    return _solve_open(topology) if topology.is_open else _solve_closed(topology)


def _solve_open(topology: Topology) -> Solution:
    if fifiqueues.is_exact(topology, correlated=True):
        network = fold_classes(topology)
        shapes = {
            node: Shape(network.sources[network.feeds[node][0].origin], station.service)
            for node, station in network.stations.items()
        }
        return fifiqueues.solution_of(topology, fifiqueues.fixed_point(topology, shapes), exact=True)
    from queuecraft.solver.dispersion.shaping import Estimate, Shaping

    first = fifiqueues.fixed_point(topology)
    estimates = {n: Estimate(s.served.rate, s.loss_rate, s.variance_jobs) for n, s in first.stations.items()}
    shaping = Shaping(first.network, estimates)
    analysis = fifiqueues.fixed_point(topology, {node: shaping.shape(node) for node in estimates}, first)
    solution = fifiqueues.solution_of(topology, analysis, exact=False)
    solution.assumptions = [
        _ASSUMPTION,
        *assumptions.source_assumptions(analysis.network, correlated=True),
        *solution.assumptions,
    ]
    # A stream that is too rare to fit is taken as Poisson.
    unfitted = {n: hint for n, hint in hints.behind_losses(analysis).items() if not shaping.stations[n].clock}
    solution.hints = _hints(first.network, shaping) | unfitted
    return solution


def _solve_closed(topology: Topology) -> Solution:
    from queuecraft.solver.dispersion.shaping import Estimate, Shaping

    model = marie.Model.of(topology)
    first = model.equilibrium(model.completions, _ROUGH)
    estimates = {
        node: Estimate(first.throughput * model.visits[node], 0.0, mean_and_variance(jobs)[1])
        for node, jobs in first.distributions.items()
    }
    shaping = Shaping(model.network, estimates, model.population)
    completions = dict(model.completions)
    for node, shaped in shaping.stations.items():
        changed = shaped.clock is not None or shaped.station is not model.network.stations[node]
        if changed and (shaped.station.servers or model.population) < model.population:
            completions[node] = _under_bursts(model, node, shaped)
    spreads = np.sqrt([shaped.variance_jobs + 1e-12 for shaped in shaping.stations.values()])
    dispersion = np.average([shaped.dispersion for shaped in shaping.stations.values()], weights=spreads)
    solution = model.solution(topology, model.equilibrium(completions, variability=min(dispersion / 2, 1.0)))
    solution.assumptions.insert(0, _ASSUMPTION)
    solution.hints = _hints(model.network, shaping)
    return solution


def _under_bursts(model: marie.Model, node: int, shaped: "Shaped") -> Completions:
    from queuecraft.solver.dispersion.level_queue import POISSON, LevelQueue

    station, if_poisson = model.network.stations[node], model.completions.get(node)
    bursty = LevelQueue(shaped.station, shaped.arrivals, model.population).completion_rates
    if if_poisson is None or (station.servers == 1 and isinstance(station.service, Moments)):
        return bursty
    # The level-by-level queue only approximates this service, so it gives the effect of the bursts alone.
    smooth = LevelQueue(station, POISSON, model.population).completion_rates
    return lambda rates: if_poisson(rates) * bursty(rates) / smooth(rates)


def _hints(network: FlowNetwork, shaping: "Shaping") -> dict[int, str]:
    """The thresholds were chosen on random networks, where they mark about one station in twenty."""
    corrections = {node: abs(math.log(shaping.correction(node))) for node in shaping.stations}
    weak = {}
    for node, shaped in shaping.stations.items():
        upstream = max(corrections.get(feed.origin, 0.0) for feed in network.feeds[node])
        if shaped.station.servers is None:
            continue
        if corrections[node] > 0.2 or upstream > 0.4:
            weak[node] = "Strong feedback ties its arrivals to its own queue; trust the simulation."
        elif shaped.clock is not None and shaped.clock.misfit > (0.05 if network.sources else 0.15):
            weak[node] = "Its arrivals are of a kind that this method fits poorly; trust the simulation."
    return weak
