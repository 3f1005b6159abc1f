"""Judging recordings."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sumo_vtg.common.files import PathLike, digest, fingerprint
from sumo_vtg.common.manifest import Study
from sumo_vtg.display import tables as display
from sumo_vtg.display.numbers import cell, counted
from sumo_vtg.errors import InputError
from sumo_vtg.measures.followers import Output, commonest, measure_followers, safety_summary, stretch_numbers
from sumo_vtg.measures.table import ttc
from sumo_vtg.readers import Recording, read_recording
from sumo_vtg.readers.choosing import named
from sumo_vtg.settings.base import SettingsTable, validate
from sumo_vtg.settings.loading import Changes, nest
from sumo_vtg.settings.reading import Reading, given
from sumo_vtg.settings.schema import Measure


class AnalysisSettings(SettingsTable):
    measure: Measure = Measure()


@dataclass(frozen=True, repr=False)
class Analysis(display.Displayable):
    """The measures of recordings."""

    recordings: dict[str, Recording]
    followers: pd.DataFrame
    """A row per follower and file."""
    refused: dict[str, str]
    """Files that could not be analysed, with the cause."""
    settings: dict[str, Any]

    def by_setting(self) -> dict[str, pd.DataFrame]:
        """The followers' trajectories of all files, by their time gap setting."""
        parts: dict[str, list[pd.DataFrame]] = {}
        for (file, setting), rows in self.followers.groupby(["file", "setting"]):
            table = self.recordings[file].table
            parts.setdefault(setting, []).append(table[table["vehicle"].isin(rows["vehicle"])])
        return {setting: pd.concat(tables, ignore_index=True) for setting, tables in parts.items()}

    def _is_brief(self, file: str, vehicle: str) -> bool:
        """Whether the stretch of a car's least TTC is, as a sensor's glitch would be."""
        recording = self.recordings[file]
        rows = recording.table[(recording.table["vehicle"] == vehicle) & recording.table["gap"].notna()]
        numbers = stretch_numbers(rows, recording.step)
        return bool((numbers == numbers[ttc(rows).argmin()]).sum() * recording.step < 1)

    @property
    def findings(self) -> list[str]:
        rows, files = self.followers, list(self.recordings)
        found = [f"{counted(len(rows), 'follower')} in {counted(len(files), 'file') if files[1:] else files[0]}."]
        for row in rows.dropna(subset="min_ttc_s").nsmallest(1, "min_ttc_s").itertuples():
            found.append(
                f"The least TTC is {cell(row.min_ttc_s)} s, of {row.vehicle}."
                + " It comes from a pair seen for under a second, so check it." * self._is_brief(row.file, row.vehicle)
            )
        return found + display.gain_findings(rows.to_dict("records"))

    @property
    def overview(self) -> display.TextTable:
        return display.follower_table(self.summary["followers"])

    @property
    def study(self) -> Study:
        return Study(
            "analyze",
            Path(next(iter(self.recordings))).stem if len(self.recordings) == 1 else "files",
            digest(self.settings),
        )

    @property
    def summary(self) -> dict[str, Any]:
        files = [
            {"file": name, "format": item.format, "step_s": item.step, "cleaning": item.cleaning, "notes": item.notes}
            | {"columns": {role: use._asdict() for role, use in item.columns.items()}, "unused_columns": item.unused}
            for name, item in self.recordings.items()
        ]
        return {**safety_summary(self.followers), "files": files, "refused": self.refused}


def judge(recording: Recording, measure: Measure, output: Output = "speed", progress: bool = False) -> pd.DataFrame:
    """A row per follower of one recording."""
    recording.require_follower()
    table = recording.table
    followers = measure_followers(table, recording.step, measure, output, progress)
    followers = followers[
        followers["vehicle"].isin(table["vehicle"][table["gap"].notna()].unique()) | recording.is_platoon
    ].copy()
    followers["law"] = followers["vehicle"].map(commonest(table, "law"))
    followers["model"] = [recording.models.get(name, name) for name in followers["vehicle"]]
    settings = followers["vehicle"].map(lambda name: recording.settings.get(name, "unknown"))
    followers["setting"] = settings.where(followers["law"] != "human", "human")
    return followers


def analyze(
    files: PathLike | Iterable[PathLike],
    *,
    start: float | None = None,
    end: float | None = None,
    output: str = "speed",
    settings: Changes | None = None,
    columns: Mapping[str, str] | str | None = None,
    units: Mapping[str, str] | str | None = None,
    length: float | None = None,
    vehicle: str | None = None,
    sheet: str | None = None,
    progress: bool = False,
) -> Analysis:
    """Safety, energy, time gap and L2 gain of every follower in some recordings.

    Parameters
    ----------
    files
        One file or several. Of several, one that cannot be used is listed in `refused`.
    start, end, columns, units, length, sheet
        As for `read_recording`, for each file.
    vehicle
        Only this follower.
    output
        "speed" or "gap": what the L2 gain maps the leader's speed to.
    settings
        Dotted keys under ``measure``.
    """
    if output not in ("speed", "gap"):
        raise InputError(f"The output of the L2 gain is speed or gap, not {output!r}.")
    measure = validate(AnalysisSettings, nest(settings or {})).measure
    reading = validate(Reading, given(columns=columns, units=units, length=length, vehicle=vehicle, sheet=sheet))
    paths = list(dict.fromkeys(map(Path, [files] if isinstance(files, str | os.PathLike) else files)))
    names = [path.name for path in paths]
    recordings, tables, refused = {}, [], {}
    for path in paths:
        name = path.name if names.count(path.name) == 1 else str(path)
        try:
            recording = read_recording(path, start, end, **reading.options(), progress=progress)
            followers = judge(recording, measure, "gap" if output == "gap" else "speed", progress)
            if reading.vehicle:
                followers = followers[followers["vehicle"].isin(named(recording, reading.vehicle))]
            if followers.empty:
                raise InputError(f"{path.name}: {reading.vehicle} follows nobody.")
        except InputError as error:
            refused[name] = str(error)
        else:
            recordings[name] = recording
            tables.append(followers.assign(file=name))
    if not tables:
        raise InputError(" ".join(refused.values()) or "No file was given.")
    used = {
        "files": list(recordings),
        "fingerprint": fingerprint(*(recording.path for recording in recordings.values())),
        "start": start,
        "end": end,
        "output": output,
        "measure": measure.model_dump(),
        **reading.model_dump(),
    }
    return Analysis(recordings, pd.concat(tables, ignore_index=True), refused, used)
