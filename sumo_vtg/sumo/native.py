"""The native transport: compiled loops that call libsumo's C++ functions, and so spare a Python call for each car.

They are the functions that libsumo's Python wrappers call, so the numbers are the same. But an exception in one, or a
car that has gone unseen, would end the process. So this transport is only for a simulation that nobody else can reach,
and only for the build of libsumo that it was written against.
"""

import ctypes
import math
import platform
import sys
from collections.abc import Collection
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sumo_vtg.common.compiled import Floats, Integers, jit_no_allocation
from sumo_vtg.sumo.link import Connection, Link
from sumo_vtg.sumo.vehicles import Vehicles

TESTED_VERSION = "SUMO 1.28.0"
"""A symbol tells a function's arguments, but not what it returns or relies on. So each version must be tested."""
VARIABLES = (
    "AllowedSpeed",
    "SpeedWithoutTraCI",
    "FuelConsumption",
    "CO2Emission",
    "TimeLoss",
    "LanePosition",
    "Distance",
)
"""What `NativeVehicles.read` reads natively. Each has a getter that takes a car's name and returns a double."""

Functions = dict[str, int]
"""The addresses of the C++ functions, by the keys of `_SYMBOLS`."""

_STRING = "RKNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEE"  # const std::string&, of GCC's library
_FOR_EVER = 2**62  # ms


def _symbol(name: str, arguments: str, qualifier: str = "") -> str:
    """Return a C++ function's mangled name. `arguments` and `qualifier` are already mangled."""
    return f"_ZN{qualifier}" + "".join(f"{len(part)}{part}" for part in name.split("::")) + f"E{arguments}"


_SYMBOLS = {
    **{variable: _symbol(f"libsumo::Vehicle::get{variable}", _STRING) for variable in VARIABLES},
    # What is done to each car in each step goes to SUMO's own vehicle object, which is looked up once.
    "vehicle": _symbol("libsumo::Helper::getVehicle", _STRING),
    "speed": _symbol("MSVehicle::getSpeed", "v", "K"),
    "leader": _symbol("MSVehicle::getLeader", "db", "K"),
    "influencer": _symbol("MSVehicle::getInfluencer", "v"),
    "speed_timeline": _symbol("MSVehicle::Influencer::setSpeedTimeLine", "RKSt6vectorISt4pairIxdESaIS3_EE"),
}


def find_functions(libsumo: Connection) -> Functions | None:
    """Return the functions' addresses, or None unless this is the tested libsumo on Linux on x86-64."""
    path = getattr(getattr(libsumo, "_libsumo", None), "__file__", None)
    is_tested_machine = sys.platform == "linux" and platform.machine() == "x86_64" and sys.maxsize > 2**32
    if not (path and is_tested_machine and libsumo.getVersion()[1] == TESTED_VERSION):
        return None
    try:
        library = ctypes.CDLL(path)
        return {name: ctypes.cast(library[symbol], ctypes.c_void_p).value or 0 for name, symbol in _SYMBOLS.items()}
    except (OSError, AttributeError):
        return None


class _CppString(ctypes.Structure):
    """A `std::string` of GCC's library that C++ only reads. It points at text that Python owns."""

    _fields_ = (("text", ctypes.c_char_p), ("length", ctypes.c_size_t), ("unused", ctypes.c_char * 16))


@intrinsic
def _call(typing_context: Any, address: Any, result: Any, arguments: Any) -> Any:
    """Call the function at `address` with a tuple of arguments. `result` is any value of the type that it returns."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.extract_value(values[2], i) for i in range(len(arguments))]
        returned = ir.VoidType() if result == types.none else context.get_value_type(result)
        kind = ir.FunctionType(returned, [argument.type for argument in given])
        answer = builder.call(builder.inttoptr(values[0], kind.as_pointer()), given)
        return context.get_dummy_value() if result == types.none else answer

    return result(address, result, arguments), generate


# The rows of the table of addresses, which has a column for each car. `_ORDER` sorts the cars by `_VEHICLE`.
_NAME, _VEHICLE, _ORDER = range(3)


@jit_no_allocation
def _index_of(addresses: Integers, vehicle: int) -> int:
    """Return the index of the car whose vehicle object is at this address, or -1. It is a binary search."""
    low, high = 0, addresses.shape[1]
    while low < high:
        middle = (low + high) // 2
        car = addresses[_ORDER, middle]
        if addresses[_VEHICLE, car] == vehicle:
            return car
        low, high = (middle + 1, high) if addresses[_VEHICLE, car] < vehicle else (low, middle)
    return -1


@jit_no_allocation
def _read_motion(
    get_speed: int,
    get_leader: int,
    addresses: Integers,
    look_ahead: float,
    speeds: Floats,
    distances: Floats,
    leaders: Integers,
) -> bool:
    """Do as `Vehicles.read_motion`. Return True if some car's distance to its leader is negative."""
    has_negative = False
    for car in range(len(speeds)):
        vehicle = addresses[_VEHICLE, car]
        speeds[car] = _call(get_speed, 0.0, (vehicle,))
        leader, distances[car] = _call(get_leader, (np.int64(0), 0.0), (vehicle, look_ahead, np.int64(False)))
        leaders[car] = _index_of(addresses, leader)
        has_negative |= leaders[car] >= 0 and distances[car] < 0
    return has_negative


