"""Turns a model into a plainer one with the same means, which every method then takes.

Nodes and classes keep their indices, so that a solution of the one needs only mending to fit the other.
"""

from weakref import WeakKeyDictionary

from queuecraft.network.topology import Topology
from queuecraft.solver.reduction import order, shortcuts
from queuecraft.solver.solution import Solution

_REDUCED: WeakKeyDictionary[Topology, Topology | None] = WeakKeyDictionary()


def reduced(topology: Topology) -> Topology:
    """First come first served for any order without preemption, and no stations that take no time."""
    if topology not in _REDUCED:
        network = order.in_order_of_arrival(shortcuts.bypassed(topology) or topology.network)
        # An entry that held its own key would never be freed.
        _REDUCED[topology] = None if network is topology.network else Topology(network)
    return _REDUCED[topology] or topology


def restore(topology: Topology, solution: Solution) -> None:
    """Makes a solution of `reduced(topology)` one of `topology`."""
    plain = reduced(topology)
    if plain is not topology:
        order.mend_times(topology, plain, solution)
        if plain.stations != topology.stations:
            shortcuts.add_bypassed(topology, solution)
