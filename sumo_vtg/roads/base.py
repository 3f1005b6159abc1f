"""What all scenarios in SUMO share."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import model_validator

from sumo_vtg.errors import InputError
from sumo_vtg.plugin.corridor import KnownRoad
from sumo_vtg.plugin.selection import Selection
from sumo_vtg.settings.base import Names
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.run_settings import PluginSettings
from sumo_vtg.settings.scenario import ReportContents, RunRequest, Scenario
from sumo_vtg.settings.schema import RoadMeasure
from sumo_vtg.sumo.bundle import Bundle
from sumo_vtg.sumo.link import Connection
from sumo_vtg.sumo.options import input_option, read_arguments, redirect_outputs

if TYPE_CHECKING:
    from sumo_vtg.plugin.plugin import Plugin

_SET_BY_US = {"seed": "the run's seed", "random": "the run's seed", "step-length": "`step`", "end": "`duration`"}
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
    """A scenario that SUMO runs: a `Road` that this package builds, or a user's network."""

    measure: RoadMeasure = RoadMeasure()
    sumo_options: Names = []

    is_road: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check_step(self) -> Self:
        if self.step and abs(self.step * 1000 - round(self.step * 1000)) > 1e-6:
            raise InputError(f"SUMO counts in milliseconds, so it cannot run at step = {self.step:g}.")
        return self

    def build(self, request: RunRequest) -> tuple[Bundle, KnownRoad | None]:
        """Return the files that SUMO runs, and what the road tells the plugin about itself."""
        raise NotImplementedError

    def selection(self, request: RunRequest, road: KnownRoad | None) -> Selection:
        """Return the rule that chooses the controlled cars."""
        raise NotImplementedError

    def keeps_arrived_cars(self, is_watched: bool) -> bool:
        """Return True if SUMO is to keep each car in its memory for an hour after it has arrived."""
        return False

    def view(self) -> tuple[float, float, float, float] | None:
        """Return the corners of what sumo-gui shows first, in m, or None for the whole network."""
        return None

    def script(self, connection: Connection, plugin: "Plugin") -> Callable[[], None] | None:
        """Return a function that plays the scenario's events, or None. It is called between steps, as `watch` is."""
        return None

    def has_users_script(self) -> bool:
        """Return True if `script` is a user's code, which may do anything to the simulation."""
        return not type(self).script.__module__.startswith("sumo_vtg.")

    def left_out_of_files(self) -> list[str]:
        """Name what this package does during a run of the scenario, and SUMO's files therefore do not hold."""
        parts = {
            "the scenario's script": self.has_users_script(),
            "the takeover": self.takeover,
            "the warm-up": self.warmup,
        }
        return [name for name, is_used in parts.items() if is_used]

    def is_over(self, plugin: "Plugin", steps: int) -> bool:
        """Return True to end the run early, after this many steps."""
        return False

    def extra_measures(self, plugin: "Plugin") -> dict[str, Any]:
        """Return further entries for the summary."""
        return {}

    def report_contents(self) -> ReportContents:
        return ROAD_REPORT

    def setting_warnings(self, laws: Sequence[LawChoice], penetrations: Sequence[float]) -> Iterator[str]:
        if self.duration and self.takeover >= self.duration and any(penetrations):
            yield f"No law drives: the run ends before takeover = {self.takeover:g} s. Lower it, or raise `duration`."
        for name in read_arguments(self.sumo_options).keys() & _SET_BY_US.keys():
            yield f"--{name} in sumo_options wins over {_SET_BY_US[name]} for SUMO. Set that instead."

    def check_sweep(self, laws: Sequence[LawChoice]) -> None:
        if option := input_option(self.sumo_options):
            raise InputError(f"A sweep can neither send nor watch the file after {option}. Name it in a .sumocfg.")

    def with_outputs(self, place: Callable[[str], Path]) -> Self:
        return self.model_copy(update={"sumo_options": redirect_outputs(self.sumo_options, place)})
