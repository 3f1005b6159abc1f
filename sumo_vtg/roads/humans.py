"""The human drivers of a built-in road: their settings, their models in SUMO, and how they differ."""

import math
from collections.abc import Iterator
from dataclasses import fields
from statistics import NormalDist, fmean
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.laws import IDM
from sumo_vtg.settings.base import NonNegative, Number, Positive, SettingsTable
from sumo_vtg.settings.cars import PRESETS, Car
from sumo_vtg.settings.schema import Settings
from sumo_vtg.sumo.definitions import vtype_attributes

TOP_SPEED = 100  # m/s; of a car whose desired speed only the road's limit sets
KINDS_OF_DRIVER = 40
"""The number of vehicle types among which drivers who differ are drawn."""
_STRIDE, _OFFSET = 17, 27  # they pair the 40 time gaps with the 40 accelerations so that they hardly correlate
_SET_ELSEWHERE = {
    "id": "",
    "carFollowModel": "Set humans.model.",
    "vClass": "For trucks, set demand.trucks.",
    "speedFactor": "Set humans.speed_spread.",
    "speedDev": "Set humans.speed_spread.",
    "tau": "Set humans.time_gap.",
    "cc1": "Set humans.time_gap.",
    "accel": "Set humans.accel.",
    "cc8": "Set humans.accel.",
    "decel": "Set humans.decel.",
    "minGap": "Set humans.standstill.",
}


class HumanModel(NamedTuple):
    """One of SUMO's car-following models, with the values that its drivers have by default."""

    sumo_name: str
    parameters: dict[str, float]
    """Those that differ from the default `IDM`'s, by its names."""
    attributes: dict[str, float]
    """Further attributes of the vehicle type."""
    spread: float = 0.15


# The time gaps of the last four, and EIDM's acceleration, come from benchmarks/calibrate_humans.py.
MODELS = {
    "idm": HumanModel("IDM", {}, {}, spread=0.0),
    "idmm": HumanModel("IDMM", {"time_gap": 1.0, "accel": 1.5, "decel": 2.0}, {"adaptFactor": 1.3, "adaptTime": 120}),
    "eidm": HumanModel("EIDM", {"time_gap": 1.1, "accel": 1.8, "decel": 2.5}, {}),
    "krauss": HumanModel("Krauss", {"time_gap": 1.63, "accel": 2.6, "decel": 4.5}, {"sigma": 0.5}),
    "w99": HumanModel("W99", {"time_gap": 1.19, "accel": 2.0, "decel": 4.5}, {}),
}


class Humans(SettingsTable):
    """The humans' model, how they differ and err, and any parameters that replace the model's or their cars' own."""

    model: Literal["idm", "idmm", "eidm", "krauss", "w99"] = "idm"
    spread: Annotated[Number, Field(ge=0, le=0.5)] | None = None
    """The standard deviation of the logarithms of the time gap and of the acceleration. With None it is the model's."""
    speed_spread: Annotated[Number, Field(ge=0, le=0.25)] = 0.1
    awareness: Annotated[Number, Field(ge=0.1, le=1)] = 0.9
    standstill: NonNegative | None = None
    time_gap: Positive | None = None
    desired_speed: Positive | None = None
    delta: Positive | None = None
    accel: Positive | None = None
    decel: Positive | None = None
    sumo: dict[str, Number | str] = {}
    """Further attributes of their vehicle types."""

    @model_validator(mode="after")
    def _check_attributes(self) -> Self:
        for key in self.sumo:
            if key in _SET_ELSEWHERE:
                raise InputError(f"humans.sumo.{key} cannot be set. {_SET_ELSEWHERE[key]}".strip())
            if (known := vtype_attributes()) and key not in known:
                raise InputError(f"humans.sumo.{key} is no attribute of SUMO's. {suggestion(key, sorted(known))[:120]}")
        return self

    @property
    def has_delta(self) -> bool:
        """True if the model is of IDM's family, which has the exponent `delta`."""
        return self.model.endswith(("idm", "idmm"))

    def law(self, car: Car) -> IDM:
        """Return the parameters of a human car's mean driver. One that is set here is used before the car's own."""
        given = self.model_dump(include={field.name for field in fields(IDM)}, exclude_none=True)
        usual = MODELS[self.model].parameters | ({} if self.model == "idm" else {"desired_speed": TOP_SPEED})
        return IDM(**usual | car.law_parameters | given)

    def type_attributes(self, car: Car) -> Iterator[dict[str, Any]]:
        """Yield the car-following attributes of each kind of driver of a human car. Without a spread there is one."""
        model, mean = MODELS[self.model], self.law(car)
        for time_gap_factor, accel_factor in _factors(model.spread if self.spread is None else self.spread):
            time_gap, accel = time_gap_factor * mean.time_gap, accel_factor * mean.accel
            attributes = model_attributes(model.sumo_name, mean) | {"tau": time_gap, "accel": accel}
            if not self.has_delta:
                del attributes["delta"]
            if self.model == "w99":  # it has its own names for these two
                attributes |= {"cc1": time_gap, "cc8": accel}
            yield attributes | model.attributes | self.sumo


def model_attributes(sumo_name: str, idm: IDM) -> dict[str, Any]:
    """Return a driver's parameters as the attributes of a vehicle type with this car-following model."""
    attributes = {"carFollowModel": sumo_name, "minGap": idm.standstill, "tau": idm.time_gap, "delta": idm.delta}
    return attributes | {"maxSpeed": idm.desired_speed, "accel": idm.accel, "decel": idm.decel}


def _factors(spread: float) -> list[tuple[float, float]]:
    """Return each kind of driver's factors on the time gap and the acceleration. Both are log-normal, with mean 1."""
    if not spread:
        return [(1.0, 1.0)]
    values = [math.exp(spread * NormalDist().inv_cdf((i + 0.5) / KINDS_OF_DRIVER)) for i in range(KINDS_OF_DRIVER)]
    factors = [value / fmean(values) for value in values]
    return [(factor, factors[(i * _STRIDE + _OFFSET) % KINDS_OF_DRIVER]) for i, factor in enumerate(factors)]


def human_cars(settings: Settings) -> list[Car]:
    """Return the human cars that are listed, or else the default one."""
    return [car for car in settings.cars if car.is_human] or [PRESETS["human"]]
