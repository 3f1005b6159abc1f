"""Which of the leaders that SUMO names are really ahead.

SUMO also names crossing traffic, a car alongside in the same lane, and, for a car that overtakes on the
opposite lane, whoever is next in that lane's own direction.
"""

from collections.abc import Sequence
from itertools import pairwise

from sumo_vtg.common.compiled import Floats, Integers
from sumo_vtg.plugin.network import Network, edge_of, is_on_junction
from sumo_vtg.sumo.link import Link

_ROUTE_SLACK = 60.0  # m; further than this beyond SUMO's distance, the leader is on a later pass of the route


def distances_to(link: Link, names: Sequence[str], lanes: Sequence[str], positions: Sequence[float]) -> list[float]:
    """Return how far each car has to drive to a position on a lane, in m. It is negative if that is off its route."""
    indices = [int(lane.rpartition("_")[2]) for lane in lanes]
    found = link.attempt("vehicle.getDrivingDistance", names, map(edge_of, lanes), positions, indices)
    return [-1.0 if distance is None else distance for distance in found]  # a car can be past the end of its lane


class LeaderCheck:
    """Corrects SUMO's leaders, on a network whose lanes cross, join, split or carry overtaking cars."""

    def __init__(self, link: Link, network: Network) -> None:
        self.has_sublanes = float(link.option("lateral-resolution")) > 0
        self.overtakers: dict[str, str] = {}
        """The cars that are on the opposite lane, each with the edge of its route."""
        self.with_false_leader: set[str] = set()
        """The cars for which SUMO heeds a car that is not ahead of them."""
        self._link, self._network = link, network
        self._leader_of: dict[str, str] = {}
        self._lane_of: dict[str, str] = {}
        self._last_seen: tuple[Sequence[str], Sequence[str]] = (), ()

    def find_overtakers(self, names: Sequence[str], lanes: Sequence[str], afresh: bool) -> None:
        """Update `overtakers`. Only a car that has come onto a lane to which its last did not lead is asked about."""
        if not afresh and (names, lanes) == self._last_seen:
            return
        self._last_seen = names, lanes
        before, self._lane_of = {} if afresh else self._lane_of, dict(zip(names, lanes, strict=True))
        self.overtakers = {x: edge for x, edge in self.overtakers.items() if x in before and x in self._lane_of}
        suspects = {
            name: lane
            for name, lane in self._lane_of.items()
            if before.get(name) != lane
            and not is_on_junction(lane)
            and (afresh or name in self.overtakers or not self._network.leads_on(before.get(name, lane), lane))
        }
        for name, place in zip(suspects, self._network.places(suspects, suspects.values()), strict=True):
            if place.is_opposite:
                self.overtakers[name] = place.edge
            else:
                self.overtakers.pop(name, None)

    def correct(
        self, names: Sequence[str], lanes: Sequence[str], min_gaps: Floats, leaders: Integers, distances: Floats
    ) -> None:
        """Drop false leaders from `leaders`, and give overtakers their true ones in `leaders` and `distances`."""
        opposite = set(map(names.index, self.overtakers))
        pairs = {i: j for i, j in enumerate(leaders.tolist()) if j >= 0}
        gaps = (distances + min_gaps).tolist()
        false = {i for i, j in pairs.items() if i in opposite or j in opposite} if opposite else set()
        on_other_lane = [i for i, j in pairs.items() if lanes[i] != lanes[j]]
        overlapping = [i for i in (pairs if self.has_sublanes else on_other_lane) if gaps[i] <= 0]
        if self.has_sublanes:
            same_lane = {i: j for i, j in pairs.items() if lanes[i] == lanes[j]}
            false.update(overlapping, self._alongside(names, same_lane))
        else:  # where no other lane comes near, an overlap is a crash and the leader is true
            false.update(i for i in overlapping if lanes[pairs[i]] not in self._network.lone_way(lanes[i]))
        # A new leader on another lane is true only if that lane is close ahead on the car's route.
        new = [
            i
            for i in on_other_lane
            if i not in false
            and self._leader_of.get(names[i]) != names[pairs[i]]
            and not self._is_surely_ahead(lanes[i], lanes[pairs[i]])
        ]
        ways = distances_to(self._link, [names[i] for i in new], [lanes[pairs[i]] for i in new], [0.0] * len(new))
        false.update(i for i, way in zip(new, ways, strict=True) if not 0 <= way < distances[i] + _ROUTE_SLACK)
        self._leader_of = {names[i]: names[j] for i, j in pairs.items() if i not in false}
        self.with_false_leader = {names[i] for i in false}
        leaders[list(false)] = -1
        if len(opposite) > 1:
            self._pair_overtakers(names, lanes, sorted(opposite), min_gaps, leaders, distances)

    def _is_surely_ahead(self, lane: str, leaders_lane: str) -> bool:
        """Return True if the two lanes alone show that the leader is ahead, whatever the car's route."""
        return edge_of(lane) == edge_of(leaders_lane) or leaders_lane in self._network.only_way(lane)

    def _alongside(self, names: Sequence[str], pairs: dict[int, int]) -> set[int]:
        """Return the cars that are so far to the side of their leader that they could pass it."""
        sides, widths = self._link.ask(("vehicle.getLateralLanePosition", names), ("vehicle.getWidth", names))
        return {i for i, j in pairs.items() if abs(sides[i] - sides[j]) >= (widths[i] + widths[j]) / 2}

    def _pair_overtakers(
        self,
        names: Sequence[str],
        lanes: Sequence[str],
        opposite: list[int],
        min_gaps: Floats,
        leaders: Integers,
        distances: Floats,
    ) -> None:
        """Make each overtaker follow the next one on its lane. They drive towards the start of that lane."""
        chosen = [names[i] for i in opposite]
        positions, lengths = self._link.ask(("vehicle.getLanePosition", chosen), ("vehicle.getLength", chosen))
        cars = sorted(zip([lanes[i] for i in opposite], positions, lengths, opposite, strict=True))
        for (lane, front, length, j), (own_lane, position, _, i) in pairwise(cars):
            if lane == own_lane and position - front > length:
                leaders[i], distances[i] = j, position - front - length - min_gaps[i]
