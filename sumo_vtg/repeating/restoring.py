"""Getting a result's scenario, laws and files back from its folder. `sweeps/keeping.py` has put them there."""

import pickle
import shutil
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sumo_vtg.common import user_code
from sumo_vtg.common.files import make_folder
from sumo_vtg.errors import USER_ERRORS, InputError
from sumo_vtg.runs.loading import KINDS
from sumo_vtg.settings.base import flatten, validate
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.resolving import choose_law
from sumo_vtg.settings.scenario import Scenario
from sumo_vtg.sumo.bundle import pack
from sumo_vtg.sweeps.keeping import KEPT, bundle_checksum, checksum


def _inside(root: Path, place: str) -> Path:
    """Return a path that the manifest names, and refuse one that leads out of `root`."""
    if not (path := (root / place).resolve()).is_relative_to(root.resolve()):
        raise InputError(f"The manifest is damaged: {place!r} lies outside the folder.")
    return path


def _find_large_input(entry: Mapping[str, Any], folder: Path) -> Path:
    """Return the file that was too large to keep: where it was, or by its name here or in the result's folder."""
    name = Path(entry["name"].replace("\\", "/")).name
    for path in filter(Path.is_file, (folder / name, Path(name), Path(entry["name"]))):
        if (bundle_checksum(pack(path)) if entry.get("is_network") else checksum(path)) == entry["sha256"]:
            return path.resolve()
    what = f"The network of {name}" if entry.get("is_network") else name
    raise InputError(
        f"{what} ({entry['bytes'] / 1e6:.0f} MB) was too large to keep, and is missing or has changed. Put it into "
        f"{folder}, or start from the folder that holds it. Its SHA-256 checksum is {entry['sha256']}."
    )


class Restored:
    """A copy of a result's kept files, in which a law may write as it likes, and the objects that they give."""

    def __init__(self, folder: Path, manifest: Mapping[str, Any], copy: Path) -> None:
        self._manifest, self._copy = manifest, copy.resolve()
        self.kept: Mapping[str, Any] = manifest.get("kept", {})
        """The manifest's entry. An earlier release's folder has none, and its files are sought where they were."""
        if "lacks" in self.kept:
            raise InputError(f"{folder} cannot be repeated. {self.kept['lacks']}")
        if (folder / KEPT).is_dir():
            shutil.copytree(folder / KEPT, copy, dirs_exist_ok=True)
        self._paths: dict[str, str] = {}
        """The path that each file has now, by the one that it had."""
        self.notes: list[str] = []
        for entry in self.kept.get("files", ()):
            path = _inside(copy, entry["place"])
            if not entry["is_kept"] and entry.get("is_network"):
                path = _find_large_input(entry, folder)
            elif not entry["is_kept"]:
                shutil.copy(_find_large_input(entry, folder), make_folder(path.parent) / path.name)
            elif not path.is_file():
                raise InputError(f"{folder / KEPT / entry['place']} is missing, so this result cannot be made again.")
            elif not entry.get("is_network") and checksum(path) != entry["sha256"]:
                self.notes.append(f"{folder / KEPT / entry['place']} has been changed since it was kept.")
            self._paths[entry["name"]] = str(path)
        self.working_folder = make_folder(_inside(copy, self.kept["working_folder"])) if self.kept else Path.cwd()
        self.import_folders = [str(_inside(copy, place)) for place in self.kept.get("import_folders", ())]

    def possible_causes(self) -> list[str]:
        """Return the ways in which the laws may have read other data now than when the result was made."""
        causes = []
        for entry in (x for x in self.kept.get("files", ()) if x.get("is_held")):
            if entry["changed_after_start"]:
                causes.append(
                    f"{entry['name']} was changed after the run began, so the kept copy may not be what it read."
                )
            elif (original := Path(entry["name"])).is_file() and checksum(original) != entry["sha256"]:
                causes.append(f"{original} has changed since. Code that names it by its whole path reads the new one.")
        return causes

    def _name_of(self, reference: Mapping[str, str]) -> str:
        return self._paths[reference["file"]] + (f":{reference['name']}" if "name" in reference else "")

    def load(self, reference: Mapping[str, str] | None) -> Any:
        """Return the class, function or object that `_Keeper.code` has kept. This runs the user's code."""
        if reference is None:
            return None
        if "file" in reference:
            return user_code.load_from_file(Path(self._paths[reference["file"]]), reference["name"])
        user_code.require_trust(path := _inside(self._copy, reference["pickle"]))
        if reference["python"] != "{}.{}".format(*sys.version_info):
            raise InputError(
                f"This result was made from an object in Python {reference['python']}, so repeat it in that."
            )
        try:
            return pickle.loads(path.read_bytes())
        except USER_ERRORS as error:
            raise InputError(f"Cannot load the kept {path.name}: {user_code.describe_error(error)}") from error

    def relocated(self, value: Any) -> Any:
        """Return a setting's value, with each name of a kept file or of a user's law replaced by that of its copy."""
        if isinstance(value, dict):
            return {self.relocated(key): self.relocated(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(self.relocated, value))
        if not isinstance(value, str):
            return value
        reference = {**self.kept.get("inputs", {}), **self.kept.get("code", {})}.get(value)
        return self._name_of(reference) if reference else self._paths.get(value, value)

    def scenario(self) -> Scenario:
        settings = self.relocated(self._manifest["settings"])
        if "own_scenario" in self._manifest and not self.kept.get("scenario"):
            raise InputError(
                f"This folder has not kept the code of its scenario, {self._manifest['own_scenario']['class']}."
            )
        if not (kind := self.load(self.kept.get("scenario")) or KINDS.get(settings.get("kind"))):
            raise InputError(f"This sumo-vtg has no scenario of the kind {settings.get('kind')!r}.")
        scenario = validate(kind, settings)
        # Some defaults follow other settings unless they were given. In an earlier release's folder none does.
        scenario._in_file = set(self.kept.get("given", flatten(settings)))
        return scenario

    def laws(self, scenario: Scenario, described: Mapping[str, Mapping[str, Any]]) -> dict[str, LawChoice]:
        """Return the laws by label. `described` has their names and parameters, which is all that an old folder has."""
        laws = {}
        for label, parameters in described.items():
            if about := self.kept.get("laws", {}).get(label):
                law = choose_law(self.load(about.get("object")) or self.relocated(about["argument"]), scenario)
                fixed = self.relocated(about["fixed"])
            else:
                law = choose_law(parameters.get("name", label), scenario)
                usual = law.describe(scenario)
                fixed = law.fixed | {key: x for key, x in parameters.items() if usual.get(key) != x and law.takes(key)}
            laws[label] = replace(law, label=label, fixed=fixed)
        return laws


def only_for(laws: Mapping[str, LawChoice], scenario: Scenario) -> Scenario:
    """Return the scenario without the parameters of laws that were not run, since their files were not kept."""
    members = [member for law in laws.values() for member in law.single_laws]
    table = {
        key: x for key, x in scenario.law.items() if any(key not in law.fixed and law.takes(key) for law in members)
    }
    return scenario.model_copy(update={"law": table})
