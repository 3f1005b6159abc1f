"""Calling libsumo's C++ functions from compiled loops, which cuts what each car costs in a step to a fraction.

They are the functions that its Python wrappers call, so the numbers are the same. But an exception in one, or a car
that has gone unseen, would end the process. So this is only for roads from which nobody else can take a car.
"""

import ctypes
import math
import platform
import sys
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats, Integers, jit_inline, jit_no_allocation
from sumo_vtg.sumo.link import Link

_VERSION = "SUMO 1.28.0"  # a symbol tells a function's arguments, but not what it returns or relies on
_STRING = "RKNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEE"  # const std::string&, of GCC's library
_EVENTS = ("Departed", "Arrived", "CollidingVehicles", "StartingTeleport", "EndingTeleport")


def _symbol(name: str, arguments: str, qualifier: str = "") -> str:
    return f"_ZN{qualifier}" + "".join(f"{len(part)}{part}" for part in name.split("::")) + f"E{arguments}"


_SYMBOLS = {
    **{event: _symbol(f"libsumo::Simulation::get{event}Number", "v") for event in _EVENTS},
    "time": _symbol("libsumo::Simulation::getTime", "v"),
    "cars_on_lane": _symbol("libsumo::Lane::getLastStepVehicleNumber", _STRING),
    "wish": _symbol("libsumo::Vehicle::getSpeedWithoutTraCI", _STRING),
    "fuel": _symbol("libsumo::Vehicle::getFuelConsumption", _STRING),
    "co2": _symbol("libsumo::Vehicle::getCO2Emission", _STRING),
    "set_tau": _symbol("libsumo::Vehicle::setTau", f"{_STRING}d"),
    "leader_by_name": _symbol("libsumo::Vehicle::getLeader", f"{_STRING}d"),
    # What is done to each car in each step goes to SUMO's own object, which is looked up once.
    "vehicle": _symbol("libsumo::Helper::getVehicle", _STRING),
    "speed": _symbol("MSVehicle::getSpeed", "v", "K"),
    "leader": _symbol("MSVehicle::getLeader", "db", "K"),
    "influencer": _symbol("MSVehicle::getInfluencer", "v"),
    "set_speeds": _symbol("MSVehicle::Influencer::setSpeedTimeLine", "RKSt6vectorISt4pairIxdESaIS3_EE"),
}
_LIBRARY = np.dtype([*((name, np.int64) for name in _SYMBOLS), ("scratch", np.int64, 7)])
_ITEM = np.dtype([("text_at", np.int64), ("length", np.int64), ("text", "S16"), ("vehicle", np.int64)])
"""A car or a lane. It begins as a C++ string does, which holds up to 15 bytes itself."""
_LONGEST_NAME, _TEXT_OFFSET, _ITEM_SIZE = 15, 16, _ITEM.itemsize
_FOR_EVER = 2**62  # ms

Records = NDArray[np.void]
Handle = tuple[Records, Records, Integers]
"""The functions' addresses; the items; and for each car or lane, its row among them."""
NO_HANDLE: Handle = np.zeros(0, _LIBRARY), np.zeros(0, _ITEM), np.zeros(0, np.int64)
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


@jit_inline
def _name(items: Records, row: int) -> int:
    """The address of that item's string."""
    address = np.int64(items.ctypes.data) + _ITEM_SIZE * row
    items[row]["text_at"] = address + _TEXT_OFFSET
    return address  # type: ignore[return-value]


