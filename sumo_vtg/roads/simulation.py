"""One run in SUMO, from a scenario to a plugin that holds its results."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from sumo_vtg.common.files import make_folder, read_bytes
from sumo_vtg.common.progress import once_slow
from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.plugin.corridor import KnownRoad
from sumo_vtg.plugin.lineup import models_for
from sumo_vtg.plugin.plugin import Plugin
from sumo_vtg.roads.base import SumoScenario
from sumo_vtg.settings.scenario import SAMPLES, RunRequest
from sumo_vtg.settings.schema import MAX_STEPS, check_length
from sumo_vtg.sumo.bundle import HERE
from sumo_vtg.sumo.definitions import TYPE_FILES, read_definitions
from sumo_vtg.sumo.launch import choose_backend, start_sumo, traci_errors
from sumo_vtg.sumo.link import Connection, Link
from sumo_vtg.sumo.options import read_arguments
from sumo_vtg.sumo.twins import GUARD_MODEL, twin_elements, widen_filters
from sumo_vtg.sumo.xml import configuration, document, parse, seconds

Watcher = Callable[[Connection, Plugin], None]
"""Called after each step with the connection and the plugin."""


def write_scenario(scenario: SumoScenario, request: RunRequest) -> tuple[Path, KnownRoad | None]:
    """Put a `run.sumocfg` and all that it reads into the request's folder."""
    bundle, road = scenario.build(request)
    files, options = dict(bundle.files), dict[str, Any](bundle.options)
    if scenario.step:
        options["step-length"] = scenario.step
    if scenario.duration:
        options["end"] = _begin(files, options, scenario.sumo_options) + scenario.duration
    _add_twins(
        files, options, [x for x in models_for(request.law) if x != GUARD_MODEL or (request.penetration and not road)]
    )
    folder = make_folder(request.folder)
    here = escape(str(folder.resolve()), {'"': "&quot;"}).encode()
    for name, content in {**files, "run.sumocfg": configuration(options)}.items():
        (folder / name).write_bytes(content.replace(HERE.encode(), here))
    return folder / "run.sumocfg", road


def simulate(scenario: SumoScenario, request: RunRequest) -> Plugin:
    gui, backend = request.gui, choose_backend(request.backend, request.gui)
    config, road = write_scenario(scenario, request)
    options = list(scenario.sumo_options)
    if gui:
        delay = 1000 * scenario.timing.step / scenario.gui.pace
        options += ["--start", "--quit-on-end", "--delay", f"{delay:g}", "--window-size", "1280,720"]
    road = road and replace(road, is_sealed=not (gui or request.watch or options))
    if road and not (request.watch or scenario.sumo_options):
        # SUMO's driver state device remembers leaders by address. It takes a new car at an arrived one's address for
        # that one, and then a seed does not repeat. But a kept car holds its id, and shows in some of SUMO's outputs.
        options += ["--keep-after-arrival", "3600"]
    with start_sumo(config.resolve(), options, backend, gui) as connection:
        simulation, selection = connection.simulation, scenario.selection(request, road)
        step, end = simulation.getDeltaT(), simulation.getEndTime()
        steps = check_length(end - simulation.getTime(), step) if end >= 0 else None
        every = {"none": 0, "all": 1, "sample": max((steps or round(3600 / step)) // SAMPLES, 1)}[request.keep]
        with Plugin(connection, request.law, scenario, selection, request.own_seed, every, gui, road) as plugin:
            if gui and (corners := scenario.view()):
                connection.gui.setBoundary("View #0", *corners)
            script = scenario.script(Link(connection), plugin)
            watch = request.watch and partial(request.watch, connection, plugin)
            advance, shows_bar = plugin.cycle.stepper(), request.progress and not gui
            try:
                _loop(connection, advance, 0 if request.dry else steps, script, watch or None, shows_bar)
            except traci_errors() as error:
                if not gui or type(error).__name__ == "TraCIException":
                    raise
                warnings.warn("sumo-gui was closed early. The results cover what was run.", ResultWarning, 2)
    if complaint := selection.complaint():
        raise InputError(complaint)
    return plugin


def _loop(
    connection: Connection,
    advance: Callable[[], object],
    steps: int | None,
    script: Callable[[], bool | None] | None,
    watch: Callable[[], None] | None,
    progress: bool,
) -> None:
    """With no number of steps, until the road is empty."""
    for _ in once_slow(range(MAX_STEPS if steps is None else steps), progress, steps is None):
        if steps is None and not connection.simulation.getMinExpectedNumber():
            return
        advance()
        is_over = script and script()
        if watch:
            watch()
        if is_over:
            return


def _begin(files: dict[str, bytes], options: dict[str, Any], arguments: list[str]) -> float:
    """The time at which SUMO starts: `begin` if that is set, else the loaded state's."""
    given = read_arguments(arguments) if arguments else {}
    options = options | given
    if "begin" in options or not (state := options.get("load-state")):
        return seconds(options.get("begin", "0"))
    snapshot = parse(read_bytes(state) if "load-state" in given else files[state], Path(state))
    return seconds(snapshot.get("time", "0"))


def _add_twins(files: dict[str, bytes], options: dict[str, Any], models: list[str]) -> None:
    """Give each type a twin with each of these car-following models, which the scenario's filters match too."""
    if not models:
        return
    paths = [Path(name) for option in TYPE_FILES for name in options.get(option, "").split(",") if name]
    definitions = read_definitions(paths, options.get("carfollow.model", GUARD_MODEL), lambda path: files[path.name])
    if definitions.filters:
        for path, model in product(definitions.files, models):
            files[path.name] = widen_filters(files[path.name], path, definitions, model)
    name = "sumo-vtg.add.xml"
    while name in files:  # the scenario is the copy of an earlier run
        name = f"_{name}"
    files[name] = document("additional", [twin for model in models for twin in twin_elements(definitions, model)])
    options["additional-files"] = f"{options.get('additional-files', '')},{name}".lstrip(",")
