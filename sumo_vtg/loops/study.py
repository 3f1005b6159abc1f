"""`detectors` and its result."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sumo_vtg.common.files import PathLike, digest, fingerprint, plain
from sumo_vtg.common.manifest import Study, read_manifest
from sumo_vtg.display.numbers import cell, counted, with_unit
from sumo_vtg.display.tables import Displayable, TextTable
from sumo_vtg.errors import InputError
from sumo_vtg.loops.comparison import GOOD_GEH, Comparison
from sumo_vtg.measures.breakdowns import Breakdown, DetectorGrid
from sumo_vtg.readers.loops.table import DetectorTable, read_detectors
from sumo_vtg.runs.result import Run
from sumo_vtg.runs.stored import read_detector_rows
from sumo_vtg.settings.base import validate
from sumo_vtg.settings.reading import DetectorReading, given

_MOST_LISTED = 10


def breakdown_table(breakdowns: list[Breakdown]) -> pd.DataFrame:
    """Return a row for each breakdown."""
    return pd.DataFrame(breakdowns, columns=list(Breakdown._fields))


@dataclass(frozen=True, repr=False)
class DetectorAnalysis(Displayable):
    """The result of `detectors`."""

    file: DetectorTable
    settings: dict[str, Any]
    comparison: Comparison | None = None
    """How far the run that it was set against agrees with it."""

    @property
    def table(self) -> pd.DataFrame:
        """A row for each station and interval, in SI units and veh/h. A hole has no row."""
        return self.file.grid.table()

    @cached_property
    def breakdowns(self) -> pd.DataFrame:
        """A row for each breakdown, with the flow before it, its discharge and the drop."""
        return breakdown_table(self.file.grid.breakdowns())

    def moment(self, seconds: float) -> str:
        """Return a time as the file would show it."""
        if not self.file.is_time_of_day:
            return f"{seconds:.10g}"
        moment = datetime.combine(self.file.first_day or datetime.min, time()) + timedelta(seconds=max(seconds, 0))
        return f"{moment:%Y-%m-%d %H:%M}" if self.file.first_day else f"{moment:%H:%M}"

    def breakdown_overview(self, breakdowns: pd.DataFrame, caption: str) -> TextTable:
        """Return a list of breakdowns for display, with their times as the file would show them."""
        if self.file.is_time_of_day:
            breakdowns = breakdowns.assign(time=breakdowns["time"].map(self.moment)).rename(columns={"time": "begin"})
        return TextTable.of(breakdowns, caption=caption if len(breakdowns) else "")

    @property
    def study(self) -> Study:
        """The command, name and fingerprint that identify this result when it is saved."""
        return Study("detectors", self.settings["file"].partition(".")[0], digest(self.settings))

    @property
    def summary(self) -> dict[str, Any]:
        """The size of the table, its plain means, its breakdowns and any errors, as a dictionary."""
        grid, drops = self.file.grid, self.breakdowns["drop_pct"].dropna()
        summary = {
            "stations": len(grid.stations),
            "intervals": int(grid.has_values.sum()),
            "interval_s": grid.interval,
            "holes": grid.holes,
            "first_day": self.file.first_day and self.file.first_day.isoformat(),
            "mean_flow_veh_h": pd.Series(grid.flow.ravel()).mean(),
            "mean_speed_m_s": pd.Series(grid.speed.ravel()).mean(),
            "median_drop_pct": drops.median() if len(drops) else None,
            "breakdowns": self.breakdowns.to_dict("records"),
        }
        if self.comparison:
            summary["against"] = self.comparison.summary | {"by_station": self.comparison.stations.to_dict("records")}
        return plain(summary)

    @property
    def findings(self) -> list[str]:
        """Sentences on the table's size and means, on its breakdowns, and on the errors of a run."""
        summary, drops = self.summary, self.breakdowns["drop_pct"].count()
        found = [
            f"{self.settings['file']} has {counted(summary['stations'], 'station')} and "
            f"{counted(summary['intervals'], 'interval')} of {summary['interval_s']:g} s.",
            f"The mean flow is {cell(summary['mean_flow_veh_h'])} veh/h over all lanes, and the mean speed "
            f"{cell(summary['mean_speed_m_s'])} m/s.",
            f"It shows {counted(len(self.breakdowns), 'breakdown')}.",
        ]
        if drops:
            drop = with_unit("drop_pct", summary["median_drop_pct"])
            found.append(f"The capacity drop can be measured for {drops} of them, and its median is {drop}.")
        if against := summary.get("against"):
            found += [
                f"At {counted(against['stations'], 'station')}, the run's flow has a GEH below {GOOD_GEH:g} in "
                f"{100 * against['geh_below_5_share']:.0f}% of the intervals after its warm-up.",
                f"The RMS error of its speed is {cell(against['speed_rmse_m_s'])} m/s.",
            ]
        return found

    @property
    def overview(self) -> TextTable:
        """The errors at each station if there is a run to compare, and else the longest breakdowns."""
        if self.comparison:
            caption = "An error is the simulated value less the measured one. The first GEH is that of the mean flows."
            return TextTable.of(self.comparison.stations, caption=caption)
        longest = self.breakdowns.astype({"duration_s": float}).nlargest(_MOST_LISTED, "duration_s").sort_index()
        which = "Breakdowns" if len(longest) == len(self.breakdowns) else f"The {_MOST_LISTED} longest breakdowns"
        return self.breakdown_overview(longest, f"{which}. Flows are after the bottleneck, over all lanes.")


