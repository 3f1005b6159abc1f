"""Compiling the hot loops with Numba, and keeping their machine code on disk."""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numpy.typing import NDArray

from sumo_vtg.common.versions import code_at_import

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Answer = TypeVar("Answer")
Function = TypeVar("Function", bound=Callable[..., Any])


def with_cache(compiled: Any, function: Callable[..., Any]) -> Any:
    """Keep the machine code on disk, for as long as no file of the package changes.

    Numba alone would watch the function's own file, and not those of what it calls.
    """
    # A user's module may be unknown to the next process.
    if function.__module__.startswith("sumo_vtg.") and (code := code_at_import()):
        with suppress(RuntimeError, AttributeError):  # no folder can hold the cache, or Numba's insides have changed
            store = FunctionCache(function)
            store._cache_file._source_stamp = store._cache_file._source_stamp, code
            compiled._cache = store
    return compiled


def jit(function: Function) -> Function:
    return with_cache(numba.njit(error_model="numpy")(function), function)


def jit_no_allocation(function: Function) -> Function:
    """`jit` for a hot loop that makes no array, and so need not count references."""
    return with_cache(numba.njit(error_model="numpy", _nrt=False)(function), function)


def jit_inline(function: Function) -> Function:
    """For a function of a hot loop that takes arrays: a real call would count references to each."""
    return numba.njit(inline="always", error_model="numpy")(function)


def bind(generator: Callable[..., Iterator[Answer]], *arguments: Any) -> Callable[[], Answer]:
    """Each call runs a compiled generator to its next ``yield``. That spares the microseconds of passing it arrays."""
    resume = partial(next, generator(*arguments))
    vars(resume)["arguments"] = arguments  # the generator does not keep them alive
    return resume


@cache
def _struct(kind: np.dtype[np.void]) -> Any:
    fields = [(name, np.ctypeslib.as_ctypes_type(kind[name])) for name in kind.names or ()]
    struct = type("Record", (ctypes.Structure,), {"_fields_": fields})
    assert ctypes.sizeof(struct) == kind.itemsize
    return struct


def structs(records: NDArray[np.void]) -> Any:
    """Aligned records for Python to work on, with fields as attributes. NumPy's own way takes many times as long."""
    return (_struct(records.dtype) * len(records)).from_buffer(records)
