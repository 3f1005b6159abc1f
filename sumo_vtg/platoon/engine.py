"""The platoon engine: one lane behind a leader whose speeds are given, or one ring, compiled for speed.

Its step is written once, in `follow`. A caller can take one step at a time, or have all of them driven in one call.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from sumo_vtg.common.compiled import Floats, Integers, jit_inline, jit_no_allocation
from sumo_vtg.common.progress import progress_if_slow
from sumo_vtg.errors import LawError
from sumo_vtg.laws.inputs import ROADSIDE_INPUTS
from sumo_vtg.platoon.course import Course, Follower, Newcomer
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.schema import CAR_LENGTH, Settings
from sumo_vtg.vehicle.fleet import Fleet
from sumo_vtg.vehicle.pipeline import CarRecords, act, receive_message, sense, sense_surroundings, uncontrolled_records
from sumo_vtg.vehicle.roadside import RoadsideReport, report_number

_CARS_AT_ONCE = 4
"""So many cars go through a whole run together, unless a law looks behind. More would crowd the processor's caches."""


@jit_inline
def acceleration_at(speeds: Floats, row: int, k: int, step: float) -> float:
    """Return a car's acceleration over the step before sample `k`, or 0 if it was not yet there."""
    change = speeds[row, k] - speeds[row, k - 1] if k else np.nan
    return 0.0 if np.isnan(change) else change / step


@jit_no_allocation
def follow(
    cars: CarRecords,
    sent: Floats,
    limits: Floats,
    time: Floats,
    tracks: Floats,
    noise: Floats,
    messages: Floats,
    order: Integers,
    first: int,
    last: int,
    senses: bool,
    acts: bool,
) -> bool:
    """Drive the rows `order[1:]`, each behind the one before, from sample `first` to `last`.

    A row beyond those of `cars` is a leader, which begins another platoon. On a ring, `order` begins with the same row
    that it ends with. `tracks` holds the gaps and the speeds, and may also hold the laws' answers and the commands.

    A step has two halves. In the first a car `senses`, and in the second it `acts`. Returns True if a law gave NaN.
    """
    gaps, speeds, has_failed = tracks[0], tracks[1], False
    is_ring = order[0] == order[-1]
    for k in range(first, last):
        for place in range(1, len(order)):
            row, ahead = order[place], order[place - 1]
            if row >= len(cars):
                continue
            car, gap, leader_speed = cars[row], gaps[row, k], speeds[ahead, k]
            if senses:
                if noise.size:
                    gap, leader_speed = gap + noise[row, 0, k], leader_speed + noise[row, 1, k]
                sense(car, time[k], gap, speeds[row, k], leader_speed, limits[row])
            if senses and car["looks_around"]:
                behind = order[place + 1] if place + 1 < len(order) else order[1] if is_ring else row
                behind = behind if behind < len(cars) else row
                own = acceleration_at(speeds, row, k, car["step"])
                leaders = acceleration_at(speeds, ahead, k, car["step"])
                sense_surroundings(car, own, leaders, gaps[behind, k] if behind != row else np.nan, speeds[behind, k])
                due = k - car["radio_steps"]
                receive_message(car, ahead, messages[ahead, due] if messages.size and due >= 0 else np.nan)
            if acts:
                speed = speeds[row, k + 1] = act(car, sent, row)
                gaps[row, k + 1] = gaps[row, k] + car["step"] * (speeds[ahead, k + 1] - speed)
                if not car["keeps_position"]:
                    car["position"] += car["step"] * speed
                has_failed |= math.isnan(speed)
                if len(tracks) > 2:
                    tracks[2, row, k + 1], tracks[3, row, k + 1] = car["asked"], car["last_command"]
                if car["sends"]:
                    messages[row, k] = car["last_command"]
        if acts and is_ring:  # the first car's leader has moved only now
            row, ahead = order[1], order[0]
            gaps[row, k + 1] = gaps[row, k] + cars[row]["step"] * (speeds[ahead, k + 1] - speeds[row, k + 1])
    return has_failed


