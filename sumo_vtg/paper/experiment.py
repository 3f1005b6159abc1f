"""The context that an experiment runs in, and the results that it collects there."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from sumo_vtg.errors import RunError
from sumo_vtg.paper.data import PaperRecordings
from sumo_vtg.reports.page import save_figure
from sumo_vtg.sweeps.results import Sweep
from sumo_vtg.sweeps.statistics import half_width
from sumo_vtg.sweeps.study import sweep


@dataclass
class ExperimentResults:
    """What one experiment produced. It is stored as JSON, so that a finished experiment need not run again."""

    values: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For each claim's id, what `ExperimentContext.record` was given: `ours`, `detail`, and any `low`, `high` or
    `cannot`."""
    figures: list[tuple[str, str]] = field(default_factory=list)
    """The file name and the caption of each figure."""
    tables: list[tuple[str, list[dict[str, Any]]]] = field(default_factory=list)
    """The caption and the rows of each table."""


@dataclass
class ExperimentContext:
    """The one argument of an experiment: it holds the folder and the options, and collects the results.

    All experiments share `folder`, so the names of their figures and sweeps begin with the experiment's `name`.
    """

    folder: Path
    name: str
    found_recordings: PaperRecordings | None
    jobs: int | None
    progress: bool
    format: str
    results: ExperimentResults = field(default_factory=ExperimentResults)

    @property
    def recordings(self) -> PaperRecordings:
        """The OpenACC files. An experiment that needs them is run only if they were found."""
        assert self.found_recordings
        return self.found_recordings

    def record(self, claim: str, ours: float | None, detail: str = "", **more: Any) -> None:
        """Record our value for the claim with this id in `claims.toml`. None means that there is no value.

        `detail` is shown beside the value. `more` may give `low` and `high`, the ends of its 95% interval, and
        `cannot`, the reason why the claim cannot be tested as the paper states it.
        """
        self.results.values[claim] = {"ours": math.nan if ours is None else ours, "detail": detail, **more}

    def record_mean(self, claim: str, by_seed: pd.Series, detail: str = "") -> None:
        """Record the mean over the seeds, with its 95% interval, as our value for a claim."""
        mean, width = by_seed.mean(), half_width(by_seed)
        self.record(claim, mean, detail, low=mean - width, high=mean + width)

    def add_figure(self, name: str, figure: Figure, caption: str) -> None:
        """Save a figure as PNG and in the chosen format, and add it to the report."""
        save_figure(figure, self.folder / f"{self.name}_{name}.png", [self.format])
        self.results.figures.append((f"{self.name}_{name}.png", caption))

    def add_table(self, table: pd.DataFrame, caption: str) -> None:
        """Add a table to the report."""
        self.results.tables.append((caption, table.to_dict("records")))

    def sweep(self, name: str, scenario: Any, laws: Any = None, **options: Any) -> Sweep:
        """Run or resume a sweep in a subfolder of its own. Raise `RunError` if any of its runs failed."""
        out = self.folder / "sweeps" / f"{self.name}-{name}"
        result = sweep(scenario, laws, out=out, jobs=self.jobs, progress=self.progress, **options)
        if len(result.failed):
            raise RunError(f"{len(result.failed)} runs failed. The first: {result.failed['error'].iloc[0]}")
        return result
