"""The controlled cars as rows of arrays, with the compiled loop that drives them."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats, Integers, bind, jit_no_allocation, structs
from sumo_vtg.plugin import guard
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.sumo.direct import NO_HANDLE, Handle, cars_on, read_wishes, set_speed, set_tau
from sumo_vtg.vehicle.fleet import Fleet, advance
from sumo_vtg.vehicle.pipeline import Cars

_NOW = np.dtype(
    [
        ("time", float),
        *((name, np.int64) for name in ("merging_cars", "steps_since_merging")),  # on lanes that cars change from
        *((name, bool) for name in ("is_ballistic", "have_seen", "heeds_wishes")),
    ],
    align=True,
)
HALTED = -2


@jit_no_allocation
def _steps(
    cars: guard.Cars,
    fleet: Cars,
    sent: Floats,
    rows: Integers,
    index: Integers,
    motion: Floats,
    nows: NDArray[np.void],
    room: tuple[Floats, Integers, Floats],
    handle: Handle,
    lanes: Handle,
    settings: tuple[float, bool, bool],
) -> Iterator[tuple[int, int, int]]:
    while True:
        (inputs, lists, speeds), (step, cooperates, halts), now = room, settings, nows[0]
        time, is_ballistic = now["time"], now["is_ballistic"]
        now["steps_since_merging"] = 0 if now["merging_cars"] or cars_on(lanes) else now["steps_since_merging"] + 1
        now["heeds_wishes"] = cooperates and now["steps_since_merging"] <= 2
        overridden, commanded = guard.review(cars, rows, index, motion, time, step, is_ballistic, inputs, lists)
        if overridden or commanded or halts:
            yield HALTED, overridden, commanded

        commands, wishes = speeds[0], speeds[1, : len(rows) if now["heeds_wishes"] else 0]
        advance(fleet, sent, rows, inputs, time, not now["have_seen"], commands)
        read_wishes(handle, index[: len(wishes)], wishes)
        yielding, retuned, special = guard.settle(
            cars, rows, index, motion, commands, wishes, time, step, is_ballistic, lists
        )
        for i in lists[0, :retuned]:
            set_tau(handle, index[i], cars[rows[i]]["tau"])
        for i in range(0 if yielding == guard.FAILED else len(rows)):
            set_speed(handle, index[i], commands[i], time)
        yield yielding, retuned, special


def _room_for(cars: int) -> tuple[Floats, Integers, Floats]:
    return np.empty((4, cars)), np.empty((2, cars), np.int64), np.empty((2, cars))


class Squad:
    """`resume` takes a step, and returns what `guard.settle` does.

    Where Python is needed halfway, it returns `HALTED` with what `guard.review` does, and the next call goes on. With a
    handle, it reads the drivers' wishes and sends the commands itself.
    """

    def __init__(self, fleet: Fleet, traffic: Traffic, cooperates: bool, needs_python: bool, may_send: bool) -> None:
        self._nows = np.zeros(1, _NOW)
        self.now = structs(self._nows)[0]
        """What changes from step to step."""
        self.now.merging_cars = traffic.merging_lanes is None
        self._fleet, self._traffic, self._room_for = fleet, traffic, lru_cache(8)(_room_for)
        self._cooperates, self._needs_python = cooperates, needs_python
        self._lanes = traffic.columns.handle_of(traffic.merging_lanes or ()) if may_send else NO_HANDLE

    def line_up(self, rows: dict[str, int], cars: guard.Cars) -> None:
        """`rows` has the cars' rows in `cars` and in the fleet."""
        fleet, traffic, count = self._fleet, self._traffic, len(rows)
        self.names, self.handle = list(rows), NO_HANDLE if self._lanes is NO_HANDLE else traffic.columns.handle
        self.rows: Integers = np.fromiter(rows.values(), np.int64, count)
        self.index: Integers = np.fromiter(map(traffic.index.__getitem__, rows), np.int64, count)
        self.inputs, self.lists, self.speeds = room = self._room_for(count)
        """The last has the commands over the wishes."""
        settings = fleet.timing.step, self._cooperates, self._needs_python or self.handle is NO_HANDLE
        arrays = cars, fleet.cars, fleet.sent, self.rows, self.index, traffic.motion, self._nows
        self.resume = bind(_steps, *arrays, room, self.handle, self._lanes, settings)
