"""Cars with their laws and their state."""

import copy
import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sumo_vtg.common.compiled import Floats, Integers, jit_no_allocation, structs
from sumo_vtg.common.draws import draw_bits
from sumo_vtg.common.methods import Compiled
from sumo_vtg.errors import InputError, LawError
from sumo_vtg.laws import AnyLaw, Law, Timing
from sumo_vtg.laws.base import lag_response, split_delay
from sumo_vtg.laws.compiling import FALLING_BACK, compile_law
from sumo_vtg.laws.needs import FIRST_THREE, needs_of
from sumo_vtg.settings.cars import DEFAULT_CAR, Car
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.schema import PLATOON_SET_SPEED, Settings
from sumo_vtg.vehicle.pipeline import CAR, Cars, act, see
from sumo_vtg.vehicle.python_laws import PythonLaws, VehicleController, describe_inputs, own_copy
from sumo_vtg.vehicle.safety_filter import least_gap

CRUISE_GAIN = 0.4  # 1/s


@jit_no_allocation
def advance(cars: Cars, sent: Floats, rows: Integers, inputs: Floats, time: float, sees: bool, speeds: Floats) -> None:
    """The first half of a step if it `sees`, and the second if there is room for `speeds`."""
    for i, row in enumerate(rows):
        if sees:
            see(cars[row], time, inputs[0, i], inputs[1, i], inputs[2, i], inputs[3, i])
        if len(speeds):
            speeds[i] = act(cars[row], sent, row)


