"""What is on the road after a step: speeds, leaders and gaps.

It reads with getters alone. Subscriptions would show up in the user's own results, and break libsumo's
next step once a subscribed car is removed.
"""

import math
from itertools import repeat
from struct import Struct
from typing import Any

import numpy as np

from sumo_vtg.compiled import Floats, Integers, jit
from sumo_vtg.measures.totals import ACCELERATION, GAP, LEADER_SPEED, SPEED, Totals
from sumo_vtg.sumo.launch import traci_errors, vehicle_call

LEADER_DECEL = 4
"""A row below the four of a motion array: how hard SUMO expects the leader to brake."""

_MIN_GAP, _APPARENT_DECEL, _LAST_SPEED = range(3)
_NO_LEADER = ("", -1.0)


@jit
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


class Traffic:
    """The cars that drive: not those that wait to depart, teleport or park.

    On a `quiet` road nothing parks or crosses and nobody else changes the cars, which saves calls.
    """

    def __init__(self, connection: Any, totals: Totals, reach: float, quiet: bool) -> None:
        self.ids: tuple[str, ...] = ()
        self.index: dict[str, int] = {}
        self.parked: set[str] = set()
        self.numbers: Integers = np.zeros(0, np.int64)
        self.leaders: Integers = np.zeros(0, np.int64)
        self._make_room(0)
        self.entered: list[str] = []
        self.left: list[str] = []
        self._vehicle, self._simulation = connection.vehicle, connection.simulation
        self._totals, self._reach, self._quiet = totals, float(reach), quiet
        self._get_speed, self._get_leader = (vehicle_call(connection, name) for name in ("getSpeed", "getLeader"))
        self._leader_names: list[str] | None = None
        self._known = np.zeros((64, 3))
        self._lanes: list[str] | None = None
        self._confirmed: set[tuple[str, str]] = set()
        self._sublanes = float(connection.simulation.getOption("lateral-resolution")) > 0

    @property
    def lanes(self) -> list[str]:
        if self._lanes is None:
            self._lanes = list(map(self._vehicle.getLaneID, self.ids))
        return self._lanes

    def read(self, span: float, renewed: Any = ()) -> None:
        """Look at the road. Cars in `renewed` have jumped or been replaced: they leave and enter."""
        vehicle = self._vehicle
        ids, self._lanes = self.ids if self._is_same_crowd(renewed) else vehicle.getIDList(), None
        if not self._quiet:
            lanes = list(map(vehicle.getLaneID, ids))
            self.parked = {name for name, lane in zip(ids, lanes, strict=True) if not lane} if "" in lanes else set()
            if self.parked:
                ids = tuple(name for name in ids if name not in self.parked)
            self._lanes = list(filter(None, lanes))
        if renewed or (ids is not self.ids and ids != self.ids):
            self._enrol(ids, renewed)
        elif self.entered or self.left:
            self.entered, self.left = [], []

        count, get_leader, reach = len(ids), self._get_leader, self._reach
        if not self._quiet:
            self._known[self.numbers, _MIN_GAP] = list(map(vehicle.getMinGap, ids))
        ahead: list[Any] = []
        for name in ids:
            ahead += get_leader(name, reach) or _NO_LEADER  # socket TraCI says None
        names, distances = ahead[::2], ahead[1::2]
        if names != self._leader_names:
            self.leaders = np.fromiter(map(self.index.get, names, repeat(-1)), np.int64, count)
            self._leader_names = names if self._quiet else None
        if not self._quiet:
            self._drop_false_leaders(distances)
        self._fill(self._readings, 0, *map(self._get_speed, ids), *distances)
        _move(self._known, self.numbers, self._readings, self.leaders, span, self.motion)

    def _is_same_crowd(self, renewed: Any) -> bool:
        """On a quiet road, counting who came and went is cheaper than listing who is there."""
        simulation = self._simulation
        return self._quiet and not (
            renewed
            or simulation.getDepartedNumber()
            or simulation.getArrivedNumber()
            or simulation.getEndingTeleportNumber()
        )

    def _make_room(self, count: int) -> None:
        self.motion, self._readings = np.empty((5, count)), np.empty((2, count))
        self._fill: Any = Struct(f"{2 * count}d").pack_into  # the quickest way from Python's floats into an array

    def _enrol(self, ids: tuple[str, ...], renewed: Any) -> None:
        index, renewed = dict(zip(ids, range(len(ids)), strict=True)), set(renewed)
        self.entered = [name for name in ids if name not in self.index or name in renewed]
        self.left = [name for name in self.ids if name not in index or name in renewed]
        if len(ids) != len(self.ids):
            self._make_room(len(ids))
        self.ids, self.index, self._leader_names = ids, index, None
        for name in self.entered:
            number = self._totals.number(name)
            if number == len(self._known):
                self._known = np.vstack([self._known, np.zeros_like(self._known)])
            self._known[number] = (self._vehicle.getMinGap(name), self._vehicle.getApparentDecel(name), math.nan)
        self.numbers = np.fromiter(map(self._totals.numbers.__getitem__, ids), np.int64, len(ids))

    def _drop_false_leaders(self, distances: list[float]) -> None:
        """SUMO also calls crossing traffic, and a car alongside in the same lane, a leader."""
        ids, lanes, confirmed = self.ids, self.lanes, set()
        min_gaps = self._known[self.numbers, _MIN_GAP].tolist()
        for i, j in enumerate(self.leaders.tolist()):
            if j < 0:
                continue
            pair = ids[i], ids[j]
            if distances[i] + min_gaps[i] <= 0:
                real = False
            elif lanes[i] == lanes[j]:
                real = not self._sublanes or self._overlap_sideways(*pair)
            else:
                real = pair in self._confirmed or self._is_on_route(*pair, lanes[j], distances[i])
            if real:
                confirmed.add(pair)
            else:
                self.leaders[i] = -1
        self._confirmed = confirmed

    def _overlap_sideways(self, follower: str, leader: str) -> bool:
        place, width = self._vehicle.getLateralLanePosition, self._vehicle.getWidth
        return abs(place(follower) - place(leader)) < (width(follower) + width(leader)) / 2

    def _is_on_route(self, follower: str, leader: str, lane: str, distance: float) -> bool:
        """Whether driving on leads to the leader, and not only on a later pass of the route."""
        return 0 < distance_to(self._vehicle, follower, lane, self._vehicle.getLanePosition(leader)) < distance + 60


def distance_to(vehicle: Any, name: str, lane: str, position: float) -> float:
    """How far a car has to drive to a place. Hugely negative if that is not on its route."""
    edge, _, index = lane.rpartition("_")
    try:
        return vehicle.getDrivingDistance(name, edge, position, int(index))
    except traci_errors():  # a car can be a little past the end of its lane
        return -math.inf


def edge_of(lane: str) -> str:
    return lane.rpartition("_")[0]
