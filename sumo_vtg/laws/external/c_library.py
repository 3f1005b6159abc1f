"""A function of doubles in a C library, as a controller."""

import _ctypes
import ctypes
import re
import sys
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

from sumo_vtg.errors import InputError
from sumo_vtg.laws.external.base import Controller, ControllerFile, FileOptions, Port
from sumo_vtg.laws.external.binaries import platform_of, private_copy, this_platform
from sumo_vtg.laws.external.signals import DIMENSIONS, connect_inputs

_unload = getattr(_ctypes, "FreeLibrary" if sys.platform == "win32" else "dlclose", lambda handle: None)


@cache
def _scratch() -> TemporaryDirectory[str]:
    return TemporaryDirectory(prefix="sumo-vtg-", ignore_cleanup_errors=True)


def _load_copy(file: ControllerFile) -> ctypes.CDLL:
    """Load a new copy of the library. The caller must unload it, since a process can map only so many."""
    with private_copy(file.content, Path(_scratch().name), file.path.suffix) as path:
        try:
            library = ctypes.CDLL(path)
        except OSError:
            with suppress(OSError):  # it may need libraries that lie beside the original, which then stay loaded
                ctypes.CDLL(str(file.path))
            try:
                library = ctypes.CDLL(path)
            except OSError as error:
                raise InputError(f"Cannot load {file.name}: {str(error).replace(path, file.name)}.") from None
    return library


def _exported_names(file: ControllerFile) -> list[str]:
    """Return the names that the library itself exports. Only those have another address in each copy."""
    copies, names = [_load_copy(file), _load_copy(file)], []
    for word in dict.fromkeys(re.findall(rb"[A-Za-z]\w{0,200}(?=\0)", file.content)):
        with suppress(AttributeError):
            if len({ctypes.cast(copy[word.decode()], ctypes.c_void_p).value for copy in copies}) == 2:
                names.append(word.decode())
    for copy in copies:
        _unload(copy._handle)
    return names


def _no_such_function(file: ControllerFile, wanted: str | None) -> InputError:
    names = _exported_names(file)
    problem = f"has no function {wanted!r}" if wanted else "needs law.function"
    exports = ", ".join(names[:15]) if names else 'no C name; in C++, declare the function extern "C"'
    return InputError(f"{file.name} {problem}. It exports {exports}.")


def _function_name(file: ControllerFile, wanted: str | None) -> str:
    if wanted and f"{wanted}\0".encode() in file.content:  # so its code is not run where a sweep is only planned
        return wanted
    if not wanted and len(names := _exported_names(file)) == 1:
        return names[0]
    raise _no_such_function(file, wanted)


def load(file: ControllerFile, options: FileOptions) -> Controller:
    if (built_for := platform_of(file.content)) != this_platform():
        found = "is built for {} on {}".format(*built_for) if built_for else "is no shared library"
        raise InputError(
            f"{file.name} {found}, and this is {' on '.join(this_platform())}. "
            "Build it here, as in: cc -shared -fPIC -o acc.so acc.c"
        )
    name = _function_name(file, options.function)
    if not isinstance(options.inputs, list):
        raise InputError(
            f"A library does not say what {name} takes. List its doubles in order, as in law.inputs = "
            f"gap,speed,leader_speed. Each is a number, or one of {', '.join(DIMENSIONS)}."
        )
    ports = [Port(f"argument {place + 1}") for place in range(len(options.inputs))]

    def start(sample_time: float) -> Callable[..., float]:
        library = _load_copy(file)
        try:
            function = library[name]
        except AttributeError:
            _unload(library._handle)
            raise _no_such_function(file, name) from None
        function.argtypes, function.restype = [ctypes.c_double] * len(ports), ctypes.c_double
        # A ctypes function refers to itself, so it lasts until the next garbage collection. A wrapper goes at once.
        wrapper = partial(function)
        weakref.finalize(wrapper, _unload, library._handle).atexit = False
        return wrapper

    return Controller(connect_inputs(file.name, ports, options), Port(name), start)
