"""`manifest.json`: what a result folder holds, and what made it."""

from pathlib import Path
from typing import Any

from sumo_vtg.errors import InputError
from sumo_vtg.files import check_format, read_json, write_json
from sumo_vtg.versions import FORMAT, versions


def write_manifest(folder: Path, command: str, settings: dict[str, Any], **more: Any) -> None:
    content = {"format": FORMAT, "command": command, "versions": versions(), "settings": settings, **more}
    write_json(folder / "manifest.json", content)


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / "manifest.json"
    if not path.is_file():
        raise InputError(f"{folder} is no result folder: it has no manifest.json.")
    manifest = read_json(path)
    if not isinstance(manifest, dict) or "command" not in manifest:
        raise InputError(f"{path} was not written by sumo-vtg.")
    check_format(manifest.get("format"), path)
    return manifest


def check_free(folder: Path, command: str) -> None:
    """A command may replace its own kind of result, but no other."""
    if (folder / "manifest.json").exists() and (held := read_manifest(folder)["command"]) != command:
        raise InputError(f"{folder} holds the results of `{held}`. Choose another --out.")
