"""Keeping in a result folder the files that made it, so that `repeat` needs nothing else.

The files go into `kept/`, where they lie relative to each other as they did. The manifest's entry "kept" lists them.
"""

import hashlib
import json
import math
import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sumo_vtg.common import user_code
from sumo_vtg.common.contents import Contents
from sumo_vtg.common.files import absolute, plain, write_atomically
from sumo_vtg.errors import InputError
from sumo_vtg.laws.external.base import ControllerFile, weight_file_names
from sumo_vtg.platoon.replay import RecordingFile
from sumo_vtg.runs.watch import NamedWatch
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.scenario import InputFiles, Scenario
from sumo_vtg.sumo.bundle import Bundle
from sumo_vtg.sumo.xml import configuration
from sumo_vtg.sweeps.held_files import HeldFiles, law_contents

KEPT = "kept"
MOST_BYTES = 20_000_000
"""A larger file, or a larger network with its demand, is only named, with its checksum."""


def checksum(content: bytes | Path) -> str:
    """Return the SHA-256 of some bytes, or of a file."""
    if isinstance(content, bytes):
        return hashlib.sha256(content).hexdigest()
    with content.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def bundle_checksum(bundle: Bundle) -> str:
    """Return one checksum for a SUMO configuration and all the files that it reads."""
    return checksum(b"".join([configuration(bundle.options), *bundle.files.values()]))


class _Keeper:
    """Collects the files of one result. A reference to one is its original path, until `write` knows their root."""

    def __init__(self, started: float) -> None:
        self._started, self._held = started, set[Path]()
        self._contents: dict[Path, bytes | Path] = {}
        self._made: dict[str, bytes] = {}
        """The files that had no path of their own, by their path in the folder."""
        self._entries: list[dict[str, Any]] = []
        self._import_folders: dict[Path, None] = {}
        self._needs_working_folder = False

    def file(self, path: Path, content: bytes | None = None) -> str:
        self._contents.setdefault(path := absolute(path), path if content is None else content)
        return str(path)

    def code(self, item: Any) -> dict[str, str]:
        """Keep a user's class, function or object: as its source files if it came from one, and else pickled."""
        if not (source := user_code.source_of(item)):
            name = f"objects/{len(self._made)}.pickle"
            user_code.make_portable(item)
            self._made[name] = user_code.pickled(item, "An object of yours")
            return {"pickle": name, "python": "{}.{}".format(*sys.version_info)}
        for path, text in source.texts.items():
            self.file(path, text.encode())
        for path, folder in user_code.imported_files(item).items():
            self.file(path)
            self._import_folders[folder] = None
        return {"file": str(source.path), "name": source.name}

    def law(self, law: LawChoice) -> dict[str, str]:
        if not isinstance(file := law.template, ControllerFile):
            return self.code(law.template)
        for name, content in file.companions.items():
            self.file(file.path.parent / name, content)
        return {"file": self.file(file.path, file.content)}

    def held(self, files: HeldFiles) -> None:
        for file in files.files:
            self._held.add(Path(self.file(file.path)))
            self._needs_working_folder |= file.is_whole_path and not Path(file.text).is_absolute()
            for name in weight_file_names(file.path.read_bytes()) if file.path.suffix == ".onnx" else ():
                self.file(file.path.parent / name)

    def scenario_file(self, name: str, inputs: InputFiles) -> dict[str, Any]:
        """Keep a recording or a network, which the setting `file` calls `name`."""
        if isinstance(inputs, RecordingFile):
            return {"file": self.file(inputs.path, None if inputs.path.suffix == ".gz" else inputs.content)}
        assert isinstance(inputs, Bundle)
        folder, size = f"network-{len(self._entries) + 1}", sum(map(len, inputs.files.values()))
        entry = {"name": str(absolute(name)), "bytes": size, "sha256": bundle_checksum(inputs), "is_network": True}
        self._entries.append(entry | {"place": f"{folder}/run.sumocfg", "is_kept": size <= MOST_BYTES})
        if size <= MOST_BYTES:
            self._made |= {f"{folder}/{x}": content for x, content in inputs.files.items()}
            self._made[f"{folder}/run.sumocfg"] = configuration(inputs.options)
        return {"file": entry["name"]}

    def write(self, folder: Path) -> dict[str, Any]:
        """Write the files, and return their entries for the manifest."""
        folders = [path.parent for path in self._contents] + ([Path.cwd()] if self._needs_working_folder else [])
        folders += self._import_folders
        roots = {x.anchor: Path(os.path.commonpath([y for y in folders if y.anchor == x.anchor])) for x in folders}

        def place(path: Path) -> str:
            drive = path.drive.strip(":\\").replace("\\", "-") if len(roots) > 1 else ""
            return Path("files", drive, path.relative_to(roots[path.anchor])).as_posix()

        for path, content in self._contents.items():
            size = len(content) if isinstance(content, bytes) else content.stat().st_size
            entry = {"name": str(path), "bytes": size, "sha256": checksum(content)}
            if path in self._held:
                entry |= {"is_held": True, "changed_after_start": path.stat().st_mtime > self._started}
            self._entries.append(entry | {"place": place(path), "is_kept": size <= MOST_BYTES})
            if size <= MOST_BYTES:
                self._made[place(path)] = content if isinstance(content, bytes) else content.read_bytes()
        for name, content in self._made.items():
            write_atomically(folder / KEPT / name, content)
        return {
            "files": self._entries,
            "working_folder": place(Path.cwd()) if self._needs_working_folder else "files",
            "import_folders": list(map(place, self._import_folders)),
        }


