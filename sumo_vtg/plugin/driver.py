"""Driving the controlled cars: `sense` gives their laws the inputs, and `command` takes the answers to SUMO."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sumo_vtg.common.compiled import Floats, Integers, jit_no_allocation
from sumo_vtg.errors import LawError, ResultWarning
from sumo_vtg.measures.totals import GAP, LEADER_SPEED, SPEED
from sumo_vtg.plugin import guard
from sumo_vtg.plugin.assignment import AssignedLaw, LawAssignment
from sumo_vtg.plugin.commands import CarCommands
from sumo_vtg.plugin.guard import UNKNOWN, GuardRecords
from sumo_vtg.plugin.location import Locator
from sumo_vtg.plugin.private_types import PrivateTypes
from sumo_vtg.plugin.recorders.overrides import JUMP, Overrides
from sumo_vtg.plugin.surroundings import Surroundings
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.settings.run_settings import PluginSettings
from sumo_vtg.sumo.link import Link, Question
from sumo_vtg.vehicle import pipeline
from sumo_vtg.vehicle.fleet import Fleet
from sumo_vtg.vehicle.pipeline import CarRecords

_NOT_READ = np.zeros(0)
_YIELD_STEPS = 2
"""For so many steps after the last car has left the merging lanes, SUMO's drivers may still be making room."""


@jit_no_allocation
def _give_inputs(
    cars: CarRecords,
    guards: GuardRecords,
    rows: Integers,
    index: Integers,
    motion: Floats,
    noise: Floats,
    desired_speeds: Floats,
    time: float,
    step: float,
    ballistic: bool,
    found: Integers,
) -> tuple[int, int]:
    """Give each car its inputs, and return as `guard.find_overrides`. `noise` and `desired_speeds` may be empty."""
    for i, at in enumerate(index):
        row, gap, leader_speed = rows[i], motion[GAP, at], motion[LEADER_SPEED, at]
        if noise.size:
            gap, leader_speed = gap + noise[0, i], leader_speed + noise[1, i]
        pipeline.sense(cars[row], time, gap, motion[SPEED, at], leader_speed, guards[row]["allowed_speed"])
        guards[row]["sumo_desired_speed"] = desired_speeds[i] if len(desired_speeds) else UNKNOWN
    return guard.find_overrides(guards, rows, index, motion, time, step, ballistic, found)


@jit_no_allocation
def _next_speeds(
    cars: CarRecords,
    sent: Floats,
    guards: GuardRecords,
    rows: Integers,
    index: Integers,
    motion: Floats,
    time: float,
    step: float,
    ballistic: bool,
    speeds: Floats,
    found: Integers,
) -> tuple[int, int, int, int]:
    """Fill in `speeds` with the commands: each law's answer, through the pipeline and then through the guard.

    Returns the row of a car whose law gave NaN, or -1; and then what `guard.prepare_commands` returns.
    """
    for i, row in enumerate(rows):
        speeds[i] = pipeline.act(cars[row], sent, row)
        if math.isnan(speeds[i]):
            return row, 0, 0, 0
    yielding, new_taus, singles = guard.prepare_commands(
        guards, rows, index, motion, speeds, time, step, ballistic, found
    )
    return -1, yielding, new_taus, singles


class ControlBatch:
    """Cars that are driven together, as arrays for the compiled loops."""

    def __init__(self, rows: dict[str, int], traffic: Traffic) -> None:
        count = len(rows)
        self.names = list(rows)
        self.rows: Integers = np.fromiter(rows.values(), np.int64, count)
        """Each car's row in the fleet and in the guard's records."""
        self.index: Integers = np.fromiter(map(traffic.index.__getitem__, rows), np.int64, count)
        """Each car's index in the traffic's arrays."""
        self.speeds, self.found = np.empty(count), np.empty((2, count), np.int64)

    def listed(self, row: int, count: int) -> list[str]:
        """Return the names of the first `count` cars that a compiled loop has listed in that row of `found`."""
        return [self.names[i] for i in self.found[row, :count].tolist()]


