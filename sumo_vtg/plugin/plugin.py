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
from sumo_vtg.laws.compiling import compile_law
from sumo_vtg.measures.road_log import RoadLog
from sumo_vtg.measures.totals import Totals
from sumo_vtg.plugin.corridor import Corridor, KnownRoad, corridor_along
from sumo_vtg.plugin.counts import Counts
from sumo_vtg.plugin.custody import Claims, Custody
from sumo_vtg.plugin.cycle import Cycle
from sumo_vtg.plugin.driver import Driver
from sumo_vtg.plugin.events import TOKEN, EventReader
from sumo_vtg.plugin.handover import Handover
from sumo_vtg.plugin.lineup import Lineup, Role, models_for
from sumo_vtg.plugin.paint import Painter
from sumo_vtg.plugin.selection import Selection
from sumo_vtg.plugin.survey import Survey
from sumo_vtg.plugin.traffic import OpenTraffic, Traffic
from sumo_vtg.plugin.trajectories import Trajectories
from sumo_vtg.plugin.twinning import Twins
from sumo_vtg.plugin.user_calls import UserCalls
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.schema import PluginSettings
from sumo_vtg.sumo.definitions import running_definitions
from sumo_vtg.sumo.launch import traci_errors
from sumo_vtg.sumo.link import Connection, open_link
from sumo_vtg.sumo.watching import Handler, Watch
from sumo_vtg.vehicle.python_laws import own_copy

if TYPE_CHECKING:
    import pandas as pd


