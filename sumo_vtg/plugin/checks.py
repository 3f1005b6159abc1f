"""Refusing a simulation in which a law cannot drive, before any car is taken."""

import warnings
from collections.abc import Mapping

from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.laws.running import prepare_law
from sumo_vtg.plugin.assignment import LawAssignment
from sumo_vtg.plugin.twinning import Twins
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
        warnings.warn(message, ResultWarning, 4)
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
        if form not in ("ring", "sumo") and penetration and settings.plugin.check_step and settings.timing.step > 0.1:
            from sumo_vtg.vehicle.step_check import check_step

            (speeds,) = link.ask(("lane.getMaxSpeed", link.call("lane.getIDList")))
            check_step(assigned.law, assigned.label, settings.timing, max(speeds))
