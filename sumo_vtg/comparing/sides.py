"""Reading a run, a sweep or an assessment of any release into the one form that `compare` works on."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sumo_vtg.assessment.results import load_assessment
from sumo_vtg.common.files import plain
from sumo_vtg.common.manifest import read_manifest
from sumo_vtg.display.names import label
from sumo_vtg.errors import InputError
from sumo_vtg.runs.overview import run_table
from sumo_vtg.runs.stored import read_summary, stored_scenario
from sumo_vtg.settings.base import flatten
from sumo_vtg.sweeps.results import load_sweep
from sumo_vtg.sweeps.statistics import TEXT_MEASURES

_MAIN_OF_A_PLATOON = ("min_gap_m", "min_ttc_s", "mean_l2_gain", "energy_kwh_100km", "collisions")
_MAIN_OF_AN_ASSESSMENT = ("outflow_veh_h", "fuel_g_km", "max_string_stable_delay_s", "survives_decel_m_s2")


class Side(NamedTuple):
    """One of the two results."""

    folder: Path
    command: str
    settings: dict[str, Any]
    """All that could explain a difference, by dotted key: the settings, the laws' parameters, and the versions."""
    keys: list[str]
    """The columns of `numbers` and `words` that tell their cases apart, such as "law" and "penetration"."""
    numbers: pd.DataFrame
    """A row for each case, `seed` and `measure`, with its `value`."""
    words: pd.DataFrame
    """The same for the measures that are words, such as a verdict."""
    main: list[str]
    """The measures that matter most."""
    notes: list[str]


def _settings(manifest: Mapping[str, Any], **more: Any) -> dict[str, Any]:
    # A folder of an earlier release lacks the later settings. They ran as their defaults do, so those are filled in.
    content = flatten(stored_scenario(manifest).model_dump(exclude={"sweep", "variants", "law"}))
    content |= flatten({key: x for key, x in manifest["settings"].items() if key not in ("sweep", "variants", "law")})
    content["cars"] = [{key: x for key, x in car.items() if key != "fit"} for car in content["cars"]]
    files = {f"checksum of {Path(x['name']).name}": x["sha256"][:16] for x in manifest.get("kept", {}).get("files", ())}
    code = {f"code of {label}": x for label, x in manifest.get("kept", {}).get("fingerprints", {}).items()}
    return plain(content | flatten({**more, "version": manifest["versions"]}) | files | code)


def _long(rows: pd.DataFrame, keys: list[str], measures: list[str]) -> pd.DataFrame:
    return rows.melt([*keys, "seed"], measures, "measure", "value")


def _of_run(folder: Path, manifest: dict[str, Any]) -> Side:
    summary, scenario = read_summary(folder), stored_scenario(manifest)
    rows = pd.DataFrame([{"seed": manifest["seed"], **summary}])
    numbers = [key for key, value in summary.items() if value is None or isinstance(value, int | float)]
    words = [key for key in TEXT_MEASURES if isinstance(summary.get(key), str)]
    shown = {row[0] for row in run_table(scenario, summary).rows}
    main = (
        [key for key in numbers if label(key) in shown or key.startswith("after_")]
        if scenario.is_road
        else _MAIN_OF_A_PLATOON
    )
    settings = _settings(manifest, **{key: manifest[key] for key in ("law", "penetration", "seed")})
    return Side(folder, "run", settings, [], _long(rows, [], numbers), _long(rows, [], words), list(main), [])


def _of_sweep(folder: Path, manifest: dict[str, Any]) -> Side:
    sweep = load_sweep(folder)
    keys, runs = ["law", "penetration", *sweep.grid.vary], sweep.runs[sweep.runs["status"] == "ok"]
    numbers = [key for key in runs if f"{key}_ci95" in sweep.table]
    laws = {name: about.get("parameters", {}) for name, about in manifest.get("laws", {}).items()}
    laws = laws or {"every law": manifest["settings"]["law"]}  # an unfinished sweep has not described its laws yet
    # The manifest has only the first value of a varied setting in its usual place, so all of them are put there.
    vary = sweep.grid.vary
    laws = {name: {key: vary.get(f"law.{key}", x) for key, x in values.items()} for name, values in laws.items()}
    settings = _settings(manifest, laws=laws, sweep=manifest["grid"], watch=manifest.get("watch"))
    settings = {key: vary.get(key, value) for key, value in settings.items()}
    main = [*sweep.scenario.report_contents().main_measures, *sweep.own_measures, "collisions"]
    notes = (
        [f"{folder} lacks {n} of its runs, which are unfinished or failed."]
        if (n := sweep.grid.size() - len(runs))
        else []
    )
    words = _long(runs, keys, [key for key in TEXT_MEASURES if key in runs])
    return Side(folder, "sweep", settings, keys, _long(runs, keys, numbers), words, main, notes)


def _of_assessment(folder: Path, manifest: dict[str, Any]) -> Side:
    assessment = load_assessment(folder)
    assert assessment.by_seed is not None
    rows = assessment.by_seed[assessment.by_seed["figure"] != ""].rename(columns={"figure": "measure"})
    # The name of the road is left out, so that the same laws can be compared on two roads.
    rows = rows.assign(case=rows["case"].mask(rows["part"] == "capacity", rows["case"].str.rpartition(" ")[2]))
    keys = ["law", "actuator", "part", "case", "speed", "filter"]
    words = rows.assign(measure="verdict", value=rows["verdict"]).query("value != ''").drop_duplicates([*keys, "seed"])
    settings = _settings(
        manifest, law=manifest["settings"]["law"], assess=manifest["plan"], variants=manifest["settings"]["variants"]
    )
    notes = [f"{folder} has {assessment.missing} tasks left."] if assessment.missing else []
    columns = [*keys, "seed", "measure", "value"]
    return Side(folder, "assess", settings, keys, rows[columns], words[columns], list(_MAIN_OF_AN_ASSESSMENT), notes)


def read_side(folder: Path) -> Side:
    readers, manifest = {"run": _of_run, "sweep": _of_sweep, "assess": _of_assessment}, read_manifest(folder)
    if manifest["command"] not in readers:
        raise InputError(
            f"{folder} holds the results of `{manifest['command']}`. compare takes runs, sweeps or assessments."
        )
    return readers[manifest["command"]](folder, manifest)
