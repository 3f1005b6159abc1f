"""Commanding the controlled cars, while disturbing SUMO's own behaviour as little as possible.

Two things keep the footprint small. SUMO's `tau` caps every command but also sizes the gaps for lane
changes, so it is shortened only while the law wants to be closer. And a command overrules the
slowing down by which SUMO's drivers let each other change lanes, so that wish is read back and followed.
"""

import math
from itertools import repeat
from typing import Any

import numpy as np

from sumo_vtg.compiled import Floats, Integers, jit
from sumo_vtg.errors import LawError
from sumo_vtg.laws import Centralized, Timing
from sumo_vtg.measures.totals import ACCELERATION, GAP, LEADER_SPEED, SPEED
from sumo_vtg.settings.cars import Car
from sumo_vtg.settings.schema import PluginSettings
from sumo_vtg.sumo.overrides import JUMP, Overrides
from sumo_vtg.sumo.traffic import LEADER_DECEL, Traffic
from sumo_vtg.vehicle import Fleet, describe_inputs

_COMMAND, _TAU, _OWN_TAU, _SHORTEST_TAU, _DECEL, _MIN_GAP, _TOO_CLOSE, _ALLOWANCE = range(8)
_SAME = 1e-6  # m/s
_EASING = 10.0  # m/s³
_TAU_GRID = 0.05  # s; coarse, so that tau is seldom set


@jit
def _review(cars: Floats, rows: Integers, index: Integers, motion: Floats, limits: Floats) -> tuple[Floats, Integers]:
    """The pipeline's inputs, and which cars did not drive their last command."""
    inputs = np.empty((4, len(rows)))
    overridden, count = np.empty(len(rows), np.int64), 0
    for i, at in enumerate(index):
        inputs[0, i], inputs[1, i] = motion[GAP, at], motion[SPEED, at]
        inputs[2, i], inputs[3, i] = motion[LEADER_SPEED, at], limits[i]
        if abs(motion[SPEED, at] - cars[rows[i], _COMMAND]) > _SAME:
            overridden[count] = i
            count += 1
    return inputs, overridden[:count]


@jit
def _longest_tau(car: Floats, gap: float, leader_speed: float, leader_decel: float, step: float) -> float:
    """The `tau` at which Krauss's safe speed equals the command."""
    command, decel = car[_COMMAND], car[_DECEL]
    if math.isnan(gap) or command <= 0:
        return math.inf
    leader_stops_in = max(leader_speed * (leader_speed / max(decel, leader_decel) - step) / 2, 0.0)
    stops_in = max(command * (command / decel - step) / 2, 0.0)
    return (gap - car[_MIN_GAP] + leader_stops_in - stops_in) / command


@jit
def _settle(
    cars: Floats, rows: Integers, index: Integers, motion: Floats, commands: Floats, wishes: Floats, step: float
) -> tuple[int, Integers]:
    """Lower `commands` where SUMO's driver makes room. Returns how often, and whose `tau` has changed."""
    retuned, count, yielding = np.empty(len(rows), np.int64), 0, 0
    for i, at in enumerate(index):
        car, speed = cars[rows[i]], motion[SPEED, at]
        if math.isnan(commands[i]):
            return -1, retuned[:0]
        # SUMO tells a wish only where it was below the command, and only for the step just driven. So
        # its acceleration is carried on, and eased off until SUMO asks again.
        car[_ALLOWANCE] += _EASING * step
        if len(wishes) and wishes[i] < speed - _SAME and not math.isnan(car[_COMMAND]):
            car[_ALLOWANCE] = motion[ACCELERATION, at] + (wishes[i] - speed) / step
        allowed = max(speed + car[_ALLOWANCE] * step, 0.0)
        if allowed < commands[i]:
            commands[i] = allowed
            yielding += 1
        car[_COMMAND] = commands[i]

        longest = _longest_tau(car, motion[GAP, at], motion[LEADER_SPEED, at], motion[LEADER_DECEL, at], step)
        car[_TOO_CLOSE] = longest < car[_SHORTEST_TAU] + _TAU_GRID
        tau = min(max(np.floor(longest / _TAU_GRID - 0.4) * _TAU_GRID, car[_SHORTEST_TAU]), car[_OWN_TAU])
        if tau < car[_TAU] or tau > car[_TAU] + 1.5 * _TAU_GRID or tau == car[_OWN_TAU] != car[_TAU]:
            car[_TAU] = tau
            retuned[count] = i
            count += 1
    return yielding, retuned[:count]


