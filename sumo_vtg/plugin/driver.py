"""Commanding the controlled cars, while disturbing SUMO's own behaviour as little as possible.

SUMO's `tau` caps every command but also sizes the gaps for lane changes, so it is shortened only while the law
wants to be closer; likewise `decel` is raised to the leader's. A command overrules the slowing down by which
SUMO's drivers let each other change lanes, so that wish is read back and followed.

SUMO brakes a commanded car at `decel` at most, or else without any limit. So that limit stays on. For a step in
which the law needs more, `decel` is raised to just that; for one in which the guard does, SUMO's driver brakes.
"""

import math
import warnings
from collections.abc import Sequence
from copy import copy
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

from sumo_vtg.common.compiled import Integers, structs
from sumo_vtg.errors import LawError, ResultWarning
from sumo_vtg.laws import Centralized
from sumo_vtg.measures.totals import ACCELERATION, GAP, SPEED
from sumo_vtg.plugin import guard
from sumo_vtg.plugin.guard import SAME
from sumo_vtg.plugin.handover import MAX_DECEL, SAFE_SPEED, Handover
from sumo_vtg.plugin.lineup import Lineup, Role
from sumo_vtg.plugin.overrides import JUMP, Overrides
from sumo_vtg.plugin.squad import HALTED, Squad
from sumo_vtg.plugin.surroundings import Airwaves, Surroundings
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.settings.schema import PluginSettings
from sumo_vtg.sumo.direct import NO_HANDLE
from sumo_vtg.sumo.link import Link, Question
from sumo_vtg.vehicle.fleet import Fleet

_PROBE_SPEED = 20.0  # m/s


