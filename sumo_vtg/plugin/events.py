"""What SUMO says has happened in a step."""

from typing import NamedTuple

from sumo_vtg.sumo.link import Link

SIMULATION_ID = "sumo-vtg.simulation"
"""The SUMO parameter in which the plugin names a simulation, since a libsumo listener outlives its simulation."""

_STATISTICS = (
    ("simulation.getParameter", "", SIMULATION_ID),
    ("simulation.getParameter", "", "stats.vehicles.waiting"),
    ("simulation.getParameter", "", "stats.teleports.total"),
)
_EVENTS = (
    ("simulation.getTime",),
    ("simulation.getCollidingVehiclesNumber",),
    ("simulation.getDepartedIDList",),
    ("simulation.getArrivedIDList",),
    ("simulation.getStartingTeleportIDList",),
    ("simulation.getEndingTeleportIDList",),
)


class Events(NamedTuple):
    """The state of the simulation after a step, and the cars to which something has happened in it."""

    simulation_id: str
    backlog: int
    """The number of cars that wait to enter."""
    teleport_total: int
    """The number of teleports since the start."""
    time: float
    crashes: tuple[tuple[str, str], ...]
    """Each crash's collider and victim. SUMO reports a crash again in each step that it lasts."""
    departed: tuple[str, ...]
    ended: tuple[str, ...]
    """The cars that SUMO calls arrived, which include those that it has removed."""
    teleported: tuple[str, ...]
    """The cars that have begun a teleport."""
    returned: tuple[str, ...]
    """The cars that have come back from a teleport."""


class EventReader:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._ask_events, self._ask_all = link.prepare(*_EVENTS), link.prepare(*_STATISTICS, *_EVENTS)
        self._statistics = "", 0, 0
        self._had_crashes = False
        self._early: Events | None = None

    def read(self, needs_backlog: bool = True) -> Events:
        """Return the events of the last step.

        The three statistics are slow to read. If nobody else can reach the simulation, its id never changes, and its
        teleports only with an event. So they keep their last values there, unless the caller `needs_backlog`.
        """
        if needs_backlog or not self._link.is_exclusive:
            simulation_id, backlog, teleports, *answers = self._ask_all()
            self._statistics = simulation_id, int(backlog), int(teleports)
        else:
            answers = list(self._ask_events())
        time, colliding, departed, ended, teleported, returned = answers
        if teleported and not needs_backlog:
            return self.read()
        crashes: tuple[tuple[str, str], ...] = ()
        if colliding or self._had_crashes:
            crashes = tuple((crash.collider, crash.victim) for crash in self._link.call("simulation.getCollisions"))
            self._had_crashes = bool(crashes)
        events = Events(*self._statistics, time, crashes, departed, ended, teleported, returned)
        if self._early:
            lists = ("crashes", "departed", "ended", "teleported", "returned")
            both = {key: tuple(dict.fromkeys(getattr(self._early, key) + getattr(events, key))) for key in lists}
            events, self._early = events._replace(**both), None  # type: ignore[arg-type]
        return events

    def read_early(self) -> None:
        """Keep the events of an `executeMove` for the next `read`. SUMO forgets them when the step is completed."""
        self._early = self.read()