class Driver:
    def __init__(self, connection: Any, settings: PluginSettings, timing: Timing, seed: int) -> None:
        self.fleet = Fleet(settings, timing, seed)
        self.overrides = Overrides(connection, timing.step)
        self.rows: dict[str, int] = {}
        self.steps = self.yielded_steps = 0
        self._vehicle, self._settings, self._step = connection.vehicle, settings, timing.step
        self._cooperates = settings.plugin.cooperate and settings.guard
        self._cars = np.zeros((0, 8))
        self._ring_law: Centralized | None = None
        self._names: list[str] = []
        self._rows = self._index = np.zeros(0, np.int64)
        self._no_wishes = np.zeros(0)

    def add(self, name: str, law: Any, car: Car, own_tau: float) -> None:
        row = self.rows[name] = self.fleet.add(name, law, car)
        if row >= len(self._cars):
            self._cars = np.pad(self._cars, ((0, len(self.fleet.rows) - len(self._cars)), (0, 0)))
        plugin, vehicle = self._settings.plugin, self._vehicle
        shortest = min(max(plugin.min_tau, self._step), own_tau) if self._settings.guard else own_tau
        longest = own_tau if plugin.adapt_tau else shortest
        self._cars[row] = (
            math.nan,
            own_tau,
            longest,
            shortest,
            vehicle.getDecel(name),
            vehicle.getMinGap(name),
            0,
            math.inf,
        )
        if isinstance(law, Centralized):
            self._ring_law = law

    def remove(self, name: str) -> None:
        if name in self.rows:
            self.fleet.remove(self.rows.pop(name))

    def line_up(self, traffic: Traffic) -> None:
        """Call after cars have come, gone, or changed hands."""
        self._names = list(self.rows)
        self._rows = np.fromiter(self.rows.values(), np.int64, len(self.rows))
        self._index = np.fromiter(map(traffic.index.__getitem__, self._names), np.int64, len(self.rows))

    def note_jump(self, skipped_steps: int) -> None:
        self.steps += skipped_steps * len(self.rows)
        if self.rows:
            self.overrides.counts[JUMP, ""] += skipped_steps * len(self.rows)

    def drive(self, traffic: Traffic, time: float, only: str | None = None) -> None:
        """Check the last commands and send the next, for all cars or for one that was just taken."""
        names, rows, index, vehicle = self._names, self._rows, self._index, self._vehicle
        if only is not None:
            at = names.index(only)
            names, rows, index = [only], rows[at : at + 1], index[at : at + 1]
        count, motion = len(names), traffic.motion
        if not count:
            return
        limits = np.fromiter(map(vehicle.getAllowedSpeed, names), float, count)
        inputs, overridden = _review(self._cars, rows, index, motion, limits)
        for i in overridden.tolist():
            car, (speed, acceleration) = self._cars[rows[i]], motion[:2, index[i]]
            self.overrides.note(names[i], speed, acceleration, car[_COMMAND], bool(car[_TOO_CLOSE]))

        if self._ring_law:
            self._coordinate(self._ring_law, traffic)
        commands = self.fleet.step(rows, inputs, time)
        wishes = self._no_wishes
        if self._cooperates:
            wishes = np.fromiter(map(vehicle.getSpeedWithoutTraCI, names), float, count)
        yielding, retuned = _settle(self._cars, rows, index, motion, commands, wishes, self._step)
        if yielding < 0:  # SUMO would take NaN as "drive yourself"
            i = int(np.isnan(commands).argmax())
            raise LawError(f"The law gave NaN for car {names[i]!r} at {time:g} s ({describe_inputs(*inputs[:3, i])}).")
        for i in retuned.tolist():
            vehicle.setTau(names[i], self._cars[rows[i], _TAU])
        self._send(names, commands.tolist())
        self.steps += count
        self.yielded_steps += yielding

    def _send(self, names: list[str], speeds: list[float]) -> None:
        if self._settings.command == "setSpeed":
            list(map(self._vehicle.setSpeed, names, speeds))
        else:
            list(map(self._vehicle.slowDown, names, speeds, repeat(0.0)))

    def cap(self, name: str, speed: float) -> None:
        """Lower the command that is waiting for the next step."""
        car = self._cars[self.rows[name]]
        car[_COMMAND] = min(car[_COMMAND], speed)
        self._send([name], [float(car[_COMMAND])])

    def _coordinate(self, law: Centralized, traffic: Traffic) -> None:
        order = [0]
        for _ in traffic.ids[1:]:
            order.insert(0, int(traffic.leaders[order[0]]))
        if sorted(order) != list(range(len(traffic.ids))) or traffic.leaders[order[0]] < 0:
            raise LawError(f"{law.name} has lost sight of a car: the ring is longer than sensor.range allows.")
        rows = np.array([self.rows[traffic.ids[at]] for at in order])
        self.fleet.supply(rows, law.ring_accelerations(traffic.motion[GAP, order], traffic.motion[SPEED, order]))
