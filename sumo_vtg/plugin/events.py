"""What SUMO says has happened in a step."""

from typing import NamedTuple

from sumo_vtg.sumo.link import Link

TOKEN = "sumo-vtg.simulation"
"""The parameter that names a simulation. A libsumo listener outlives the one that it was added to."""

_STATISTICS = ("simulation.getParameter", ("", "", ""), (TOKEN, "stats.vehicles.waiting", "stats.teleports.total"))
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
    """On a sealed road, the statistics are read only where they may be needed."""

    def __init__(self, link: Link, is_sealed: bool) -> None:
        self._link, self._is_sealed, self._touching = link, is_sealed, False
        self._early: Events | None = None
        self._statistics: tuple[str, int, int] | None = None

    def read(self, in_full: bool = False) -> Events:
        if self._is_sealed and self._statistics and not in_full:
            time, colliding, *lists = self._link.ask(*_QUESTIONS)
            if any(lists[1:]):
                return self.read(in_full=True)
            if not (colliding or self._touching):  # as in most steps
                return Events._make((*self._statistics, time, (), *lists))
        else:
            (token, backlog, teleports), time, colliding, *lists = self._link.ask(_STATISTICS, *_QUESTIONS)
            self._statistics = token, int(backlog), int(teleports)
        crashes: tuple[tuple[str, str], ...] = ()
        if colliding or self._touching:
            crashes = tuple((crash.collider, crash.victim) for crash in self._link.call("simulation.getCollisions"))
            self._touching = bool(crashes)
        lists = [crashes, *lists]
        if early := self._early:
            both = zip(early[-len(lists) :], lists, strict=True)
            lists, self._early = [tuple(dict.fromkeys(first + second)) for first, second in both], None
        return Events(*self._statistics, time, *lists)

    def read_early(self) -> None:
        """After `executeMove`, whose events SUMO forgets when the step is completed."""
        self._early = self.read()
