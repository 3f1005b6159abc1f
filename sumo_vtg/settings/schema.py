"""The settings that all scenarios share, with defaults and ranges. SI units, except flows in veh/h."""

import math
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, PrivateAttr

from sumo_vtg.errors import InputError
from sumo_vtg.laws import Timing
from sumo_vtg.settings.base import Names, NonNegative, Number, Positive, SettingsTable, Threshold, as_list
from sumo_vtg.settings.cars import Car, load_car

MAX_RUNS = 200_000
MAX_STEPS = 10_000_000
MAX_CARS = 2_000_000  # offered in one run; they are all written to a file before it starts
MAX_KEPT_ROWS = 50_000_000
CAR_LENGTH = 5.0  # m
PLATOON_SET_SPEED = 40.0  # m/s
PAPER_ACTUATOR = {"actuator.lag": 0.1, "actuator.delay": 0.2}
WARN_ABOVE = 0.1
"""If SUMO chose the speed in more than this share of steps, a warning says that the result is as much SUMO's."""

Step = Annotated[Number, Field(ge=0.001, le=10)]
Lanes = Annotated[int, Field(ge=1, le=16)]
OneCar = Annotated[Car, BeforeValidator(lambda car: load_car(car))]
Cars = Annotated[list[OneCar], BeforeValidator(lambda cars: [cars] if isinstance(cars, Car) else as_list(cars))]


def check_length(duration: float, step: float) -> int:
    """Return the number of steps in a run. Raise an `InputError` if there are none, or too many."""
    steps = duration / step
    if not 0.5 < steps <= MAX_STEPS + 0.5:
        count = f"{round(steps):,}" if abs(steps) < 1e15 else f"{steps:.3g}"
        raise InputError(
            f"A duration of {duration:g} s at a {step:g} s step is {count} steps; a run has from 1 to {MAX_STEPS:,}."
        )
    return round(steps)


def check_seed(seed: int) -> None:
    if not 0 <= seed < 2**31:
        raise InputError(f"A seed is a whole number from 0 to {2**31 - 1}, not {seed}.")


def check_seeds(first: int, count: int) -> None:
    """Refuse a row of seeds that begins or ends outside their range."""
    check_seed(first)
    check_seed(first + min(count, MAX_RUNS) - 1)


def check_runs(count: int, study: str) -> None:
    """Refuse more runs than one folder should hold. `study` is a word such as "sweep"."""
    if count > MAX_RUNS:
        raise InputError(f"This {study} has {count:,} runs; the cap is {MAX_RUNS:,}. Split it over folders.")


class Actuator(SettingsTable):
    lag: Annotated[Number, Field(ge=0, le=10)] = 0.0
    delay: Annotated[Number, Field(ge=0, le=10)] = 0.0


class Sensor(SettingsTable):
    range: Threshold = 150.0
    gap_noise: NonNegative = 0.0
    speed_noise: NonNegative = 0.0


class Radio(SettingsTable):
    delay: Annotated[Number, Field(ge=0, le=10)] = 0.0
    loss: Annotated[Number, Field(ge=0, le=1)] = 0.0

    def steps(self, step: float) -> int:
        """Return the number of steps from sending a message to the first step that can use it."""
        return 1 + math.ceil(round(self.delay / step, 9))


class Roadside(SettingsTable):
    range: Threshold = 1000.0  # m
    period: Positive = 30.0  # s


class Cruise(SettingsTable):
    k0: Positive | None = None
    set_speed: Positive | None = None


class Limits(SettingsTable):
    accel: Threshold = 3.0
    decel: Threshold = 5.0
    emergency_decel: Positive = 5.0
    emergency_trigger: Threshold | None = None


class Safety(SettingsTable):
    filter: bool = False
    margin: NonNegative = 1.0
    decel: Annotated[Number, Field(ge=0.1)] = 8.0
    leader_decel: Positive = 8.0
    recovery_decel: Positive = 2.0


class Measure(SettingsTable):
    ttc_threshold: Threshold = 4.0
    ttc_cap: Positive = 60.0
    range: Threshold = 150.0


class RoadMeasure(Measure):
    edges: Names = []


class Settings(SettingsTable):
    """The settings of a law and of the car around it. The manual's page on settings explains each key."""

    step: Step | None = 0.1
    law: dict[str, Any] = {}
    """The law's `name`, and parameters for every law that has them."""
    variants: dict[str, dict[str, Any]] = {}
    cars: Cars = []
    actuator: Actuator = Actuator()
    sensor: Sensor = Sensor()
    radio: Radio = Radio()
    roadside: Roadside = Roadside()
    cruise: Cruise = Cruise()
    limits: Limits = Limits()
    safety: Safety = Safety()
    measure: Measure = Measure()

    also_reads: ClassVar[tuple[str, ...]] = ("filter",)
    """The keys of `safety` that act with the filter off."""

    _changed: dict[str, Any] = PrivateAttr({})
    """The dotted keys that were set on top of the file, with their values. Each should have an effect."""
    _in_file: set[str] = PrivateAttr(set())

    @property
    def given(self) -> set[str]:
        """The dotted keys that the user has set, in a file of their own or on top of it."""
        return self._in_file | self._changed.keys()

    def adjusted(self) -> Self:
        """Return a copy with the defaults that follow from other settings."""
        return self

    @property
    def leader_sends(self) -> bool:
        """True if a scripted leader sends its acceleration by radio."""
        return True

    @property
    def bottleneck_span(self) -> tuple[float, float] | None:
        """Where the road's bottleneck begins and ends, in m, if that is known."""
        return None

    @property
    def timing(self) -> Timing:
        return Timing(self.step or 0.1, self.actuator.lag, self.actuator.delay)
