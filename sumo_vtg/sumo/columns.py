"""A number for each car on the road, from SUMO into an array or back."""

from collections.abc import Iterable, Sequence
from itertools import repeat
from struct import pack_into
from typing import Any

import numpy as np

from sumo_vtg.common.compiled import Floats, Integers
from sumo_vtg.sumo.direct import NO_HANDLE, Handle, Names, emissions, find_functions
from sumo_vtg.sumo.link import Link

EMISSIONS = ("getFuelConsumption", "getCO2Emission")
_NO_LEADER = ("", -1.0)


class Columns:
    """On any back end. A car is known by its place among the enrolled."""

    def __init__(self, link: Link, reach: float, is_sealed: bool) -> None:
        self.reach, self.handle = float(reach), NO_HANDLE
        """With a handle, compiled loops read and write for themselves."""
        self._link, self._functions = link, find_functions(link) if is_sealed else None
        self.has_functions = self._functions is not None
        self._cars = None if self._functions is None else Names(self._functions)
        self._ids: tuple[str, ...] = ()
        self._index: dict[str, int] = {}
        self._leader_names: Sequence[str] | None = None
        self._leaders: Integers = np.zeros(0, np.int64)

    def enrol(self, ids: tuple[str, ...], index: dict[str, int], numbers: Integers, entered: Iterable[str]) -> None:
        """These cars are on the road now. `index` has their places, and each keeps its number for good."""
        self._ids, self._index, self._leader_names = ids, index, None
        if self._cars:
            for name in entered:
                self._cars.put(numbers.item(index[name]), name)
            self.handle = self._cars.handle(numbers)

    def handle_of(self, lanes: Sequence[str]) -> Handle:
        if self._functions is None:
            return NO_HANDLE
        names = Names(self._functions)
        for row, lane in enumerate(lanes):
            names.put(row, lane)
        return names.handle(np.arange(len(lanes)))

    def _names(self, cars: Integers) -> list[str]:
        return [*map(self._ids.__getitem__, cars.tolist())]

    def read_motion(self, readings: Floats, leaders: Integers) -> None:
        """Fill in the speeds over the distances to the leaders, and the leaders' places: -1 for none."""
        ids = self._ids
        speeds, ahead = self._link.ask(("vehicle.getSpeed", ids), ("vehicle.getLeader", ids, repeat(self.reach)))
        fill(readings, speeds, self.find_leaders(ahead, leaders))

    def find_leaders(self, ahead: list[Any], leaders: Integers) -> Sequence[float]:
        """Fill in `leaders` from the answers of `getLeader`, and return the distances to them."""
        try:
            names, distances = zip(*ahead, strict=False)
        except (TypeError, ValueError):  # traci says None for no leader; or the road is empty
            names, distances = (tuple((pair or _NO_LEADER)[part] for pair in ahead) for part in (0, 1))
        if names != self._leader_names:
            self._leaders = np.fromiter(map(self._index.get, names, repeat(-1)), np.int64, len(names))
            self._leader_names = names
        leaders[:] = self._leaders
        return distances

    def read(self, getter: str, cars: Integers) -> Floats:
        return np.array(self._link.ask((f"vehicle.{getter}", self._names(cars)))[0], float)

    def emissions(self) -> tuple[float, float]:
        """The fuel and the CO2 of all cars, in mg/s."""
        if self.handle is not NO_HANDLE:
            return emissions(self.handle)
        fuel, co2 = self._link.ask(*((f"vehicle.{getter}", self._ids) for getter in EMISSIONS))
        return sum(fuel, 0.0), sum(co2, 0.0)

    def write(self, setter: str, cars: Integers, values: Floats) -> None:
        """Leaves out the cars whose value is NaN."""
        is_given, at_once = ~np.isnan(values), [repeat(0.0)] * (setter == "slowDown")
        self._link.tell(f"vehicle.{setter}", self._names(cars[is_given]), values[is_given].tolist(), *at_once)


def fill(rows: Any, first: Sequence[float], second: Sequence[float]) -> None:
    """The quickest way from Python's floats into an array."""
    pack_into(f"{rows.size}d", rows, 0, *first, *second)
