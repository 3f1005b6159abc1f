"""Compiling the hot loops with Numba, and keeping their machine code on disk."""

import ctypes
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

from sumo_vtg.common.versions import code_at_import

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])


def with_cache(compiled: Any, function: Callable[..., Any]) -> Any:
    """Keep the machine code of `compiled`, which was made from `function`, on disk until a file of the package changes.

    Numba's own cache would watch only the function's file, and not the files of the functions that it calls.
    """
    # A user's module may be unknown to the next process, so its code is not kept.
    if function.__module__.startswith("sumo_vtg.") and (code := code_at_import()):
        # If no folder can hold the cache, or Numba's insides have changed, each process compiles for itself.
        with suppress(RuntimeError, AttributeError, ImportError):
            from numba.core.caching import FunctionCache

            store = FunctionCache(function)
            store._cache_file._source_stamp = store._cache_file._source_stamp, code
            compiled._cache = store
    return compiled


def jit(function: Function) -> Function:
    """Compile a function on its first call. A division by zero in it gives infinity or NaN, as in NumPy.

    It lets other threads run meanwhile, so that a worker can still end itself while a user's law loops for good.
    """
    return with_cache(numba.njit(error_model="numpy", nogil=True)(function), function)


def jit_no_allocation(function: Function) -> Function:
    """Like `jit`, for a hot loop that makes no array or list. It is faster, since it counts no references."""
    return with_cache(numba.njit(error_model="numpy", nogil=True, _nrt=False)(function), function)


def jit_inline(function: Function) -> Function:
    """Like `jit`, for a part of a hot loop. Its body is put into each caller, which spares the cost of a call."""
    return numba.njit(inline="always", error_model="numpy")(function)


@cache
def _struct(kind: np.dtype[np.void]) -> Any:
    fields = [(name, np.ctypeslib.as_ctypes_type(kind[name])) for name in kind.names or ()]
    struct = type("Record", (ctypes.Structure,), {"_fields_": fields})
    assert ctypes.sizeof(struct) == kind.itemsize
    return struct


def structs(records: NDArray[np.void]) -> Any:
    """Return a view of aligned records whose fields are attributes. From Python it is much faster than NumPy's own."""
    return (_struct(records.dtype) * len(records)).from_buffer(records)
