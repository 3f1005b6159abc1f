"""Where and why SUMO drove another speed than the one commanded. SUMO gives no cause, so it is inferred."""

import math
import warnings
from collections import Counter
from typing import Any

from sumo_vtg.errors import ResultWarning
from sumo_vtg.measures.totals import time_to_collision
from sumo_vtg.settings.schema import WARN_ABOVE
from sumo_vtg.sumo.traffic import distance_to, edge_of

JUMP = "simulationStep(t) jumped over steps"
_LEADER = "safe speed behind the leader"
_OTHER = "junction, lane end or slower road ahead, or a model other than Krauss"


class Overrides:
    def __init__(self, connection: Any, step: float) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()
        """Vehicle-steps by cause and edge."""
        self._least_guarded_ttc = math.inf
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
            self._least_guarded_ttc = min(self._least_guarded_ttc, ttc)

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

    def assess(self, law: str, steps: int, yielded_steps: int, min_ttc: float) -> dict[str, Any]:
        """How much of a run was SUMO's doing, with a warning where that is much."""
        causes: Counter[str] = Counter()
        for (cause, _), count in self.counts.items():
            causes[cause] += count
        overridden, yielded = causes.total() / max(steps, 1), yielded_steps / max(steps, 1)
        if overridden + yielded > WARN_ABOVE:
            message = f"SUMO overrode {overridden:.0%} of {law}'s commands"
            message += f", mostly for: {causes.most_common(1)[0][0]}." if causes else "."
            if yielded >= 0.005:
                message += f" In another {yielded:.0%} of steps, cars made room for a lane change."
            warnings.warn(f"{message} This result is SUMO's as much as the law's.", ResultWarning, 3)
        if guarded := self._least_guarded_ttc <= 1.001 * min_ttc:
            message = "The least TTC came while SUMO's safe speed was braking the car."
            warnings.warn(f"{message} The law alone would have come closer.", ResultWarning, 3)
        return {
            "override_share": overridden,
            "yield_share": yielded,
            "min_ttc_guarded": int(guarded),
            "override_causes": dict(causes.most_common()),
        }
