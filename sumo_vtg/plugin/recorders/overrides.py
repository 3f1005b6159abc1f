"""Where and why SUMO drove another speed than the one commanded.

SUMO gives no cause. One is named only where it accounts for the speed that was driven, and is "unknown" otherwise.
"""

import math
import warnings
from collections import Counter
from collections.abc import Callable
from itertools import starmap
from typing import Any

from sumo_vtg.errors import ResultWarning
from sumo_vtg.measures.totals import time_to_collision
from sumo_vtg.plugin import guard
from sumo_vtg.plugin.leaders import distances_to
from sumo_vtg.plugin.network import Place, edge_of
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.settings.schema import WARN_ABOVE
from sumo_vtg.sumo.link import Link, Question

JUMP = "simulationStep(t) jumped over steps"
_LEADER = "safe speed behind the leader"
_CAUSES_IN_RECORD = {
    guard.LEADER: _LEADER,
    guard.ACCEL_LIMIT: "the type's acceleration limit",
    guard.BRAKING_LIMIT: "the type's emergencyDecel",
    guard.SPEED_LIMIT: "speed limit",
}
_ROAD_REMEDY = "Any car must slow down there, so compare laws on this network only with each other."
_REMEDIES = {
    JUMP: "Call plugin.advance(t) instead.",
    _LEADER: "Give the law a longer gap, or lower plugin.min_tau or the type's minGap.",
    "the type's acceleration limit": "Raise the type's accel, or lower limits.accel to match.",
    "the type's emergencyDecel": "Raise it, or lower limits.decel and limits.emergency_decel to match.",
    "speed limit": "The law asks for more than the road allows.",
    "unknown": "The table of overrides says on which edges.",
}
_OVERSHOOT = 1e-6  # m; rounding can put a car past its stop
_STOP_LINE_SLACK = 6.0  # m; SUMO aims short of the line, and at a minor road for the point from which it can see


def _road_questions(names: list[str]) -> list[Question]:
    questions = [(f"vehicle.get{key}", names) for key in ("LanePosition", "NextTLS", "SpeedFactor")]
    return [*questions, ("vehicle.getStops", names, [1] * len(names))]


