"""Which cars a plugin holds, as they come, go and change their type."""

import dataclasses
import math
from collections.abc import Iterable
from typing import ClassVar
from weakref import WeakValueDictionary

from sumo_vtg.errors import InputError
from sumo_vtg.plugin.driver import Driver
from sumo_vtg.plugin.handover import Handover
from sumo_vtg.plugin.lineup import Lineup, Role
from sumo_vtg.plugin.paint import Painter
from sumo_vtg.plugin.selection import Selection
from sumo_vtg.plugin.surroundings import Airwaves
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.sumo.link import Link
from sumo_vtg.sumo.twins import base_type


class Claims:
    """Which law drives which car, shared by the plugins of one simulation."""

    by_simulation: ClassVar[WeakValueDictionary[str, "Claims"]] = WeakValueDictionary()

    def __init__(self) -> None:
        self.now: dict[str, str] = {}
        self.ever: dict[str, str] = {}
        self.airwaves = Airwaves()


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
    has_taken_over: bool
    """Until then, only `take` gives the law a car."""
    later_types: dict[str, str]

    def __post_init__(self) -> None:
        self.held: dict[str, Role] = {}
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
        if traffic.entered or traffic.retyped or self.undecided:
            undecided, self.undecided = self.undecided, set()
            self.decide([*traffic.entered, *traffic.retyped, *sorted(filter(traffic.index.__contains__, undecided))])
        else:
            self.driver.line_up()

    def decide(self, cars: Iterable[str]) -> None:
        """Take those of these cars that are chosen, and give back those that are not."""
        names = list(dict.fromkeys(cars))
        for name in names if self.has_taken_over and self.later_types else ():
            if name in self.later_types:
                self._convert(name, self.later_types.pop(name))
        types, classes = self.link.ask(("vehicle.getTypeID", names), ("vehicle.getVehicleClass", names))
        for name, vtype, vclass in zip(names, map(base_type, types, names), classes, strict=True):
            chosen = self.by_hand[name] if name in self.by_hand else self._chooses(name, vtype, vclass)
            if chosen and name not in self.held:
                self._hold(name, vtype)
            elif not chosen and name in self.held:
                self.let_go(name, still_there=True)
        self.driver.line_up()

    def _chooses(self, name: str, vtype: str, vclass: str) -> bool:
        return self.selection.chooses(name, vtype, vclass) and self.has_taken_over

    def take_over(self) -> None:
        self.has_taken_over = True
        self.undecided.update(self.traffic.ids)

    def _convert(self, name: str, vtype: str) -> None:
        link = self.link
        link.write("vehicle", name, {"Type": vtype, **link.read("vehicle", name, ["SpeedFactor"])})
        if link.call("vehicle.getParameter", name, "has.driverstate.device") == "true":
            link.call("vehicle.setParameter", name, "device.driverstate.awareness", "1")
        self.traffic.types[name] = vtype
        self.traffic.read_bodies([name])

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
        role = self.lineup.pick(name, vtype)
        if self.handover.would_collide(vtype, role.model) and self.traffic.is_within_min_gap(name):
            self.undecided.add(name)
            return
        self.handover.take(name, role.model, getattr(role.law, "time_gap") if role.needs.sumo_model else None)  # noqa: B009
        self.traffic.types[name] = self.handover.holds[name].worn
        self.held[name] = role
        self.ever.add(name)
        self.claims.now[name] = self.claims.ever[name] = role.label
        if not role.needs.sumo_model:
            self.driver.add(name, role, self.user_commands.get(name, -math.inf))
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
        if not hasattr(law := self.held[name].law, "time_gap"):
            raise InputError(f"{self.held[name].label} has no time_gap to set.")
        if name in self.driver.rows:
            self.driver.fleet.set_time_gap(self.driver.rows[name], time_gap)
        else:
            dataclasses.replace(law, time_gap=time_gap)  # type: ignore[type-var]  # refuses a bad value
            self.handover.set_values("Tau", [name], [time_gap])
        self._time_gaps[name] = time_gap
