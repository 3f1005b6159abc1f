"""A motorway's lanes and ramps as settings, and the sections that they cut it into."""

from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import Annotated, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from sumo_vtg.errors import InputError
from sumo_vtg.roads.demand import Flow
from sumo_vtg.settings.base import Number, PositiveSpeed, SettingsTable, as_share
from sumo_vtg.settings.schema import Lanes

SHORTEST_SECTION = 20.0  # m
_MOST_FEATURES = 200
_Length = Annotated[Number, Field(ge=SHORTEST_SECTION, le=1e5)]


class Change(SettingsTable):
    """From the position `at` on, in m, the road has this many lanes, or this limit in m/s."""

    at: Number
    lanes: Lanes | None = None
    speed: PositiveSpeed | None = None


class OnRamp(SettingsTable):
    """A ramp that reaches the road at the position `at`, where its acceleration lane begins. Lengths are in m."""

    at: Number
    flow: Flow | None = None
    """In veh/h. With None, it is `demand.ramp`."""
    acceleration_lane: _Length = 250.0
    length: _Length = 200.0
    speed: PositiveSpeed = 25.0

    @property
    def span(self) -> tuple[float, float]:
        """Where its lane runs beside the road."""
        return self.at, self.at + self.acceleration_lane


class OffRamp(SettingsTable):
    """A ramp that leaves the road at the position `at`, where its deceleration lane ends. Lengths are in m."""

    at: Number
    share: Annotated[float, BeforeValidator(lambda share: as_share(share, "The share of an off-ramp"))]
    """Of the cars that reach it."""
    deceleration_lane: _Length = 200.0
    length: _Length = 200.0
    speed: PositiveSpeed = 25.0

    @property
    def span(self) -> tuple[float, float]:
        """Where its lane runs beside the road."""
        return self.at - self.deceleration_lane, self.at


class Section(NamedTuple):
    """A stretch of the main road along which nothing changes. Positions are in m."""

    start: float
    end: float
    lanes: int
    """The number of through lanes."""
    speed: float
    merges: bool
    """True if it has an on-ramp's acceleration lane."""
    diverges: bool
    """True if it has an off-ramp's deceleration lane. With both, they are one weaving lane."""

    @property
    def has_ramp_lane(self) -> bool:
        return self.merges or self.diverges

    @property
    def all_lanes(self) -> int:
        return self.lanes + self.has_ramp_lane


class MotorwayRoad(SettingsTable):
    """One direction of a motorway. Lanes end and begin on the right, where the ramps are too."""

    length: Annotated[Number, Field(ge=100, le=1e6)] = 3000.0
    lanes: Lanes = 2
    speed: PositiveSpeed = 30.0
    changes: Annotated[list[Change], Field(max_length=_MOST_FEATURES)] = []
    on_ramps: Annotated[list[OnRamp], Field(max_length=_MOST_FEATURES)] = [OnRamp(at=1800)]
    off_ramps: Annotated[list[OffRamp], Field(max_length=_MOST_FEATURES)] = []
    reserved_lane: bool = False
    """True if the leftmost lane is for controlled cars only."""

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        if problem := next(self._problems(), None):
            raise InputError(problem)
        return self

    def _spans(self) -> list[tuple[str, float, float]]:
        """Return each change and each ramp: how a message names it, and where it begins and ends along the road."""
        return [
            *((f"road.changes at {x.at:g} m", x.at, x.at) for x in self.changes),
            *((f"road.on_ramps at {x.at:g} m", *x.span) for x in self.on_ramps),
            *((f"road.off_ramps at {x.at:g} m", *x.span) for x in self.off_ramps),
        ]

    def _problems(self) -> Iterator[str]:
        """Yield why the layout cannot be built, each time with the key and the place."""
        for name, start, end in self._spans():
            if start < SHORTEST_SECTION or end > self.length - SHORTEST_SECTION:
                extent = f", whose lane runs from {start:g} to {end:g} m," if end > start else ""
                yield f"{name}{extent} must lie {SHORTEST_SECTION:g} m inside the road, of {self.length:g} m."
        yield from self._ramp_problems()
        for first, second in combinations(self.changes, 2):
            if first.at == second.at:
                yield f"road.changes has two entries at {first.at:g} m. Make them one."
        for change in self.changes:
            if change.lanes is None and change.speed is None:
                yield f"road.changes at {change.at:g} m changes nothing. Give it lanes or a speed."
            for name, start, end in self._spans():
                if change.lanes and start <= change.at <= end and end > start:
                    yield f"road.changes at {change.at:g} m changes the lanes beside {name}, which ends at {end:g} m."
            if self.reserved_lane and change.lanes == 1:
                yield f"road.changes at {change.at:g} m leaves humans no lane beside road.reserved_lane."
        if self.reserved_lane and self.lanes == 1:
            yield "road.reserved_lane leaves humans no lane from 0 m on. Raise road.lanes."
        borders = sorted((place, name) for name, *places in self._spans() for place in places)
        for (start, first_name), (end, second_name) in pairwise(borders):
            if 0 < end - start < SHORTEST_SECTION - 1e-6:
                yield (
                    f"{first_name} and {second_name} leave a section from {start:g} to {end:g} m. "
                    f"Make it {SHORTEST_SECTION:g} m or more, or none."
                )

    def _ramp_problems(self) -> Iterator[str]:
        for key, ramps in (("on_ramps", self.on_ramps), ("off_ramps", self.off_ramps)):
            for first, second in pairwise(sorted(ramp.span for ramp in ramps)):
                if second[0] <= first[1]:
                    yield f"Two of road.{key} have their lanes side by side or end to end at {second[0]:g} m."
        for on, off in ((on, off) for on in self.on_ramps for off in self.off_ramps):
            is_apart = on.span[1] < off.span[0] or off.at < on.at
            is_weave = on.at <= off.span[0] and on.span[1] <= off.at
            if not (is_apart or is_weave):
                yield (
                    f"road.on_ramps at {on.at:g} m and road.off_ramps at {off.at:g} m cross. For a weave, both their "
                    "lanes must lie between those places. Shorten acceleration_lane or deceleration_lane."
                )

    @property
    def last_feature(self) -> float:
        """Where the last ramp's lane ends or the last change is, in m; or the middle of a road that has neither."""
        return max((end for _, _, end in self._spans()), default=self.length / 2)

    def narrowings(self) -> list[tuple[float, float]]:
        """Return where each on-ramp's lane, and each loss of lanes or speed, begins and ends, in m."""
        narrower = [
            (after.start, after.start)
            for before, after in pairwise(self.sections())
            if after.lanes < before.lanes or after.speed < before.speed
        ]
        return [*narrower, *(ramp.span for ramp in self.on_ramps)]

    @property
    def bottleneck(self) -> tuple[float, float]:
        """The last of the `narrowings`, or the `last_feature` of a road that has none."""
        return max(self.narrowings(), default=(self.last_feature, self.last_feature))

    def sections(self) -> list[Section]:
        """Return the main road's sections, from its start to its end."""
        borders = sorted({0.0, self.length, *(place for _, *places in self._spans() for place in places)})
        changes, lanes, speed, sections = {x.at: x for x in self.changes}, self.lanes, self.speed, []
        for start, end in pairwise(borders):
            if change := changes.get(start):
                lanes, speed = change.lanes or lanes, change.speed or speed
            merges = any(ramp.span[0] <= start < ramp.span[1] for ramp in self.on_ramps)
            diverges = any(ramp.span[0] <= start < ramp.span[1] for ramp in self.off_ramps)
            sections.append(Section(start, end, lanes, speed, merges, diverges))
        return sections
