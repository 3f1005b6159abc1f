"""The order of a step in SUMO, for `attach`, `run`, the sweeps and `Simulation` alike.

    observe:  read the events and the cars -> record -> take and release cars -> give each law its inputs
    command:  ask the laws -> pipeline -> guard -> send the speeds
    then SUMO moves.

Under `attach`, the user's loop moves SUMO, and `observe` and `command` follow each move together. A `Simulation` stops
between the two, so that its caller can look at the cars and answer in place of the law.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

from sumo_vtg.errors import ResultWarning
from sumo_vtg.plugin.controlled import ControlledVehicles
from sumo_vtg.plugin.driver import Driver
from sumo_vtg.plugin.events import EventReader, Events
from sumo_vtg.plugin.private_types import READ_ON_TAKING
from sumo_vtg.plugin.recorders.counts import Counts
from sumo_vtg.plugin.recorders.detectors import Detectors
from sumo_vtg.plugin.recorders.trajectories import Trajectories
from sumo_vtg.plugin.recorders.trips import TripRecorder
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.sumo.link import Link, Question


@dataclass
class StepCycle:
    """Calls the plugin's parts in order."""

    link: Link
    events: EventReader
    traffic: Traffic
    counts: Counts
    trips: TripRecorder
    controlled: ControlledVehicles
    driver: Driver
    trajectories: Trajectories | None
    detectors: Detectors | None
    step_length: float
    takeover: float
    """The time from the start at which the law gets its cars, in s."""
    simulation_id: str
    is_stepped: bool
    """True if a `Simulation` moves SUMO through `advance`, and False if the user's own loop moves it."""

    def __post_init__(self) -> None:
        self.time = 0.0
        """SUMO's clock when the road was last observed, in s."""
        self._is_advancing = False

    def observe(self, events: Events, span: float) -> None:
        """Take in the `span` seconds that SUMO has just driven, up to the point where the laws have their inputs."""
        traffic, controlled = self.traffic, self.controlled
        self.link.prefetch(lambda: self._likely_questions(events))
        traffic.read(span, events)

        arrived = self.counts.add(traffic, events, span)
        self.trips.note_trips(events, arrived, span)
        if not controlled.has_taken_over and self.counts.elapsed > self.takeover - 1e-6:
            controlled.take_over()
        self.trips.add(events.backlog, span)
        if self.detectors:
            self.detectors.add(self.counts.elapsed)

        controlled.update()
        if self.trajectories:
            self.trajectories.add(traffic, events.time, controlled.owners.now, self.driver.last_commands)
        self.driver.sense(events.time)
        if controlled.painter:
            controlled.painter.paint(list(controlled.laws), traffic)

    def command(self) -> None:
        """Work out the controlled cars' next speeds and send them, unless that has been done since `observe`."""
        if not self.driver.has_commanded:
            self.driver.command()
            self.link.flush()

    def advance(self) -> None:
        """Send the commands, move SUMO by one step, and stop after `observe`. This is a `Simulation`'s step."""
        self.command()
        self._is_advancing = True
        try:
            self.link.step()  # it calls `after_move`
        finally:
            self._is_advancing = False

    def after_move(self, target: float) -> bool:
        """React to a move of SUMO, whoever asked for it. `target` is the time that `simulationStep` was given.

        Returns False if the connection now runs another simulation.
        """
        self.link.prefetch(_list_of_cars)
        events = self.events.read(self.trips.needs_backlog)
        if events.simulation_id != self.simulation_id:
            if not events.simulation_id:  # if it has one, the user has attached again
                label = self.controlled.assignment.label
                _warn(f"This is a new simulation, in which {label} drives nobody. Attach it again.")
            return False
        steps, self.time = round((events.time - self.time) / self.step_length), events.time
        if steps < 0 or (steps != 1 and not target):  # only a loadState that was not heard moves the clock like this
            self.begin()
        elif steps > 0:
            had_commanded = self.driver.has_commanded or not self.is_stepped
            if steps > 1 or not had_commanded:
                self._note_undriven_steps(steps - had_commanded, had_commanded)
            self.observe(events, steps * self.step_length)
            if had_commanded and not self._is_advancing:  # the user has moved SUMO, and may move it again at once
                self.command()
        return True

    def begin(self) -> None:
        """Observe the road afresh: at the start, and after a state was loaded."""
        had_commanded = self.driver.has_commanded or not self.is_stepped
        self.link.flush()
        events = self.events.read()
        self.time = events.time
        self.controlled.begin()
        self.traffic.read(0.0, events)
        self.counts.begin(self.traffic, events)
        self.trips.begin(events)
        if self.detectors:
            self.detectors.note_new_cars()
        self.controlled.update()
        self.driver.sense(events.time)
        if had_commanded and not self._is_advancing:
            self.command()
        self.link.flush()

    def _note_undriven_steps(self, steps: int, had_commanded: bool) -> None:
        self.driver.note_undriven_steps(steps)
        if had_commanded:
            _warn(
                "simulationStep(t) jumps over steps, in which cars hold their last speed and no law drives. "
                "Call plugin.advance(t) instead."
            )
        else:
            _warn(
                "connection.simulationStep() moved SUMO before the commands were sent, so cars held their last speed. "
                "Call the simulation's step() instead."
            )

    def _likely_questions(self, events: Events) -> Iterator[Question]:
        """Yield what this step will probably ask, so that over a socket it all goes in one message."""
        names = self.link.call("vehicle.getIDList")
        present = set(names)
        departed = [name for name in events.departed if name in present]
        yield from self.traffic.likely_questions(names)
        yield from ((f"vehicle.get{key}", departed) for key in (*READ_ON_TAKING, "VehicleClass", "MinGap"))
        yield from self.driver.likely_questions(present, departed)
        yield from self.trips.likely_questions(names, departed)
        if self.trajectories:
            yield from self.trajectories.likely_questions(names)


def _list_of_cars() -> list[Question]:
    return [("vehicle.getIDList",)]


def _warn(message: str) -> None:
    warnings.warn(message, ResultWarning, 6)
