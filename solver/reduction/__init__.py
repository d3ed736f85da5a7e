"""Turns a model into a plainer one with the same means, which every method then takes.

Nodes and classes keep their indices, so that a solution of the one needs only mending to fit the other.
"""

from queuecraft.network.topology import Topology
from queuecraft.solver.reduction import order, shortcuts
from queuecraft.solver.solution import Solution


class Reduction:
    """`plain` has first come first served for any order without preemption, and no instant stations."""

    def __init__(self, given: Topology) -> None:
        network = given.network
        if network.timeline is None:  # Over time, the order changes even the mean wait of a step.
            network = order.in_order_of_arrival(shortcuts.bypassed(given) or network)
        self.given = given
        self.plain = given if network is given.network else Topology(network)

    def restore(self, solution: Solution) -> None:
        """Makes a solution of `plain` one of `given`."""
        if self.plain is not self.given:
            order.mend_times(self.given, self.plain, solution)
            if self.plain.stations != self.given.stations:
                shortcuts.add_bypassed(self.given, solution)
