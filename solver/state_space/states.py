"""Lists the states of a network, and finds a state's number from its contents."""

from collections import deque
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.errors import ConvergenceError
from queuecraft.solver.state_space.layout import Layout, Stop
from queuecraft.solver.state_space.size import Counts, spread

Change = int | Counts
"""What is added to a column: one number for all states, or one for each."""


class Lines:
    """The numbered lines of blocked senders at one station. Line 0 is empty.

    `held[line, s]` counts the jobs of sender s, `joined[line, s]` is the line after one more has joined,
    and `rest[line]` the line after the job of sender `first[line]` has left.
    """

    def __init__(self, stop: Stop, longest: int) -> None:
        seats = np.array([sender.seats for sender in stop.senders])
        held, parents, lasts = (
            [np.zeros((1, len(seats)), dtype=np.int32)],
            [np.zeros(1, int)],
            [np.zeros(1, int)],
        )
        starts = [0, 1]
        for _ in range(longest):
            rows, senders = np.nonzero(held[-1] < seats)
            held.append(held[-1][rows] + np.eye(len(seats), dtype=np.int32)[senders])
            parents.append(starts[-2] + rows)
            lasts.append(senders)
            starts.append(starts[-1] + len(rows))
        self.held = np.concatenate(held)
        parent, last = np.concatenate(parents), np.concatenate(lasts)
        self.joined = np.zeros_like(self.held)
        self.joined[parent[1:], last[1:]] = np.arange(1, len(parent))
        self.first, self.rest = last.copy(), np.zeros_like(last)
        for begin, end in pairwise(starts[2:]):
            self.first[begin:end] = self.first[parent[begin:end]]
            self.rest[begin:end] = self.joined[self.rest[parent[begin:end]], last[begin:end]]


class _Tree:
    """Rows that grow a column at a time. Each step keeps only its parents, so nothing is copied twice."""

    def __init__(self) -> None:
        self.size = 1
        self.notes: dict[Any, NDArray] = {}
        """Working values for each row."""
        self._steps: list[tuple[int, NDArray | None, NDArray]] = []

    def branch(self, column: int, low: Change, high: Change) -> Counts:
        rows, values = spread(np.broadcast_to(low, self.size), np.broadcast_to(high, self.size))
        self.add(column, values, rows)
        return values

    def add(self, column: int, values: Counts, rows: Counts | None = None) -> None:
        if rows is not None:
            self.notes = {name: note[rows] for name, note in self.notes.items()}
            rows = rows.astype(np.int32)
        self.size = len(values)
        self._steps.append((column, rows, values.astype(np.min_scalar_type(values.max()))))

    def columns(self) -> dict[int, NDArray]:
        columns: dict[int, NDArray] = {}
        ancestors = np.arange(self.size)
        while self._steps:
            column, rows, values = self._steps.pop()
            columns.setdefault(column, values[ancestors])
            ancestors = ancestors if rows is None else rows[ancestors]
        return columns


