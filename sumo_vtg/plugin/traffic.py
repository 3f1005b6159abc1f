"""What is on the road after a step: the cars, with their speeds, leaders and gaps.

It reads with getters alone. Subscriptions would show up in the user's own results, and break libsumo's
next step once a subscribed car is removed.
"""

import math
from collections.abc import Collection, Sequence
from itertools import compress

import numpy as np

from sumo_vtg.common.compiled import Floats, Integers, jit_no_allocation
from sumo_vtg.measures.totals import ACCELERATION, GAP, LEADER_SPEED, SPEED, Totals, add_up
from sumo_vtg.plugin.events import Events
from sumo_vtg.plugin.facts import RoadFacts
from sumo_vtg.plugin.leaders import LeaderCheck
from sumo_vtg.plugin.network import Network, Place, edge_of
from sumo_vtg.sumo.link import Link, Question
from sumo_vtg.sumo.transports import open_vehicles

LEADER_DECEL = 4
"""The fifth row of `Traffic.motion`: how hard SUMO expects the leader to brake, in m/s²."""

# The columns of the table that has a row for each car that was ever seen.
_MIN_GAP, _APPARENT_DECEL, _LAST_SPEED = range(3)


@jit_no_allocation
def _update_motion(
    per_car: Floats,
    numbers: Integers,
    speeds: Floats,
    distances: Floats,
    leaders: Integers,
    span: float,
    motion: Floats,
    sums: Floats,
    ttc_threshold: float,
    measure_range: float,
) -> None:
    """Fill in `motion` from what SUMO has answered, and add `span` seconds of it to the measures' running sums."""
    motion[:] = np.nan
    for i, number in enumerate(numbers):
        change = speeds[i] - per_car[number, _LAST_SPEED]
        per_car[number, _LAST_SPEED] = motion[SPEED, i] = speeds[i]
        motion[ACCELERATION, i] = 0.0 if math.isnan(change) else change / span
        if leaders[i] == i:  # it is alone on a ring
            leaders[i] = -1
        if leaders[i] >= 0:
            motion[GAP, i] = distances[i] + per_car[number, _MIN_GAP]  # SUMO leaves minGap out
            motion[LEADER_SPEED, i] = speeds[leaders[i]]
            motion[LEADER_DECEL, i] = per_car[numbers[leaders[i]], _APPARENT_DECEL]
    if span:
        add_up(sums, numbers, motion, span, ttc_threshold, measure_range)


