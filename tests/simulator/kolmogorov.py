"""One Markovian queue over time, from Kolmogorov's equations. A state is (jobs, busy servers)."""

from collections import defaultdict

import numpy as np
from scipy.linalg import expm

SLICES = 40


def by_step(rates, shifts, step, repeats, *, room, impatience=0.0, goal_slices=SLICES // 4):
    """{measure: its value in each step}, for a service rate of 1. Integrals go by the trapezoid rule."""
    states = [(n, b) for n in range(room + 1) for b in range(min(n, max(shifts)) + 1)]
    jobs, busy = np.array(states).T
    steps, dt = len(rates), step / SLICES

    def filled(n, b, servers):
        return states.index((n, max(b, min(n, servers))))

    def generator(rate, servers):
        moves = np.zeros((len(states), len(states)))
        for row, (n, b) in enumerate(states):
            if n < room:
                moves[row, filled(n + 1, b, servers)] += rate
            if b:
                moves[row, filled(n - 1, b - 1, servers)] += b
            if n > b:
                moves[row, filled(n - 1, b, servers)] += (n - b) * impatience
        return moves - np.diag(moves.sum(axis=1))

    shift_begins = [np.eye(len(states))[[filled(n, b, c) for n, b in states]] for c in shifts]
    forward = [expm(generator(rate, c) * dt) for rate, c in zip(rates, shifts, strict=True)]
    # Only the jobs ahead matter to one that waits. It starts once they are fewer than the servers.
    ahead = [expm((jobs >= c)[:, None] * generator(0, c) * dt) * (jobs >= c) for c in shifts]

    def still_waiting(chances, k, done):
        """For a job that comes `done` slices into step k: the chance that it waits, slice after slice."""
        chances = chances * (jobs >= shifts[k]) * (jobs < room)
        for age in range(10**6):
            before = chances.sum()
            if done == SLICES and (repeats or k + 1 < steps):
                k, done = (k + 1) % steps, 0
                chances = chances @ shift_begins[k] * (jobs >= shifts[k])
            yield before, chances.sum()
            if age > goal_slices and chances.sum() < 1e-6:
                return
            chances, done = chances @ ahead[k] * np.exp(-impatience * dt), done + 1

    chances = np.eye(len(states))[0]
    for _ in range(200 * repeats):
        for begins, onward in zip(shift_begins, forward, strict=True):
            chances = chances @ begins @ np.linalg.matrix_power(onward, SLICES)
    values = defaultdict(list)
    for k, (rate, servers) in enumerate(zip(rates, shifts, strict=True)):
        path = [chances @ shift_begins[k]]
        for _ in range(SLICES):
            path.append(path[-1] @ forward[k])
        chances, mean = path[-1], np.trapezoid(path, axis=0) / SLICES
        lost = mean @ (jobs == room)
        values["mean_jobs"].append(mean @ jobs)
        values["variance_jobs"].append(mean @ jobs**2 - (mean @ jobs) ** 2)
        values["mean_waiting_jobs"].append(mean @ (jobs - busy))
        values["throughput"].append(mean @ busy)
        values["utilization"].append(mean @ busy / servers if servers else None)
        values["loss_rate"].append(rate * lost)
        waits = [np.array(list(still_waiting(each, k, done))) for done, each in enumerate(path)]
        waited = np.trapezoid([(each[:-1, 1] + each[1:, 0]).sum() * dt / 2 for each in waits]) / SLICES
        # The mean of both sides of a jump, but only the inner side at either end of the step.
        late = np.array([each[goal_slices] for each in waits])
        late = (late[:-1, 1] + late[1:, 0]).sum() / 2 / SLICES
        shares = {
            "wait_probability": mean @ ((jobs >= servers) & (jobs < room)) / (1 - lost),
            "mean_wait": waited / (1 - lost),
            **(
                {"abandonment_probability": waited * impatience}
                if impatience
                else {"service_level": 1 - lost - late}
            ),
        }
        for measure, share in shares.items():
            values[measure].append(share if rate else None)
    return values
