"""Turns a table with one column per role into rows of named cars, with rows for their leaders too."""

import re

import numpy as np
import pandas as pd

from sumo_vtg.readers.radar import follow_targets, time_derivative
from sumo_vtg.readers.recording import RawRecording
from sumo_vtg.readers.sheet import ColumnSource, Sheet
from sumo_vtg.settings.schema import CAR_LENGTH

_NO_LEADER_MARKS = ("", "0", "-1", "nan", "none", "null", "na", "-")
_MAX_POSITION_RATE = 300.0  # m/s; a faster change is a jump. High enough for positions that are really in feet
_MIN_TRAVEL = 5.0  # m; a shorter way does not show in which direction a car drives


def fallback_car_length(sheet: Sheet) -> float:
    """Return the car length in m for a file that has none: `--length`, or else the default, with a warning."""
    length = sheet.reading.length or CAR_LENGTH
    sheet.sources["length"] = ColumnSource(f"{length:g}", "m", "--length" if sheet.reading.length else "assumed")
    if not sheet.reading.length:
        sheet.warnings.append(f"The file has no car length, so the gaps count on {length:g} m. Set it with --length.")
    return length


def _strip_zero_decimals(names: pd.Series) -> pd.Series:
    """Turn ids such as "1.0" back into "1". pandas writes them so once a column has an empty cell."""
    return names.map({name: re.sub(r"^(-?\d+)[.,]0+$", r"\1", name) for name in names.unique()})


def _name_cars(rows: pd.DataFrame, default_names: tuple[str, str]) -> None:
    """Give each row a `vehicle` name, and clear `leader` where there is none. Changes `rows` in place.

    If the same id occurs in several pairs or runs, the pair is appended to it, as in "7 (2)".
    """
    for role in rows.columns.intersection(["vehicle", "pair", "lane"]):
        if all(re.fullmatch(r"(-?\d+([.,]0+)?)?", name) for name in rows[role].unique()):
            rows[role] = _strip_zero_decimals(rows[role])
    suffix = " " + rows["pair"] if "pair" in rows else ""
    has_names = "vehicle" in rows
    if not has_names:
        follower_name, leader_name = default_names
        follows = any(role in rows for role in ("gap", "spacing", "leader_speed", "relative_speed", "leader_position"))
        rows["vehicle"] = (follower_name if follows else leader_name) + suffix
    if "leader" in rows:
        known = rows["vehicle"].unique()
        leader = rows["leader"].where(rows["leader"].isin(known), _strip_zero_decimals(rows["leader"]))
        distance = rows.get("gap", rows.get("spacing", rows.get("leader_position", pd.Series(np.nan, rows.index))))
        is_unknown_without_distance = ~leader.isin(known) & ~(distance > 0)
        is_no_leader_mark = leader.isin([name for name in leader.unique() if name.lower() in _NO_LEADER_MARKS])
        # "0" and "-1" may also be real ids, so they mean "no leader" only if the rest of the table agrees.
        is_confirmed = is_unknown_without_distance | (distance == 0) | ~leader.isin(["0", "-1", *known])
        rows["leader"] = leader.mask((is_no_leader_mark & is_confirmed) | (leader == rows["vehicle"]))
    if has_names and "pair" in rows and rows.groupby("vehicle")["pair"].nunique().max() > 1:
        for role in rows.columns.intersection(["vehicle", "leader"]):
            rows[role] = rows[role] + " (" + rows["pair"] + ")"


