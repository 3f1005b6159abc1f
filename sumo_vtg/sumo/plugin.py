"""The plugin: after each step it looks at the road, measures, takes and returns cars, and drives them."""

from __future__ import annotations

import dataclasses
import warnings
from contextlib import suppress
from typing import TYPE_CHECKING, Any, ClassVar, Self
from uuid import uuid4
from weakref import WeakValueDictionary

import traci

from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.files import plain
from sumo_vtg.laws import Centralized, Law, SumoACC
from sumo_vtg.measures.totals import Totals
from sumo_vtg.settings.cars import Car
from sumo_vtg.settings.choice import LawChoice, driven_cars, ignored_settings
from sumo_vtg.settings.schema import PluginSettings
from sumo_vtg.sumo.corridor import Corridor, KnownRoad, corridor_along
from sumo_vtg.sumo.driver import Driver
from sumo_vtg.sumo.handover import Handover
from sumo_vtg.sumo.launch import traci_errors
from sumo_vtg.sumo.recorder import Counts, Trajectories
from sumo_vtg.sumo.selection import Selection, draw
from sumo_vtg.sumo.traffic import Traffic

if TYPE_CHECKING:
    import pandas as pd

_TOKEN = "sumo-vtg.simulation"


class _Claims:
    """Which law drives which car, shared by the plugins of one simulation."""

    by_token: ClassVar[WeakValueDictionary[str, _Claims]] = WeakValueDictionary()

    def __init__(self) -> None:
        self.now: dict[str, str] = {}
        self.ever: dict[str, str] = {}


class _Listener(traci.StepListener):
    def __init__(self, plugin: Plugin) -> None:
        self._plugin = plugin

    def step(self, t: float = 0) -> bool:
        return self._plugin._after_step(t)


