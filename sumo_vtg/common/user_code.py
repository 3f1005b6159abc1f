"""Users' own laws, roads and measures: loading them from files, sending them to workers, and noticing a change."""

import ast
import dis
import importlib.util
import inspect
import sys
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import CodeType, MemberDescriptorType, ModuleType
from typing import Any

import cloudpickle

from sumo_vtg.common.code import INSTALLED, is_user_module, names_used
from sumo_vtg.common.files import digest, read_text
from sumo_vtg.errors import USER_ERRORS, InputError, suggestion

_NEIGHBOURS = "__sumo_vtg_neighbours__"


@contextmanager
def _private_imports(folder: Path) -> Iterator[list[ModuleType]]:
    """Let a block import from `folder` afresh. The list that it yields then gets the modules that were imported.

    They do not stay in `sys.modules`, since two laws may each have a `params.py`.
    """

    def nearby() -> dict[str, ModuleType]:
        tops = {path.stem for path in folder.iterdir()} - {"__main__"}
        names = [name for name in sys.modules if name.partition(".")[0] in tops and is_user_module(sys.modules[name])]
        return {name: sys.modules.pop(name) for name in names}

    hidden, caching, imported = nearby(), sys.dont_write_bytecode, list[ModuleType]()
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True  # a cached file can hide an edit made within the same second
    importlib.invalidate_caches()
    try:
        yield imported
    finally:
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = caching
        imported += nearby().values()
        sys.modules.update(hidden)


def load_from_file(path: Path, name: str, is_candidate: Callable[[Any], bool] = callable, if_none: str = "") -> Any:
    """Run a Python file, and return what it calls `name`.

    If it has no such name, the error suggests the names for which `is_candidate` holds, or else says `if_none`.
    """
    path = path.resolve()
    source = read_text(path)
    module = ModuleType(f"_sumo_vtg_law_{digest(str(path), source)}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        with _private_imports(path.parent) as neighbours:
            exec(compile(source, str(path), "exec"), module.__dict__)
    except USER_ERRORS as error:
        raise InputError(f"Cannot load {path.name}: {type(error).__name__}: {error}") from error
    setattr(module, _NEIGHBOURS, [read_text(str(neighbour.__file__)) for neighbour in neighbours])
    if not hasattr(module, name):
        found = [key for key, value in vars(module).items() if is_candidate(value)]
        hint = suggestion(name, found) if found else if_none
        raise InputError(f"{path.name} defines no {name!r}. {hint}")
    return getattr(module, name)


def describe_error(error: BaseException) -> str:
    """Return an exception as one sentence, with the last line of a user's code that it passed through."""
    frames = traceback.walk_tb(error.__traceback__)
    own = [
        (frame, line) for frame, line in frames if is_user_module(sys.modules.get(frame.f_globals.get("__name__", "")))
    ]
    place = f"{Path(own[-1][0].f_code.co_filename).name}, line {own[-1][1]}: " if own else ""
    text = str(error).rstrip(".")
    return f"{place}{type(error).__name__}{f': {text}' if text else ''}."


def _own_modules(module: ModuleType | None, found: dict[str, ModuleType]) -> dict[str, ModuleType]:
    """Add to `found` this module and the user's modules that it imports, however indirectly, and return `found`."""
    if module is None or module.__name__ in found or not is_user_module(module):
        return found
    found[module.__name__] = module
    for node in ast.walk(ast.parse(read_text(str(module.__file__)))):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), module.__package__)
            names = [base, *(f"{base}.{alias.name}" for alias in node.names)]
        for name in names:
            _own_modules(sys.modules.get(name), found)
    return found


def make_portable(law: Any) -> str:
    """Have the code of a class, object or function travel when it is pickled. Return a fingerprint of its files."""
    kind = law if isinstance(law, type) or inspect.isfunction(law) else type(law)
    modules = _own_modules(sys.modules.get(kind.__module__), {})
    # A notebook has no file to read its imports from, so look at what the law itself refers to.
    by_value(law, meet=lambda module: _own_modules(module, modules))
    # A script changes whenever it asks for more seeds, so its text cannot stand for the law.
    modules.pop("__main__", None)
    for module in modules.values():
        cloudpickle.register_pickle_by_value(module)
        if _is_bare_folder(top := sys.modules.get(module.__name__.partition(".")[0])):
            cloudpickle.register_pickle_by_value(top)
    sources = [[read_text(str(module.__file__)), getattr(module, _NEIGHBOURS, [])] for module in modules.values()]
    return digest(kind.__qualname__, sources)


