"""What the plugin needs to know of lanes and routes. SUMO is asked once for each fact."""

from collections.abc import Collection, Iterable
from functools import cache, lru_cache, partial
from itertools import pairwise, takewhile
from typing import NamedTuple

from sumo_vtg.sumo.link import Link

MINOR_LINK_STATES = "m=swZo"
"""SUMO's states of a connection whose cars give way. A signal's states change, and are not among them."""
_REACH = 300.0  # m; no driver heeds what is further ahead


@lru_cache(maxsize=2**16)
def edge_of(lane: str) -> str:
    return lane.rpartition("_")[0]


def is_on_junction(lane: str) -> bool:
    return lane.startswith(":")


class Place(NamedTuple):
    """Where a car is on its route."""

    lane: str
    edge: str
    """The edge of its route, also while it is on a junction or on the opposite lane."""
    next_edge: str
    """The following edge of its route, or "" on the last."""

    @property
    def is_opposite(self) -> bool:
        return not is_on_junction(self.lane) and edge_of(self.lane) != self.edge


class Turn(NamedTuple):
    """A connection from the end of a lane to the next `lane`, by way of the junction's lane `via`, if it has one."""

    lane: str
    via: str
    has_priority: bool
    turns_around: bool


class Network:
    """Cached answers about the network. Lengths are in m, and speed limits in m/s."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._places: dict[str, Place] = {}
        self.length = cache(partial(link.call, "lane.getLength"))
        self.speed = cache(partial(link.call, "lane.getMaxSpeed"))
        self.turns = cache(self._turns)
        self.only_way = cache(self._only_way)
        self.lone_way = cache(self._lone_way)
        self.is_near_lane_changes = cache(self._is_near_lane_changes)

    def _turns(self, lane: str) -> list[Turn]:
        return [
            Turn(link[0], link[4], link[5] not in MINOR_LINK_STATES, link[6] in "tT")
            for link in self._link.call("lane.getLinks", lane)
        ]

    def _is_near_lane_changes(self, lane: str) -> bool:
        """Return True if this lane, or one soon after it, has a neighbour."""
        ahead, seen = [(lane, -self.length(lane))], {lane}
        for lane, distance in ahead:
            if self._link.call("edge.getLaneNumber", edge_of(lane)) > 1:
                return True
            if (distance := distance + self.length(lane)) < _REACH:
                ahead += [(turn.lane, distance) for turn in self.turns(lane) if turn.lane not in seen]
                seen.update(turn.lane for turn in self.turns(lane))
        return False

    def _only_way(self, lane: str) -> list[str]:
        """Return the lanes that every car must drive along after this one, as far as a driver looks ahead."""
        way, distance = list[str](), 0.0
        while distance < _REACH and len(turns := self.turns(lane)) == 1 and (turns[0].via or turns[0].lane) not in way:
            lane = turns[0].via or turns[0].lane
            way.append(lane)
            distance += self.length(lane)
        return way

    def _lone_way(self, lane: str) -> list[str]:
        """Return this lane and those of `only_way`, up to where another lane crosses or joins."""
        way = [lane, *self.only_way(lane)]
        return way[:1] + [after for _, after in takewhile(lambda x: self._ends_alone(x[0]), pairwise(way))]

    def _ends_alone(self, lane: str) -> bool:
        """Return True if, at the end of this lane, just one edge runs into the next, lane by lane."""
        junction = self._link.call("edge.getToJunction", edge_of(lane))
        edges = [x for x in self._link.call("junction.getIncomingEdges", junction) if not is_on_junction(x)]
        if len(edges) != 1:
            return False
        lanes = range(self._link.call("edge.getLaneNumber", edges[0]))
        targets = [turn.lane for i in lanes for turn in self.turns(f"{edges[0]}_{i}")]
        return len(set(targets)) == len(targets) and len(set(map(edge_of, targets))) == 1

    def leads_on(self, lane: str, other: str) -> bool:
        """Return True if a car that is now on `other` can have got there from `lane` without overtaking."""
        edge = edge_of(other)
        is_next = (edge_of(turn.lane) == edge and not turn.turns_around for turn in self.turns(lane))
        return is_on_junction(lane) or edge_of(lane) == edge or any(is_next)

    def places(self, names: Collection[str], lanes: Iterable[str]) -> list[Place]:
        """Return the place of each car, given its lane. SUMO is asked only about cars that are on a new lane."""
        known = self._places
        moved = {x: lane for x, lane in zip(names, lanes, strict=True) if x not in known or known[x].lane != lane}
        if moved:
            routes, indices = self._link.ask(("vehicle.getRoute", list(moved)), ("vehicle.getRouteIndex", list(moved)))
            for (name, lane), route, at in zip(moved.items(), routes, indices, strict=True):
                known[name] = Place(lane, route[at], route[at + 1] if at + 1 < len(route) else "")
        return [known[name] for name in names]

    def forget_place(self, name: str) -> None:
        """Forget a car that has left the road."""
        self._places.pop(name, None)
