import math

import numpy as np
import pytest
from scipy import optimize, stats

from queuecraft import (
    Delay,
    Deterministic,
    Erlang,
    Exponential,
    Gamma,
    JobClass,
    Lognormal,
    MarkovArrivals,
    Moments,
    Network,
    Pareto,
    PhaseType,
    Queue,
    Route,
    Sink,
    Source,
    Uniform,
    Weibull,
)
from tests.models import cycle, line, single
from tests.simulator.checks import assert_agrees, birth_death, run, stationary

LAWS = [
    Exponential(0.5),
    Deterministic(0.5),
    *(Erlang(0.5, phases=phases) for phases in (3, 40)),
    *(Moments(0.5, scv=scv) for scv in (0.013, 0.3, 0.7, 3)),
    *(Gamma(0.5, scv=scv) for scv in (0.4, 2.5)),
    Lognormal(0.5, scv=0.5),
    Weibull(0.5, scv=2),
    Pareto(0.5, scv=0.02),
    Uniform(0.2, 0.8),
    PhaseType([0.3, 0.7], [[-3, 2], [1, -6]]),
]


def test_every_measure_of_the_mm1_queue():
    result = run(single(Exponential(rate=1.2), Exponential(rate=2)))
    assert_agrees(result, "Desk", mean_jobs=1.5, variance_jobs=3.75, utilization=0.6, offered_load=0.6)
    assert_agrees(result, "Desk", throughput=1.2, arrival_rate=1.2, arrival_scv=1, departure_scv=1)
    assert_agrees(result, "Desk", loss_probability=0, loss_rate=0, visits=1, residence_time=1.25)
    assert_agrees(result, "Desk", mean_wait=0.75, variance_wait=0.6 * 1.4 / 0.64)
    assert_agrees(result, "Desk", mean_response=1.25, p95_response=math.log(20) / 0.8)
    assert_agrees(result, "Out", arrival_rate=1.2, arrival_scv=1)
    assert_agrees(result, None, mean_jobs=1.5, throughput=1.2, mean_response=1.25, loss_rate=0)
    assert result.job_distributions["Desk"][:10] == pytest.approx(0.4 * 0.6 ** np.arange(10), abs=0.005)
    times, probabilities = result.response_distributions["Desk"]
    assert probabilities == pytest.approx(1 - np.exp(-0.8 * times), abs=0.01)
    assert (result.method, result.exact, result.warnings) == ("simulation", False, ())


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_every_service_law_follows_pollaczek_and_khinchine(law):
    wait = law.moment(2) / (2 * (1 - law.mean))
    variance = wait**2 + law.moment(3) / (3 * (1 - law.mean))
    result = run(single(Exponential(1), law))
    assert_agrees(result, "Desk", within=0.3, utilization=law.mean, mean_wait=wait, variance_wait=variance)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_every_arrival_law_has_its_rate_and_scv(law):
    result = run(line(law, Delay("Desk", Exponential(1))), 600_000)
    assert_agrees(result, "Desk", arrival_rate=law.rate, arrival_scv=law.scv, mean_jobs=law.rate, mean_wait=0)


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        (Deterministic(0.3), 0.3),
        (Uniform(1, 2), 1.95),
        (Erlang(1, phases=1000), stats.gamma.ppf(0.95, 1000, scale=1e-3)),
        (Gamma(2, scv=5), stats.gamma.ppf(0.95, 0.2, scale=10)),
        (Lognormal(1, scv=3), stats.lognorm.ppf(0.95, math.log(4) ** 0.5, scale=0.5)),
        (Weibull(1, scv=5), 0.5 * math.log(20) ** 2),
        (Pareto(1, scv=0.125), 0.75 * 20**0.25),
    ],
    ids=repr,
)
def test_the_percentile_at_a_delay_is_that_of_its_law(law, exact):
    assert_agrees(run(line(Exponential(1), Delay("Desk", law))), "Desk", within=0.04, p95_response=exact)


def test_a_percentile_that_falls_on_a_constant_service_time_is_that_time():
    result = run(single(Exponential(rate=0.03), Deterministic(1)))
    assert result.value("Desk", "p95_response") == pytest.approx(1, rel=1e-3)


