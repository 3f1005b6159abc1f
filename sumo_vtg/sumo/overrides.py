"""Where and why SUMO drove another speed than the one commanded. SUMO gives no cause, so it is inferred."""

import math
from collections import Counter
from typing import Any

from sumo_vtg.measures.totals import time_to_collision
from sumo_vtg.sumo.traffic import distance_to, edge_of

JUMP = "simulationStep(t) jumped over steps"
_LEADER = "safe speed behind the leader"
_OTHER = "junction, lane end or slower road ahead, or a model other than Krauss"


class Overrides:
    def __init__(self, connection: Any, step: float) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()
        """Vehicle-steps by cause and edge."""
        self.least_guarded_ttc = math.inf
        self._vehicle, self._step = connection.vehicle, step

    def note(self, name: str, motion: list[float], command: float, too_close: bool) -> None:
        speed, acceleration, gap, leader_speed = motion
        lane = self._vehicle.getLaneID(name)
        cause = self._cause(name, lane, speed, acceleration, command, too_close)
        self.counts[cause, edge_of(lane)] += 1
        if cause == _LEADER:
            # The step before counts too: the override is what keeps that TTC from falling further.
            before = gap + self._step * (speed - leader_speed), speed - self._step * acceleration, leader_speed
            ttc = min(time_to_collision(gap, speed, leader_speed), time_to_collision(*before))
            self.least_guarded_ttc = min(self.least_guarded_ttc, ttc)

    def _cause(self, name: str, lane: str, speed: float, acceleration: float, command: float, too_close: bool) -> str:
        vehicle = self._vehicle
        if speed > command:
            return "another TraCI command"
        if acceleration > vehicle.getAccel(name) - 1e-6:
            return "the type's acceleration limit"
        if abs(speed - vehicle.getAllowedSpeed(name)) < 1e-6:
            return "speed limit"
        if too_close:
            return _LEADER
        braking_distance = command * (command / vehicle.getDecel(name) + 2 * self._step) + 5
        for stop in vehicle.getStops(name, 1):
            ahead = distance_to(vehicle, name, stop.lane, stop.endPos)
            if vehicle.isStopped(name) or 0 <= ahead < braking_distance:
                return "scheduled stop"
        for _, _, distance, state in vehicle.getNextTLS(name)[:1]:
            if state in "ryYu" and distance < braking_distance:
                return "traffic signal"
        return _OTHER

    def rows(self) -> list[dict[str, Any]]:
        return [
            {"cause": cause, "edge": edge, "vehicle_steps": count} for (cause, edge), count in self.counts.most_common()
        ]

    def by_cause(self) -> dict[str, int]:
        totals: Counter[str] = Counter()
        for (cause, _), count in self.counts.items():
            totals[cause] += count
        return dict(totals.most_common())
