"""Which cars a plugin controls, as they come, go and change their type."""

import dataclasses
import math
from collections.abc import Iterable
from typing import ClassVar
from weakref import WeakValueDictionary

from sumo_vtg.errors import InputError
from sumo_vtg.plugin.assignment import AssignedLaw, LawAssignment
from sumo_vtg.plugin.driver import Driver
from sumo_vtg.plugin.handover import Handover
from sumo_vtg.plugin.paint import Painter
from sumo_vtg.plugin.private_types import PrivateTypes
from sumo_vtg.plugin.selection import Selection
from sumo_vtg.plugin.surroundings import RadioChannel
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.sumo.link import Link
from sumo_vtg.sumo.twins import base_type


class VehicleOwners:
    """Which law drives which car. All plugins of one simulation share it, and its radio channel."""

    by_simulation: ClassVar[WeakValueDictionary[str, "VehicleOwners"]] = WeakValueDictionary()

    def __init__(self) -> None:
        self.now: dict[str, str] = {}
        """The label of the law that drives each controlled car."""
        self.ever: dict[str, str] = {}
        """The label of the law that last drove each car that was ever controlled."""
        self.radio = RadioChannel()


@dataclasses.dataclass
class ControlledVehicles:
    """Takes the chosen cars from SUMO's drivers, and gives them back."""

    link: Link
    assignment: LawAssignment
    selection: Selection
    owners: VehicleOwners
    traffic: Traffic
    types: PrivateTypes
    driver: Driver
    painter: Painter | None
    handover: Handover
    has_taken_over: bool
    """False before the `takeover` time. Until then, only `Plugin.take` gives the law a car."""

    def __post_init__(self) -> None:
        self.laws: dict[str, AssignedLaw] = {}
        """The law of each car that this plugin controls now."""
        self.ever: set[str] = set()
        """The cars that this plugin has controlled, but for the `released`."""
        self.released: dict[str, float] = {}
        """The ACC cars of a built-in road that the user has handed to a human. They count as humans.

        Each has the time in s since the law first took it, as it was at the release.
        """
        self._first_taken: dict[str, float] = {}
        self.chosen_by_user: dict[str, bool] = {}
        """True for a car that the user has taken, and False for one that the user has released."""
        self.user_commands: dict[str, float] = {}
        """For any car, the time of the last step that a user's command covers."""
        self.undecided: set[str] = set()
        """The cars to decide on again after the next step."""
        self._time_gaps: dict[str, float] = {}

    def begin(self) -> None:
        """Forget all cars: at the start, and after a state was loaded, when no car is as the plugin left it."""
        self.user_commands.clear()
        for name in list(self.laws):
            self.release(name, still_there=False)
        self.types.begin([name for name in self.link.call("vehicle.getIDList") if name not in self.owners.now])

    def update(self) -> None:
        """After a step, release the cars that have left or changed their type, and decide on the new ones."""
        traffic = self.traffic
        if not (traffic.entered or traffic.left or traffic.retyped or self.undecided):
            return
        for name in traffic.left:
            still_there = name in traffic.parked or name in traffic.teleporting or name in traffic.jumped
            if name in self.laws:
                self.release(name, still_there)
            if not still_there and name not in traffic.index:
                self.user_commands.pop(name, None)
        for name in traffic.retyped:
            if name in self.laws and self.types.cars[name].private_type != traffic.types[name]:
                self.release(name, still_there=True)
        undecided, self.undecided = self.undecided, set()
        self.decide([*traffic.entered, *traffic.retyped, *sorted(filter(traffic.index.__contains__, undecided))])

    def decide(self, cars: Iterable[str]) -> None:
        """Take those of these cars that are chosen, and release those that are not."""
        names = list(dict.fromkeys(cars))
        for name in names if self.has_taken_over else ():
            if name in self.handover.later_types:
                if name in self.laws:  # the user has taken it early
                    self.release(name, still_there=True)
                self.handover.at_takeover(name)
        types, classes = self.link.ask(("vehicle.getTypeID", names), ("vehicle.getVehicleClass", names))
        for name, vtype, vclass in zip(names, map(base_type, types, names), classes, strict=True):
            if name in self.chosen_by_user:
                is_chosen = self.chosen_by_user[name]
            else:
                is_chosen = self.selection.chooses(name, vtype, vclass) and self.has_taken_over
            if is_chosen and name not in self.laws:
                self._take(name, self.handover.to_acc(name, vtype))
            elif not is_chosen and name in self.laws:
                self.release(name, still_there=True)
            if self.chosen_by_user.get(name) is False and name not in self.owners.now and self.handover.to_human(name):
                now = self.driver.commands.time
                self.released[name] = now - self._first_taken.get(name, now)
                self.ever.discard(name)
                self.owners.ever.pop(name, None)
        self.driver.regroup()

    def take_over(self) -> None:
        """Let the law have its cars from the next `update` on."""
        self.has_taken_over = True
        self.undecided.update(self.traffic.names)

    def check_is_free(self, name: str) -> None:
        """Refuse a car that another plugin controls."""
        if name in self.owners.now and name not in self.laws:
            raise InputError(
                f"Two plugins claim car {name!r}: {self.owners.now[name]} and {self.assignment.label}. "
                "Give them different vtypes, or release the car from the first."
            )

    def _take(self, name: str, vtype: str) -> None:
        if name in self.traffic.retyped and name in self.owners.now:  # the plugin of its old type has yet to see that
            self.undecided.add(name)
            return
        self.check_is_free(name)
        if self.driver.commands.devices.replays_recording(name):
            return
        assigned = self.assignment.pick(name, vtype)
        if self.types.would_collide(vtype, assigned.model) and self.traffic.is_within_min_gap(name):
            self.undecided.add(name)
            return
        is_sumos = bool(assigned.needs.sumo_model)
        state = self.types.take(name, assigned.model, getattr(assigned.law, "time_gap") if is_sumos else None)  # noqa: B009
        self.traffic.types[name] = state.private_type
        self.laws[name] = assigned
        self.ever.add(name)
        self.released.pop(name, None)
        self._first_taken.setdefault(name, self.driver.commands.time)
        self.owners.now[name] = self.owners.ever[name] = assigned.label
        if not is_sumos:
            self.driver.add(name, assigned, self.user_commands.get(name, -math.inf))
        if name in self._time_gaps:
            self.set_time_gap(name, self._time_gaps[name])

    def release(self, name: str, still_there: bool) -> None:
        """Stop controlling a car. If it is `still_there` in SUMO, undo all that the plugin has changed on it."""
        del self.laws[name], self.owners.now[name]
        self.driver.remove(name, still_there)
        if self.painter:
            self.painter.restore(name, still_there)
        self.types.give_back(name, still_there)

    def set_time_gap(self, name: str, time_gap: float) -> None:
        if name not in self.laws:
            raise InputError(f"{self.assignment.label} does not drive a car {name!r}.")
        if not hasattr(law := self.laws[name].law, "time_gap"):
            raise InputError(f"{self.laws[name].label} has no time_gap to set.")
        if name in self.driver.rows:
            self.driver.fleet.set_time_gap(self.driver.rows[name], time_gap)
        else:
            dataclasses.replace(law, time_gap=time_gap)  # type: ignore[type-var]  # refuses a bad value
            self.types.set_time_gap(name, time_gap)
        self._time_gaps[name] = time_gap
