"""The TraCI calls that single controlled cars need around their commands.

SUMO's `tau` caps every command but also sizes the gaps for lane changes, so it is shortened only while the law
wants to be closer; likewise `decel` is raised to the leader's. `guard.py` works out those values.

SUMO brakes a commanded car at `decel` at most, or else without any limit. So that limit stays on. For a step in
which the law needs more, `decel` is raised to just that; for one in which the guard does, SUMO's driver brakes.
"""

import math
from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np

from sumo_vtg.common.compiled import Integers, structs
from sumo_vtg.measures.totals import ACCELERATION
from sumo_vtg.plugin.devices import Devices
from sumo_vtg.plugin.guard import GUARD_RECORD, TOLERANCE, UNKNOWN, GuardRecords
from sumo_vtg.plugin.private_types import MAX_DECEL, SAFE_SPEED, PrivateTypes
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.settings.run_settings import PluginSettings
from sumo_vtg.sumo.link import Link, Question

_PROBE_SPEED = 20.0  # m/s


class CarCommands:
    """Holds the guard's record of each commanded car, and keeps SUMO's values for that car in line with it."""

    def __init__(self, link: Link, settings: PluginSettings, traffic: Traffic, types: PrivateTypes) -> None:
        self.records: GuardRecords = np.zeros(0, GUARD_RECORD)
        self.rows: dict[str, int] = {}
        """Each commanded car's row, both in `records` and in the fleet."""
        self.time = 0.0
        """The time at which the coming step begins, in s."""
        self.is_ballistic = False
        """True if SUMO's safe speed is that of the ballistic update."""
        self._link, self._settings, self._step = link, settings, settings.timing.step
        self._traffic, self._types = traffic, types
        self.devices = Devices(link, may_exist=not traffic.facts.is_undisturbed)
        self._structs = structs(self.records)
        self._yellow_decel = float(link.option("tls.yellow.min-decel")) if traffic.facts.has_signals else 0.0

    def record(self, name: str) -> Any:
        """Return a car's record, with its fields as attributes."""
        return self._structs[self.rows[name]]

    def add(self, name: str, row: int, user_until: float) -> None:
        """Start to command a car. `user_until` is the time of the last step that a command of the user's covers."""
        if row >= len(self.records):
            self.records = np.concatenate([self.records, np.zeros(row + 1, GUARD_RECORD)], dtype=GUARD_RECORD)
            self._structs = structs(self.records)
        self.rows[name] = row
        self.devices.add(name)
        self._structs[row] = type(self._structs[row])(
            command=math.nan,
            yielding_accel=math.inf,
            sumo_desired_speed=UNKNOWN,
            tau=self._types.cars[name].own["Tau"],
            user_until=user_until,
        )
        self._read_limits(name)
        if self._is_users(name):
            self._set_speed_mode(name)

    def remove(self, name: str, still_there: bool) -> int:
        """Stop commanding a car, and return the row that it had."""
        if still_there and not self._is_users(name):
            self._link.tell("vehicle.setSpeed", [name], [-1.0])
        self.devices.remove(name)
        return self.rows.pop(name)

    def _read_limits(self, name: str) -> None:
        car, state, plugin = self.record(name), self._types.cars[name], self._settings.plugin
        limits = self._link.read("vehicle", name, ("Accel", "EmergencyDecel", "MinGap", "AllowedSpeed"))
        car.accel, car.emergency_decel, car.min_gap, car.allowed_speed = limits.values()
        car.allowed_speed *= np.min(self.devices.friction_factors([name]))
        car.is_guarded, car.has_decel_limit = state.driving_mode & SAFE_SPEED, state.driving_mode & MAX_DECEL
        car.is_krauss, own_tau = state.twin is not None, state.own["Tau"]
        car.own_decel, car.feels_slope = state.own["Decel"], state.feels_slope
        if "Decel" not in state.changed:
            car.decel = car.own_decel
        car.shortest_tau = min(max(plugin.min_tau, self._step), own_tau) if car.is_guarded else own_tau
        car.own_tau = own_tau if plugin.adapt_tau else car.shortest_tau

    def update_method_questions(self, names: Sequence[str]) -> list[Question]:
        """Return the questions that show whether SUMO uses the ballistic update. They go to one Krauss car of these."""
        krauss = next(([name] for name in names if self._types.cars[name].twin), [])
        secure_gap = ("vehicle.getSecureGap", krauss, [_PROBE_SPEED], [0.0], [1.0], [""])
        return [secure_gap, ("vehicle.getTau", krauss), ("vehicle.getDecel", krauss)]

    def read_road_rules(self, names: list[str], rows: Integers, index: Integers) -> None:
        """Read what the road asks of these cars now: their signals and allowed speeds, and SUMO's update method."""
        facts = self._traffic.facts
        if self._yellow_decel:
            weak = np.flatnonzero(self.records["own_decel"][rows] < self._yellow_decel)
            self._prepare_for_yellow([names[i] for i in weak])
        if not facts.has_fixed_limits:
            allowed_speeds = self._traffic.vehicles.read("AllowedSpeed", index)
            self.records["allowed_speed"][rows] = allowed_speeds * self.devices.friction_factors(names)
        if not facts.is_undisturbed:  # a type that is loaded late can switch SUMO to the ballistic update
            for gap, tau, decel in zip(*self._link.ask(*self.update_method_questions(names)), strict=True):
                self.is_ballistic = abs(gap - _PROBE_SPEED * tau - _PROBE_SPEED**2 / (2 * decel)) < 1e-4

    def _prepare_for_yellow(self, names: list[str]) -> None:
        """Let cars with a low `decel` brake harder near a signal, as SUMO does. A step late, they would run the red."""
        for name, signals in zip(names, self._link.ask(("vehicle.getNextTLS", names))[0], strict=True):
            car, speed = self.record(name), self._traffic.last_speed(name)
            reach = speed * (speed / (2 * car.own_decel) + 2 * self._step) + 2
            is_near = any(at < reach and (state in "Gg" or car.signal_decel) for _, _, at, state in signals)
            car.signal_decel = min(self._yellow_decel, car.emergency_decel) if is_near else 0.0

    def send_taus(self, names: list[str]) -> None:
        """Give SUMO the `tau` that the guard has chosen for each of these cars."""
        for name in names:
            self._types.set_value(name, "Tau", self.record(name).tau)

    def send_singly(self, names: list[str]) -> None:
        """Send the commands of cars that may have to brake beyond `decel`. A car that a user commands is left out."""
        names = [name for name in names if not self._is_users(name)]
        for name in names:
            self._reset_decel(name)
        for name, guard_speed in zip(names, self._guard_speeds(names) if names else (), strict=True):
            car = self.record(name)
            command, slowest = car.command, car.speed - car.decel * self._step
            car.is_left_to_sumo = car.has_decel_limit and guard_speed < min(slowest, command) - TOLERANCE
            if car.is_left_to_sumo:
                self._link.tell("vehicle.setSpeed", [name], [-1.0])
                continue
            if car.has_decel_limit and command < slowest - TOLERANCE * self._step and car.emergency_decel > car.decel:
                self._types.set_value(name, "Decel", min((car.speed - command) / self._step, car.emergency_decel))
                car.must_reset_decel = True
            self._send_speed(name, command)

    def _send_speed(self, name: str, speed: float) -> None:
        durations = [repeat(0.0)] if self._settings.command == "slowDown" else []
        self._link.tell(f"vehicle.{self._settings.command}", [name], [speed], *durations)

    def _guard_speeds(self, names: list[str]) -> list[float]:
        """Return the speed that the guard will ask of each car in the coming step, in m/s."""
        cars, traffic, step = list(map(self.record, names)), self._traffic, self._step
        # SUMO can crash when it is asked this of another model than Krauss.
        situations = [
            (name, car.speed, car.gap - car.min_gap, car.leader_speed, car.leader_decel, "")
            for name, car in zip(names, cars, strict=True)
            if car.is_krauss and not math.isnan(car.gap)
        ]
        columns = list(zip(*situations, strict=True)) or [()]
        safe, desired = self._link.ask(("vehicle.getFollowSpeed", *columns), ("vehicle.getSpeedWithoutTraCI", names))
        behind_leader, speeds = dict(zip(columns[0], safe, strict=True)), []
        for name, car, desired_speed in zip(names, cars, desired, strict=True):
            speed = car.speed_behind_leader = behind_leader.get(name, math.inf)
            # What a signal or a junction demands shows only afterwards, as a desired speed below the one driven.
            change = step * traffic.motion[ACCELERATION, traffic.index[name]]
            shortfall = min(max(desired_speed, 0.0) - car.speed, 0.0)
            if (car.braked_for_road or shortfall < -TOLERANCE) and change < step * (TOLERANCE - car.decel):
                speed = min(speed, car.speed + change + shortfall)
            speeds.append(max(speed, 0.0) if car.is_guarded else math.inf)
        return speeds

    def _reset_decel(self, name: str) -> None:
        car = self.record(name)
        if car.must_reset_decel:
            self._types.set_value(name, "Decel", car.decel)
            car.must_reset_decel = False

    def _is_users(self, name: str) -> bool:
        """Return True if a command of the user's covers the coming step."""
        return self.record(name).user_until > self.time - 0.001 * self._step

    def _set_speed_mode(self, name: str) -> None:
        """Give an unguarded car the user's speed mode while the user commands it, and the plugin's otherwise."""
        if (state := self._types.cars[name]).is_unguarded:
            mode = state.speed_mode if self._is_users(name) else state.driving_mode
            self._link.write("vehicle", name, {"SpeedMode": mode})

    def lower_command(self, name: str, speed: float) -> None:
        """Lower the command that was sent for the coming step to `speed`, if it is higher."""
        car = self.record(name)
        if speed < car.command:
            car.command = speed
            if car.is_left_to_sumo or speed < car.speed - car.decel * self._step or self._is_users(name):
                self.send_singly([name])
            else:
                self._send_speed(name, speed)

    def leave_to_user(self, name: str, until: float) -> None:
        """Send this car no command for the steps that begin up to the time `until`, and give it its own `decel`."""
        car, was_users = self.record(name), self._is_users(name)
        car.user_until, car.is_left_to_sumo = until, False
        if self._is_users(name) and car.decel != car.own_decel:
            car.decel, car.must_reset_decel = car.own_decel, True
        self._reset_decel(name)
        if was_users != self._is_users(name):
            self._set_speed_mode(name)

    def reread(self, name: str) -> None:
        """Read a car's limits again, since the user has changed the car."""
        self._read_limits(name)
        car = self.record(name)
        car.decel = max(min(car.decel, car.emergency_decel), car.own_decel)
        car.must_reset_decel |= "Decel" in self._types.cars[name].changed
        self._reset_decel(name)

    def resend(self, name: str) -> None:
        """Send a car's command again, with the same acceleration if the user has put the car at another speed."""
        car, speed = self.record(name), self._traffic.last_speed(name)
        car.command, car.speed = max(car.command + (speed - car.speed), 0.0), speed
        self.send_singly([name])
