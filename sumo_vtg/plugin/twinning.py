"""Finding a type's twin in the running simulation, or making one from a template.

`run` and `sweep` write twins into their copy of the files, where nothing is lost. In a user's own loop a twin
gets what TraCI can set, and a warning names the rest.
"""

import math
import warnings

from sumo_vtg.errors import InputError, SetupWarning
from sumo_vtg.sumo.definitions import Definitions, VType
from sumo_vtg.sumo.link import Link
from sumo_vtg.sumo.twins import (
    GUARD_MODEL,
    SET_IN_FILES_ONLY,
    SLOPE_MODEL,
    TEMPLATE_PREFIX,
    kept_attributes,
    needs_twin,
    template,
    twin_name,
)

_BODY = ("VehicleClass", "ShapeClass", "EmissionClass", "Length", "Width", "Height", "Mass", "MinGap", "MinGapLat")
_DRIVING = ("LateralAlignment", "MaxSpeed", "MaxSpeedLat", "Accel", "Decel", "EmergencyDecel", "ApparentDecel", "Tau")
TYPE_VALUES = (*_BODY, *_DRIVING, "BoardingDuration", "Imperfection", "ActionStepLength")
"""All that TraCI can set on a car's private type, by the setters' names without their "set"."""

_COPIED_TO_TWIN = (*_BODY, *_DRIVING, "BoardingDuration", "Color", "Impatience", "SpeedFactor", "SpeedDeviation")
_LIKE_A_PASSENGER_CAR = "DEFAULT_TAXITYPE"
_DESIRED_SPEEDS = {"bicycle": 20 / 3.6, "scooter": 20 / 3.6}  # m/s; SUMO's defaults


def _warn(message: str) -> None:
    warnings.warn(message, SetupWarning, 2)


