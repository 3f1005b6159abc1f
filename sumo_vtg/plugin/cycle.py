"""What happens after each step: look at the road, measure, take and return cars, and drive them."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from sumo_vtg.errors import ResultWarning
from sumo_vtg.plugin.counts import Counts
from sumo_vtg.plugin.custody import Custody
from sumo_vtg.plugin.driver import Driver
from sumo_vtg.plugin.events import EventReader, Events
from sumo_vtg.plugin.handover import READ_ON_TAKING
from sumo_vtg.plugin.survey import Survey
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.plugin.trajectories import Trajectories
from sumo_vtg.sumo.direct import NO_HANDLE
from sumo_vtg.sumo.link import Link


@dataclass
class Cycle:
    link: Link
    events: EventReader
    traffic: Traffic
    counts: Counts
    survey: Survey
    custody: Custody
    driver: Driver
    trajectories: Trajectories | None
    step: float
    takeover: float
    token: str
    """Of the simulation that it belongs to."""

    def begin(self) -> None:
        """At the start, and after a state was loaded."""
        self.link.flush()
        events = self.events.read()
        self._time, self._is_calm = events.time, False
        self.custody.user_commands.clear()
        self.custody.begin()
        self.traffic.read(0.0, events)
        self.counts.begin(self.traffic, events)
        self.survey.begin(events)
        self.custody.update()
        self.driver.drive(events.time)
        self.link.flush()

    def see_step(self, target: float) -> bool:
        """`target` is what `simulationStep` was given. False if this is another simulation."""
        link, traffic, custody = self.link, self.traffic, self.custody
        if link.is_remote:
            link.expect(("vehicle.getIDList",))
        events = self.events.read(self.survey.is_due)
        if events.token != self.token:
            if not events.token:  # or the user has attached again
                message = f"This is a new simulation, in which {custody.lineup.label} drives nobody. Attach it again."
                warnings.warn(message, ResultWarning, 5)
            return False
        steps, self._time = round((events.time - self._time) / self.step), events.time
        if steps < 0 or (steps != 1 and not target):  # only a loadState that was not heard moves the clock like this
            self.begin()
            return True
        if steps == 0:
            return True
        if steps > 1:
            self.driver.note_jump(steps - 1)
            warnings.warn(
                "simulationStep(t) jumps over steps, in which cars hold their last speed and no law drives. "
                "Call plugin.advance(t) instead.",
                ResultWarning,
                5,
            )
        if link.is_remote:
            self._expect(events)
        span = steps * self.step
        traffic.read(span, events)
        self.survey.note_trips(events, self.counts.add(traffic, events, span), span)
        if not custody.has_taken_over and self.counts.elapsed > self.takeover - 1e-6:
            custody.take_over()
        self.survey.add(events.backlog, span)
        custody.update()
        if self.trajectories:
            self.trajectories.add(traffic, events.time, custody.claims.now)
        self.driver.drive(events.time)
        if custody.painter:
            custody.painter.paint(list(custody.held), traffic)
        is_settled = custody.has_taken_over and not (custody.undecided or self.counts.is_watching)
        self._is_calm = is_settled and steps == 1 and traffic.columns.handle is not NO_HANDLE
        return True

    def _expect(self, events: Events) -> None:
        """Have what this step is likely to ask go in one message."""
        ids = self.link.call("vehicle.getIDList")
        present = set(ids)
        departed = [name for name in events.departed if name in present]
        keys = (*READ_ON_TAKING, "VehicleClass", "MinGap") if departed else ()
        self.link.expect(*((f"vehicle.get{key}", departed) for key in keys))
        self.driver.expect(present, departed)
        self.survey.expect(ids, departed)
        if self.trajectories:
            self.trajectories.expect(ids)

    @property
    def needs_listener(self) -> bool:
        """If not, all steps must be taken through `stepper`. libsumo would never drop a listener that is not called."""
        return not self.traffic.columns.has_functions

    def stepper(self) -> Callable[[], object]:
        """The quickest function that moves the simulation on by a step, with the plugin's part."""
        if self.needs_listener:
            return self.link.connection.simulationStep
        return partial(self._step_sealed_road, self.link.function("simulation.step"))

    def _step_sealed_road(self, move_sumo: Callable[[float], None]) -> None:
        """Most steps have no event, and leave out the parts of `see_step` that are about events."""
        move_sumo(0.0)
        if not self._is_calm or (time := self.traffic.read_if_quiet()) < 0:
            self.see_step(0.0)
            return
        survey, counts, self._time = self.survey, self.counts, time
        counts.elapsed += self.step
        if survey.is_due:
            counts.backlog = self.events.backlog()
        survey.add(counts.backlog, self.step)
        if self.trajectories:
            self.trajectories.add(self.traffic, time, self.custody.claims.now)
        self.driver.drive(time)
