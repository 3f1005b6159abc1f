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
from sumo_vtg.laws import Centralized
from sumo_vtg.measures.totals import ACCELERATION, GAP, LEADER_SPEED, SPEED
from sumo_vtg.settings.cars import Car
from sumo_vtg.settings.schema import PluginSettings
from sumo_vtg.sumo.corridor import KnownRoad
from sumo_vtg.sumo.handover import Handover
from sumo_vtg.sumo.launch import vehicle_call
from sumo_vtg.sumo.overrides import JUMP, Overrides
from sumo_vtg.sumo.traffic import LEADER_DECEL, Traffic
from sumo_vtg.vehicle import Fleet, describe_inputs

_COMMAND, _TAU, _OWN_TAU, _SHORTEST_TAU, _DECEL, _MIN_GAP, _TOO_CLOSE, _ALLOWANCE, _LIMIT = range(9)
_SAME = 1e-6  # m/s
_EASING = 10.0  # m/s³
_TAU_GRID = 0.05  # s; coarse, so that tau is seldom set


@jit
def _review(cars: Floats, rows: Integers, index: Integers, motion: Floats, inputs: Floats, flagged: Integers) -> int:
    """Fill in the pipeline's inputs. Lists in `flagged` the cars that did not drive their command, and counts them."""
    count = 0
    for i, at in enumerate(index):
        inputs[0, i], inputs[1, i], inputs[2, i] = motion[GAP, at], motion[SPEED, at], motion[LEADER_SPEED, at]
        if abs(motion[SPEED, at] - cars[rows[i], _COMMAND]) > _SAME:
            flagged[count] = i
            count += 1
    return count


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
    cars: Floats,
    rows: Integers,
    index: Integers,
    motion: Floats,
    commands: Floats,
    wishes: Floats,
    step: float,
    flagged: Integers,
) -> tuple[int, int]:
    """Lower `commands` where SUMO's driver makes room, and list in `flagged` the cars whose `tau` has changed.

    Returns the number of each; -1 for the first if a command is NaN.
    """
    count = yielding = 0
    for i, at in enumerate(index):
        car, speed = cars[rows[i]], motion[SPEED, at]
        if math.isnan(commands[i]):
            return -1, 0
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
            flagged[count] = i
            count += 1
    return yielding, count


class Driver:
    """`quiet_road` says what it may skip on a road whose speed limit is uniform, and that nobody else touches."""

    def __init__(
        self, connection: Any, settings: PluginSettings, handover: Handover, seed: int, quiet_road: KnownRoad | None
    ) -> None:
        timing = settings.timing
        self.fleet = Fleet(settings, timing, seed)
        self.overrides = Overrides(connection, timing.step)
        self.rows: dict[str, int] = {}
        self.steps = self.yielded_steps = 0
        self._vehicle, self._lane, self._settings, self._step = (
            connection.vehicle,
            connection.lane,
            settings,
            timing.step,
        )
        calls = ("getAllowedSpeed", "getSpeedWithoutTraCI", settings.command)
        self._get_limit, self._get_wish, self._command = (vehicle_call(connection, name) for name in calls)
        self._set_tau = handover.set_tau
        self._duration = (repeat(0.0),) if settings.command == "slowDown" else ()
        self._cooperates, self._road = settings.plugin.cooperate and settings.guard, quiet_road
        self._steps_since_merging = 0
        self._cars = np.zeros((0, 9))
        self._ring_law: Centralized | None = None
        self._names: list[str] = []
        self._rows = self._index = self._flagged = np.zeros(0, np.int64)
        self._inputs, self._no_wishes = np.zeros((4, 0)), np.zeros(0)

    def add(self, name: str, law: Any, car: Car, own_tau: float) -> None:
        row = self.rows[name] = self.fleet.add(name, law, car)
        if row >= len(self._cars):
            self._cars = np.pad(self._cars, ((0, len(self.fleet.rows) - len(self._cars)), (0, 0)))
        plugin, vehicle = self._settings.plugin, self._vehicle
        shortest = min(max(plugin.min_tau, self._step), own_tau) if self._settings.guard else own_tau
        longest = own_tau if plugin.adapt_tau else shortest
        body = vehicle.getDecel(name), vehicle.getMinGap(name)
        self._cars[row] = math.nan, own_tau, longest, shortest, *body, 0, math.inf, self._get_limit(name)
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
        self._inputs, self._flagged = np.empty((4, len(self.rows))), np.empty(len(self.rows), np.int64)
        self._inputs[3] = self._cars[:, _LIMIT].take(self._rows)

    def note_jump(self, skipped_steps: int) -> None:
        self.steps += skipped_steps * len(self.rows)
        if self.rows:
            self.overrides.counts[JUMP, ""] += skipped_steps * len(self.rows)

    def _wishes(self, names: list[str]) -> Floats:
        """The speeds that SUMO's drivers would have chosen; none while nobody has a lane to change."""
        if self._road and self._road.merging_lanes is not None:
            busy = any(map(self._lane.getLastStepVehicleNumber, self._road.merging_lanes))
            self._steps_since_merging = 0 if busy else self._steps_since_merging + 1
        if not self._cooperates or self._steps_since_merging > 2:
            return self._no_wishes
        return np.fromiter(map(self._get_wish, names), float, len(names))

    def drive(self, traffic: Traffic, time: float, only: str | None = None) -> None:
        """Check the last commands and send the next, for all cars or for one that was just taken."""
        names, rows, index, inputs, flagged = self._names, self._rows, self._index, self._inputs, self._flagged
        if only is not None:
            at = names.index(only)
            names, rows, index, inputs = [only], rows[at : at + 1], index[at : at + 1], inputs[:, [at]].copy()
        if not names:
            return
        cars, motion = self._cars, traffic.motion
        if not self._road:
            inputs[3] = np.fromiter(map(self._get_limit, names), float, len(names))
        if overridden := _review(cars, rows, index, motion, inputs, flagged):
            for i in flagged[:overridden].tolist():
                car = cars[rows[i]].tolist()
                self.overrides.note(names[i], motion[:4, index[i]].tolist(), car[_COMMAND], bool(car[_TOO_CLOSE]))

        if self._ring_law:
            self._coordinate(self._ring_law, traffic)
        commands = self.fleet.step(rows, inputs, time)
        yielding, retuned = _settle(cars, rows, index, motion, commands, self._wishes(names), self._step, flagged)
        if yielding < 0:  # SUMO would take NaN as "drive yourself"
            i = int(np.isnan(commands).argmax())
            raise LawError(f"The law gave NaN for car {names[i]!r} at {time:g} s ({describe_inputs(*inputs[:3, i])}).")
        if retuned:
            for i in flagged[:retuned].tolist():
                self._set_tau(names[i], cars.item(rows.item(i), _TAU))
        self._send(names, commands.tolist())
        self.steps += len(names)
        self.yielded_steps += yielding

    def _send(self, names: list[str], speeds: list[float]) -> None:
        list(map(self._command, names, speeds, *self._duration))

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
