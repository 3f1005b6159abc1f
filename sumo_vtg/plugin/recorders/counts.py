"""Counting arrivals, outflow, removals, collisions and teleports."""

import math
from collections.abc import Collection, Iterator

from sumo_vtg.measures.road_log import TELEPORT_EFFECT
from sumo_vtg.plugin.corridor import Corridor
from sumo_vtg.plugin.events import Events
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.sumo.definitions import Definitions
from sumo_vtg.sumo.link import Link


class Counts:
    """The counts of a run so far.

    SUMO reports every car that has gone as arrived. A car that it has removed is told apart by what came before.
    """

    def __init__(self, link: Link, definitions: Definitions, corridor: Corridor, warmup: float) -> None:
        self.arrived = self.removed = self.collisions = self.teleports = self.backlog = 0
        self.elapsed = 0.0
        """The time since the start, in s."""
        self.colliders: set[str] = set()
        self._needs_every_step = False
        """True if something can count in a step in which no car enters or leaves."""
        self._exits, self._warmup = corridor.exits, warmup
        self._vaporizers = definitions.vaporizers
        self._crashes_remove = link.option("collision.action") == "remove"
        self._outflow = self._teleport_total = 0
        self._touching: set[frozenset[str]] = set()
        self._on_exit: dict[str, str] = {}
        self._before_vaporizer: set[str] = set()
        self._off_road: set[str] = set()

    def begin(self, traffic: Traffic, events: Events) -> None:
        """Count on from the road as it is now: at the start, and after a state was loaded."""
        self._teleport_total = events.teleport_total
        self._remember(traffic, events)

    def _remember(self, traffic: Traffic, events: Events) -> None:
        """Note which cars are where they could be removed or leave by an exit in the next step."""
        self.backlog, self._off_road = events.backlog, traffic.parked | traffic.teleporting
        self._needs_every_step = bool(self._exits or self._vaporizers or self._touching or self._off_road)
        if self._vaporizers:
            closed = {edge for edge, begin, end in self._vaporizers if begin <= events.time < end}
            places = zip(traffic.names, traffic.places(traffic.names), strict=True)
            self._before_vaporizer = {name for name, place in places if place.next_edge in closed}
        if exits := self._exits:
            self._on_exit = {
                name: edge for name, edge in zip(traffic.names, traffic.edges, strict=True) if edge in exits
            }

    def _arrivals(self, traffic: Traffic, events: Events) -> set[str]:
        """Return the cars that have really reached the end of their route, and count the teleports."""
        # A calibrator takes a car off the road a step before SUMO reports it.
        arrived = set(events.ended).intersection([*traffic.left, *events.departed])
        arrived -= self._before_vaporizer.union(events.teleported, *(events.crashes if self._crashes_remove else ()))
        before, self._teleport_total = self._teleport_total, events.teleport_total
        self.teleports += self._teleport_total - before
        # With time-to-teleport.remove, a car that has stood for too long goes with no event but this count.
        unnamed = self._teleport_total - before - len(events.teleported)
        return arrived.difference(sorted(sorted(arrived), key=traffic.last_speed)[: max(unnamed, 0)])

    def add(self, traffic: Traffic, events: Events, span: float) -> Collection[str]:
        """Count a step of `span` seconds, and return the cars that have arrived in it."""
        self.elapsed += span
        if not (traffic.left or traffic.entered or events.departed or events.crashes or self._needs_every_step):
            self.backlog = events.backlog
            return ()
        if events.crashes or self._touching:
            touching = set(map(frozenset, events.crashes))
            self.collisions += len(touching - self._touching)
            self.colliders.update(collider for collider, _ in events.crashes)
            self._touching = touching
        out, arrived, not_out = 0, set[str](), set[str]()
        if traffic.left or events.departed or events.teleported or self._off_road:
            arrived = self._arrivals(traffic, events) if events.ended or events.teleported else set()
            absent = self._off_road.union(traffic.left, events.departed) - traffic.parked - traffic.teleporting
            removed = {name for name in absent if name not in traffic.index or name in traffic.replaced} - arrived
            out, not_out = len(arrived), removed | traffic.parked | set(events.teleported)
            self.arrived += len(arrived)
            self.removed += len(removed)
        on_exit = self._on_exit
        self._remember(traffic, events)
        if self._exits:
            out = len({name for name, _ in on_exit.items() - self._on_exit.items()} - not_out)
        if self.elapsed > self._warmup + 1e-6:
            self._outflow += out
        return arrived

    @property
    def outflow(self) -> float:
        """The outflow since the warm-up in veh/h, or NaN until the warm-up is over."""
        counted = round(self.elapsed - self._warmup, 3)
        return self._outflow * 3600 / counted if counted > 0 else math.nan

    def result_warnings(self, vehicles: int) -> Iterator[str]:
        """Yield what a reader must know before trusting the measures. `vehicles` is how many cars have driven."""
        if self.collisions:
            yield f"Cars collided {self.collisions} time(s), which spoils the minimum TTC and what came after."
        if self.teleports:
            yield f"SUMO teleported a car {self.teleports} time(s), after a long wait or a crash. {TELEPORT_EFFECT}"
        if not vehicles:
            yield f"No vehicle drove in {self.elapsed:g} s. Check the demand, and `duration`."
        elif self._warmup and math.isnan(self.outflow):
            yield (
                f"There is no outflow, since {self.elapsed:g} s is within the warm-up of {self._warmup:g} s. "
                "Lower `warmup`, or raise `duration`."
            )