class PlatoonEngine:
    """Drives one course. Its arrays have a row per follower, then one per leader, and a column per sample."""

    def __init__(
        self,
        course: Course,
        settings: Settings,
        seed: int = 1,
        may_end_early: bool = False,
        senses_all_inputs: bool = False,
        keeps_commands: bool = False,
    ) -> None:
        """With `may_end_early`, a law that fails on the negative gaps after a crash ends the run there."""
        self.course, newcomer = course, course.newcomer
        self.followers = [*course.followers, newcomer.follower] if newcomer else course.followers
        count, samples = len(self.followers), len(course.time)
        self.fleet = fleet = Fleet(settings, settings.timing, seed, count, senses_all_inputs)
        self.time = np.require(course.time, float, ["C", "W"])
        self.sample, self.last_sample = 0, samples - 1
        """The sample that has been reached, and the one at which the run ends."""
        leader_speeds = np.atleast_2d(course.leader_speeds)
        self._tracks = np.empty((4 if keeps_commands else 2, count + len(leader_speeds), samples))
        self.gaps, self.speeds, self.commands = self._tracks[0], self._tracks[1], self._tracks[2:]
        """With `keeps_commands`, the last has the law's answer and the command that led to each sample, in m/s²."""
        self.commands[:] = np.nan
        self.speeds[count:] = leader_speeds
        self._tracks[:, len(course.followers) : count] = np.nan  # the newcomer is not there yet
        for row, follower in enumerate(self.followers):
            fleet.add(follower.name, follower.law, follower.car, follower.label)
            if follower.drives_directly:
                fleet.let_drive_directly(row)
            if row < len(course.followers):
                self._tracks[:2, row, 0] = follower.gap, follower.speed
        self.is_ring = not len(leader_speeds)
        platoons = np.split(np.arange(len(course.followers)), len(leader_speeds) or 1)
        leaders = [len(course.followers) - 1] if self.is_ring else range(count, count + len(platoons))
        self.order = np.concatenate([[leader, *rows] for leader, rows in zip(leaders, platoons, strict=True)])
        """The rows of the cars that are there now, from front to back, and platoon after platoon."""
        self.limits = np.array([course.speed_limit or fleet.platoon_limit(row) for row in range(count)], float)
        """Each follower's speed limit in m/s."""
        self.noise = np.array([fleet.noise(samples) for _ in range(count)])
        self.noise[[follower.drives_directly for follower in self.followers]] = 0.0
        messages = self._make_messages(settings, senses_all_inputs)
        self._arrays = fleet.cars, fleet.sent, self.limits, self.time, self._tracks, self.noise, messages
        self._settings, self._newcomer = settings, newcomer
        for rows in platoons:  # the leader starts at position 0
            fleet.cars["position"][rows] = -np.cumsum(self.gaps[rows, 0] + CAR_LENGTH)
        self._report_samples = self._plan_reports(senses_all_inputs)
        self._may_end_early, self._has_sensed = may_end_early and not newcomer, False
        self._reach(0, has_failed=False)

    def _make_messages(self, settings: Settings, senses_all_inputs: bool) -> Floats:
        """Return the array for the command that each car sends at each sample. It is empty if nobody listens."""
        if not (senses_all_inputs or any(controller.needs.listens for controller in self.fleet.controllers.values())):
            return np.zeros((0, 0))
        messages = np.full(self.speeds.shape, np.nan)
        if settings.leader_sends:
            leaders = slice(len(self.followers), None)
            messages[leaders, :-1] = np.diff(self.speeds[leaders]) / settings.timing.step
        self.fleet.cars["sends"] = [follower.label != HUMAN for follower in self.followers]
        return messages

    def _plan_reports(self, senses_all_inputs: bool) -> deque[int]:
        """Return the samples at which the roadside reports. There are none if nobody hears it."""
        if not (senses_all_inputs or any(each.needs.hears_roadside for each in self.fleet.controllers.values())):
            return deque()
        numbers = report_number(self.time, self._settings.roadside.period)
        return deque(np.flatnonzero(np.diff(numbers, prepend=np.nan) != 0).tolist())

    def _leader_position(self, first: int) -> float:
        """Return the position in m of the car ahead of the follower in the row `first`."""
        return self.fleet.cars["position"][first] + self.gaps[first, self.sample] + CAR_LENGTH

    def _report_traffic_ahead(self, order: Integers) -> None:
        """Tell the followers of one platoon. `order` begins with its leader."""
        cars, rows, reach = self.fleet.cars, order[1:], self._settings.roadside.range
        positions = np.append(self._leader_position(rows[0]), cars["position"][rows])
        if self.is_ring:
            lap = positions[0] - positions[-1]
            report = RoadsideReport(positions[1:], self.speeds[rows, self.sample], [[0, lap, 1]], lap)
        else:
            lane = [[positions.min(), np.ptp(positions) + reach, 1]]
            report = RoadsideReport(positions, self.speeds[order, self.sample], lane)
        speeds, flows = report.ahead_of(positions[1:], reach)
        set_speeds = np.minimum(cars["top_speed"][rows], self.limits[rows])
        cars["speed_ahead"][rows], cars["flow_ahead"][rows] = np.where(np.isnan(speeds), set_speeds, speeds), flows

    def sense(self) -> None:
        """Give each follower its inputs for the coming step, unless it has them already."""
        if not self._has_sensed:
            follow(*self._arrays, self.order, self.sample, self.sample + 1, True, False)
            self._has_sensed = True

    def step(self) -> None:
        """Drive one step."""
        self.sense()
        k, fleet = self.sample, self.fleet
        if fleet.python_laws.controllers:
            rows = self.order[1:]
            try:
                fleet.python_laws.ask(fleet.cars, rows[rows < len(self.followers)], self.time.item(k))
            except LawError:
                if self._end_if_crashed(k):
                    return
                raise
        self._reach(k + 1, follow(*self._arrays, self.order, k, k + 1, False, True))

    def run_to_end(self, progress: bool = False) -> None:
        """Drive all remaining steps. If every law is compiled, Python is not needed between them."""
        if self.fleet.python_laws.controllers or self._has_sensed:
            for _ in progress_if_slow(range(self.sample, self.last_sample), progress):
                if self.sample < self.last_sample:
                    self.step()
        self.run_compiled(self.last_sample)

    def run_compiled(self, end: int) -> None:
        """Drive up to the sample `end`, with no Python between the steps. Every law that drives must be compiled."""
        looks_behind = any(controller.needs.looks_behind for controller in self.fleet.controllers.values())
        while self.sample < min(end, self.last_sample):
            stop, has_failed = min(self._newcomer.at, end) if self._newcomer else end, False
            stop = min(stop, self._report_samples[0]) if self._report_samples else stop
            together = len(self.order) if looks_behind or self.is_ring else _CARS_AT_ONCE
            for head in range(0, len(self.order) - 1, together):
                group = self.order[head : head + together + 1]
                has_failed |= follow(*self._arrays, group, self.sample, stop, True, True)
            self._reach(stop, has_failed)

    def _reach(self, sample: int, has_failed: bool) -> None:
        """Note that the cars have been driven up to this sample, and let the newcomer in and the roadside report."""
        if has_failed:
            is_nan = np.isnan(self.speeds[self.order, self.sample + 1 : sample + 1])
            k, place = np.argwhere(is_nan.T)[0] + (self.sample, 0)
            row, ahead = self.order[place], self.order[place - 1]
            if not self._end_if_crashed(int(k)):
                raise self.fleet.nan_error(
                    row, self.time[k], self.gaps[row, k], self.speeds[row, k], self.speeds[ahead, k]
                )
            return
        self.sample, self._has_sensed = sample, False
        if (newcomer := self._newcomer) and newcomer.at == sample:
            self._let_in(newcomer)
        if self._report_samples and self._report_samples[0] == sample:
            self._report_samples.popleft()
            for platoon in np.split(self.order, len(self.speeds) - len(self.followers) or 1):
                self._report_traffic_ahead(platoon)

    def _let_in(self, newcomer: Newcomer) -> None:
        cars, row, place, sample = self.fleet.cars, len(self.followers) - 1, newcomer.place, self.sample
        for key in ("position", *ROADSIDE_INPUTS):  # until the next report, it has that of the car at its place
            cars[key][row] = cars[key][place]
        if newcomer.takes_over:
            self._tracks[:, row, : sample + 1] = self._tracks[:, place, : sample + 1]
            self._tracks[:, place] = np.nan
            self.order = np.where(self.order == place, row, self.order)
        else:
            self.speeds[row, sample] = newcomer.follower.speed
            self.gaps[[row, place], sample] = (self.gaps[place, sample] - CAR_LENGTH) / 2
            self.order = np.insert(self.order, place + 1, row)
            cars["position"][row] = cars["position"][place] + self.gaps[row, sample] + CAR_LENGTH
        self._newcomer = None

    def _end_if_crashed(self, sample: int) -> bool:
        """End the run at this sample if that is allowed and two cars overlap there. Return True if it has ended."""
        has_ended = self._may_end_early and bool((self.gaps[: len(self.followers), sample] <= 0).any())
        if has_ended:
            self.sample = self.last_sample = sample
        return has_ended

    def leader_record(self) -> CarRecords:
        """Return one record with the inputs that the leader would have now, if a law drove it."""
        k, step, first = self.sample, self._settings.timing.step, self.order[1]
        record = uncontrolled_records(1, self._settings.sensor.range, step)
        sense(record[0], self.time[k], math.nan, self.speeds[-1, k], math.nan, math.inf)
        own = acceleration_at(self.speeds, -1, k, step)
        sense_surroundings(record[0], own, 0.0, self.gaps[first, k], self.speeds[first, k])
        record["position"], record["speed_ahead"] = self._leader_position(first), math.inf
        return record


def drive(
    time: Floats, leader_speeds: Floats, followers: Sequence[Follower], settings: Settings, seed: int = 1
) -> list[tuple[Floats, Floats]]:
    """Drive a whole run, and return each follower's gaps and speeds. `time` must be spaced by the settings' step."""
    engine = PlatoonEngine(Course(time, leader_speeds, list(followers)), settings, seed)
    engine.run_to_end()
    return list(zip(engine.gaps[:-1], engine.speeds[:-1], strict=True))
