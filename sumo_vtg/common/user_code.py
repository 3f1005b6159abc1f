"""Users' own laws, roads and measures: loading them from files, sending them to workers, and noticing a change."""

import ast
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

from sumo_vtg.common.code import is_bare_folder, is_user_module
from sumo_vtg.common.contents import Contents
from sumo_vtg.common.files import digest, read_text
from sumo_vtg.errors import USER_ERRORS, InputError, suggestion

_NEIGHBOURS = "__sumo_vtg_neighbours__"
_IS_TRUSTED = ContextVar("is_trusted", default=True)


class Source(NamedTuple):
    """Where something that `load_from_file` has returned came from."""

    item: Any
    path: Path
    name: str
    texts: dict[Path, str]
    """That file and those beside it that it has imported, as they were when it was loaded."""


_SOURCES: dict[int, Source] = {}


def source_of(item: Any) -> Source | None:
    return _SOURCES.get(id(item))


@contextmanager
def untrusted() -> Iterator[None]:
    """Within this block, refuse to load any user's code."""
    token = _IS_TRUSTED.set(False)
    try:
        yield
    finally:
        _IS_TRUSTED.reset(token)


def require_trust(path: Path) -> None:
    """Call this before a file is loaded that can run code."""
    if not _IS_TRUSTED.get():
        raise InputError(
            f"This result needs the code in {path.name}, which could do anything on your computer. "
            "If you trust whoever made the folder, add --trust-code."
        )


@contextmanager
def private_imports(folder: Path) -> Iterator[list[ModuleType]]:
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
    require_trust(path)
    path = path.resolve()
    source = read_text(path)
    module = ModuleType(f"_sumo_vtg_law_{digest(str(path), source)}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        with private_imports(path.parent) as neighbours:
            exec(compile(source, str(path), "exec"), module.__dict__)
    except USER_ERRORS as error:
        raise InputError(f"Cannot load {path.name}: {type(error).__name__}: {error}") from error
    texts = {Path(str(neighbour.__file__)): read_text(str(neighbour.__file__)) for neighbour in neighbours}
    setattr(module, _NEIGHBOURS, list(texts.values()))
    if not hasattr(module, name):
        found = [key for key, value in vars(module).items() if is_candidate(value)]
        hint = suggestion(name, found) if found else if_none
        raise InputError(f"{path.name} defines no {name!r}. {hint}")
    item = getattr(module, name)
    _SOURCES[id(item)] = Source(item, path, name, {path: source, **texts})
    return item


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


def _kind_of(item: Any) -> Any:
    return item if isinstance(item, type) or inspect.isfunction(item) else type(item)


def _modules_of(law: Any) -> dict[str, ModuleType]:
    """Return the user's modules that a class, object or function needs, by their names."""
    modules = _own_modules(sys.modules.get(_kind_of(law).__module__), {})
    # A notebook has no file to read its imports from, so look at what the law itself refers to.
    for module in Contents(law).modules:
        _own_modules(module, modules)
    # A script changes whenever it asks for more seeds, so its text cannot stand for the law.
    modules.pop("__main__", None)
    return modules


def imported_files(item: Any) -> dict[Path, Path]:
    """Return the user's files that something imports by the import path, each with the folder on that path."""
    files = {
        name: Path(str(x.__file__)).resolve() for name, x in _modules_of(item).items() if not hasattr(x, _NEIGHBOURS)
    }
    return {path: path.parents[name.count(".") + (path.name == "__init__.py")] for name, path in files.items()}


def make_portable(law: Any) -> str:
    """Have the code of a class, object or function travel when it is pickled. Return a fingerprint of its files."""
    modules = _modules_of(law)
    for module in modules.values():
        cloudpickle.register_pickle_by_value(module)
        if is_bare_folder(top := sys.modules.get(module.__name__.partition(".")[0])):
            cloudpickle.register_pickle_by_value(top)
    sources = [[read_text(str(module.__file__)), getattr(module, _NEIGHBOURS, [])] for module in modules.values()]
    return digest(_kind_of(law).__qualname__, sources)


def pickled(item: Any, name: str = "The law") -> bytes:
    """Serialise something that holds users' code for the workers. `name` is how an error's message begins."""
    try:
        return cloudpickle.dumps(item)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to workers: {type(error).__name__}: {str(error).rstrip('.')}. "
            "Open a library, a network or a solver where it is used: for a law, in set_up(self, timing)."
        ) from error


def by_value(item: Any) -> Any:
    """Return all that an object can read, as nested lists that are the same in every process."""
    return Contents(item).value


def load_function(given: Any, role: str) -> Callable[..., Any]:
    """Return the function that ``file.py:function`` names, or `given` itself. `role` is words such as "a measure"."""
    if isinstance(given, str):
        file, colon, name = given.rpartition(":")
        if not colon:
            raise InputError(f"Name {role} as file.py:function, not {given!r}.")
        given = load_from_file(Path(file), name)
    if not callable(given):
        raise InputError(f"{given!r} is no function, so it cannot be {role}.")
    return given
