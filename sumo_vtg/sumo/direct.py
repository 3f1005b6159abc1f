"""Calling libsumo's C++ functions from compiled loops, which halves what each car costs in a step.

They are the functions that its Python wrappers call, so the numbers are the same. But their exceptions would end the
process, so this is only for roads from which nobody else can take a car.
"""

import ctypes
import platform
import sys
from functools import cache
from struct import pack
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sumo_vtg.common.compiled import Floats, Integers, inlined, lean
from sumo_vtg.sumo.columns import Columns
from sumo_vtg.sumo.link import Link

_VERSION = "SUMO 1.28."  # a symbol tells a function's arguments, but not what it returns
_STRING = "RKNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEE"  # const std::string&, of GCC's library
_FURTHER_ARGUMENTS = {
    **dict.fromkeys(("getSpeed", "getSpeedWithoutTraCI", "getFuelConsumption", "getCO2Emission"), ""),
    **dict.fromkeys(("getLeader", "setSpeed", "setTau"), "d"),
}

# Such a string is four words. Up to 15 bytes of text stand in the last two, and need no freeing.
_POINTER, _LENGTH, _TEXT = range(3)
_WORDS, _LONGEST_NAME = 4, 15


@intrinsic
def _call(typing_context: Any, address: Any, result: Any, arguments: Any) -> Any:
    """Call the function at `address`. `result` is 0.0 if it returns a number, and None if not."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.extract_value(values[2], i) for i in range(len(arguments))]
        kind = ir.FunctionType(ir.VoidType() if result == types.none else ir.DoubleType(), [x.type for x in given])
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
def _find(strings: Integers, name: Integers, guess: int) -> int:
    """The row with that name, searched outward from the guess; or -1."""
    bits = 8 * name[_LENGTH]  # what follows the text is undefined
    first = name[_TEXT] & ((1 << bits) - 1) if bits < 64 else name[_TEXT]
    second = name[_TEXT + 1] & ((1 << max(bits - 64, 0)) - 1)
    for tried in range(len(strings) if bits else 0):
        row = (guess + (tried + 1) // 2 * (1 if tried % 2 else -1)) % len(strings) if tried else guess
        if strings[row, _TEXT] == first and strings[row, _TEXT + 1] == second:
            return row
    return -1


@lean
def _read_motion(
    get_speed: int,
    get_leader: int,
    strings: Integers,
    pair: Integers,
    reach: float,
    readings: Floats,
    leaders: Integers,
) -> None:
    for car in range(len(strings)):
        name = _string(strings, car)
        readings[0, car] = _call(get_speed, 0.0, (name,))
        _call(get_leader, None, (pair.ctypes.data, name, reach))  # on x86-64, the place for the answer goes first
        readings[1, car] = np.int64(pair[_WORDS]).view(np.float64)
        leaders[car] = _find(strings, pair, leaders[car] if 0 <= leaders[car] < len(strings) else car)


@lean
def _read(getter: int, strings: Integers, cars: Integers, values: Floats) -> None:
    for i, car in enumerate(cars):
        values[i] = _call(getter, 0.0, (_string(strings, car),))


@lean
def _total(getter: int, strings: Integers) -> float:
    total = 0.0
    for car in range(len(strings)):
        total += _call(getter, 0.0, (_string(strings, car),))
    return total


@lean
def _write(setter: int, strings: Integers, cars: Integers, values: Floats) -> None:
    for i, car in enumerate(cars):
        if not np.isnan(values[i]):
            _call(setter, None, (_string(strings, car), values[i]))


class _Strings(dict[str, bytes]):
    """Each name as a C++ string, less its pointer; or nothing if it is too long."""

    def __missing__(self, name: str) -> bytes:
        text = name.encode()
        self[name] = pack("qq16s", 0, len(text), text) if len(text) <= _LONGEST_NAME else b""
        return self[name]


class DirectColumns(Columns):
    """While a car with a long name is on the road, it goes through Python too."""

    def __init__(self, link: Link, reach: float, addresses: dict[str, int]) -> None:
        super().__init__(link, reach)
        self._addresses, self._known = addresses, _Strings()
        self._strings: Integers | None = None
        self._pair = np.zeros(_WORDS + 1, np.int64)  # a string and a double

    def enrol(self, ids: tuple[str, ...], index: dict[str, int]) -> None:
        super().enrol(ids, index)
        strings = bytearray().join(map(self._known.__getitem__, ids))
        are_all_short = len(strings) == 8 * _WORDS * len(ids)
        self._strings = np.ndarray((len(ids), _WORDS), np.int64, strings) if are_all_short else None

    def read_motion(self, readings: Floats, leaders: Integers) -> None:
        if self._strings is None:
            return super().read_motion(readings, leaders)
        at = self._addresses
        return _read_motion(at["getSpeed"], at["getLeader"], self._strings, self._pair, self._reach, readings, leaders)

    def read(self, getter: str, cars: Integers) -> Floats:
        if self._strings is None or getter not in self._addresses:
            return super().read(getter, cars)
        _read(self._addresses[getter], self._strings, cars, values := np.empty(len(cars)))
        return values

    def total(self, getter: str) -> float:
        if self._strings is None or getter not in self._addresses:
            return super().total(getter)
        return _total(self._addresses[getter], self._strings)

    def write(self, setter: str, cars: Integers, values: Floats) -> None:
        if self._strings is None or setter not in self._addresses:
            return super().write(setter, cars, values)
        return _write(self._addresses[setter], self._strings, cars, values)


@cache
def _addresses(library: str) -> dict[str, int]:
    """Empty if one of the functions is not there."""
    try:
        functions = ctypes.CDLL(library)
        found = {
            name: functions[f"_ZN7libsumo7Vehicle{len(name)}{name}E{_STRING}{further}"]
            for name, further in _FURTHER_ARGUMENTS.items()
        }
    except (OSError, AttributeError):
        return {}
    return {name: ctypes.cast(function, ctypes.c_void_p).value or 0 for name, function in found.items()}


def quickest_columns(link: Link, reach: float) -> Columns:
    """Direct ones with the libsumo and on the kind of machine that they are tested on."""
    library = getattr(getattr(link.connection, "_libsumo", None), "__file__", None)
    is_tested = sys.platform == "linux" and platform.machine() == "x86_64" and sys.maxsize > 2**32
    if library and is_tested and link.connection.getVersion()[1].startswith(_VERSION) and _addresses(library):
        return DirectColumns(link, reach, _addresses(library))
    return Columns(link, reach)
