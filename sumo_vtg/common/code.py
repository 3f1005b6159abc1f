"""Inspects Python code: whether a module is the user's own, and which names a function uses."""

import sysconfig
from pathlib import Path
from types import CodeType, ModuleType

_INSTALLED = {"site-packages", "dist-packages"}
"""The names of the folders that hold installed packages."""


def is_user_module(module: ModuleType | None) -> bool:
    """Return True if the module is a `.py` file of the user's own.

    That excludes sumo-vtg itself, the standard library and installed packages.
    """
    file = getattr(module, "__file__", None)
    if module is None or not file or not file.endswith(".py") or module.__name__.partition(".")[0] == "sumo_vtg":
        return False
    installed = _INSTALLED & set(Path(file).parts) or file.startswith(sysconfig.get_path("stdlib"))
    return not installed and Path(file).is_file()


def is_bare_folder(module: ModuleType | None) -> bool:
    """Return True for a package of the user's that is a folder with no `__init__.py`."""
    folders = getattr(module, "__path__", ()) if getattr(module, "__file__", "") is None else ()
    return any(not _INSTALLED & set(Path(folder).parts) for folder in folders)


def names_used(code: CodeType) -> set[str]:
    """Return the global and attribute names that the code uses, including those in functions nested in it."""
    inner = (names_used(item) for item in code.co_consts if isinstance(item, CodeType))
    return set(code.co_names).union(*inner)