class Twins:
    """The twins that have one car-following model. A twin is a copy of a user's type with only its model changed."""

    def __init__(self, link: Link, definitions: Definitions, model: str) -> None:
        self.model = model
        self.desired_speeds: dict[str, float] = {}
        """The `desiredMaxSpeed` in m/s of each twin that should have one, since TraCI cannot set it."""
        self.collides_within_min_gap: set[str] = set()
        """Twins for which a gap under `minGap` is a collision, though it is none for their type."""
        self._link, self._definitions = link, definitions
        self._twins: dict[str, str | None] = {}
        self._parameters: dict[tuple[str, str], str] = {}

    def forget(self) -> None:
        """Forget the twins that were found, since a loaded state brings its own types."""
        self._twins.clear()

    def check_template(self, law: str) -> None:
        if not self._template(self._link.call("vehicletype.getIDList")):
            raise InputError(f"To attach {law}, put {template(self.model)} in an additional file.")

    def of(self, name: str) -> str | None:
        """Return this type if it has the model, else its twin, or None if no twin can be made."""
        if name not in self._twins:
            self._twins[name] = self._find(name)
            for (vtype, key), value in list(self._parameters.items()):
                if vtype == name:
                    self.set_parameter(name, key, value)
            if self._has_model(name, SLOPE_MODEL) and not self.feels_slope(name):
                remedy = " Use `sumo-vtg run`." if self.model == GUARD_MODEL else ""
                _warn(f"While they are driven, cars of type {name!r} are not slowed by a slope.{remedy}")
            if missed := [where for where, types in self._definitions.exact_filters.items() if name in types]:
                _warn(f"While they are driven, cars of type {name!r} do not match {', '.join(missed[:5])}.")
        return self._twins[name]

    def _has_model(self, name: str, model: str) -> bool:
        """Return True if the scenario's files give this type that car-following model."""
        return bool((vtype := self._definitions.vtype(name)) and self._definitions.model(vtype) == model)

    def feels_slope(self, name: str) -> bool:
        """Return True if a slope slows the controlled cars of this type."""
        return self._has_model(self.of(name) or name, SLOPE_MODEL)

    def set_parameter(self, name: str, key: str, value: str) -> None:
        """Pass a parameter that the user has set on a type on to its twin, now or when the twin is made."""
        self._parameters[name, key] = value
        if self._twins.get(name) not in (name, None):
            self._link.call("vehicletype.setParameter", self._twins[name], key, value)

    def with_own_accel(self, name: str, accel: float) -> str | None:
        """Return the type's twin if `accel` is no limit but a parameter of the model, as W99 reports its cc8."""
        vtype = self._definitions.vtype(name)
        is_cc8 = vtype and self._definitions.model(vtype) == "W99" and accel == float(vtype.attributes.get("cc8", 2))
        return self.of(name) if is_cc8 else None

    def _template(self, loaded: tuple[str, ...]) -> str | None:
        """Return a loaded type that has the model, from which twins can be copied."""
        if TEMPLATE_PREFIX + self.model in loaded:
            return TEMPLATE_PREFIX + self.model
        definitions = self._definitions
        is_plain = definitions.default_model == self.model and _LIKE_A_PASSENGER_CAR not in definitions.types
        return _LIKE_A_PASSENGER_CAR if is_plain and _LIKE_A_PASSENGER_CAR in loaded else None

    def _find(self, name: str) -> str | None:
        link, vtype = self._link, self._definitions.vtype(name)
        # Only Krauss and its kin have an imperfection. That is all that TraCI tells of a model.
        may_do = self.model == GUARD_MODEL and link.call("vehicletype.getImperfection", name) >= 0
        if may_do and not (vtype and needs_twin(self._definitions, vtype, self.model)):
            return name
        twin, loaded = twin_name(name, self.model), link.call("vehicletype.getIDList")
        if twin in self._definitions.types and twin in loaded:
            return twin
        if twin not in loaded:
            if not (source := self._template(loaded)):
                _warn(
                    f"Type {name!r} keeps its own car-following model, which will override the law. "
                    f"Put {template(self.model)} in an additional file."
                )
                return None
            link.call("vehicletype.copy", source, twin)
        self._copy_values(name, twin, vtype)
        return twin

    def _copy_values(self, name: str, twin: str, vtype: VType | None) -> None:
        """Give the twin all of the type's values that TraCI can set, and warn of the others."""
        link, keys = self._link, (*_COPIED_TO_TWIN, "PersonCapacity")
        wanted, present = link.read("vehicletype", name, keys), link.read("vehicletype", twin, keys)
        if vtype and self._definitions.model(vtype) == "W99":
            usual = present if wanted["VehicleClass"] == "passenger" else wanted
            wanted["Accel"] = float(vtype.attributes.get("accel", usual["Accel"]))
        link.write("vehicletype", twin, {key: wanted[key] for key in _COPIED_TO_TWIN if wanted[key] != present[key]})
        kept = kept_attributes(self._definitions, vtype, self.model) if vtype else {}
        params = {f"junctionModel.{key}": value for key, value in kept.items() if key.startswith("jm")}
        lost = sorted(SET_IN_FILES_ONLY & vtype.attributes.keys()) if vtype else ["all that TraCI cannot read"]
        for key, value in {**(vtype.params if vtype else {}), **params}.items():
            link.call("vehicletype.setParameter", twin, key, value)
            if key in params and link.call("vehicletype.getParameter", name, key) != value:  # SUMO is too old
                lost.append(key.partition(".")[2])
        if wanted["PersonCapacity"] != present["PersonCapacity"] and "personCapacity" not in lost:
            lost.append("personCapacity")

        desired_speed = float(kept.get("desiredMaxSpeed", _DESIRED_SPEEDS.get(wanted["VehicleClass"], math.inf)))
        if desired_speed < math.inf:
            self.desired_speeds[twin] = desired_speed
        if float(kept.get("collisionMinGapFactor", 1)) < 1 and float(link.option("collision.mingap-factor")) < 0:
            self.collides_within_min_gap.add(twin)
        if lost:
            _warn(
                f"While they are driven, cars of type {name!r} lose: {', '.join(lost)}. To keep that, define a copy "
                f'of the type with id="{twin}" and carFollowModel="{self.model}", or use `sumo-vtg run`.'
            )
        self.warn_of_filters(name, twin, f"Add {twin} to their vTypes, or use `sumo-vtg run`.")

    def warn_of_early_collisions(self) -> None:
        if self.collides_within_min_gap:
            _warn(
                "Driven cars have lost their type's collisionMinGapFactor, so a gap under minGap counted as a "
                "collision. Start SUMO with --collision.mingap-factor 0.1."
            )

    def warn_of_filters(self, name: str, stand_in: str, remedy: str) -> None:
        """Warn of the detectors, rerouters and the like that apply to the type `name` but not to `stand_in`."""
        members = self._definitions.members
        missed = [
            where
            for where, types in self._definitions.filters.items()
            if name in members(types) and stand_in not in types
        ]
        if missed:
            more = f" and {len(missed) - 5} more" if len(missed) > 5 else ""
            _warn(f"While they are driven, cars of type {name!r} do not match {', '.join(missed[:5])}{more}. {remedy}")
