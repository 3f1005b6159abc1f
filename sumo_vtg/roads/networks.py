"""The ring and the merge as SUMO networks.

They have no internal lanes and no turning speed limits, which would change their length and slow the cars.
``python -m sumo_vtg.roads.networks`` rebuilds the copies in `networks/`.
"""

import math
import re
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

from sumo_vtg.files import shipped
from sumo_vtg.settings.schema import MergeRoad, RingRoad
from sumo_vtg.sumo.launch import run_tool
from sumo_vtg.sumo.xml import document, element

_LANE_WIDTH = 3.2  # m
_PARTS = {"nod": "--node-files", "edg": "--edge-files", "con": "--connection-files"}

Plan = tuple[bytes, bytes, bytes]
"""Nodes, edges and connections."""


def ring_edges(length: float) -> list[str]:
    """Short ones, since SUMO's cost grows with the square of the cars on a lane."""
    return [f"q{i + 1}" for i in range(min(max(round(length / 500), 4), 200))]


def ring_plan(road: RingRoad) -> Plan:
    names = ring_edges(road.length)
    count = len(names)

    def point(edges: float) -> tuple[float, float]:
        radius, angle = road.length / (2 * math.pi), edges * 2 * math.pi / count
        return round(radius * math.cos(angle), 2) + 0.0, round(radius * math.sin(angle), 2) + 0.0

    nodes = [element("node", {"id": f"n{i}", "x": point(i)[0], "y": point(i)[1], "radius": 0}) for i in range(count)]
    edges = [
        element(
            "edge",
            {
                **{"id": name, "from": f"n{i}", "to": f"n{(i + 1) % count}", "numLanes": road.lanes},
                **{"speed": road.speed, "length": road.length / count, "spreadType": "center"},
                "shape": " ".join("{},{}".format(*point(i + k / 16)) for k in range(17)),
            },
        )
        for i, name in enumerate(names)
    ]
    return document("nodes", nodes), document("edges", edges), document("connections", [])


def merge_plan(road: MergeRoad) -> Plan:
    taper, side = road.merge_at + road.acceleration_lane, -_LANE_WIDTH * road.lanes
    ramp_start = road.merge_at - road.ramp_length
    places = {"start": (0.0, 0.0), "merge": (road.merge_at, 0.0), "taper": (taper, 0.0), "end": (road.length, 0.0)}
    places["ramp"] = (ramp_start, side - road.ramp_length / 8)
    nodes = [element("node", {"id": name, "x": x, "y": y}) for name, (x, y) in places.items()]

    def edge(name: str, start: str, end: str, lanes: int, length: float, *children: str, **more: str) -> str:
        sizes = {"numLanes": lanes, "speed": road.speed, "length": length}
        return element("edge", {"id": name, "from": start, "to": end, **sizes, **more}, children)

    bend = [places["ramp"], (road.merge_at - road.ramp_length / 5, side - 1), (road.merge_at, side)]
    closed_to_mainline = element("lane", {"index": 1, "changeRight": "emergency"})
    edges = [
        edge("upstream", "start", "merge", road.lanes, road.merge_at),
        edge("merging", "merge", "taper", road.lanes + 1, road.acceleration_lane, closed_to_mainline),
        edge("downstream", "taper", "end", road.lanes, road.length - taper),
        edge("ramp", "ramp", "merge", 1, road.ramp_length, shape=" ".join(f"{x:g},{y:g}" for x, y in bend)),
    ]
    links = [("ramp", 0, "merging", 0)]
    for lane in range(road.lanes):
        links += [("upstream", lane, "merging", lane + 1), ("merging", lane + 1, "downstream", lane)]
    keys = ("from", "fromLane", "to", "toLane")
    connections = [element("connection", dict(zip(keys, link, strict=True))) for link in links]
    return document("nodes", nodes), document("edges", edges), document("connections", connections)


def convert(name: str, plan: Plan, folder: Path) -> bytes:
    """Write the plan and netconvert's network into `folder`."""
    arguments = ["--no-internal-links", "--no-turnarounds", "--offset.disable-normalization", "--precision", "4"]
    arguments += ["--junctions.limit-turn-speed", "-1", "--output-file", f"{name}.net.xml"]
    for (part, option), content in zip(_PARTS.items(), plan, strict=True):
        (folder / f"{name}.{part}.xml").write_bytes(content)
        arguments += [option, f"{name}.{part}.xml"]
    run_tool("netconvert", arguments, folder)
    path = folder / f"{name}.net.xml"
    network = re.sub(rb"<!--.*?-->\s*", b"", path.read_bytes(), count=1, flags=re.DOTALL)  # it holds the date
    path.write_bytes(network)
    return network


@lru_cache(maxsize=16)
def network(name: str, plan: Plan) -> bytes:
    """The network for a plan: the shipped one if it was built from the same plan."""
    folder = shipped("networks")
    if plan == tuple((folder / f"{name}.{part}.xml").read_bytes() for part in _PARTS):
        return (folder / f"{name}.net.xml").read_bytes()
    with TemporaryDirectory() as scratch:
        return convert(name, plan, Path(scratch))


if __name__ == "__main__":
    convert("ring", ring_plan(RingRoad()), shipped("networks"))
    convert("merge", merge_plan(MergeRoad()), shipped("networks"))
