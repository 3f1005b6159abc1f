"""Which cars the plugin takes."""

from collections.abc import Sequence

from sumo_vtg.common.draws import draw
from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.sumo.definitions import Definitions
from sumo_vtg.sumo.launch import vehicle_classes
from sumo_vtg.sumo.twins import TEMPLATE_PREFIX


class Selection:
    """A seeded share of the cars of some types or classes. A car chosen at one rate is at all higher ones."""

    def __init__(self, vtypes: Sequence[str], vclasses: Sequence[str], penetration: float, seed: int) -> None:
        self.penetration, self._seed = penetration, seed
        self._classes = set(vclasses or (() if vtypes else ["passenger"]))
        self._types = set(vtypes)
        self._seen: set[str] = set()
        self._matched = False
        self._wanted = " and ".join(
            f"{what} {', '.join(sorted(names))}"
            for what, names in (("type", self._types), ("class", self._classes))
            if names
        )
        if vclasses and (unknown := set(vclasses) - vehicle_classes()):
            name = min(unknown)
            raise InputError(f"There is no vehicle class {name!r}. {suggestion(name, sorted(vehicle_classes()))}")

    def resolve(self, definitions: Definitions, loaded_types: Sequence[str]) -> None:
        """Check the types' names, and add the members of distributions."""
        known = {*loaded_types, *definitions.types, *definitions.distributions}
        if unknown := self._types - known:
            present = sorted(key for key in known if "@" not in key and TEMPLATE_PREFIX not in key)
            raise InputError(f"There is no vehicle type {min(unknown)!r}. Types present: {', '.join(present)}.")
        self._types = definitions.members(self._types)

    def chooses(self, vehicle: str, vtype: str, vclass: str) -> bool:
        self._seen.add(f"{vtype} ({vclass})")
        if (self._types and vtype not in self._types) or (self._classes and vclass not in self._classes):
            return False
        self._matched = True
        return draw(self._seed, vehicle) < self.penetration

    def no_match_message(self) -> str:
        """Return a message if cars have driven and none was of the kind asked for, and "" otherwise."""
        if self._matched or not self._seen or not self.penetration:
            return ""
        return f"No car had {self._wanted}. Types that drove: {', '.join(sorted(self._seen))}."
