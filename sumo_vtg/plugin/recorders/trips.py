"""Trips, emissions, queues and the flow past a point. SUMO is asked as a car enters, and about once a second."""

import math
import warnings
from array import array
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats, Integers, jit_no_allocation, structs
from sumo_vtg.errors import ResultWarning
from sumo_vtg.measures.road_log import QUEUE_SPEED, SAMPLE, RoadLog, filling_warnings
from sumo_vtg.measures.totals import DISTANCE, SPEED, TIME, Totals
from sumo_vtg.plugin.corridor import Corridor
from sumo_vtg.plugin.events import Events
from sumo_vtg.plugin.network import edge_of
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.settings.run_settings import PluginSettings
from sumo_vtg.sumo.fuel import fuel_masses
from sumo_vtg.sumo.link import Link, Question
from sumo_vtg.sumo.xml import seconds

_NUMBERS = (
    "departure",  # s from the start of the run, or NaN for a trip that was not seen from its beginning
    "wait",  # s; how long the car waited to enter
    "allowed_speed",  # m/s
    "origin",  # m; its position, less the distance that it has driven
    "loss",  # s; the time that it had lost when it had driven for `loss_time` s over `loss_distance` m
    "loss_time",
    "loss_distance",
    "start_speed",  # m/s; its highest speed so far while it `is_starting`
)
_FLAGS = (
    "is_from_ramp",
    "is_starting",  # it has entered slowly and is still speeding up, which is no sign of a queue
    "has_passed",  # it has been counted at the detector, or will never come there
    "has_new_limit",  # its allowed speed has changed on the way, so its time loss must come from SUMO
)
_TRIP = np.dtype([(name, float) for name in _NUMBERS] + [(name, bool) for name in _FLAGS], align=True)
_LONGEST_START = 30.0  # s; a car that is still slow so long after its departure is held up
_START_DIP = 1.0  # m/s; so is one that has lost this much speed again
_EMISSIONS = ("FuelConsumption", "CO2Emission")
Trips = NDArray[np.void]


@jit_no_allocation
def _sample(
    trips: Trips,
    numbers: Integers,
    motion: Floats,
    totals: Floats,
    detector: float,
    top_speed: float,
    time: float,
    backlog: int,
    fuel: Floats,
    co2: Floats,
    out: NDArray[np.void],
) -> None:
    """Fill in the one row of `out`, a `SAMPLE`, with sums over the cars on the road."""
    row = out[0]
    row["time"], row["backlog"], row["fuel"], row["co2"] = time, backlog, fuel.sum(), co2.sum()
    row["cars"] = row["speed"] = row["speed_squared"] = row["delayed"] = row["slow"] = row["slow_upstream"] = 0
    for i, number in enumerate(numbers):
        trip, speed = trips[number], motion[SPEED, i]
        wanted = min(trip["allowed_speed"], top_speed)
        row["cars"] += 1
        row["speed"] += speed
        row["speed_squared"] += speed * speed
        row["delayed"] += max(1 - speed / wanted, 0.0)
        is_slow, trip["start_speed"] = speed < QUEUE_SPEED * wanted, max(trip["start_speed"], speed)
        if not (is_slow and speed > trip["start_speed"] - _START_DIP and time < trip["departure"] + _LONGEST_START):
            trip["is_starting"] = False
        if is_slow and not trip["is_starting"]:
            row["slow"] += 1
            row["slow_upstream"] += not trip["is_from_ramp"] and trip["origin"] + totals[number, DISTANCE] < detector


