"""One queue with exponential servers of different rates, of which an arrival picks an idle one at random."""

import math

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.solver.product_form.rates import Rates


def equivalent_rates(service_rates: Array) -> Rates:
    """The load-dependent rates that give the same distribution of jobs, exactly (Gumbel, 1960).

    The chain is reversible: a set of n busy servers of m has the weight (m - n)! Π (arrival rate / rate).
    Summed over the sets, that is the n-th elementary symmetric polynomial of the mean service times.
    """
    servers = len(service_rates)
    log_sums = np.append(0.0, np.full(servers, -np.inf))
    for rate in service_rates:
        log_sums[1:] = np.logaddexp(log_sums[1:], log_sums[:-1] - math.log(rate))
    table = np.arange(servers, 0.0, -1) * np.exp(-np.diff(log_sums))
    table[-1] = service_rates.sum()
    return Rates(table)
