"""Giving a controlled car a private vehicle type, and restoring the car as its own type and the user left it.

Some values of the private type are the plugin's. The type also carries a note of the car's own values, so that a state
which SUMO saves meanwhile can be put right by whoever loads it.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4

from sumo_vtg.plugin.twinning import TYPE_VALUES, Twins
from sumo_vtg.sumo.link import Link
from sumo_vtg.sumo.twins import GUARD_MODEL, TEMPLATE_PREFIX, base_type

SAFE_SPEED, MAX_ACCEL, MAX_DECEL = 1, 2, 4  # bits of SUMO's speed mode

_COOPERATIVE_MODEL = "CACC"
"""Setting `tau` on a car of this model also overwrites the time gap that it keeps behind a car with no radio. A copy of
a type has that time gap afresh, but a `tau` that TraCI has set is rounded to SUMO's `--precision`."""
_NOTE = "sumo-vtg.own"
_MANAGED = ("Tau", "Imperfection", "ActionStepLength", "Decel", "Accel", "MaxSpeed", "LateralAlignment")
"""The values that the plugin may change."""
_LOST_IN_A_COPY = ("SpeedFactor", "Accel", "Decel", "EmergencyDecel", "ApparentDecel")
READ_ON_TAKING = ("TypeID", "SpeedMode", *dict.fromkeys(_MANAGED + _LOST_IN_A_COPY))


@dataclass
class TypeState:
    """What the plugin has done to one car's type, and what it must restore."""

    type: str
    """The shared type that the car goes back to."""
    own: dict[str, Any]
    """The car's own values of those that the plugin may change."""
    is_private: bool
    """True if the user has set values on this very car, so that its type stays private after its release."""
    speed_mode: int = 31
    """The user's speed mode."""
    is_unguarded: bool = False
    """True if the plugin clears the guard's bits in that mode."""
    model: str = GUARD_MODEL
    """The car-following model that the car should have in SUMO."""
    twin: str | None = None
    """The shared type that has that model, or None if there is none."""
    private_type: str = ""
    """The name of the type that the car has while it is controlled."""
    changed: dict[str, float] = field(default_factory=dict)
    """The values that the plugin has set."""
    feels_slope: bool = False
    """True if a slope slows the car while it is controlled."""

    @property
    def driving_mode(self) -> int:
        """The speed mode under the plugin's commands."""
        return self.speed_mode & ~(SAFE_SPEED | MAX_ACCEL) if self.is_unguarded else self.speed_mode


