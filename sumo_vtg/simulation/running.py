"""`run` and `replay`: a `Simulation` that its law drives from start to end."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sumo_vtg.common.files import PathLike
from sumo_vtg.platoon.replay import load_recording_scenario
from sumo_vtg.runs.loading import ScenarioSource
from sumo_vtg.runs.plan import USUAL_PENETRATION, plan_run
from sumo_vtg.runs.result import Run
from sumo_vtg.settings.loading import Changes
from sumo_vtg.settings.reading import given
from sumo_vtg.simulation.simulation import run_plan

if TYPE_CHECKING:
    from sumo_vtg.simulation.sumo_engine import Watcher


def run(
    scenario: ScenarioSource,
    law: Any = None,
    *,
    penetration: float | str = USUAL_PENETRATION,
    seed: int | None = None,
    settings: Changes | None = None,
    gui: bool = False,
    backend: str | None = None,
    sumo_folder: PathLike | None = None,
    watch: Watcher | str | None = None,
    progress: bool = False,
) -> Run:
    """Simulate one scenario once.

    Parameters
    ----------
    scenario
        A built-in name, a TOML file, a `.sumocfg`, a recording, or a road of your own as ``"file.py:Class"``.
    law
        A law object, a built-in name, a variant, ``"file.py:Name"``, or an ONNX, C or FMU file.
        By default it is the scenario's.
    penetration
        The share of cars that the law drives; by default all, and one car on `waves`.
    seed
        By default 1, but then SUMO keeps the seed of a `.sumocfg`.
    settings
        Dotted keys of the scenario, such as ``{"actuator.delay": 0.2}``.
    backend
        "libsumo", "libsumo-python" or "traci"; by default libsumo, and traci for the GUI. All give the same result.
    sumo_folder
        Where SUMO's own input and output files are kept; by default nowhere.
    watch
        A function, or ``"file.py:function"``, that is called after each SUMO step with the connection and the plugin.

    Examples
    --------
    >>> run("cut-in", "ctg").summary["collisions"]
    0
    """
    return run_plan(plan_run(scenario, law, penetration, seed, settings, gui, backend, watch), sumo_folder, progress)


def replay(
    file: PathLike,
    law: Any = None,
    *,
    cars: Any = None,
    followers: int | None = None,
    start: float | None = None,
    end: float | None = None,
    seed: int = 1,
    settings: Changes | None = None,
    columns: Mapping[str, str] | str | None = None,
    units: Mapping[str, str] | str | None = None,
    length: float | None = None,
    vehicle: str | None = None,
    sheet: str | None = None,
    progress: bool = False,
) -> Run:
    """Drive a platoon behind a recorded leader, from the recorded state where there is one.

    Parameters
    ----------
    cars
        Presets and car files, front to back.
    followers
        Their number; by default as many as are listed, else as many as were recorded, else four.
    start, end, columns, units, length, sheet
        As for `read_recording`.
    vehicle
        The recorded follower whose longest stretch is driven; by default that of the longest of all.
    """
    reading = given(columns=columns, units=units, length=length, vehicle=vehicle, sheet=sheet)
    changes = {**(settings or {}), **given(cars=cars, followers=followers), **reading}
    return run_plan(plan_run(load_recording_scenario(file, start, end, changes), law, 1, seed, None), progress=progress)
