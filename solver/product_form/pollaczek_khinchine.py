"""The M/G/1 queue under FCFS."""

from typing import NamedTuple


class MG1(NamedTuple):
    mean_wait: float
    variance_wait: float
    variance_jobs: float
    departure_scv: float


def mg1(rate: float, mean: float, second: float, third: float) -> MG1:
    """From the raw moments of the service time, for a load below 1. The variances are infinite if `third` is.

    Takács's recursion gives the moments of the wait. A departure leaves behind the Poisson arrivals of its
    own response time, which gives those of the jobs.
    """
    load, service_variance = rate * mean, max(0.0, second - mean**2)
    wait = rate * second / (2 * (1 - load))
    variance_wait = wait**2 + rate * third / (3 * (1 - load))
    variance_jobs = rate * (wait + mean) + rate**2 * (variance_wait + service_variance)
    return MG1(wait, variance_wait, variance_jobs, 1 - load**2 + rate**2 * service_variance)
