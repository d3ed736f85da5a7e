"""What may yet happen from a state of a run, whatever times and routes are drawn.

Every job is followed along every way that it could take. A step that needs room or a server is put off until
some other step has freed that, so what is left undone in the end can never happen. In doubt a step is taken.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from queuecraft.simulator.kernel import codes
from queuecraft.simulator.kernel.layout import Record, State

_Step = Callable[..., bool]
"""Gives False if it cannot be taken yet."""


class Group(NamedTuple):
    """Jobs that are alike. The `hop` is 0 unless they have chosen one."""

    status: int
    place: int
    hop: int
    cover: int


class Prospects:
    """Follows the jobs at the nodes in `scope`, while they stay among those. Nodes are the kernel's rows."""

    def __init__(self, state: State, scope: NDArray[np.bool_]) -> None:
        self._state, self._scope = state, scope
        self._nodes, self._places, self._hops = state.nodes, state.places, state.hops
        self.groups = _groups(state, scope)
        self._losing: set[int] = set()
        """The stations and regions whose jobs may become fewer."""
        self._losing_places: set[int] = set()
        """The same for a region's classes."""
        self._releasing: set[int] = set()
        """The stations at which a server may come free."""
        self._gaining: set[int] = set()
        self._expected: set[tuple[object, ...]] = set()
        self._pending: list[tuple[_Step, tuple[int, ...]]] = []
        for group in self.groups:
            self._begin(*group)
        for source in state.nodes["place"][scope & (state.nodes["event"] == codes.SOURCE_EMITS)].tolist():
            for hop in self.onward(source):
                self._expect(self._enter, hop, 0, 1)
        while self._take_steps():
            pass

    def is_shut(self, station: int) -> bool:
        """Whether it is full for good."""
        node = self._nodes[station]
        return bool(node["jobs"] + node["reserved"] >= node["capacity"]) and station not in self._losing

    def holds_back(self, hop: int) -> bool:
        """Whether a served job that takes the hop stays with its server for good."""
        target = int(self._hops["node"][hop])
        is_held = not self._hops["exits"][hop] and self._nodes["when_full"][target] != codes.DROP
        return bool(is_held and self._scope[target] and self.is_shut(target))

    def is_trapped(self, place: int) -> bool:
        """Whether a job in service finds every way out shut for good."""
        station, onward = self._places["node"][place], self.onward(place)
        if self._nodes["multiplication"][station] < 1 or not all(map(self.holds_back, onward)):
            return False
        return station not in self._hops["node"][onward] and not any(map(self._may_wait_outside, onward))

    def lacks_batch(self, station: int) -> bool:
        """Whether its line stays too short for good."""
        node = self._nodes[station]
        is_short = 0 < node["jobs"] - node["seated"] < node["least_batch"]
        return bool(is_short and self._scope[station] and not node["timer"] and station not in self._gaining)

    def shut_regions(self, crossing: Record) -> set[int]:
        """Those that a crossing enters and that have no room for it, for good."""
        shut = set()
        for row in self.crossed(crossing, "entered", "end"):
            place = self._places[row]
            is_at_limit = place["jobs"] >= place["limit"] and row not in self._losing_places
            if is_at_limit or self.is_shut(int(place["node"])):
                shut.add(int(place["node"]))
        return shut

    def lines(self, group: Group) -> Iterator[tuple[int, Record]]:
        """(is newborn, crossing) of the lines in which jobs that wait outside may stand."""
        for is_newborn in (0, 1):
            crossing = self._crossing(group.hop, group.cover, is_newborn)
            if crossing["first_waiting"]:
                yield is_newborn, crossing

    def crossed(self, crossing: Record, first: str, end: str) -> list[int]:
        """A run of its regions' places."""
        if crossing is None or self._state.extras is None:
            return []
        return list(self._state.extras.crossed[crossing[first] : crossing[end]].tolist())

    def onward(self, place: int, first: str = "first_hop", count: str = "hops") -> range:
        return range(self._places[first][place], self._places[first][place] + self._places[count][place])

    def _crossing(self, hop: int, cover: int, is_newborn: int) -> Record:
        extras = self._state.extras
        if extras is None or not len(extras.crossing_of):
            return None
        return extras.crossings[extras.crossing_of[cover, hop, is_newborn]]

    def _may_wait_outside(self, hop: int) -> bool:
        return bool(self.crossed(self._crossing(hop, 0, 0), "entered", "end"))

    def _expect(self, step: _Step, *arguments: int) -> None:
        if (key := (step.__name__, *arguments)) not in self._expected:
            self._expected.add(key)
            self._pending.append((step, arguments))

    def _take_steps(self) -> bool:
        """Whether any was taken. The list grows while it is gone through."""
        put_off = [(step, arguments) for step, arguments in self._pending if not step(*arguments)]
        taken, self._pending = len(self._pending) - len(put_off), put_off
        return taken > 0

    def _begin(self, status: int, place: int, hop: int, cover: int) -> None:
        is_shared = self._nodes["discipline"][self._places["node"][place]] == codes.PS
        if status in (codes.SERVING, codes.SEATED):
            self._expect(self._start if is_shared else self._finish, place, cover)
        elif status in (codes.WAITING, codes.DISPLACED):
            self._wait(place, cover, is_patient=status == codes.DISPLACED)
        elif status == codes.BLOCKED:
            self._expect(self._depart, place, hop, cover, True)
        elif status == codes.OUTSIDE:
            for is_newborn, _ in self.lines(Group(status, place, hop, cover)):
                self._expect(self._enter, hop, cover, is_newborn)
        elif status == codes.EXPECTED:
            self._gaining.add(int(self._hops["node"][hop]))
            self._wait(int(self._hops["place"][hop]), cover)
        elif status == codes.ADMITTED:
            self._expect(self._arrive, hop, cover)
        elif status >= codes.MOVING:
            self._expect(self._enter, hop, cover, int(status == codes.NEWBORN))

    def _wait(self, place: int, cover: int, is_patient: bool = False) -> None:
        self._expect(self._start, place, cover)
        if not is_patient and (patience := self._places["patience"][place]):
            self._losing.add(int(self._places["node"][place]))
            for hop in self.onward(patience):
                self._set_out(hop, cover)

    def _start(self, place: int, cover: int) -> bool:
        station = int(self._places["node"][place])
        node, is_gaining = self._nodes[station], station in self._gaining
        held = node["occupied"] if node["first_server"] else node["serving"] + node["blocked"]
        interrupts = node["preempts"] or node["discipline"] == codes.LCFS_PR
        if node["discipline"] == codes.PS or (interrupts and is_gaining):
            held = node["blocked"]
        has_server = held < node["servers"] or station in self._releasing
        if not has_server or not (is_gaining or node["jobs"] - node["seated"] >= node["least_batch"]):
            return False
        self._expect(self._finish, place, cover)
        return True

    def _finish(self, place: int, cover: int) -> bool:
        station = int(self._places["node"][place])
        if self._nodes["multiplication"][station] < 1:
            self._losing.add(station)
            self._releasing.add(station)
            if last_hop := int(self._places["last_hop"][place]):
                self._set_out(last_hop, cover)
        for hop in self.onward(place):
            self._expect(self._depart, place, hop, cover, False)
        return True

    def _depart(self, place: int, hop: int, cover: int, is_blocked: bool) -> bool:
        station = int(self._places["node"][place])
        returns = not (is_blocked or self._hops["exits"][hop]) and self._hops["node"][hop] == station
        if self.holds_back(hop) and (is_blocked or not (returns or self._may_wait_outside(hop))):
            return False
        self._releasing.add(station)
        if returns:
            self._gaining.add(station)
            self._wait(int(self._hops["place"][hop]), cover)
        else:
            self._losing.add(station)
        self._set_out(hop, cover)
        if self._nodes["multiplication"][station] > 1:
            self._expect(self._finish, place, cover)
            self._expect(self._enter, hop, cover, 1)
        return True

    def _set_out(self, hop: int, cover: int) -> None:
        crossing = self._crossing(hop, cover, 0)
        self._free(self.crossed(crossing, "left", "before"))
        kept = self.crossed(crossing, "after", "entered")
        self._losing_places.update(set(self.crossed(crossing, "before", "after")).difference(kept))
        self._expect(self._enter, hop, cover, 0)

    def _free(self, places: list[int]) -> None:
        self._losing_places.update(places)
        self._losing.update(self._places["node"][places].tolist())

    def _enter(self, hop: int, cover: int, is_newborn: int) -> bool:
        crossing = self._crossing(hop, cover, is_newborn)
        if self._places["drops"][self.crossed(crossing, "entered", "end")].any():
            self._free(self.crossed(crossing, "after", "entered"))
        if self.shut_regions(crossing):
            return False
        self._expect(self._arrive, hop, cover)
        return True

    def _arrive(self, row: int, cover: int) -> bool:
        hop = self._hops[row]
        place = int(hop["place"])
        if not self._scope[hop["node"]]:
            return True
        if hop["junction"] == codes.FORK:
            for branch in range(self._places["first_hop"][place], self._places["idle_hop"][place] + 1):
                self._expect(self._enter, branch, self._inner_cover(cover, place), 1)
                if not self._places["join"][place]:
                    self._set_out(branch, cover)
        elif hop["junction"] == codes.JOIN:
            self._pass_join(place, cover)
        elif not hop["exits"]:
            for lost in self.onward(place, "first_lost_hop", "lost_hops"):
                self._set_out(lost, cover)
            self._expect(self._take_place, place, cover)
        return True

    def _inner_cover(self, cover: int, fork: int) -> int:
        extras = self._state.extras
        if extras is None or not self._places["join"][fork]:
            return cover
        return int(extras.inner_cover[cover, self._places["node"][fork]])

    def _pass_join(self, join: int, cover: int) -> None:
        """As a job that was not forked, or as any that this could be a task of."""
        for hop in self.onward(join):
            self._set_out(hop, cover)
        for fork in np.flatnonzero(self._places["join"] == join).tolist():
            for outer in range(len(self._state.extras.inner_cover) if self._state.extras else 0):
                if self._inner_cover(outer, fork) == cover:
                    self._set_out(int(self._places["idle_hop"][fork]), outer)

    def _take_place(self, place: int, cover: int) -> bool:
        if self.is_shut(station := int(self._places["node"][place])):
            return False
        self._gaining.add(station)
        self._wait(place, cover)
        return True


def _groups(state: State, scope: NDArray[np.bool_]) -> list[Group]:
    status, places, hops = (state.jobs[name] for name in ("status", "place", "hop"))
    is_moving = status >= codes.MOVING
    nodes = np.where(is_moving, state.hops["node"][hops], state.places["node"][places])
    rows = np.flatnonzero((status != codes.ABSENT) & scope[nodes])
    has_hop = is_moving[rows] | (status[rows] == codes.BLOCKED) | (status[rows] == codes.OUTSIDE)
    covers = np.zeros(len(rows), int)
    if state.extras and len(state.extras.crossing_of) and state.tickets is not None:
        covers += state.tickets["cover"][state.tickets["parent"][rows]]
    columns = status[rows], places[rows] * ~is_moving[rows], hops[rows] * has_hop, covers
    shape = [int(column.max(initial=0)) + 1 for column in columns]
    distinct = np.unravel_index(np.unique(np.ravel_multi_index(columns, shape)), shape)
    return [Group(*group) for group in np.transpose(distinct).tolist()]
