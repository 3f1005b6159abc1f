"""SUMO's floating car data, as XML or CSV."""

import io
import re
from collections.abc import Collection
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from sumo_vtg.errors import InputError
from sumo_vtg.readers.recording import Raw
from sumo_vtg.readers.sheet import Sheet, column_key

NAME = "SUMO FCD"
_ATTRIBUTES = ("id", "speed", "type", "leaderID", "leaderSpeed", "leaderGap")


def _prefix(columns: Collection[str]) -> str:
    """SUMO puts the element's name before each column's, unless told not to."""
    return "vehicle" if "timesteptime" in columns else ""


def matches(columns: Collection[str]) -> bool:
    prefix = _prefix(columns)
    return {f"{prefix}id", f"{prefix}speed", "timesteptime" if prefix else "time"} <= set(columns)


def from_xml(text: str) -> Sheet:
    rows, present = [], set[str]()
    try:
        for _, element in ElementTree.iterparse(io.StringIO(re.sub(r"^\s*<\?xml.*?\?>", "", text))):
            if element.tag == "timestep":
                for car in element.iter("vehicle"):
                    present.update(car.keys())
                    rows.append([element.get("time", ""), *(car.get(name, "") for name in _ATTRIBUTES)])
                element.clear()
    except ElementTree.ParseError as error:
        raise InputError(f"this is not valid XML: {error}.") from None
    if not {"id", "speed"} <= present:
        raise InputError("this XML is not SUMO's FCD output: no <timestep> holds a <vehicle> with a speed.")
    cells = pd.DataFrame(rows, columns=["time", *_ATTRIBUTES], dtype=object)
    return Sheet(cells[["time", *(name for name in _ATTRIBUTES if name in present)]].rename(columns=column_key))


def read(sheet: Sheet) -> Raw:
    prefix = _prefix(sheet.columns)
    clock = "timesteptime" if prefix else "time"
    if sheet.text(clock).str.contains(":").any():  # --human-readable-time
        from_clock = {
            text: sum(
                float(part) * unit for part, unit in zip(text.split(":")[::-1], (1, 60, 3600, 86400), strict=False)
            )
            for text in sheet.text(clock).unique()
            if re.fullmatch(r"[\d:]+\d(\.\d+)?", text)
        }
        sheet.cells[clock] = sheet.text(clock).map(lambda text: str(from_clock.get(text, text)))
    rows = pd.DataFrame({"time": sheet.numbers(clock), "speed": sheet.numbers(f"{prefix}speed")}, sheet.cells.index)
    rows["vehicle"] = sheet.text(f"{prefix}id")
    if f"{prefix}type" in sheet.columns:
        rows["law"] = sheet.text(f"{prefix}type").str.partition("@")[0]
    notes = []
    if {f"{prefix}leader{part}" for part in ("id", "gap", "speed")} <= set(sheet.columns):
        leader = sheet.text(f"{prefix}leaderid")
        follows = (leader != "") & (leader != rows["vehicle"])
        rows["leader"] = leader.where(follows, None)
        rows["gap"] = np.where(follows, sheet.numbers(f"{prefix}leadergap"), np.nan)
        rows["leader_speed"] = np.where(follows, sheet.numbers(f"{prefix}leaderspeed"), np.nan)
    else:
        rows["leader"], rows["gap"] = None, np.nan
        notes.append("SUMO writes leaders and gaps only with --fcd-output.max-leader-distance 150.")
    # Not `simulated`: at junctions SUMO gives negative gaps to crossing cars, which are no collisions.
    return Raw(rows[rows["vehicle"] != ""], notes=notes)
