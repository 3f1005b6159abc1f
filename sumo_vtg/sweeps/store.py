"""Stores a sweep in a folder, as a manifest and one small file for each finished run, so that it can be resumed."""

import gzip
import os
import warnings
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from sumo_vtg.common.files import digest, read_json, write_atomically, write_json
from sumo_vtg.common.manifest import OtherStudyError, check_same_code, read_manifest, write_manifest
from sumo_vtg.common.versions import versions
from sumo_vtg.errors import InputError, ResultWarning, RunError
from sumo_vtg.sweeps.held_files import UNSEEN, WRITTEN
from sumo_vtg.sweeps.plan import Task


class Store:
    """The folder of a sweep or an assessment. A run's record is the file `runs/KEY.json`, named by its task's key."""

    def __init__(self, folder: Path, command: str = "sweep") -> None:
        self.folder, self._command = folder, command
        self._description: dict[str, Any] = {}
        self._transports: set[str] = set()

    @classmethod
    def default(cls, command: str, name: str, identity: dict[str, Any], *fingerprints: dict[str, str]) -> "Store":
        """Choose a folder under `results` for a study that was given none. `identity` and `fingerprints` go to `check`.

        The folder is called `name`. If another study has that folder, a hash is added to the name.
        """
        for folder in (name, f"{name}-{digest(identity, versions())[:6]}"):
            with suppress(InputError):  # another study's, or a damaged one
                (store := cls(Path("results", folder), command)).check(identity, *fingerprints)
                return store
        return cls(Path("results", f"{name}-{digest(identity, versions(), *fingerprints)[:6]}"), command)

    def check(self, identity: dict[str, Any], laws: dict[str, str], inputs: dict[str, str]) -> dict[str, Any]:
        """Raise `OtherStudyError` if the folder holds results that this study's must not be mixed with.

        `identity` is what all runs in a folder must have in common. `laws` and `inputs` are the fingerprints of the
        laws and the input files by name: new ones may be added, but known ones must not have changed. A folder of the
        same command in which no run has succeeded is always accepted.

        Return these three as entries for the manifest, including the laws and inputs that the folder has seen before.
        """
        current = {"identity": identity, "law_fingerprints": laws, "inputs": inputs}
        if not (self.folder / "manifest.json").exists():
            if any(self.folder.glob("runs/*.json")):
                raise OtherStudyError(
                    f"{self.folder} holds runs, but no manifest.json to say whose. Choose another --out."
                )
            return current
        stored = read_manifest(self.folder)
        if stored["command"] != self._command:
            raise OtherStudyError(f"{self.folder} holds the results of `{stored['command']}`. Choose another --out.")
        if not any(
            record["status"] == "ok" for record in map(self._read_record, self.folder.glob("runs/*.json")) if record
        ):
            return current
        check_same_code(self.folder, stored)
        self._transports = set(stored.get("transports", ()))
        before = stored["identity"]
        changes = [
            f"{key} was {before.get(key)!r}, now {identity.get(key)!r}"
            for key in sorted(before.keys() | identity.keys())
            if before.get(key) != identity.get(key)
        ]
        changed_laws = {law for law, old in stored["law_fingerprints"].items() if laws.get(law, old) != old}
        if changed_laws:  # a law that never finished a run has nothing to mix with
            records = filter(None, map(self._read_record, self.folder.glob("runs/*.json")))
            changed_laws &= {record["law"] for record in records if record["status"] == "ok"}
        changes += [f"the law {law} has changed" for law in sorted(changed_laws)]
        written = {name: old for name, old in stored.get("inputs", {}).items() if old == WRITTEN}
        changes += [
            f"{name} {'cannot be compared' if old.startswith(UNSEEN) else 'has changed'}"
            for name, old in stored.get("inputs", {}).items()
            if inputs.get(name, old) != old and name not in written
        ]
        if changes:
            raise OtherStudyError(f"{self.folder} holds other results: {'; '.join(changes[:3])}. Choose another --out.")
        current["inputs"] = inputs | written
        return {key: stored.get(key, {}) | now for key, now in current.items()}

    def describe(self, settings: dict[str, Any], **more: Any) -> None:
        """Write the folder's manifest. It also lists the transports by which the stored runs have reached SUMO."""
        self._description = {"settings": settings, **more}
        write_manifest(self.folder, self._command, **self._description, transports=sorted(self._transports))

    def check_held_files(self, written: Sequence[str], changed: Sequence[str]) -> None:
        """Note the files that a law has written in a run. Raise `RunError` if one that it only reads has changed."""
        inputs = self._description["inputs"]
        if any(inputs.get(name) != WRITTEN for name in written):
            inputs |= dict.fromkeys(written, WRITTEN)
            self.describe(**self._description)
        if changed := [name for name in changed if inputs.get(name) != WRITTEN]:
            raise RunError(
                f"A law holds the file {changed[0]}, which has changed meanwhile, so the work stops here. "
                "Finished runs are stored. Put the file back to resume, or choose another --out."
            )

    @staticmethod
    def _read_record(path: Path) -> dict[str, Any] | None:
        """Read a run's record. Return None if its file is missing, or has been damaged by something else."""
        try:
            record = read_json(path)
        except InputError:
            return None
        if not (isinstance(record, dict) and {"status", "law", "penetration", "seed"} <= record.keys()):
            return None
        return record if record["status"] != "ok" or isinstance(record.get("figures"), dict) else None

    def count(self) -> int:
        """Return the number of stored runs, including failed ones."""
        return sum(1 for _ in self.folder.glob("runs/*.json"))

    def record(self, task: Task) -> dict[str, Any] | None:
        """Return the stored record of a task's run, or None if there is no readable one."""
        return self._read_record(self._record_path(task))

    def _record_path(self, task: Task) -> Path:
        return self.folder / "runs" / f"{task.key}.json"

    def trajectories_path(self, task: Task) -> Path:
        """Return the path for a task's trajectories, which depends on whether it keeps all of them or a sample."""
        return self.folder / ("trajectories" if task.keep == "all" else "samples") / f"{task.key}.csv.gz"

    def is_done(self, task: Task) -> bool:
        """Return True if the task's run has succeeded, and its full trajectories are stored if it asks for them.

        A run with a damaged file is not done, and a warning names that file.
        """
        if damaged := self.damaged_record(task) or self._damaged_trajectories(task):
            warnings.warn(f"{damaged} is damaged, so its run is made again.", ResultWarning, 2)
            return False
        record = self.record(task)
        whole = task.keep != "all" or self.trajectories_path(task).exists()
        return record is not None and record["status"] == "ok" and whole

    def damaged_record(self, task: Task) -> Path | None:
        """Return the path of a task's record if that file is there and cannot be read."""
        path = self._record_path(task)
        return path if path.exists() and not self._read_record(path) else None

    def _damaged_trajectories(self, task: Task) -> Path | None:
        path = self.trajectories_path(task)
        if task.keep == "none" or not path.exists():
            return None
        try:
            with gzip.open(path) as file:  # its checksum is tested at its end
                return None if file.seek(0, os.SEEK_END) else path
        except (OSError, EOFError, zlib.error):
            return path

    def put(
        self,
        task: Task,
        record: dict[str, Any],
        trajectories: bytes = b"",
        outputs: Mapping[str, bytes] = {},
        transport: str = "",
    ) -> None:
        """Store a run's record, its trajectories as gzipped CSV, and SUMO's output files by name.

        The record is written last, so that a run that has one also has its other files.
        """
        if transport and transport not in self._transports:
            self._transports.add(transport)
            self.describe(**self._description)
        for name, content in outputs.items():
            write_atomically(self.folder / "outputs" / task.key / name, content)
        if trajectories:
            write_atomically(self.trajectories_path(task), trajectories)
        named = {"law": task.law, "penetration": task.penetration, "seed": task.seed, "varied": task.varied}
        write_json(self._record_path(task), {**named, **record})
