"""One replication of a timeline, which runs whole periods, and what all of them have observed."""

from dataclasses import replace

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.timeline import Timeline
from queuecraft.network.topology import Topology
from queuecraft.simulator.kernel import codes
from queuecraft.simulator.kernel.layout import STEP_COLUMN, State, Steps
from queuecraft.simulator.kernel.periods import run_periods
from queuecraft.simulator.loading import smallest_network
from queuecraft.simulator.replication import Batch, Runner, take_batch
from queuecraft.simulator.timeline.lowering import TimelineModel


class Repetitions(Runner):
    """`batches` are those of whole periods that `extend` has closed since they were last taken away."""

    def __init__(self, state: State, most_jobs: int) -> None:
        super().__init__(state, most_jobs)
        self.batches: list[Batch] = []

    @property
    def steps(self) -> Steps:
        assert self.state.steps is not None
        return self.state.steps

    @property
    def periods(self) -> int:
        return int(self.state.clock["periods"][0])

    def extend(self, sizes: list[int], most_events: int) -> int:
        """Run a batch of each number of periods. Gives the kernel's reason for ending."""
        for size in sizes:
            before = self.events
            if (outcome := self._run_to(self.periods + size, before + most_events)) != codes.DONE:
                return outcome
            self.batches.append(take_batch(self.state, self.events - before))
            # The marks follow the tallies, which have been emptied.
            self.state.tallies["centre"] = 0
            marks = self.steps.marks.view(np.float64).reshape(len(self.steps.marks), -1)
            marks[:, : STEP_COLUMN["blocked_area"]] = 0
        return codes.DONE

    def _run_to(self, periods: int, events: int) -> int:
        def run(state: State) -> int:
            assert state.tickets is not None
            return run_periods(state, state.tickets, self.steps, periods, events)

        return self.with_enough_room(run)


class Observations:
    """The sums of the periods that count, by replication. They change only between rounds.

    `sums` is [replication, step, tally, column], with a last step for the time after a single run, and
    `counts` is [replication, step, cell]. `totals` has each replication's batches added up.
    """

    def __init__(self, replications: list[Repetitions]) -> None:
        steps, count = replications[0].steps, len(replications)
        self.sums = np.zeros((count, *steps.sums.shape, steps.sums.itemsize // 8))
        self.counts = np.zeros((count, *steps.counts[:-1].shape), np.float32)
        self.totals: list[Batch] = []
        self.extremes: list[Array] = []
        self.periods = 0
        """In each replication."""

    def collect(self, replications: list[Repetitions], periods: int) -> list[list[Batch]]:
        """Move in what each replication has seen in its last `periods`. Gives their batches."""
        runs = [replication.batches for replication in replications]
        for sums, counts, replication in zip(self.sums, self.counts, replications, strict=True):
            steps = replication.steps
            table = steps.sums.view(np.float64).reshape(sums.shape)
            sums += table
            counts += steps.counts[:-1]
            table[:] = steps.counts[:] = 0
            replication.batches = []
        fresh = [sum(run[1:], run[0]) for run in runs]
        self.totals = (
            [old + new for old, new in zip(self.totals, fresh, strict=True)] if self.totals else fresh
        )
        self.extremes = [replication.state.extremes.copy() for replication in replications]
        self.periods += periods
        return runs

    def forget(self) -> None:
        self.sums[:] = self.counts[:] = self.periods = 0
        self.totals = []


def run_extended_timeline_loop() -> None:
    run_timeline_loop(is_extended=True)


def run_timeline_loop(is_extended: bool = False) -> None:
    """Compiles it, or loads it from the cache."""
    model = TimelineModel(Topology(replace(smallest_network(is_extended), timeline=Timeline(1.0, 1))))
    Repetitions(model.initial_state(0, 0), 10**6).extend([1], 10**6)
