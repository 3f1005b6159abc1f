"""The car around every law: sensor, cruise, limits, emergency brake, delay and lag.

Both engines drive through `Fleet`, so this pipeline exists once.
"""

import copy
import math
from typing import Any

import numpy as np

from sumo_vtg.common.compiled import Floats, Integers, call_kernel, compile_kernel, inlined, jit
from sumo_vtg.errors import LawError
from sumo_vtg.laws import Centralized, Law, Timing
from sumo_vtg.laws.base import SENT, SET_SPEED, STATE, Memory, Parameters, lag_response, split_delay
from sumo_vtg.settings.cars import DEFAULT_CAR, Car
from sumo_vtg.settings.schema import Settings

CRUISE_GAIN = 0.4  # 1/s
PLATOON_SET_SPEED = 40.0  # m/s

# A car is one row of numbers: these, its law's parameters, and its law's memory.
(
    _KERNEL,
    _FREE_ROAD_LAW,
    _CRUISE_GAIN,
    _SET_SPEED,
    _RANGE,
    _ACCEL,
    _DECEL,
    _EMERGENCY,
    _STEP,
    _DELAY_STEPS,
    _DELAY_FRACTION,
    _LAG_DECAY,
    _LAG_MEAN,
    _ACTUATOR,
    _PARAMETERS,
) = range(15)
_MEMORY = _PARAMETERS + 24


def has_kernel(law: Any) -> bool:
    """False for users' laws, also where one overrides a built-in law's `acceleration`."""
    return type(law).acceleration is Law.acceleration


def _supplied(gap: float, speed: float, leader_speed: float, p: Parameters, memory: Memory) -> float:
    """The kernel of a law that Python has already worked out."""
    return memory[STATE]


@inlined
def _demand(rows: Floats, car: int, gap: float, speed: float, leader_speed: float) -> float:
    start = rows.ctypes.data + 8 * car * rows.shape[1]
    address = int(rows[car, _KERNEL])
    return call_kernel(address, gap, speed, leader_speed, start + 8 * _PARAMETERS, start + 8 * _MEMORY)


@inlined
def _send(rows: Floats, car: int, command: float) -> None:
    for column in range(rows.shape[1] - 1, _MEMORY + SENT, -1):
        rows[car, column] = rows[car, column - 1]
    rows[car, _MEMORY + SENT] = command


@inlined
def next_speed(rows: Floats, car: int, gap: float, speed: float, leader_speed: float, limit: float) -> float:
    """Take one car through one step. `gap` is NaN with no leader; `limit` is the road's speed limit."""
    set_speed = min(rows[car, _SET_SPEED], limit)
    rows[car, _MEMORY + SET_SPEED] = set_speed
    following = gap <= rows[car, _RANGE]
    if not following:
        gap, leader_speed = math.inf, speed
    command = _demand(rows, car, gap, speed, leader_speed)
    if following and math.isnan(command):
        return math.nan
    if not rows[car, _FREE_ROAD_LAW]:
        cruise = rows[car, _CRUISE_GAIN] * (set_speed - speed)
        command = min(command, cruise) if following else cruise
    command = min(max(command, -rows[car, _DECEL]), rows[car, _ACCEL])
    emergency = rows[car, _EMERGENCY]
    if speed > leader_speed and speed * speed - leader_speed * leader_speed >= 2 * emergency * gap:
        command = -emergency
    _send(rows, car, command)

    due, fraction = _MEMORY + SENT + int(rows[car, _DELAY_STEPS]), rows[car, _DELAY_FRACTION]
    delayed = (1 - fraction) * rows[car, due] + fraction * rows[car, due + 1]
    error = rows[car, _ACTUATOR] - delayed
    rows[car, _ACTUATOR] = delayed + error * rows[car, _LAG_DECAY]
    return max(speed + rows[car, _STEP] * (delayed + error * rows[car, _LAG_MEAN]), 0.0)


@jit
def _next_speeds(rows: Floats, cars: Integers, inputs: Floats) -> Floats:
    speeds = np.empty(len(cars))
    for i in range(len(cars)):
        speeds[i] = next_speed(rows, cars[i], inputs[0, i], inputs[1, i], inputs[2, i], inputs[3, i])
    return speeds


@jit
def _trace(rows: Floats, inputs: Floats) -> Floats:
    demands = np.empty(len(inputs))
    for k in range(len(inputs)):
        _send(rows, 0, inputs[k, 3])
        demands[k] = _demand(rows, 0, inputs[k, 0], inputs[k, 1], inputs[k, 2])
    return demands


def describe_inputs(gap: float, speed: float, leader_speed: float) -> str:
    return f"gap={gap:.6g}, speed={speed:.6g}, leader_speed={leader_speed:.6g}"


def ask(law: Any, gap: float, speed: float, leader_speed: float, where: str = "") -> float:
    """Call a user's law, and name it, `where` and the inputs if it fails."""
    cause = None
    try:
        answer = law.acceleration(gap, speed, leader_speed)
    except Exception as error:
        cause, problem = error, f"raised {type(error).__name__}: {error}"
    else:
        try:
            if not isinstance(answer, str) and math.isfinite(value := float(answer)):
                return value
        except (TypeError, ValueError):
            pass
        problem = f"returned {answer!r}"
    inputs = describe_inputs(gap, speed, leader_speed)
    raise LawError(f"The law {type(law).__name__} {problem}{where} ({inputs}).") from cause