class States:
    """`columns[c][i]` is column c of state i. Some states may be out of the network's reach."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.lines = {
            stop: Lines(stop, layout.longest_line(stop)) for stop in layout.stops.values() if stop.senders
        }
        self.columns = self._listed()
        self.size = len(next(iter(self.columns.values())))
        # A key is linear in the columns, modulo 2^64, so a change of state is an addition to it.
        self._strides: dict[int, np.uint64] = {}
        self._keys, stride = np.zeros(self.size, dtype=np.uint64), 1
        for column, values in self.columns.items():
            self._strides[column] = np.uint64(stride)
            self._keys += values * self._strides[column]
            stride = stride * ((int(values.max()) + 1) | 1) % 2**64
        self._order = np.argsort(self._keys).astype(np.int32)
        self._sorted = self._keys[self._order]
        if (self._sorted[1:] == self._sorted[:-1]).any():
            raise ConvergenceError("The states of this chain could not be numbered. Try another method.")

    def changed(self, origins: Counts, changes: dict[int, Change]) -> NDArray[np.int32]:
        """The numbers of the states that `origins` turn into."""
        keys = self._keys[origins]
        for column, change in changes.items():
            keys += np.atleast_1d(change).astype(np.uint64) * self._strides[column]
        found = np.searchsorted(self._sorted, keys)
        assert (self._sorted[found] == keys).all()
        return self._order[found]

    def initial(self) -> int:
        """A state in which the network starts: empty, or with its jobs as near the reference as they fit."""
        layout, topology = self.layout, self.layout.topology
        jobs, left = {}, layout.population or 0
        pending = deque([topology.chains[0].reference or 0])
        while left:
            if (node := pending.popleft()) not in jobs:
                jobs[node] = min(left, layout.stops[node].room)
                left -= jobs[node]
                pending += [target for target, _ in topology.successors((node, layout.job_class))]
        fits = np.ones(self.size, dtype=bool)
        for stop in layout.stops.values():
            fits &= self.columns[stop.jobs_column] == jobs.get(stop.node, 0)
        for stop in self.lines:
            fits &= self.columns[stop.line_column] == 0
        return int(fits.argmax())

    def _listed(self) -> dict[int, NDArray]:
        layout, tree = self.layout, _Tree()
        stops, closed = layout.stops.values(), layout.population is not None
        self._list_lines(tree)
        tree.notes["left"] = np.full(tree.size, layout.population or 0)
        room_ahead = sum(stop.room for stop in stops)
        for stop in stops:
            room_ahead -= stop.room
            low = np.maximum(tree.notes.get(("blocked", stop), 0), tree.notes.pop(("full", stop), 0))
            high: Change = stop.room
            if closed:
                low = np.maximum(low, tree.notes["left"] - room_ahead)
                high = np.minimum(high, tree.notes["left"] - self._claimed(tree, after=stop))
            jobs = tree.branch(stop.jobs_column, low, high)
            tree.notes["left"] -= jobs
            tree.notes["serving"] = np.minimum(jobs, stop.seats) - tree.notes.pop(("blocked", stop), 0)
            # The first phase goes last, so that service moves towards later states, as a sweep does.
            for column in range(stop.jobs_column - 1, stop.phases.first_column, -1):
                in_phase = tree.branch(column, 0, tree.notes["serving"])
                tree.notes["serving"] -= in_phase
            tree.add(stop.phases.first_column, tree.notes.pop("serving"))
        tree.notes.clear()
        for phases in layout.sources.values():
            tree.branch(phases.first_column, 0, phases.count - 1)
        return tree.columns()

    def _list_lines(self, tree: _Tree) -> None:
        """Notes for each row how many servers of a sender are blocked, and the jobs of a full station."""
        for stop, lines in self.lines.items():
            rows, line = spread(np.zeros(tree.size, int), np.full(tree.size, len(lines.held) - 1))
            tree.add(stop.line_column, line, rows)
            tree.notes["full", stop] = np.where(line > 0, stop.room, 0)
            possible = np.ones(tree.size, dtype=bool)
            for sender, held in zip(stop.senders, lines.held.T, strict=True):
                tree.notes["blocked", sender] = tree.notes.get(("blocked", sender), 0) + held[line]
                possible &= tree.notes["blocked", sender] <= sender.seats
            if self.layout.population is not None:
                possible &= self._claimed(tree) <= self.layout.population
            tree.add(stop.line_column, line[possible], np.flatnonzero(possible))

    def _claimed(self, tree: _Tree, after: Stop | None = None) -> Change:
        """The jobs that the lines need at the stations still to be listed."""
        stops = {name[1] for name in tree.notes if isinstance(name, tuple)} - {after}
        return sum(
            np.maximum(tree.notes.get(("blocked", stop), 0), tree.notes.get(("full", stop), 0))
            for stop in stops
        )
