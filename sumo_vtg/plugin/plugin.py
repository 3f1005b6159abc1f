"""The plugin as its users see it, and how its parts are put together."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self
from uuid import uuid4

from sumo_vtg.common.files import plain
from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.laws.inputs import ROAD_INPUTS
from sumo_vtg.measures.breakdowns import DetectorGrid
from sumo_vtg.measures.road_log import RoadLog
from sumo_vtg.measures.totals import Totals
from sumo_vtg.plugin.assignment import LawAssignment, models_for
from sumo_vtg.plugin.checks import check_simulation
from sumo_vtg.plugin.controlled import ControlledVehicles, VehicleOwners
from sumo_vtg.plugin.corridor import Corridor, KnownRoad, corridor_along
from sumo_vtg.plugin.driver import Driver
from sumo_vtg.plugin.events import SIMULATION_ID, EventReader
from sumo_vtg.plugin.facts import find_facts
from sumo_vtg.plugin.handover import Handover
from sumo_vtg.plugin.location import Locator
from sumo_vtg.plugin.paint import Painter
from sumo_vtg.plugin.private_types import PrivateTypes
from sumo_vtg.plugin.recorders.counts import Counts
from sumo_vtg.plugin.recorders.detectors import Detectors
from sumo_vtg.plugin.recorders.trajectories import Trajectories
from sumo_vtg.plugin.recorders.trips import TripRecorder
from sumo_vtg.plugin.selection import Selection
from sumo_vtg.plugin.step import StepCycle
from sumo_vtg.plugin.surroundings import Surroundings
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.plugin.twinning import Twins
from sumo_vtg.plugin.user_calls import UserCalls
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.run_settings import PluginSettings
from sumo_vtg.sumo.definitions import running_definitions
from sumo_vtg.sumo.launch import traci_errors
from sumo_vtg.sumo.link import Link
from sumo_vtg.sumo.watching import Handler, Watch
from sumo_vtg.vehicle.fleet import Fleet

if TYPE_CHECKING:
    import pandas as pd

_LATE_RELEASE = 5.0  # s
_LEAST_LOOK_AHEAD = 150.0  # m; SUMO can miss a leader on the next edge in the last car's length of this distance


class Plugin:
    """Drives the chosen cars of a running SUMO, and measures all cars. `attach` and `Simulation` make one."""

    def __init__(
        self,
        link: Link,
        choice: LawChoice,
        settings: PluginSettings,
        selection: Selection,
        seed: int,
        *,
        keep_every: int,
        paint: bool = False,
        road: KnownRoad | None = None,
        take_step: Callable[[], bool] | None = None,
        senses_all_inputs: bool = False,
    ) -> None:
        """Put the parts together, and observe the road for the first time.

        The trajectories keep every `keep_every`-th step, or none if that is 0. `road` is None on a user's network.
        A `Simulation` gives `take_step`, which takes one of its steps unless it has ended, and then it sends the
        commands itself. With `senses_all_inputs`, the cars also get the inputs that their law does not take.
        """
        self.label, self._link = choice.label, link
        self.step = step = link.call("simulation.getDeltaT")
        settings = settings.model_copy(update={"step": step})
        assignment = LawAssignment(choice, settings, road.cars if road else {}, seed)
        definitions = running_definitions(link)
        selection.resolve(definitions, link.call("vehicletype.getIDList"))
        twins = {model: Twins(link, definitions, model) for model in models_for(choice)}
        check_simulation(link, choice, settings, assignment, twins, selection.penetration, is_built_in=bool(road))

        corridor = road.corridor if road else Corridor()
        if settings.measure.edges:
            corridor = replace(corridor_along(link.connection, settings.measure.edges), ramp_lanes=corridor.ramp_lanes)
        self.road = corridor.sections(link)

        self._simulation_id = link.call("simulation.getParameter", "", SIMULATION_ID) or uuid4().hex
        link.call("simulation.setParameter", "", SIMULATION_ID, self._simulation_id)
        owners = VehicleOwners.by_simulation.setdefault(self._simulation_id, VehicleOwners())

        self._totals = totals = Totals(settings.measure)
        look_ahead = max(settings.sensor.range, settings.measure.range, _LEAST_LOOK_AHEAD)
        traffic = Traffic(link, find_facts(link, definitions), totals, look_ahead)
        types = PrivateTypes(link, twins, step, settings.guard)
        listens = senses_all_inputs or any(assigned.needs.listens for assigned in assignment.laws)
        looks_around = senses_all_inputs or any(assigned.needs.looks_around for assigned in assignment.laws)
        radio_steps = settings.radio.steps(step) if listens else 0
        surroundings = Surroundings(traffic, owners.radio, step, radio_steps, looks_around)
        fleet = Fleet(settings, settings.timing, seed, senses_all_inputs=senses_all_inputs)
        merging_lanes = road.merging_lanes if road else None
        of_road = [x for x in ROAD_INPUTS if any(x in assigned.needs.inputs for assigned in assignment.laws)]
        locator = Locator(traffic, corridor, self.road["edges"], settings.roadside, of_road, senses_all_inputs)
        self._driver = driver = Driver(
            link, settings, traffic, types, assignment, fleet, surroundings, locator, merging_lanes
        )
        self._take_step = take_step
        painter = Painter(link, settings.gui.colour, encircle=not road or settings.takeover > 0) if paint else None
        self._controlled = ControlledVehicles(
            link,
            assignment,
            selection,
            owners,
            traffic,
            types,
            driver,
            painter,
            Handover(link, traffic, road),
            has_taken_over=not settings.takeover,
        )
        self.cycle = StepCycle(
            link,
            EventReader(link),
            traffic,
            Counts(link, definitions, corridor, settings.warmup),
            TripRecorder(link, traffic, totals, corridor, settings),
            self._controlled,
            driver,
            Trajectories(corridor, keep_every) if keep_every else None,
            Detectors(link, traffic, totals, road.corridor) if road and road.corridor.stations else None,
            step,
            settings.takeover,
            self._simulation_id,
            is_stepped=take_step is not None,
        )
        self.is_attached = True
        self._watch = Watch(link.connection, {} if link.is_exclusive else self._handlers())
        try:
            self.cycle.begin()
        except BaseException:
            self.detach()
            raise
        link.listen(self._after_move, self._end)

    def _handlers(self) -> dict[str, Handler]:
        """Return the handler of each TraCI function whose use by a user the plugin must hear of."""

        def then(follow_up: Callable[[], None], call: Callable[[], Any], *_: Any) -> None:
            call()
            follow_up()

        handlers = UserCalls(self._controlled).handlers()
        handlers["simulation.executeMove"] = partial(then, self.cycle.events.read_early)
        handlers["simulation.loadState"] = partial(then, self.cycle.begin)
        checked: dict[str, Handler] = {call: partial(self._handle, call, handler) for call, handler in handlers.items()}
        return checked | {"simulation.close": partial(then, self._end)}  # libsumo tells no listener of its end

    def _handle(self, name: str, handler: Handler, call: Callable[[], Any], *arguments: Any) -> Any:
        """Pass a user's call to its handler, unless `load` has replaced the simulation and so the car of that name."""
        changes_a_car = (
            name.startswith(("vehicle.set", "vehicle.slowDown", "vehicle.moveToXY"))
            and arguments[0] in self._controlled.laws
        )
        if (changes_a_car or not name.startswith("vehicle.")) and not self._is_live():
            return call()
        try:
            return handler(call, *arguments)
        finally:
            self._link.flush()

    def _is_live(self) -> bool:
        """Return True if the plugin is attached, and the connection still runs the same simulation."""
        if not self.is_attached:
            return False
        return self._link.call("simulation.getParameter", "", SIMULATION_ID) == self._simulation_id

    def _after_move(self, target: float) -> bool:
        try:
            if self.is_attached and not self.cycle.after_move(target):
                self._end()
            return self.is_attached
        finally:
            self._link.flush()

    def _require_car(self, vehicle: str) -> None:
        if not self.is_attached:
            raise InputError("This plugin has been detached.")
        if vehicle not in self._link.call("vehicle.getLoadedIDList"):
            raise InputError(f"The simulation has no car {vehicle!r}.")

    @property
    def controlled(self) -> list[str]:
        """The cars that the law drives now."""
        return list(self._controlled.laws)

    def take(self, vehicle: str) -> None:
        """Drive this car too, from now on or from when it is on the road. That ends a command of yours on it."""
        self._require_car(vehicle)
        controlled = self._controlled
        controlled.check_is_free(vehicle)
        controlled.chosen_by_user[vehicle] = True
        if vehicle not in controlled.laws:
            controlled.user_commands.pop(vehicle, None)
            if vehicle in controlled.traffic.index:
                controlled.decide([vehicle])
                self._driver.catch_up(vehicle)
        self._link.flush()

    def release(self, vehicle: str) -> None:
        """Give this car back to SUMO, until it is taken again. On a built-in road, one of its humans then drives."""
        self._require_car(vehicle)
        self._controlled.chosen_by_user[vehicle] = False
        if vehicle in self._controlled.laws:
            self._controlled.decide([vehicle])
        self._link.flush()

    def set_time_gap(self, vehicle: str, time_gap: float) -> None:
        """Change one controlled car's time gap setting, in s."""
        self._controlled.set_time_gap(vehicle, time_gap)
        self._link.flush()

    def cap_speed(self, vehicle: str, speed: float) -> bool:
        """Keep a car at or below `speed`, in m/s, for the next step. Return False if the plugin does not command it."""
        if vehicle not in self._driver.rows:
            return False
        self._driver.cap_speed(vehicle, max(speed, 0.0))
        self._link.flush()
        return True

    def advance(self, time: float) -> None:
        """Step the simulation up to `time`, in s, one step at a time, so that the law drives throughout."""
        while self._link.call("simulation.getTime") < time - self.step / 2:
            if not self._take_step or self._driver.has_commanded:  # in the user's own loop, or in `watch`
                self._link.step()
            elif not self._take_step():
                return

    def detach(self) -> None:
        """Give every car back as its type and you left it. The results stay available."""
        with suppress(*traci_errors(), OSError):  # the simulation may be over
            if self._is_live():
                self.cycle.counts.backlog = self.cycle.events.read().backlog
                # An exclusive simulation ends with its plugin, so nobody could see its cars restored.
                present = set() if self._link.is_exclusive else set(self._link.call("vehicle.getLoadedIDList"))
                for name in self.controlled:
                    self._controlled.release(name, still_there=name in present)
                self._link.flush()
        self._end()

    def _end(self) -> None:
        self.is_attached = False
        self._controlled.laws.clear()
        self._driver.rows.clear()
        self._driver.regroup()
        self._watch.stop()
        self._link.forget_listener()
        self._take_step = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.detach()

    def summary(self) -> dict[str, Any]:
        """Return the run's measures so far, with None where one is undefined. Warn where the law hardly drove."""
        counts, controlled, names = self.cycle.counts, self._controlled, self._totals.numbers
        measures = self._totals.measures()
        override_measures = self._driver.overrides.measures(self.label, measures["min_ttc_s"])
        if not controlled.ever and (message := controlled.selection.no_match_message()):
            warnings.warn(message, ResultWarning, 2)
        for message in counts.result_warnings(len(names)):
            warnings.warn(message, ResultWarning, 2)
        if late := sum(time > _LATE_RELEASE for time in controlled.released.values()):
            message = (
                f"{self.label} drove {late} car(s) for over {_LATE_RELEASE:g} s before their release. "
                "The summary counts them as humans for their whole trip. The trajectories say who drove when."
            )
            warnings.warn(message, ResultWarning, 2)
        if counts.colliders & controlled.ever:
            for twins in controlled.types.twins.values():
                twins.warn_of_early_collisions()
        groups = {
            "acc": [name in controlled.ever for name in names],
            "human": [name not in controlled.owners.ever for name in names],
        }
        return plain(
            {
                "outflow_veh_h": counts.outflow,
                **measures,
                **self.cycle.trips.measures(counts.backlog),
                "collisions": counts.collisions,
                "teleports": counts.teleports,
                "vehicles": len(names),
                "controlled_vehicles": len(controlled.ever),
                **({"released_vehicles": len(released)} if (released := controlled.released) else {}),
                "arrived": counts.arrived,
                "removed": counts.removed,
                "backlog": counts.backlog,
                **override_measures,
                **self._driver.fleet.measures(),
                "simulated_s": round(counts.elapsed, 3),
                **self._totals.group_measures(groups),
            }
        )

    def log(self) -> RoadLog:
        """Return sums over all cars, taken about once a second, from which a part of the run can be measured."""
        return self.cycle.trips.log()

    def detectors(self) -> DetectorGrid:
        """Return what the road's loop detectors have seen in each whole minute so far."""
        if not self.cycle.detectors:
            raise InputError("This road has no detectors. `motorway` has them, and so has a Corridor with stations.")
        return self.cycle.detectors.grid()

    def trajectories(self) -> pd.DataFrame:
        """Return a row per car and step."""
        if not self.cycle.trajectories:
            raise InputError("This plugin was attached with keep_trajectories=False.")
        return self.cycle.trajectories.table(self._totals)

    def vehicles(self) -> pd.DataFrame:
        """Return a row per car: its minimum TTC and gap, TET, DRAC, hardest braking and energy."""
        return self._totals.vehicles(self._controlled.owners.ever)

    def overrides(self) -> pd.DataFrame:
        """Return the number of overridden vehicle-steps by cause and edge, the largest first."""
        import pandas as pd

        return pd.DataFrame(self._driver.overrides.rows(), columns=["cause", "edge", "vehicle_steps"])
