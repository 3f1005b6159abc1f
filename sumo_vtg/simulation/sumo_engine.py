"""A scenario that runs in SUMO."""

import warnings
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from sumo_vtg.common.compiled import Floats
from sumo_vtg.common.files import plain
from sumo_vtg.common.progress import progress_if_slow
from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.measures.totals import MOTION
from sumo_vtg.plugin.plugin import Plugin
from sumo_vtg.roads.base import SumoScenario
from sumo_vtg.runs.watch import NamedWatch
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.scenario import SAMPLES, LaneMap, RunOutput, RunRequest
from sumo_vtg.settings.schema import MAX_STEPS, check_length
from sumo_vtg.simulation.engines import SensedCars
from sumo_vtg.simulation.sumo_files import write_scenario
from sumo_vtg.sumo.launch import choose_backend, is_connection_lost, traci_errors
from sumo_vtg.sumo.link import Connection, Link
from sumo_vtg.sumo.transports import launch

Watcher = Callable[[Connection, Plugin], None]
"""A user's function that gets the connection and the plugin after each step, once the next commands have been sent."""


class SumoRun:
    """The `Engine` of a road. `stack` gets all that must be closed, and turns SUMO's errors into ours as it closes."""

    def __init__(self, scenario: SumoScenario, request: RunRequest, stack: ExitStack) -> None:
        if request.folder is None:
            request = replace(request, folder=Path(stack.enter_context(TemporaryDirectory())))
        self._scenario, self._request = scenario, request
        backend = choose_backend(request.backend, request.gui)
        config, road = write_scenario(scenario, request)
        is_exclusive = bool(road) and not _others_can_reach(scenario, request)
        options = _sumo_options(scenario, request)
        self._link = link = stack.enter_context(launch(config.resolve(), options, backend, request.gui, is_exclusive))
        self.connection = link.connection

        step, start, end = (link.call(f"simulation.get{key}") for key in ("DeltaT", "Time", "EndTime"))
        self._runs_until_empty = end < 0
        self._steps, self._most_steps = 0, MAX_STEPS if end < 0 else check_length(end - start, step)
        self._lanes = _read_lanes(link) if request.keep == "all" else None
        expected_steps = round(3600 / step) if end < 0 else self._most_steps
        self._selection = scenario.selection(request, road)
        self.plugin = Plugin(
            link,
            request.law,
            scenario,
            self._selection,
            request.own_seed,
            keep_every={"none": 0, "all": 1, "sample": max(expected_steps // SAMPLES, 1)}[request.keep],
            paint=request.gui,
            road=road,
            take_step=self._step_unless_done,
            senses_all_inputs=request.is_stepped,
        )
        stack.enter_context(self.plugin)
        self._cycle = self.plugin.cycle
        self.fleet = self._cycle.driver.fleet
        if request.gui and (corners := scenario.view()):
            self.connection.gui.setBoundary("View #0", *corners)
        self._script = scenario.script(self.connection, self.plugin)
        self._time_after_step, self._is_over = self._cycle.time, False
        self._is_watch_due = False
        """True if SUMO has moved since the script and the watcher were last called."""

    @property
    def time(self) -> float:
        return self._cycle.time

    @property
    def done(self) -> bool:
        return self._is_over or self._steps + self._users_steps() >= self._most_steps or self._is_empty()

    def _users_steps(self) -> int:
        """Return by how many steps the user's own calls have moved the clock since the last `step`."""
        return round((self._cycle.time - self._time_after_step) / self._cycle.step_length)

    def _is_empty(self) -> bool:
        """Return True if the run has no set end, and no car is on the road or still to come."""
        try:
            return self._runs_until_empty and not self._link.call("simulation.getMinExpectedNumber")
        except traci_errors() as error:
            self._end_if_gui_closed(error)
            return True

    def step(self) -> None:
        """Send the commands, let the script and the watcher act, move SUMO, and observe the road."""
        self._steps += 1 + self._users_steps()
        try:
            self._command_then_watch()
            if not self._is_empty():
                self._cycle.advance()
                self._is_watch_due = True
            if self._is_empty():  # the run is over, unless the watcher adds a car
                self._command_then_watch()
            if not self.plugin.is_attached:  # then it no longer reads the clock
                self._cycle.time = self._link.call("simulation.getTime")
                self._hand_cars_to_humans()
        except traci_errors() as error:
            self._end_if_gui_closed(error)
        self._time_after_step = self._cycle.time
        self._is_over |= self._scenario.is_over(self.plugin, self._steps)

    def _hand_cars_to_humans(self) -> None:
        """After `detach` on a built-in road, keep SUMO's perfect driver out of the ACC cars, whenever they enter."""
        if self._scenario.makes_its_types:
            for name in self._link.call("vehicle.getIDList"):
                self._cycle.controlled.handover.to_human(name)
            self._link.flush()

    def _step_unless_done(self) -> bool:
        """Take a step for `Plugin.advance`, and return False if there is none left."""
        if self.done:
            return False
        self.step()
        return True

    def _command_then_watch(self) -> None:
        """Send the next commands. Then, once after each step, the scenario's script and the watcher may change them."""
        self._cycle.command()
        if self._is_watch_due:
            self._is_watch_due = False
            if self._script:
                self._script()
            if self._request.watch:
                self._request.watch(self.connection, self.plugin)

    def _end_if_gui_closed(self, error: Exception) -> None:
        if not (self._request.gui and is_connection_lost(error)):
            raise error
        if not self._is_over:
            warnings.warn("sumo-gui was closed early. The results cover what was run.", ResultWarning, 2)
        self._is_over = True

    def run_to_end(self) -> None:
        shows_bar = self._request.progress and not self._request.gui
        for _ in progress_if_slow(range(self._steps, self._most_steps), shows_bar, self._runs_until_empty):
            if self.done:
                return
            self.step()

    def finish(self) -> None:
        """Complete the last step, which is commanded and watched as all others are. Call it once `done`."""
        try:
            self._command_then_watch()
        except traci_errors() as error:
            self._end_if_gui_closed(error)
        self._is_over = True
        if message := self._selection.no_match_message():
            raise InputError(message)

    def controlled_rows(self) -> Mapping[str, int]:
        return self._cycle.driver.rows

    def _require_plugin(self) -> None:
        if not self.plugin.is_attached:
            raise InputError("The plugin has been detached, so it no longer observes the cars.")

    def motion(self) -> tuple[list[str], Floats]:
        self._require_plugin()
        traffic = self._cycle.traffic
        names = [name for name in traffic.names if name not in traffic.removed]
        return names, traffic.motion[: len(MOTION), [traffic.index[name] for name in names]]

    def sense(self, humans: bool, inputs: Collection[str] = ()) -> SensedCars:
        self._require_plugin()
        cycle, rows = self._cycle, self.controlled_rows()
        traffic, controlled = cycle.traffic, cycle.controlled
        names = [name for name in traffic.names if name in controlled.laws or (humans and name not in traffic.removed)]
        laws = [controlled.owners.now.get(name, HUMAN) for name in names]
        index = np.array([traffic.index[name] for name in names], np.int64)
        if len(names) == len(rows):
            records = self.fleet.cars[[rows[name] for name in names]]
        else:  # humans and SUMO's own ACC models have no record in the fleet
            records = cycle.driver.surroundings.sense_all(self.time, self._scenario.sensor.range)
            records[[traffic.index[name] for name in rows]] = self.fleet.cars[list(rows.values())]
            records = records[index]
        cycle.driver.locator.sense(records, np.arange(len(names)), index, inputs)
        return SensedCars(names, laws, records)

    def output(self) -> RunOutput:
        plugin, keep = self.plugin, self._request.keep
        tables = {} if keep == "none" else {"trajectories": plugin.trajectories()}
        lane_map = None
        if self._lanes and (kept := self._cycle.trajectories):
            tables |= {"vehicles": plugin.vehicles(), "overrides": plugin.overrides(), "commands": kept.commands()}
            lane_map = LaneMap(*self._lanes, kept.lane_positions())
            if self._cycle.detectors:
                tables["detectors"] = plugin.detectors().table()
        summary, extra = plugin.summary(), plain(self._scenario.extra_measures(plugin))
        if taken := summary.keys() & extra.keys():
            raise InputError(f"extra_measures: the name {min(taken)!r} is taken by a built-in measure. Choose another.")
        return RunOutput(summary | extra, plugin.step, tables, [], plugin.road, self._link.transport, lane_map)


def _read_lanes(link: Link) -> tuple[dict[str, list[list[float]]], dict[str, float]]:
    """Return the shape and the length of each lane of the network."""
    names = link.call("lane.getIDList")
    shapes, lengths = link.ask(("lane.getShape", names), ("lane.getLength", names))
    points = ([[round(x, 2), round(y, 2)] for x, y, *_ in shape] for shape in shapes)
    return dict(zip(names, points, strict=True)), dict(zip(names, lengths, strict=True))


def _others_can_reach(scenario: SumoScenario, request: RunRequest) -> bool:
    """Return True if the GUI, a user's code or a user's options may change the simulation."""
    # A law that asks for its car's name may use it in TraCI calls of its own.
    law_knows_car = any("vehicle" in member.needs.inputs for member in request.law.members)
    users_code = request.watch or request.is_stepped or scenario.has_users_script() or law_knows_car
    return bool(request.gui or users_code or scenario.sumo_options)


def _sumo_options(scenario: SumoScenario, request: RunRequest) -> list[str]:
    """Return the arguments that SUMO gets beside its configuration file."""
    options = list(scenario.sumo_options)
    # A sweep's runs must repeat, so only a function that was passed to `run` itself may reuse an arrived car's id.
    if scenario.keeps_arrived_cars(is_watched=bool(request.watch) and not isinstance(request.watch, NamedWatch)):
        options += ["--keep-after-arrival", "3600"]
    if request.gui:
        delay = 1000 * scenario.timing.step / scenario.gui.pace
        options += ["--start", "--quit-on-end", "--delay", f"{delay:g}", "--window-size", "1280,720"]
    return options
