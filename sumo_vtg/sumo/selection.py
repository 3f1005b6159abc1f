"""Which cars the plugin takes."""

import hashlib
import io
from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.files import read_bytes

TEMPLATE_PREFIX = "sumo-vtg."


def draw(seed: int, *key: object) -> float:
    """A number in [0, 1) that depends on the seed and the key alone, not on the order of events."""
    return int.from_bytes(hashlib.blake2b(repr((seed, *key)).encode(), digest_size=6).digest()) / 2**48


def base_type(type_id: str) -> str:
    """SUMO renames a type to ``type@vehicle`` once a vehicle's own values are changed."""
    return type_id.partition("@")[0]


def _declared_types(connection: Any) -> dict[str, set[str]]:
    """Each type and distribution, with its members. TraCI knows neither members nor types yet to load."""
    declared: dict[str, set[str]] = {name: set() for name in connection.vehicletype.getIDList()}
    options = (connection.simulation.getOption(name) for name in ("additional-files", "route-files"))
    for path in filter(None, ",".join(options).split(",")):
        with suppress(InputError, ElementTree.ParseError):  # SUMO may run in another folder
            for _, element in ElementTree.iterparse(io.BytesIO(read_bytes(path.strip()))):
                if element.tag in ("vType", "vTypeDistribution"):
                    members = [child.get("refId", child.get("id", "")) for child in element.findall("vType")]
                    members += element.get("vTypes", "").replace(",", " ").split()
                    declared[element.get("id", element.get("refId", ""))] = set(members)
                else:
                    element.clear()
    return declared


class Selection:
    """A seeded share of the cars of some types or classes. A car chosen at one rate is at all higher ones."""

    def __init__(
        self, connection: Any, vtypes: Sequence[str], vclasses: Sequence[str], penetration: float, seed: int
    ) -> None:
        self._vehicle = connection.vehicle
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
        if vclasses:
            from sumolib.net.lane import SUMO_VEHICLE_CLASSES

            for name in self._classes - SUMO_VEHICLE_CLASSES:
                raise InputError(
                    f"There is no vehicle class {name!r}. {suggestion(name, sorted(SUMO_VEHICLE_CLASSES))}"
                )
        declared = _declared_types(connection) if vtypes else {}
        for name in vtypes:
            if name not in declared:
                present = sorted(key for key in declared if "@" not in key and TEMPLATE_PREFIX not in key)
                raise InputError(f"There is no vehicle type {name!r}. Types present: {', '.join(present)}.")
            self._types |= declared[name]

    def chooses(self, vehicle: str) -> bool:
        kind, vclass = base_type(self._vehicle.getTypeID(vehicle)), self._vehicle.getVehicleClass(vehicle)
        self._seen.add(f"{kind} ({vclass})")
        if (self._types and kind not in self._types) or (self._classes and vclass not in self._classes):
            return False
        self._matched = True
        return draw(self._seed, vehicle) < self.penetration

    def complaint(self) -> str:
        """Says so if cars have driven and none was of the kind asked for."""
        if self._matched or not self._seen or not self.penetration:
            return ""
        return f"No car had {self._wanted}. Types that drove: {', '.join(sorted(self._seen))}."
