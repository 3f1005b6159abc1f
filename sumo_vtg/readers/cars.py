"""From columns with roles to rows of named cars, the leaders among them."""

import re

import numpy as np
import pandas as pd

from sumo_vtg.readers.radar import follow_targets, slope
from sumo_vtg.readers.recording import Raw
from sumo_vtg.readers.sheet import Sheet, Use
from sumo_vtg.settings.schema import CAR_LENGTH

_NOBODY = ("", "0", "-1", "nan", "none", "null", "na", "-")
_FASTEST = 300.0  # m/s; also in feet
_MOVED = 5.0  # m


def car_length(sheet: Sheet) -> float:
    """For a file that has none."""
    length = sheet.reading.length or CAR_LENGTH
    sheet.used["length"] = Use(f"{length:g}", "m", "--length" if sheet.reading.length else "assumed")
    if not sheet.reading.length:
        sheet.doubts.append(f"The file has no car length, so the gaps count on {length:g} m. Set it with --length.")
    return length


def _whole(names: pd.Series) -> pd.Series:
    """pandas writes the id 1 as 1.0 once a column has an empty cell."""
    return names.map({name: re.sub(r"^(-?\d+)[.,]0+$", r"\1", name) for name in names.unique()})


def _name_cars(rows: pd.DataFrame, words: tuple[str, str]) -> None:
    for role in rows.columns.intersection(["vehicle", "pair", "lane"]):
        if all(re.fullmatch(r"(-?\d+([.,]0+)?)?", name) for name in rows[role].unique()):
            rows[role] = _whole(rows[role])
    suffix = " " + rows["pair"] if "pair" in rows else ""
    has_names = "vehicle" in rows
    if not has_names:
        follows = len(
            rows.columns.intersection(["gap", "spacing", "leader_speed", "relative_speed", "leader_position"])
        )
        rows["vehicle"] = words[not follows] + suffix
    if "leader" in rows:
        known = rows["vehicle"].unique()
        leader = rows["leader"].where(rows["leader"].isin(known), _whole(rows["leader"]))
        distance = rows.get("gap", rows.get("spacing", rows.get("leader_position", pd.Series(np.nan, rows.index))))
        is_elsewhere = ~leader.isin(known) & ~(distance > 0)
        is_mark = leader.isin([name for name in leader.unique() if name.lower() in _NOBODY])
        rows["leader"] = leader.mask(
            is_mark & (is_elsewhere | (distance == 0) | ~leader.isin(["0", "-1", *known])) | (leader == rows["vehicle"])
        )
    if has_names and "pair" in rows and rows.groupby("vehicle")["pair"].nunique().max() > 1:
        for role in rows.columns.intersection(["vehicle", "leader"]):
            rows[role] = rows[role] + " (" + rows["pair"] + ")"


def _face_forward(rows: pd.DataFrame) -> None:
    """Positions fall on the other carriageway. A car that hardly moves faces as its lane does."""
    steps = rows.groupby("vehicle")[["position", "time"]].diff()
    driven = steps["position"].where(steps["position"].abs() < _FASTEST * steps["time"])  # and no jump, as after a lap
    moved = driven.groupby(rows["vehicle"]).transform("sum")
    lanes = [rows[role] for role in rows.columns.intersection(["pair", "lane"])] or [np.zeros(len(rows))]
    is_back = moved.where(moved.abs() > _MOVED, moved.groupby(lanes).transform("sum")) < -_MOVED
    if is_back.any():
        for role in rows.columns.intersection(["position", "leader_position"]):
            rows[role] = rows[role].mask(is_back, -rows[role])
        for role in rows.columns.intersection(["speed", "leader_speed"]):
            rows[role] = rows[role].mask(is_back, rows[role].abs())
        rows["is_back"] = is_back


def _with_leaders(rows: pd.DataFrame) -> pd.DataFrame:
    """Rows for the leaders that the table has only as a column."""
    is_absent = rows["leader"].notna() & ~rows["leader"].isin(rows["vehicle"].unique())
    if not is_absent.any():
        return rows
    source = rows[is_absent & rows["leader_speed"].notna()]
    leaders = pd.DataFrame({"time": source["time"], "vehicle": source["leader"], "speed": source["leader_speed"]})
    leaders = leaders.drop_duplicates(["vehicle", "time"]).assign(**{"law": "unknown"} if "law" in rows else {})
    if is_absent.sum() == rows["leader"].notna().sum():
        rows = rows.drop(columns="leader_speed")
    return pd.concat([leaders, rows], ignore_index=True)


def relate(rows: pd.DataFrame, sheet: Sheet, words: tuple[str, str] = ("follower", "leader")) -> Raw:
    """`words` name the cars of a table that has no ids."""
    _name_cars(rows, words)
    rows = rows.iloc[np.lexsort([rows["time"], pd.factorize(rows["vehicle"])[0]])].reset_index(drop=True)
    cars = rows["vehicle"]
    if "position" in rows:
        _face_forward(rows)
    if "speed" not in rows:
        rows["speed"] = slope(rows, rows["position"], cars)
        sheet.notes.append("Speeds are differences of the positions.")
    if "relative_speed" in rows:
        rows["leader_speed"] = rows["speed"] + rows.pop("relative_speed")
    if "leader_position" in rows:
        rows["spacing"] = rows.pop("leader_position") - rows["position"]
    has_many = cars.nunique() > (rows["pair"].nunique() if "pair" in rows else 1)
    finds_others = has_many and ("leader" in rows or ("position" in rows and not {"leader_speed", "spacing"} & {*rows}))
    needs_length = "gap" not in rows and ("spacing" in rows or (finds_others and "position" in rows))
    if needs_length and not {"length", "leader_length"} & {*rows}:
        rows["leader_length"] = car_length(sheet)
    if "gap" not in rows and "spacing" in rows and (not finds_others or "leader_length" in rows):
        rows["gap"] = rows.pop("spacing") - rows.get("leader_length", rows.get("length"))
    if not finds_others:
        if has_many and "gap" in rows:
            sheet.notes.append("No column names the leaders, so each car and its leader are a pair of their own.")
        follow_targets(rows, sheet, words)
    elif "leader" not in rows and "lane" not in rows:
        sheet.notes.append("There is no lane column, so all cars count as one lane.")
    if "leader_speed" in rows:
        rows = _with_leaders(rows)
    return Raw(rows, sparse=rows["vehicle"].nunique() == 1 and not ("gap" in rows and rows["gap"].notna().any()))
