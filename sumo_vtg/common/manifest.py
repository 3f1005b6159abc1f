"""Reads and writes `manifest.json`, which records what a result folder holds and what made it."""

from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from sumo_vtg.common.files import PathLike, check_format, file_name, read_json, require_keys, write_json
from sumo_vtg.common.versions import FORMAT, describe, versions
from sumo_vtg.errors import InputError

_STUDY_KEYS = ("identity", "law_fingerprints")
_KEYS_BY_COMMAND = {
    "run": ("label", "law", "penetration", "seed", "notes", "verdict"),
    "sweep": ("grid", *_STUDY_KEYS),
    "optimize": ("plan", "notes", *_STUDY_KEYS),
    "assess": ("plan", "notes", *_STUDY_KEYS),
}


class OtherStudyError(InputError):
    """The folder holds another study's results, which new results must neither replace nor mix with."""


class Study(NamedTuple):
    """Identifies a result by the command that makes it, a name for its folder, and a hash of its inputs."""

    command: str
    name: str
    key: str
    """A hash of everything that the result depends on."""

    def _may_use(self, folder: Path) -> bool:
        """Return True if the folder has no manifest, or holds this same study made by the same code."""
        if not (folder / "manifest.json").exists():
            return True
        try:
            held = read_manifest(folder)
        except InputError:  # a damaged folder must not block the default names
            return False
        return (held["command"], held.get("study"), held["versions"]) == (self.command, self.key, versions())

    def folder(self, wanted: PathLike | None) -> Path:
        """Return the folder for this study's results: one that has no results yet, or holds this same study.

        If `wanted` is not such a folder, raise `OtherStudyError`. If it is None, take the first such folder among
        `results/COMMAND-NAME`, `results/COMMAND-NAME-2`, and so on.
        """
        if wanted is None:
            name = f"{self.command}-{file_name(self.name)}"
            candidates = (Path("results", name if n == 1 else f"{name}-{n}") for n in count(1))
            return next(filter(self._may_use, candidates))
        if not self._may_use(folder := Path(wanted)):
            held = read_manifest(folder)
            if held["command"] == self.command:
                check_same_code(folder, held)
            raise OtherStudyError(f"{folder} holds another study, made by `{held['command']}`. Choose another --out.")
        return folder


def check_same_code(folder: Path, manifest: dict[str, Any]) -> None:
    """Raise `OtherStudyError` if the folder was made by other code of sumo-vtg, or with another version of SUMO."""
    if manifest["versions"] != versions():
        raise OtherStudyError(
            f"{folder} was made by {describe(manifest['versions'])}, and this is {describe(versions())}. "
            "Their results may differ, so they are not mixed. Choose another --out to run anew, or go on with the "
            "code that made it. `sumo-vtg report` still opens it."
        )


def write_manifest(folder: Path, command: str, settings: dict[str, Any], **more: Any) -> None:
    """Write the folder's manifest, with the current versions. `more` holds any further keys."""
    content = {"format": FORMAT, "command": command, "versions": versions(), "settings": settings, **more}
    write_json(folder / "manifest.json", content)


def read_manifest(folder: Path) -> dict[str, Any]:
    """Read the folder's manifest. Raise `InputError` if it is missing, is not ours, or has another format."""
    path = folder / "manifest.json"
    if not path.is_file():
        raise InputError(f"{folder} is no result folder: it has no manifest.json.")
    manifest = read_json(path)
    if not isinstance(manifest, dict) or not {"command", "versions"} <= manifest.keys():
        raise InputError(f"{path} was not written by sumo-vtg.")
    check_format(manifest.get("format"), path)
    require_keys(manifest, ("settings", *_KEYS_BY_COMMAND.get(str(manifest["command"]), ())), path)
    return manifest


def begin_folder(folder: Path, result: Any, settings: dict[str, Any], **more: Any) -> dict[str, Any]:
    """Write a result's manifest and summary, and return the manifest."""
    write_manifest(folder, result.study.command, settings, study=result.study.key, **more)
    write_json(folder / "summary.json", result.summary)
    return read_manifest(folder)
