"""Looking at Python code: whose it is, and what it names."""

import sysconfig
from pathlib import Path
from types import CodeType, ModuleType

INSTALLED = {"site-packages", "dist-packages"}


def is_users(module: ModuleType | None) -> bool:
    file = getattr(module, "__file__", None)
    if module is None or not file or not file.endswith(".py") or module.__name__.partition(".")[0] == "sumo_vtg":
        return False
    installed = INSTALLED & set(Path(file).parts) or file.startswith(sysconfig.get_path("stdlib"))
    return not installed and Path(file).is_file()


def names_used(code: CodeType) -> set[str]:
    inner = (names_used(item) for item in code.co_consts if isinstance(item, CodeType))
    return set(code.co_names).union(*inner)
