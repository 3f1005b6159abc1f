"""The two forms of a recording: as a reader returns it, and after cleaning."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from sumo_vtg.display.numbers import counted
from sumo_vtg.display.tables import Displayable, TextTable
from sumo_vtg.errors import InputError
from sumo_vtg.readers.leaders import LeaderFinder
from sumo_vtg.readers.roles import join_names
from sumo_vtg.readers.sheet import ColumnSource

LONGEST_BRIDGE = 1.0  # s; the longest hole in a car's samples that is bridged by a straight line


def describe_reading(layout: str, columns: Mapping[str, ColumnSource], unused: Collection[str]) -> str:
    """Say in a sentence or two which layout, columns and units a file was read with. `columns` are by role."""
    parts = []
    for role, source in columns.items():
        part = f"{role} = {source.column}"
        if source.unit:
            part += f" [{source.unit}, assumed]" if source.unit_from == "assumed" else f" [{source.unit}]"
        parts.append(part)
    text = f"Read as {layout}: {', '.join(parts)}."
    return f"{text} Not used: {join_names(unused, 8)}." if unused else text


@dataclass
class RawRecording:
    """What a reader found in a file, in SI units but not yet cleaned or resampled."""

    rows: pd.DataFrame
    """One row per car and sample, with `time`, `vehicle` and `speed`.

    It also has `gap` and `leader`, or the columns that they follow from: `spacing` or `position`, `length` and `lane`.
    """
    settings: dict[str, str] = field(default_factory=dict)
    """Each car's time gap setting."""
    models: dict[str, str] = field(default_factory=dict)
    """Each car's make and model. Its name may differ, to tell two cars of one model apart."""
    notes: list[str] = field(default_factory=list)
    simulated: bool = False
    """True if the rows come from a simulation, where a gap of 0 or less is a collision and not a sensor's fault."""
    is_speed_profile: bool = False
    """True for one car without gaps. A drive cycle may list only its corners, so long spans are lines, not holes."""
    is_si: bool = False
    """True if the units are certain, so that the plausibility checks are skipped."""
    is_platoon: bool = False
    """True if the cars are known to have driven as one platoon."""
    leader_finder: LeaderFinder | None = None
    """The layout's own way to find leaders and gaps, if the usual one does not fit."""
    layout: str = ""
    """A more exact name for the layout than the reader's `NAME`, if there is one."""


@dataclass(frozen=True, repr=False)
class Recording(Displayable):
    """The trajectories in one file, cleaned and in SI units, with an account of how the file was read."""

    path: Path
    format: str
    """The name of the layout that was recognised, such as "OpenACC"."""
    step: float
    """The time between samples in s."""
    table: pd.DataFrame
    """The trajectories, with one row per car and sample."""
    settings: dict[str, str]
    """Each car's time gap setting, for layouts that record it."""
    models: dict[str, str]
    """Each car's make and model, for layouts that record it."""
    cleaning: dict[str, int]
    """How many samples each cleaning rule touched."""
    notes: list[str]
    """What the user should know about how the file was read, including the warnings."""
    simulated: bool
    """True for this package's own trajectory table, in which a gap of 0 or less is a collision."""
    columns: dict[str, ColumnSource] = field(default_factory=dict)
    """The column and unit that each role was read from."""
    unused: list[str] = field(default_factory=list)
    """The names of the columns that were not used."""
    doubts: list[str] = field(default_factory=list)
    """The notes that were also issued as warnings."""
    is_platoon: bool = False
    """True if the layout guarantees that the cars drove as one platoon."""

    @property
    def understanding(self) -> str:
        """A sentence or two that say which layout, columns and units the file was read with."""
        return describe_reading(self.format, self.columns, self.unused)

    @property
    def remarks(self) -> list[str]:
        """The notes that are not warnings, followed by a line for each cleaning rule that touched a sample."""
        return [
            *(x for x in self.notes if x not in self.doubts),
            *(f"{n} {rule}." for rule, n in self.cleaning.items()),
        ]

    @property
    def findings(self) -> list[str]:
        """Sentences on the recording's size and on how it was read and cleaned."""
        size = f"{counted(self.table['vehicle'].nunique(), 'car')} in {len(self.table)} rows"
        return [
            f"{self.path.name} has {size}, every {self.step:.4g} s.",
            self.understanding,
            *self.doubts,
            *self.remarks,
        ]

    @property
    def overview(self) -> TextTable:
        """The first five rows of `table`, for display."""
        return TextTable.of(self.table.head(5).astype({"time": str}), caption="The first rows of `table`.")

    def require_follower(self) -> None:
        """Raise `InputError` unless some car has a positive gap to a leader."""
        if not (self.table["gap"] > 0).any():
            cars = self.table["vehicle"].nunique()
            found = "it holds one car's speed" if cars == 1 else f"none of its {cars} cars has a gap to a leader"
            raise InputError(f"{self.path.name} has no follower: {found}. {' '.join(self.notes)}".strip())