class TripRecorder:
    """Follows each car's trip, and takes the samples of a `RoadLog`."""

    def __init__(
        self, link: Link, traffic: Traffic, totals: Totals, corridor: Corridor, settings: PluginSettings
    ) -> None:
        self._link, self._traffic, self._totals, self._corridor = link, traffic, totals, corridor
        step = self._step = settings.timing.step
        self._warmup, self._top_speed = settings.warmup, settings.cruise.set_speed or math.inf
        self._is_built_in = settings.makes_its_types
        self._limits_change = not traffic.facts.has_fixed_limits or settings.takeover > 0
        self._discards = seconds(link.option("max-depart-delay")) >= 0
        self._is_fuel_volume = link.option("emissions.volumetric-fuel") == "true"
        self._every = 1 if step > 0.34 else (round(1 / step) - 1) | 1  # odd, so that chatter does not alias
        self._detector = math.inf if corridor.detector is None else corridor.detector
        self._trips: Trips = np.zeros(0, _TRIP)
        self._records = structs(self._trips)
        self._row = np.zeros(1, SAMPLE)
        self._samples, self._passings = bytearray(), (array("d"), array("d"))
        self._steps, self._elapsed, self._departed, self._due_in_warmup = 0, 0.0, 0, 0
        self._finished, self._travel_time, self._time_loss = 0, 0.0, 0.0
        self.needs_backlog = True
        """True if the coming step takes a sample, or is the last of the warm-up."""

    def _entry_questions(self, names: Sequence[str]) -> list[Question]:
        place = ("LaneID", "LanePosition", "RouteID") if self._corridor.detector is not None else ()
        return [(f"vehicle.get{key}", names) for key in ("AllowedSpeed", "DepartDelay", *place)]

    def likely_questions(self, names: Sequence[str], departed: Sequence[str]) -> list[Question]:
        """Return what the next `note_trips` and `add` will ask, given all cars and the new ones."""
        variables = ("AllowedSpeed", "TimeLoss", *_EMISSIONS) if self._limits_change else _EMISSIONS
        sampled = () if self._steps % self._every else names
        return [*self._entry_questions(departed), *((f"vehicle.get{variable}", sampled) for variable in variables)]

    def begin(self, events: Events) -> None:
        """Start afresh: at the start of the run, and after a state was loaded."""
        if not self._elapsed:
            self._due_in_warmup = events.backlog
        self._trips["departure"] = math.nan
        self._enter((), 0.0)

    def _enter(self, departed: Collection[str], span: float) -> None:
        """Note the cars that have just appeared, whose first `span` s are already in the totals.

        Only the trip of a car that has `departed` in this step counts towards travel time and time loss.
        """
        traffic, totals = self._traffic, self._totals.sums
        if len(self._trips) < len(totals):
            self._trips = np.concatenate([self._trips, np.zeros(len(totals) - len(self._trips), _TRIP)], dtype=_TRIP)
            self._records = structs(self._trips)
        for name, *read in zip(traffic.entered, *self._link.ask(*self._entry_questions(traffic.entered)), strict=True):
            number, (allowed_speed, wait, *place) = self._totals.numbers[name], read
            trip, distance = self._records[number], totals.item(number, DISTANCE)
            if name in departed or not trip.allowed_speed:
                trip.departure, trip.wait = self._elapsed + span if name in departed else math.nan, wait
                trip.is_starting, trip.start_speed = name in departed, 0.0
                trip.loss, trip.loss_time = 0.0, totals.item(number, TIME) - span
                trip.loss_distance = distance - span * traffic.last_speed(name)
                trip.is_from_ramp = bool(place) and place[0] in self._corridor.ramp_lanes
                trip.has_passed = bool(place) and self._corridor.span_of(place[2])[1] < self._detector
            trip.allowed_speed = max(allowed_speed, 0.01)
            if place:
                trip.origin = self._corridor.offsets.get(edge_of(place[0]), math.nan) + place[1] - distance

    def note_trips(self, events: Events, arrived: Collection[str], span: float) -> None:
        """End the trips of the cars that have arrived, and begin those of the new cars. Call it before `add`."""
        self._departed += len(events.departed)
        for name in arrived:
            if (number := self._totals.numbers.get(name, len(self._trips))) < len(self._trips):
                self._finish(number, self._traffic.last_speed(name), self._elapsed + span)
        if self._traffic.entered:
            self._enter(events.departed, span)

    def add(self, backlog: int, span: float) -> None:
        """Count a step of `span` seconds, and take a sample if one is due."""
        self._elapsed += span
        if self._elapsed < self._warmup + 1e-6:
            self._due_in_warmup = self._departed + backlog
        if not self._steps % self._every:
            self._take_sample(backlog)
        self._steps += 1
        ends_warmup = -1e-6 < self._warmup - self._elapsed - self._step < self._step
        self.needs_backlog = not self._steps % self._every or ends_warmup

    def _finish(self, number: int, speed: float, now: float) -> None:
        trip, sums = self._records[number], self._totals.sums
        time, distance = sums.item(number, TIME), sums.item(number, DISTANCE)
        if self._detector < math.inf and not trip.has_passed:
            self._count_passing(number, self._passing_time(number, distance + speed * self._step, speed, now))
        if not math.isnan(trip.departure):
            self._finished += 1
            self._travel_time += now - trip.departure
            since = time - trip.loss_time - (distance - trip.loss_distance) / trip.allowed_speed
            self._time_loss += trip.wait + trip.loss + max(since, 0.0)
            trip.departure = math.nan

    def _passing_time(self, number: int, distance: float, speed: float, now: float) -> float:
        """Return when a car must have passed the detector, to have driven `distance` by `now`."""
        since = max(self._records[number].origin + distance - self._detector, 0.0) / max(speed, 0.01)
        return now - min(since, self._every * self._step)

    def _count_passing(self, number: int, time: float) -> None:
        trip = self._records[number]
        self._passings[int(trip.is_from_ramp)].append(time)
        trip.has_passed = True

    def _new_passings(self) -> list[tuple[int, float]]:
        """Return the number and the time of passing of each car that is past the detector and not yet counted."""
        if self._detector == math.inf:
            return []
        numbers, trips, speeds = self._traffic.numbers, self._trips, self._traffic.motion[SPEED]
        distances = self._totals.sums[numbers, DISTANCE]
        is_new = (trips["origin"][numbers] + distances >= self._detector) & ~trips["has_passed"][numbers]
        return [
            (numbers[i], self._passing_time(numbers[i], distances[i], speeds[i], self._elapsed))
            for i in np.flatnonzero(is_new)
        ]

    def _take_sumos_loss(self, allowed_speeds: Floats, losses: Floats) -> None:
        """Take SUMO's time loss for the cars that need it.

        On a built-in road those are only the cars whose allowed speed has changed. The others' loss follows from their
        time and distance, so it is the same whether or not the limits are read.
        """
        trips, numbers = self._trips, self._traffic.numbers
        trips["has_new_limit"][numbers] |= (allowed_speeds != trips["allowed_speed"][numbers]) | (not self._is_built_in)
        trips["allowed_speed"][numbers], is_new = allowed_speeds, trips["has_new_limit"][numbers]
        numbers = numbers[is_new]
        trips["loss"][numbers] = losses[is_new]
        trips["loss_time"][numbers], trips["loss_distance"][numbers] = self._totals.sums[numbers][:, [TIME, DISTANCE]].T

    def _take_sample(self, backlog: int) -> None:
        traffic, trips, totals, row = self._traffic, self._trips, self._totals.sums, self._row
        read = traffic.vehicles.read
        if self._limits_change:
            self._take_sumos_loss(np.maximum(read("AllowedSpeed"), 0.01), read("TimeLoss"))
        cars, (fuel, co2) = (trips, traffic.numbers, traffic.motion, totals), map(read, _EMISSIONS)
        if self._is_fuel_volume:
            fuel = fuel_masses(fuel, self._link.ask(("vehicle.getEmissionClass", traffic.names))[0])
        _sample(*cars, self._detector, self._top_speed, self._elapsed, backlog, fuel, co2, row)
        self._samples += row.tobytes()
        for number, time in self._new_passings():
            self._count_passing(number, time)

    def log(self) -> RoadLog:
        """Return the log so far. It counts nothing for good, so that looking at a run does not change it."""
        passings = [list(times) for times in self._passings]
        for number, time in self._new_passings():
            passings[int(self._records[number].is_from_ramp)].append(time)
        main, side = map(np.array, passings)
        return RoadLog(np.frombuffer(bytes(self._samples), SAMPLE), main, side, self._warmup, round(self._elapsed, 3))

    def measures(self, backlog: int) -> dict[str, Any]:
        """Return the trips' and the samples' part of a summary. `backlog` is how many cars wait to enter now."""
        log, trips, corridor = self.log(), self._finished or math.nan, self._corridor
        measures: dict[str, Any] = {
            "travel_time_s": self._travel_time / trips,
            "time_loss_s": self._time_loss / trips,
            **log.emissions(),
        }
        if corridor.detector is not None:
            measures |= log.flows()
        offered, travel_time = self._departed + backlog - self._due_in_warmup, measures["travel_time_s"]
        # With exits, outflow is not that of the cars offered; and SUMO does not tell which cars it gave up on.
        if not (corridor.exits or self._discards):
            measures |= log.limit(offered, travel_time)
        is_filling = corridor.lap is None and log.is_filling(offered, travel_time)
        cause = "filling" if is_filling else measures.get("limited_by")
        for message in filling_warnings(cause, travel_time, self._warmup):
            warnings.warn(message, ResultWarning, 3)
        return measures
