"""What every result with regions or routing rules must obey."""

import math

import pytest


def check_laws(result, tolerance=0.01):
    """The rounds at a region stop at half a percent, so flows balance only that well."""
    network = result.network
    for station in (station for station in network.stations if station.kind == "queue"):
        assert result.value(station.name, "utilization") <= 1 + 1e-6, station.name
    for region in network.regions:
        jobs, rate = (result.value(region.name, measure) for measure in ("mean_jobs", "throughput"))
        assert jobs <= (region.capacity or math.inf) * (1 + 1e-6), region.name
        if rate:
            waiting, wait = (result.value(region.name, name) for name in ("mean_waiting_jobs", "mean_wait"))
            assert waiting == pytest.approx(rate * wait)
            assert rate + result.value(region.name, "loss_rate") == pytest.approx(
                result.value(region.name, "arrival_rate")
            )
    for job_class in network.classes:
        name = job_class.name if len(network.classes) > 1 else None
        if job_class.population:
            jobs = result.value(None, "mean_jobs", name)
            assert jobs == pytest.approx(job_class.population, rel=tolerance), (jobs, job_class.population)
        elif all(station.multiplication == 1 for station in network.stations):
            source = network.node(f"In {job_class.name}")
            rate = sum(
                result.get(None, m, name) or 0 for m in ("throughput", "abandonment_rate", "loss_rate")
            )
            assert rate == pytest.approx(source.arrivals.rate * source.mean_group, rel=tolerance), (
                rate,
                source.arrivals.rate,
            )
