"""Ultra-AV: numbered trajectories, each of a leader (LV) and its automated follower (FAV)."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from sumo_vtg.errors import InputError
from sumo_vtg.readers.recording import Raw
from sumo_vtg.readers.sheet import Sheet

NAME = "Ultra-AV"


def matches(columns: Collection[str]) -> bool:
    return {"timeindex", "speedlv", "speedfav"} <= set(columns)


def read(sheet: Sheet) -> Raw:
    gap = next((name for name in ("spatialgap", "spacegap") if name in sheet.columns), None)
    if gap is None:
        raise InputError("there is no column Spatial_Gap or Space_Gap.")
    pair = sheet.text("trajectoryid") if "trajectoryid" in sheet.columns else pd.Series("0", sheet.cells.index)
    time, leader = sheet.numbers("timeindex"), "LV " + pair
    leaders = {"vehicle": leader, "law": "unknown", "speed": sheet.numbers("speedlv"), "gap": np.nan, "leader": None}
    followers = {"vehicle": "FAV " + pair, "law": "acc", "speed": sheet.numbers("speedfav")}
    followers |= {"gap": sheet.numbers(gap), "leader": leader}
    cars = [pd.DataFrame({"time": time, **car}).astype({"leader": object}) for car in (leaders, followers)]
    return Raw(pd.concat(cars, ignore_index=True))
