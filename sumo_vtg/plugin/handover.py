"""Taking a car from SUMO's driver, and giving it back as its type and the user left it.

A held car wears a private type, on which some values are the plugin's. That type also carries a note of what the
car's own are, so that a state which SUMO saves meanwhile can be put right by whoever loads it.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4

from sumo_vtg.plugin.twinning import BODY, Twins
from sumo_vtg.sumo.link import Link
from sumo_vtg.sumo.twins import GUARD_MODEL, TEMPLATE_PREFIX, base_type

SAFE_SPEED, MAX_ACCEL, MAX_DECEL = 1, 2, 4  # bits of SUMO's speed mode

_NOTE = "sumo-vtg.own"
_MANAGED = ("Tau", "Imperfection", "ActionStepLength", "Decel", "Accel", "MaxSpeed", "LateralAlignment")
_LOST_IN_A_COPY = ("SpeedFactor", "Accel", "Decel", "EmergencyDecel", "ApparentDecel")
READ_ON_TAKING = ("TypeID", "SpeedMode", *dict.fromkeys(_MANAGED + _LOST_IN_A_COPY))


@dataclass
class Hold:
    type: str
    """The shared type that the car goes back to."""
    own: dict[str, Any]
    """The car's own values of those that the plugin may change."""
    is_private: bool
    """Whether the user has set values on this very car."""
    mode: int = 31
    """The user's speed mode."""
    is_unguarded: bool = False
    """Whether the plugin clears the guard's bits in that mode."""
    model: str = GUARD_MODEL
    """The car-following model that SUMO's side of the car should have."""
    twin: str | None = None
    """The shared type that has the wanted model; None if there is none."""
    worn: str = ""
    """The private type's name."""
    ours: dict[str, float] = field(default_factory=dict)
    """The values that are the plugin's now."""

    @property
    def driving_mode(self) -> int:
        return self.mode & ~(SAFE_SPEED | MAX_ACCEL) if self.is_unguarded else self.mode


