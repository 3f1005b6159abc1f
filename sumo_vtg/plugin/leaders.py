"""Which of SUMO's leaders are really ahead.

SUMO also names crossing traffic, a car alongside in the same lane, and, for a car that overtakes on the
opposite lane, whoever is next in that lane's own direction.
"""

from collections.abc import Sequence
from itertools import pairwise

from sumo_vtg.common.compiled import Integers
from sumo_vtg.plugin.network import Network, edge_of
from sumo_vtg.sumo.link import Link

_ROUTE_SLACK = 60.0  # m; further than this beyond SUMO's distance, the leader is on a later pass of the route


def distances_to(link: Link, names: Sequence[str], lanes: Sequence[str], positions: Sequence[float]) -> list[float]:
    """How far each car has to drive to a place. Negative if that is not on its route."""
    indices = [int(lane.rpartition("_")[2]) for lane in lanes]
    found = link.attempt("vehicle.getDrivingDistance", names, map(edge_of, lanes), positions, indices)
    return [-1.0 if distance is None else distance for distance in found]  # a car can be past the end of its lane


class LeaderCheck:
    def __init__(self, link: Link, network: Network) -> None:
        self.has_sublanes = float(link.option("lateral-resolution")) > 0
        self._link, self._network = link, network
        self._leader_of: dict[str, str] = {}

    def correct(
        self,
        ids: Sequence[str],
        lanes: Sequence[str],
        opposite: set[int],
        min_gaps: Sequence[float],
        leaders: Integers,
        distances: list[float],
    ) -> set[str]:
        """Mend `leaders` and `distances` in place. Returns the cars that have lost theirs."""
        pairs = {i: j for i, j in enumerate(leaders.tolist()) if j >= 0}
        false = {i for i, j in pairs.items() if i in opposite or j in opposite} if opposite else set()
        elsewhere = [i for i, j in pairs.items() if lanes[i] != lanes[j]]
        overlapping = [i for i in (pairs if self.has_sublanes else elsewhere) if distances[i] + min_gaps[i] <= 0]
        if self.has_sublanes:
            same_lane = {i: j for i, j in pairs.items() if lanes[i] == lanes[j]}
            false.update(overlapping, self._alongside(ids, same_lane))
        else:  # where no other lane comes near, an overlap is a crash
            false.update(i for i in overlapping if lanes[pairs[i]] not in self._network.lone_way(lanes[i]))
        new = [
            i
            for i in elsewhere
            if i not in false
            and self._leader_of.get(ids[i]) != ids[pairs[i]]
            and not self._is_ahead(lanes[i], lanes[pairs[i]])
        ]
        ways = distances_to(self._link, [ids[i] for i in new], [lanes[pairs[i]] for i in new], [0.0] * len(new))
        false.update(i for i, way in zip(new, ways, strict=True) if not 0 <= way < distances[i] + _ROUTE_SLACK)
        self._leader_of = {ids[i]: ids[j] for i, j in pairs.items() if i not in false}
        leaders[list(false)] = -1
        if len(opposite) > 1:
            self._line_up_overtakers(ids, lanes, sorted(opposite), min_gaps, leaders, distances)
        return {ids[i] for i in false}

    def _is_ahead(self, lane: str, leaders_lane: str) -> bool:
        """Whether the lanes alone show it."""
        return edge_of(lane) == edge_of(leaders_lane) or leaders_lane in self._network.only_way(lane)

    def _alongside(self, ids: Sequence[str], pairs: dict[int, int]) -> set[int]:
        sides, widths = self._link.ask(("vehicle.getLateralLanePosition", ids), ("vehicle.getWidth", ids))
        return {i for i, j in pairs.items() if abs(sides[i] - sides[j]) >= (widths[i] + widths[j]) / 2}

    def _line_up_overtakers(
        self,
        ids: Sequence[str],
        lanes: Sequence[str],
        opposite: list[int],
        min_gaps: Sequence[float],
        leaders: Integers,
        distances: list[float],
    ) -> None:
        """They drive towards the start of their lane."""
        names = [ids[i] for i in opposite]
        positions, lengths = self._link.ask(("vehicle.getLanePosition", names), ("vehicle.getLength", names))
        cars = sorted(zip([lanes[i] for i in opposite], positions, lengths, opposite, strict=True))
        for (lane, front, length, j), (own_lane, position, _, i) in pairwise(cars):
            if lane == own_lane and position - front > length:
                leaders[i], distances[i] = j, position - front - length - min_gaps[i]
