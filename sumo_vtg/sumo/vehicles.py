"""The one interface that reads and commands many cars at once."""

from collections.abc import Collection, Sequence
from itertools import repeat

import numpy as np

from sumo_vtg.common.compiled import Floats, Integers
from sumo_vtg.sumo.link import Link, Question

_NO_LEADER = ("", -1.0)


class Vehicles:
    """The cars on the road as arrays, read and commanded through SUMO's public calls, on either back end.

    A car is known by its index in the names that were last given to `track`. `NativeVehicles` does the same through
    libsumo's C++ functions, and `transports.open_vehicles` chooses between the two.
    """

    def __init__(self, link: Link, look_ahead: float) -> None:
        """`look_ahead` is the least distance over which SUMO searches for a leader, in m."""
        self._link, self._look_ahead = link, float(look_ahead)
        self._look_aheads = repeat(self._look_ahead)
        self._names: tuple[str, ...] = ()
        self._index: dict[str, int] = {}
        self._leader_names: Sequence[str] | None = None
        self._leaders: Integers = np.zeros(0, np.int64)

    def track(self, names: tuple[str, ...], index: dict[str, int], entered: Collection[str]) -> None:
        """Note which cars are on the road. Call it whenever that has changed, before anything is read.

        `index` gives each name's place in `names`. `entered` are the cars that are new, even if their name is not.
        """
        self._names, self._index, self._leader_names = names, index, None

    def motion_questions(self, names: Sequence[str]) -> list[Question]:
        """Return what `read_motion` will ask about these cars, for `Link.prefetch`."""
        return [("vehicle.getSpeed", names), ("vehicle.getLeader", names, self._look_aheads)]

    def read_motion(self, speeds: Floats, distances: Floats, leaders: Integers) -> None:
        """Fill in each car's speed in m/s, its distance to its leader in m, and that leader's index or -1.

        The distance is SUMO's, which leaves out the car's `minGap`.
        """
        speeds[:], found = self._link.ask(*self.motion_questions(self._names))
        if not found:
            return
        if None in found:  # that is how traci says that there is no leader
            found = [pair or _NO_LEADER for pair in found]
        names, distances[:] = zip(*found, strict=True)
        if names != self._leader_names:
            self._leaders = np.fromiter(map(self._index.get, names, repeat(-1)), np.int64, len(names))
            self._leader_names = names
        leaders[:] = self._leaders

    def read(self, variable: str, indices: Integers | None = None) -> Floats:
        """Return a number for each of these cars, or for all. `variable` is a getter's name without its "get"."""
        names = self._names if indices is None else self._names_of(indices)
        return np.array(self._link.ask((f"vehicle.get{variable}", names))[0], float)

    def set_speeds(self, indices: Integers, speeds: Floats, setter: str) -> None:
        """Command each car's next speed in m/s by `setter`, "setSpeed" or "slowDown". NaN leaves a car out."""
        is_given = ~np.isnan(speeds)
        durations = [repeat(0.0)] if setter == "slowDown" else []
        self._link.tell(f"vehicle.{setter}", self._names_of(indices[is_given]), speeds[is_given].tolist(), *durations)

    def _names_of(self, indices: Integers) -> list[str]:
        return [*map(self._names.__getitem__, indices.tolist())]
