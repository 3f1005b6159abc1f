"""Checking what is asked of one run, before anything is simulated."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sumo_vtg.common.defaults import DefaultValue, given_or
from sumo_vtg.common.files import digest
from sumo_vtg.common.manifest import Study
from sumo_vtg.runs.loading import ScenarioSource, load_scenario
from sumo_vtg.runs.watch import NamedWatch
from sumo_vtg.settings.base import as_share
from sumo_vtg.settings.choice import HUMAN, LawChoice
from sumo_vtg.settings.effects import settings_notes
from sumo_vtg.settings.loading import Changes
from sumo_vtg.settings.resolving import resolve_law
from sumo_vtg.settings.scenario import InputFiles, InputSummary, Scenario
from sumo_vtg.settings.schema import check_seed
from sumo_vtg.sumo.launch import check_backend

USUAL_PENETRATION = DefaultValue(1.0)


@dataclass(frozen=True)
class RunPlan:
    """A single run whose arguments have been checked."""

    scenario: Scenario
    law: LawChoice
    penetration: float
    seed: int | None
    gui: bool
    backend: str | None
    watch: Callable[..., None] | None = None

    def __post_init__(self) -> None:
        check_seed(self.seed or 0)
        check_backend(self.backend)
        self.scenario.check_run(self.penetration, self.gui, self.backend)

    @cached_property
    def inputs(self) -> InputFiles | None:
        return self.scenario.read_inputs()

    @cached_property
    def study(self) -> Study:
        """What tells this run's result folder from that of any other run."""
        scenario, law, inputs = self.scenario, self.law, self.inputs and self.inputs.fingerprint()
        seed = 1 if self.seed is None and not (inputs and scenario.is_road) else self.seed
        settings = scenario.model_dump() | scenario.code_fingerprints()
        key = digest(settings, law.label, law.identity(scenario), self.penetration, seed, self.gui, inputs)
        if isinstance(self.watch, NamedWatch):
            key = digest(key, self.watch.fingerprint)
        return Study("run", f"{scenario.name}-{law.label if self.penetration else HUMAN}", key)

    def review(self, progress: bool) -> InputSummary:
        """Return what the scenario has made of its files, with the warnings about its settings put first."""
        files = self.scenario.summarise_inputs(self.inputs, progress)
        notes = settings_notes(self.scenario.resolved(self.inputs), [self.law], [self.penetration], self.gui)
        if self.watch and not self.scenario.is_road:
            notes.append(f"watch has no effect: {self.scenario.name} runs in the platoon engine.")
        if isinstance(self.watch, NamedWatch):
            files = files._replace(remarks=[*files.remarks, f"The watch {self.watch.name} acted on this run."])
        return files._replace(warnings=[*notes, *files.warnings])


def plan_run(
    scenario: ScenarioSource,
    law: Any,
    penetration: float | str,
    seed: int | None,
    settings: Changes | None,
    gui: bool = False,
    backend: str | None = None,
    watch: Callable[..., None] | str | None = None,
) -> RunPlan:
    """Load the scenario and the law, and check the other arguments. They are those of `run`."""
    loaded = load_scenario(scenario, settings)
    share = as_share(given_or(penetration, loaded.usual_penetration))
    watch = NamedWatch.of(watch, loaded) if isinstance(watch, str) else watch
    return RunPlan(loaded, resolve_law(law, loaded), share, seed, gui, backend, watch)