def test_a_map_source_keeps_its_correlations():
    d0, d1 = [[-3.1, 0.1], [0.05, -0.25]], [[3, 0], [0, 0.2]]
    rates = {((n, i), (n, 1 - i)): d0[i][1 - i] for n in range(6) for i in (0, 1)}
    rates |= {((n, i), (n + 1, i)): d1[i][i] for n in range(5) for i in (0, 1)}
    rates |= {((n + 1, i), (n, i)): 2 for n in range(5) for i in (0, 1)}
    shares = stationary(rates)
    assert_agrees(
        run(single(MarkovArrivals(d0, d1), Exponential(0.5), capacity=5)),
        "Desk",
        mean_jobs=sum(n * share for (n, _), share in shares.items()),
        loss_rate=3 * shares[5, 0] + 0.2 * shares[5, 1],
    )


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "lcfs_pr"])
def test_several_servers_with_a_capacity(discipline):
    shares, jobs = birth_death([2.5] * 7, np.minimum(np.arange(1, 8), 3)), np.arange(8)
    # Sharing makes the numbers of jobs insensitive to the shape of the law.
    service = Moments(1, scv=4) if discipline == "ps" else Exponential(1)
    result = run(single(Exponential(rate=2.5), service, servers=3, capacity=7, discipline=discipline))
    served = 2.5 * (1 - shares[-1])
    assert_agrees(
        result,
        "Desk",
        mean_jobs=shares @ jobs,
        utilization=served / 3,
        offered_load=2.5 / 3,
        loss_probability=shares[-1],
        mean_wait=shares @ np.maximum(jobs - 3, 0) / served,
        visits=served / 2.5,
    )
    assert result.job_distributions["Desk"] == pytest.approx(shares, abs=0.01)


def test_the_wait_under_preemption_is_made_of_busy_periods():
    result = run(single(Exponential(rate=0.5), Exponential(1), discipline="lcfs_pr"), 2_000_000)
    # A Poisson number, over the job's own service, of busy periods of mean 2 and second moment 16.
    assert_agrees(result, "Desk", mean_wait=1, variance_wait=0.5 * 16 + 0.25 * 4)


def test_lost_jobs_follow_their_routes():
    network = Network(
        [
            Source("In", Exponential(1)),
            Queue("A", Exponential(1), capacity=1),
            Queue("B", Exponential(1), capacity=1),
            Sink("Out"),
            Sink("Lost"),
        ],
        [
            Route("In", "A"),
            Route("A", "Out"),
            Route("B", "Out"),
            Route("A", "B", stream="lost"),
            Route("B", "Lost", 0.5, stream="lost"),
        ],
    )
    result = run(network)
    # Erlang's loss formula gives 1/2 and 1/5. Riordan's overflow has intervals of mean 2 and variance 6.
    assert_agrees(result, "A", loss_probability=0.5, loss_scv=1.5)
    assert_agrees(result, "B", arrival_rate=0.5, arrival_scv=1.5, loss_rate=0.2)
    assert_agrees(result, "Lost", arrival_rate=0.1)
    assert_agrees(result, None, throughput=0.8, loss_rate=0.2, mean_response=0.8)


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "lcfs_pr"])
def test_speed_depends_on_the_jobs_present(discipline):
    shares = birth_death([1.5] * 200, [1, 1.5] + [2.5] * 198)
    result = run(single(Exponential(rate=1.5), Exponential(1), speed=[1, 1.5, 2.5], discipline=discipline))
    jobs, busy = shares @ np.arange(201), 1 - shares[0]
    assert_agrees(result, "Desk", mean_jobs=jobs, utilization=busy, mean_wait=(jobs - busy) / 1.5)


@pytest.mark.parametrize("factor", [0.4, 2.5])
def test_multiplication(factor):
    result = run(
        line(
            Exponential(1),
            Delay("Split", Exponential(1), multiplication=factor),
            Delay("Next", Exponential(2)),
        )
    )
    assert_agrees(result, "Split", throughput=1, departure_scv=1)
    assert_agrees(result, "Next", arrival_rate=factor, mean_jobs=2 * factor, visits=factor)
    assert_agrees(result, None, throughput=factor)
    assert result.get(None, "mean_response") is None


@pytest.mark.parametrize("rule", ["block", "repeat"])
@pytest.mark.parametrize("discipline", ["fcfs", "ps", "lcfs_pr"])
def test_no_offspring_is_lost_at_a_station_that_holds_jobs_back(rule, discipline):
    first = Queue("Split", Exponential(0.3), servers=2, multiplication=2.5, discipline=discipline)
    result = run(line(Exponential(1), first, Queue("Next", Exponential(0.1), capacity=2, when_full=rule)))
    assert_agrees(result, "Next", throughput=2.5, utilization=0.25)
    assert result.value("Next", "loss_rate") == 0


def test_a_route_to_itself_always_finds_room():
    result = run(
        line(Exponential(1), Queue("Desk", Exponential(0.5), capacity=1), extra=[Route("Desk", "Desk", 0.5)])
    )
    assert_agrees(result, "Desk", mean_jobs=0.5, loss_rate=0.5, throughput=1)


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "lcfs_pr"])
@pytest.mark.parametrize("rule", ["block", "repeat"])
def test_a_full_station_blocks_or_repeats(rule, discipline):
    first = Queue("A", Exponential(1), discipline=discipline)
    result = run(cycle(5, first, Queue("B", Exponential(1.25), capacity=2, when_full=rule)))
    # A blocked job is in effect a third job at B.
    shares = birth_death([1] * 3, [0.8] * 3) if rule == "block" else birth_death([1] * 2, [0.8] * 2)
    at_b, throughput = shares @ np.minimum(np.arange(len(shares)), 2), 0.8 * (1 - shares[0])
    busy = 1 - shares[3] if rule == "block" else 1
    assert_agrees(result, "B", mean_jobs=at_b, arrival_rate=throughput, mean_response=at_b / throughput)
    assert_agrees(result, "A", utilization=busy, throughput=throughput, mean_response=(5 - at_b) / throughput)
    assert result.value("B", "loss_rate") == 0
    if rule == "repeat" or discipline != "fcfs":
        assert_agrees(result, "A", mean_wait=(5 - at_b - busy) / throughput)


