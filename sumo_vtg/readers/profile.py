"""One car's speed over time, to replay as a leader."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from sumo_vtg.readers.recording import Raw
from sumo_vtg.readers.sheet import Sheet

NAME = "speed profile"


def matches(columns: Collection[str]) -> bool:
    return {"time", "speed"} <= set(columns)


def read(sheet: Sheet) -> Raw:
    car = {"time": sheet.numbers("time"), "speed": sheet.numbers("speed"), "vehicle": "leader"}
    return Raw(pd.DataFrame({**car, "gap": np.nan, "leader": None}), sparse=True)
