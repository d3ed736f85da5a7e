"""Says by station why the fixed point of a loop was not found."""

from collections.abc import Mapping, Sequence

import numpy as np

from queuecraft.network.errors import ConvergenceError, NoSteadyStateError
from queuecraft.solver.decomposition.fixed_point import Iteration
from queuecraft.solver.decomposition.flow_network import FlowNetwork


def check_loop(
    network: FlowNetwork,
    members: Sequence[int],
    inflow: float,
    rates: Mapping[int, float],
    outcome: Iteration,
) -> None:
    """The unknowns are, for each station in `rates`, a run of coordinates that starts with its log rate."""
    residuals = outcome.residual.reshape(len(rates), -1)
    # A rate that grows by the same amount each round soon changes too little to see in its logarithm.
    gain = float(np.expm1(residuals[:, 0]) @ list(rates.values()))
    if gain > 1e-3 * inflow and max(rates.values()) > 1e4 * inflow:
        losing = {feed.origin for node in members for feed in network.feeds[node] if feed.stream == "lost"}
        culprits = [node for node in members if node in losing]
        names = [network.names[node] for node in culprits or members]
        cause = "the lost stream feeds itself" if culprits else "the jobs that circle here grow"
        raise NoSteadyStateError(
            f"{', '.join(names)}: {cause} without bound, because more jobs come in than can leave. "
            "Serve them faster, or route some of them out.",
            names,
        )
    if not outcome.converged:
        name = network.names[list(rates)[int(np.abs(residuals).max(axis=1).argmax())]]
        raise ConvergenceError(
            f"{name}: the traffic that reaches it did not converge; it still changed by "
            f"{100 * outcome.changes[-1]:.2g}% after {len(outcome.changes)} rounds. Simulate this model.",
            [name],
        )
