"""A finite queue whose lost jobs wait in a delay and try again, as one truncated Markov chain."""

import numpy as np
from scipy import sparse

from queuecraft.network.distributions import Array
from queuecraft.network.errors import NoSteadyStateError
from queuecraft.network.traffic import SATURATED
from queuecraft.solver.correlated.stations import chains
from queuecraft.solver.correlated.stations.part import Visits
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.stations.servers import Servers
from queuecraft.solver.correlated.traffic import LOST, Traffic, sums
from queuecraft.solver.dispersion.level_queue import POISSON
from queuecraft.solver.product_form.rates import mean_and_variance

MOST_CAPACITY = 300
_MOST_PHASES, _MOST_STATES = 120, 150_000
_NEGLIGIBLE = 1e-7


class Retrying(Queue):
    """A state is (jobs in the `orbit`, phase of the fresh arrivals, jobs at the queue, servers' phases).

    The time in the orbit is taken as exponential. Jobs that have failed once are likely to fail again, which
    no stream that is independent of the queue can express.
    """

    def __init__(self, traffic: Traffic, visits: Visits, node: int, orbit: int) -> None:
        super().__init__(traffic, visits, (node,))
        self._orbit_rows = traffic.rows_at([orbit])
        returning = traffic.nodes[traffic.origins[self.links]] == orbit
        self.feeds, self._into_orbit = self.links[~returning], traffic.links_into(self._orbit_rows)
        self._orbit_size, self.variance_with_orbit = 32, 0.0
        self._profile: Array = np.zeros(0)
        self._described: object = None
        self._solved_for: Array | None = None

    @property
    def fed_rate(self) -> float:
        return float(self.traffic.flows(self.feeds).sum())

    def begin(self) -> None:
        super().begin()
        count = int(self.servers)
        self._servers = Servers(self.shape, count, _MOST_PHASES // (self.top + 1 - count // 2))
        if (self.shape, self.arrivals[0].tobytes()) != self._described:
            self._described, self._solved_for = (self.shape, self.arrivals[0].tobytes()), None

    def served_profile(self, scales: Array) -> Array:
        """Level beyond the time in which the orbit forgets, and fading within one service."""
        if not self._profile.size:
            lowest, highest = 0.03 * self.fed_rate / (1 + self.variance_with_orbit), 10 * self.most_throughput
            solved = np.geomspace(lowest, highest, 2 + int(np.log(highest / lowest) / 1.2))
            self._profile = np.vstack([solved, chains.profile(*self._chain, solved)])
        solved, *cumulants = self._profile
        found = np.array([np.interp(np.log(scales), np.log(solved), row) for row in cumulants])
        return np.asarray(1 + (found - 1) * np.minimum(solved[-1] / scales, 1.0))

    def solve(self) -> Array:
        traffic, offered = self.traffic, self.traffic.offered[self.rows] + 1e-300
        origins = np.searchsorted(self.rows, traffic.origins[self._into_orbit])
        entering = traffic.shares[self._into_orbit] * offered[origins] / offered.sum()
        retry_time = entering @ self.visits.busy[traffic.targets[self._into_orbit]] / entering.sum()
        given = np.array(
            [max(self.fed_rate, 1e-12 / self.mean), min(entering.sum(), 1.0), retry_time, self.mean]
        )
        if self._solved_for is None or not np.allclose(given, self._solved_for, rtol=1e-10, atol=0):
            self._solved_for = given
            self._solve_chain(*given[:3])
        return np.log(np.maximum(self._chances, 1e-300))

    def measure(self, jobs: Array) -> None:
        self.jobs = jobs
        self.record(self.levels(), self._attempts[:-1], float(self._attempts[-1] / self._attempts.sum()))

    def _solve_chain(self, fresh: float, returning: float, retry_time: float) -> None:
        levels = self.levels()
        if returning >= SATURATED and fresh >= SATURATED * levels.leaving[-1]:
            fresh = 0.95 * levels.leaving[-1]  # Judged once the rates have settled.
        jobs, *moves = self._servers.moves(levels.serving, levels.abandoning)
        working, abandoning, serving, admit = (each.toarray() for each in moves)
        silent, marked = self.arrivals if len(self.arrivals[0]) * len(jobs) <= _MOST_PHASES else POISSON
        self.solved_arrivals = silent, marked
        same, full, own = np.eye(len(silent)), np.diag(jobs == self.top), np.eye(len(jobs))
        level = np.kron(same, working + abandoning + serving) + fresh * (
            np.kron(silent, own) + np.kron(marked, admit + (1 - returning) * full)
        )
        up, down = (
            fresh * returning * np.kron(marked, full),
            np.kron(same, admit + (1 - returning) * full) / retry_time,
        )
        while True:
            orbit = np.arange(self._orbit_size + 1.0)
            rates = (
                sparse.kron(sparse.eye_array(len(orbit)), level, "csr")
                + sparse.kron(sparse.eye_array(len(orbit), k=1), up, "csr")
                + sparse.kron(sparse.diags_array(orbit[1:], offsets=-1), down, "csr")
            )
            chances = chains.stationary(rates).reshape(len(orbit), len(silent), len(jobs))
            if chances[-1].sum() < _NEGLIGIBLE or 2 * chances.size > _MOST_STATES:
                break
            self._orbit_size *= 2
        self.is_cut_short = chances[-1].sum() * len(orbit) > 1e-2
        attempts = chances * (orbit[:, None] / retry_time + fresh * marked.sum(axis=1))[:, :, None]
        self._chances, self._attempts = (sums(jobs, by.sum(axis=(0, 1))) for by in (chances, attempts))
        marked_moves = sparse.kron(sparse.eye_array(len(orbit) * len(silent)), serving, "csr")
        self._chain, self._profile = (rates, marked_moves, chances.ravel()), np.zeros(0)
        self.variance_with_orbit = mean_and_variance(
            sums((orbit[:, None].astype(np.intp) + jobs).ravel(), chances.sum(axis=1).ravel())
        )[1]

    def check_load(self) -> None:
        certain = (
            self.traffic.weights(self._into_orbit)
            @ self.traffic.offered[self.traffic.origins[self._into_orbit]]
        )
        lost = self.traffic.offered[self.rows] @ self.traffic.fates[self.rows, LOST]
        if (
            certain >= SATURATED * lost
            and self.patience is None
            and self.fed_rate >= SATURATED * self.most_throughput
        ):
            raise NoSteadyStateError(
                f"{self.name}: the lost stream feeds itself without bound, because more jobs come in than "
                "can leave. Serve them faster, or route some of them out.",
                [self.name],
            )
        if self.is_cut_short:
            raise self.refusal("has too many jobs that try again")
