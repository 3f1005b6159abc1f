"""Walks through all that a user's object can read: its state, its code, and the globals that this code uses."""

import dis
import importlib
import inspect
import random
import sys
from collections import deque
from collections.abc import Iterable
from functools import partial
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any, NamedTuple

from sumo_vtg.common.code import is_bare_folder, is_user_module, names_used
from sumo_vtg.common.files import digest
from sumo_vtg.errors import USER_ERRORS

MISSING = NotImplemented
"""The value of a variable that has not been assigned to."""
_DEEPEST = 100  # each level takes several of the 1000 frames that Python allows
_LARGEST_CHOSEN_SEED = 2**96  # NumPy takes 128 bits from the system where it is given no seed


class Variable(NamedTuple):
    """A place outside any object's own attributes: a module's global, a class's attribute, or a closure's cell."""

    name: str
    """How a message names it."""
    owner: Any
    """A dict of globals, or an object that has the variable as an attribute."""
    key: str

    def get(self) -> Any:
        """Return the variable's value, or `MISSING` if it has none yet."""
        if isinstance(self.owner, dict | type):
            return (self.owner if isinstance(self.owner, dict) else vars(self.owner)).get(self.key, MISSING)
        try:
            return getattr(self.owner, self.key)
        except ValueError:  # a cell to which the enclosing function has not assigned
            return MISSING

    def set(self, value: Any) -> None:
        if value is MISSING and isinstance(self.owner, dict):
            del self.owner[self.key]
        elif value is MISSING:
            delattr(self.owner, self.key)
        elif isinstance(self.owner, dict):
            self.owner[self.key] = value
        else:
            setattr(self.owner, self.key, value)


def _may_hold_users_code(item: Any) -> bool:
    """Return True for a module of the user's, and for a package that is a folder with no `__init__.py`."""
    return isinstance(item, ModuleType) and (is_user_module(item) or is_bare_folder(item))


def _imported(name: str) -> ModuleType | None:
    try:
        return importlib.import_module(name)
    except USER_ERRORS:  # the run will say what is wrong, if it gets there
        return None


def _is_installed(item: Any) -> bool:
    module = sys.modules.get(getattr(item, "__module__", ""))
    return module is not None and module.__name__ != "__main__" and not is_user_module(module)


def _is_modules_own(method: Any) -> bool:
    """Return True for a method that an installed module offers as a function, as `random.gauss` is."""
    return _is_installed(method) and getattr(sys.modules[method.__module__], method.__name__, None) == method


def _is_generator(item: Any) -> bool:
    """Return True for a generator of random numbers. NumPy's are told by name, so that it need not be imported."""
    is_numpys = type(item).__module__.startswith("numpy.random") and type(item).__name__ in ("Generator", "RandomState")
    return is_numpys or isinstance(item, random.Random)


def _is_unseeded(generator: Any) -> bool:
    """Return True for a generator of NumPy's that was given no seed, and for the one behind `np.random`'s functions."""
    seed = getattr(getattr(getattr(generator, "_bit_generator", None), "seed_seq", None), "entropy", 0)
    is_global = generator is getattr(sys.modules.get("numpy.random.mtrand"), "_rand", None)
    return is_global or (isinstance(seed, int) and seed > _LARGEST_CHOSEN_SEED)


def _holds_no_results(kind: type) -> bool:
    """Return True for the standard library's own handles, such as locks and open streams. A C library is not one."""
    package = kind.__module__.partition(".")[0]
    return package in sys.stdlib_module_names and package not in ("ctypes", "_ctypes")