def _may_hold_users_code(item: Any) -> bool:
    """Return True for a module of the user's, and for a package that is a folder with no `__init__.py`."""
    return isinstance(item, ModuleType) and (is_user_module(item) or _is_bare_folder(item))


def _is_bare_folder(module: ModuleType | None) -> bool:
    folders = getattr(module, "__path__", ()) if getattr(module, "__file__", "") is None else ()
    return any(not INSTALLED & set(Path(folder).parts) for folder in folders)


def _imported(name: str) -> ModuleType | None:
    try:
        return importlib.import_module(name)
    except USER_ERRORS:  # the run will say what is wrong, if it gets there
        return None


def _is_installed(item: Any) -> bool:
    module = sys.modules.get(getattr(item, "__module__", ""))
    return module is not None and module.__name__ != "__main__" and not is_user_module(module)


def by_value(item: Any, seen: tuple[int, ...] = (), meet: Callable[[ModuleType | None], Any] = id) -> Any:
    """Return all that an object can read, as nested lists that are the same in every process: code, state and globals.

    `seen` holds the ids of the objects that enclose it, and `meet` is called with each module that a part comes from.
    """
    if item is None or isinstance(item, int | float | complex | str | bytes | slice | range):
        return repr(item)
    if id(item) in seen or len(seen) > 12:
        return "..."

    def each(*parts: Any) -> list[Any]:
        return [by_value(part, (*seen, id(item)), meet) for part in parts]

    if isinstance(item, CodeType):
        return each(item.co_code, item.co_names, item.co_consts)
    if isinstance(item, ModuleType):
        meet(item if sys.modules.get(item.__name__) is item else None)  # a law file's neighbours are its own
        return item.__name__
    if isinstance(item, dict):
        return each(*item, *item.values())
    if isinstance(item, list | tuple | deque):
        return each(*item)
    if isinstance(item, set | frozenset):
        return sorted(map(repr, each(*item)))
    if (
        inspect.isroutine(item)
        and hasattr(item, "__wrapped__")
        and not (inspect.isfunction(item) or _is_installed(item))
    ):
        return each(item.__wrapped__)  # such as a cached function
    if (isinstance(item, type) or inspect.isroutine(item)) and _is_installed(item):
        return getattr(item, "__qualname__", "")
    if isinstance(item, type) or inspect.isfunction(item):
        meet(sys.modules.get(item.__module__))
    if inspect.isfunction(item):
        names = sorted(names_used(item.__code__))
        used = {name: item.__globals__[name] for name in names if name in item.__globals__}
        modules = list(filter(_may_hold_users_code, used.values()))
        for module in modules:
            inside = {f"{module.__name__}.{name}": vars(module)[name] for name in names if name in vars(module)}
            modules += [value for value in inside.values() if _may_hold_users_code(value) and value not in modules]
            used |= inside
        for instruction in dis.get_instructions(item):
            if instruction.opname == "IMPORT_NAME":
                meet(_imported(instruction.argval))
        return each(item.__code__, item.__defaults__, item.__kwdefaults__, used, inspect.getclosurevars(item).nonlocals)
    if isinstance(item, type):
        # From Python 3.14 on, annotations are a function too. It reads the class's whole namespace, and drives nothing.
        members = {
            name: member
            for name, member in vars(item).items()
            if not name.startswith("__") or (inspect.isfunction(member) and not name.startswith("__annotate"))
        }
        return each(members, item.__bases__)
    if isinstance(item, staticmethod | classmethod | property):
        return each(getattr(item, "__func__", None), getattr(item, "fget", None))
    if isinstance(item, partial):
        return each(item.func, item.args, item.keywords)
    if inspect.ismethod(item):
        return each(item.__func__, item.__self__)
    for convert in ("tolist", "to_dict", "as_posix"):  # arrays, tables and paths
        if hasattr(item, convert):
            return each(getattr(item, convert)())
    slots = [name for name, member in inspect.getmembers_static(type(item)) if isinstance(member, MemberDescriptorType)]
    own = {
        name: getattr(item, name, None) for name in slots if not (name.startswith("__") or _is_installed(type(item)))
    }
    return each(type(item), getattr(item, "__dict__", None), own)
