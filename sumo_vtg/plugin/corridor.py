"""What the plugin knows of a road: where positions run, and where outflow is counted."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sumo_vtg.errors import InputError, ResultWarning, suggestion
from sumo_vtg.plugin.network import edge_of, is_on_junction
from sumo_vtg.settings.cars import Car
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.sumo.link import Connection, Link


@dataclass(frozen=True)
class Corridor:
    """The edges of one road laid end to end, so that a car has a position along it. Lengths are in m."""

    offsets: dict[str, float] = field(default_factory=dict)
    """The position at which each edge begins. If this is empty, a car's position is the distance that it has driven."""
    exits: frozenset[str] = frozenset()
    """The edges that a car must leave to count as outflow. If this is empty, the cars that arrive count."""
    lap: float | None = None
    """The length of a ring, on which positions keep growing from lap to lap."""
    detector: float | None = None
    """A position at which outflow is counted, in place of exits and arrivals."""
    ramp_lanes: frozenset[str] = frozenset()
    """The lanes of a ramp, which are no through lanes."""
    stations: Mapping[str, float] = field(default_factory=dict)
    """The positions of loop detectors, by their names."""
    route_spans: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Where a route joins and leaves the main road, if it takes a ramp. Its cars are counted only in between."""

    def span_of(self, route: str) -> tuple[float, float]:
        """Return the positions between which a route's cars are on the main road."""
        return self.route_spans.get(route, (-math.inf, math.inf))

    def sections(self, link: Link) -> dict[str, Any]:
        """Return the start, length and number of through lanes of each edge, as a result stores them."""
        edges = [edge for edge in self.offsets if not is_on_junction(edge)]
        lengths, counts = link.ask(("lane.getLength", [f"{x}_0" for x in edges]), ("edge.getLaneNumber", edges))
        through = [
            sum(f"{edge}_{i}" not in self.ramp_lanes for i in range(n)) for edge, n in zip(edges, counts, strict=True)
        ]
        rows = [[self.offsets[edge], *sizes] for edge, *sizes in zip(edges, lengths, through, strict=True) if sizes[1]]
        return {"edges": sorted(rows), "aside": sorted(self.ramp_lanes), "lap": self.lap}


@dataclass(frozen=True)
class KnownRoad:
    """What a road that this package has built tells the plugin about itself."""

    corridor: Corridor
    cars: Mapping[str, tuple[LawChoice, Car]]
    """The law and the car's parameters for each controlled vehicle type."""
    merging_lanes: tuple[str, ...] | None
    """The only lanes that cars change from, or None if they may change anywhere."""
    later_types: Mapping[str, str]
    """For each car that a human drives until the takeover, the type that it gets then."""
    human_types: Mapping[str, str]
    """For each ACC car, the type that it has while a human drives it."""
    awareness: float
    """The humans' awareness, for SUMO's driver state device."""


def corridor_along(connection: Connection, edges: Sequence[str]) -> Corridor:
    """Lay these edges end to end. An edge that does not lead straight to the next one is an exit."""
    lane, known = connection.lane, connection.edge.getIDList()
    for edge in edges:
        if edge not in known:
            hint = suggestion(edge, [name for name in known if not name.startswith(":")])
            raise InputError(f"measure.edges: the network has no edge {edge!r}. {hint[:200]}")
    offsets, exits, start = {}, set(), 0.0
    for edge, following in zip(edges, [*edges[1:], None], strict=True):
        offsets[edge], length = start, lane.getLength(f"{edge}_0")
        start += length
        links = [link for i in range(connection.edge.getLaneNumber(edge)) for link in lane.getLinks(f"{edge}_{i}")]
        onward = [link for link in links if edge_of(link[0]) == following]
        if not onward:
            exits.add(edge)
            if length < lane.getMaxSpeed(f"{edge}_0") * connection.simulation.getDeltaT():
                warnings.warn(f"Cars can skip {edge!r} in one step, so outflow is too low.", ResultWarning, 2)
        elif crossing := onward[0][4]:
            offsets[edge_of(crossing)] = start
            start += lane.getLength(crossing)
    return Corridor(offsets, frozenset(exits))