class Overrides:
    """Counts the controlled vehicle-steps, and those in which SUMO or the user chose the speed."""

    def __init__(self, link: Link, traffic: Traffic, step: float) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()
        """Vehicle-steps by cause and edge."""
        self.steps = self.yielded_steps = self.user_steps = 0
        self._least_guarded_ttc = math.inf
        self._link, self._traffic, self._step = link, traffic, step
        self._held_up: list[str] = []

    def likely_questions(self, present: set[str]) -> list[Question]:
        """Return the questions about the cars that the road has just held up, as it is likely to do again."""
        names, self._held_up = [name for name in self._held_up if name in present], []
        return _road_questions(names)

    def note(self, names: list[str], seen_causes: list[int], record_of: Callable[[str], Any]) -> None:
        """Count these cars' last step as overridden. The causes are the guard's, and `record_of` gives its records."""
        traffic = self._traffic
        causes = [_CAUSES_IN_RECORD.get(cause, "") for cause in seen_causes]
        if unseen := [i for i, cause in enumerate(causes) if not cause]:
            for i, cause in zip(unseen, self._road_causes([names[i] for i in unseen], record_of), strict=True):
                causes[i] = cause
        for name, lane, cause in zip(names, traffic.lanes_of(names), causes, strict=True):
            self.counts[cause, edge_of(lane)] += 1
            if cause == _LEADER:
                speed, acceleration, gap, leader_speed = traffic.motion[:4, traffic.index[name]].tolist()
                # The step before counts too: the override is what keeps that TTC from falling further.
                before = gap + self._step * (speed - leader_speed), speed - self._step * acceleration, leader_speed
                ttc = min(time_to_collision(gap, speed, leader_speed), time_to_collision(*before))
                self._least_guarded_ttc = min(self._least_guarded_ttc, ttc)

    def _road_causes(self, names: list[str], record_of: Callable[[str], Any]) -> list[str]:
        """Return for each car what on the road ahead accounts for its speed."""
        link, places = self._link, self._traffic.places(names)
        self._held_up = names
        *columns, stops = link.ask(*_road_questions(names))
        to_stop = dict.fromkeys(names, -1.0)
        if ahead := {name: stop[0] for name, stop in zip(names, stops, strict=True) if stop}:
            lanes = [
                stop.lane or link.call("vehicle.getStopParameter", name, 0, "edge") + "_0"
                for name, stop in ahead.items()
            ]
            ways = distances_to(link, list(ahead), lanes, [stop.endPos + _OVERSHOOT for stop in ahead.values()])
            to_stop |= {name: 0.0 if ahead[name].arrival >= 0 else way for name, way in zip(ahead, ways, strict=True)}
        rows = zip(names, map(record_of, names), places, *columns, to_stop.values(), strict=True)
        causes = starmap(self._road_cause, rows)
        return [
            "uphill slope" if cause == "unknown" and self._is_climbing(name, record_of(name)) else cause
            for name, cause in zip(names, causes, strict=True)
        ]

    def _is_climbing(self, name: str, car: Any) -> bool:
        is_slower = car.feels_slope and self._traffic.last_speed(name) < car.command
        return bool(is_slower and self._link.call("vehicle.getSlope", name) > 0)

    def _road_cause(
        self, name: str, car: Any, place: Place, position: float, signals: Any, factor: float, to_stop: float
    ) -> str:
        traffic = self._traffic
        speed, network = traffic.last_speed(name), traffic.network
        decel, command = car.decel, car.command

        def binds(distance: float, target_speed: float = 0.0) -> bool:
            """Return True if the car could not be much faster, and still slow to that speed within that distance."""
            braking_distance = (speed**2 - target_speed**2) / (2 * decel) + 2 * speed * self._step
            return 0 <= distance < braking_distance + _STOP_LINE_SLACK and command > target_speed

        if binds(to_stop):
            return "scheduled stop"
        to_end = network.length(place.lane) - position
        for _, _, distance, state in signals[:1]:
            if binds(distance) and state not in "GO":
                return "traffic signal" if state in "ryYu" else "giving way at a junction"
        if name in traffic.leader_check.with_false_leader:
            return "crossing or merging traffic"
        if not place.next_edge or place.is_opposite:
            return "unknown"
        turns = [turn for turn in network.turns(place.lane) if edge_of(turn.lane) == place.next_edge]
        if not turns:
            return "end of the lane" if binds(to_end) else "unknown"
        turn = turns[0]
        if not turn.has_priority and binds(to_end):
            return "giving way at a junction"
        lanes = (
            [(turn.via, to_end), (turn.lane, to_end + network.length(turn.via))] if turn.via else [(turn.lane, to_end)]
        )
        if any(binds(distance, network.speed(lane) * factor) for lane, distance in lanes):
            return "slower road ahead"
        return "unknown"

    def rows(self) -> list[dict[str, Any]]:
        return [
            {"cause": cause, "edge": edge, "vehicle_steps": count} for (cause, edge), count in self.counts.most_common()
        ]

    def measures(self, law: str, min_ttc: float) -> dict[str, Any]:
        """Return how much of a run was SUMO's doing, and warn where that is much. `min_ttc` is the run's, in s."""
        causes: Counter[str] = Counter()
        for (cause, _), count in self.counts.items():
            causes[cause] += count
        overridden, yielded, by_user = (
            n / max(self.steps, 1) for n in (causes.total(), self.yielded_steps, self.user_steps)
        )
        if overridden + yielded > WARN_ABOVE:
            main = causes.most_common(1)[0][0] if causes else ""
            message = f"SUMO overrode {overridden:.0%} of {law}'s commands" + (
                f", mostly for: {main}." if main else "."
            )
            if yielded >= 0.005:
                message += f" In another {yielded:.0%} of steps, cars made room for a lane change."
            remedy = (
                _REMEDIES.get(main, _ROAD_REMEDY) if overridden > yielded else "plugin.cooperate = false stops that."
            )
            warnings.warn(f"{message} This result is SUMO's as much as the law's. {remedy}", ResultWarning, 3)
        if guarded := self._least_guarded_ttc <= 1.001 * min_ttc:
            warnings.warn(
                "The least TTC came while SUMO's safe speed was braking the car. The law alone would have come "
                "closer. To judge its safety, use `assess`.",
                ResultWarning,
                3,
            )
        return {
            "override_share": overridden,
            "yield_share": yielded,
            "user_share": by_user,
            "min_ttc_guarded": int(guarded),
            "override_causes": dict(causes.most_common()),
        }