class Traffic:
    """The cars that are driving now, which excludes parked and teleporting ones. Arrays are in the order of `names`."""

    def __init__(self, link: Link, facts: RoadFacts, totals: Totals, look_ahead: float) -> None:
        self.facts, self.network, self.vehicles = facts, Network(link), open_vehicles(link, look_ahead)
        self.names: tuple[str, ...] = ()
        self.index: dict[str, int] = {}
        """Each car's place in `names`."""
        self.entered: list[str] = []
        """The cars that have appeared in the last step."""
        self.left: list[str] = []
        """The cars that have gone in the last step."""
        self.jumped: tuple[str, ...] = ()
        """The cars that began and ended a teleport in the last step. They have both left and entered."""
        self.replaced: set[str] = set()
        """The cars that were removed in the last step, and whose name a new car may have taken."""
        self.retyped: list[str] = []
        """The cars whose type has changed in the last step."""
        self.types: dict[str, str] = {}
        """Each car's type, as far as it has been read."""
        self.parked: set[str] = set()
        self.teleporting: set[str] = set()
        self.leader_check = LeaderCheck(link, self.network)
        self._link, self._totals = link, totals
        self._per_car = np.zeros((64, 3))
        self.removed: set[str] = set()
        """The cars that the user has removed since the last step. They are still among `names`."""
        self._lanes: list[str] | None = None
        self._set_cars(())

    def likely_questions(self, names: Sequence[str]) -> list[Question]:
        """Return what `read` will ask, if these cars are in the simulation."""
        return self.vehicles.motion_questions(names)

    def read(self, span: float, events: Events) -> None:
        """Read the road, and add `span` seconds of it to the totals. With a `span` of 0, all cars leave and enter."""
        afresh, self._lanes = not span, None
        if self.facts.is_undisturbed:
            may_differ = events.departed or events.ended or events.teleported or events.returned or self.teleporting
            names = self._link.call("vehicle.getIDList") if afresh or may_differ else self.names
            self._find_changes(names, events, afresh)
        else:
            names, types = self._read_unparked_cars()
            self._find_changes(names, events, afresh)
            self._find_retyped(types)

        speeds, distances, leaders = self._speeds, self._distances, self.leaders
        self.vehicles.read_motion(speeds, distances, leaders)
        if not self.facts.has_separate_lanes:
            self.leader_check.find_overtakers(self.names, self.lanes, afresh)
            self.leader_check.correct(self.names, self.lanes, self._per_car[self.numbers, _MIN_GAP], leaders, distances)
        sums, limits = self._totals.sums, self._totals.limits
        _update_motion(self._per_car, self.numbers, speeds, distances, leaders, span, self.motion, sums, *limits)

    def _read_unparked_cars(self) -> tuple[tuple[str, ...], list[str]]:
        """Return the names and types of the cars that are on a lane, and note those lanes and the parked cars."""
        names = self._link.call("vehicle.getIDList")
        lanes, types = self._link.ask(("vehicle.getLaneID", names), ("vehicle.getTypeID", names))
        self._lanes, self.parked = lanes, set()
        if "" in lanes:
            self.parked = {name for name, lane in zip(names, lanes, strict=True) if not lane}
            self._lanes = list(compress(lanes, lanes))
            names, types = tuple(compress(names, lanes)), list(compress(types, lanes))
        return names, types

    def _find_changes(self, names: tuple[str, ...], events: Events, afresh: bool) -> None:
        """Work out which cars have entered and left, given the cars that are driving now."""
        if afresh or events.teleported or self.teleporting:
            self.teleporting = set(self._link.call("vehicle.getTeleportingIDList"))
        if not (afresh or events.teleported or events.departed or self.removed) and names == self.names:
            if self.entered or self.left:
                self.entered, self.left, self.jumped, self.replaced = [], [], (), set()
            return
        present = set(names)
        self.jumped = () if afresh else tuple(filter(present.__contains__, events.teleported))
        self.replaced = {name for name in (*self.removed, *events.departed) if name in self.index}
        self.removed = set()
        renewed = set(self.names if afresh else (*events.teleported, *self.replaced))
        self.entered = [name for name in names if name not in self.index or name in renewed]
        self.left = [name for name in self.names if name not in present or name in renewed]
        self._set_cars(names)

    def _set_cars(self, names: tuple[str, ...]) -> None:
        """Make the arrays for a new list of cars."""
        totals, count = self._totals, len(names)
        for name in self.left:
            self.network.forget_place(name)
            self.types.pop(name, None)
        for name in self.entered:
            if (number := totals.number(name)) == len(self._per_car):
                self._per_car = np.vstack([self._per_car, np.zeros_like(self._per_car)])
            self._per_car[number, _LAST_SPEED] = math.nan
            totals.forget_acceleration(number)
        self.names, self.index = names, dict(zip(names, range(count), strict=True))
        self.numbers: Integers = np.fromiter(map(totals.numbers.__getitem__, names), np.int64, count)
        """Each car's row in the totals, which it keeps for the whole run."""
        self.motion: Floats = np.empty((5, count))
        """Its rows are speed, acceleration, gap, leader speed and `LEADER_DECEL`; the last three NaN if no leader."""
        self.leaders: Integers = np.empty(count, np.int64)
        """The index of each car's leader, or -1."""
        self._speeds, self._distances = np.empty(count), np.empty(count)
        self.vehicles.track(names, self.index, self.entered)
        if self.entered:
            self.read_type_values(self.entered)

    def _find_retyped(self, types: list[str]) -> None:
        self.retyped = []
        if self.entered or self.left or types != list(self.types.values()):
            before, self.types, entered = self.types, dict(zip(self.names, types, strict=True)), set(self.entered)
            self.retyped = [name for name, vtype in self.types.items() if name not in entered and before[name] != vtype]
            self.read_type_values(self.retyped)

    def read_type_values(self, names: Sequence[str]) -> None:
        """Read the `minGap` and `apparentDecel` of cars that are new, or that have been changed."""
        values = self._link.ask(("vehicle.getMinGap", names), ("vehicle.getApparentDecel", names))
        for name, min_gap, apparent_decel in zip(names, *values, strict=True):
            number = self._totals.numbers[name]
            self._per_car[number, _MIN_GAP], self._per_car[number, _APPARENT_DECEL] = min_gap, apparent_decel

    @property
    def lanes(self) -> list[str]:
        """The lane of each car. It is read when it is first needed in a step."""
        if self._lanes is None:
            (self._lanes,) = self._link.ask(("vehicle.getLaneID", self.names))
        return self._lanes

    @property
    def edges(self) -> list[str]:
        """The edge of its route that each car drives along, even where it overtakes on the opposite lane."""
        edges = list(map(edge_of, self.lanes))
        for name, edge in self.leader_check.overtakers.items():
            edges[self.index[name]] = edge
        return edges

    def lanes_of(self, names: Collection[str]) -> list[str]:
        if self._lanes is None:
            return self._link.ask(("vehicle.getLaneID", names))[0]
        return self._lanes if names is self.names else [self._lanes[self.index[name]] for name in names]

    def places(self, names: Collection[str]) -> list[Place]:
        """Return where each of these cars is on its route."""
        return self.network.places(names, self.lanes_of(names))

    def last_speed(self, name: str) -> float:
        """Return a car's speed in m/s when it was last seen, or infinity if it never was."""
        numbers = self._totals.numbers
        return self._per_car.item(numbers[name], _LAST_SPEED) if name in numbers else math.inf

    def is_within_min_gap(self, name: str) -> bool:
        return self.motion[GAP, self.index[name]] < self._per_car[self._totals.numbers[name], _MIN_GAP]

    def is_far_from_lane_changes(self, cars: Integers) -> Sequence[bool]:
        """Return for each of these cars whether it is certain that no lane change can make it slow down."""
        if len(self.names) == 1:
            return [True] * len(cars)
        if self.leader_check.has_sublanes or self.leader_check.overtakers:
            return [False] * len(cars)
        return [not self.network.is_near_lane_changes(self.lanes[car]) for car in cars.tolist()]

    def note_removal(self, name: str) -> None:
        """Note that the user has removed a car, since a new car may take its name before the next step."""
        self.removed.add(name)

    def note_speed(self, name: str, speed: float) -> None:
        """Note that the user has put a car at a speed, which does not count as an acceleration."""
        self._per_car[self._totals.numbers[name], _LAST_SPEED] = self.motion[SPEED, self.index[name]] = speed
