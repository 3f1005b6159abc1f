"""Calling libsumo's C++ functions from compiled loops, which halves what each car costs in a step.

They are the functions that its Python wrappers call, so the numbers are the same. But their exceptions would end the
process, so this is only for roads from which nobody else can take a car.
"""

import ctypes
import math
import platform
import sys
from functools import cache
from struct import pack_into
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sumo_vtg.common.compiled import Floats, Integers, inlined, lean
from sumo_vtg.sumo.link import Link

_VERSION = "SUMO 1.28."  # a symbol tells a function's arguments, but not what it returns
_STRING = "RKNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEE"  # const std::string&, of GCC's library
_EVENTS = ("Departed", "Arrived", "CollidingVehicles", "StartingTeleport", "EndingTeleport")
_ARGUMENTS = {
    **{f"Simulation.get{event}Number": "v" for event in _EVENTS},
    "Simulation.getTime": "v",
    "Lane.getLastStepVehicleNumber": _STRING,
    **{f"Vehicle.get{key}": _STRING for key in ("Speed", "SpeedWithoutTraCI", "FuelConsumption", "CO2Emission")},
    **{f"Vehicle.{name}": f"{_STRING}d" for name in ("getLeader", "setSpeed", "setTau")},
}
PLACES = {name.partition(".")[2]: place for place, name in enumerate(_ARGUMENTS)}
"""Of the functions, among a handle's addresses."""
_GET_TIME, _COUNT_ON_LANE = PLACES["getTime"], PLACES["getLastStepVehicleNumber"]
_GET_SPEED, _GET_LEADER = PLACES["getSpeed"], PLACES["getLeader"]
_GET_FUEL, _GET_CO2 = PLACES["getFuelConsumption"], PLACES["getCO2Emission"]

# Such a string is four words. Up to 15 bytes of text stand in the last two, and need no freeing.
_POINTER, _LENGTH, _TEXT = range(3)
_WORDS, _LONGEST_NAME = 4, 15

Handle = tuple[Integers, Integers, Integers]
"""The functions' addresses; names as C++ strings; and for each car or lane, the row of its name."""
NO_HANDLE: Handle = np.zeros(0, np.int64), np.zeros((0, _WORDS), np.int64), np.zeros(0, np.int64)
"""With this one, the functions here call nothing."""


