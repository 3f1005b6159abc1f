"""The result of one run."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sumo_vtg.common.manifest import Study
from sumo_vtg.display.tables import Displayable, TextTable
from sumo_vtg.errors import InputError
from sumo_vtg.runs.overview import run_findings, run_table
from sumo_vtg.settings.choice import HUMAN, LawChoice
from sumo_vtg.settings.scenario import LaneMap, RunOutput, RunRequest, Scenario

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Run(Displayable):
    """The result of one run, from `run`, `replay`, `Simulation.result` or `load_run`."""

    study: Study
    scenario: Scenario
    law: LawChoice
    penetration: float
    seed: int
    summary: dict[str, Any]
    """The run's measures by name, with None where one is undefined."""
    trajectories: pd.DataFrame
    """A row per car and step."""
    vehicles: pd.DataFrame
    """A row per car."""
    notes: list[str] = field(default_factory=list)
    """The warnings that the run gave, and further remarks."""
    overrides: pd.DataFrame | None = None
    """Where and why SUMO overrode the law."""
    recorded: pd.DataFrame | None = None
    """The recorded trajectories that a replay is compared with."""
    road: dict[str, Any] = field(default_factory=dict)
    """The edges that positions run along."""
    understanding: str = ""
    """How a replay's file was read."""
    transport: str = ""
    """How calls reached SUMO: "libsumo-native", "libsumo-python" or "traci". It is empty for a platoon."""
    detectors: pd.DataFrame | None = None
    """On a motorway, a row for each minute and station: what loop detectors would have seen."""
    commands: pd.DataFrame | None = None
    """For each row of `trajectories`, the `law_answer` and the `command` in m/s² that led to its acceleration."""
    lane_map: LaneMap | None = None
    request: RunRequest | None = None

    @classmethod
    def of(cls, scenario: Scenario, request: RunRequest, result: RunOutput, study: Study, notes: list[str]) -> Run:
        return cls(
            study,
            scenario.model_copy(update={"step": result.step}),
            request.law,
            request.penetration,
            request.own_seed,
            result.summary,
            notes=notes,
            road=result.road,
            transport=result.transport,
            lane_map=result.lane_map,
            request=request,
            **result.tables,
        )

    def fundamental_diagram(self, cell_length: float = 100.0, cell_time: float = 20.0) -> pd.DataFrame:
        """Return flow and density per lane, by Edie's definitions, in cells of about this many metres and seconds."""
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
