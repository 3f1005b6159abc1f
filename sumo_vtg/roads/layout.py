"""What a road's `lay_out` returns, and the checks that a user's gets before SUMO sees it."""

import math
import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from sumo_vtg.errors import InputError, ResultWarning, suggestion
from sumo_vtg.plugin.corridor import Corridor
from sumo_vtg.roads.networks import NetworkPlan
from sumo_vtg.sumo.definitions import vtype_attributes
from sumo_vtg.sumo.xml import parse


@dataclass(frozen=True)
class RoadLayout:
    """A road with its cars, as `Road.lay_out` returns it."""

    plan: NetworkPlan
    """The nodes, edges and connections."""
    routes: list[str]
    """The route file's elements: routes, and the vehicles that `Drivers` makes."""
    corridor: Corridor
    """Where positions run, and where outflow is counted."""
    merging_lanes: tuple[str, ...] | None = None
    """The only lanes that cars change from, or None if they may change anywhere."""
    vtype: Mapping[str, Any] = field(default_factory=dict)
    """Further attributes for every vehicle type."""


def check_users_layout(layout: RoadLayout, network: bytes, penetration: float) -> RoadLayout:
    """Refuse a layout that does not fit its network, or that SUMO would silently misread.

    Returns it with its vehicles in order of departure, since SUMO ignores those that come out of order.
    """
    edges = {edge.attrib["id"]: edge.findall("lane") for edge in parse(network, Path("the network")).iter("edge")}
    lanes = {lane.attrib["id"] for each in edges.values() for lane in each}
    _check_corridor(layout.corridor, edges)
    _require_known("lane", [*layout.corridor.ramp_lanes, *(layout.merging_lanes or ())], lanes)
    if known := vtype_attributes():
        _require_known("vehicle type attribute", layout.vtype, known)

    elements = [parse(text.encode(), Path("An element of the routes")) for text in layout.routes]
    _check_entry_lanes(elements, edges)
    if penetration and any(item.tag in ("flow", "trip") for item in elements):
        message = "The cars of a <flow> or a <trip> are never ACC cars. Make them with drivers.arrivals."
        warnings.warn(message, ResultWarning, 2)
    in_order = sorted(zip(elements, layout.routes, strict=True), key=lambda pair: _departure(pair[0]))
    return replace(layout, routes=[text for _, text in in_order])


def _require_known(what: str, names: Iterable[str], known: Collection[str]) -> None:
    if unknown := [str(name) for name in names if name not in known]:
        raise InputError(f"There is no {what} {unknown[0]!r}. {suggestion(unknown[0], sorted(known))[:120]}")


def _check_corridor(corridor: Corridor, edges: Mapping[str, list[Element]]) -> None:
    offsets = corridor.offsets
    if not isinstance(offsets, Mapping) or not all(isinstance(offset, Real) for offset in offsets.values()):
        raise InputError('A Corridor takes the position of each edge in m, such as {"first": 0, "second": 500}.')
    _require_known("edge", [*offsets, *corridor.exits], edges)
    if not isinstance(corridor.stations, Mapping):
        raise InputError('A Corridor\'s stations are positions by name, such as {"first": 300}.')
    ends = [offset + float(edges[edge][0].attrib["length"]) for edge, offset in offsets.items()]
    first, last = min(offsets.values(), default=0), max(ends, default=0)
    places = {f"The station {name!r}": position for name, position in corridor.stations.items()}
    for what, position in (
        places if corridor.detector is None else places | {"The detector": corridor.detector}
    ).items():
        if not (isinstance(position, Real) and first < position <= last):
            raise InputError(f"{what} must be a position from {first:g} to {last:g} m, not {position!r}.")
    if corridor.stations and corridor.lap:
        raise InputError("A ring cannot have stations, since each counts a car only once.")


def _check_entry_lanes(elements: list[Element], edges: Mapping[str, list[Element]]) -> None:
    """Refuse a stream on a route that does not exist, or on more lanes than the route's first edge has."""
    routes = {item.get("id", ""): item.get("edges", "").split() for item in elements if item.tag == "route"}
    for route in routes.values():
        _require_known("edge", route, edges)
    for item in elements:
        name, lane = item.get("route", ""), item.get("departLane", "")
        if routes.get(name) and lane.isdigit() and int(lane) >= (count := len(edges[routes[name][0]])):
            raise InputError(f"The route {name!r} begins with {count} lane(s), and its Stream has more.")


def _departure(item: Element) -> float:
    """Return when an element's first car departs, in s. Routes and types, which have none, come before all cars."""
    try:
        return float(item.get("depart") or item.get("begin") or ("0" if item.tag == "flow" else "-inf"))
    except ValueError:  # a word such as "triggered"
        return math.inf
