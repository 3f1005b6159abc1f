"""Refusing a simulation in which a law cannot drive, before any car is taken."""

import math
import warnings
from collections.abc import Mapping

from sumo_vtg.errors import InputError, SetupWarning
from sumo_vtg.laws.running import own_copy, prepare_law
from sumo_vtg.plugin.assignment import LawAssignment
from sumo_vtg.plugin.twinning import Twins
from sumo_vtg.settings.cars import CRUISE_GAIN, Car
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.run_settings import PluginSettings
from sumo_vtg.sumo.link import Link


def check_simulation(
    link: Link,
    choice: LawChoice,
    settings: PluginSettings,
    assignment: LawAssignment,
    twins: Mapping[str, Twins],
    penetration: float,
    is_built_in: bool,
) -> None:
    """Raise an `InputError` if the laws do not fit the running SUMO: its model, its types or its step."""
    if link.option("mesosim") == "true":
        raise InputError("The mesoscopic model (--mesosim) has no car-following for a law to take over.")
    if not settings.guard and link.call("trafficlight.getIDCount"):
        message = "With guard = false, cars stop dead at signals and skip stops. It is for rings and straight roads."
        warnings.warn(message, SetupWarning, 4)
    driven_cars = [assigned.car for assigned in assignment.laws]
    if not is_built_in and any(car not in driven_cars for car in settings.cars):
        raise InputError(f"{choice.label} cannot drive all of `cars`; here the humans are your scenario's own.")
    for assigned in assignment.laws:
        form = assigned.needs.form
        if form == "ring" and not is_built_in:
            choice.require_single_car_law()
        if form == "sumo":
            twins[assigned.model].check_template(assigned.label)
        if form == "compiled" and penetration:
            prepare_law(assigned.law, settings.timing)  # it refuses a law that cannot be compiled
        if form == "python" and penetration:
            own_copy(assigned.law, settings.timing)  # it refuses a law that cannot be set up
        if form != "sumo" and penetration and not assigned.needs.has_free_road_term:
            _warn_of_lost_acceleration(link, assigned.car, settings)
        if form not in ("ring", "sumo") and penetration and settings.plugin.check_step and settings.timing.step > 0.1:
            from sumo_vtg.vehicle.step_check import check_step

            check_step(assigned.law, assigned.label, settings.timing, _highest_limit(link))


def _highest_limit(link: Link) -> float:
    """Return the network's highest speed limit, in m/s."""
    return max(link.ask(("lane.getMaxSpeed", link.call("lane.getIDList")))[0])


def _warn_of_lost_acceleration(link: Link, car: Car, settings: PluginSettings) -> None:
    """Warn if, at half the speed limit, that limit takes over a fifth from a car's fitted acceleration."""
    if car.limit_gain or settings.cruise.k0 or not {"k0", "set_speed"} <= car.parameters.keys():
        return
    k0, set_speed = car.parameters["k0"], car.parameters["set_speed"]
    limit = min(_highest_limit(link), settings.cruise.set_speed or math.inf)
    fitted, here = (min(k0 * (speed - limit / 2), settings.limits.accel) for speed in (set_speed, limit))
    if here < 0.8 * fitted:
        message = (
            f"The limit of {limit:g} m/s takes the place of {car.name}'s set speed of {set_speed:g} m/s. So at "
            f"{limit / 2:g} m/s it accelerates by {here:.2f} m/s², and not by the {fitted:.2f} of its fit. To keep the "
            f"fit, use a car file with limit_gain = {max(k0, CRUISE_GAIN):g}."
        )
        warnings.warn(message, SetupWarning, 5)
