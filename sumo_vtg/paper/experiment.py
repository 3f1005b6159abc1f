"""What an experiment is given, and what it hands back."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from sumo_vtg.errors import RunError
from sumo_vtg.paper.data import Data
from sumo_vtg.reports.page import save_figure
from sumo_vtg.sweeps.results import Sweep
from sumo_vtg.sweeps.statistics import half_width
from sumo_vtg.sweeps.study import sweep


@dataclass
class Findings:
    values: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By claim: `ours`, and where they apply `low`, `high`, `detail` and `cannot`."""
    figures: list[tuple[str, str]] = field(default_factory=list)
    """File and caption."""
    tables: list[tuple[str, list[dict[str, Any]]]] = field(default_factory=list)


@dataclass
class Bench:
    """One experiment's folder and tools."""

    folder: Path
    name: str
    found_data: Data | None
    jobs: int | None
    progress: bool
    format: str
    findings: Findings = field(default_factory=Findings)

    @property
    def data(self) -> Data:
        assert self.found_data
        return self.found_data

    def note(self, claim: str, ours: float | None, detail: str = "", **more: Any) -> None:
        self.findings.values[claim] = {"ours": math.nan if ours is None else ours, "detail": detail, **more}

    def note_mean(self, claim: str, by_seed: pd.Series, detail: str = "") -> None:
        mean, width = by_seed.mean(), half_width(by_seed)
        self.note(claim, mean, detail, low=mean - width, high=mean + width)

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        save_figure(figure, self.folder / f"{self.name}_{name}.png", [self.format])
        self.findings.figures.append((f"{self.name}_{name}.png", caption))

    def table(self, table: pd.DataFrame, caption: str) -> None:
        self.findings.tables.append((caption, table.to_dict("records")))

    def sweep(self, name: str, scenario: Any, laws: Any = None, **options: Any) -> Sweep:
        out = self.folder / "sweeps" / f"{self.name}-{name}"
        result = sweep(scenario, laws, out=out, jobs=self.jobs, progress=self.progress, **options)
        if len(result.failed):
            raise RunError(f"{len(result.failed)} runs failed. The first: {result.failed['error'].iloc[0]}")
        return result