class Fleet:
    """A car is known by the row that `add` returns."""

    def __init__(self, settings: Settings, timing: Timing, seed: int = 0, size: int = 1) -> None:
        self.cars: Cars = np.zeros(size, CAR)
        self._records = structs(self.cars)
        self.sent = np.zeros((size, split_delay(timing.delay, timing.step)[0] + 1))
        self.controllers: dict[int, VehicleController] = {}
        self.python = PythonLaws(timing)
        self.timing = timing
        self.is_noisy = bool(settings.sensor.gap_noise or settings.sensor.speed_noise)
        self._settings, self._seed = settings, seed
        self._free = list(range(size - 1, -1, -1))
        self._fresh: dict[tuple[int, int], tuple[Any, VehicleController, Car]] = {}
        self._past_steps = dict.fromkeys(("following_steps", "fallback_steps", "watched_steps", "filtered_steps"), 0)
        self._random = np.random.default_rng(seed) if self.is_noisy else None

    def add(self, name: str, law: AnyLaw, car: Car = DEFAULT_CAR, label: str = "") -> int:
        if not self._free:
            self._free = list(range(2 * len(self.cars) - 1, len(self.cars) - 1, -1))
            self.cars = np.concatenate([self.cars, np.zeros_like(self.cars)], dtype=CAR)
            self._records = structs(self.cars)
            self.sent = np.vstack([self.sent, np.zeros_like(self.sent)])
        row = self._free.pop()
        if (id(law), id(car)) not in self._fresh:  # law and car are kept too, so that their ids stay theirs
            self._fresh[id(law), id(car)] = *self._first_of_its_kind(law, car), car
        self._records[row], first, _ = self._fresh[id(law), id(car)]
        self.sent[row], needs = 0.0, first.needs
        random = np.random.default_rng(draw_bits(self._seed, name, "random")) if "random" in needs.inputs else None
        controller = self.controllers[row] = VehicleController(name, label, law, needs, random)
        if label == HUMAN:
            self.cars["has_filter"][row] = False
        if needs.listens:
            self.cars["radio_random"][row] = draw_bits(self._seed, name, "radio")
        if needs.form == "compiled":
            has_generator = random or np.random.Generator in map(type, first.own.values.values())
            self._load(row, compile_law(own_copy(law, self.timing), random) if has_generator else first.own.copy())
        elif needs.form != "ring":
            self.python.add(row, controller)
        return row

    def _first_of_its_kind(self, law: AnyLaw, car: Car) -> tuple[Any, VehicleController]:
        settings, timing, needs, fresh = self._settings, self.timing, needs_of(law), np.zeros(1, CAR)[0]
        fresh["cruise_gain"] = settings.cruise.k0 or car.parameters.get("k0", CRUISE_GAIN)
        fresh["top_speed"] = settings.cruise.set_speed or car.parameters.get("set_speed", math.inf)
        fresh["range"], fresh["step"] = settings.sensor.range, timing.step
        fresh["accel"], fresh["decel"] = settings.limits.accel, settings.limits.decel
        fresh["emergency_decel"] = settings.limits.emergency_decel
        fresh["emergency_trigger"] = settings.limits.emergency_trigger or settings.limits.emergency_decel
        if (safety := settings.safety).filter:
            fresh["has_filter"], fresh["margin"], fresh["safe_decel"] = True, safety.margin, safety.decel
            fresh["leader_decel"], fresh["recovery_decel"] = (
                safety.leader_decel,
                min(safety.recovery_decel, safety.decel),
            )
            fresh["reaction_time"] = timing.delay + timing.lag + 2 * timing.step
        fresh["delay_steps"], fresh["delay_fraction"] = split_delay(timing.delay, timing.step)
        fresh["lag_decay"], fresh["lag_mean"] = lag_response(timing.lag, timing.step)
        fresh["radio_steps"], fresh["radio_loss"] = settings.radio.steps(timing.step), settings.radio.loss
        fresh["silent_steps"] = -1
        for flag in ("runs_without_leader", "has_free_road_term", "looks_around"):
            fresh[flag] = getattr(needs, flag)
        controller = VehicleController("", "", law, needs, None)
        if needs.form == "compiled":
            controller.own = compile_law(own_copy(law, timing))
            fresh["can_fall_back"] = FALLING_BACK in controller.own.values
        return structs(np.array([fresh]))[0], controller

    def _load(self, row: int, code: Compiled) -> None:
        self.controllers[row].own, car = code, self._records[row]
        car.method, car.block = code.address, code.block_address

    def set_time_gap(self, row: int, time_gap: float) -> None:
        """The law and the actuator keep their state."""
        controller = self.controllers[row]
        if controller.needs.form == "arrays":
            raise InputError(f"{controller.label} is one law for all its cars, so one car's time gap cannot be set.")
        old = controller.given
        if isinstance(controller.given, Law):
            controller.given = dataclasses.replace(controller.given, time_gap=time_gap)  # type: ignore[call-arg]
        else:
            object.__setattr__(given := copy.deepcopy(controller.given), "time_gap", time_gap)
            controller.given = given
        if controller.needs.form == "python":
            object.__setattr__(controller.own, "time_gap", time_gap)
            if controller.needs.knows_actuator:  # what `set_up` has worked out from it
                before, after = (vars(own_copy(law, self.timing)) for law in (old, controller.given))
                vars(controller.own).update(
                    {key: after[key] for key in after["_added"] if np.any(after[key] != before[key])}
                )
        elif controller.needs.form == "compiled":
            own = own_copy(controller.given, self.timing)
            for key, value in controller.own.changes().items():
                if key != "time_gap":
                    object.__setattr__(own, key, value)
            self._load(row, compile_law(own, controller.random))

    def remove(self, row: int) -> None:
        del self.controllers[row]
        self.python.controllers.pop(row, None)
        car = self._records[row]
        for key in self._past_steps:
            self._past_steps[key] += getattr(car, key)
            setattr(car, key, 0)
        self._free.append(row)

    def measures(self) -> dict[str, float]:
        """Those that only some runs have."""
        following, fallback, watched, filtered = (x + int(self.cars[key].sum()) for key, x in self._past_steps.items())
        shares = {"fallback_share": (fallback, following), "filter_share": (filtered, watched)}
        return {key: part / whole for key, (part, whole) in shares.items() if whole}

    def closest_start(self, row: int, speed: float) -> float:
        """The shortest gap at which the filter lets a fresh car hold its leader's speed."""
        car = self.cars[row]
        car["gap"], car["speed"], car["leader_speed"] = 0.0, speed, speed
        return float(car["margin"] - least_gap(car, self.sent, row, 0.0) + 1e-6)

    def platoon_limit(self, row: int) -> float:
        """The speed limit on a road that has none."""
        return PLATOON_SET_SPEED if math.isinf(self.cars["top_speed"][row]) else math.inf

    def noise(self, count: int) -> Floats:
        """Errors of the measured gap and leader speed, as two rows."""
        if not self._random:
            return np.zeros((2, count))
        sensor = self._settings.sensor
        return np.array([[sensor.gap_noise], [sensor.speed_noise]]) * self._random.standard_normal((2, count))

    def supply(self, rows: Integers, accelerations: Floats) -> None:
        """Hand in what a law outside the fleet has decided for this step."""
        self.cars["demand"][rows] = accelerations

    def begin_step(self, rows: Integers, inputs: Floats, time: float, look: Callable[[], None] | None = None) -> bool:
        """Python's part of a step. Returns whether the cars have seen their inputs; `advance` does the rest.

        `inputs` has four rows: gap, speed, leader speed and speed limit. `look` gives the cars their further inputs.
        """
        if self.is_noisy:
            inputs[::2] += self.noise(len(rows))
        if not (look or self.python.controllers):
            return False
        advance(self.cars, self.sent, rows, inputs, time, True, np.empty(0))
        if look:
            look()
        if self.python.controllers:
            self.python.consult(self.cars, rows, time)
        return True

    def failure(self, row: int, time: float, three: Floats) -> LawError:
        """For a compiled law that has given no number."""
        controller = self.controllers[row]
        three = three if three[0] <= self._settings.sensor.range else np.array([math.inf, three[1], three[1]])
        return LawError(
            f"The law {type(controller.given).__name__} gave NaN for car {controller.name!r} at {time:.10g} s "
            f"({describe_inputs(FIRST_THREE, three)})."
            + (" If it raised an error, it will say which without @compiled." * (not controller.needs.is_numbered))
        )
