"""Reading a scenario and a run back from a result folder. No file of a user's is needed for that, and none is run."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import ConfigDict

from sumo_vtg.common.files import PathLike, read_json, read_table, read_trajectories, require_files, require_keys
from sumo_vtg.common.manifest import Study, read_manifest
from sumo_vtg.errors import InputError
from sumo_vtg.platoon.base import PlatoonScenario
from sumo_vtg.roads import Road
from sumo_vtg.roads.base import SumoScenario
from sumo_vtg.runs.loading import KINDS
from sumo_vtg.runs.playback import read_playback
from sumo_vtg.runs.result import Run
from sumo_vtg.settings.base import validate
from sumo_vtg.settings.choice import StoredLaw
from sumo_vtg.settings.scenario import ReportContents, Scenario

if TYPE_CHECKING:
    import pandas as pd

_BASES: dict[str, type[Scenario]] = {"road": Road, "sumo": SumoScenario, "platoon": PlatoonScenario}
"""The classes that can stand in for a user's scenario, the most specific first."""


def describe_users_scenario(scenario: Scenario) -> dict[str, Any]:
    """Return what a manifest must hold so that the results of a user's scenario open without its file."""
    if not scenario.is_users():
        return {}
    contents = scenario.report_contents()
    about = {
        "class": type(scenario).__name__,
        "base": next(name for name, base in _BASES.items() if isinstance(scenario, base)),
        "report": asdict(contents) | {"ramp_lanes": sorted(contents.ramp_lanes)},
        "own_measures": getattr(scenario, "own_measures", ()),
    }
    return {"own_scenario": about}


def stored_scenario(manifest: Mapping[str, Any]) -> Scenario:
    """Return the scenario of a result folder. For a user's class it is a stand-in, which cannot be run."""
    settings = manifest["settings"]
    if "own_scenario" in manifest:
        return _stand_in(manifest["own_scenario"], settings)
    if settings.get("kind") not in KINDS:
        raise InputError(f"This sumo-vtg has no scenario of the kind {settings.get('kind')!r}.")
    return validate(KINDS[settings["kind"]], settings)


def _stand_in(about: Mapping[str, Any], settings: Mapping[str, Any]) -> Scenario:
    base: Any = _BASES[about["base"]]

    class StoredScenario(base):
        model_config = ConfigDict(extra="allow")  # the settings that the user's class added stay plain values
        own_measures: ClassVar[tuple[str, ...]] = tuple(about["own_measures"])

        def report_contents(self) -> ReportContents:
            return ReportContents(**about["report"])

        def check_run(self, penetration: float, gui: bool = False, backend: str | None = None) -> None:
            raise InputError(f"A stored result has no code to run. Name the scenario as FILE.py:{about['class']}.")

    # The user's class may have added keys to one of the base's tables, which would refuse them.
    tables = {name: getattr(field.annotation, "model_fields", None) for name, field in base.model_fields.items()}
    known = {
        name: {key: x for key, x in value.items() if key in keys} if (keys := tables.get(name)) else value
        for name, value in settings.items()
    }
    return validate(StoredScenario, known)


def read_summary(folder: Path) -> dict[str, Any]:
    """Read a stored run's measures, and refuse a damaged file."""
    summary = read_json(path := folder / "summary.json")
    require_keys(summary, ("vehicles", "controlled_vehicles", "collisions", "min_ttc_s"), path)
    return summary


def read_detector_rows(folder: Path) -> "pd.DataFrame | None":
    """Read a stored run's `detectors.csv`, or return None if it has none. A damaged file is refused."""
    if not (path := folder / "detectors.csv").exists():
        return None
    rows, numbers = read_table(path), ["time", "position", "flow_veh_h", "speed_m_s"]
    require_keys(rows, ("station", *numbers), path)
    is_whole = len(rows) == rows["time"].nunique() * rows["station"].nunique()
    if len(rows) and not (is_whole and all(rows[key].dtype.kind in "fi" for key in numbers)):
        raise InputError(f"{path} is damaged: it needs a row of numbers for each minute and station.")
    return rows


def load_run(folder: PathLike) -> Run:
    """Read a stored `run` or `replay` of any release, from its folder or from the path that `save` returns.

    The numbers in its tables have 12 digits.
    """
    folder = Path(folder).parent if Path(folder).name == "report.html" else Path(folder)
    manifest = read_manifest(folder)
    if manifest["command"] != "run":
        hint = " Use load_sweep." if manifest["command"] == "sweep" else ""
        raise InputError(f"{folder} holds the results of `{manifest['command']}`, not of a run.{hint}")
    require_files(folder / "trajectories.csv", folder / "vehicles.csv")
    paths = {name: folder / f"{name}.csv" for name in ("vehicles", "overrides")}
    scenario, label, parameters = stored_scenario(manifest), manifest["label"], dict(manifest["law"])
    trajectories = read_trajectories(folder / "trajectories.csv", manifest.get("trajectory_rows"))
    commands, lane_map = read_playback(folder, len(trajectories))
    return Run(
        Study("run", f"{scenario.name}-{label}", manifest.get("study", "")),
        scenario,
        StoredLaw(label, parameters.pop("name"), None, parameters),
        manifest["penetration"],
        manifest["seed"],
        read_summary(folder),
        notes=manifest["notes"],
        road=manifest.get("road", {}),
        understanding=manifest.get("understanding", ""),
        transport=manifest.get("transport", ""),
        detectors=read_detector_rows(folder),
        trajectories=trajectories,
        commands=commands,
        lane_map=lane_map,
        recorded=read_trajectories(folder / "recorded.csv") if (folder / "recorded.csv").exists() else None,
        **{name: read_table(path) for name, path in paths.items() if path.exists()},
    )
