"""Identifies what made a result: the versions of sumo-vtg and SUMO, and a fingerprint of the package's code."""

import hashlib
import os
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path

FORMAT = 1
"""The version of the format of result folders, scenario files and car files."""

_PACKAGE = Path(__file__).parents[1]
_NOT_CODE = {"__pycache__", "scenarios", "networks"}  # a wheel has the last two inside, and a checkout beside it

_Listing = tuple[tuple[str, int, int], ...]


def _list_sources() -> _Listing:
    """List each source file's path in the package, its modification time in ns, and its size in bytes."""
    found, folders = [], [""]
    for folder in folders:
        # Files can vanish while they are listed, for example during a git checkout.
        with suppress(OSError), os.scandir(f"{_PACKAGE}/{folder}") as entries:
            for entry in entries:
                if entry.is_dir(follow_symlinks=False):
                    if entry.name not in _NOT_CODE:
                        folders.append(f"{folder}{entry.name}/")
                elif entry.name.endswith((".py", ".toml")) and entry.name[0] != ".":
                    status = entry.stat()
                    found.append((folder + entry.name, status.st_mtime_ns, status.st_size))
    return tuple(sorted(found))


_AT_IMPORT = _list_sources()


@lru_cache(maxsize=4)
def _fingerprint(sources: _Listing) -> str:
    """Hash the names and the content of the listed files, whatever their line endings."""
    state = hashlib.sha256()
    for name, _, _ in sources:
        state.update(name.encode() + (_PACKAGE / name).read_bytes().replace(b"\r\n", b"\n"))
    return state.hexdigest()[:12]


def code_on_disk() -> str:
    """Return a fingerprint of the code that a new process would run."""
    return _fingerprint(_list_sources())


def code_in_memory() -> str | None:
    """Return a fingerprint of the code that this process runs.

    It is None if the files have changed since the package was imported, because the process may then hold a mix of old
    and new modules.
    """
    return _fingerprint(_AT_IMPORT) if _list_sources() == _AT_IMPORT else None


def code_at_import() -> str | None:
    """A quicker `code_in_memory`, which checks the known files' modification times and does not look for new files."""
    try:
        is_same = all(os.stat(f"{_PACKAGE}/{name}").st_mtime_ns == time for name, time, _ in _AT_IMPORT)  # noqa: PTH116
    except FileNotFoundError:
        is_same = False
    return _fingerprint(_AT_IMPORT) if is_same else None


@cache
def _installed() -> dict[str, str]:
    from importlib.metadata import version

    return {"sumo_vtg": version("sumo-vtg"), "sumo": version("eclipse-sumo")}


def versions() -> dict[str, str]:
    """Return the versions of sumo-vtg and SUMO and the fingerprint of the code on disk, as a manifest stores them."""
    return {**_installed(), "code": code_on_disk()}


def describe(made_by: dict[str, str]) -> str:
    """Put a result of `versions` into words for a message.

    >>> describe({"sumo_vtg": "0.2.0", "sumo": "1.28.0", "code": "0a1b"})
    'sumo-vtg 0.2.0 (code 0a1b) with SUMO 1.28.0'
    """
    code = f" (code {made_by['code']})" if "code" in made_by else ""
    python = f" on Python {made_by['python']}" if "python" in made_by else ""
    return f"sumo-vtg {made_by.get('sumo_vtg')}{code} with SUMO {made_by.get('sumo')}{python}"