class Driver:
    def __init__(
        self,
        link: Link,
        settings: PluginSettings,
        traffic: Traffic,
        handover: Handover,
        lineup: Lineup,
        airwaves: Airwaves,
        seed: int,
    ) -> None:
        timing = settings.timing
        self.fleet = Fleet(settings, timing, seed)
        self.overrides = Overrides(link, traffic, timing.step)
        self.rows: dict[str, int] = {}
        self._link, self._settings, self._step = link, settings, timing.step
        self._traffic, self._handover = traffic, handover
        self._command = f"vehicle.{settings.command}"
        self._duration = (repeat(0.0),) if settings.command == "slowDown" else ()
        self._cars: guard.Cars = np.zeros(0, guard.CAR)
        self._records = structs(self._cars)
        needs = [role.needs for role in lineup.roles]
        self._ring_law: Any = lineup.roles[0].law if needs[0].form == "ring" else None
        radio_steps = settings.radio.steps(timing.step) * any(each.listens for each in needs)
        looks_around = any(each.looks_around for each in needs)
        self._airwaves = airwaves
        self._surroundings = Surroundings(traffic, airwaves, timing.step, radio_steps) if looks_around else None
        has_signals = traffic.limits_change and link.call("trafficlight.getIDCount")
        self._yellow_decel = float(link.option("tls.yellow.min-decel")) if has_signals else 0.0
        self._time, self._is_ballistic, self._probed = 0.0, False, ""
        self._starts_ballistic = link.option("step-method.ballistic") == "true"
        self._by_type: dict[tuple[str, int, bool], Any] = {}
        """On a sealed road, a fresh car's record."""
        self._weak_brakes: set[float] = set()
        forms = {each.form for each in needs}
        self._needs_python = bool(forms - {"compiled"} or looks_around or self.fleet.is_noisy or settings.safety.filter)
        cooperates = settings.plugin.cooperate and settings.guard
        self._new_squad = partial(Squad, self.fleet, traffic, cooperates, self._needs_python, not self._duration)
        self._squad = self._new_squad()
        self._count_merging = link.prepare(*(("lane.getLastStepVehicleNumber", x) for x in traffic.merging_lanes or ()))
        self.line_up()

    def add(self, name: str, role: Role, user_until: float) -> None:
        row = self.rows[name] = self.fleet.add(name, role.law, role.car, role.label)
        if row >= len(self._cars):
            self._cars = np.concatenate(
                [self._cars, np.zeros(len(self.fleet.cars) - len(self._cars), guard.CAR)], dtype=guard.CAR
            )
            self._records = structs(self._cars)
        car, hold = self._records[row], self._handover.holds[name]
        if like := self._by_type.get(kind := (hold.type, hold.mode, hold.is_private)):
            self._records[row] = like
            car.limit = self._link.call("vehicle.getAllowedSpeed", name)
            self._fit_filter(name)
        else:
            self._cars[row] = 0
            car.command, car.allowance, car.tau = math.nan, math.inf, hold.own["Tau"]
            self._read_limits(name)
            if not (self._traffic.limits_change or hold.is_private):
                self._by_type[kind] = copy(car)
        car.user_until = user_until
        if hold.is_unguarded and self._is_users(name):
            self._set_mode(name)

    def _read_limits(self, name: str) -> None:
        car, hold, plugin = self._records[self.rows[name]], self._handover.holds[name], self._settings.plugin
        limits = self._link.read("vehicle", name, ("Accel", "EmergencyDecel", "MinGap", "AllowedSpeed"))
        car.accel, car.emergency_decel, car.min_gap, car.limit = limits.values()
        self._fit_filter(name)
        car.is_guarded, car.has_floor = hold.driving_mode & SAFE_SPEED, hold.driving_mode & MAX_DECEL
        car.is_krauss, own_tau = hold.twin is not None, hold.own["Tau"]
        car.own_decel = hold.own["Decel"]
        if "Decel" not in hold.ours:
            car.decel = car.own_decel
        car.shortest_tau = min(max(plugin.min_tau, self._step), own_tau) if car.is_guarded else own_tau
        car.own_tau = own_tau if plugin.adapt_tau else car.shortest_tau

    def _fit_filter(self, name: str) -> None:
        """It must not count on more braking than SUMO allows the car."""
        if not self._settings.safety.filter:
            return
        emergency_decel = self._guard_record(name).emergency_decel
        decel = self.fleet.cars["safe_decel"][self.rows[name]] = min(self._settings.safety.decel, emergency_decel)
        if decel < self._settings.safety.decel and decel not in self._weak_brakes:
            self._weak_brakes.add(decel)
            message = (
                f"The safety filter counts on {decel:g} m/s² for cars whose emergencyDecel is that, and not on "
                "safety.decel, so they keep longer gaps. Raise their type's emergencyDecel."
            )
            warnings.warn(message, ResultWarning, 2)

    def remove(self, name: str, still_there: bool) -> None:
        if name in self.rows:
            if still_there and not self._is_users(name):
                self._link.tell("vehicle.setSpeed", [name], [-1.0])
            self.fleet.remove(self.rows.pop(name))

    def line_up(self) -> None:
        """Call after cars have come, gone, or changed hands."""
        self._squad.line_up(self.rows, self._cars)
        holds = self._handover.holds
        self._by_sumo = [name for name in holds if name not in self.rows] if len(holds) > len(self.rows) else []
        self._probed = ""
        if self._traffic.limits_change:
            self._probed = next((name for name in self.rows if holds[name].twin), "")

    def note_jump(self, skipped_steps: int) -> None:
        self.overrides.steps += skipped_steps * len(self.rows)
        if self.rows:
            self.overrides.counts[JUMP, ""] += skipped_steps * len(self.rows)

    def _road_questions(self, names: list[str], probed: list[str]) -> list[Question]:
        secure_gap = ("vehicle.getSecureGap", probed, [_PROBE_SPEED], [0.0], [1.0], [""])
        return [
            ("vehicle.getAllowedSpeed", names),
            secure_gap,
            ("vehicle.getTau", probed),
            ("vehicle.getDecel", probed),
        ]

    def expect(self, present: set[str], departed: Sequence[str]) -> None:
        names = [*filter(present.__contains__, self._squad.names), *departed]
        probed = [self._probed] * (self._probed in present)
        self._link.expect(*self._road_questions(names, probed), ("vehicle.getSpeedWithoutTraCI", names))
        self.overrides.expect(present)

    def _read_road(self, squad: Squad) -> None:
        if self._traffic.merging_lanes:
            squad.now.merging_cars = sum(self._count_merging())
        if self._traffic.limits_change:
            self._read_rules(squad.names, squad.rows)
            squad.now.is_ballistic = self._is_ballistic

    def _read_rules(self, names: list[str], rows: Integers) -> None:
        """The speed limits, and how SUMO updates positions: a type that it loads late can change that."""
        probed = [self._probed] * bool(self._probed)
        if self._yellow_decel:
            self._prepare_for_yellow(
                [names[i] for i in np.flatnonzero(self._cars["own_decel"][rows] < self._yellow_decel)]
            )
        self._cars["limit"][rows], *probe = self._link.ask(*self._road_questions(names, probed))
        for gap, tau, decel in zip(*probe, strict=True):
            self._is_ballistic = abs(gap - _PROBE_SPEED * tau - _PROBE_SPEED**2 / (2 * decel)) < 1e-4

    def _prepare_for_yellow(self, names: list[str]) -> None:
        """SUMO stops a car with a low `decel` harder at a yellow light. A step late, it would run into the red."""
        for name, signals in zip(names, self._link.ask(("vehicle.getNextTLS", names))[0], strict=True):
            car, speed = self._records[self.rows[name]], self._traffic.last_speed(name)
            reach = speed * (speed / (2 * car.own_decel) + 2 * self._step) + 2
            is_near = any(at < reach and (state in "Gg" or car.signal_decel) for _, _, at, state in signals)
            car.signal_decel = min(self._yellow_decel, car.emergency_decel) * is_near

    def drive(self, time: float) -> None:
        """Check the last commands, and send the next."""
        self._time = time
        if self._surroundings:
            self._surroundings.collect(time)
        if self._squad.names:
            self._drive(self._squad)
        if self._airwaves.has_listeners:
            self._broadcast()

    def _broadcast(self) -> None:
        cars, rows, unknown = self.fleet.cars, self._squad.rows, np.full(len(self._by_sumo), math.nan)
        self._airwaves.send(self._time, (self._squad.names, cars["last_command"][rows], cars["next_speed"][rows]))
        if self._by_sumo:
            self._airwaves.send(self._time, (self._by_sumo, unknown, unknown))

    def drive_newcomer(self, name: str) -> None:
        """For a car that may have been taken between two steps."""
        if name in self.rows:
            (alone := self._new_squad()).line_up({name: self.rows[name]}, self._cars)
            self._drive(alone)

    def _drive(self, squad: Squad) -> None:
        squad.now.time = self._time
        if squad.handle is NO_HANDLE:
            self._read_road(squad)
        if (answer := squad.resume())[0] == HALTED:
            try:
                self._halfway(squad, *answer[1:])
            except BaseException:  # the user's loop may go on, and the squad must then begin a new step
                self.line_up()
                raise
            answer = squad.resume()
        yielding, retuned, special = answer
        if yielding == guard.FAILED:  # SUMO would take NaN as "drive yourself"
            raise self.fleet.failure(squad.rows[special], self._time, squad.inputs[:3, special])
        self.overrides.steps += len(squad.names)
        self.overrides.yielded_steps += yielding
        if squad.handle is NO_HANDLE:
            self._send(squad, retuned)
        if special:
            self._send_with_care([squad.names[i] for i in squad.lists[1, :special].tolist()])

    def _halfway(self, squad: Squad, overridden: int, commanded: int) -> None:
        traffic = self._traffic
        self.overrides.user_steps += commanded
        if overridden:
            flagged, causes = squad.lists[:, :overridden].tolist()
            self.overrides.note([squad.names[i] for i in flagged], causes, self._guard_record)
        if self._needs_python:
            self._consult(squad)
        if squad.handle is NO_HANDLE and squad.now.heeds_wishes:
            wishes = squad.speeds[1] = traffic.columns.read("getSpeedWithoutTraCI", squad.index)
            if not self._settings.makes_its_types:  # so that watching one of our roads changes nothing
                squad.speeds[1, traffic.doubt_wishes(wishes, squad.index)] = guard.UNKNOWN

    def _guard_record(self, name: str) -> Any:
        return self._records[self.rows[name]]

    def _consult(self, squad: Squad) -> None:
        """What the cars need of Python before they act."""
        if self._settings.safety.filter:
            self.fleet.cars["is_ballistic"] = self._is_ballistic or self._starts_ballistic
        if self._ring_law:
            self._coordinate(self._ring_law)
        look = self._surroundings and partial(self._surroundings.look, self.fleet.cars, squad.rows, squad.index)
        squad.now.have_seen = self.fleet.begin_step(squad.rows, squad.inputs, self._time, look or None)

    def _send(self, squad: Squad, retuned: int) -> None:
        if retuned:
            changed = squad.lists[0, :retuned]
            names = [squad.names[i] for i in changed.tolist()]
            self._handover.set_values("Tau", names, self._cars["tau"][squad.rows[changed]].tolist())
        self._traffic.columns.write(self._settings.command, squad.index, squad.speeds[0])

    def _guard_speeds(self, names: list[str]) -> list[float]:
        """The speed that the guard will ask of each car, where that may be beyond `decel`."""
        cars, traffic, step = [self._records[self.rows[name]] for name in names], self._traffic, self._step
        # SUMO can crash when it is asked this of another model.
        situations = [
            (name, car.speed, car.gap - car.min_gap, car.leader_speed, car.leader_decel, "")
            for name, car in zip(names, cars, strict=True)
            if car.is_krauss and not math.isnan(car.gap)
        ]
        columns = list(zip(*situations, strict=True)) or [()]
        safe, wishes = self._link.ask(("vehicle.getFollowSpeed", *columns), ("vehicle.getSpeedWithoutTraCI", names))
        behind_leader, speeds = dict(zip(columns[0], safe, strict=True)), []
        for name, car, wish in zip(names, cars, wishes, strict=True):
            speed = car.speed_behind_leader = behind_leader.get(name, math.inf)
            # What a signal or a junction demands shows only afterwards, as a wish below the speed that was driven.
            change = step * traffic.motion[ACCELERATION, traffic.index[name]]
            shortfall = min(max(wish, 0.0) - car.speed, 0.0)
            if (car.braked_for_road or shortfall < -SAME) and change < step * (SAME - car.decel):
                speed = min(speed, car.speed + change + shortfall)
            speeds.append(max(speed, 0.0) if car.is_guarded else math.inf)
        return speeds

    def _send_with_care(self, names: list[str]) -> None:
        """For cars that may have to brake beyond `decel`, and those that a user commands."""
        names = [name for name in names if not self._is_users(name)]
        for name in names:
            self._reset_decel(name)
        for name, guard_speed in zip(names, self._guard_speeds(names) if names else (), strict=True):
            car = self._records[self.rows[name]]
            command, floor = car.command, car.speed - car.decel * self._step
            car.is_left_to_sumo = car.has_floor and guard_speed < min(floor, command) - SAME
            if car.is_left_to_sumo:
                self._link.tell("vehicle.setSpeed", [name], [-1.0])
                continue
            if car.has_floor and command < floor - SAME * self._step and car.emergency_decel > car.decel:
                decel = min((car.speed - command) / self._step, car.emergency_decel)
                self._handover.set_values("Decel", [name], [decel])
                car.is_decel_due = True
            self._link.tell(self._command, [name], [command], *self._duration)

    def _reset_decel(self, name: str) -> None:
        car = self._records[self.rows[name]]
        if car.is_decel_due:
            self._handover.set_values("Decel", [name], [car.decel])
            car.is_decel_due = False

    def _is_users(self, name: str) -> bool:
        return self._records[self.rows[name]].user_until > self._time - 0.001 * self._step

    def cap(self, name: str, speed: float) -> None:
        """Lower the command that is waiting for the next step."""
        car = self._records[self.rows[name]]
        if speed < car.command:
            car.command = speed
            if car.is_left_to_sumo or speed < car.speed - car.decel * self._step or self._is_users(name):
                self._send_with_care([name])
            else:
                self._link.tell(self._command, [name], [speed], *self._duration)

    def leave_to_user(self, name: str, until: float) -> None:
        """Send no command for the steps that begin up to `until`."""
        car, was_users = self._records[self.rows[name]], self._is_users(name)
        car.user_until, car.is_left_to_sumo = until, False
        if self._is_users(name) and car.decel != car.own_decel:
            car.decel, car.is_decel_due = car.own_decel, True
        self._reset_decel(name)
        if was_users != self._is_users(name):
            self._set_mode(name)
        self._send_with_care([name])

    def _set_mode(self, name: str) -> None:
        if (hold := self._handover.holds[name]).is_unguarded:
            self._link.write("vehicle", name, {"SpeedMode": hold.mode if self._is_users(name) else hold.driving_mode})

    def reconsider(self, name: str) -> None:
        """A user has changed the car since its command was sent."""
        self._read_limits(name)
        car, speed = self._records[self.rows[name]], self._traffic.last_speed(name)
        car.decel = max(min(car.decel, car.emergency_decel), car.own_decel)
        car.is_decel_due |= "Decel" in self._handover.holds[name].ours
        self._reset_decel(name)
        car.command, car.speed = max(car.command + (speed - car.speed), 0.0), speed
        self._send_with_care([name])

    def _coordinate(self, law: Centralized) -> None:
        traffic, order = self._traffic, [0]
        for _ in traffic.ids[1:]:
            order.insert(0, int(traffic.leaders[order[0]]))
        if sorted(order) != list(range(len(traffic.ids))) or traffic.leaders[order[0]] < 0:
            raise LawError(f"{law.name} has lost sight of a car: the ring is longer than sensor.range allows.")
        rows = np.array([self.rows[traffic.ids[at]] for at in order])
        self.fleet.supply(rows, law.ring_accelerations(traffic.motion[GAP, order], traffic.motion[SPEED, order]))
