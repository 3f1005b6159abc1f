"""Passing a car of a built-in road between a human and its ACC, each of which has a vehicle type of its own."""

from sumo_vtg.plugin.corridor import KnownRoad
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.plugin.twinning import TYPE_VALUES
from sumo_vtg.sumo.link import Link
from sumo_vtg.sumo.twins import base_type


class Handover:
    """Changes the types of cars that no law drives at that moment. On a user's network, `road` is None."""

    def __init__(self, link: Link, traffic: Traffic, road: KnownRoad | None) -> None:
        self._acc_types: dict[str, str] = {}
        """The ACC type of each car that was handed to a human, and not taken again."""
        self._link, self._traffic, self._road = link, traffic, road
        self.later_types = dict(road.later_types if road else {})
        """For each car that a human drives until the takeover, the type that it gets then."""

    def at_takeover(self, name: str) -> None:
        """Give one of the cars in `later_types` its ACC type."""
        self._change_type(name, self.later_types.pop(name), awareness=1.0)

    def to_human(self, name: str) -> bool:
        """Let one of the road's humans drive an ACC car. Return False if it is no ACC car of a built-in road."""
        if not self._road or (vtype := self._type_of(name)) not in self._road.cars:
            return False
        if not (human_type := self._human_type(name)):
            return False
        self._acc_types[name] = vtype
        self._change_type(name, human_type, self._road.awareness)
        return True

    def to_acc(self, name: str, vtype: str) -> str:
        """Undo `to_human`, unless the user has since given the car another type than `vtype`. Return its type."""
        if (acc_type := self._acc_types.pop(name, None)) and vtype == self._human_type(name):
            self._change_type(name, acc_type, awareness=1.0)
            return acc_type
        return vtype

    def _human_type(self, name: str) -> str:
        """Return the type of a car's own human. A car that the user has added gets that of the road's first ACC car."""
        types = self._road.human_types if self._road else {}
        return types.get(name) or next(iter(types.values()), "")

    def _type_of(self, name: str) -> str:
        return base_type(self._link.call("vehicle.getTypeID", name), name)

    def _change_type(self, name: str, vtype: str, awareness: float) -> None:
        """Give a car another type. It keeps its speed factor, and any value that the user has set on it."""
        link, own = self._link, {}
        if (old := self._type_of(name)) != link.call("vehicle.getTypeID", name):
            shared = link.read("vehicletype", old, TYPE_VALUES)
            own = {key: x for key, x in link.read("vehicle", name, TYPE_VALUES).items() if x != shared[key]}
        link.write("vehicle", name, {"Type": vtype, **own, **link.read("vehicle", name, ["SpeedFactor"])})
        if link.call("vehicle.getParameter", name, "has.driverstate.device") == "true":
            link.call("vehicle.setParameter", name, "device.driverstate.awareness", str(awareness))
        if name in self._traffic.index:
            self._traffic.types[name] = link.call("vehicle.getTypeID", name)
            self._traffic.read_type_values([name])
