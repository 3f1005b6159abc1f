"""One run of any scenario: in SUMO for roads, in the platoon engine for the rest."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from sumo_vtg.common.defaults import DefaultValue, given_or
from sumo_vtg.common.files import PathLike, digest
from sumo_vtg.common.manifest import Study
from sumo_vtg.display.tables import Displayable, TextTable
from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.platoon.replay import load_recording_scenario
from sumo_vtg.runs.loading import load_scenario
from sumo_vtg.runs.overview import run_findings, run_table
from sumo_vtg.settings.base import as_share
from sumo_vtg.settings.choice import HUMAN, LawChoice, resolve_law
from sumo_vtg.settings.effects import settings_notes
from sumo_vtg.settings.loading import Changes
from sumo_vtg.settings.reading import given
from sumo_vtg.settings.scenario import InputFiles, RunOutput, RunRequest, Scenario
from sumo_vtg.settings.schema import check_seed
from sumo_vtg.sumo.launch import check_backend

if TYPE_CHECKING:
    import pandas as pd

    from sumo_vtg.roads.simulation import Watcher

USUAL_PENETRATION = DefaultValue(1.0)


@dataclass(frozen=True, repr=False)
class Run(Displayable):
    """One run. `summary` holds its measures, and `trajectories` a row per car and step."""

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
    road: dict[str, Any] = field(default_factory=dict)
    """The edges that positions run along."""
    understanding: str = ""
    """How a replay's file was read."""

    @classmethod
    def of(cls, scenario: Scenario, request: RunRequest, result: RunOutput, study: Study, notes: list[str]) -> Run:
        scenario = scenario.model_copy(update={"step": result.step})
        asked = (request.law, request.penetration, request.own_seed)
        return cls(study, scenario, *asked, result.summary, notes=notes, road=result.road, **result.tables)

    def fundamental_diagram(self, cell_length: float = 100.0, cell_time: float = 20.0) -> pd.DataFrame:
        """Flow and density per lane, by Edie's definitions, in cells of about this many metres and seconds."""
        from sumo_vtg.measures.edie import edie_cells

        if not self.road.get("edges"):
            raise InputError("A fundamental diagram needs a built-in road, or a .sumocfg with measure.edges.")
        if not (cell_length >= 1 and cell_time >= self.scenario.timing.step):
            raise InputError("A cell is at least 1 m long, and lasts at least a step.")
        return edie_cells(self.trajectories, self.road, cell_length, cell_time)

    @property
    def label(self) -> str:
        return self.law.label if self.penetration else HUMAN

    @property
    def findings(self) -> list[str]:
        return run_findings(self.scenario, self.label, self.summary)

    @property
    def overview(self) -> TextTable:
        return run_table(self.scenario, self.summary)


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
        check_seed(self.seed or 0)
        check_backend(self.backend)
        self.scenario.check_run(self.penetration, self.gui, self.backend)

    @cached_property
    def _inputs(self) -> InputFiles | None:
        return self.scenario.read_inputs()

    @cached_property
    def study(self) -> Study:
        scenario, law, inputs = self.scenario, self.law, self._inputs and self._inputs.fingerprint()
        seed = 1 if self.seed is None and not (inputs and scenario.is_road) else self.seed
        key = digest(scenario.model_dump(), law.label, law.identity(scenario), self.penetration, seed, self.gui, inputs)
        return Study("run", f"{scenario.name}-{law.label if self.penetration else HUMAN}", key)

    def perform(self, sumo_folder: PathLike | None = None, watch: Watcher | None = None, progress: bool = False) -> Run:
        scenario, law, study = self.scenario, self.law, self.study
        read = scenario.summarise_inputs(self._inputs, progress)
        idle = [*settings_notes(scenario.resolved(self._inputs), [law], [self.penetration], self.gui), *read.warnings]
        for note in idle:
            warnings.warn(note, ResultWarning, 3)
        with TemporaryDirectory() as scratch, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ResultWarning)
            folder = Path(sumo_folder or scratch)
            request = RunRequest(
                law,
                self.penetration,
                self.seed,
                self._inputs,
                folder,
                "all",
                self.backend,
                self.gui,
                watch,
                progress=progress,
            )
            result = scenario.perform(request)
        for warning in caught:
            warnings.warn(warning.message, stacklevel=3)
        said = [str(warning.message) for warning in caught if warning.category is ResultWarning]
        made = Run.of(scenario, request, result, study, [*idle, *read.remarks, *result.notes, *said])
        return replace(made, understanding=read.text)


def plan_run(
    scenario: PathLike | Scenario,
    law: Any,
    penetration: float | str,
    seed: int | None,
    settings: Changes | None,
    gui: bool = False,
    backend: str | None = None,
) -> RunPlan:
    loaded = load_scenario(scenario, settings)
    share = as_share(given_or(penetration, loaded.usual_penetration))
    return RunPlan(loaded, resolve_law(law, loaded), share, seed, gui, backend)


def run(
    scenario: PathLike | Scenario,
    law: Any = None,
    *,
    penetration: float | str = USUAL_PENETRATION,
    seed: int | None = None,
    settings: Changes | None = None,
    gui: bool = False,
    backend: str | None = None,
    sumo_folder: PathLike | None = None,
    watch: Watcher | None = None,
    progress: bool = False,
) -> Run:
    """Simulate one scenario once.

    Parameters
    ----------
    scenario
        A built-in name, a TOML file, a `.sumocfg` or a recording.
    law
        A law object, a built-in name, a variant or ``"file.py:Name"``; by default the scenario's.
    penetration
        The share of cars that the law drives; by default all, and one car on `waves`.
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
    return plan_run(scenario, law, penetration, seed, settings, gui, backend).perform(sumo_folder, watch, progress)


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
    return plan_run(load_recording_scenario(file, start, end, changes), law, 1, seed, None).perform(progress=progress)