def _face_forward(rows: pd.DataFrame) -> None:
    """Mirror the cars whose positions fall, as on the opposite carriageway, and mark them in `is_reversed`.

    A car that hardly moves is taken to face the same way as the rest of its lane. Changes `rows` in place.
    """
    steps = rows.groupby("vehicle")[["position", "time"]].diff()
    # A jump, such as the one back to 0 after a lap, is not driving.
    driven = steps["position"].where(steps["position"].abs() < _MAX_POSITION_RATE * steps["time"])
    moved = driven.groupby(rows["vehicle"]).transform("sum")
    lanes = [rows[role] for role in rows.columns.intersection(["pair", "lane"])] or [np.zeros(len(rows))]
    is_reversed = moved.where(moved.abs() > _MIN_TRAVEL, moved.groupby(lanes).transform("sum")) < -_MIN_TRAVEL
    if is_reversed.any():
        for role in rows.columns.intersection(["position", "leader_position"]):
            rows[role] = rows[role].mask(is_reversed, -rows[role])
        for role in rows.columns.intersection(["speed", "leader_speed"]):
            rows[role] = rows[role].mask(is_reversed, rows[role].abs())
        rows["is_reversed"] = is_reversed


def _add_leader_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Return `rows` with rows added for each leader that is known only from its follower's `leader_speed`."""
    is_absent = rows["leader"].notna() & ~rows["leader"].isin(rows["vehicle"].unique())
    if not is_absent.any():
        return rows
    source = rows[is_absent & rows["leader_speed"].notna()]
    leaders = pd.DataFrame({"time": source["time"], "vehicle": source["leader"], "speed": source["leader_speed"]})
    leaders = leaders.drop_duplicates(["vehicle", "time"])
    if "law" in rows:
        leaders = leaders.assign(law="unknown")
    if is_absent.sum() == rows["leader"].notna().sum():
        rows = rows.drop(columns="leader_speed")
    return pd.concat([leaders, rows], ignore_index=True)


def identify_cars(
    rows: pd.DataFrame, sheet: Sheet, default_names: tuple[str, str] = ("follower", "leader")
) -> RawRecording:
    """Name the cars, and derive the speeds, spacings and gaps that follow from the columns at hand.

    `rows` has one column per role, in SI units. `default_names` are the names of the follower and the leader in a
    table without ids. Where the leaders have rows of their own, they are matched later, by
    `leaders.add_leader_columns`, once all cars are on one clock.
    """
    _name_cars(rows, default_names)
    rows = rows.iloc[np.lexsort([rows["time"], pd.factorize(rows["vehicle"])[0]])].reset_index(drop=True)
    cars = rows["vehicle"]
    if "position" in rows:
        _face_forward(rows)
    if "speed" not in rows:
        rows["speed"] = time_derivative(rows, rows["position"], cars)
        sheet.notes.append("Speeds are differences of the positions.")
    if "relative_speed" in rows:
        rows["leader_speed"] = rows["speed"] + rows.pop("relative_speed")
    if "leader_position" in rows:
        rows["spacing"] = rows.pop("leader_position") - rows["position"]
    has_many_cars = cars.nunique() > (rows["pair"].nunique() if "pair" in rows else 1)
    leaders_have_rows = has_many_cars and (
        "leader" in rows or ("position" in rows and not {"leader_speed", "spacing"} & {*rows})
    )
    needs_length = "gap" not in rows and ("spacing" in rows or (leaders_have_rows and "position" in rows))
    if needs_length and not {"length", "leader_length"} & {*rows}:
        rows["leader_length"] = fallback_car_length(sheet)
    if "gap" not in rows and "spacing" in rows and (not leaders_have_rows or "leader_length" in rows):
        rows["gap"] = rows.pop("spacing") - rows.get("leader_length", rows.get("length"))
    if not leaders_have_rows:
        if has_many_cars and "gap" in rows:
            sheet.notes.append("No column names the leaders, so each car and its leader are a pair of their own.")
        follow_targets(rows, sheet, default_names)
    elif "leader" not in rows and "lane" not in rows:
        sheet.notes.append("There is no lane column, so all cars count as one lane.")
    if "leader_speed" in rows:
        rows = _add_leader_rows(rows)
    has_gaps = "gap" in rows and rows["gap"].notna().any()
    return RawRecording(rows, is_speed_profile=rows["vehicle"].nunique() == 1 and not has_gaps)
