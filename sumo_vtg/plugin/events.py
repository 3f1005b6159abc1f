"""What SUMO says has happened in a step."""

from typing import Any, NamedTuple

from sumo_vtg.sumo.link import Link

TOKEN = "sumo-vtg.simulation"
"""The parameter that names a simulation. A libsumo listener outlives the one that it was added to."""

_STATISTICS = _, _BACKLOG, _ = [
    ("simulation.getParameter", "", key) for key in (TOKEN, "stats.vehicles.waiting", "stats.teleports.total")
]
_QUESTIONS = (
    ("simulation.getTime",),
    ("simulation.getCollidingVehiclesNumber",),
    ("simulation.getDepartedIDList",),
    ("simulation.getArrivedIDList",),
    ("simulation.getStartingTeleportIDList",),
    ("simulation.getEndingTeleportIDList",),
)


class Events(NamedTuple):
    token: str = ""
    backlog: int = 0
    teleport_total: int = 0
    time: float = 0.0
    crashes: tuple[tuple[str, str], ...] = ()
    """Collider and victim. SUMO reports a crash again in each step that it lasts."""
    departed: tuple[str, ...] = ()
    ended: tuple[str, ...] = ()
    """What SUMO calls arrived: also the cars that it has removed."""
    teleported: tuple[str, ...] = ()
    returned: tuple[str, ...] = ()
    """From a teleport."""


class EventReader:
    """On a sealed road, the statistics are read only at a teleport, and the backlog when asked for `in_full`."""

    def __init__(self, link: Link, is_sealed: bool) -> None:
        self._link, self._is_sealed, self._touching = link, is_sealed, False
        self._early: Events | None = None
        self._statistics: tuple[str, int, int] | None = None
        self._ask, self._ask_in_full = link.prepare(*_QUESTIONS), link.prepare(*_STATISTICS, *_QUESTIONS)

    def read(self, in_full: bool = False) -> Events:
        if self._is_sealed and self._statistics:
            if in_full:
                self._statistics = self._statistics[0], self.backlog(), self._statistics[2]
            time, colliding, departed, ended, teleported, returned = self._ask()
            if teleported:
                self._statistics = None
                return self.read()
        else:
            token, backlog, teleports, time, colliding, departed, ended, teleported, returned = self._ask_in_full()
            self._statistics = token, int(backlog), int(teleports)
        crashes: tuple[tuple[str, str], ...] = ()
        if colliding or self._touching:
            crashes = tuple((crash.collider, crash.victim) for crash in self._link.call("simulation.getCollisions"))
            self._touching = bool(crashes)
        lists: tuple[Any, ...] = crashes, departed, ended, teleported, returned
        if early := self._early:
            both = zip(early[-len(lists) :], lists, strict=True)
            lists, self._early = tuple(tuple(dict.fromkeys(first + second)) for first, second in both), None
        return tuple.__new__(Events, (*self._statistics, time, *lists))

    def backlog(self) -> int:
        return int(self._link.call(*_BACKLOG))

    def read_early(self) -> None:
        """After `executeMove`, whose events SUMO forgets when the step is completed."""
        self._early = self.read()
