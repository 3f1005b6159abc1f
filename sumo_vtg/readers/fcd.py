"""Reads SUMO's floating car data (FCD), as XML or CSV."""

import io
import re
from collections.abc import Collection, Iterator
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats, Integers
from sumo_vtg.errors import InputError
from sumo_vtg.readers.cars import fallback_car_length
from sumo_vtg.readers.leaders import leader_values, next_in_lane
from sumo_vtg.readers.recording import RawRecording
from sumo_vtg.readers.sheet import Row, Sheet, column_key

NAME = "SUMO FCD"
_ATTRIBUTES = ("id", "speed", "type", "pos", "lane", "leaderID", "leaderSpeed", "leaderGap")
_LANES_AHEAD = 8  # how many lanes downstream are searched for a leader
_LEADER_HINT = "SUMO writes leaders and gaps with --fcd-output.max-leader-distance 150."


def _prefix(columns: Collection[str]) -> str:
    """Return the prefix of the columns' keys. By default SUMO names them after the file's first road user."""
    prefixes = (f"{path}{tag}" for path in ("", "timestep") for tag in ("vehicle", "person", "container"))
    return next((x for x in prefixes if f"{x}id" in columns), "vehicle") if "timesteptime" in columns else ""


def attribute_keys(columns: Collection[str]) -> dict[str, str]:
    """Return the key of each of FCD's attributes, such as "lane". The result is empty for another layout."""
    return {key.removeprefix(_prefix(columns)): key for key in columns} if matches(columns) else {}


def matches(columns: Collection[str]) -> bool:
    """Return whether these column keys are those of FCD output, with or without the prefixes."""
    if prefix := _prefix(columns):
        return {f"{prefix}id", f"{prefix}speed"} <= set(columns)
    marks = ({"leaderid", "leadergap", "leaderspeed"}, {"pos", "lane", "type"}, {"angle", "slope"})
    return {"id", "speed", "time"} <= set(columns) and any(mark <= set(columns) for mark in marks)


def from_xml(text: str) -> Sheet:
    """Convert FCD in XML to a sheet like SUMO's CSV output, with a row per vehicle and time step."""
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
        sheet = Sheet.from_rows(["timestep_time", *(f"vehicle_{name}" for name in _ATTRIBUTES)], enumerate(rows(), 1))
    except ElementTree.ParseError as error:
        raise InputError(f"this is not valid XML: {error}.") from None
    sheet.names = {"timesteptime": "time"} | {column_key(f"vehicle{x}"): x for x in _ATTRIBUTES if x in present}
    return sheet


def read(sheet: Sheet) -> RawRecording:
    """Read the cars, with the leaders that SUMO wrote or else with those that follow from lanes and positions."""
    prefix = _prefix(sheet.columns)
    attributes = {key.removeprefix(prefix) for key in sheet.columns}
    rows = pd.DataFrame(
        {
            "time": sheet.numbers("timesteptime" if prefix else "time", "time", "s"),
            "speed": sheet.numbers(f"{prefix}speed", "speed", "m/s"),
            "vehicle": sheet.text(f"{prefix}id", "vehicle"),
        }
    )
    if "type" in attributes:
        rows["law"] = sheet.text(f"{prefix}type").str.replace("@.*", "", regex=True)
    leader_finder = None
    if {"leaderid", "leadergap", "leaderspeed"} <= attributes:
        leader = sheet.text(f"{prefix}leaderid", "leader")
        follows = (leader != "") & (leader != rows["vehicle"])
        rows["leader"] = leader.where(follows, None)
        rows["gap"] = np.where(follows, sheet.numbers(f"{prefix}leadergap", "gap", "m"), np.nan)
        rows["leader_speed"] = np.where(follows, sheet.numbers(f"{prefix}leaderspeed", "leader_speed", "m/s"), np.nan)
    elif {"pos", "lane"} <= attributes:
        rows["lane"], rows["pos"] = sheet.text(f"{prefix}lane", "lane"), sheet.numbers(f"{prefix}pos", "position", "m")
        rows["length"] = fallback_car_length(sheet)
        leader_finder = _find_leaders_along_lanes
        sheet.notes.append(f"Leaders are found from lanes and positions. {_LEADER_HINT}")
    else:
        rows["leader"], rows["gap"] = None, np.nan
        sheet.notes.append(_LEADER_HINT)
    # `simulated` stays False, because at junctions SUMO reports negative gaps to crossing cars that do not collide.
    return RawRecording(rows[rows["vehicle"] != ""], is_si=True, leader_finder=leader_finder)


def _find_leaders_along_lanes(rows: pd.DataFrame) -> tuple[Integers, Floats]:
    """Return each row's leader as a row number, or -1, and the gap to it in m. Removes `lane` from `rows`.

    The front car on a lane follows the rearmost car on the lanes ahead. FCD does not describe the network, so which
    lane leads to which, and how far apart they start, is inferred from how the cars drove on.
    """
    ahead = next_in_lane(rows, rows["pos"])
    distance = leader_values(rows["pos"], ahead) - rows["pos"].to_numpy()
    lane = rows.pop("lane")
    edge = lane.map({name: name.rpartition("_")[0] for name in lane.unique()})
    later = rows[["time", "pos", "speed"]].assign(lane=lane, edge=edge).groupby(rows["vehicle"]).shift(-1)
    enters_edge = later["lane"].notna() & (later["edge"] != edge)
    driven = (later["time"] - rows["time"]) * later["speed"]
    offset = rows["pos"] + driven - later["pos"]  # m, from the start of this lane to the start of the next
    links = pd.DataFrame({"lane": lane, "next": later["lane"], "offset": offset})[enters_edge]
    # A car may change lanes as it enters an edge, so the commonest way onto that edge counts.
    onto = links.groupby([lane[enters_edge], later["edge"][enters_edge]])["next"].transform(lambda x: x.mode().iloc[0])
    links = links[links["next"] == onto]
    offsets = links.groupby(["lane", "next"])["offset"].median()
    # A car may pass a short lane between two samples, so the nearest lane that anybody reached is the next.
    default_next = dict(offsets.sort_values(ascending=False).index)
    visits = (lane != lane.groupby(rows["vehicle"]).shift()).cumsum()
    own_next = onto.reindex(rows.index).groupby(visits).transform("last").astype(object)
    rearmost = rows["pos"].dropna().groupby([rows["tick"], lane]).idxmin()

    # Cars with no leader yet look one lane further in each round. `start` is the distance to that lane's start.
    search = pd.DataFrame({"tick": rows["tick"], "lane": lane, "next": own_next, "start": -rows["pos"]})[ahead < 0]
    for _ in range(_LANES_AHEAD):
        next_lane = search["next"].where(search["next"].notna(), search["lane"].map(default_next))
        search = search.assign(next=next_lane).dropna(subset="next")
        if search.empty:
            break
        search["start"] += offsets.reindex(pd.MultiIndex.from_frame(search[["lane", "next"]])).to_numpy()
        found = rearmost.reindex(pd.MultiIndex.from_frame(search[["tick", "next"]])).fillna(-1).to_numpy(int)
        hit = (found >= 0) & (found != search.index)
        ahead[search.index[hit]] = found[hit]
        distance[search.index[hit]] = search["start"][hit] + rows["pos"].to_numpy()[found[hit]]
        search = search[found < 0].assign(lane=search["next"], next=None)
    return ahead, distance - rows["length"].to_numpy()