class Plugin:
    """Drives the chosen cars after each step, and measures all cars. `attach` makes one."""

    def __init__(
        self,
        connection: Any,
        choice: LawChoice,
        settings: PluginSettings,
        selection: Selection,
        seed: int,
        keep_every: int,
        paint: bool = False,
        road: KnownRoad | None = None,
    ) -> None:
        self.label = choice.label
        self._connection, self._selection, self._seed, self._road = connection, selection, seed, road
        self._quiet = road is not None and road.quiet
        self._simulation, self._vehicle = connection.simulation, connection.vehicle
        self.step = self._simulation.getDeltaT()
        self._settings = settings = settings.model_copy(update={"step": self.step})
        self._cars = list(road.cars.values()) if road else driven_cars(choice, settings)
        self._laws = {id(car): choice.build(settings, car) for car in self._cars}
        self._handover = Handover(connection, self.step, settings.guard)
        self._check(choice)

        corridor = road.corridor if road else Corridor()
        if settings.measure.edges:
            corridor = corridor_along(connection, settings.measure.edges)
        self._totals = Totals(settings.measure)
        self._traffic = Traffic(connection, self._totals, settings.sensor.range, quiet=self._quiet)
        self._counts = Counts(connection, corridor, settings.warmup)
        self._trajectories = Trajectories(connection, corridor, keep_every) if keep_every else None
        self._driver = Driver(connection, settings, self._handover, seed, road if self._quiet else None)
        self._painter = None
        if paint:
            from sumo_vtg.sumo.paint import Painter

            self._painter = Painter(connection, settings.gui.colour, encircle=road is None)
        self._held: dict[str, Any] = {}
        self._by_hand: dict[str, bool] = {}
        self._time_gaps: dict[str, float] = {}
        self._begin()

    def _check(self, choice: LawChoice) -> None:
        settings, connection = self._settings, self._connection
        if connection.simulation.getOption("mesosim") == "true":
            raise InputError("The mesoscopic model (--mesosim) has no car-following for a law to take over.")
        if ignored := ignored_settings(choice, settings):
            warnings.warn(ignored, ResultWarning, 4)
        if not settings.guard and connection.trafficlight.getIDCount():
            message = (
                "With guard = false, cars stop dead at signals and skip stops. It is for rings and straight roads."
            )
            warnings.warn(message, ResultWarning, 4)
        if not self._road and any(car not in self._cars for car in settings.cars):
            raise InputError(f"{self.label} cannot drive all of `cars`; here the humans are your scenario's own.")
        for law in self._laws.values():
            if isinstance(law, Centralized):
                if not self._road:
                    raise InputError(law.needs)
            elif isinstance(law, SumoACC):
                self._handover.check_template(law)
            elif settings.plugin.check_step and self.step > 0.1 and self._selection.penetration:
                from sumo_vtg.design.step_check import check_step

                top_speed = max(map(connection.lane.getMaxSpeed, connection.lane.getIDList()))
                check_step(law, self.label, settings.timing, top_speed)

    def _begin(self) -> None:
        # A libsumo listener outlives its simulation, so the simulation gets a name to be known by.
        self._token = self._simulation.getParameter("", _TOKEN) or uuid4().hex
        self._simulation.setParameter("", _TOKEN, self._token)
        self._claims = _Claims.by_token.setdefault(self._token, _Claims())
        self._time, self._attached = self._simulation.getTime(), True
        try:
            self._traffic.read(self.step)
            self._change_hands()
            self._driver.drive(self._traffic, self._time)
        except BaseException:
            self.detach()
            raise
        self._connection.addStepListener(_Listener(self))

    def _is_live(self) -> bool:
        return self._attached and self._simulation.getParameter("", _TOKEN) == self._token

    def _keep_speed_modes(self) -> None:
        """A state that is loaded at the moment it was saved resets them, and shows in nothing else."""
        rows, index = self._driver.rows, self._traffic.index
        name = next(filter(index.__contains__, rows), None)
        if name and self._vehicle.getSpeedMode(name) != self._handover.mode(name):
            for name in filter(index.__contains__, rows):
                self._vehicle.setSpeedMode(name, self._handover.mode(name))

    def _after_step(self, target: float) -> bool:
        if not (self._attached if self._quiet else self._is_live()):
            if self._attached:
                warnings.warn(
                    f"This is a new simulation, in which {self.label} drives nobody. Attach it again.", ResultWarning, 5
                )
                self.detach()
            return False
        simulation, traffic = self._simulation, self._traffic
        now = simulation.getTime()
        steps, self._time = round((now - self._time) / self.step), now
        teleported = renewed = simulation.getStartingTeleportIDList()
        if steps < 0 or (steps != 1 and not target):  # only loadState moves the clock like this
            steps, renewed = 1, traffic.ids
            self._undo_saved_changes()
        elif steps == 0:
            return True
        elif steps > 1:
            self._driver.note_jump(steps - 1)
            warnings.warn(
                "simulationStep(t) jumps over steps, in which cars hold their last speed and no law drives. "
                "Call plugin.advance(t) instead.",
                ResultWarning,
                5,
            )
        if not self._quiet:
            self._counts.read_backlog()
            renewed += simulation.getDepartedIDList() if steps == 1 else ()

        span = steps * self.step
        traffic.read(span, renewed)
        self._counts.add(traffic, span, teleported)
        self._totals.add(traffic.numbers, traffic.motion, span)
        if traffic.entered or traffic.left:
            self._change_hands()
        if not self._quiet:
            self._keep_speed_modes()
        if self._trajectories:
            self._trajectories.add(traffic, now, self._claims.now)
        self._driver.drive(traffic, now)
        if self._painter:
            self._painter.paint(self._held, traffic)
        return True

    def _undo_saved_changes(self) -> None:
        """A saved state holds the shortened `tau`, but neither the speed mode nor the command."""
        for name in list(self._held):
            self._let_go(name, still_there=False)
        for name in self._vehicle.getIDList():
            if name in self._handover.originals and name not in self._claims.now:
                self._handover.give_back(name, from_saved_state=True)

    def _change_hands(self) -> None:
        traffic = self._traffic
        if leaving := [name for name in traffic.left if name in self._held]:
            elsewhere = {*traffic.parked, *self._vehicle.getTeleportingIDList()}
            for name in leaving:
                self._let_go(name, still_there=name in elsewhere or name in traffic.index)
        for name in traffic.entered:
            if self._by_hand[name] if name in self._by_hand else self._selection.chooses(name):
                self._hold(name)
        self._driver.line_up(traffic)

    def _car(self, name: str) -> Car:
        by_type = self._road.cars.get(self._vehicle.getTypeID(name)) if self._road else None
        return by_type or self._cars[int(draw(self._seed, name, "car") * len(self._cars))]

    def _hold(self, name: str) -> None:
        if name in self._claims.now:
            raise InputError(
                f"Two plugins claim car {name!r}: {self._claims.now[name]} and {self.label}. "
                "Give them different vtypes, or release the car from the first."
            )
        car = self._car(name)
        law = self._held[name] = self._laws[id(car)]
        self._claims.now[name] = self._claims.ever[name] = self.label
        if isinstance(law, SumoACC):
            self._handover.take_natively(name, law)
        else:
            self._driver.add(name, law, car, self._handover.take(name, states_may_load=not self._quiet).tau)
        if name in self._time_gaps:
            self.set_time_gap(name, self._time_gaps[name])

    def _let_go(self, name: str, still_there: bool) -> None:
        del self._held[name], self._claims.now[name]
        self._driver.remove(name)
        if self._painter:
            self._painter.wipe(name, still_there)
        if still_there:
            self._handover.give_back(name)

    def _require(self, vehicle: str) -> None:
        if not self._attached:
            raise InputError("This plugin has been detached.")
        if vehicle not in self._vehicle.getLoadedIDList():
            raise InputError(f"The simulation has no car {vehicle!r}.")

    @property
    def controlled(self) -> list[str]:
        """The cars that the law drives now."""
        return list(self._held)

    def take(self, vehicle: str) -> None:
        """Drive this car too, from now on or from when it is on the road."""
        self._require(vehicle)
        if vehicle in self._traffic.index and vehicle not in self._held:
            self._hold(vehicle)
            self._driver.line_up(self._traffic)
            if vehicle in self._driver.rows:
                self._driver.drive(self._traffic, self._time, only=vehicle)
        self._by_hand[vehicle] = True

    def release(self, vehicle: str) -> None:
        """Give this car back to SUMO, until it is taken again."""
        self._require(vehicle)
        self._by_hand[vehicle] = False
        if vehicle in self._held:
            self._let_go(vehicle, still_there=True)
            self._driver.line_up(self._traffic)

    def set_time_gap(self, vehicle: str, time_gap: float) -> None:
        """Change one controlled car's time gap setting, in s."""
        if vehicle not in self._held:
            raise InputError(f"{self.label} does not drive a car {vehicle!r}.")
        row = self._driver.rows.get(vehicle)
        law = self._driver.fleet.python_laws.get(-1 if row is None else row, self._held[vehicle])
        if not hasattr(law, "time_gap"):
            raise InputError(f"{self.label} has no time_gap to set.")
        if isinstance(law, Law):
            law = dataclasses.replace(law, time_gap=time_gap)  # type: ignore[call-arg]
        else:
            object.__setattr__(law, "time_gap", time_gap)
        if row is None:
            self._handover.give_back(vehicle)
            self._handover.take_natively(vehicle, law)
        else:
            self._driver.fleet.set_law(row, law)
        self._time_gaps[vehicle] = time_gap

    def cap_speed(self, vehicle: str, speed: float) -> bool:
        """Keep a car at or below `speed` for the next step. False if we send that car no commands."""
        if vehicle in self._driver.rows:
            self._driver.cap(vehicle, max(speed, 0.0))
        return vehicle in self._driver.rows

    def advance(self, time: float) -> None:
        """Step the simulation up to `time`, one step at a time, so that the law drives throughout."""
        while self._simulation.getTime() < time - self.step / 2:
            self._connection.simulationStep()

    def detach(self) -> None:
        """Give every car back as it was. The results stay available."""
        with suppress(*traci_errors(), OSError):  # the simulation may be over
            if self._is_live():
                self._counts.read_backlog()
                present = set(self._vehicle.getLoadedIDList())
                for name in list(self._held):
                    self._let_go(name, still_there=name in present)
        self._attached = False
        self._held.clear()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.detach()

    def summary(self) -> dict[str, Any]:
        """The run's figures so far; None where one is undefined. Warns where the law hardly drove."""
        counts, driver, names = self._counts, self._driver, self._totals.numbers
        ours = self._handover.originals
        figures = self._totals.figures()
        authority = driver.overrides.assess(self.label, driver.steps, driver.yielded_steps, figures["min_ttc_s"])
        if not ours and (complaint := self._selection.complaint()):
            warnings.warn(complaint, ResultWarning, 2)
        groups = {"acc": [name in ours for name in names], "human": [name not in self._claims.ever for name in names]}
        return plain(
            {
                "outflow_veh_h": counts.outflow,
                **figures,
                "collisions": counts.collisions,
                "teleports": counts.teleports,
                "vehicles": len(names),
                "controlled_vehicles": len(ours),
                "arrived": counts.arrived,
                "backlog": counts.backlog,
                **authority,
                "simulated_s": round(counts.elapsed, 3),
                **self._totals.group_figures(groups),
            }
        )

    def trajectories(self) -> pd.DataFrame:
        """A row per car and step."""
        if not self._trajectories:
            raise InputError("This plugin was attached with keep_trajectories=False.")
        return self._trajectories.table(self._totals)

    def vehicles(self) -> pd.DataFrame:
        """A row per car: its minimum TTC, TET, DRAC and energy."""
        return self._totals.vehicles(self._claims.ever)

    def overrides(self) -> pd.DataFrame:
        """The overridden vehicle-steps by cause and edge, most first."""
        import pandas as pd

        return pd.DataFrame(self._driver.overrides.rows(), columns=["cause", "edge", "vehicle_steps"])