@intrinsic
def _call(typing_context: Any, address: Any, result: Any, arguments: Any) -> Any:
    """Call the function at `address`. `result` is any value of the type that it returns."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.extract_value(values[2], i) for i in range(len(arguments))]
        returned = ir.VoidType() if result == types.none else context.get_value_type(result)
        kind = ir.FunctionType(returned, [argument.type for argument in given])
        answer = builder.call(builder.inttoptr(values[0], kind.as_pointer()), given)
        return context.get_dummy_value() if result == types.none else answer

    return result(address, result, arguments), generate


@inlined
def _string(strings: Integers, row: int) -> int:
    """The address of the string in that row."""
    address = np.int64(strings.ctypes.data) + 8 * _WORDS * row
    strings[row, _POINTER] = address + 8 * _TEXT
    return address  # type: ignore[return-value]


@inlined
def _find(strings: Integers, rows: Integers, name: Integers, guess: int) -> int:
    """The place in `rows` of that name, searched outward from the guess; or -1."""
    bits = 8 * name[_LENGTH]  # what follows the text is undefined
    first = name[_TEXT] & ((1 << bits) - 1) if bits < 64 else name[_TEXT]
    second = name[_TEXT + 1] & ((1 << max(bits - 64, 0)) - 1)
    for tried in range(len(rows) if bits else 0):
        at = (guess + (tried + 1) // 2 * (1 if tried % 2 else -1)) % len(rows) if tried else guess
        if strings[rows[at], _TEXT] == first and strings[rows[at], _TEXT + 1] == second:
            return at
    return -1


@lean
def read_motion(handle: Handle, reach: float, readings: Floats, leaders: Integers) -> None:
    """As `Columns.read_motion`."""
    functions, strings, rows = handle
    pair = functions[-_WORDS - 1 :]
    for car, row in enumerate(rows):
        name = _string(strings, row)
        readings[0, car] = _call(functions[_GET_SPEED], 0.0, (name,))
        _call(functions[_GET_LEADER], None, (pair.ctypes.data, name, reach))  # the place for the answer goes first
        readings[1, car] = np.int64(pair[_WORDS]).view(np.float64)
        leaders[car] = _find(strings, rows, pair, leaders[car] if 0 <= leaders[car] < len(rows) else car)


@inlined
def read(handle: Handle, getter: int, cars: Integers, values: Floats) -> None:
    functions, strings, rows = handle
    for i in range(len(cars) if len(rows) else 0):
        values[i] = _call(functions[getter], 0.0, (_string(strings, rows[cars[i]]),))


@lean
def emissions(handle: Handle) -> tuple[float, float]:
    """As `Columns.emissions`."""
    functions, strings, rows = handle
    fuel = co2 = 0.0
    for row in rows:
        fuel += _call(functions[_GET_FUEL], 0.0, (_string(strings, row),))
        co2 += _call(functions[_GET_CO2], 0.0, (_string(strings, row),))
    return fuel, co2


@inlined
def write(handle: Handle, setter: int, car: int, value: float) -> None:
    functions, strings, rows = handle
    if len(rows) and not math.isnan(value):
        _call(functions[setter], None, (_string(strings, rows[car]), value))


@inlined
def cars_on(lanes: Handle) -> int:
    functions, strings, rows = lanes
    cars = 0
    for row in rows:
        cars += _call(functions[_COUNT_ON_LANE], np.int32(0), (_string(strings, row),))
    return cars


@inlined
def quiet_time(handle: Handle) -> float:
    """The time; or -1 if in the last step a car has departed, arrived, collided or teleported."""
    functions, events = handle[0], 0
    for counter in functions[:_GET_TIME]:
        events += _call(counter, np.int32(0), ())
    return -1.0 if events else _call(functions[_GET_TIME], 0.0, ())


class Names:
    """Of cars or of lanes, each in a row of its own."""

    def __init__(self, functions: Integers) -> None:
        self._functions = np.append(functions, np.zeros(_WORDS + 1, np.int64))  # with room for a string and a double
        self._strings, self._are_short = np.zeros((64, _WORDS), np.int64), True

    def put(self, row: int, name: str) -> None:
        while row >= len(self._strings):
            self._strings = np.vstack([self._strings, np.zeros_like(self._strings)])
        text = name.encode()
        self._are_short &= len(text) <= _LONGEST_NAME
        pack_into("qq16s", self._strings, 8 * _WORDS * row, 0, len(text), text)  # type: ignore[arg-type]

    def handle(self, rows: Integers) -> Handle:
        """It is good while all of these are in the simulation. There is none once a name has been too long."""
        return (self._functions, self._strings, rows) if self._are_short else NO_HANDLE


@cache
def _functions(library: str) -> Integers | None:
    """None if one of them is not there."""
    symbols = [
        "_ZN7libsumo" + "".join(f"{len(part)}{part}" for part in name.split(".")) + f"E{arguments}"
        for name, arguments in _ARGUMENTS.items()
    ]
    try:
        return np.array([ctypes.cast(ctypes.CDLL(library)[x], ctypes.c_void_p).value for x in symbols], np.int64)
    except (OSError, AttributeError):
        return None


def find_functions(link: Link) -> Integers | None:
    """Their addresses. Only with the libsumo, and on the kind of machine, that this is tested on."""
    library = getattr(getattr(link.connection, "_libsumo", None), "__file__", None)
    is_tested = sys.platform == "linux" and platform.machine() == "x86_64" and sys.maxsize > 2**32
    if not (library and is_tested and link.connection.getVersion()[1].startswith(_VERSION)):
        return None
    return _functions(library)
