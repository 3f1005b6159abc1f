"""Users' own laws: loading them from files, and telling when they have changed."""

import ast
import importlib.util
import inspect
import sys
import sysconfig
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.files import digest, read_text


def load_class(path: Path, name: str) -> Any:
    """Run a Python file and return what it calls `name`."""
    path = path.resolve()
    source = read_text(path)
    module = ModuleType(f"_sumo_vtg_law_{digest(str(path), source)}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(source, str(path), "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        raise InputError(f"Cannot load {path.name}: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(str(path.parent))
    if not hasattr(module, name):
        laws = [key for key, value in vars(module).items() if hasattr(value, "acceleration")]
        hint = suggestion(name, laws) if laws else "It has no class with an acceleration method."
        raise InputError(f"{path.name} defines no {name!r}. {hint}")
    return getattr(module, name)


def check_interface(law: Any) -> None:
    try:
        inspect.signature(law.acceleration).bind(20.0, 20.0, 20.0)
    except (AttributeError, TypeError):
        raise InputError(
            f"{type(law).__name__} is no law: it needs a method acceleration(self, gap, speed, leader_speed)."
        ) from None


def _is_users(module: ModuleType | None) -> bool:
    file = getattr(module, "__file__", None)
    if module is None or not file or not file.endswith(".py") or module.__name__.startswith("sumo_vtg"):
        return False
    installed = "site-packages" in Path(file).parts or file.startswith(sysconfig.get_path("stdlib"))
    return not installed and Path(file).is_file()


def _own_modules(module: ModuleType | None, found: dict[str, ModuleType]) -> dict[str, ModuleType]:
    """The module and the user's modules that it imports, however indirectly."""
    if module is None or module.__name__ in found or not _is_users(module):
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


def _code_text(code: CodeType) -> list[Any]:
    constants = [_code_text(item) if isinstance(item, CodeType) else repr(item) for item in code.co_consts]
    return [code.co_code.hex(), code.co_names, constants]


def _class_text(kind: type) -> list[Any]:
    """For a class with no file of its own: its methods, and the plain values that they can see."""
    text: list[Any] = []
    for owner in kind.__mro__[:-1]:
        for name, member in vars(owner).items():
            if inspect.isfunction(member):
                seen = inspect.getclosurevars(member)
                values = {**seen.globals, **seen.nonlocals}
                numbers = {key: value for key, value in values.items() if isinstance(value, int | float)}
                helpers = [_code_text(v.__code__) for v in values.values() if inspect.isfunction(v)]
                text.append([name, _code_text(member.__code__), repr(member.__defaults__), numbers, helpers])
            elif isinstance(member, int | float | tuple) and not name.startswith("__"):
                text.append([name, repr(member)])
    return text


def _state_text(value: Any, depth: int = 0) -> Any:
    if inspect.isfunction(value):
        return _code_text(value.__code__)
    if hasattr(value, "tolist"):  # repr would abbreviate an array
        return repr(value.tolist())
    if hasattr(value, "__dict__") and depth < 4:
        return {key: _state_text(item, depth + 1) for key, item in vars(value).items()}
    return repr(value)


def make_portable(law: Any) -> str:
    """Have the law's code travel with it to other processes, and return a fingerprint of it."""
    kind = law if isinstance(law, type) else type(law)
    modules = _own_modules(sys.modules.get(kind.__module__), {})
    # A script changes whenever it asks for more seeds, so its text cannot stand for the law.
    modules.pop("__main__", None)
    for module in modules.values():
        cloudpickle.register_pickle_by_value(module)
    sources = [read_text(str(module.__file__)) for module in modules.values()]
    state = None if law is kind else _state_text(law)
    return digest(kind.__qualname__, sources, _class_text(kind), state)