class Driver:
    """Drives the cars that one of our laws controls. SUMO's own ACC models need no driver."""

    def __init__(
        self,
        link: Link,
        settings: PluginSettings,
        traffic: Traffic,
        types: PrivateTypes,
        assignment: LawAssignment,
        fleet: Fleet,
        surroundings: Surroundings,
        locator: Locator,
        merging_lanes: Sequence[str] | None,
    ) -> None:
        """`merging_lanes` are the only lanes that cars change from, or None if they may change anywhere."""
        self.fleet, self.surroundings, self.locator = fleet, surroundings, locator
        self.commands = CarCommands(link, settings, traffic, types)
        self.overrides = Overrides(link, traffic, settings.timing.step)
        self.rows = self.commands.rows
        self.has_commanded = False
        """True from `command` until the next `sense`."""
        self._settings, self._step, self._traffic, self._types = settings, settings.timing.step, traffic, types
        first = assignment.laws[0]
        self._ring_law: Any = first.law if first.needs.form == "ring" else None
        self._starts_ballistic = link.option("step-method.ballistic") == "true"
        self._cooperates = settings.plugin.cooperate and settings.guard
        self._may_merge_anywhere, self._steps_since_merging = merging_lanes is None, 0
        self._count_merging = link.prepare(*(("lane.getLastStepVehicleNumber", x) for x in merging_lanes or ()))
        self._speed_caps: dict[str, float] = {}
        self._weak_brakes: set[float] = set()
        self.regroup()

    def sense(self, time: float) -> None:
        """Check how the last commands were driven, and give each car the inputs for its next."""
        self.commands.time = time
        self.surroundings.receive(time)
        self.locator.update(time)
        if self._batch.names:
            is_merging = self._may_merge_anywhere or any(self._count_merging())
            self._steps_since_merging = 0 if is_merging else self._steps_since_merging + 1
            self._sense_batch(self._batch, may_yield=self._steps_since_merging <= _YIELD_STEPS)
        self.has_commanded = False

    def command(self) -> None:
        """Ask the laws, pass their answers through the pipeline and the guard, and send the speeds to SUMO."""
        self.has_commanded = True
        if self._batch.names:
            self._command_batch(self._batch)
        while self._speed_caps:
            name, speed = self._speed_caps.popitem()
            if name in self.rows:
                self.commands.lower_command(name, speed)
        if self.surroundings.channel.has_listeners:
            self._broadcast()

    def last_commands(self) -> Floats:
        """Return each car's last answer of its law and its last command, in m/s², as two rows. NaN means none."""
        cars, batch, found = self.fleet.cars, self._batch, np.full((2, len(self._traffic.names)), math.nan)
        sent = np.where(cars["has_acted"][batch.rows], cars["last_command"][batch.rows], math.nan)
        found[:, batch.index] = cars["asked"][batch.rows], sent
        return found

    def _sense_batch(self, batch: ControlBatch, may_yield: bool) -> None:
        fleet, commands, rows, index = self.fleet, self.commands, batch.rows, batch.index
        commands.read_road_rules(batch.names, rows, index)
        desired_speeds = self._read_desired_speeds(index) if may_yield and self._cooperates else _NOT_READ
        overridden, by_user = _give_inputs(
            fleet.cars,
            commands.records,
            rows,
            index,
            self._traffic.motion,
            fleet.noise(len(rows)),
            desired_speeds,
            commands.time,
            self._step,
            commands.is_ballistic,
            batch.found,
        )
        self.overrides.user_steps += by_user
        if overridden:
            self.overrides.note(batch.listed(0, overridden), batch.found[1, :overridden].tolist(), commands.record)
        if self.surroundings.is_needed:
            self.surroundings.sense(fleet.cars, rows, index)
        if self.locator.wanted:
            self.locator.sense(fleet.cars, rows, index, self.locator.wanted)

    def _command_batch(self, batch: ControlBatch) -> None:
        """Take these cars' answers from their laws to SUMO."""
        fleet, commands, traffic = self.fleet, self.commands, self._traffic
        if self._settings.safety.filter:
            fleet.cars["is_ballistic"] = commands.is_ballistic or self._starts_ballistic
        if self._ring_law:
            self._ask_ring_law()
        if fleet.python_laws.controllers:
            fleet.python_laws.ask(fleet.cars, batch.rows, commands.time)
        failed_row, yielding, new_taus, singles = _next_speeds(
            fleet.cars,
            fleet.sent,
            commands.records,
            batch.rows,
            batch.index,
            traffic.motion,
            commands.time,
            self._step,
            commands.is_ballistic,
            batch.speeds,
            batch.found,
        )
        if failed_row >= 0:  # SUMO would take NaN to mean that its own driver should drive
            car = fleet.cars[failed_row]
            raise fleet.nan_error(failed_row, commands.time, car["gap"], car["speed"], car["leader_speed"])
        self.overrides.steps += len(batch.names)
        self.overrides.yielded_steps += yielding
        if new_taus:
            commands.send_taus(batch.listed(guard.NEW_TAU, new_taus))
        traffic.vehicles.set_speeds(batch.index, batch.speeds, self._settings.command)
        if singles:
            commands.send_singly(batch.listed(guard.SEND_SINGLY, singles))

    def _read_desired_speeds(self, index: Integers) -> Floats:
        """Return the speeds that SUMO's drivers wanted in the last step, or `UNKNOWN` where no lane change was why.

        A command overrules the slowing down by which SUMO's drivers let each other change lanes, so the guard follows
        these speeds. On a built-in open road, nothing but a lane change or the leader slows a driver.
        """
        traffic = self._traffic
        desired_speeds = traffic.vehicles.read("SpeedWithoutTraCI", index)
        if not (self._settings.makes_its_types and traffic.facts.is_open_road):
            slower = np.flatnonzero(desired_speeds < traffic.motion[SPEED, index])
            desired_speeds[slower[traffic.is_far_from_lane_changes(index[slower])]] = UNKNOWN
        return desired_speeds

    def _ask_ring_law(self) -> None:
        """Get all cars' accelerations from a law that sees the whole ring."""
        traffic, order = self._traffic, [0]
        for _ in traffic.names[1:]:
            order.insert(0, int(traffic.leaders[order[0]]))
        if sorted(order) != list(range(len(traffic.names))) or traffic.leaders[order[0]] < 0:
            name = self._ring_law.name
            raise LawError(f"{name} has lost sight of a car: the ring is longer than sensor.range allows.")
        rows = [self.rows[traffic.names[at]] for at in order]
        gaps, speeds = traffic.motion[GAP, order], traffic.motion[SPEED, order]
        self.fleet.cars["law_answer"][rows] = self._ring_law.ring_accelerations(gaps, speeds)

    def _broadcast(self) -> None:
        cars, batch, channel, time = self.fleet.cars, self._batch, self.surroundings.channel, self.commands.time
        channel.send(time, (batch.names, cars["last_command"][batch.rows], cars["next_speed"][batch.rows]))
        if self._driven_by_sumo:
            unknown = np.full(len(self._driven_by_sumo), math.nan)
            channel.send(time, (self._driven_by_sumo, unknown, unknown))

    def likely_questions(self, present: set[str], departed: Sequence[str]) -> Iterator[Question]:
        """Yield what `sense` will probably ask, given the cars that are in the simulation and those that are new."""
        staying = [name for name in self._batch.names if name in present]
        yield "vehicle.getAllowedSpeed", [*staying, *departed]
        yield "vehicle.getSpeedWithoutTraCI", [*staying, *departed]
        yield from self.commands.update_method_questions(staying)
        yield from self.overrides.likely_questions(present)

    def add(self, name: str, assigned: AssignedLaw, user_until: float) -> None:
        """Start to drive a car. Call `regroup` afterwards."""
        self.commands.add(name, self.fleet.add(name, assigned.law, assigned.car, assigned.label), user_until)
        self._fit_filter(name)

    def remove(self, name: str, still_there: bool) -> None:
        """Stop driving a car, if it is driven. Call `regroup` afterwards."""
        if name in self.rows:
            self.fleet.remove(self.commands.remove(name, still_there))

    def regroup(self) -> None:
        """Make the batch anew. Call it after cars have come, gone, or changed hands."""
        self._batch = ControlBatch(self.rows, self._traffic)
        taken = self._types.cars
        self._driven_by_sumo = [name for name in taken if name not in self.rows] if len(taken) > len(self.rows) else []

    def _fit_filter(self, name: str) -> None:
        """Keep the safety filter from counting on more braking than SUMO allows the car."""
        safety = self._settings.safety
        if not safety.filter:
            return
        decel = min(safety.decel, self.commands.record(name).emergency_decel)
        self.fleet.cars["safe_decel"][self.rows[name]] = decel
        if decel < safety.decel and decel not in self._weak_brakes:
            self._weak_brakes.add(decel)
            message = (
                f"The safety filter counts on {decel:g} m/s² for cars whose emergencyDecel is that, and not on "
                "safety.decel, so they keep longer gaps. Raise their type's emergencyDecel."
            )
            warnings.warn(message, ResultWarning, 2)

    def note_undriven_steps(self, steps: int) -> None:
        """Count steps that SUMO drove with no new command as overridden."""
        self.overrides.steps += steps * len(self.rows)
        if self.rows:
            self.overrides.counts[JUMP, ""] += steps * len(self.rows)

    # A user can step in before or after `command`. After it, the command that was sent must be put right.

    def catch_up(self, name: str) -> None:
        """Bring a car that may have been taken between two steps as far through the step as the others are."""
        if name in self.rows:
            alone = ControlBatch({name: self.rows[name]}, self._traffic)
            self._sense_batch(alone, may_yield=True)
            if self.has_commanded:
                self._command_batch(alone)

    def cap_speed(self, name: str, speed: float) -> None:
        """Keep a car at or below `speed` in the coming step."""
        if self.has_commanded:
            self.commands.lower_command(name, speed)
        else:
            self._speed_caps[name] = min(speed, self._speed_caps.get(name, speed))

    def leave_to_user(self, name: str, until: float) -> None:
        """Send this car no command for the steps that begin up to the time `until`."""
        self.commands.leave_to_user(name, until)
        if self.has_commanded:
            self.commands.send_singly([name])

    def adapt_to_change(self, name: str) -> None:
        """React to a change that the user has made to a car's speed, limits or speed mode."""
        self.commands.reread(name)
        self._fit_filter(name)
        if self.has_commanded:
            self.commands.resend(name)
        else:
            car, speed = self.fleet.cars[self.rows[name]], self._traffic.last_speed(name)
            allowed_speed = self.commands.record(name).allowed_speed
            pipeline.sense(car, car["time"], car["gap"], speed, car["leader_speed"], allowed_speed)
