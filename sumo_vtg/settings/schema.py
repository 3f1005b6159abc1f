"""Every setting, with its default and its range. SI units, except flows in veh/h."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from sumo_vtg.errors import InputError
from sumo_vtg.laws import Timing
from sumo_vtg.settings.base import Names, NonNegative, Number, Positive, Shares, Table, as_list
from sumo_vtg.settings.cars import PAPER_CARS, PRESETS, Car, load_car

MAX_RUNS = 200_000
MAX_STEPS = 10_000_000
MAX_KEPT_ROWS = 50_000_000
CAR_LENGTH = 5.0
WARN_ABOVE = 0.1
"""The share of steps not driven by the law from which a result is as much SUMO's."""

Step = Annotated[Number, Field(ge=0.001, le=10)]
Lanes = Annotated[int, Field(ge=1, le=16)]
OneCar = Annotated[Car, BeforeValidator(lambda car: load_car(car))]
Cars = Annotated[list[OneCar], BeforeValidator(lambda cars: [cars] if isinstance(cars, Car) else as_list(cars))]


def check_length(duration: float, step: float) -> int:
    """The number of steps in a run, if that is within the cap."""
    steps = round(duration / step)
    if not 1 <= steps <= MAX_STEPS:
        raise InputError(
            f"A duration of {duration:g} s at a {step:g} s step is {steps:,} steps; a run has from 1 to {MAX_STEPS:,}."
        )
    return steps


def check_seed(seed: int) -> None:
    if not 0 <= seed < 2**31:
        raise InputError(f"A seed is a whole number from 0 to {2**31 - 1}, not {seed}.")


class Actuator(Table):
    lag: Annotated[Number, Field(ge=0, le=10)] = 0.0
    delay: Annotated[Number, Field(ge=0, le=10)] = 0.0


class Sensor(Table):
    range: Positive = 150.0
    gap_noise: NonNegative = 0.0
    speed_noise: NonNegative = 0.0


class Cruise(Table):
    k0: Positive | None = None
    set_speed: Positive | None = None


class Limits(Table):
    accel: Positive = 3.0
    decel: Positive = 5.0
    emergency_decel: Positive = 5.0


class Measure(Table):
    ttc_threshold: Positive = 4.0
    ttc_cap: Positive = 60.0


class RoadMeasure(Measure):
    edges: Names = []


class SweepDefaults(Table):
    laws: Names = ["ctg", "vtg"]
    penetration: Shares = [0.0, 0.1, 0.25, 0.5, 0.75, 1.0]
    seeds: Annotated[int, Field(ge=1)] = 10


class Settings(Table):
    """A law and the car around it."""

    step: Step | None = 0.1
    law: dict[str, Any] = {}
    """`name`, and parameters for every law that has them."""
    variants: dict[str, dict[str, Any]] = {}
    cars: Cars = []
    actuator: Actuator = Actuator()
    sensor: Sensor = Sensor()
    cruise: Cruise = Cruise()
    limits: Limits = Limits()
    measure: Measure = Measure()

    _changed: dict[str, Any] = PrivateAttr({})
    """What was set on top of the file. Each key must have an effect."""
    _in_file: set[str] = PrivateAttr(set())

    @property
    def given(self) -> set[str]:
        """The dotted keys that the user has set, in a file of their own or on top of it."""
        return self._in_file | self._changed.keys()

    @property
    def timing(self) -> Timing:
        return Timing(self.step or 0.1, self.actuator.lag, self.actuator.delay)


class Handover(Table):
    min_tau: Positive = 0.3
    adapt_tau: bool = True
    cooperate: bool = True
    check_step: bool = True


class Gui(Table):
    colour: Literal["speed", "time_gap"] = "speed"
    pace: Positive = 3.0


class PluginSettings(Settings):
    """What `attach` takes."""

    guard: bool = True
    command: Literal["setSpeed", "slowDown"] = "setSpeed"
    warmup: NonNegative = 0.0
    plugin: Handover = Handover()
    measure: RoadMeasure = RoadMeasure()
    gui: Gui = Gui()


class Scenario(Settings):
    """Something that `run` and `sweep` can simulate."""

    kind: str
    name: str = ""
    duration: Positive | None = None
    sweep: SweepDefaults = SweepDefaults()

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if self.duration and self.step:
            check_length(self.duration, self.step)
        return self


class SumoScenario(Scenario, PluginSettings):
    measure: RoadMeasure = RoadMeasure()
    sumo_options: Names = []

    @model_validator(mode="after")
    def _check_step(self) -> Self:
        if self.step and abs(self.step * 1000 - round(self.step * 1000)) > 1e-6:
            raise InputError(f"SUMO counts in milliseconds, so it cannot run at step = {self.step:g}.")
        return self


class Humans(Table):
    speed_spread: Annotated[Number, Field(ge=0, le=0.25)] = 0.1
    awareness: Annotated[Number, Field(ge=0.1, le=1)] = 0.9
    standstill: NonNegative | None = None
    time_gap: Positive | None = None
    desired_speed: Positive | None = None
    delta: Positive | None = None
    accel: Positive | None = None
    decel: Positive | None = None

    @property
    def idm_parameters(self) -> dict[str, float]:
        """Those that are set. They win over a human car's own."""
        return self.model_dump(exclude={"speed_spread", "awareness"}, exclude_none=True)