def _name_in_scenario(law: LawChoice, scenario: Scenario) -> str:
    """Return the text by which a command or the scenario names a user's law."""
    return str(scenario.variants.get(law.argument, {}).get("name", law.argument))


def keep_inputs(
    folder: Path,
    scenario: Scenario,
    laws: Iterable[LawChoice],
    inputs: Mapping[str, InputFiles | None] | None = None,
    watch: NamedWatch | None = None,
    measures: Mapping[str, Any] | None = None,
    started: float = math.inf,
    **more: Any,
) -> dict[str, Any]:
    """Copy into a result folder what it needs to be made again, and return the manifest's entry "kept".

    `inputs` are the scenario's files by the value of the setting `file`, and `more` goes into the entry as it is.
    `started` is when the work began, as `time.time` gives it, if that was before this call.

    What cannot be kept is no reason to lose a result, so then the entry only says why, under "lacks".
    """
    keeper, laws = _Keeper(started), list(laws)
    try:
        users = (member for law in laws for member in law.single_laws if member.fingerprint)
        entry = {
            "given": sorted(scenario.given),
            "laws": {
                law.label: {"argument": law.argument, "fixed": law.fixed}
                | ({"object": keeper.law(law)} if law.argument.startswith("YOUR_FILE.py:") else {})
                for law in laws
            },
            "code": {
                _name_in_scenario(x, scenario): keeper.law(x)
                for x in users
                if not x.argument.startswith("YOUR_FILE.py:")
            },
            "fingerprints": {
                law.label: law.identity(scenario) for law in laws if any(x.fingerprint for x in law.single_laws)
            },
            "scenario": keeper.code(type(scenario)) if scenario.is_users() else None,
            "inputs": {name: keeper.scenario_file(name, x) for name, x in (inputs or {}).items() if x},
            "watch": keeper.code(watch.given) if watch else None,
            "measures": {name: keeper.code(function) for name, function in (measures or {}).items()},
            **more,
        }
        others = Contents(watch and watch.given, measures, more.get("vary"), scenario.is_users() and type(scenario))
        keeper.held(HeldFiles.of([*law_contents(laws, scenario), ("", others)]))
        entry |= keeper.write(folder)
        json.dumps(plain(entry))
    except (InputError, OSError, TypeError) as error:
        return {"lacks": str(error)}
    return entry
