"""Turning a stored run into the data that the player's `data.js` reads."""

import base64
import math
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats
from sumo_vtg.common.files import plain
from sumo_vtg.common.manifest import read_manifest
from sumo_vtg.measures.breakdowns import DetectorGrid
from sumo_vtg.measures.road_log import QUEUE_CARS
from sumo_vtg.measures.table import COMMANDS, ttc
from sumo_vtg.platoon.course import LEADER
from sumo_vtg.reports.player.geometry import by_position, on_map
from sumo_vtg.runs.playback import read_playback
from sumo_vtg.runs.stored import read_detector_rows, read_summary, stored_scenario
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.scenario import Scenario
from sumo_vtg.settings.schema import CAR_LENGTH

_MISSING = -(2**29)
_UNITS = {"x": 0.05, "y": 0.05, "heading": 0.02, "place": 0.1, "frame": 1, "law": 1, "leader": 1, "time_gap": 0.01}
"""Each column is stored as a whole number of its unit. That of any other is 0.01."""


def _packed(values: Floats, unit: float) -> bytes:
    """Return a column in a form that compresses well: its differences, with their first bytes first, and so on."""
    whole = np.nan_to_num(np.clip(np.round(values / unit), _MISSING + 1, -_MISSING - 1), nan=_MISSING).astype(np.int64)
    changes = np.diff(whole, prepend=0)
    unsigned = np.where(changes < 0, -2 * changes - 1, 2 * changes).astype("<u4")
    return unsigned.view(np.uint8).reshape(-1, 4).T.tobytes()


def _first_queue(table: pd.DataFrame) -> float | None:
    """Return the time in s from which several cars are under half the usual top speed for a minute, or None."""
    slow = table["speed"] < table.groupby("vehicle")["speed"].max().median() / 2
    is_queued = slow.groupby(table["time"]).sum() >= QUEUE_CARS
    times = is_queued.index.to_series()
    spans = times[is_queued].groupby((~is_queued).cumsum()).agg(["min", "max"])
    return next(iter(spans["min"][spans["max"] - spans["min"] >= 60]), None)


def _events(folder: Path, scenario: Scenario, table: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Yield the moments that a button jumps to."""
    summary, ttcs = read_summary(folder), ttc(table).where(table["gap"] <= scenario.measure.range, math.inf)
    if ttcs.min() < math.inf:
        row = table.loc[ttcs.idxmin()]
        yield {"kind": "ttc", "time": row["time"], "vehicle": row["vehicle"], "text": f"Least TTC, {ttcs.min():.3g} s"}
    if summary["collisions"] and len(touching := table[table["gap"] <= 0]):
        row = touching.loc[touching["time"].idxmin()]
        yield {"kind": "crash", "time": row["time"], "vehicle": row["vehicle"], "text": "First crash"}
    onset = summary.get("breakdown_s")
    if onset is None and (rows := read_detector_rows(folder)) is not None and len(rows):
        onset = next((breakdown.time for breakdown in DetectorGrid.from_table(rows).breakdowns()), None)
    if onset is not None:
        times = table["time"].to_numpy()
        yield {"kind": "breakdown", "time": times[np.abs(times - onset).argmin()], "text": "Breakdown"}
    elif scenario.is_road and scenario.report_contents().along_road and (onset := _first_queue(table)) is not None:
        yield {"kind": "breakdown", "time": onset, "text": "First lasting queue"}


def _places(table: pd.DataFrame, scenario: Scenario, road: Mapping[str, Any]) -> tuple[Floats, str]:
    """Return where each row stands on the vertical axis of the time-space diagram, and that axis's label."""
    position = table["position"].to_numpy(float)
    if not scenario.is_road:  # a platoon covers kilometres, in which its cars would lie on one line
        return position - table["position"].groupby(table["time"]).transform(
            "max"
        ).to_numpy(), "Behind the first car (m)"
    if road.get("lap"):
        return position % road["lap"], "Position on the ring (m)"
    return position, "Position (m)" if scenario.report_contents().along_road else "Distance driven (m)"


def _kept_times(table: pd.DataFrame, most_rows: int, events: list[dict[str, Any]]) -> tuple[Floats, list[str]]:
    """Return the instants that the player gets, and a note if those are not all."""
    times = np.sort(table["time"].unique())
    if (every := math.ceil(len(table) / most_rows)) == 1:
        return times, []
    kept = np.unique([*times[::every], times[-1], *(event["time"] for event in events)])
    return kept, [
        f"This run is thinned to one step in {every}, to keep the file small. trajectories.csv has every step."
    ]


def pack_run(folder: Path, table: pd.DataFrame, most_rows: int) -> dict[str, Any]:
    """Return all that the player shows of a run. Its rows are in order of car and then of time."""
    manifest = read_manifest(folder)
    scenario, road = stored_scenario(manifest), manifest.get("road", {})
    if scenario.is_road and not road and scenario.report_contents().traffic == "ring":
        first = table[table["time"] == table["time"].min()]
        road = {"lap": (first["gap"] + CAR_LENGTH).sum() / first["lane"].str.rpartition("_")[2].nunique()}
    (commands, lane_map), events = read_playback(folder, len(table)), list(_events(folder, scenario, table))
    times, notes = _kept_times(table, most_rows, events)
    if commands is None:
        notes.append(
            "This folder holds no commands"
            + (" and no map, so the road is only a sketch." if scenario.is_road else ".")
        )
    cars, names = pd.factorize(table["vehicle"])
    rows = np.flatnonzero(table["time"].isin(times))
    rows = rows[np.lexsort((table["time"].to_numpy()[rows], cars[rows]))]
    places, axis = _places(table, scenario, road)
    kept, (laws, law_names) = table.iloc[rows].reset_index(drop=True), pd.factorize(table["law"].iloc[rows])
    geometry = on_map(kept, lane_map, lane_map.lane_positions[rows]) if lane_map else by_position(kept, road)
    columns = {
        "frame": np.searchsorted(times, kept["time"]),
        "law": laws,
        "leader": names.get_indexer(kept["leader"]),
        "place": places[rows],
        **{key: getattr(geometry, key) for key in ("x", "y", "heading")},
        **{key: kept[key].to_numpy(float) for key in ("speed", "gap", "time_gap", "acceleration")},
        **{key: commands[key].to_numpy()[rows] for key in COMMANDS if commands is not None},
    }
    units = {key: _UNITS.get(key, 0.01) for key in columns}
    content = zlib.compress(b"".join(_packed(values, units[key]) for key, values in columns.items()), 4)
    return plain(
        {
            "title": f"{scenario.name}: {manifest['label']}",
            "notes": notes,
            "isPlatoon": not scenario.is_road,
            "lap": road.get("lap"),
            "placeLabel": axis,
            "times": times,
            "events": events,
            "lanes": geometry.lanes,
            "cars": list(names),
            "rowsOfCar": np.bincount(cars[rows], minlength=len(names)),
            "laws": list(law_names),
            "isControlled": [law not in (HUMAN, LEADER) for law in law_names],
            "units": list(units.items()),
            "missing": _MISSING,
            "columns": base64.b64encode(content).decode(),
        }
    )