@jit_inline
def _find(items: Records, rows: Integers, vehicle: int, guess: int) -> int:
    """The place in `rows` of that vehicle, searched outward from the guess; or -1."""
    for tried in range(len(rows) if vehicle else 0):
        at = (guess + (tried + 1) // 2 * (1 if tried % 2 else -1)) % len(rows) if tried else guess
        if items[rows[at]]["vehicle"] == vehicle:
            return at
    return -1


@jit_no_allocation
def read_motion(handle: Handle, reach: float, readings: Floats, leaders: Integers) -> None:
    """As `Columns.read_motion`."""
    library, items, rows = handle
    for row in rows:
        if not items[row]["vehicle"]:
            items[row]["vehicle"] = _call(library[0]["vehicle"], np.int64(0), (_name(items, row),))
    for car, row in enumerate(rows):
        sumo, vehicle = library[0], items[row]["vehicle"]
        readings[0, car] = _call(sumo["speed"], 0.0, (vehicle,))
        leader, readings[1, car] = _call(sumo["leader"], (np.int64(0), 0.0), (vehicle, reach, np.int64(False)))
        if leader and readings[1, car] < 0:  # libsumo may raise it to 0. The answer is a string and a double
            _call(sumo["leader_by_name"], None, (sumo["scratch"].ctypes.data, _name(items, row), reach))
            readings[1, car] = np.int64(sumo["scratch"][4]).view(np.float64)
        leaders[car] = _find(items, rows, leader, leaders[car] if 0 <= leaders[car] < len(rows) else car)


@jit_inline
def read_wishes(handle: Handle, cars: Integers, wishes: Floats) -> None:
    library, items, rows = handle
    for i in range(len(cars) if len(rows) else 0):
        wishes[i] = _call(library[0]["wish"], 0.0, (_name(items, rows[cars[i]]),))


@jit_no_allocation
def emissions(handle: Handle) -> tuple[float, float]:
    """As `Columns.emissions`."""
    library, items, rows = handle
    fuel = co2 = 0.0
    for row in rows:
        fuel += _call(library[0]["fuel"], 0.0, (_name(items, row),))
        co2 += _call(library[0]["co2"], 0.0, (_name(items, row),))
    return fuel, co2


@jit_inline
def set_tau(handle: Handle, car: int, tau: float) -> None:
    library, items, rows = handle
    if len(rows):
        _call(library[0]["set_tau"], None, (_name(items, rows[car]), tau))


@jit_inline
def set_speed(handle: Handle, car: int, speed: float, time: float) -> None:
    """After `read_motion`. It leaves out NaN."""
    library, items, rows = handle
    if len(rows) and not math.isnan(speed):
        sumo, bits = library[0], np.float64(speed).view(np.int64)
        line, start = sumo["scratch"], np.int64(sumo["scratch"].ctypes.data)
        line[0], line[1], line[2], line[3] = round(time * 1000), bits, _FOR_EVER, bits  # two times with their speeds
        line[4], line[5], line[6] = start, start + 32, start + 32  # as a C++ vector
        influencer = _call(sumo["influencer"], np.int64(0), (items[rows[car]]["vehicle"],))
        _call(sumo["set_speeds"], None, (influencer, start + 32))


@jit_inline
def cars_on(lanes: Handle) -> int:
    library, items, rows = lanes
    cars = 0
    for row in rows:
        cars += _call(library[0]["cars_on_lane"], np.int32(0), (_name(items, row),))
    return cars


@jit_inline
def quiet_time(handle: Handle) -> float:
    """The time; or -1 if in the last step a car has departed, arrived, collided or teleported."""
    sumo = handle[0][0]
    teleports = sumo["StartingTeleport"], sumo["EndingTeleport"]
    for counter in (sumo["Departed"], sumo["Arrived"], sumo["CollidingVehicles"], *teleports):
        if _call(counter, np.int32(0), ()):
            return -1.0
    return _call(sumo["time"], 0.0, ())


class Names:
    """Of cars or of lanes, each in a row of its own."""

    def __init__(self, functions: Records) -> None:
        self._library, self._items, self._are_short = functions.copy(), np.zeros(64, _ITEM), True

    def put(self, row: int, name: str) -> None:
        while row >= len(self._items):
            self._items = np.concatenate([self._items, np.zeros_like(self._items)], dtype=_ITEM)
        text = name.encode()
        self._are_short &= len(text) <= _LONGEST_NAME
        self._items[row] = 0, len(text), text, 0

    def handle(self, rows: Integers) -> Handle:
        """It is good while all of these are in the simulation. There is none once a name has been too long."""
        return (self._library, self._items, rows) if self._are_short else NO_HANDLE


@cache
def _functions(path: str) -> Records | None:
    """None if one of them is not there."""
    library = np.zeros(1, _LIBRARY)
    try:
        for name, symbol in _SYMBOLS.items():
            library[name] = ctypes.cast(ctypes.CDLL(path)[symbol], ctypes.c_void_p).value
    except (OSError, AttributeError):
        return None
    return library


def find_functions(link: Link) -> Records | None:
    """Their addresses. Only with the libsumo, and on the kind of machine, that this is tested on."""
    library = getattr(getattr(link.connection, "_libsumo", None), "__file__", None)
    is_tested = sys.platform == "linux" and platform.machine() == "x86_64" and sys.maxsize > 2**32
    if not (library and is_tested and link.connection.getVersion()[1] == _VERSION):
        return None
    return _functions(library)