def _simulated(run: Run | PathLike) -> tuple[pd.DataFrame, float]:
    """Return a run's rows of detectors and its warm-up in s. Its trajectories are not read."""
    if isinstance(run, Run):
        rows, warmup, name = run.detectors, getattr(run.scenario, "warmup", 0.0), run.scenario.name
    else:
        folder = Path(run).parent if Path(run).is_file() else Path(run)
        if (manifest := read_manifest(folder))["command"] != "run":
            raise InputError(f"{folder} holds the results of `{manifest['command']}`. --against needs a run.")
        warmup, name = manifest["settings"].get("warmup", 0.0), str(folder)
        rows = read_detector_rows(folder)
    if rows is None or rows.empty:
        raise InputError(f"{name} has no detectors. Give a run of a minute or more on a motorway.")
    return rows, warmup


def _seconds(moment: float | str | None) -> float | None:
    """Return a time that is given in s or as hh:mm, in s."""
    if not isinstance(moment, str):
        return moment
    hours, colon, minutes = moment.partition(":")
    try:
        return 3600 * int(hours) + 60 * float(minutes) if colon else float(moment)
    except ValueError:
        raise InputError(f"The time {moment!r} is neither a number of seconds nor hh:mm.") from None


def detectors(
    file: PathLike,
    *,
    against: Run | PathLike | None = None,
    columns: dict[str, str] | str | None = None,
    units: dict[str, str] | str | None = None,
    start: float | str | None = None,
    end: float | str | None = None,
    offset: float | None = None,
    sheet: str | None = None,
) -> DetectorAnalysis:
    """Read a table of loop detectors, find its breakdowns, and set a run beside it.

    Parameters
    ----------
    against
        A run on a motorway, or its folder. Its time 0 is the first row that is read.
    columns, units
        Column names and units by role, such as ``{"flow": "Volume"}`` and ``{"position": "mi", "flow": "count"}``.
    start, end
        The part of the file to read, in s or as hh:mm. With dates, they count from the first day's midnight.
    offset
        The file's position in m at which the run's road starts. Stations of the same name are paired without it.
    sheet
        A workbook's sheet, by default the first whose header is understood.
    """
    path, reading = Path(file), validate(DetectorReading, given(columns=columns, units=units, sheet=sheet))
    if offset is not None and (against is None or not np.isfinite(offset)):
        raise InputError("--offset is a position in m, and needs --against.")
    start, end = _seconds(start), _seconds(end)
    table, comparison = read_detectors(path, reading, start, end), None
    settings = {"file": path.name, "fingerprint": fingerprint(path), "start": start, "end": end} | reading.options()
    if against is not None:
        rows, warmup = _simulated(against)
        origin = -offset if offset and reading.has_falling_positions else offset
        comparison = Comparison.of(table.grid, DetectorGrid.from_table(rows), warmup, origin)
        settings |= {"against": digest(rows.to_csv()), "offset": offset, "warmup": warmup}
    return DetectorAnalysis(table, settings, comparison)
