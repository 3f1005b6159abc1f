"""What every scenario is, and all that engines, sweeps and reports ask of one."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple, Protocol, Self

from pydantic import Field, model_validator

from sumo_vtg.laws import IDM
from sumo_vtg.settings.base import Names, Positive, SettingsTable, Shares
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.schema import Settings, check_length

if TYPE_CHECKING:
    import pandas as pd


SAMPLES = 600
"""About how many instants a sample of the trajectories has."""


class InputFiles(Protocol):
    """The files that a scenario reads, in a form that can travel to a worker."""

    def fingerprint(self) -> str: ...


class InputSummary(NamedTuple):
    """What a scenario has made of its files."""

    text: str = ""
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()
    """Each is a warning."""


@dataclass(frozen=True)
class RunRequest:
    """One run of a scenario."""

    law: LawChoice
    penetration: float
    seed: int | None
    """None is 1, but leaves SUMO the seed of a `.sumocfg`."""
    inputs: InputFiles | None
    folder: Path
    """For the engine's own files. It is made if it is needed."""
    keep: str = "all"
    """Of the tables: "all", a "sample" of the trajectories, or "none"."""
    backend: str | None = None
    gui: bool = False
    watch: Callable[..., None] | None = None
    dry: bool = False
    """Whether loading and checking will do."""
    progress: bool = False

    @property
    def own_seed(self) -> int:
        return 1 if self.seed is None else self.seed


@dataclass(frozen=True)
class RunOutput:
    summary: dict[str, Any]
    step: float
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Those that were asked for and exist, of: trajectories, vehicles, overrides and recorded."""
    notes: list[str] = field(default_factory=list)
    """Beside the warnings."""
    road: dict[str, Any] = field(default_factory=dict)
    """The edges that positions run along."""


@dataclass(frozen=True)
class ReportContents:
    """What a scenario's reports show."""

    sweep: Mapping[str, Sequence[str]]
    """The measures of each of a sweep's figures, by its name."""
    also_tabled: Sequence[str]
    traffic: Literal["platoon", "ring", "time_space"]
    along_road: bool = True
    """Whether positions run along one road, and are not each car's distance driven."""
    flow_at: Mapping[str, float] = field(default_factory=dict)
    """Where to draw flow and speed over time, by caption."""
    ranked: str | None = None
    """The flow by which a sweep ranks the laws."""
    windows: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Spans of time to set side by side. The summary has their figures under these prefixes."""
    main: Sequence[str] = ()
    """The measures of a sweep's main table, where they are not those of its figures."""
    ramp_lanes: Collection[str] = ()
    """The lanes of a ramp."""

    @property
    def main_measures(self) -> Sequence[str]:
        return self.main or [key for keys in self.sweep.values() for key in keys]


class SweepDefaults(SettingsTable):
    laws: Names = ["ctg", "vtg"]
    penetration: Shares = [0.0, 0.1, 0.25, 0.5, 0.75, 1.0]
    seeds: Annotated[int, Field(ge=1)] = 10


class Scenario(Settings):
    """Something that `run` and `sweep` can simulate."""

    kind: str
    name: str = ""
    duration: Positive | None = None
    sweep: SweepDefaults = SweepDefaults()

    is_road: ClassVar[bool]
    """Whether it has a penetration and an outflow, and runs in SUMO."""

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if self.duration and self.step:
            check_length(self.duration, self.step)
        return self

    @property
    def usual_penetration(self) -> float:
        """That of a run which names none."""
        return 1.0

    def human_law(self) -> IDM | None:
        """The humans' model, where it is known."""
        return None

    def read_inputs(self) -> InputFiles | None:
        return None

    def summarise_inputs(self, inputs: InputFiles | None, progress: bool = False) -> InputSummary:
        return InputSummary()

    def resolved(self, inputs: InputFiles | None) -> Self:
        """With the settings filled in that its files decide."""
        return self

    def check_run(self, penetration: float, gui: bool = False, backend: str | None = None) -> None:
        """Refuse what this scenario cannot do."""

    def check_sweep(self, laws: Sequence[LawChoice]) -> None:
        """Refuse what would fail in every run of a sweep."""

    def with_outputs(self, place: Callable[[str], Path]) -> Self:
        """With each output file that its settings name where `place` puts it."""
        return self

    def perform(self, request: RunRequest) -> RunOutput:
        raise NotImplementedError

    def report_contents(self) -> ReportContents:
        raise NotImplementedError
