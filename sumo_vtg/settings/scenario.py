"""What every scenario is, and all that engines, sweeps and reports ask of one."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple, Protocol, Self

from pydantic import Field, model_validator

from sumo_vtg.common import user_code
from sumo_vtg.common.files import digest
from sumo_vtg.laws import IDM
from sumo_vtg.settings.base import Names, Positive, SettingsTable, Shares
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.run_settings import RunSettings
from sumo_vtg.settings.schema import check_length

if TYPE_CHECKING:
    import pandas as pd


SAMPLES = 600
"""A sample of the trajectories has about this many instants."""


class InputFiles(Protocol):
    """The files that a scenario reads, in a form that can travel to a worker."""

    def fingerprint(self) -> str: ...


class InputSummary(NamedTuple):
    """What a scenario has made of its files."""

    text: str = ""
    """How the files were read, in a sentence or two."""
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class RunRequest:
    """What is asked of one run of a scenario."""

    law: LawChoice
    penetration: float
    seed: int | None
    """None means 1, except that SUMO then keeps the seed of a `.sumocfg`."""
    inputs: InputFiles | None
    folder: Path | None
    """Where SUMO's own files go. With None they go into a temporary folder."""
    keep: str = "all"
    """Which tables to keep: "all", only a "sample" of the trajectories, or "none"."""
    backend: str | None = None
    gui: bool = False
    watch: Callable[..., None] | None = None
    progress: bool = False
    is_stepped: bool = False
    """True if a user's code holds the simulation between its steps, and so may observe or change anything."""
    started: float = field(default_factory=time.time, compare=False)
    """When the run was asked for."""

    @property
    def own_seed(self) -> int:
        """The seed of this package's own random draws."""
        return 1 if self.seed is None else self.seed


class LaneMap(NamedTuple):
    """Where a run's lanes lie, and where its cars were on them. Lengths are in m."""

    shapes: dict[str, list[list[float]]]
    """The points x, y along each lane's middle."""
    lengths: dict[str, float]
    """Each lane's length, which may differ from that of its shape."""
    lane_positions: Any
    """An array that says, for each row of the trajectories, how far along its lane the car's front is."""


@dataclass(frozen=True)
class RunOutput:
    """What an engine has measured in one run."""

    summary: dict[str, Any]
    step: float
    """The length of a step, in s."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Those of "trajectories", "vehicles", "commands", "overrides", "detectors" and "recorded" that are kept."""
    notes: list[str] = field(default_factory=list)
    """Remarks for the report that are no warnings."""
    road: dict[str, Any] = field(default_factory=dict)
    """The edges that positions run along."""
    transport: str = ""
    """How calls reached SUMO, or "" in the platoon engine."""
    lane_map: LaneMap | None = None


@dataclass(frozen=True)
class ReportContents:
    """What a scenario's reports show. Measures are named by their keys in a run's summary."""

    sweep: Mapping[str, Sequence[str]]
    """The measures that each of a sweep's figures draws, by the figure's file name."""
    also_tabled: Sequence[str]
    """Further measures for a sweep's long table."""
    traffic: Literal["platoon", "ring", "time_space"]
    """How the trajectories are drawn."""
    along_road: bool = True
    """True if positions run along one road, and False if they are each car's distance driven."""
    flow_at: Mapping[str, float] = field(default_factory=dict)
    """The positions in m at which flow and speed are drawn over time, each by a sentence for its caption."""
    ranked: str | None = None
    """The measure of flow by which a sweep ranks the laws."""
    windows: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Spans of time in s to set side by side. The summary has their measures, with the span's name as a prefix."""
    main: Sequence[str] = ()
    """The measures of a sweep's main table, if they are not those of its figures."""
    ramp_lanes: Collection[str] = ()
    """The lanes that a time-space diagram draws as a ramp."""

    @property
    def main_measures(self) -> Sequence[str]:
        return self.main or [key for keys in self.sweep.values() for key in keys]


class SweepDefaults(SettingsTable):
    """What `sweep` runs where it is not told otherwise."""

    laws: Names = ["ctg", "vtg"]
    penetration: Shares = [0.0, 0.1, 0.25, 0.5, 0.75, 1.0]
    seeds: Annotated[int, Field(ge=1)] = 10


class Scenario(RunSettings):
    """A road or a platoon, with all its settings as attributes. `load_scenario` returns one, and `run` takes one."""

    kind: str
    name: str = ""
    duration: Positive | None = None
    sweep: SweepDefaults = SweepDefaults()

    is_road: ClassVar[bool]
    """True if it runs in SUMO, and so has a penetration and an outflow. False if it runs in the platoon engine."""

    @model_validator(mode="before")
    @classmethod
    def _name_after_class(cls, content: Any) -> Any:
        """Give a user's scenario its class's name, unless it has a `name` and a `kind` of its own."""
        if not (cls.is_users() and isinstance(content, dict)):
            return content
        defaults = {key: cls.model_fields[key].default for key in ("name", "kind")}
        return {key: x if x and isinstance(x, str) else cls.__name__ for key, x in defaults.items()} | content

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if self.duration and self.step:
            check_length(self.duration, self.step)
        return self

    @property
    def usual_penetration(self) -> float:
        """The penetration of a run that names none."""
        return 1.0

    @classmethod
    def is_users(cls) -> bool:
        """Return True if the class comes from outside this package."""
        return not cls.__module__.startswith("sumo_vtg.")

    @classmethod
    def code_fingerprints(cls) -> dict[str, str]:
        """Return a fingerprint of a user's class, by a name for messages. That also has its code travel to workers."""
        if not cls.is_users():
            return {}
        return {"the scenario's code": digest(user_code.make_portable(cls), user_code.by_value(cls))}

    def human_law(self) -> IDM | None:
        """Return the humans' model, or None if it is not known."""
        return None

    def read_inputs(self) -> InputFiles | None:
        """Read the files that the scenario names, if it names any."""
        return None

    def summarise_inputs(self, inputs: InputFiles | None, progress: bool = False) -> InputSummary:
        return InputSummary()

    def resolved(self, inputs: InputFiles | None) -> Self:
        """Return a copy in which the settings that its files decide are filled in."""
        return self

    def check_run(self, penetration: float, gui: bool = False, backend: str | None = None) -> None:
        """Raise an `InputError` if the scenario cannot be run like this."""

    def check_sweep(self, laws: Sequence[LawChoice]) -> None:
        """Raise an `InputError` for what would fail in every run of a sweep."""

    def with_outputs(self, place: Callable[[str], Path]) -> Self:
        """Return a copy in which each output file that the settings name is where `place` puts it."""
        return self

    def report_contents(self) -> ReportContents:
        """Return what the scenario's reports show."""
        raise NotImplementedError
