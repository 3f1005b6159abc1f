"""What all scenarios in SUMO share."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import model_validator

from sumo_vtg.common.files import plain
from sumo_vtg.errors import InputError
from sumo_vtg.plugin.corridor import KnownRoad
from sumo_vtg.plugin.selection import Selection
from sumo_vtg.settings.base import Names
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.scenario import ReportContents, RunOutput, RunRequest, Scenario
from sumo_vtg.settings.schema import PluginSettings, RoadMeasure
from sumo_vtg.sumo.bundle import Bundle
from sumo_vtg.sumo.link import Link
from sumo_vtg.sumo.options import input_option, read_arguments, redirect_outputs

if TYPE_CHECKING:
    from sumo_vtg.plugin.plugin import Plugin

_OUR_OWN = {"seed": "the run's seed", "random": "the run's seed", "step-length": "`step`", "end": "`duration`"}
ROAD_REPORT = ReportContents(
    sweep={
        "outflow": ["outflow_veh_h"],
        "ttc": ["mean_min_ttc_s"],
        "energy": ["energy_kwh_100km"],
        "fuel": ["fuel_g_km"],
    },
    also_tabled=["time_loss_s", "collisions", "backlog", "override_share"],
    traffic="time_space",
    ranked="outflow_veh_h",
    main=["outflow_veh_h", "change_vs_humans_pct", "mean_min_ttc_s", "fuel_g_km"],
)


class SumoScenario(Scenario, PluginSettings):
    measure: RoadMeasure = RoadMeasure()
    sumo_options: Names = []

    is_road: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check_step(self) -> Self:
        if self.step and abs(self.step * 1000 - round(self.step * 1000)) > 1e-6:
            raise InputError(f"SUMO counts in milliseconds, so it cannot run at step = {self.step:g}.")
        return self

    def build(self, request: RunRequest) -> tuple[Bundle, KnownRoad | None]:
        """The files that SUMO runs, and what the plugin may assume of them."""
        raise NotImplementedError

    def selection(self, request: RunRequest, road: KnownRoad | None) -> Selection:
        raise NotImplementedError

    def view(self) -> tuple[float, float, float, float] | None:
        """The corners of what sumo-gui shows first; by default the whole network."""
        return None

    def script(self, link: Link, plugin: "Plugin") -> Callable[[], bool | None] | None:
        """A function that plays the scenario's events, after each step. It ends the run by returning True."""
        return None

    def extra_measures(self, plugin: "Plugin") -> dict[str, Any]:
        """More for the summary."""
        return {}

    def report_contents(self) -> ReportContents:
        return ROAD_REPORT

    def setting_warnings(self, laws: Sequence[LawChoice], penetrations: Sequence[float]) -> Iterator[str]:
        if self.duration and self.takeover >= self.duration and any(penetrations):
            yield f"No law drives: the run ends before takeover = {self.takeover:g} s. Lower it, or raise `duration`."
        for name in read_arguments(self.sumo_options).keys() & _OUR_OWN.keys():
            yield f"--{name} in sumo_options wins over {_OUR_OWN[name]} for SUMO. Set that instead."

    def check_sweep(self, laws: Sequence[LawChoice]) -> None:
        if option := input_option(self.sumo_options):
            raise InputError(f"A sweep can neither send nor watch the file after {option}. Name it in a .sumocfg.")

    def with_outputs(self, place: Callable[[str], Path]) -> Self:
        return self.model_copy(update={"sumo_options": redirect_outputs(self.sumo_options, place)})

    def perform(self, request: RunRequest) -> RunOutput:
        from sumo_vtg.roads.simulation import simulate

        plugin = simulate(self, request)
        tables = {} if request.keep == "none" else {"trajectories": plugin.trajectories()}
        if request.keep == "all":
            tables |= {"vehicles": plugin.vehicles(), "overrides": plugin.overrides()}
        return RunOutput(plugin.summary() | plain(self.extra_measures(plugin)), plugin.step, tables, road=plugin.road)