def test_the_machine_repair_model():
    shares = birth_death(np.arange(6, 0, -1) / 4, [1] * 6)
    result = run(cycle(6, Delay("Work", Uniform(2, 6)), Queue("Repair", Exponential(1))))
    throughput = 1 - shares[0]
    assert_agrees(result, "Repair", mean_jobs=shares @ np.arange(7), utilization=throughput, visits=1)
    assert_agrees(result, "Work", utilization=4 * throughput, p95_response=5.8)
    assert_agrees(result, None, mean_jobs=6, throughput=throughput, mean_response=6 / throughput)
    assert result.get("Repair", "loss_rate") is None


@pytest.mark.parametrize("discipline", ["ps", "lcfs_pr"])
def test_a_class_that_turns_into_another(discipline):
    services = {"new": Erlang(0.2, phases=2), "again": Moments(0.8, scv=3)}
    network = Network(
        [
            Source("In", Exponential(1), job_class="new"),
            Queue("CPU", class_service=services, discipline=discipline),
        ],
        [Route("In", "CPU"), Route("CPU", "CPU", 0.5, job_class="new", becomes="again")],
        [JobClass("new"), JobClass("again")],
    )
    result = run(network)
    assert_agrees(
        result, "CPU", "new", mean_jobs=0.5, utilization=0.2, mean_wait=0.3, visits=1, arrival_scv=1
    )
    assert_agrees(
        result, "CPU", "again", mean_jobs=1, utilization=0.4, mean_response=2, visits=0.5, variance_jobs=2
    )
    assert_agrees(result, "CPU", mean_jobs=1.5, offered_load=0.6, residence_time=1.5)
    assert_agrees(result, None, "again", throughput=0.5, mean_jobs=1)
    assert result.get(None, "mean_response", "again") is None


def test_the_percentile_of_each_class_and_of_their_mixture():
    desk = Delay("Desk", class_service={"quick": Exponential(1), "slow": Exponential(10)})
    sources = [Source(name, Exponential(1), job_class=name) for name in ("quick", "slow")]
    classes = [JobClass("quick"), JobClass("slow")]
    result = run(Network([*sources, desk], [Route("quick", "Desk"), Route("slow", "Desk")], classes))
    assert_agrees(result, "Desk", "quick", p95_response=math.log(20))
    assert_agrees(result, "Desk", "slow", p95_response=10 * math.log(20))
    mixed = optimize.brentq(lambda t: math.exp(-t) + math.exp(-t / 10) - 0.1, 0, 100)
    assert_agrees(result, "Desk", p95_response=mixed)


def test_a_mixed_network():
    network = Network(
        [
            Source("In", Exponential(2), job_class="open"),
            Queue("CPU", Exponential(1), discipline="ps"),
            Delay("Think", Exponential(2)),
        ],
        [Route("In", "CPU"), Route("CPU", "Think", job_class="closed"), Route("Think", "CPU")],
        [JobClass("open"), JobClass("closed", 1, "Think")],
    )
    result = run(network)
    # The open load of 1/2 doubles the closed job's time at the CPU, which it then occupies half of the time.
    assert_agrees(result, "CPU", "closed", mean_jobs=0.5, throughput=0.25)
    assert_agrees(result, "CPU", "open", mean_jobs=1.5)
    assert_agrees(result, None, "closed", mean_response=4)
    assert_agrees(result, None, "open", mean_response=3)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_unit_of_time_changes_nothing(unit):
    plain, scaled = (run(single(Exponential(2 * u), Moments(u, scv=2)), 50_000) for u in (1, unit))
    assert scaled.value("Desk", "mean_jobs") == pytest.approx(plain.value("Desk", "mean_jobs"), rel=1e-8)
    assert scaled.value("Desk", "p95_response") / unit == pytest.approx(
        plain.value("Desk", "p95_response"), rel=0.01
    )


def test_short_times_keep_their_digits_beside_long_ones():
    result = run(
        line(Exponential(1e12), Delay("Blink", Uniform(1e-9, 3e-9)), Delay("Wait", Exponential(1e12)))
    )
    assert_agrees(result, "Blink", within=0.01, mean_response=2e-9, p95_response=2.9e-9)


def test_the_variance_of_a_long_queue_keeps_its_digits():
    result = run(cycle(50_000, Queue("Slow", Exponential(1)), Queue("Quick", Exponential(0.5))))
    assert_agrees(result, "Quick", mean_jobs=1, variance_jobs=2)
    assert result.value("Slow", "variance_jobs") == pytest.approx(
        result.value("Quick", "variance_jobs"), rel=1e-4
    )