class Contents:
    """What some objects can read. `value` is the same in every process for as long as they are the same."""

    def __init__(self, *items: Any) -> None:
        self.modules: dict[ModuleType, None] = {}
        """The imported modules that a part comes from, or that the code uses."""
        self.texts: dict[str | PurePath, None] = {}
        """Each string and each path, in the state or in the code."""
        self.names: set[str] = set()
        """The names of the globals and attributes that the user's code uses."""
        self.unseen: list[str] = []
        """The names of the types whose state cannot be read."""
        self.variables: list[Variable] = []
        self.objects: list[tuple[str, Any]] = []
        """Each object that is no number or text, after the name of the variable that leads to it, or ""."""
        self._places: dict[int, int] = {}
        self._depth, self._variable = 0, ""
        self.value = self._each(*items)
        """Nested lists of text."""

    def _each(self, *parts: Any) -> list[Any]:
        return list(map(self._walk, parts))

    def _walk(self, item: Any) -> Any:
        if isinstance(item, str | PurePath):
            self.texts[item] = None
            return repr(item if isinstance(item, str) else item.as_posix())
        if item is None or item is MISSING or isinstance(item, int | float | complex | slice | range):
            return repr(item)
        if isinstance(item, bytes):
            return digest(item)
        if id(item) in self._places:
            return f"object {self._places[id(item)]}"
        if self._depth > _DEEPEST:
            self.unseen.append(f"{type(item).__name__}, nested over {_DEEPEST} deep")
            return "..."
        if not isinstance(item, tuple | frozenset | CodeType):  # whether two such are one object is up to the compiler
            self._places[id(item)] = len(self.objects)
        self.objects.append((self._variable, item))  # that also keeps it alive, so that no other object gets its id
        self._depth += 1
        value = self._inside(item)
        self._depth -= 1
        return value

    def _note_module(self, module: ModuleType | None) -> None:
        if module is not None and sys.modules.get(module.__name__) is module:  # a law file's neighbours are its own
            self.modules[module] = None

    def _inside(self, item: Any) -> Any:
        if isinstance(item, CodeType):
            return [digest(item.co_code), list(item.co_names), self._each(*item.co_consts)]
        if isinstance(item, ModuleType):
            self._note_module(item)
            return item.__name__
        if isinstance(item, dict):
            return [[x if isinstance(x, str) else self._walk(x) for x in item], self._each(*item.values())]
        if isinstance(item, list | tuple | deque):
            return self._each(*item)
        if isinstance(item, set | frozenset):
            return sorted(map(repr, self._each(*item)))
        if inspect.ismethod(item) and not _is_modules_own(item):
            return self._each(item.__func__, item.__self__)
        if isinstance(item, type) or inspect.isroutine(item):
            if _is_installed(item):
                self._note_module(sys.modules[item.__module__])
                return getattr(item, "__qualname__", "")
            if inspect.isroutine(item) and hasattr(item, "__wrapped__") and not inspect.isfunction(item):
                return self._each(item.__wrapped__)  # such as a cached function
        if inspect.isfunction(item):
            return self._function(item)
        if isinstance(item, type):
            return self._class(item)
        if isinstance(item, staticmethod | classmethod | property):
            return self._each(getattr(item, "__func__", None), getattr(item, "fget", None))
        if isinstance(item, partial):
            return self._each(item.func, item.args, item.keywords)
        return self._object(item)

    def _read(self, variables: Iterable[Variable]) -> list[Any]:
        values, outer = [], self._variable
        for variable in variables:
            self.variables.append(variable)
            self._variable = variable.name
            values.append([variable.key, self._walk(variable.get())])
        self._variable = outer
        return values

    def _function(self, function: FunctionType) -> Any:
        self._note_module(sys.modules.get(function.__module__))
        code, own_globals = function.__code__, function.__globals__
        instructions = list(dis.get_instructions(function))
        assigned = {each.argval for each in instructions if each.opname == "STORE_GLOBAL"}
        names = sorted(names_used(code))
        self.names.update(names)
        used = [Variable(f"the global `{x}`", own_globals, x) for x in names if x in own_globals or x in assigned]
        modules = [variable.get() for variable in used if _may_hold_users_code(variable.get())]
        for module in modules:
            inside = [Variable(f"`{module.__name__}.{x}`", vars(module), x) for x in names if x in vars(module)]
            modules += [x.get() for x in inside if _may_hold_users_code(x.get()) and x.get() not in modules]
            used += inside
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            used.append(Variable(f"the enclosing function's `{name}`", cell, "cell_contents"))
        for instruction in instructions:
            if instruction.opname == "IMPORT_NAME":
                self._note_module(_imported(instruction.argval))
        defaults = f"a default argument of `{function.__name__}`"
        used += [Variable(defaults, function, key) for key in ("__defaults__", "__kwdefaults__")]
        return [self._walk(code), self._read(used)]

    def _class(self, kind: type) -> Any:
        self._note_module(sys.modules.get(kind.__module__))
        # From Python 3.14 on, annotations are a function too. It reads the class's whole namespace, and drives nothing.
        members = [
            Variable(f"the class attribute `{name}`", kind, name)
            for name, member in vars(kind).items()
            if not name.startswith("__") or (inspect.isfunction(member) and not name.startswith("__annotate"))
        ]
        return [self._read(members), self._each(*kind.__bases__)]

    def _object(self, item: Any) -> Any:
        kind = type(item)
        if hasattr(kind, "tobytes") and not getattr(getattr(item, "dtype", None), "hasobject", True):
            return [str(item.dtype), list(item.shape), digest(item.tobytes())]  # quicker than a long list of numbers
        for convert in ("tolist", "to_dict"):  # other arrays, and tables
            if hasattr(kind, convert):
                return self._each(getattr(item, convert)())
        if _is_generator(item) and (self._variable or _is_unseeded(item)):
            return "a generator"  # its state differs from one process to the next, and a global's seed is in the code
        if _is_installed(kind):
            try:  # what a copy is made from is all the state that there is, also in an extension's type
                parts = item.__reduce_ex__(4)
                return parts if isinstance(parts, str) else self._each(*parts[:3], *(list(x or ()) for x in parts[3:5]))
            except USER_ERRORS:
                if not _holds_no_results(kind):
                    self.unseen.append(kind.__name__)
                return kind.__name__
        slots = [name for name, x in inspect.getmembers_static(kind) if isinstance(x, MemberDescriptorType)]
        own = {name: getattr(item, name, None) for name in slots if not name.startswith("__")}
        return self._each(kind, getattr(item, "__dict__", None), own)

    def folders(self) -> list[Path]:
        """Return the folders in which the user's code lies."""
        return list(dict.fromkeys(Path(str(x.__file__)).parent for x in self.modules if is_user_module(x)))
