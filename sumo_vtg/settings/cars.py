"""The parameters of cars: the built-in presets, and the car files that calibration writes."""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_serializer, model_validator

from sumo_vtg.common.files import read_toml
from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.laws import LAWS
from sumo_vtg.settings.base import Number, Positive, SettingsTable, validate

CRUISE_GAIN = 0.4  # 1/s; of a car that has no `k0` of its own
_CRUISE_PARAMETERS = ("k0", "set_speed")  # the cruise control's gain in 1/s, and its speed in m/s


class Car(SettingsTable):
    """An ACC car (`model` is "ctg") or a human driver ("idm")."""

    name: str
    model: Literal["ctg", "idm"] = "ctg"
    parameters: dict[str, Number] = {}
    """The model's parameters, and for an ACC car also `k0` and `set_speed`."""
    limit_gain: Positive | None = None
    """The gain in 1/s with which the car nears a speed limit below its set speed. Further below the limit it then
    accelerates as on a free road. If this is None, the limit takes the place of its set speed."""
    fit: dict[str, Any] = {}
    """Notes on where the parameters come from. They have no effect on a run."""

    @model_serializer(mode="wrap")
    def _without_unset_gain(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value is not None}  # TOML has no None

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse parameters that the model does not have, and values that it does not allow."""
        known = [field.name for field in fields(LAWS[self.model])]
        if not self.is_human:
            known += _CRUISE_PARAMETERS
        for key, value in self.parameters.items():
            if key not in known:
                raise InputError(f"{self.model} has no parameter {key!r}. {suggestion(key, known)}")
            if key in _CRUISE_PARAMETERS and value <= 0:
                raise InputError(f"{key} must be above 0, not {value}.")
        if self.limit_gain and "set_speed" not in self.parameters:
            raise InputError("limit_gain needs a set_speed under [parameters].")
        LAWS[self.model](**self.law_parameters)  # the law checks its own parameters
        return self

    @property
    def is_human(self) -> bool:
        return self.model == "idm"

    @property
    def law_parameters(self) -> dict[str, float]:
        """The parameters that belong to the car-following law, without those of the cruise control."""
        return {key: value for key, value in self.parameters.items() if key not in _CRUISE_PARAMETERS}


def _acc_car(name: str, *values: float) -> Car:
    """Make an ACC preset from its k1, k2, time_gap, k0 and set_speed, in that order."""
    return Car(name=name, parameters=dict(zip(("k1", "k2", "time_gap", *_CRUISE_PARAMETERS), values, strict=True)))


# The ACC cars are the published fits of the paper's authors (github.com/shaimaa-elbaklish/vtg-acc).
PAPER_CARS = [
    _acc_car("mercedes-a-class", 0.095364, 0.136764, 0.978104, 3.780584, 32.331275),
    _acc_car("bmw-x5", 0.145114, 0.031171, 0.967697, 0.088611, 30.085636),
    _acc_car("tesla-model-3", 0.100365, 0.397735, 0.974130, 0.052600, 35),
    _acc_car("audi-a6", 0.147185, 0.393790, 0.996181, 0.042319, 35),
]
DEFAULT_CAR = Car(name="default")
_HUMANS = [
    Car(name="human", model="idm"),
    # One fit to the first pair of OpenACC's two human-driven AstaZero runs, platoons 3 and 10.
    Car(
        name="astazero-human",
        model="idm",
        parameters={"standstill": 4.2, "time_gap": 1.92, "desired_speed": 31.64, "accel": 2.07, "decel": 3.13},
    ),
]
PRESETS = {car.name: car for car in (DEFAULT_CAR, *PAPER_CARS, *_HUMANS)}


def load_car(car: Any, folder: Path = Path()) -> Any:
    """Return the `Car` for a preset's name, or for a TOML file's path relative to `folder`.

    A value that is neither text nor a path is returned as it is, to be validated later.
    """
    if not isinstance(car, str | Path):
        return car
    if car in PRESETS:
        return PRESETS[str(car)]
    path = folder / car
    if path.suffix.lower() != ".toml" and not path.is_file():
        raise InputError(f"{str(car)!r} is no car preset and no TOML file. {suggestion(str(car), PRESETS)}")
    loaded = validate(Car, {"name": path.stem, **read_toml(path)}, str(path))
    if not loaded.parameters:
        raise InputError(f"{path} has no [parameters].")
    return loaded
