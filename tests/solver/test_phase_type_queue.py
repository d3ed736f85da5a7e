import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import expm

from queuecraft import Erlang, Exponential, Moments
from queuecraft.solver.phase_type.fitting import Arrivals
from queuecraft.solver.phase_type.queue import PhaseTypeQueue
from queuecraft.solver.phase_type.servers import exact_levels, pooled_levels
from queuecraft.solver.phase_type.waiting import finite_times, unlimited_times
from tests.solver.plain_chain import BURSTY, PlainChain


def solved(arrivals, service, servers=1, capacity=None, speed=()):
    return PhaseTypeQueue(Arrivals.of(arrivals), exact_levels(service, servers, speed), capacity)


@given(
    st.sampled_from([Exponential(1), Erlang(1, phases=2), Moments(1, scv=0.4), Moments(1, scv=5), BURSTY]),
    st.sampled_from([1.0, 0.5, 0.7, 3.0]),
    st.sampled_from([0.5, 1.0, 2.5]),
    st.integers(1, 3),
    st.integers(0, 6),
)
def test_every_measure_matches_the_plain_chain(arrivals, scv, load, servers, room):
    service = Moments(load * servers * arrivals.mean, scv=scv)
    queue, chain = (
        solved(arrivals, service, servers, servers + room),
        PlainChain(arrivals, service, servers, servers + room),
    )
    mean = chain.balance @ chain.jobs
    assert queue.mean_jobs == pytest.approx(mean, rel=1e-9)
    assert queue.variance_jobs == pytest.approx(chain.balance @ (chain.jobs - mean) ** 2, rel=1e-9)
    assert queue.by_level[0] == pytest.approx(np.bincount(chain.jobs, chain.balance), abs=1e-11)
    assert (queue.throughput, queue.departure_scv) == pytest.approx(chain.stream("served"), rel=1e-9)
    assert (queue.loss_rate, queue.loss_scv) == pytest.approx(chain.stream("lost"), rel=1e-7)

    start, waiting = chain.wait()
    dwell = np.linalg.inv(-waiting)
    times = finite_times(queue, service)
    variance = 2 * (start @ dwell @ dwell).sum() - (start @ dwell).sum() ** 2
    assert times.wait.variance == pytest.approx(variance, rel=1e-8, abs=1e-12)
    whole = np.block(
        [
            [waiting, np.outer(-waiting.sum(axis=1), chain.alpha)],
            [np.zeros((len(chain.alpha), len(start))), chain.phases],
        ]
    )
    entry = np.concatenate([start, (1 - start.sum()) * chain.alpha])
    if not room:
        assert times.wait.mean == 0
        return
    for share in (0.05, 0.5, 0.95, 0.999):
        assert (entry @ expm(whole * times.response.percentile(share))).sum() == pytest.approx(
            1 - share, abs=1e-6
        )
    for time in (0, 0.01 * service.mean, service.mean):
        assert times.wait.beyond(time) == pytest.approx((start @ expm(waiting * time)).sum(), abs=2e-6)
    curve = times.response.curve()
    late = (entry @ expm(whole * curve.times[40])).sum()
    assert curve.probabilities[40] == pytest.approx(1 - late, abs=1e-3)


@pytest.mark.parametrize("arrivals", [Moments(1, scv=0.3), Moments(1, scv=4), BURSTY.with_mean(1)])
@pytest.mark.parametrize("servers", [1, 3])
def test_an_unlimited_queue_is_the_limit_of_a_long_one(arrivals, servers):
    service = Moments(0.6 * servers, scv=0.4)
    unlimited, long = solved(arrivals, service, servers), solved(arrivals, service, servers, 2000)
    assert unlimited.mean_jobs == pytest.approx(long.mean_jobs, rel=1e-10)
    for one, other in zip(
        unlimited_times(unlimited, service)[:2], finite_times(long, service)[:2], strict=True
    ):
        assert (one.variance, one.percentile(0.95)) == pytest.approx(
            (other.variance, other.percentile(0.95)), rel=1e-5
        )


@pytest.mark.parametrize("scv", [0.1, 0.99999, 1.0, 1000.0])
@pytest.mark.parametrize("load", [1e-6, 0.5, 0.999999])
def test_pollaczek_khinchine(load, scv):
    expected = load + load**2 * (1 + scv) / (2 * (1 - load))
    assert solved(Exponential(rate=load), Moments(1, scv=scv)).mean_jobs == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("capacity", [10**3, 10**6, 10**9])
def test_vast_buffers_at_and_above_load_one(capacity):
    critical = solved(Exponential(1), Exponential(1), capacity=capacity)
    assert critical.mean_jobs == pytest.approx(capacity / 2, rel=1e-6)
    assert critical.loss_rate == pytest.approx(1 / (capacity + 1), rel=1e-6)
    flooded = solved(Exponential(rate=3), Exponential(1), capacity=capacity)
    assert (capacity - flooded.mean_jobs, flooded.variance_jobs) == pytest.approx((0.5, 0.75), rel=1e-6)


def test_rare_losses_keep_their_digits():
    queue = solved(Exponential(rate=0.5), Exponential(1), capacity=300)
    assert queue.loss_rate == pytest.approx(0.25 * 0.5**300, rel=1e-9, abs=0)
    assert queue.loss_scv == pytest.approx((1 + 0.5) / (1 - 0.5), rel=1e-9)


def test_percentile_of_a_flooded_buffer_is_that_of_its_erlang_time():
    times = finite_times(solved(Exponential(rate=1e6), Exponential(1), capacity=5000), Exponential(1))
    assert times.response.percentile(0.95) == pytest.approx(stats.gamma.ppf(0.95, 5000), rel=1e-6)


def test_a_thousand_idle_servers_do_not_overflow():
    queue = solved(Exponential(rate=10), Exponential(1), servers=1000)
    assert (queue.mean_jobs, queue.variance_jobs) == pytest.approx((10, 10))


def test_pooled_servers_scale_the_markovian_wait():
    def waiting(service):
        return PhaseTypeQueue(Arrivals.of(Exponential(rate=4)), pooled_levels(service, 5), None).mean_jobs - 4

    erlang_c = 0.5541125541125541
    assert waiting(Moments(1, scv=3)) == pytest.approx(2 * erlang_c * 4)
