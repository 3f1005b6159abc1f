"""What the plugin needs to know of lanes and routes. SUMO is asked once for each fact."""

from collections.abc import Sequence
from functools import cache, lru_cache, partial
from typing import NamedTuple

from sumo_vtg.sumo.link import Link

_LANE_CHANGE_REACH = 300.0  # m; SUMO's drivers make room for nobody further ahead


@lru_cache(maxsize=2**16)
def edge_of(lane: str) -> str:
    return lane.rpartition("_")[0]


def is_on_junction(lane: str) -> bool:
    return lane.startswith(":")


class Place(NamedTuple):
    """Where a car is on its route."""

    lane: str
    edge: str
    """The route's, also on a junction or on the opposite lane."""
    next_edge: str
    """Empty on the last."""
    edges_left: int
    is_opposite: bool


class Turn(NamedTuple):
    """A link from the end of a lane."""

    lane: str
    via: str
    has_priority: bool


class Network:
    def __init__(self, link: Link) -> None:
        self._link = link
        self.length = cache(partial(link.call, "lane.getLength"))
        self.speed = cache(partial(link.call, "lane.getMaxSpeed"))
        self.turns = cache(self._turns)
        self.is_near_lane_changes = cache(self._is_near_lane_changes)

    def _turns(self, lane: str) -> list[Turn]:
        # A signal's state changes, and is not this link's own.
        return [Turn(link[0], link[4], link[5] not in "m=swZo") for link in self._link.call("lane.getLinks", lane)]

    def _is_near_lane_changes(self, lane: str) -> bool:
        """Whether this lane, or one soon after it, has a neighbour."""
        ahead, seen = [(lane, -self.length(lane))], {lane}
        for lane, distance in ahead:
            if self._link.call("edge.getLaneNumber", edge_of(lane)) > 1:
                return True
            if (distance := distance + self.length(lane)) < _LANE_CHANGE_REACH:
                ahead += [(turn.lane, distance) for turn in self.turns(lane) if turn.lane not in seen]
                seen.update(turn.lane for turn in self.turns(lane))
        return False

    def places(self, names: Sequence[str], lanes: Sequence[str], before: dict[str, Place]) -> dict[str, Place]:
        found = {}
        routes, indices = self._link.ask(("vehicle.getRoute", names), ("vehicle.getRouteIndex", names))
        for name, lane, route, index in zip(names, lanes, routes, indices, strict=True):
            left, was_opposite = len(route) - index - 1, name in before and before[name].is_opposite
            is_opposite = was_opposite if is_on_junction(lane) else edge_of(lane) != route[index]
            found[name] = Place(lane, route[index], route[index + 1] if left else "", left, is_opposite)
        return found