@jit_no_allocation
def _read(getter: int, addresses: Integers, indices: Integers, values: Floats) -> None:
    for i, car in enumerate(indices):
        values[i] = _call(getter, 0.0, (addresses[_NAME, car],))


@jit_no_allocation
def _set_speeds(
    get_influencer: int,
    set_timeline: int,
    addresses: Integers,
    indices: Integers,
    speeds: Floats,
    time: float,
    scratch: Integers,
) -> None:
    """Do as TraCI's `setSpeed`: give each car a timeline that has its speed both now and for ever.

    The first four words of `scratch` hold those two times with their speeds. The last three are a C++ vector of them.
    """
    start = np.int64(scratch.ctypes.data)
    scratch[0], scratch[2] = round(time * 1000), _FOR_EVER
    scratch[4], scratch[5], scratch[6] = start, start + 32, start + 32
    for i, car in enumerate(indices):
        if not math.isnan(speeds[i]):
            scratch[1] = scratch[3] = np.float64(speeds[i]).view(np.int64)
            influencer = _call(get_influencer, np.int64(0), (addresses[_VEHICLE, car],))
            _call(set_timeline, None, (influencer, start + 32))


class NativeVehicles(Vehicles):
    """`Vehicles` through libsumo's C++ functions."""

    def __init__(self, link: Link, look_ahead: float, functions: Functions) -> None:
        super().__init__(link, look_ahead)
        self._functions = functions
        self._find_vehicle = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(functions["vehicle"])
        self._known: dict[str, tuple[int, int, _CppString]] = {}
        """For each car, the addresses of its name and of its vehicle object, and the name itself to keep it alive."""
        self._scratch = np.zeros(7, np.int64)
        self.track((), {}, ())

    def track(self, names: tuple[str, ...], index: dict[str, int], entered: Collection[str]) -> None:
        super().track(names, index, entered)
        known = self._known
        for name in known.keys() - index.keys():
            del known[name]
        for name in entered:
            string = _CppString(text := name.encode(), len(text))
            known[name] = ctypes.addressof(string), self._find_vehicle(ctypes.addressof(string)), string
        self._addresses = np.empty((3, len(names)), np.int64)
        self._addresses[_NAME] = [known[name][_NAME] for name in names]
        self._addresses[_VEHICLE] = [known[name][_VEHICLE] for name in names]
        self._addresses[_ORDER] = self._addresses[_VEHICLE].argsort()

    def read_motion(self, speeds: Floats, distances: Floats, leaders: Integers) -> None:
        getters = self._functions["speed"], self._functions["leader"]
        if _read_motion(*getters, self._addresses, self._look_ahead, speeds, distances, leaders):
            # On a junction, libsumo raises some negative distances to 0. So let it answer for these few cars.
            for car in np.flatnonzero((leaders >= 0) & (distances < 0)):
                distances[car] = self._link.call("vehicle.getLeader", self._names[car], self._look_ahead)[1]

    def read(self, variable: str, indices: Integers | None = None) -> Floats:
        if variable not in VARIABLES:
            return super().read(variable, indices)
        indices = np.arange(len(self._names)) if indices is None else indices
        _read(self._functions[variable], self._addresses, indices, values := np.empty(len(indices)))
        return values

    def set_speeds(self, indices: Integers, speeds: Floats, setter: str) -> None:
        if setter != "setSpeed":
            super().set_speeds(indices, speeds, setter)
            return
        setters = self._functions["influencer"], self._functions["speed_timeline"]
        time = self._link.call("simulation.getTime")
        _set_speeds(*setters, self._addresses, indices, speeds, time, self._scratch)
