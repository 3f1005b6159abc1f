"""One run in SUMO, from a scenario to a plugin that holds its results."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.files import read_bytes
from sumo_vtg.plugin.plugin import Plugin, model_for
from sumo_vtg.plugin.selection import Selection
from sumo_vtg.roads.building import BuiltRoad, build_road
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.schema import MAX_STEPS, BuiltInRoad, Merge, Ring, SumoScenario, UserRoad, check_length
from sumo_vtg.sumo.bundle import Bundle
from sumo_vtg.sumo.definitions import TYPE_FILES, read_definitions
from sumo_vtg.sumo.launch import start_sumo, traci_errors
from sumo_vtg.sumo.link import Connection, Link
from sumo_vtg.sumo.options import read_arguments
from sumo_vtg.sumo.twins import GUARD_MODEL, twin_elements, widen_filters
from sumo_vtg.sumo.xml import configuration, document, parse, seconds

Watcher = Callable[[Connection, Plugin], None]
"""Called after each step with the connection and the plugin."""

_SAMPLES = 600


@dataclass(frozen=True)
class Simulation:
    scenario: SumoScenario
    law: LawChoice
    penetration: float
    seed: int
    bundle: Bundle | None = None
    """The files of a user's `.sumocfg`."""
    keep_own_seed: bool = False
    """Whether SUMO's seed stays that of the `.sumocfg`."""

    def write(self, folder: Path) -> tuple[Path, BuiltRoad | None]:
        """Put a `run.sumocfg` and all that it reads into `folder`."""
        scenario, road = self.scenario, None
        if isinstance(scenario, BuiltInRoad):
            road = build_road(scenario, self.law, self.penetration, self.seed)
        source = road or self.bundle
        assert source
        files, options = dict(source.files), dict[str, Any](source.options)
        if road or not self.keep_own_seed:
            options["seed"] = self.seed
        if scenario.step:
            options["step-length"] = scenario.step
        if scenario.duration:
            options["end"] = _begin(files, options, scenario.sumo_options) + scenario.duration
        if (model := model_for(self.law)) != GUARD_MODEL or (self.penetration and not road):
            _add_twins(files, options, model)
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in {**files, "run.sumocfg": configuration(options)}.items():
            (folder / name).write_bytes(content)
        return folder / "run.sumocfg", road

    def run(
        self,
        folder: Path,
        backend: str,
        keep: str = "none",
        gui: bool = False,
        watch: Watcher | None = None,
        dry: bool = False,
    ) -> Plugin:
        """Simulate. `keep` is "none", "sample" or "all" of the trajectories; `dry` only loads and checks."""
        scenario = self.scenario
        config, road = self.write(folder)
        options = list(scenario.sumo_options)
        if gui:
            delay = 1000 * scenario.timing.step / scenario.gui.pace
            options += ["--start", "--quit-on-end", "--delay", f"{delay:g}", "--window-size", "1280,720"]
        with start_sumo(config.resolve(), options, backend, gui) as connection:
            simulation = connection.simulation
            step, end = simulation.getDeltaT(), simulation.getEndTime()
            steps = check_length(end - simulation.getTime(), step) if end >= 0 else None
            every = {"none": 0, "all": 1, "sample": max((steps or round(3600 / step)) // _SAMPLES, 1)}[keep]
            if isinstance(scenario, UserRoad):
                selection = Selection(scenario.vtypes, scenario.vclasses, self.penetration, self.seed)
            else:
                assert road
                selection = _ByType(road, self.penetration)
            known = replace(road.known, is_sealed=not (gui or watch or options)) if road else None
            with Plugin(connection, self.law, scenario, selection, self.seed, every, gui, known) as plugin:
                if gui and isinstance(scenario, Merge):
                    middle = scenario.road.merge_at + scenario.road.acceleration_lane / 3
                    connection.gui.setBoundary("View #0", middle - 220, -60, middle + 180, 40)
                try:
                    self._loop(connection, plugin, 0 if dry else steps, watch)
                except traci_errors() as error:
                    if not gui or type(error).__name__ == "TraCIException":
                        raise
                    warnings.warn("sumo-gui was closed early. The results cover what was run.", ResultWarning, 2)
        if isinstance(scenario, UserRoad) and (complaint := selection.complaint()):
            raise InputError(complaint)
        return plugin

    def _loop(self, connection: Connection, plugin: Plugin, steps: int | None, watch: Watcher | None) -> None:
        script = _Script(Link(connection), plugin, self.scenario) if isinstance(self.scenario, Ring) else None
        advance = connection.simulationStep
        for number in range(steps) if steps is not None else count():
            if steps is None and (number >= MAX_STEPS or not connection.simulation.getMinExpectedNumber()):
                return
            advance()
            if script:
                script.play()
            if watch:
                watch(connection, plugin)


def _begin(files: dict[str, bytes], options: dict[str, Any], arguments: list[str]) -> float:
    """The time at which SUMO starts: `begin` if that is set, else the loaded state's."""
    given = read_arguments(arguments) if arguments else {}
    options = options | given
    if "begin" in options or not (state := options.get("load-state")):
        return seconds(options.get("begin", "0"))
    snapshot = parse(read_bytes(state) if "load-state" in given else files[state], Path(state))
    return seconds(snapshot.get("time", "0"))


def _add_twins(files: dict[str, bytes], options: dict[str, Any], model: str) -> None:
    """Give each type a twin with this car-following model, which the scenario's filters match too."""
    paths = [Path(name) for option in TYPE_FILES for name in options.get(option, "").split(",") if name]
    definitions = read_definitions(paths, options.get("carfollow.model", GUARD_MODEL), lambda path: files[path.name])
    if definitions.filters:
        for path in definitions.files:
            files[path.name] = widen_filters(files[path.name], path, definitions, model)
    name = "sumo-vtg.add.xml"
    while name in files:  # the scenario is the copy of an earlier run
        name = f"_{name}"
    files[name] = document("additional", twin_elements(definitions, model))
    options["additional-files"] = f"{options.get('additional-files', '')},{name}".lstrip(",")


class _ByType(Selection):
    """On our own roads, the route file already says which cars are ACC."""

    def __init__(self, road: BuiltRoad, penetration: float) -> None:
        super().__init__((), (), penetration, 0)
        self._cars = road.known.cars

    def chooses(self, vehicle: str, vtype: str, vclass: str) -> bool:
        return vtype in self._cars


class _Script:
    """Plays a ring's events. They only cap a car's speed, so it still avoids its leader."""

    def __init__(self, link: Link, plugin: Plugin, ring: Ring) -> None:
        self._link, self._plugin, self._ring = link, plugin, ring
        self._capped: set[str] = set()

    def play(self) -> None:
        link, step = self._link, self._ring.step
        now = link.call("simulation.getTime") + step / 2
        caps: dict[str, float] = {}
        for event in self._ring.events:
            if event.start <= now < event.end:
                name = f"car{event.car}"
                cap = max(link.call("vehicle.getSpeed", name) - event.decel * step, event.speed)
                caps[name] = min(cap, caps.get(name, cap))
        capped = {name for name, cap in caps.items() if not self._plugin.cap_speed(name, cap)}
        for name in capped | self._capped:
            link.call("vehicle.setSpeed", name, caps.get(name, -1.0))
        self._capped = capped
