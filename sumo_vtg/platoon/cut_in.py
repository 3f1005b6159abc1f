"""A car appears in a platoon that is in equilibrium."""

import math
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from sumo_vtg.errors import InputError
from sumo_vtg.platoon.course import Course, Follower, Newcomer
from sumo_vtg.platoon.scripted import ScriptedPlatoon
from sumo_vtg.settings.base import Positive, SettingsTable, Speed
from sumo_vtg.settings.cars import PAPER_CARS, PRESETS, Car
from sumo_vtg.settings.scenario import RunRequest
from sumo_vtg.settings.schema import CAR_LENGTH, Cars, OneCar


class Intruder(SettingsTable):
    """At `time` in s, a `car` at `speed` in m/s appears in the gap behind this many followers."""

    time: Positive = 20.0
    behind: Annotated[int, Field(ge=0)] = 1
    speed: Speed = 20.0
    car: OneCar = PRESETS["bmw-x5"]


class CutIn(ScriptedPlatoon):
    kind: Literal["cut-in"] = "cut-in"
    duration: Positive = 150.0
    cars: Cars = PAPER_CARS
    cut_in: Intruder = Intruder()

    def all_cars(self) -> list[Car]:
        return [*super().all_cars(), self.cut_in.car]

    def set_course(self, request: RunRequest) -> Course:
        from sumo_vtg.platoon.lineup import driver_of

        cut = self.cut_in
        course, at = self.steady_course(request, cut.time)
        if cut.behind >= len(course.followers) or course.followers[cut.behind].gap <= CAR_LENGTH:
            raise InputError(f"cut_in.behind = {cut.behind}: there is no gap there that a car fits into.")
        law, label = driver_of(cut.car, request.law.pick(request.own_seed, "cut-in"), self)
        intruder = Follower("cut-in", law, label, math.nan, cut.speed, cut.car)
        return replace(course, newcomer=Newcomer(intruder, cut.behind, at))
