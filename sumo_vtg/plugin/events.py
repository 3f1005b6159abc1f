"""What SUMO says has happened in a step."""

from typing import NamedTuple

from sumo_vtg.sumo.link import Link

TOKEN = "sumo-vtg.simulation"
"""The parameter that names a simulation. A libsumo listener outlives the one that it was added to."""

_QUESTIONS = (
    ("simulation.getParameter", ("", "", ""), (TOKEN, "stats.vehicles.waiting", "stats.teleports.total")),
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
    def __init__(self, link: Link) -> None:
        self._link, self._touching = link, False
        self._early: Events | None = None

    def read(self) -> Events:
        (token, backlog, teleports), time, colliding, *lists = self._link.ask(*_QUESTIONS)
        crashes: tuple[tuple[str, str], ...] = ()
        if colliding or self._touching:
            crashes = tuple((crash.collider, crash.victim) for crash in self._link.call("simulation.getCollisions"))
            self._touching = bool(crashes)
        lists = [crashes, *lists]
        if early := self._early:
            both = zip(early[-len(lists) :], lists, strict=True)
            lists, self._early = [tuple(dict.fromkeys(first + second)) for first, second in both], None
        return Events(token, int(backlog), int(teleports), time, *lists)

    def read_early(self) -> None:
        """After `executeMove`, whose events SUMO forgets when the step is completed."""
        self._early = self.read()
