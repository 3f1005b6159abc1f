"""Measures the safety, energy use, time gap and L2 gain of the followers in recordings."""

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
from sumo_vtg.readers.choosing import find_cars
from sumo_vtg.settings.base import SettingsTable, validate
from sumo_vtg.settings.loading import Changes, nest
from sumo_vtg.settings.reading import Reading, given
from sumo_vtg.settings.schema import Measure


class AnalysisSettings(SettingsTable):
    """The settings that `analyze` accepts, which are only those under `measure`."""

    measure: Measure = Measure()


@dataclass(frozen=True, repr=False)
class Analysis(display.Displayable):
    """The result of `analyze`: the measures of every follower in one or more recordings."""

    recordings: dict[str, Recording]
    """The recordings that were analysed, by file name."""
    followers: pd.DataFrame
    """The measures, with one row per follower and file."""
    refused: dict[str, str]
    """The reason why a file could not be analysed, by file name."""
    settings: dict[str, Any]

    def by_setting(self) -> dict[str, pd.DataFrame]:
        """Return the followers' trajectories from all files, grouped by their time gap setting."""
        parts: dict[str, list[pd.DataFrame]] = {}
        for (file, setting), rows in self.followers.groupby(["file", "setting"]):
            table = self.recordings[file].table
            parts.setdefault(setting, []).append(table[table["vehicle"].isin(rows["vehicle"])])
        return {setting: pd.concat(tables, ignore_index=True) for setting, tables in parts.items()}

    def _is_min_ttc_brief(self, file: str, vehicle: str) -> bool:
        """Return whether a car's least TTC lies in a stretch of under a second, as a sensor's glitch would."""
        recording = self.recordings[file]
        rows = recording.table[(recording.table["vehicle"] == vehicle) & recording.table["gap"].notna()]
        numbers = stretch_numbers(rows, recording.step)
        return bool((numbers == numbers[ttc(rows).argmin()]).sum() * recording.step < 1)

    @property
    def findings(self) -> list[str]:
        """Sentences on the number of followers, the least TTC and the L2 gains."""
        rows, files = self.followers, list(self.recordings)
        where = counted(len(files), "file") if len(files) > 1 else files[0]
        found = [f"{counted(len(rows), 'follower')} in {where}."]
        worst = next(rows.dropna(subset="min_ttc_s").nsmallest(1, "min_ttc_s").itertuples(), None)
        if worst is not None:
            sentence = f"The least TTC is {cell(worst.min_ttc_s)} s, of {worst.vehicle}."
            if self._is_min_ttc_brief(worst.file, worst.vehicle):
                sentence += " It comes from a pair seen for under a second, so check it."
            found.append(sentence)
        return found + display.gain_findings(rows.to_dict("records"))

    @property
    def overview(self) -> display.TextTable:
        """A table of the followers' main measures, for display."""
        return display.follower_table(self.summary["followers"])

    @property
    def study(self) -> Study:
        """The command, name and fingerprint that identify this result when it is saved."""
        return Study(
            "analyze",
            Path(next(iter(self.recordings))).stem if len(self.recordings) == 1 else "files",
            digest(self.settings),
        )

    @property
    def summary(self) -> dict[str, Any]:
        """The measures, how each file was read, and the refused files, as a dictionary."""
        files = [
            {
                "file": name,
                "format": item.format,
                "step_s": item.step,
                "cleaning": item.cleaning,
                "notes": item.notes,
                "columns": {role: source._asdict() for role, source in item.columns.items()},
                "unused_columns": item.unused,
            }
            for name, item in self.recordings.items()
        ]
        return {**safety_summary(self.followers), "files": files, "refused": self.refused}


def measure_recording(
    recording: Recording, measure: Measure, output: Output = "speed", progress: bool = False
) -> pd.DataFrame:
    """Return the measures of one recording, with one row per follower and its law, model and time gap setting.

    A car that never has a known gap is left out, unless the recording is known to be of a platoon.
    """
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
    """Measure the safety, energy use, time gap and L2 gain of every follower in one or more recordings.

    Parameters
    ----------
    files
        One file or several. A file that cannot be used is listed in the result's `refused`, as long as another can.
    start, end, columns, units, length, sheet
        As for `read_recording`. They apply to each file.
    vehicle
        Measure only this follower.
    output
        The output signal of the L2 gain: the follower's "speed" or its "gap". The input is the leader's speed.
    settings
        Settings under ``measure``, by their dotted keys.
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
            followers = measure_recording(recording, measure, "gap" if output == "gap" else "speed", progress)
            if reading.vehicle:
                followers = followers[followers["vehicle"].isin(find_cars(recording, reading.vehicle))]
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
    return Analysis(
        recordings=recordings, followers=pd.concat(tables, ignore_index=True), refused=refused, settings=used
    )
