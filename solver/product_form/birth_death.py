"""One station with Poisson arrivals, in closed form: nothing here grows with its capacity."""

import math

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.solver.product_form.rates import (
    DELAY,
    E_FOLDS,
    LONGEST_DISTRIBUTION,
    Rates,
    mean_and_variance,
    normalized,
    safe_log,
    trimmed,
)


class BirthDeath:
    """`load` > 0 is arrival rate × mean service time. Without a capacity it must be below the final rate.

    The states fall into three parts: the head, below the m jobs from which the rate is constant; a geometric
    run from m to just below the capacity; and the full station.
    """

    def __init__(self, load: float, rates: Rates, capacity: int | None = None) -> None:
        self.load, self.capacity = load, capacity
        self.rates = Rates(rates.table[:capacity])
        self._first = first = len(self.rates.table)
        self._room = room = math.inf if capacity is None else capacity - first

        self._slope = slope = math.log(load / self.rates.final)
        log_mass, mean, self._run_variance = _truncated_geometric(abs(slope), room)
        head = self.rates.log_weights(first, load)
        head = head[:-1] - head[-1]
        # Weights count from the likelier end of the run, or a long one would cost digits.
        if slope > 0:
            parts, self._run_mean = [head - room * slope, [log_mass - slope, 0.0]], room - 1 - mean
        else:
            parts, self._run_mean = [head, [log_mass, room * slope]], mean
        logs = np.concatenate(parts)
        self._log_parts = logs - np.logaddexp.reduce(logs)
        self._parts = normalized(logs)
        self._accepted = normalized(logs[:-1])
        self.loss_probability = float(self._parts[-1])
        self.accepted_share = float(self._parts[:-1].sum())
        self.busy_probability = float(self._parts[1:].sum())
        self.wait_probability = float(self._accepted[-1])
        centres = np.append(np.arange(float(first)), [first + self._run_mean, capacity or 0])
        self.mean_jobs, between = mean_and_variance(self._parts, centres)
        self.variance_jobs = between + float(self._parts[-2]) * self._run_variance

    def probabilities(self, jobs: Array) -> Array:
        """P(n jobs) for each whole number n ≥ 0 in `jobs`."""
        return np.exp(self._log_probabilities(jobs))

    def distribution(self) -> Array | None:
        """P(0 jobs), P(1 job), ...; None if that is too long a list."""
        reach = self._room if self._slope >= 0 else min(self._room, E_FOLDS / -self._slope + 1)
        if self._first + reach > LONGEST_DISTRIBUTION:
            return None
        return trimmed(self.probabilities(np.arange(self._first + int(reach) + 1.0)))

    def found(self) -> Array | None:
        """The distribution of the jobs that an accepted arrival finds."""
        distribution = self.distribution()
        if distribution is None:
            return None
        count = min(len(distribution), self.capacity or len(distribution))
        return normalized(self._log_probabilities(np.arange(float(count))))

    def wait_moments(self, service_time: float) -> tuple[float, float]:
        """Mean and variance under FCFS with exponential servers: one stage for each departure awaited."""
        stage, waits, stages = service_time / self.rates.final, self.wait_probability, self._run_mean + 1
        spread = stages + self._run_variance + float(self._accepted[:-1].sum()) * stages**2
        return waits * stages * stage, waits * spread * stage**2

    def departure_scv(self) -> float:
        """With exponential service. A departure leaves behind what an accepted arrival finds."""
        if self.capacity is None:
            return 1.0
        mean, square = 1 / self.rates.final, 2 / self.rates.final**2
        total_mean, total_square = self.wait_probability * mean, self.wait_probability * square
        for jobs in reversed(range(self._first)):
            stay = 1 / (self.load + (self.rates.table[jobs - 1] if jobs else 0.0))
            mean = stay * (1 + self.load * mean)
            square = stay * (2 * mean + self.load * square)
            total_mean += self._accepted[jobs] * mean
            total_square += self._accepted[jobs] * square
        return float(total_square / total_mean**2 - 1)

    def loss_scv(self) -> float | None:
        """With exponential service: 2 Σ P(N ≤ n)² P(full) / P(n) - 1, by first passage times."""
        # Room beyond twice the run's reach changes nothing.
        room = min(self._room, 2 * E_FOLDS / abs(self._slope) + 2 if self._slope else math.inf)
        if self.capacity is None or room > LONGEST_DISTRIBUTION:
            return None
        logs = self.rates.log_weights(self._first + int(room), self.load)
        below = np.logaddexp.accumulate(logs)
        return float(2 * np.exp(2 * (below - below[-1]) + logs[-1] - logs).sum() - 1)

    def _log_probabilities(self, jobs: Array) -> Array:
        steps = jobs - self._first
        if self._slope > 0:
            run = self._log_parts[-1] + (steps - self._room) * self._slope
        else:
            run = self._log_parts[self._first - 1] + (steps + 1) * self._slope
        head = self._log_parts[np.minimum(jobs, self._first).astype(int)]
        return np.where(steps < 0, head, np.where(steps > self._room, -np.inf, run))


def poisson_distribution(mean: float) -> Array | None:
    """The jobs at a delay with Poisson arrivals; None if that is too long a list."""
    length = mean + 9 * math.sqrt(mean) + 30
    if length > LONGEST_DISTRIBUTION:
        return None
    return trimmed(normalized(DELAY.log_weights(int(length), mean)))


def _truncated_geometric(decay: float, count: float) -> tuple[float, float, float]:
    """The logarithm of the sum, the mean and the variance of the weights exp(-decay i), i < count."""
    if count <= 1:
        return float(safe_log(count)), 0.0, 0.0
    if count * decay > 2 * E_FOLDS:
        return -math.log(-math.expm1(-decay)), *_geometric(decay)
    mass = math.expm1(-count * decay) / math.expm1(-decay) if decay else count
    moments = _geometric if decay > 1 else _geometric_less_poles
    (mean, variance), (far_mean, far_variance) = moments(decay), moments(count * decay)
    return math.log(mass), mean - count * far_mean, variance - count**2 * far_variance


def _geometric(decay: float) -> tuple[float, float]:
    mean = math.exp(-decay) / -math.expm1(-decay)
    return mean, mean * (1 + mean)


def _geometric_less_poles(x: float) -> tuple[float, float]:
    """Without the terms 1/x and 1/x², which cancel in a truncated run and would take its digits along."""
    if x < 0.05:
        return -1 / 2 + x / 12 - x**3 / 720 + x**5 / 30240, -1 / 12 + x**2 / 240 - x**4 / 6048
    mean, variance = _geometric(x)
    return mean - 1 / x, variance - 1 / x**2
