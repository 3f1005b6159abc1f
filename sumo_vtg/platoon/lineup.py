"""Putting cars and laws behind a leader, ready for the platoon engine."""

import warnings
from collections.abc import Mapping

from sumo_vtg.common.draws import draw
from sumo_vtg.errors import ResultWarning
from sumo_vtg.laws import IDM, AnyLaw
from sumo_vtg.platoon.base import PlatoonScenario
from sumo_vtg.platoon.course import Follower
from sumo_vtg.settings.cars import DEFAULT_CAR, Car
from sumo_vtg.settings.choice import HUMAN, LawChoice
from sumo_vtg.vehicle.fleet import Fleet
from sumo_vtg.vehicle.probe import Probe, Situation

DEFAULT_FOLLOWERS = 4
_SPARE_GAP, _SPARE_TIME_GAP = 3.0, 1.5  # m and s, for a law that holds no gap of its own


def driver_of(car: Car, choice: LawChoice, scenario: PlatoonScenario) -> tuple[AnyLaw, str]:
    """Return a car's law and its label. A human car keeps its driver whatever the law."""
    if car.is_human and not choice.is_human:
        return IDM(**car.law_parameters), HUMAN
    return choice.build(scenario, car), choice.label


def _start_gap(probe: Probe, label: str, speed: float) -> float:
    # At rest a law may hold any short gap, so ask it just above.
    if gap := probe.equilibrium_gap(speed) or probe.equilibrium_gap(speed + 0.01):
        return gap
    message = (
        f"{label} has no equilibrium gap within sensor range at {speed:.3g} m/s, "
        f"so it starts at {_SPARE_GAP:g} m + {_SPARE_TIME_GAP:g} s × speed."
    )
    warnings.warn(message, ResultWarning, 2)
    return _SPARE_GAP + _SPARE_TIME_GAP * speed


def _closest_start(scenario: PlatoonScenario, speed: float) -> float:
    if not scenario.safety.filter:
        return 0.0
    fleet = Fleet(scenario, scenario.timing)
    return fleet.closest_start(fleet.add("", IDM()), speed)


def _names(count: int, recorded: list[str]) -> list[str]:
    names = recorded[:count]
    for place in range(len(names), count):
        name = f"follower{place + 1}"
        while name in recorded:
            name += "+"
        names.append(name)
    return names


def line_up(
    scenario: PlatoonScenario,
    choice: LawChoice,
    speed: float,
    starts: Mapping[str, tuple[float, float] | None],
    seed: int = 1,
    first_gap: float | None = None,
) -> list[Follower]:
    """Return as many followers as are asked for, listed or recorded. The listed cars repeat to fill the platoon.

    `starts` has the gap and speed of each recorded car. Any other starts at `speed`, at its law's equilibrium gap.
    """
    choice.require_single_car_law()
    listed = scenario.cars or [DEFAULT_CAR]
    names = _names(scenario.followers or len(scenario.cars) or len(starts) or DEFAULT_FOLLOWERS, list(starts))
    cars = {name: listed[place % len(listed)] for place, name in enumerate(names)}
    members = choice.deal(sorted(names, key=lambda name: (cars[name].is_human, draw(seed, name))))
    drivers: dict[tuple[int, str], tuple[AnyLaw, str]] = {}
    gaps: dict[tuple[int, Situation], float] = {}
    closest = _closest_start(scenario, speed)
    if first_gap:
        starts = {names[0]: (max(first_gap, closest), speed)}
        if first_gap < closest:
            warnings.warn(
                f"start.gap is raised to {closest:.1f} m, the least that the filter allows.", ResultWarning, 2
            )
    followers, hears = [], scenario.leader_sends
    for name, car in cars.items():
        if (kind := (id(car), members[name].label)) not in drivers:
            drivers[kind] = driver_of(car, members[name], scenario)
        law, label = drivers[kind]
        if not (start := starts.get(name)):
            vehicle = name if "vehicle" in members[name].needs.inputs else ""
            situation = Situation.of(scenario, hears, is_followed=name != names[-1], vehicle=vehicle)
            if (id(law), situation) not in gaps:
                gaps[id(law), situation] = _start_gap(Probe(law, scenario.timing, situation), label, speed)
            start = max(gaps[id(law), situation], 0.0 if label == HUMAN else closest), speed
        followers.append(Follower(name, law, label, *start, car))
        hears = label != HUMAN
    return followers
