"""One run of any scenario: in SUMO for roads, in the platoon engine for the rest."""

from __future__ import annotations

import warnings
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.files import PathLike, plain
from sumo_vtg.settings.base import as_share
from sumo_vtg.settings.choice import HUMAN, LawChoice, resolve_law
from sumo_vtg.settings.loading import Changes, load_recording_scenario, load_scenario
from sumo_vtg.settings.schema import PlatoonScenario, Scenario, SumoScenario, UserRoad, check_seed
from sumo_vtg.sumo.bundle import pack
from sumo_vtg.sumo.launch import check_backend, choose_backend

if TYPE_CHECKING:
    import pandas as pd

    from sumo_vtg.sumo.simulation import Watcher


@dataclass(frozen=True)
class Run:
    scenario: Scenario
    law: LawChoice
    penetration: float
    seed: int
    summary: dict[str, Any]
    trajectories: pd.DataFrame
    vehicles: pd.DataFrame
    """A row per car."""
    notes: list[str] = field(default_factory=list)
    overrides: pd.DataFrame | None = None
    """Where and why SUMO overrode the law."""
    recorded: pd.DataFrame | None = None
    """The trajectories that a replay stands beside."""

    @property
    def label(self) -> str:
        return self.law.label if self.penetration else HUMAN


def check_penetration(scenario: Scenario, penetration: float) -> None:
    if isinstance(scenario, PlatoonScenario) and penetration != 1:
        raise InputError(
            f"{scenario.name} is a platoon of listed cars and has no penetration. "
            "For a mixed one, list humans among them, as in --cars bmw-x5,human,audi-a6."
        )


def run(
    scenario: PathLike | Scenario,
    law: Any = None,
    *,
    penetration: float | str = 1.0,
    seed: int = 1,
    settings: Changes | None = None,
    gui: bool = False,
    backend: str | None = None,
    sumo_folder: PathLike | None = None,
    watch: Watcher | None = None,
) -> Run:
    """Simulate one scenario once.

    Parameters
    ----------
    scenario
        A built-in name, a TOML file, a `.sumocfg` or a recording.
    law
        A law object, a built-in name, a variant or ``"file.py:Name"``; by default the scenario's.
    settings
        Dotted keys of the scenario, such as ``{"actuator.delay": 0.2}``.
    backend
        "libsumo" or "traci"; by default libsumo, and traci for the GUI.
    sumo_folder
        Where SUMO's own input and output files are kept; by default nowhere.
    watch
        Called after each SUMO step with the connection and the plugin.

    Examples
    --------
    >>> run("cut-in", "ctg").summary["collisions"]
    0
    """
    loaded, share = load_scenario(scenario, settings), as_share(penetration)
    choice = resolve_law(law, loaded)
    check_penetration(loaded, share)
    check_seed(seed)
    check_backend(backend)
    if isinstance(loaded, PlatoonScenario):
        if gui or backend:
            raise InputError(f"{loaded.name} runs in the platoon engine, which has no GUI and no back end.")
        from sumo_vtg.design.platoon_runs import run_platoon

        summary, table, vehicles, notes, recorded = run_platoon(loaded, choice, seed)
        return Run(loaded, choice, share, seed, summary, table, vehicles, notes, recorded=recorded)

    from sumo_vtg.sumo.simulation import Simulation

    assert isinstance(loaded, SumoScenario)
    bundle = pack(Path(loaded.file)) if isinstance(loaded, UserRoad) else None
    if bundle and sumo_folder and Path(sumo_folder).resolve() in bundle.folders:
        raise InputError(f"{sumo_folder} holds the scenario's own files. Choose another --out.")
    with ExitStack() as stack:
        caught = stack.enter_context(warnings.catch_warnings(record=True))
        warnings.simplefilter("always", ResultWarning)
        folder = Path(sumo_folder or stack.enter_context(TemporaryDirectory()))
        simulation = Simulation(loaded, choice, share, seed, bundle)
        plugin = simulation.run(folder, choose_backend(backend, gui), "all", gui, watch)
        summary = plugin.summary()
    for warning in caught:
        warnings.warn(warning.message, stacklevel=2)
    notes = [str(warning.message) for warning in caught if warning.category is ResultWarning]
    loaded = loaded.model_copy(update={"step": plugin.step})
    return Run(
        loaded, choice, share, seed, plain(summary), plugin.trajectories(), plugin.vehicles(), notes, plugin.overrides()
    )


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
) -> Run:
    """Drive a platoon behind a recorded leader, from the recorded state where there is one.

    `cars` lists presets and car files, front to back. `followers` is their number; by default as many
    as are listed, else as many as were recorded, else four. `start` and `end` are on the file's clock.
    """
    given = {key: value for key, value in (("cars", cars), ("followers", followers)) if value is not None}
    return run(load_recording_scenario(file, start, end, {**(settings or {}), **given}), law, seed=seed)