class BuiltInRoad(SumoScenario):
    step: Step = 0.1
    duration: Positive = 600.0
    humans: Humans = Humans()


class RingRoad(Table):
    length: Annotated[Number, Field(gt=0, le=1e6)] = 274.0
    human_extra: NonNegative = 7.4
    speed: Positive = 33.0
    lanes: Lanes = 1


class RingStart(Table):
    cars: Annotated[int, Field(ge=2, le=20_000)] = 10
    speed: NonNegative = 20.0
    speed_error: NonNegative = 0.0


class Event(Table):
    """From `start` to `end`, a car brakes at `decel` down to `speed`, and goes no faster."""

    car: Annotated[int, Field(ge=1)] = 1
    start: NonNegative
    end: NonNegative
    decel: Positive
    speed: NonNegative = 0.0


class Ring(BuiltInRoad):
    kind: Literal["ring"] = "ring"
    road: RingRoad = RingRoad()
    start: RingStart = RingStart()
    events: list[Event] = []
    humans: Humans = Humans(speed_spread=0, awareness=1)

    @model_validator(mode="after")
    def _check_ring(self) -> Self:
        if self.road.length * self.road.lanes / self.start.cars < CAR_LENGTH + 2:
            raise InputError(f"{self.start.cars} cars do not fit on road.length = {self.road.length:g} m.")
        if self.start.speed + self.start.speed_error > self.road.speed:
            raise InputError(f"start.speed is above road.speed = {self.road.speed:g} m/s.")
        for event in self.events:
            if event.car > self.start.cars or event.end <= event.start:
                raise InputError(f"An event needs a car from 1 to {self.start.cars}, and an end after its start.")
        return self


class MergeRoad(Table):
    length: Annotated[Number, Field(gt=0, le=1e6)] = 1000.0
    speed: Positive = 30.0
    lanes: Lanes = 1
    merge_at: Annotated[Number, Field(ge=20)] = 600.0
    acceleration_lane: Annotated[Number, Field(ge=20)] = 150.0
    ramp_length: Annotated[Number, Field(ge=20)] = 200.0


class Demand(Table):
    mainline: Annotated[Number, Field(ge=0, le=100_000)] = 2000.0
    ramp: Annotated[Number, Field(ge=0, le=100_000)] = 100.0
    depart_speed: Literal["avg", "desired", "max", "last"] = "avg"


class LaneChanging(Table):
    assertive: Positive = 1.5


class Merge(BuiltInRoad):
    kind: Literal["merge"] = "merge"
    warmup: NonNegative = 60.0
    road: MergeRoad = MergeRoad()
    demand: Demand = Demand()
    lane_changing: LaneChanging = LaneChanging()

    @model_validator(mode="after")
    def _check_merge(self) -> Self:
        taper = self.road.merge_at + self.road.acceleration_lane
        if self.road.length < taper + 20:
            raise InputError(
                f"road.length must reach 20 m past the acceleration lane, which ends at {taper:g} m "
                "(road.merge_at + road.acceleration_lane)."
            )
        if not self.guard:
            raise InputError("guard = false would let cars run into the end of the ramp. It is for rings.")
        return self


class UserRoad(SumoScenario):
    """A user's `.sumocfg`. Its own step and end hold unless they are set here."""

    kind: Literal["sumocfg"] = "sumocfg"
    file: str
    step: Step | None = None
    vtypes: Names = []
    vclasses: Names = []


class PlatoonScenario(Scenario):
    """A single lane in the platoon engine."""

    step: Step = 0.1
    followers: Annotated[int, Field(ge=1, le=10_000)] | None = None
    sweep: SweepDefaults = SweepDefaults(penetration=[1.0], seeds=1)


class SteadyLeader(Table):
    speed: Positive = 20.0


class Intruder(Table):
    time: Positive = 20.0
    behind: Annotated[int, Field(ge=0)] = 1
    speed: NonNegative = 20.0
    car: OneCar = PRESETS["bmw-x5"]


class CutIn(PlatoonScenario):
    kind: Literal["cut-in"] = "cut-in"
    duration: Positive = 150.0
    cars: Cars = PAPER_CARS
    leader: SteadyLeader = SteadyLeader()
    cut_in: Intruder = Intruder()


class SteppingLeader(SteadyLeader):
    time: Positive = 10.0
    new_speed: NonNegative = 22.0


class SpeedStep(PlatoonScenario):
    kind: Literal["step"] = "step"
    duration: Positive = 300.0
    leader: SteppingLeader = SteppingLeader()


class Replay(PlatoonScenario):
    """A platoon behind a recorded leader."""

    kind: Literal["recording"] = "recording"
    file: str
    start: Number | None = None
    end: Number | None = None


KINDS: dict[str, type[Scenario]] = {
    "ring": Ring,
    "merge": Merge,
    "sumocfg": UserRoad,
    "cut-in": CutIn,
    "step": SpeedStep,
    "recording": Replay,
}