class Handover:
    def __init__(self, link: Link, twins: Mapping[str, Twins], step: float, guard: bool, is_sealed: bool) -> None:
        self.holds: dict[str, Hold] = {}
        self._link, self.twins, self._step, self._guard = link, twins, step, guard
        self._is_sealed = is_sealed
        self._leftovers: set[str] = set()
        self._of_type: dict[str, dict[str, Any]] = {}
        """On a sealed road, a type's values never change."""

    def begin(self, names: list[str]) -> None:
        """At the start, and after a state was loaded. Puts right those of these cars that were saved while held."""
        link = self._link
        for twins in self.twins.values():
            twins.forget()
        self._leftovers = {name for name in link.call("vehicletype.getIDList") if "@" in name}
        if not self._leftovers:
            return
        for name, worn in zip(names, link.ask(("vehicle.getTypeID", names))[0], strict=True):
            if worn in self._leftovers and (note := link.call("vehicletype.getParameter", worn, _NOTE)):
                self._undress(name, Hold(**json.loads(note), worn=worn))

    def would_collide(self, vtype: str, model: str) -> bool:
        """Whether a gap under `minGap` would become a collision by taking a car of this type."""
        return self.twins[model].of(vtype) in self.twins[model].touchy

    def take(self, name: str, model: str, time_gap: float | None = None) -> Hold:
        """`time_gap` is for SUMO's own ACC models, which keep their guard."""
        link = self._link
        vtype, mode = link.call("vehicle.getTypeID", name), link.call("vehicle.getSpeedMode", name)
        found = dict(self._of_type.get(vtype) or link.read("vehicle", name, _MANAGED))
        if self._is_sealed and "@" not in vtype:
            self._of_type.setdefault(vtype, dict(found))
        hold = Hold(vtype, found, False, mode, not self._guard and time_gap is None, model)
        if "@" in vtype and (owner := next((other for other in self.holds.values() if other.worn == vtype), None)):
            hold.type, hold.own = owner.type, dict(owner.own)  # it was given another car's private type
            self._undress(name, hold)
        elif vtype.endswith(f"@{name}"):
            # The user's own copy keeps its name when it is changed; one from a saved state is a shared type.
            self._make_private(name, found["Tau"])
            hold.is_private = link.call("vehicle.getTypeID", name) == vtype
            hold.type = vtype.removesuffix(f"@{name}") if hold.is_private else vtype
        if twin := self.twins[model].with_own_accel(base_type(vtype, name), found["Accel"]):
            hold.ours |= link.read("vehicletype", twin, ["Accel"])
        hold.ours["Tau"] = hold.own["Tau"] if time_gap is None else time_gap
        self.holds[name] = hold
        self.dress(name)
        if hold.is_unguarded:
            link.write("vehicle", name, {"SpeedMode": hold.driving_mode})
        return hold

    def _make_private(self, name: str, tau: float) -> None:
        """A change of type maps or redraws the speed factor, and a copy rounds or forgets what TraCI has set."""
        self._link.write("vehicle", name, {"Tau": tau, **self._link.read("vehicle", name, _LOST_IN_A_COPY)})

    def _free(self, vtype: str, name: str) -> str:
        """The type, or a copy where a loaded state has taken the name of this car's private one: SUMO would abort."""
        private, link = f"{vtype}@{name}", self._link
        if private not in self._leftovers or private not in link.call("vehicletype.getIDList"):
            return vtype
        copy = f"{vtype}@{TEMPLATE_PREFIX}{uuid4().hex[:8]}"
        link.call("vehicletype.copy", vtype, copy)
        next(iter(self.twins.values())).warn_of_filters(vtype, copy, "Save states through TraCI, or without a law.")
        return copy

    def _retype(self, name: str, vtype: str, values: dict[str, Any], private: bool) -> str:
        """Put the car into a shared type, and then give it those of `values` that differ. Returns its type."""
        link = self._link
        kept = link.read("vehicle", name, ["SpeedFactor"])
        link.write("vehicle", name, {"Type": vtype})
        present = link.read("vehicle", name, values)
        changes = {key: value for key, value in values.items() if value != present[key]}
        if present["Imperfection"] < 0 or values["Imperfection"] < 0:  # the model has none
            changes.pop("Imperfection", None)
        if changes or private:
            changes |= {key: values[key] for key in _LOST_IN_A_COPY if key in values}
            vtype = self._free(vtype, name)
            link.write("vehicle", name, {"Type": vtype, "Tau": values["Tau"], **changes})
            vtype += f"@{name}"
        link.write("vehicle", name, kept)
        return vtype

    def dress(self, name: str) -> None:
        """Give a held car its private type."""
        link, hold = self._link, self.holds[name]
        shared = base_type(hold.type, name)
        hold.twin = self.twins[hold.model].of(shared)
        if self._is_sealed and hold.twin == shared:
            return  # our own types are made for this, and nobody else reads or saves them
        if hold.twin not in (shared, None):
            values = link.read("vehicle", name, BODY) | {"Imperfection": -1.0, "ActionStepLength": self._step}
            hold.worn = self._retype(name, hold.twin, values, private=True)
        elif not hold.is_private and f"{hold.type}@{name}" in self._leftovers:
            hold.worn = self._retype(name, hold.type, link.read("vehicle", name, BODY), private=True)
        else:
            self._make_private(name, hold.own["Tau"])
            hold.worn = f"{hold.type}@{name}"
        self._adjust(name, hold)

    def _adjust(self, name: str, hold: Hold) -> None:
        link, ours = self._link, hold.ours
        if hold.own["Imperfection"] > 0 or hold.twin != hold.type:  # dawdling would pass for making room
            ours["Imperfection"] = 0.0
        if hold.own["ActionStepLength"] > self._step * 1.001:  # SUMO would skip commands
            ours["ActionStepLength"] = self._step
        if desired_speed := self.twins[hold.model].desired_speeds.get(hold.twin or ""):
            ours["MaxSpeed"] = min(hold.own["MaxSpeed"], desired_speed * link.call("vehicle.getSpeedFactor", name))
        link.write("vehicle", name, ours)
        note = json.dumps({"type": hold.type, "own": hold.own, "is_private": hold.is_private})
        link.tell("vehicletype.setParameter", [hold.worn], [_NOTE], [note])

    def set_values(self, key: str, names: list[str], values: list[float]) -> None:
        for name, value in zip(names, values, strict=True):
            self.holds[name].ours[key] = value
        self._link.tell(f"vehicle.set{key}", names, values)

    def heed(self, name: str, key: str) -> None:
        """The user has just set this value of a held car."""
        hold = self.holds[name]
        if key in hold.own:
            hold.own |= self._link.read("vehicle", name, [key])
            if key in ("Decel", "Accel", "MaxSpeed"):
                hold.ours.pop(key, None)
        self._adjust(name, hold)

    def _undress(self, name: str, hold: Hold) -> None:
        values = self._link.read("vehicle", name, BODY)
        # Values that the plugin has not changed may have been set by a call that it did not hear.
        values |= {key: hold.own[key] for key in hold.ours or hold.own}
        values["LateralAlignment"] = hold.own["LateralAlignment"]  # or that of a rescue lane would stay
        self._retype(name, hold.type, values, hold.is_private)

    def undress(self, name: str) -> None:
        """Give a held car its own type and values, unless somebody has given it another type."""
        if self._link.call("vehicle.getTypeID", name) == (hold := self.holds[name]).worn:
            self._undress(name, hold)

    def give_back(self, name: str, still_there: bool) -> None:
        if still_there:
            self.undress(name)
            if self.holds[name].is_unguarded:
                self._link.write("vehicle", name, {"SpeedMode": self.holds[name].mode})
        del self.holds[name]
