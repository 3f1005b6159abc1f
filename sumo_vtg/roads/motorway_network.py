"""Turns a motorway's sections and ramps into SUMO's nodes, edges, connections and routes.

The main road's edges are "road1", "road2" and so on, and the ramps "on1" and "off1", each counted along the road.
"""

from collections.abc import Iterator
from itertools import pairwise

from sumo_vtg.roads.drivers import RESERVED_CLASS
from sumo_vtg.roads.motorway_road import MotorwayRoad, OffRamp, OnRamp
from sumo_vtg.roads.networks import LANE_WIDTH, NetworkPlan
from sumo_vtg.sumo.xml import element


class MotorwayNetwork:
    """The edges of one motorway, by their names."""

    def __init__(self, road: MotorwayRoad) -> None:
        self._has_reserved_lane = road.reserved_lane
        self.sections = {f"road{n}": section for n, section in enumerate(road.sections(), 1)}
        self.on_ramps = {f"on{n}": ramp for n, ramp in enumerate(sorted(road.on_ramps, key=lambda x: x.at), 1)}
        self.off_ramps = {f"off{n}": ramp for n, ramp in enumerate(sorted(road.off_ramps, key=lambda x: x.at), 1)}
        self._starting_at = {section.start: name for name, section in self.sections.items()}
        self._ending_at = {section.end: name for name, section in self.sections.items()}

    def offsets(self) -> dict[str, float]:
        """Return the position in m at which each edge begins."""
        return {
            **{name: section.start for name, section in self.sections.items()},
            **{name: ramp.at - ramp.length for name, ramp in self.on_ramps.items()},
            **{name: ramp.at for name, ramp in self.off_ramps.items()},
        }

    def ramp_lanes(self) -> frozenset[str]:
        """Return all lanes that are no through lanes."""
        beside = (name for name, section in self.sections.items() if section.has_ramp_lane)
        return frozenset(f"{edge}_0" for edge in (*self.on_ramps, *self.off_ramps, *beside))

    def exits_after(self, on_ramp: str | None) -> list[str]:
        """Return the off-ramps that a car from this on-ramp, or from the road's start, comes to."""
        start = self.on_ramps[on_ramp].at if on_ramp else 0.0
        return [name for name, ramp in self.off_ramps.items() if ramp.at > start]

    def span(self, on_ramp: str | None, off_ramp: str | None) -> tuple[float, float]:
        """Return the positions in m of an on-ramp and an off-ramp. None stands for the road's start, or for its end."""
        start = self.on_ramps[on_ramp].at if on_ramp else 0.0
        return start, self.off_ramps[off_ramp].at if off_ramp else max(self._ending_at)

    def route(self, on_ramp: str | None, off_ramp: str | None) -> str:
        """Return the edges from an on-ramp to an off-ramp, which are given as for `span`."""
        start, end = self.span(on_ramp, off_ramp)
        between = (name for name, section in self.sections.items() if start <= section.start < end)
        return " ".join(filter(None, (on_ramp, *between, off_ramp)))

    def plan(self) -> NetworkPlan:
        places = [0.0, *self._ending_at]
        nodes = [element("node", {"id": self._node(x), "x": x, "y": 0}) for x in places]
        edges = list(map(self._section_edge, self.sections))
        ramps: dict[str, OnRamp | OffRamp] = {**self.on_ramps, **self.off_ramps}
        for name, ramp in ramps.items():
            node, edge = self._ramp(name, ramp)
            nodes.append(node)
            edges.append(edge)
        keys = ("from", "fromLane", "to", "toLane")
        return NetworkPlan.of(
            nodes, edges, [element("connection", dict(zip(keys, x, strict=True))) for x in self._links()]
        )

    def _node(self, position: float) -> str:
        return f"after_{self._ending_at[position]}" if position else "start"

    def _section_edge(self, name: str) -> str:
        section, lanes = self.sections[name], dict[int, dict[str, str]]()
        if section.merges and not self._leads_to_exit(name):  # or the mainline would overtake on the acceleration lane
            lanes[1] = {"changeRight": "emergency"}
        if self._has_reserved_lane:
            lanes.setdefault(section.all_lanes - 1, {})["allow"] = RESERVED_CLASS
        ends = {"id": name, "from": self._node(section.start), "to": self._node(section.end)}
        sizes = {"numLanes": section.all_lanes, "speed": section.speed, "length": section.end - section.start}
        return element("edge", ends | sizes, [element("lane", {"index": i, **more}) for i, more in lanes.items()])

    def _leads_to_exit(self, name: str) -> bool:
        """Return True if this section's acceleration lane goes on into an off-ramp's lane, as in a weave."""
        start = self.sections[name].start
        end = next(ramp.span[1] for ramp in self.on_ramps.values() if ramp.span[0] <= start < ramp.span[1])
        return any(ramp.span[0] <= end <= ramp.at for ramp in self.off_ramps.values())

    def _ramp(self, name: str, ramp: OnRamp | OffRamp) -> tuple[str, str]:
        """Return a ramp's outer node and its edge, which bends away from the road."""
        is_on = isinstance(ramp, OnRamp)
        beside = self.sections[(self._starting_at if is_on else self._ending_at)[ramp.at]]
        side, outward = -LANE_WIDTH * beside.lanes, -ramp.length if is_on else ramp.length
        bend = [(ramp.at, side), (ramp.at + outward / 5, side - 1), (ramp.at + outward, side - ramp.length / 8)]
        nodes, shape = (self._node(ramp.at), name), " ".join(f"{x:.2f},{y:.2f}" for x, y in bend[:: -1 if is_on else 1])
        ends = {"id": name, "from": nodes[is_on], "to": nodes[not is_on], "shape": shape}
        edge = element("edge", ends | {"numLanes": 1, "speed": ramp.speed, "length": ramp.length})
        return element("node", {"id": name, "x": bend[-1][0], "y": bend[-1][1]}), edge

    def _links(self) -> Iterator[tuple[str, int, str, int]]:
        """Yield each connection as an edge and its lane, and the next edge and its lane. Lane 0 is the rightmost."""
        for (name, section), (next_name, following) in pairwise(self.sections.items()):
            for from_left in range(1, min(section.lanes, following.lanes) + 1):
                yield name, section.all_lanes - from_left, next_name, following.all_lanes - from_left
            if section.has_ramp_lane and following.has_ramp_lane:
                yield name, 0, next_name, 0
        yield from ((name, 0, self._starting_at[ramp.at], 0) for name, ramp in self.on_ramps.items())
        yield from ((self._ending_at[ramp.at], 0, name, 0) for name, ramp in self.off_ramps.items())
