"""One run of any scenario: in SUMO for roads, in the platoon engine for the rest."""

from __future__ import annotations

import warnings
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.files import PathLike, digest, make_folder, read_bytes
from sumo_vtg.manifest import Study
from sumo_vtg.settings.base import as_share
from sumo_vtg.settings.choice import HUMAN, LawChoice, resolve_law
from sumo_vtg.settings.effects import settings_notes
from sumo_vtg.settings.loading import Changes, load_recording_scenario, load_scenario
from sumo_vtg.settings.schema import PlatoonScenario, Replay, Scenario, SumoScenario, UserRoad, check_seed
from sumo_vtg.sumo.bundle import Bundle, pack
from sumo_vtg.sumo.launch import check_backend, choose_backend
from sumo_vtg.sumo.xml import seconds

if TYPE_CHECKING:
    import pandas as pd

    from sumo_vtg.roads.simulation import Watcher


@dataclass(frozen=True)
class Run:
    study: Study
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


@dataclass(frozen=True)
class RunPlan:
    """A run whose input has been checked."""

    scenario: Scenario
    law: LawChoice
    penetration: float
    seed: int | None
    gui: bool
    backend: str | None

    def __post_init__(self) -> None:
        check_penetration(self.scenario, self.penetration)
        check_seed(self.seed or 0)
        check_backend(self.backend)
        if isinstance(self.scenario, PlatoonScenario) and (self.gui or self.backend):
            raise InputError(f"{self.scenario.name} runs in the platoon engine, which has no GUI and no back end.")

    @cached_property
    def _bundle(self) -> Bundle | None:
        return pack(Path(self.scenario.file)) if isinstance(self.scenario, UserRoad) else None

    @cached_property
    def study(self) -> Study:
        scenario, law, bundle = self.scenario, self.law, self._bundle
        inputs = read_bytes(scenario.file) if isinstance(scenario, Replay) else bundle and bundle.fingerprint()
        seed = 1 if self.seed is None and not bundle else self.seed
        key = digest(scenario.model_dump(), law.label, law.identity(scenario), self.penetration, seed, self.gui, inputs)
        return Study("run", f"{scenario.name}-{law.label if self.penetration else HUMAN}", key)

    def perform(self, sumo_folder: PathLike | None = None, watch: Watcher | None = None) -> Run:
        scenario, bundle, study = self.scenario, self._bundle, self.study
        given = self.law, self.penetration, 1 if self.seed is None else self.seed
        step = scenario.step or (bundle and seconds(bundle.options.get("step-length", "1")))
        idle = settings_notes(scenario.model_copy(update={"step": step}), [self.law], [self.penetration], self.gui)
        for note in idle:
            warnings.warn(note, ResultWarning, 3)
        if isinstance(scenario, PlatoonScenario):
            from sumo_vtg.design.platoon_runs import run_platoon

            summary, table, vehicles, notes, recorded = run_platoon(scenario, self.law, given[2])
            return Run(study, scenario, *given, summary, table, vehicles, idle + notes, recorded=recorded)

        from sumo_vtg.roads.simulation import Simulation

        assert isinstance(scenario, SumoScenario)
        if bundle and sumo_folder and Path(sumo_folder).resolve() in bundle.folders:
            raise InputError(f"{sumo_folder} holds the scenario's own files. Choose another --out.")
        with ExitStack() as stack:
            caught = stack.enter_context(warnings.catch_warnings(record=True))
            warnings.simplefilter("always", ResultWarning)
            folder = make_folder(sumo_folder or stack.enter_context(TemporaryDirectory()))
            simulation = Simulation(scenario, *given, bundle, keep_own_seed=self.seed is None)
            plugin = simulation.run(folder, choose_backend(self.backend, self.gui), "all", self.gui, watch)
            summary = plugin.summary()
        for warning in caught:
            warnings.warn(warning.message, stacklevel=3)
        notes = idle + [str(warning.message) for warning in caught if warning.category is ResultWarning]
        scenario = scenario.model_copy(update={"step": plugin.step})
        return Run(
            study, scenario, *given, summary, plugin.trajectories(), plugin.vehicles(), notes, plugin.overrides()
        )


def plan_run(
    scenario: PathLike | Scenario,
    law: Any,
    penetration: float | str,
    seed: int | None,
    settings: Changes | None,
    gui: bool = False,
    backend: str | None = None,
) -> RunPlan:
    loaded, share = load_scenario(scenario, settings), as_share(penetration)
    return RunPlan(loaded, resolve_law(law, loaded), share, seed, gui, backend)


def run(
    scenario: PathLike | Scenario,
    law: Any = None,
    *,
    penetration: float | str = 1.0,
    seed: int | None = None,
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
    seed
        By default 1, but then SUMO keeps the seed of a `.sumocfg`.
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
    return plan_run(scenario, law, penetration, seed, settings, gui, backend).perform(sumo_folder, watch)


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
