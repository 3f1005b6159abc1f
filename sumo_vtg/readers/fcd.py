"""SUMO's floating car data, as XML or CSV."""

import io
import re
from collections.abc import Collection, Iterator
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats, Integers
from sumo_vtg.errors import InputError
from sumo_vtg.readers.cars import car_length
from sumo_vtg.readers.leaders import next_in_lane, of_leader
from sumo_vtg.readers.recording import Raw
from sumo_vtg.readers.sheet import Row, Sheet, column_key

NAME = "SUMO FCD"
_ATTRIBUTES = ("id", "speed", "type", "pos", "lane", "leaderID", "leaderSpeed", "leaderGap")
_LANES_AHEAD = 8
_HINT = "SUMO writes leaders and gaps with --fcd-output.max-leader-distance 150."


def _prefix(columns: Collection[str]) -> str:
    """SUMO puts the element's name before each column's, unless told not to."""
    return "vehicle" if "timesteptime" in columns else ""


def matches(columns: Collection[str]) -> bool:
    if _prefix(columns):
        return {"vehicleid", "vehiclespeed"} <= set(columns)
    marks = ({"leaderid", "leadergap", "leaderspeed"}, {"pos", "lane", "type"}, {"angle", "slope"})
    return {"id", "speed", "time"} <= set(columns) and any(mark <= set(columns) for mark in marks)


def from_xml(text: str) -> Sheet:
    present = set[str]()

    def rows() -> Iterator[Row]:
        source = io.BytesIO(re.sub(r"^\s*<\?xml.*?\?>", "", text, count=1).encode())
        for _, element in ElementTree.iterparse(source):
            if element.tag == "timestep":
                for car in element.iter("vehicle"):
                    present.update(car.keys())
                    yield [element.get("time", ""), *(car.get(name, "") for name in _ATTRIBUTES)]
                element.clear()
        if not {"id", "speed"} <= present:
            raise InputError("this XML is not SUMO's FCD output: no <timestep> holds a <vehicle> with a speed.")

    try:
        sheet = Sheet.under(["timestep_time", *(f"vehicle_{name}" for name in _ATTRIBUTES)], enumerate(rows(), 1))
    except ElementTree.ParseError as error:
        raise InputError(f"this is not valid XML: {error}.") from None
    sheet.names = {"timesteptime": "time"} | {column_key(f"vehicle{x}"): x for x in _ATTRIBUTES if x in present}
    return sheet


def read(sheet: Sheet) -> Raw:
    prefix = _prefix(sheet.columns)
    has = {key.removeprefix(prefix) for key in sheet.columns}
    rows = pd.DataFrame(
        {
            "time": sheet.numbers("timesteptime" if prefix else "time", "time", "s"),
            "speed": sheet.numbers(f"{prefix}speed", "speed", "m/s"),
            "vehicle": sheet.text(f"{prefix}id", "vehicle"),
        }
    )
    if "type" in has:
        rows["law"] = sheet.text(f"{prefix}type").str.replace("@.*", "", regex=True)
    finder = None
    if {"leaderid", "leadergap", "leaderspeed"} <= has:
        leader = sheet.text(f"{prefix}leaderid", "leader")
        follows = (leader != "") & (leader != rows["vehicle"])
        rows["leader"] = leader.where(follows, None)
        rows["gap"] = np.where(follows, sheet.numbers(f"{prefix}leadergap", "gap", "m"), np.nan)
        rows["leader_speed"] = np.where(follows, sheet.numbers(f"{prefix}leaderspeed", "leader_speed", "m/s"), np.nan)
    elif {"pos", "lane"} <= has:
        rows["lane"], rows["pos"] = sheet.text(f"{prefix}lane", "lane"), sheet.numbers(f"{prefix}pos", "position", "m")
        rows["length"], finder = car_length(sheet), _along_lanes
        sheet.notes.append(f"Leaders are found from lanes and positions. {_HINT}")
    else:
        rows["leader"], rows["gap"] = None, np.nan
        sheet.notes.append(_HINT)
    # Not `simulated`: at junctions SUMO gives negative gaps to crossing cars, which are no collisions.
    return Raw(rows[rows["vehicle"] != ""], is_si=True, finder=finder)


def _along_lanes(rows: pd.DataFrame) -> tuple[Integers, Floats]:
    """The first car on a lane follows the last on the lanes ahead, which are known from how the cars drove on."""
    ahead = next_in_lane(rows, rows["pos"])
    distance = of_leader(rows["pos"], ahead) - rows["pos"].to_numpy()
    lane = rows.pop("lane")
    edge = lane.map({name: name.rpartition("_")[0] for name in lane.unique()})
    later = rows[["time", "pos", "speed"]].assign(lane=lane, edge=edge).groupby(rows["vehicle"]).shift(-1)
    goes_on = later["lane"].notna() & (later["edge"] != edge)
    driven = (later["time"] - rows["time"]) * later["speed"]
    links = pd.DataFrame({"lane": lane, "next": later["lane"], "offset": rows["pos"] + driven - later["pos"]})[goes_on]
    # A car may change lanes as it enters an edge, so the commonest way onto that edge counts.
    onto = links.groupby([lane[goes_on], later["edge"][goes_on]])["next"].transform(lambda x: x.mode().iloc[0])
    links = links[links["next"] == onto]
    offsets = links.groupby(["lane", "next"])["offset"].median()
    # A car may pass a short lane between two samples, so the nearest lane that anybody reached is the next.
    usual = dict(offsets.sort_values(ascending=False).index)
    visits = (lane != lane.groupby(rows["vehicle"]).shift()).cumsum()
    own_next = onto.reindex(rows.index).groupby(visits).transform("last").astype(object)
    last = rows["pos"].dropna().groupby([rows["tick"], lane]).idxmin()

    search = pd.DataFrame({"tick": rows["tick"], "lane": lane, "next": own_next, "start": -rows["pos"]})[ahead < 0]
    for _ in range(_LANES_AHEAD):
        search = search.assign(next=search["next"].where(search["next"].notna(), search["lane"].map(usual))).dropna(
            subset="next"
        )
        if search.empty:
            break
        search["start"] += offsets.reindex(pd.MultiIndex.from_frame(search[["lane", "next"]])).to_numpy()
        found = last.reindex(pd.MultiIndex.from_frame(search[["tick", "next"]])).fillna(-1).to_numpy(int)
        hit = (found >= 0) & (found != search.index)
        ahead[search.index[hit]] = found[hit]
        distance[search.index[hit]] = search["start"][hit] + rows["pos"].to_numpy()[found[hit]]
        search = search[found < 0].assign(lane=search["next"], next=None)
    return ahead, distance - rows["length"].to_numpy()
