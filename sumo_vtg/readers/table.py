"""This package's own `trajectories.csv`."""

from collections.abc import Collection

import pandas as pd

from sumo_vtg.readers.recording import Raw
from sumo_vtg.readers.sheet import Sheet, column_key

NAME = "trajectory table"


def matches(columns: Collection[str]) -> bool:
    return {"time", "vehicle", "speed", "gap", "leader"} <= set(columns)


def read(sheet: Sheet) -> Raw:
    rows = pd.DataFrame(index=sheet.cells.index)
    for name in ("vehicle", "law", "leader"):
        if name in sheet.columns:
            rows[name] = sheet.text(name)
    for name in ("time", "position", "speed", "acceleration", "gap", "leader_speed"):
        if column_key(name) in sheet.columns:
            rows[name] = sheet.numbers(column_key(name))
    rows["leader"] = rows["leader"].where(rows["leader"] != "", None)
    return Raw(rows, simulated=True)