class Plugin:
    """Drives the chosen cars after each step, and measures all cars. `attach` makes one."""

    def __init__(
        self,
        connection: Connection,
        choice: LawChoice,
        settings: PluginSettings,
        selection: Selection,
        seed: int,
        keep_every: int,
        paint: bool = False,
        road: KnownRoad | None = None,
    ) -> None:
        self.label = choice.label
        self._link = link = open_link(connection)
        self.step = step = link.call("simulation.getDeltaT")
        settings = settings.model_copy(update={"step": step})
        lineup = Lineup(choice, settings, road.cars if road else {}, seed)
        definitions = running_definitions(link)
        selection.resolve(definitions, link.call("vehicletype.getIDList"))
        self._twins = {model: Twins(link, definitions, model) for model in models_for(choice)}
        self._check(choice, settings, lineup.roles, selection.penetration, road)

        corridor = road.corridor if road else Corridor()
        if settings.measure.edges:
            corridor = replace(corridor_along(link.connection, settings.measure.edges), ramp_lanes=corridor.ramp_lanes)
        self.road = corridor.sections(link)
        is_sealed = road is not None and road.is_sealed
        self._events, self._totals = EventReader(link, is_sealed), Totals(settings.measure)
        self._traffic = traffic = (Traffic if is_sealed else OpenTraffic)(
            link, self._totals, max(settings.sensor.range, settings.measure.range), road.merging_lanes if road else None
        )
        self._counts = Counts(link, definitions, corridor, settings.warmup)
        self._survey = Survey(link, traffic, self._totals, corridor, settings)
        self._trajectories = Trajectories(link, corridor, keep_every) if keep_every else None
        handover = Handover(link, self._twins, step, settings.guard, is_sealed)
        painter = (
            Painter(link, settings.gui.colour, encircle=road is None or bool(settings.takeover)) if paint else None
        )

        self._token = link.call("simulation.getParameter", "", TOKEN) or uuid4().hex
        link.call("simulation.setParameter", "", TOKEN, self._token)
        self._claims = Claims.by_simulation.setdefault(self._token, Claims())
        self._driver = Driver(link, settings, traffic, handover, lineup, self._claims.airwaves, seed)
        self._custody = Custody(
            link,
            lineup,
            selection,
            self._claims,
            traffic,
            handover,
            self._driver,
            painter,
            not settings.takeover,
            dict(road.later_types if road else {}),
        )
        parts = self._events, traffic, self._counts, self._survey, self._custody, self._driver, self._trajectories
        self.cycle = Cycle(link, *parts, step, settings.takeover, self._token)
        self._attached, self._watch = True, Watch(link.connection, {} if is_sealed else self._handlers())
        try:
            self.cycle.begin()
        except BaseException:
            self.detach()
            raise
        if self.cycle.needs_listener:
            link.listen(self._after_step, self._end)

    def _check(
        self, choice: LawChoice, settings: PluginSettings, roles: list[Role], penetration: float, road: KnownRoad | None
    ) -> None:
        link = self._link
        if link.option("mesosim") == "true":
            raise InputError("The mesoscopic model (--mesosim) has no car-following for a law to take over.")
        if not settings.guard and link.call("trafficlight.getIDCount"):
            message = (
                "With guard = false, cars stop dead at signals and skip stops. It is for rings and straight roads."
            )
            warnings.warn(message, ResultWarning, 4)
        if not road and any(car not in [role.car for role in roles] for car in settings.cars):
            raise InputError(f"{self.label} cannot drive all of `cars`; here the humans are your scenario's own.")
        for role in roles:
            if role.needs.form == "ring" and not road:
                choice.require_single_car_law()
            if role.needs.form == "sumo":
                self._twins[role.model].check_template(role.label)
            if role.needs.form == "compiled" and penetration:
                compile_law(own_copy(role.law, settings.timing))  # so that it is refused before any car is taken
            if (
                role.needs.form not in ("ring", "sumo")
                and settings.plugin.check_step
                and self.step > 0.1
                and penetration
            ):
                from sumo_vtg.vehicle.step_check import check_step

                (speeds,) = link.ask(("lane.getMaxSpeed", link.call("lane.getIDList")))
                check_step(role.law, role.label, settings.timing, max(speeds))

    def _handlers(self) -> dict[str, Handler]:
        def then(follow_up: Callable[[], None], call: Callable[[], Any], *_: Any) -> None:
            call()
            follow_up()

        handlers = UserCalls(self._custody).handlers()
        handlers["simulation.executeMove"] = partial(then, self._events.read_early)
        handlers["simulation.loadState"] = partial(then, self.cycle.begin)
        guarded: dict[str, Handler] = {call: partial(self._handle, call, handler) for call, handler in handlers.items()}
        return guarded | {"simulation.close": partial(then, self._end)}  # libsumo tells no listener

    def _handle(self, name: str, handler: Handler, call: Callable[[], Any], *arguments: Any) -> Any:
        """After `load`, a car of the same name is another simulation's."""
        changes_a_car = name.startswith(("vehicle.set", "vehicle.slowDown")) and arguments[0] in self._custody.held
        if (changes_a_car or not name.startswith("vehicle.")) and not self._is_live():
            return call()
        try:
            return handler(call, *arguments)
        finally:
            self._link.flush()

    def _is_live(self) -> bool:
        return self._attached and self._link.call("simulation.getParameter", "", TOKEN) == self._token

    def _after_step(self, target: float) -> bool:
        try:
            if self._attached and not self.cycle.see_step(target):
                self._end()
            return self._attached
        finally:
            self._link.flush()

    def _require(self, vehicle: str) -> None:
        if not self._attached:
            raise InputError("This plugin has been detached.")
        if vehicle not in self._link.call("vehicle.getLoadedIDList"):
            raise InputError(f"The simulation has no car {vehicle!r}.")

    @property
    def controlled(self) -> list[str]:
        """The cars that the law drives now."""
        return list(self._custody.held)

    def take(self, vehicle: str) -> None:
        """Drive this car too, from now on or from when it is on the road. That ends a command of yours on it."""
        self._require(vehicle)
        custody = self._custody
        custody.check_claim(vehicle)
        custody.by_hand[vehicle] = True
        if vehicle not in custody.held:
            custody.user_commands.pop(vehicle, None)
            if vehicle in self._traffic.index:
                custody.decide([vehicle])
                self._driver.drive_newcomer(vehicle)
        self._link.flush()

    def release(self, vehicle: str) -> None:
        """Give this car back to SUMO, until it is taken again."""
        self._require(vehicle)
        self._custody.by_hand[vehicle] = False
        if vehicle in self._custody.held:
            self._custody.decide([vehicle])
        self._link.flush()

    def set_time_gap(self, vehicle: str, time_gap: float) -> None:
        """Change one controlled car's time gap setting, in s."""
        self._custody.set_time_gap(vehicle, time_gap)
        self._link.flush()

    def cap_speed(self, vehicle: str, speed: float) -> bool:
        """Keep a car at or below `speed` for the next step. False if we send that car no commands."""
        if vehicle in self._driver.rows:
            self._driver.cap(vehicle, max(speed, 0.0))
            self._link.flush()
        return vehicle in self._driver.rows

    def advance(self, time: float) -> None:
        """Step the simulation up to `time`, one step at a time, so that the law drives throughout."""
        while self._link.call("simulation.getTime") < time - self.step / 2:
            self.cycle.stepper()()

    def detach(self) -> None:
        """Give every car back as its type and you left it. The results stay available."""
        with suppress(*traci_errors(), OSError):  # the simulation may be over
            if self._is_live():
                self._counts.backlog = self._events.read(in_full=True).backlog
                present = set(self._link.call("vehicle.getLoadedIDList"))
                for name in self.controlled:
                    self._custody.let_go(name, still_there=name in present)
                self._link.flush()
        self._end()

    def _end(self) -> None:
        self._attached = False
        self._custody.held.clear()
        self._driver.rows.clear()
        self._watch.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.detach()

    def summary(self) -> dict[str, Any]:
        """The run's measures so far; None where one is undefined. Warns where the law hardly drove."""
        counts, names, ours = self._counts, self._totals.numbers, self._custody.ever
        figures = self._totals.measures()
        authority = self._driver.overrides.assess(self.label, figures["min_ttc_s"])
        if not ours and (complaint := self._custody.selection.complaint()):
            warnings.warn(complaint, ResultWarning, 2)
        for doubt in counts.doubts(len(names)):
            warnings.warn(doubt, ResultWarning, 2)
        if counts.colliders & ours:
            for twins in self._twins.values():
                twins.warn_of_early_collisions()
        groups = {"acc": [name in ours for name in names], "human": [name not in self._claims.ever for name in names]}
        return plain(
            {
                "outflow_veh_h": counts.outflow,
                **figures,
                **self._survey.figures(counts.backlog),
                "collisions": counts.collisions,
                "teleports": counts.teleports,
                "vehicles": len(names),
                "controlled_vehicles": len(ours),
                "arrived": counts.arrived,
                "removed": counts.removed,
                "backlog": counts.backlog,
                **authority,
                **self._driver.fleet.measures(),
                "simulated_s": round(counts.elapsed, 3),
                **self._totals.group_measures(groups),
            }
        )

    def log(self) -> RoadLog:
        """Sums over all cars about once a second, for measures of part of the run."""
        return self._survey.log()

    def trajectories(self) -> pd.DataFrame:
        """A row per car and step."""
        if not self._trajectories:
            raise InputError("This plugin was attached with keep_trajectories=False.")
        return self._trajectories.table(self._totals)

    def vehicles(self) -> pd.DataFrame:
        """A row per car: its minimum TTC and gap, TET, DRAC, hardest braking and energy."""
        return self._totals.vehicles(self._claims.ever)

    def overrides(self) -> pd.DataFrame:
        """The overridden vehicle-steps by cause and edge, most first."""
        import pandas as pd

        return pd.DataFrame(self._driver.overrides.rows(), columns=["cause", "edge", "vehicle_steps"])
