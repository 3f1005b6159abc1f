"""Writing the files that SUMO runs for a scenario."""

from itertools import product
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from sumo_vtg.common.files import make_folder, read_bytes
from sumo_vtg.plugin.assignment import models_for
from sumo_vtg.plugin.corridor import Corridor, KnownRoad
from sumo_vtg.roads.base import SumoScenario
from sumo_vtg.settings.scenario import RunRequest
from sumo_vtg.settings.schema import Settings
from sumo_vtg.sumo.bundle import FOLDER_PLACEHOLDER, export_remark
from sumo_vtg.sumo.definitions import TYPE_FILES, read_definitions
from sumo_vtg.sumo.options import read_arguments
from sumo_vtg.sumo.twins import GUARD_MODEL, twin_elements, widen_filters
from sumo_vtg.sumo.xml import configuration, document, parse, seconds


def write_scenario(scenario: SumoScenario, request: RunRequest) -> tuple[Path, KnownRoad | None]:
    """Put a `run.sumocfg` and all that it reads into the request's folder. Return its path and the scenario's road."""
    assert request.folder is not None
    bundle, road = scenario.build(request)
    files, options = dict(bundle.files), dict[str, Any](bundle.options)
    if scenario.step:
        options["step-length"] = scenario.step
    if scenario.duration:
        options["end"] = _begin(files, options, scenario.sumo_options) + scenario.duration
    has_users_types = request.penetration and not road  # a built-in road's controlled types are Krauss already
    _add_twins(files, options, [x for x in models_for(request.law) if x != GUARD_MODEL or has_users_types])
    folder = make_folder(request.folder)
    here = escape(str(folder.resolve()), {'"': "&quot;"}).encode()
    config = configuration(options) + export_remark(_left_out(scenario, request, road))
    for name, content in {**files, "run.sumocfg": config}.items():
        (folder / name).write_bytes(content.replace(FOLDER_PLACEHOLDER.encode(), here))
    return folder / "run.sumocfg", road


def _left_out(scenario: SumoScenario, request: RunRequest, road: KnownRoad | None) -> list[str]:
    """Name what a run has beyond SUMO's files and its law, so that nobody takes those files for the experiment."""
    corridor = road.corridor if road else Corridor()
    around_law = ("cars", "actuator", "sensor", "radio", "roadside", "cruise", "limits", "safety")
    changed = [key for key in around_law if getattr(scenario, key) != Settings.model_fields[key].default]
    parts = {
        "the caller's own commands": request.watch or request.is_stepped,
        "where outflow is counted": corridor.exits or corridor.detector or scenario.measure.edges,
        "sumo_options": scenario.sumo_options,
        f"the settings under {', '.join(changed)}": changed,
    }
    return [*scenario.left_out_of_files(), *(name for name, is_used in parts.items() if is_used)]


def _begin(files: dict[str, bytes], options: dict[str, Any], arguments: list[str]) -> float:
    """Return the time in s at which SUMO starts: `begin` if that is set, else the loaded state's."""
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