class Fleet:
    """Cars with their laws and their state. A car is known by the row that `add` returns."""

    def __init__(self, settings: Settings, timing: Timing, seed: int = 0) -> None:
        self.rows = np.zeros((1, _MEMORY + SENT + split_delay(timing.delay, timing.step)[0] + 2))
        self.python_laws: dict[int, Any] = {}
        self.timing = timing
        self._settings = settings
        self._names: dict[int, str] = {}
        self._free = [0]
        self._fresh_rows: dict[tuple[int, int], tuple[Floats, Any, Car]] = {}
        self._noise = np.array([[settings.sensor.gap_noise], [settings.sensor.speed_noise]])
        self._noisy = bool(self._noise.any())
        self._random = np.random.default_rng(seed)

    def add(self, name: str, law: Any, car: Car = DEFAULT_CAR) -> int:
        if not self._free:
            self._free = list(range(2 * len(self.rows) - 1, len(self.rows) - 1, -1))
            self.rows = np.vstack([self.rows, np.zeros_like(self.rows)])
        row = self._free.pop()
        self._names[row] = name
        if (fresh := self._fresh_rows.get((id(law), id(car)))) and len(fresh[0]) == self.rows.shape[1]:
            self.rows[row] = fresh[0]
            return row
        settings, timing = self._settings, self.timing
        self.rows[row] = 0
        self.rows[row, _CRUISE_GAIN:_ACTUATOR] = (
            settings.cruise.k0 or car.parameters.get("k0", CRUISE_GAIN),
            settings.cruise.set_speed or car.parameters.get("set_speed", math.inf),
            settings.sensor.range,
            settings.limits.accel,
            settings.limits.decel,
            settings.limits.emergency_decel,
            timing.step,
            *split_delay(timing.delay, timing.step),
            *lag_response(timing.lag, timing.step),
        )
        self.set_law(row, law if has_kernel(law) else copy.deepcopy(law))
        if has_kernel(law):  # law and car are kept too, so that their ids stay theirs
            self._fresh_rows[id(law), id(car)] = self.rows[row].copy(), law, car
        return row

    def set_law(self, row: int, law: Any) -> None:
        """Change a car's law, and keep its actuator's state."""
        if not has_kernel(law):
            self.rows[row, _KERNEL] = compile_kernel(_supplied).address
            if not isinstance(law, Centralized):
                self.python_laws[row] = law
            return
        missing = _MEMORY + SENT + law.commands_needed(self.timing) - self.rows.shape[1]
        if missing > 0:
            self.rows = np.pad(self.rows, ((0, 0), (0, missing)))
        parameters = law.pack(self.timing)
        self.rows[row, _PARAMETERS:_MEMORY][: len(parameters)] = parameters
        self.rows[row, :_CRUISE_GAIN] = law.address(), law.has_free_road_term

    def remove(self, row: int) -> None:
        self.python_laws.pop(row, None)
        self._free.append(row)

    def platoon_limit(self, row: int) -> float:
        """The speed limit on a road that has none."""
        return PLATOON_SET_SPEED if math.isinf(self.rows[row, _SET_SPEED]) else math.inf

    def noise(self, count: int) -> Floats:
        """Errors of the measured gap and leader speed, as two rows."""
        return self._noise * self._random.standard_normal((2, count)) if self._noisy else np.zeros((2, count))

    def supply(self, rows: Integers, accelerations: Floats) -> None:
        """Hand in what a law outside the fleet has decided for this step."""
        self.rows[rows, _MEMORY + STATE] = accelerations

    def consult(self, row: int, gap: float, speed: float, leader_speed: float, time: float) -> None:
        """Ask a car's Python law, if it has a leader in range."""
        if gap <= self._settings.sensor.range:
            where = f" for car {self._names[row]!r} at {time:.10g} s"
            self.rows[row, _MEMORY + STATE] = ask(self.python_laws[row], gap, speed, leader_speed, where)

    def step(self, rows: Integers, inputs: Floats, time: float) -> Floats:
        """The next speeds. `inputs` has four rows: gap, speed, leader speed and speed limit."""
        if self._noisy:
            inputs = inputs.copy()
            inputs[::2] += self.noise(len(rows))
        if self.python_laws:
            for row, gap, speed, leader_speed in zip(rows.tolist(), *inputs[:3].tolist(), strict=True):
                self.consult(row, gap, speed, leader_speed, time)
        return _next_speeds(self.rows, rows, inputs)


def trace_law(law: Any, timing: Timing, inputs: Floats) -> Floats:
    """A fresh copy of the law alone, over rows of (gap, speed, leader speed, the previous command)."""
    if not has_kernel(law):
        law = copy.deepcopy(law)
        return np.array([ask(law, gap, speed, leader) for gap, speed, leader, _ in inputs.tolist()])
    rows = np.zeros((1, _MEMORY + SENT + law.commands_needed(timing) + 1))
    parameters = law.pack(timing)
    rows[0, _PARAMETERS : _PARAMETERS + len(parameters)] = parameters
    rows[0, _KERNEL], rows[0, _MEMORY + SET_SPEED] = law.address(), math.inf
    return _trace(rows, inputs)
