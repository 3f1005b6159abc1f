"""The controlled cars of either engine, each with its law and its pipeline's record."""

import dataclasses
import math
from typing import Any

import numpy as np

from sumo_vtg.common.compiled import Floats, structs
from sumo_vtg.common.contents import Contents
from sumo_vtg.common.draws import draw_bits
from sumo_vtg.errors import InputError, LawError
from sumo_vtg.laws import AnyLaw, Law
from sumo_vtg.laws.copying import deep_copy
from sumo_vtg.laws.inputs import FALLING_BACK, FIRST_THREE
from sumo_vtg.laws.jit.compiling import compile_law
from sumo_vtg.laws.needs import Needs
from sumo_vtg.laws.running import own_copy, prepare_law
from sumo_vtg.laws.timing import Timing, lag_response, split_delay
from sumo_vtg.settings.cars import CRUISE_GAIN, DEFAULT_CAR, Car
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.schema import PLATOON_SET_SPEED, Settings
from sumo_vtg.vehicle.pipeline import CAR, CarRecords
from sumo_vtg.vehicle.python_laws import PythonLaws, VehicleController, describe_inputs
from sumo_vtg.vehicle.safety_filter import least_gap

_NO_NOISE = np.zeros((2, 0))
_SUMO_EMERGENCY_DECEL = 9.0  # m/s²; the hardest that SUMO's passenger cars brake
_SUMO_LEAST_ACCEL = 1e-4  # m/s²; SUMO's cars stand if they are slower than one step at this would make them


def generator_of(seed: int, vehicle: str) -> np.random.Generator:
    """Return a fresh copy of the generator that this car's law gets as its input `random`."""
    return np.random.default_rng(draw_bits(seed, vehicle, "random"))


def _may_differ(first: Any, second: Any) -> bool:
    """Return True if two values differ, or if nothing at all can be read of them, as of a bare solver."""
    contents = Contents(first)
    return contents.value != Contents(second).value or bool(contents.unseen and len(contents.objects) == 1)


@dataclasses.dataclass(frozen=True)
class _Template:
    """What all cars with the same law and the same parameters start from."""

    record: Any
    needs: Needs
    code: Any
    """The compiled law before its first call, or None."""
    source: tuple[AnyLaw, Car]
    """Templates are found by the ids of these two, so they must stay alive."""


