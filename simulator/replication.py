"""One independent run, cut into batches of equally many events."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Array
from queuecraft.simulator.kernel import codes, loop
from queuecraft.simulator.kernel.layout import COLUMN, COLUMNS, State
from queuecraft.simulator.kernel.rebasing import rebase
from queuecraft.simulator.probing import take_innovations

MOST_BATCHES = 32
_LONG_QUEUE = 1000


@dataclass(frozen=True)
class Batch:
    """What was observed over a stretch of a run. `jobs` is the number at each station at its end."""

    events: int
    time: float
    sums: Array
    occupancy: NDArray[np.float32]
    counts: NDArray[np.float32]
    innovations: NDArray[np.float32]
    jobs: NDArray[np.int64]

    def __add__(self, later: "Batch") -> "Batch":
        return Batch(
            self.events + later.events,
            self.time + later.time,
            self.sums + later.sums,
            self.occupancy + later.occupancy,
            self.counts + later.counts,
            self.innovations + later.innovations,
            later.jobs,
        )


def take_batch(state: State, events: int) -> Batch:
    """Move the sums out of the state."""
    rebase(state)
    stations, tallies = state.nodes[: state.clock["stations"][0]], state.tallies
    table = tallies.view(np.float64).reshape(len(tallies), -1)[:, :COLUMNS]
    sums, time = table.copy(), float(state.occupancy[: stations["last_cell"][0] + 1].sum())
    if (centre := tallies["centre"]).any():
        sums[:, COLUMN["area2"]] += centre * (2 * tallies["area"] + centre * time)
        sums[:, COLUMN["area"]] += centre * time
        centre[:] = 0
    # Centring costs the digits of a small area, so it is only for long queues.
    if state.clock["live"][0] > _LONG_QUEUE:
        centre[state.places["tally"]], centre[: len(stations)] = state.places["jobs"], stations["jobs"]
        centre[centre <= _LONG_QUEUE] = 0
    occupancy, counts = state.occupancy.astype(np.float32), state.counts.astype(np.float32)
    table[:] = state.occupancy[:] = state.counts[:] = 0
    return Batch(events, time, sums, occupancy, counts, take_innovations(state), stations["jobs"].copy())


class Runner:
    """Holds a state, and gives it records for up to `most_jobs` jobs as it needs them."""

    def __init__(self, state: State, most_jobs: int) -> None:
        self.state = state
        self.most_jobs = most_jobs

    @property
    def events(self) -> int:
        return int(self.state.clock["events"][0])

    def with_enough_room(self, run: Callable[[State], int]) -> int:
        while (outcome := run(self.state)) == codes.OUT_OF_JOBS:
            room = len(self.state.jobs)
            if room >= self.most_jobs:
                break
            self.state = self.state.with_room(min(2 * room, self.most_jobs))
        return outcome

    def halt(self) -> None:
        """Make a running loop return at once. Safe from any thread."""
        self.state.clock["halt"] = True


class Replication(Runner):
    """Spends at most `budget` events, in `slices` batches at first. `coarsen` halves that number."""

    def __init__(self, state: State, budget: int, slices: int, most_jobs: int) -> None:
        super().__init__(state, most_jobs)
        self.budget = budget
        self.slices = slices
        self.batches: list[Batch] = []
        self._batched = 0

    def extend(self, batches: int) -> int:
        """Run until there are so many batches. Gives the kernel's reason for ending."""
        while len(self.batches) < batches:
            outcome = self.run_to(self.budget * (len(self.batches) + 1) // self.slices)
            if outcome != codes.DONE:
                return outcome
            self.close_batch()
        return codes.DONE

    def run_to(self, events: int) -> int:
        return self.with_enough_room(lambda state: loop.advance(state, state.tickets, events))

    def close_batch(self) -> None:
        if self.events > self._batched:
            self.batches.append(take_batch(self.state, self.events - self._batched))
            self._batched = self.events

    def coarsen(self) -> None:
        """Join the batches in pairs, so that their number stays bounded however long the run is."""
        for index in range(len(self.batches) // 2):
            self.batches[index : index + 2] = [self.batches[index] + self.batches[index + 1]]
        self.slices //= 2
