"""Which cars a plugin holds, as they come, go and change their type."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any, ClassVar
from weakref import WeakValueDictionary

from sumo_vtg.errors import InputError
from sumo_vtg.laws import Law, SumoACC
from sumo_vtg.plugin.driver import Driver
from sumo_vtg.plugin.handover import Handover
from sumo_vtg.plugin.paint import Painter
from sumo_vtg.plugin.selection import Selection, draw
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.settings.cars import Car
from sumo_vtg.sumo.link import Link
from sumo_vtg.sumo.twins import base_type


class Claims:
    """Which law drives which car, shared by the plugins of one simulation."""

    by_simulation: ClassVar[WeakValueDictionary[str, "Claims"]] = WeakValueDictionary()

    def __init__(self) -> None:
        self.now: dict[str, str] = {}
        self.ever: dict[str, str] = {}


@dataclasses.dataclass
class Lineup:
    """The cars that a law drives, each with the law as it was built for it."""

    label: str
    cars: list[tuple[Car, Any]]
    by_type: dict[str, Car]
    seed: int

    def pick(self, name: str, vtype: str) -> tuple[Car, Any]:
        if vtype in self.by_type:
            return next(pair for pair in self.cars if pair[0] is self.by_type[vtype])
        return self.cars[int(draw(self.seed, name, "car") * len(self.cars))]


@dataclasses.dataclass
class Custody:
    link: Link
    lineup: Lineup
    selection: Selection
    claims: Claims
    traffic: Traffic
    handover: Handover
    driver: Driver
    painter: Painter | None

    def __post_init__(self) -> None:
        self.held: dict[str, Any] = {}
        """Each car's law."""
        self.ever: set[str] = set()
        self.by_hand: dict[str, bool] = {}
        self.user_commands: dict[str, float] = {}
        """For any car, the time of the last step that a user's command covers."""
        self.undecided: set[str] = set()
        """Cars to think about again after the next step."""
        self._time_gaps: dict[str, float] = {}

    def begin(self) -> None:
        """At the start, and after a state was loaded: no car is as the plugin left it."""
        for name in list(self.held):
            self.let_go(name, still_there=False)
        self.handover.begin([name for name in self.link.call("vehicle.getIDList") if name not in self.claims.now])

    def update(self) -> None:
        """After a step."""
        traffic, holds = self.traffic, self.handover.holds
        if not (traffic.entered or traffic.left or traffic.retyped or self.undecided):
            return
        for name in traffic.left:
            still_there = name in traffic.parked or name in traffic.teleporting or name in traffic.jumped
            if name in self.held:
                self.let_go(name, still_there)
            if not still_there and name not in traffic.index:
                self.user_commands.pop(name, None)
        for name in traffic.retyped:
            if name in holds and holds[name].worn != traffic.types[name]:
                self.let_go(name, still_there=True)
        undecided, self.undecided = self.undecided, set()
        self.decide([*traffic.entered, *traffic.retyped, *sorted(undecided & traffic.index.keys())])

    def decide(self, cars: Iterable[str]) -> None:
        """Take those of these cars that are chosen, and give back those that are not."""
        names = list(dict.fromkeys(cars))
        types, classes = self.link.ask(("vehicle.getTypeID", names), ("vehicle.getVehicleClass", names))
        for name, vtype, vclass in zip(names, map(base_type, types, names), classes, strict=True):
            chosen = self.by_hand[name] if name in self.by_hand else self.selection.chooses(name, vtype, vclass)
            if chosen and name not in self.held:
                self._hold(name, vtype)
            elif not chosen and name in self.held:
                self.let_go(name, still_there=True)
        self.driver.line_up()

    def check_claim(self, name: str) -> None:
        if name in self.claims.now and name not in self.held:
            raise InputError(
                f"Two plugins claim car {name!r}: {self.claims.now[name]} and {self.lineup.label}. "
                "Give them different vtypes, or release the car from the first."
            )

    def _hold(self, name: str, vtype: str) -> None:
        if name in self.traffic.retyped and name in self.claims.now:  # the plugin of its old type has yet to see that
            self.undecided.add(name)
            return
        self.check_claim(name)
        if self.handover.would_collide(vtype) and self.traffic.is_within_min_gap(name):
            self.undecided.add(name)
            return
        car, law = self.lineup.pick(name, vtype)
        self.handover.take(name, law.time_gap if isinstance(law, SumoACC) else None)
        self.traffic.types[name] = self.handover.holds[name].worn
        self.held[name] = law
        self.ever.add(name)
        self.claims.now[name] = self.claims.ever[name] = self.lineup.label
        if not isinstance(law, SumoACC):
            self.driver.add(name, law, car, self.user_commands.get(name, -math.inf))
        if name in self._time_gaps:
            self.set_time_gap(name, self._time_gaps[name])

    def let_go(self, name: str, still_there: bool) -> None:
        del self.held[name], self.claims.now[name]
        self.driver.remove(name, still_there)
        if self.painter:
            self.painter.wipe(name, still_there)
        self.handover.give_back(name, still_there)

    def set_time_gap(self, name: str, time_gap: float) -> None:
        if name not in self.held:
            raise InputError(f"{self.lineup.label} does not drive a car {name!r}.")
        row = self.driver.rows.get(name)
        law = self.driver.fleet.python_laws.get(-1 if row is None else row, self.held[name])
        if not hasattr(law, "time_gap"):
            raise InputError(f"{self.lineup.label} has no time_gap to set.")
        if isinstance(law, Law):
            law = dataclasses.replace(law, time_gap=time_gap)  # type: ignore[call-arg]
        else:
            object.__setattr__(law, "time_gap", time_gap)
        if row is None:
            self.handover.set_values("Tau", [name], [time_gap])
        else:
            self.driver.fleet.set_law(row, law)
        self._time_gaps[name] = time_gap