class PrivateTypes:
    """The private types of one plugin's cars. `twins` has the twin types of each car-following model in use."""

    def __init__(self, link: Link, twins: Mapping[str, Twins], step: float, guard: bool) -> None:
        self.cars: dict[str, TypeState] = {}
        self.twins = twins
        self._link, self._step, self._guard = link, step, guard
        self._leftovers: set[str] = set()
        """The private types that existed at the start or came with a loaded state."""

    def begin(self, names: list[str]) -> None:
        """At the start, and after a state was loaded, restore those of these cars that were saved while controlled."""
        link = self._link
        for twins in self.twins.values():
            twins.forget()
        self._leftovers = {name for name in link.call("vehicletype.getIDList") if "@" in name}
        if not self._leftovers:
            return
        for name, vtype in zip(names, link.ask(("vehicle.getTypeID", names))[0], strict=True):
            if vtype in self._leftovers and (note := link.call("vehicletype.getParameter", vtype, _NOTE)):
                self._restore(name, TypeState(**json.loads(note), private_type=vtype))

    def would_collide(self, vtype: str, model: str) -> bool:
        """Return True if taking a car of this type would turn a gap under its `minGap` into a collision."""
        return self.twins[model].of(vtype) in self.twins[model].collides_within_min_gap

    def take(self, name: str, model: str, time_gap: float | None = None) -> TypeState:
        """Note a car's own values, and give it its private type. `time_gap` is only for SUMO's own ACC models."""
        link = self._link
        vtype, mode = link.call("vehicle.getTypeID", name), link.call("vehicle.getSpeedMode", name)
        found = link.read("vehicle", name, _MANAGED)
        state = TypeState(vtype, found, False, mode, not self._guard and time_gap is None, model)
        if "@" in vtype and (owner := next((x for x in self.cars.values() if x.private_type == vtype), None)):
            state.type, state.own = owner.type, dict(owner.own)  # it was given another car's private type
            self._restore(name, state)
        elif vtype.endswith(f"@{name}"):
            # The user's own copy keeps its name when it is changed; one from a saved state is a shared type.
            self._make_private(name, found["Tau"])
            state.is_private = link.call("vehicle.getTypeID", name) == vtype
            state.type = vtype.removesuffix(f"@{name}") if state.is_private else vtype
        if twin := self.twins[model].with_own_accel(base_type(vtype, name), found["Accel"]):
            state.changed |= link.read("vehicletype", twin, ["Accel"])
        state.changed["Tau"] = state.own["Tau"] if time_gap is None else time_gap
        self.cars[name] = state
        self.apply_type(name)
        if state.is_unguarded:
            link.write("vehicle", name, {"SpeedMode": state.driving_mode})
        return state

    def _make_private(self, name: str, tau: float) -> None:
        """Have SUMO copy the car's type, by setting its `tau`, and set again what a copy loses.

        A change of type maps or redraws the speed factor, and a copy rounds or forgets what TraCI has set.
        """
        self._link.write("vehicle", name, {"Tau": tau, **self._link.read("vehicle", name, _LOST_IN_A_COPY)})

    def _copyable_type(self, vtype: str, name: str) -> str:
        """Return `vtype`, or a copy if a loaded state has taken this car's private type's name: SUMO would abort."""
        private, link = f"{vtype}@{name}", self._link
        if private not in self._leftovers or private not in link.call("vehicletype.getIDList"):
            return vtype
        copy = f"{vtype}@{TEMPLATE_PREFIX}{uuid4().hex[:8]}"
        link.call("vehicletype.copy", vtype, copy)
        next(iter(self.twins.values())).warn_of_filters(vtype, copy, "Save states through TraCI, or without a law.")
        return copy

    def _set_type(self, name: str, vtype: str, values: dict[str, Any], private: bool) -> str:
        """Put the car into a shared type, and then give it those of `values` that differ. Return its type's name."""
        link = self._link
        kept = link.read("vehicle", name, ["SpeedFactor"])
        link.write("vehicle", name, {"Type": vtype})
        present = link.read("vehicle", name, values)
        changes = {key: value for key, value in values.items() if value != present[key]}
        if present["Imperfection"] < 0 or values["Imperfection"] < 0:  # the model has none
            changes.pop("Imperfection", None)
        if changes or private:
            changes |= {key: values[key] for key in _LOST_IN_A_COPY if key in values}
            vtype = self._copyable_type(vtype, name)
            # Any setter has SUMO copy the type. That of the height has no other effect.
            link.write("vehicle", name, {"Type": vtype, "Height": values["Height"], **changes})
            if "Tau" in values and link.call("vehicle.getTau", name) != values["Tau"]:
                link.write("vehicle", name, {"Tau": values["Tau"]})
            vtype += f"@{name}"
        link.write("vehicle", name, kept)
        return vtype

    def apply_type(self, name: str) -> None:
        """Give a controlled car its private type."""
        link, state = self._link, self.cars[name]
        shared = base_type(state.type, name)
        twins = self.twins[state.model]
        state.twin, state.feels_slope = twins.of(shared), twins.feels_slope(shared)
        if state.twin not in (shared, None):
            values = link.read("vehicle", name, TYPE_VALUES) | {"Imperfection": -1.0, "ActionStepLength": self._step}
            if state.model == _COOPERATIVE_MODEL:  # the car's copy of the twin must bring its tau along
                if link.call("vehicletype.getTau", state.twin) != state.changed["Tau"]:
                    link.write("vehicletype", state.twin, {"Tau": state.changed["Tau"]})
                del values["Tau"]
            state.private_type = self._set_type(name, state.twin, values, private=True)
        elif not state.is_private and f"{state.type}@{name}" in self._leftovers:
            state.private_type = self._set_type(name, state.type, link.read("vehicle", name, TYPE_VALUES), private=True)
        else:
            self._make_private(name, state.own["Tau"])
            state.private_type = f"{state.type}@{name}"
        self._set_plugin_values(name, state)

    def _set_plugin_values(self, name: str, state: TypeState) -> None:
        link, changed = self._link, state.changed
        if state.own["Imperfection"] > 0 or state.twin != state.type:  # dawdling would pass for making room
            changed["Imperfection"] = 0.0
        if state.own["ActionStepLength"] > self._step * 1.001:  # SUMO would skip commands
            changed["ActionStepLength"] = self._step
        if desired_speed := self.twins[state.model].desired_speeds.get(state.twin or ""):
            changed["MaxSpeed"] = min(state.own["MaxSpeed"], desired_speed * link.call("vehicle.getSpeedFactor", name))
        is_cooperative = state.model == _COOPERATIVE_MODEL
        link.write("vehicle", name, {key: x for key, x in changed.items() if not (key == "Tau" and is_cooperative)})
        note = json.dumps({"type": state.type, "own": state.own, "is_private": state.is_private})
        link.tell("vehicletype.setParameter", [state.private_type], [_NOTE], [note])

    def set_value(self, name: str, key: str, value: float) -> None:
        """Set a value such as "Tau" on a controlled car, until it is released."""
        self.cars[name].changed[key] = value
        self._link.tell(f"vehicle.set{key}", (name,), (value,))

    def set_time_gap(self, name: str, time_gap: float) -> None:
        """Change the time gap in s of a car that one of SUMO's own ACC models drives."""
        self.set_value(name, "Tau", time_gap)
        if self.cars[name].model == _COOPERATIVE_MODEL:
            self.apply_type(name)

    def note_user_value(self, name: str, key: str) -> None:
        """Take a value that the user has just set on a controlled car as the car's own."""
        state = self.cars[name]
        if key in state.own:
            state.own |= self._link.read("vehicle", name, [key])
            if key in ("Decel", "Accel", "MaxSpeed"):
                state.changed.pop(key, None)
        self._set_plugin_values(name, state)
        if key == "Tau" and state.model == _COOPERATIVE_MODEL:
            self.apply_type(name)

    def _restore(self, name: str, state: TypeState) -> None:
        values = self._link.read("vehicle", name, TYPE_VALUES)
        # Values that the plugin has not changed may have been set by a call that it did not hear.
        values |= {key: state.own[key] for key in state.changed or state.own}
        values["LateralAlignment"] = state.own["LateralAlignment"]  # or that of a rescue lane would stay
        self._set_type(name, state.type, values, state.is_private)

    def restore_type(self, name: str) -> None:
        """Give a controlled car its own type and values, unless somebody has given it another type."""
        if self._link.call("vehicle.getTypeID", name) == (state := self.cars[name]).private_type:
            self._restore(name, state)

    def give_back(self, name: str, still_there: bool) -> None:
        """Forget a car. If it is `still_there` in SUMO, restore its type and its speed mode first."""
        if still_there:
            self.restore_type(name)
            if self.cars[name].is_unguarded:
                self._link.write("vehicle", name, {"SpeedMode": self.cars[name].speed_mode})
        del self.cars[name]
