"""Putting cars and laws behind a leader, ready for the platoon engine."""

from collections.abc import Mapping

from sumo_vtg.errors import InputError
from sumo_vtg.laws import IDM
from sumo_vtg.platoon.base import PlatoonScenario
from sumo_vtg.platoon.engine import Follower
from sumo_vtg.settings.cars import DEFAULT_CAR, Car
from sumo_vtg.settings.choice import HUMAN, LawChoice
from sumo_vtg.settings.schema import Settings
from sumo_vtg.vehicle.linear import equilibrium_gap

DEFAULT_FOLLOWERS = 4


def follower(
    name: str, car: Car, choice: LawChoice, settings: Settings, speed: float, gap: float | None = None
) -> Follower:
    """A human car keeps its driver whatever the law. With no `gap`, the car starts in equilibrium."""
    is_human = car.is_human and not choice.is_a(IDM)
    law = IDM(**car.law_parameters) if is_human else choice.build(settings, car)
    label = HUMAN if is_human else choice.label
    if gap is None:
        # At rest a law may hold any short gap, so ask it just above.
        gap = equilibrium_gap(law, settings.timing, speed, settings.sensor.range)
        gap = gap or equilibrium_gap(law, settings.timing, speed + 0.01, settings.sensor.range)
    if gap is None:
        raise InputError(f"{label} has no equilibrium gap within sensor range at {speed:.3g} m/s to start from.")
    return Follower(name, law, label, gap, speed, car)


def line_up(
    scenario: PlatoonScenario, choice: LawChoice, speed: float, starts: Mapping[str, tuple[float, float] | None]
) -> list[Follower]:
    """As many followers as are asked for, listed or recorded. The listed cars repeat to fill the platoon."""
    choice.require_single_car_law()
    cars = scenario.cars or [DEFAULT_CAR]
    count = scenario.followers or len(scenario.cars) or len(starts) or DEFAULT_FOLLOWERS
    followers, recorded = [], list(starts)
    for place in range(count):
        name = recorded[place] if place < len(recorded) else f"follower{place + 1}"
        while place >= len(recorded) and name in recorded:
            name += "+"
        gap, own_speed = starts.get(name) or (None, speed)
        followers.append(follower(name, cars[place % len(cars)], choice, scenario, own_speed, gap))
    return followers