class Fleet:
    """A set of controlled cars. Each is known by the row that `add` returns."""

    def __init__(
        self, settings: Settings, timing: Timing, seed: int = 0, size: int = 1, senses_all_inputs: bool = False
    ) -> None:
        """It grows beyond `size` as needed. With `senses_all_inputs`, cars also get inputs that their law ignores."""
        self.cars: CarRecords = np.zeros(size, CAR)
        self.sent = np.zeros((size, split_delay(timing.delay, timing.step)[0] + 1))
        """Each car's past commands in m/s², the newest first, as far back as the actuator's delay reaches."""
        self.controllers: dict[int, VehicleController] = {}
        self.python_laws = PythonLaws(timing)
        self.timing = timing
        self._settings, self._seed, self._senses_all_inputs = settings, seed, senses_all_inputs
        self._structs = structs(self.cars)
        self._free_rows = list(range(size - 1, -1, -1))
        self._templates: dict[tuple[int, int], _Template] = {}
        self._past_steps = dict.fromkeys(("following_steps", "fallback_steps", "watched_steps", "filtered_steps"), 0)
        """The counts of the cars that have been removed."""
        is_noisy = settings.sensor.gap_noise or settings.sensor.speed_noise
        self._noise_generator = np.random.default_rng(seed) if is_noisy else None

    def add(self, name: str, law: AnyLaw, car: Car = DEFAULT_CAR, label: str = "") -> int:
        """Add a car with its own copy of the law, and return its row."""
        if not self._free_rows:
            self._free_rows = list(range(2 * len(self.cars) - 1, len(self.cars) - 1, -1))
            self.cars = np.concatenate([self.cars, np.zeros_like(self.cars)], dtype=CAR)
            self._structs = structs(self.cars)
            self.sent = np.vstack([self.sent, np.zeros_like(self.sent)])
        row = self._free_rows.pop()
        if (id(law), id(car)) not in self._templates:
            self._templates[id(law), id(car)] = self._make_template(law, car)
        template = self._templates[id(law), id(car)]
        self._structs[row], self.sent[row], needs = template.record, 0.0, template.needs
        random = generator_of(self._seed, name) if "random" in needs.inputs else None
        controller = self.controllers[row] = VehicleController(name, label, law, needs, random)
        if label == HUMAN:
            self.cars["has_filter"][row] = False
        if needs.listens or self._senses_all_inputs:
            self.cars["radio_random"][row] = draw_bits(self._seed, name, "radio")
        if needs.form == "compiled":
            # A generator is held by its address, so cars cannot get theirs by copying the template.
            has_generator = random or np.random.Generator in map(type, template.code.values.values())
            self._install(
                row, compile_law(own_copy(law, self.timing), random) if has_generator else template.code.copy()
            )
        elif needs.form != "ring":
            self.python_laws.add(row, controller)
        return row

    def _make_template(self, law: AnyLaw, car: Car) -> _Template:
        settings, timing, record = self._settings, self.timing, np.zeros(1, CAR)[0]
        needs, code = prepare_law(law, timing)
        record["cruise_gain"] = settings.cruise.k0 or car.parameters.get("k0", CRUISE_GAIN)
        record["top_speed"] = settings.cruise.set_speed or car.parameters.get("set_speed", math.inf)
        if car.limit_gain and settings.cruise.k0 in (None, car.parameters.get("k0")):
            record["limit_gain"], record["fitted_speed"] = car.limit_gain, car.parameters["set_speed"]
        record["range"], record["step"] = settings.sensor.range, timing.step
        record["accel"], record["decel"] = settings.limits.accel, settings.limits.decel
        record["emergency_decel"] = settings.limits.emergency_decel
        record["emergency_trigger"] = settings.limits.emergency_trigger or settings.limits.emergency_decel
        if (safety := settings.safety).filter:
            record["has_filter"], record["margin"], record["safe_decel"] = True, safety.margin, safety.decel
            record["leader_decel"] = safety.leader_decel
            record["recovery_decel"] = min(safety.recovery_decel, safety.decel)
            record["reaction_time"] = timing.delay + timing.lag + 2 * timing.step
        record["delay_steps"], record["delay_fraction"] = split_delay(timing.delay, timing.step)
        record["lag_decay"], record["lag_mean"] = lag_response(timing.lag, timing.step)
        record["radio_steps"], record["radio_loss"] = settings.radio.steps(timing.step), settings.radio.loss
        record["silent_steps"], record["asked"] = -1, math.nan
        record["runs_without_leader"] = needs.runs_without_leader
        record["has_free_road_term"] = needs.has_free_road_term
        record["looks_around"] = needs.looks_around or self._senses_all_inputs
        record["can_fall_back"] = code is not None and FALLING_BACK in code.values
        return _Template(structs(np.array([record]))[0], needs, code, (law, car))

    def _install(self, row: int, code: Any) -> None:
        """Make this compiled law the one that drives the car."""
        self.controllers[row].own, car = code, self._structs[row]
        car.method, car.block = code.address, code.block_address

    def set_time_gap(self, row: int, time_gap: float) -> None:
        """Change one car's time gap setting, in s. Its law and its actuator keep their state."""
        controller = self.controllers[row]
        if controller.needs.form == "arrays":
            raise InputError(f"{controller.label} is one law for all its cars, so one car's time gap cannot be set.")
        old = controller.given
        if isinstance(old, Law):
            controller.given = dataclasses.replace(old, time_gap=time_gap)  # type: ignore[call-arg]
        else:
            controller.given = deep_copy(old)
            object.__setattr__(controller.given, "time_gap", time_gap)
        if controller.needs.form == "python":
            object.__setattr__(controller.own, "time_gap", time_gap)
            if controller.needs.depends_on_timing and time_gap != getattr(old, "time_gap", None):
                # Its `set_up` may have worked out other values from the time gap.
                before, after = (vars(own_copy(law, self.timing)) for law in (old, controller.given))
                changed = [key for key in after.get("_added", after) if _may_differ(after[key], before.get(key))]
                vars(controller.own).update({key: after[key] for key in changed})
        elif controller.needs.form == "compiled":
            own = own_copy(controller.given, self.timing)
            for key, value in controller.own.changes().items():
                if key != "time_gap":
                    object.__setattr__(own, key, value)
            self._install(row, compile_law(own, controller.random))

    def replace_answer(self, row: int, acceleration: float) -> None:
        """Put an acceleration in m/s² in the place of the law's answer, for the coming step only."""
        car = self._structs[row]
        car.caller_answer, car.has_caller_answer = acceleration, True

    def bypass_cruise_and_limits(self) -> None:
        """Let every law's answer reach the actuator as it is, at any gap, so that the law alone can be judged.

        A law that takes its position is told 0 throughout, as in a `Probe`.
        """
        self.cars["position"], self.cars["keeps_position"] = 0.0, True
        self.cars["has_free_road_term"], self.cars["has_filter"] = True, False
        for key in ("range", "emergency_trigger"):
            self.cars[key] = math.inf
        self.cars["accel"] = self.cars["decel"] = 1000.0  # finite, so that an unstable loop does not overflow

    def let_drive_directly(self, row: int) -> None:
        """Let a human's model move the car as it does in SUMO: at any gap, and with no limits and no actuator."""
        car = self._structs[row]
        car.range = car.accel = car.emergency_trigger = car.top_speed = math.inf
        car.decel, car.least_speed = _SUMO_EMERGENCY_DECEL, _SUMO_LEAST_ACCEL * self.timing.step
        car.delay_steps, car.delay_fraction, car.lag_decay, car.lag_mean = 0, 0.0, 0.0, 0.0

    def remove(self, row: int) -> None:
        del self.controllers[row]
        self.python_laws.remove(row)
        car = self._structs[row]
        for key in self._past_steps:
            self._past_steps[key] += getattr(car, key)
            setattr(car, key, 0)
        self._free_rows.append(row)

    def measures(self) -> dict[str, float]:
        """Return `fallback_share` if a law can fall back, and `filter_share` if the safety filter is on."""
        following, fallback, watched, filtered = (x + int(self.cars[key].sum()) for key, x in self._past_steps.items())
        shares = {"fallback_share": (fallback, following), "filter_share": (filtered, watched)}
        return {key: part / whole for key, (part, whole) in shares.items() if whole}

    def closest_start(self, row: int, speed: float) -> float:
        """Return the shortest gap in m at which the safety filter lets a fresh car hold its leader's speed."""
        car = self.cars[row]
        car["gap"], car["speed"], car["leader_speed"] = 0.0, speed, speed
        return float(car["margin"] - least_gap(car, self.sent, row, 0.0) + 1e-6)

    def platoon_limit(self, row: int) -> float:
        """Return the speed limit in m/s for this car in a platoon. Only a car with no set speed of its own has one."""
        return PLATOON_SET_SPEED if math.isinf(self.cars["top_speed"][row]) else math.inf

    def noise(self, count: int) -> Floats:
        """Draw `count` errors of the measured gap and of the leader's speed, as two rows. With no noise it is empty."""
        if not self._noise_generator:
            return _NO_NOISE
        sensor = self._settings.sensor
        return np.array([[sensor.gap_noise], [sensor.speed_noise]]) * self._noise_generator.standard_normal((2, count))

    def nan_error(self, row: int, time: float, gap: float, speed: float, leader_speed: float) -> LawError:
        """Return the error for a compiled law that has answered these inputs with NaN."""
        controller = self.controllers[row]
        three = (gap, speed, leader_speed) if gap <= self._settings.sensor.range else (math.inf, speed, speed)
        can_say_more = getattr(controller.own, "is_checked", False)
        return LawError(
            f"The law {type(controller.given).__name__} gave NaN for car {controller.name!r} at {time:.10g} s "
            f"({describe_inputs(FIRST_THREE, three)})."
            + (" If it raised an error, it will say which without @compiled." if can_say_more else "")
        )
