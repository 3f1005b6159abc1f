"""Numba glue.

Compiled loops call a law through its address. So the loops are compiled and cached once for all laws,
and a new law needs no change to them.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from sumo_vtg.common.versions import code_in_memory

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

_POINTER = numba.types.CPointer(numba.float64)
_KERNEL = numba.float64(numba.float64, numba.float64, numba.float64, _POINTER, _POINTER)


def _with_cache(compiled: Any, function: Callable[..., Any]) -> Any:
    """Keep the machine code on disk, for as long as no file of the package changes.

    Numba alone would watch the function's own file, and not those of what it calls.
    """
    # A user's module may be unknown to the next process.
    if function.__module__.startswith("sumo_vtg.") and (code := code_in_memory()):
        with suppress(RuntimeError, AttributeError):  # no folder can hold the cache, or Numba's insides have changed
            store = FunctionCache(function)
            store._cache_file._source_stamp = store._cache_file._source_stamp, code
            compiled._cache = store
    return compiled


def jit(function: Function) -> Function:
    return _with_cache(numba.njit(error_model="numpy")(function), function)


def inlined(function: Function) -> Function:
    """For a function of a hot loop that takes arrays: a real call would count references to each."""
    return numba.njit(inline="always", error_model="numpy")(function)


@cache
def share(helper: Callable[..., Any]) -> None:
    """Let compiled code call a plain function."""
    register_jitable(helper)


@cache
def compile_kernel(kernel: Callable[..., float]) -> Any:
    """Compile a law's kernel to a C function, which lives as long as the process."""
    compiled = CFunc(kernel, (_KERNEL.args, _KERNEL.return_type), locals={}, options={"error_model": "numpy"})
    _with_cache(compiled, kernel).compile()
    return compiled


@intrinsic
def call_kernel(
    typing_context: Any, address: Any, gap: Any, speed: Any, leader_speed: Any, parameters: Any, memory: Any
) -> Any:
    """Call the kernel at `address`. `parameters` and `memory` are addresses too."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        pointer = double.as_pointer()
        prototype = ir.FunctionType(double, [double] * 3 + [pointer] * 2)
        function = builder.inttoptr(arguments[0], prototype.as_pointer())
        pointers = [builder.inttoptr(argument, pointer) for argument in arguments[4:]]
        return builder.call(function, [*arguments[1:4], *pointers])

    real, whole = numba.float64, numba.intp
    return real(whole, real, real, real, whole, whole), generate


@jit
def map_kernel(address: int, inputs: Floats, parameters: Floats, memory: Floats) -> Floats:
    """Apply a kernel to each row of (gap, speed, leader speed), each time from the same memory."""
    result = np.empty(len(inputs))
    scratch = memory.copy()
    for row in range(len(inputs)):
        scratch[:] = memory
        gap, speed, leader_speed = inputs[row, 0], inputs[row, 1], inputs[row, 2]
        result[row] = call_kernel(address, gap, speed, leader_speed, parameters.ctypes.data, scratch.ctypes.data)
    return result
