"""Adds a timeline's tables to the arrays of a model."""

import math

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.model import Queue, Source, Stream
from queuecraft.network.topology import Place, Topology, closure
from queuecraft.simulator.binning import Binning
from queuecraft.simulator.kernel import layout
from queuecraft.simulator.kernel.layout import State, Steps
from queuecraft.simulator.lowering import Model

_USUAL_CELLS, _MOST_CELLS = 2**19, 2**22
"""Over all steps of one replication. Bins are widened to 4 for each doubling to keep to the first, and to
2 to keep to the second."""


class TimelineModel(Model):
    """`step_binning` is that of the steps' histograms, or None where even the coarsest would be too large."""

    def __init__(self, topology: Topology) -> None:
        super().__init__(topology, may_be_lean=False)
        assert topology.network.timeline is not None
        self.timeline = timeline = topology.network.timeline
        length = timeline.step / self.tick
        self.step_ticks = (
            float(round(length)) if math.isclose(length, round(length), rel_tol=1e-13) else length
        )
        clock = self.blank.clock
        clock["steps"], clock["step_length"] = timeline.steps, self.step_ticks
        clock["repeats"], clock["must_restart"] = timeline.repeats, True
        self.step_binning = self._step_binning()
        self.coarse_cells = self._coarse_cells()
        self._levels = {
            self.node_row[node]: levels
            for node in (*topology.sources, *self.stations)
            if (levels := self._levels_of(node))
        }
        self._dead_ends = self._find_dead_ends()

    @property
    def step_bytes(self) -> int:
        """The size of one replication's tables by step."""
        return self.timeline.steps * (self.tally_count * layout.STEP_TALLY.itemsize + 4 * self._step_cells)

    def initial_state(self, seed: int, replication: int) -> State:
        rows, state = self.timeline.steps + 1, self.seeded_state(seed, replication)
        steps = Steps(
            sums=np.zeros((rows, self.tally_count), layout.STEP_TALLY),
            counts=np.zeros((rows, self._step_cells), np.uint32),
            marks=np.zeros(self.tally_count, layout.MARK),
            coarse_cells=self.coarse_cells,
            changing=np.array(list(self._levels), np.uint32),
            levels=np.array(list(self._levels.values()), float).reshape(-1, rows).T.copy(),
            first_phases=(state if self.timeline.repeats else self.blank).places["phase"].copy(),
            dead_ends=self._dead_ends,
            populations=np.array(self.populations, np.int64),
        )
        return state._replace(steps=steps)

    @property
    def _step_cells(self) -> int:
        return self.step_binning.cells if self.step_binning else 1

    def _levels_of(self, node: int) -> list[float]:
        """A pace or the servers, for each step and for the time after a single run."""
        match self.topology.nodes[node]:
            case Source() as source:
                return [*map(source.pace_in, range(self.timeline.steps)), 0.0]
            case Queue(shifts=shifts) if shifts:
                return [*shifts, shifts[-1]]
        return []

    def _step_binning(self) -> Binning | None:
        for bits in range(5, 0, -1):
            binning = Binning(self, self.laws_by_node, self.tick, bits)
            if binning.cells * self.timeline.steps <= (_USUAL_CELLS if bits > 2 else _MOST_CELLS):
                return binning
        return None

    def _coarse_cells(self) -> NDArray[np.uint32]:
        """Both binnings span the same doublings, after a first bin of no width."""
        cells = np.zeros(self.binning.cells, np.uint32)
        families = (
            zip(self.binning.families, self.step_binning.families, strict=True) if self.step_binning else ()
        )
        for fine, coarse in families:
            for narrow, wide in zip(fine.histograms, coarse.histograms, strict=True):
                own = cells[narrow["first_cell"] : narrow["last_cell"] + 1]
                own[:] = (
                    wide["first_cell"]
                    + 1
                    + (np.arange(-1, len(own) - 1) >> (wide["shift"] - narrow["shift"]))
                )
        return cells

    def _find_dead_ends(self) -> NDArray[np.bool_]:
        """The places from which no journey can end under the last step's servers."""
        topology = self.topology
        origins: dict[Place, list[Place]] = {place: [] for place in topology.places}
        ends = [place for place in origins if place[0] in topology.sinks]
        for place in self.place_row:
            queue = topology.queue(place[0])
            streams: dict[Stream, object] = {
                "served": not queue or queue.servers_in(self.timeline.steps - 1),
                "lost": topology.capacity(place[0]),
                "abandoned": topology.patience(place[0]),
            }
            for stream in filter(streams.__getitem__, streams):
                ends_cycle = stream != "lost" and place in self.journey_starts
                if ends_cycle or place in topology.spans or topology.leaving(*place, stream):
                    ends.append(place)
                for hop in topology.hops(*place, stream):
                    origins.setdefault((hop.target, hop.job_class), []).append(place)
        hopeful = closure(ends, origins.__getitem__)
        dead_ends = np.zeros(len(self.blank.places), bool)
        dead_ends[: len(self.place_row)] = [place not in hopeful for place in self.place_row]
        return dead_ends
