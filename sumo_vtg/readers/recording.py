"""What a reader finds, and the recording that is made of it."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from sumo_vtg.display.numbers import counted
from sumo_vtg.display.tables import Displayable, TextTable
from sumo_vtg.errors import InputError
from sumo_vtg.readers.leaders import Finder
from sumo_vtg.readers.roles import listed
from sumo_vtg.readers.sheet import Use

LONGEST_BRIDGE = 1.0  # s


@dataclass
class Raw:
    """What a reader found."""

    rows: pd.DataFrame
    """time, vehicle and speed; and gap and leader, or what they follow from: spacing or position, length and lane."""
    settings: dict[str, str] = field(default_factory=dict)
    """Each car's time gap setting."""
    models: dict[str, str] = field(default_factory=dict)
    """Each car's make, where its name says more."""
    notes: list[str] = field(default_factory=list)
    simulated: bool = False
    """In a simulation a gap of 0 or less is a collision, not a fault of the sensor."""
    sparse: bool = False
    """A drive cycle may list only its corners, so long spans are straight lines and no holes."""
    is_si: bool = False
    """Whether the units are beyond doubt."""
    is_platoon: bool = False
    """Whether the cars are known to have driven as one."""
    finder: Finder | None = None
    layout: str = ""
    """Where the reader's name says too little."""


@dataclass(frozen=True, repr=False)
class Recording(Displayable):
    """A file, read and cleaned."""

    path: Path
    format: str
    step: float
    table: pd.DataFrame
    settings: dict[str, str]
    models: dict[str, str]
    cleaning: dict[str, int]
    """How many samples each cleaning rule touched."""
    notes: list[str]
    simulated: bool
    columns: dict[str, Use] = field(default_factory=dict)
    """The column and unit that each role was read from."""
    unused: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """Those of the notes that were given as warnings."""
    is_platoon: bool = False

    @property
    def understanding(self) -> str:
        """The layout, columns and units, in a sentence or two."""
        parts = [
            f"{role} = {use.column}" + f" [{use.unit}{', assumed' * (use.unit_from == 'assumed')}]" * bool(use.unit)
            for role, use in self.columns.items()
        ]
        return f"Read as {self.format}: {', '.join(parts)}." + f" Not used: {listed(self.unused, 8)}." * bool(
            self.unused
        )

    @property
    def remarks(self) -> list[str]:
        """The notes that are no doubts, and what cleaning did."""
        return [
            *(x for x in self.notes if x not in self.doubts),
            *(f"{n} {rule}." for rule, n in self.cleaning.items()),
        ]

    @property
    def findings(self) -> list[str]:
        size = f"{counted(self.table['vehicle'].nunique(), 'car')} in {len(self.table)} rows"
        return [
            f"{self.path.name} has {size}, every {self.step:.4g} s.",
            self.understanding,
            *self.doubts,
            *self.remarks,
        ]

    @property
    def overview(self) -> TextTable:
        return TextTable.of(self.table.head(5).astype({"time": str}), caption="The first rows of `table`.")

    def require_follower(self) -> None:
        if not (self.table["gap"] > 0).any():
            cars = self.table["vehicle"].nunique()
            found = "it holds one car's speed" if cars == 1 else f"none of its {cars} cars has a gap to a leader"
            raise InputError(f"{self.path.name} has no follower: {found}. {' '.join(self.notes)}".strip())
