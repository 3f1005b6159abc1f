"""What is on the road after a step: speeds, leaders and gaps.

It reads with getters alone. Subscriptions would show up in the user's own results, and break libsumo's
next step once a subscribed car is removed.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from itertools import compress, repeat

import numpy as np

from sumo_vtg.common.compiled import Floats, Integers, bind, jit_inline, jit_no_allocation
from sumo_vtg.measures.totals import ACCELERATION, GAP, LEADER_SPEED, SPEED, Totals, add_up
from sumo_vtg.plugin.events import Events
from sumo_vtg.plugin.leaders import LeaderCheck
from sumo_vtg.plugin.network import Network, Place, edge_of, is_on_junction
from sumo_vtg.sumo.columns import Columns, fill
from sumo_vtg.sumo.direct import NO_HANDLE, Handle, quiet_time, read_motion
from sumo_vtg.sumo.link import Link

LEADER_DECEL = 4
"""A row below the four of a motion array: how hard SUMO expects the leader to brake."""

_MIN_GAP, _APPARENT_DECEL, _LAST_SPEED = range(3)


@jit_inline
def _move(known: Floats, numbers: Integers, readings: Floats, leaders: Integers, span: float, motion: Floats) -> None:
    speeds, distances = readings[0], readings[1]
    motion[:] = np.nan
    for i, number in enumerate(numbers):
        change = speeds[i] - known[number, _LAST_SPEED]
        known[number, _LAST_SPEED] = motion[SPEED, i] = speeds[i]
        motion[ACCELERATION, i] = 0.0 if math.isnan(change) else change / span
        if leaders[i] == i:  # alone on a ring
            leaders[i] = -1
        if leaders[i] >= 0:
            motion[GAP, i] = distances[i] + known[number, _MIN_GAP]  # SUMO leaves minGap out
            motion[LEADER_SPEED, i] = speeds[leaders[i]]
            motion[LEADER_DECEL, i] = known[numbers[leaders[i]], _APPARENT_DECEL]


@jit_no_allocation
def _measurements(
    handle: Handle,
    reach: float,
    readings: Floats,
    leaders: Integers,
    known: Floats,
    numbers: Integers,
    span: float,
    motion: Floats,
    sums: Floats,
    limits: tuple[float, float],
) -> Iterator[float]:
    """Without a handle, `readings` and `leaders` must have been filled in.

    With one, it does nothing and gives -1 after a step with an event, except the first time. Else it gives the time.
    """
    time = 0.0
    while True:
        if time >= 0:
            read_motion(handle, reach, readings, leaders)
            _move(known, numbers, readings, leaders, span, motion)
            if span:
                add_up(sums, numbers, motion, span, limits[0], limits[1])
        yield time
        if len(handle[0]):
            time = quiet_time(handle)


def _room_for(cars: int) -> tuple[Floats, Floats, Integers]:
    return np.empty((5, cars)), np.empty((2, cars)), np.zeros(cars, np.int64)


class Traffic:
    """The cars that drive, on a road where nothing parks or crosses and nobody else changes the cars.

    `merging_lanes` are the only lanes that cars change from; None if they may change anywhere.
    """

    limits_change = False
    """Whether a car's allowed speed can change on the way."""

    def __init__(self, link: Link, totals: Totals, reach: float, merging_lanes: Sequence[str] | None) -> None:
        self.network = Network(link)
        self.ids: tuple[str, ...] = ()
        self.index: dict[str, int] = {}
        self.numbers: Integers = np.zeros(0, np.int64)
        self.entered: list[str] = []
        self.left: list[str] = []
        self.is_routine = False
        """Whether it is certain that just those cars have departed and arrived."""
        self.jumped: tuple[str, ...] = ()
        """Cars that began and ended a teleport in this step. They leave and enter."""
        self.replaced: set[str] = set()
        """Cars that were removed, whose name another may have taken."""
        self._removed: set[str] = set()
        self.types: dict[str, str] = {}
        self.retyped: list[str] = []
        self.parked: set[str] = set()
        self.teleporting: set[str] = set()
        self.crossed: set[str] = set()
        """Cars for which SUMO heeds a car that is not their leader."""
        self.columns = Columns(link, reach, not self.limits_change)
        self._link, self._totals = link, totals
        self.merging_lanes = merging_lanes
        self._known = np.zeros((64, 3))
        self._lanes: list[str] | None = None
        self._places: dict[str, Place] = {}
        self._room_for = lru_cache(8)(_room_for)
        self.motion, self._readings, self.leaders = self._room_for(0)
        self._span = math.nan
        """The one that `_measure` is bound to; NaN once an array has been replaced."""

    @property
    def lanes(self) -> list[str]:
        if self._lanes is None:
            (self._lanes,) = self._link.ask(("vehicle.getLaneID", self.ids))
        return self._lanes

    @property
    def edges(self) -> list[str]:
        """The edge that each car drives along."""
        return list(map(edge_of, self.lanes))

    def last_speed(self, name: str) -> float:
        """Also of a car that has gone. Infinite for one that was never seen."""
        return self._known.item(self._totals.numbers[name], _LAST_SPEED) if name in self._totals.numbers else math.inf

    def is_within_min_gap(self, name: str) -> bool:
        return self.motion[GAP, self.index[name]] < self._known[self._totals.numbers[name], _MIN_GAP]

    def places(self, names: Collection[str]) -> list[Place]:
        known, lanes = self._places, self.lanes_of(names)
        moved = {
            name: lane for name, lane in zip(names, lanes, strict=True) if name not in known or known[name].lane != lane
        }
        if moved:
            known |= zip(moved, self.network.places(list(moved), list(moved.values())), strict=True)
        return [known[name] for name in names]

    def lanes_of(self, names: Collection[str]) -> list[str]:
        if self._lanes is None:
            return self._link.ask(("vehicle.getLaneID", names))[0]
        return self._lanes if names is self.ids else [self._lanes[self.index[name]] for name in names]

    def doubt_wishes(self, wishes: Floats, index: Integers) -> Integers:
        """Which of these wishes to drive slower no lane change can have caused."""
        return index[:0]

    def read(self, span: float, events: Events) -> None:
        """Look at the road, and add `span` seconds of it to the totals.

        Cars that have jumped leave and enter. So do all if `span` is 0, with which the road is seen afresh.
        """
        self._lanes = None
        self.is_routine = not (events.teleported or events.returned or self.teleporting) and span > 0
        if not self.is_routine:
            self._enrol(self._link.call("vehicle.getIDList"), events, not span)
        elif events.departed or events.ended:
            self._turn_over(events.departed, events.ended)
        elif self.entered or self.left:
            self.entered, self.left = [], []
        if self.columns.handle is NO_HANDLE:
            self.columns.read_motion(self._readings, self.leaders)
        if span != self._span or self.columns.handle is not NO_HANDLE:
            self._bind(span)
        self._measure()

    def read_if_quiet(self) -> float:
        """With a handle, `read` for one more step as long as the last. Returns the time, or -1 if there are events."""
        self._lanes = None
        if self.entered or self.left:
            self.entered, self.left = [], []
        return self._measure()

    def _bind(self, span: float) -> None:
        columns, totals, self._span = self.columns, self._totals, span
        reading = columns.handle, columns.reach, self._readings, self.leaders
        sums = totals.sums, totals.limits
        self._measure = bind(_measurements, *reading, self._known, self.numbers, span, self.motion, *sums)

    def _turn_over(self, departed: tuple[str, ...], ended: tuple[str, ...]) -> None:
        """Spares asking for all the names. SUMO lists them sorted."""
        self.jumped = ()
        self.entered, self.left = sorted({*departed}.difference(ended)), sorted({*ended}.difference(departed))
        ids = [*self.ids, *self.entered]
        for name in self.left:
            ids.remove(name)
        self._seat(tuple(sorted(ids)))

    def _enrol(self, ids: tuple[str, ...], events: Events, afresh: bool) -> None:
        self.jumped = tuple(filter(ids.__contains__, events.teleported)) if events.teleported and not afresh else ()
        if afresh or events.teleported or self.teleporting:
            self.teleporting = set(self._link.call("vehicle.getTeleportingIDList"))
        self.replaced, self._removed = (
            {name for name in (*self._removed, *events.departed) if name in self.index},
            set(),
        )
        if not (afresh or events.teleported or events.departed or self.replaced) and (ids == self.ids):
            if self.entered or self.left:
                self.entered, self.left = [], []
            return
        present, renewed = set(ids), set(self.ids if afresh else (*events.teleported, *self.replaced))
        self.entered = [name for name in ids if name not in self.index or name in renewed]
        self.left = [name for name in self.ids if name not in present or name in renewed]
        self._seat(ids)

    def _seat(self, ids: tuple[str, ...]) -> None:
        """These cars are on the road, now that some have entered or left."""
        self.ids, self.index, self._span = ids, dict(zip(ids, range(len(ids)), strict=True)), math.nan
        self.motion, self._readings, self.leaders = self._room_for(len(ids))
        for name in self.left:
            self._places.pop(name, None)
        for name in self.entered:
            if (number := self._totals.number(name)) == len(self._known):
                self._known = np.vstack([self._known, np.zeros_like(self._known)])
            self._known[number, _LAST_SPEED] = math.nan
            self._totals.restart(number)
        self.numbers = np.fromiter(map(self._totals.numbers.__getitem__, ids), np.int64, len(ids))
        self.columns.enrol(ids, self.index, self.numbers, self.entered)
        if self.entered:
            self.read_bodies(self.entered)

    def read_bodies(self, names: Sequence[str]) -> None:
        """For cars that are new, or that have been changed."""
        bodies = self._link.ask(("vehicle.getMinGap", names), ("vehicle.getApparentDecel", names))
        for name, min_gap, apparent_decel in zip(names, *bodies, strict=True):
            number = self._totals.numbers[name]
            self._known[number, _MIN_GAP], self._known[number, _APPARENT_DECEL] = min_gap, apparent_decel

    def note_removal(self, name: str) -> None:
        self._removed.add(name)

    def set_speed(self, name: str, speed: float) -> None:
        """Somebody has put a car at a speed, which is no acceleration."""
        self._known[self._totals.numbers[name], _LAST_SPEED] = self.motion[SPEED, self.index[name]] = speed


