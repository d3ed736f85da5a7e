"""Lays out the histograms of response times, of waits, and of the times from end to end."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array, Distribution
from queuecraft.simulator.kernel.layout import HISTOGRAM, Fields, Records, records
from queuecraft.simulator.rows import Rows, Subject
from queuecraft.simulator.sampling import least_time

_MOST_CLASS_HISTOGRAMS = 256
_MANTISSA_BITS = 52
_OCTAVES_BELOW, _OCTAVES_ABOVE, _MOST_OCTAVES = 8, 22, 128


class _Scale(NamedTuple):
    """In ticks. No time is below `least`, and the bins resolve a small part of a `typical` excess over it."""

    least: float
    typical: float


class Family(NamedTuple):
    """Histograms of one kind and size, which lie side by side in the state's `counts`.

    `row_of` numbers them from 0, by node and class; the classes of a node share one where there are too many.
    """

    row_of: dict[Subject, int]
    histograms: Records

    @property
    def is_by_class(self) -> bool:
        return len(self.row_of) == len(self.histograms)

    def fields(self, name: str, subject: Subject) -> Fields:
        """For the record that keeps a subject's histogram under `name`; empty if it has none."""
        return {name: self.histograms[self.row_of[subject]]} if subject in self.row_of else {}

    def cut(self, cells: Array) -> Array:
        """[..., cell] of the whole state, as [..., histogram, bin] of this family."""
        own = cells[..., self.histograms["first_cell"][0] : self.histograms["last_cell"][-1] + 1]
        return own.reshape(*cells.shape[:-1], len(self.histograms), -1)

    def edges(self, rows: Sequence[int]) -> Array:
        """[row, edge], in ticks. The first bin has no width, and the last no upper edge."""
        chosen = self.histograms[rows][:, None]
        cells = chosen["first_cell"] + np.arange(chosen["last_cell"][0, 0] - chosen["first_cell"][0, 0] + 2)
        excess = ((cells + chosen["bin_offset"]).astype(np.int64) << chosen["shift"]).view(np.float64)
        excess[:, :2], excess[:, -1] = 0.0, np.nan
        return np.asarray(excess + chosen["least"])


class Binning:
    """Bins reach from far below a station's quickest service to far above the model's longest time."""

    def __init__(
        self, rows: Rows, laws: Iterable[tuple[int, Distribution]], tick: float, most_bits: int = 6
    ) -> None:
        """`laws` are the model's, each with its node. A doubling has up to 2 ** `most_bits` bins."""
        self._topology, self._tick, self._most_bits = rows.topology, tick, most_bits
        self._laws: dict[int, list[Distribution]] = {}
        for node, law in laws:
            self._laws.setdefault(node, []).append(law)
        means = [law.mean / tick for at_node in self._laws.values() for law in at_node if law.mean]
        speeds = [
            speed
            for s in rows.stations
            if (queue := self._topology.queue(s))
            for speed in (*queue.speed, *queue.server_speeds)
        ]
        self.shortest, self._longest = min(means) / max([1.0, *speeds]), max(means) / min([1.0, *speeds])
        if timeline := self._topology.network.timeline:
            paces = [pace for node in self._topology.network.nodes for pace in getattr(node, "profile", ())]
            self.shortest = min(self.shortest / max([1.0, *paces]), timeline.step / tick)
            self._longest = max(self._longest, timeline.period / tick / 2**_OCTAVES_BELOW)
        self.cells = 0

        places = rows.places_at(rows.timed)
        by_class = len(places) <= _MOST_CLASS_HISTOGRAMS
        bits = 5 if len(places) <= 32 else 4 if by_class else 2
        scales = {node: self._response_scale(node) for node in rows.timed}
        self.responses = self._add({place: scales[place[0]] for place in places}, by_class, bits)
        # Many servers make the waits short. Only their percentiles need them binned.
        waits: dict[Subject, _Scale] = {
            (node, c): _Scale(
                0.0,
                scales[node].typical / (max(q.most_servers, 1) if (q := self._topology.queue(node)) else 1),
            )
            for node, c in (places if self._topology.network.percentiles else ())
        }
        self.waits = self._add(waits, by_class, bits)
        bits = 6 if len(rows.journey_of) <= 8 else 5
        self.journeys = self._add(
            {(None, c): _Scale(0.0, self.shortest) for c in rows.journey_of}, True, bits
        )

    @property
    def families(self) -> tuple[Family, Family, Family]:
        return self.responses, self.waits, self.journeys

    def _response_scale(self, node: int) -> _Scale:
        queue, laws = self._topology.queue(node), self._laws.get(node, [])
        unit = self._tick * (max((*queue.speed, *queue.server_speeds), default=1.0) if queue else 1.0)
        least = 0.0 if self._topology.patience(node) else min(map(least_time, laws), default=0.0) / unit
        return _Scale(least, min((law.mean / unit for law in laws if law.mean), default=self.shortest))

    def _add(self, scales: Mapping[Subject, _Scale], by_class: bool, bits: int) -> Family:
        """With 2 ** `bits` bins to each doubling."""
        bits = min(bits, self._most_bits)
        owners = {subject: subject if by_class else (subject[0], None) for subject in scales}
        own_scales = {owners[subject]: scale for subject, scale in scales.items()}
        lowest = {o: math.floor(math.log2(scale.typical)) - _OCTAVES_BELOW for o, scale in own_scales.items()}
        octaves = math.ceil(math.log2(self._longest)) + _OCTAVES_ABOVE - min(lowest.values(), default=0)
        size, shift = 1 + (min(octaves, _MOST_OCTAVES) << bits), _MANTISSA_BITS - bits
        fields: list[Fields] = []
        for owner, scale in own_scales.items():
            first_bin = int(np.exp2(float(lowest[owner])).view(np.int64)) >> shift
            fields.append(
                {
                    "least": scale.least,
                    "shift": shift,
                    "bin_offset": first_bin - (self.cells + 1),
                    "first_cell": self.cells,
                    "last_cell": self.cells + size - 1,
                }
            )
            self.cells += size
        row = {owner: number for number, owner in enumerate(own_scales)}
        row_of = {subject: row[owner] for subject, owner in owners.items()}
        return Family(row_of, records(HISTOGRAM, fields))