class OpenTraffic(Traffic):
    """The same on any network, and where a user's code or the GUI can reach into the simulation."""

    limits_change = True

    def __init__(self, link: Link, totals: Totals, reach: float, merging_lanes: Sequence[str] | None) -> None:
        super().__init__(link, totals, reach, merging_lanes)
        self._check, self._reach = LeaderCheck(link, self.network), repeat(float(reach))
        self._last_lanes: list[str] = []
        self._lane_of: dict[str, str] = {}
        self._opposite: dict[str, str] = {}
        """The cars that overtake on the opposite lane, with the edge of their route."""

    def read(self, span: float, events: Events) -> None:
        afresh, ids = not span, self._link.call("vehicle.getIDList")
        questions = [(f"vehicle.get{key}", ids) for key in ("LaneID", "TypeID", "Speed")]
        columns = self._link.ask(*questions, ("vehicle.getLeader", ids, self._reach))
        self.parked = set()
        if "" in (lanes := columns[0]):
            self.parked = {name for name, lane in zip(ids, lanes, strict=True) if not lane}
            ids, columns = tuple(compress(ids, lanes)), [list(compress(column, lanes)) for column in columns]
        self._lanes, types, speeds, ahead = columns
        self._enrol(ids, events, afresh)
        self._find_retyped(types)
        min_gaps = self._known[self.numbers, _MIN_GAP].tolist()

        distances = list(self.columns.find_leaders(ahead, self.leaders))
        self._find_opposite(afresh)
        opposite = set(map(self.index.__getitem__, self._opposite))
        self.crossed = self._check.correct(self.ids, self.lanes, opposite, min_gaps, self.leaders, distances)
        fill(self._readings, speeds, distances)
        if span != self._span:
            self._bind(span)
        self._measure()

    @property
    def edges(self) -> list[str]:
        edges = super().edges
        for name, edge in self._opposite.items():
            edges[self.index[name]] = edge
        return edges

    def _find_opposite(self, afresh: bool) -> None:
        if not (afresh or self.entered or self.left) and self.lanes == self._last_lanes:
            return
        self._last_lanes = self.lanes
        before, self._lane_of = {} if afresh else self._lane_of, dict(zip(self.ids, self.lanes, strict=True))
        self._opposite = {name: edge for name, edge in self._opposite.items() if name in before and name in self.index}
        suspects = [
            name
            for name, lane in self._lane_of.items()
            if before.get(name) != lane
            and not is_on_junction(lane)
            and (afresh or name in self._opposite or (name in before and not self.network.leads_on(before[name], lane)))
        ]
        for name, place in zip(suspects, self.places(suspects), strict=True):
            if place.is_opposite:
                self._opposite[name] = place.edge
            else:
                self._opposite.pop(name, None)

    def _find_retyped(self, types: list[str]) -> None:
        self.retyped = []
        if self.entered or self.left or types != list(self.types.values()):
            before, self.types, entered = self.types, dict(zip(self.ids, types, strict=True)), set(self.entered)
            self.retyped = [name for name, vtype in self.types.items() if name not in entered and before[name] != vtype]
            self.read_bodies(self.retyped)

    def doubt_wishes(self, wishes: Floats, index: Integers) -> Integers:
        slower = np.flatnonzero(wishes < self.motion[SPEED, index])
        if len(self.ids) == 1:
            return slower
        if self._check.has_sublanes or self._opposite:
            return slower[:0]
        return slower[[not self.network.is_near_lane_changes(self.lanes[at]) for at in index[slower].tolist()]]
