"""A sweep's results, read back from its folder."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from sumo_vtg.common.files import PathLike, plain, read_trajectories, write_atomically, write_csv
from sumo_vtg.common.manifest import read_manifest
from sumo_vtg.display.numbers import counted
from sumo_vtg.display.tables import Displayable, TextTable
from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.measures.road_log import TELEPORT_EFFECT, filling_warnings
from sumo_vtg.runs.stored import stored_scenario
from sumo_vtg.settings.scenario import Scenario
from sumo_vtg.settings.schema import WARN_ABOVE
from sumo_vtg.sweeps import ranking
from sumo_vtg.sweeps.overview import collisions, extremes, with_intervals
from sumo_vtg.sweeps.plan import Grid
from sumo_vtg.sweeps.statistics import TEXT_MEASURES, summarise
from sumo_vtg.sweeps.store import Store


@dataclass(frozen=True, repr=False)
class Sweep(Displayable):
    """The result of a sweep, as read from its folder by `sweep` or `load_sweep`."""

    folder: Path
    manifest: dict[str, Any]
    grid: Grid
    runs: pd.DataFrame
    """A row per finished or failed run."""
    table: pd.DataFrame
    """A row per law, penetration and varied values, as in `summary.csv`."""
    differences: pd.DataFrame | None = None
    """A row per pair of laws and point: the lead in outflow, paired by seed."""
    own_measures: tuple[str, ...] = ()
    run_notes: tuple[str, ...] = ()
    """What the runs have said of their scenario, such as that a device does not act, and which files are damaged."""

    @property
    def failed(self) -> pd.DataFrame:
        """The runs that went wrong. A design that has no solution is an answer, and not among them."""
        return self.runs[(self.runs["status"] == "failed") & ~self.runs["infeasible"]]

    @cached_property
    def scenario(self) -> Scenario:
        return stored_scenario(self.manifest)

    @property
    def command_column(self) -> str:
        return _command_column(self.grid)

    @property
    def counts(self) -> dict[str, int]:
        return {
            "planned": self.grid.size(),
            "ok": int((self.runs["status"] == "ok").sum()),
            "failed": len(self.failed),
            "infeasible": int(self.runs["infeasible"].sum()),
            "missing": self.grid.size() - len(self.runs),
        }

    @property
    def notes(self) -> list[str]:
        """What a reader must know before trusting the table."""
        counts, table, notes = self.counts, self.table, []
        if counts["missing"]:
            notes.append(
                f"This sweep is unfinished: {counts['ok']} of {counts['planned']} runs are there. Run it again."
            )
        if counts["failed"]:
            notes.append(
                f"{counts['failed']} of {counts['planned']} runs failed. The first: {self.failed['error'].iloc[0]}"
            )
        if counts["infeasible"]:
            notes.append(
                f"{counts['infeasible']} runs were left out, because the law has no solution for their values."
            )
        if "yield_share" in table:
            shares = (table["override_share"] + table["yield_share"]).groupby(table["law"], sort=False).max()
            notes += [
                f"SUMO, not {law}, chose the speed in up to {share:.0%} of steps, so the results partly reflect SUMO's "
                "driving. To see why, give one such case to `sumo-vtg run`."
                for law, share in shares[shares > WARN_ABOVE].items()
            ]
            if guarded := list(table["law"][table["min_ttc_guarded"] > 0].unique()):
                notes.append(
                    f"In some runs of {', '.join(guarded)}, the least TTC came while SUMO's safe speed was braking "
                    "the car. The law alone would have come closer. To judge its safety, use `assess`."
                )
            if table["outflow_veh_h"][table["runs"] > 0].isna().any():
                notes.append(
                    f"Runs that end within the warm-up of {self.manifest['settings']['warmup']:g} s have no outflow. "
                    "Lower `warmup`, or raise `duration`."
                )
        if "limited_by" in table and self.scenario.report_contents().ranked == "outflow_veh_h":
            notes += ranking.cannot_rank(table, list(self.grid.vary))
        if "limited_by" in table:
            cause = "filling" if (self.runs["limited_by"] == "filling").any() else "demand"
            if len(times := self.runs["travel_time_s"][self.runs["limited_by"] == cause]):
                notes += filling_warnings(cause, times.mean(), self.manifest["settings"]["warmup"])
        if "peak_is_lower_bound" in table and (unbroken := table["law"][table["peak_is_lower_bound"] > 0]).size:
            laws = ", ".join(unbroken.unique())
            notes.append(
                f"In some runs of {laws} no queue lasted, so the peak flow is only a lower bound. Raise the demand."
            )
        if "vehicles" in table and (empty := int((self.runs["vehicles"] == 0).sum())):
            notes.append(f"No vehicle drove in {empty} runs. Check the demand, and `duration`.")
        if crashes := int(table["collided"].sum()):
            notes.append(
                f"Cars collided in {counted(crashes, 'run')}. Such a run counts with a minimum TTC of 0, and no DRAC."
                + ("" if "filter_share" in table else " Try safety.filter = true.")
            )
        if "teleports" in table and (teleported := int((self.runs["teleports"] > 0).sum())):
            notes.append(f"In {teleported} runs SUMO teleported cars, after a long wait or a crash. {TELEPORT_EFFECT}")
        means = [name.removesuffix("_n") for name in table if name.endswith("_n") and name not in self.grid.vary]
        if partial := [name for name in means if table[f"{name}_n"].between(1, table["runs"] - 1).any()]:
            notes.append(
                f"Some means of {', '.join(partial)} cover only the seeds in which that is defined, as `_n` says. "
                "The seeds left out may be the worst: see runs.csv."
            )
        return [*notes, *self.run_notes, *self.manifest.get("notes", [])]

    @property
    def rankings(self) -> list[str]:
        """For each penetration and set of varied values, a sentence that ranks the laws."""
        if self.differences is None:
            return []
        return list(
            ranking.rankings(
                self.table, self.differences, list(self.grid.vary), str(self.scenario.report_contents().ranked)
            )
        )

    @property
    def measure_groups(self) -> dict[str, list[str]]:
        """The measures that each figure draws, as far as the folder has them."""
        groups = {**self.scenario.report_contents().sweep, "own_measures": self.own_measures}
        return {name: found for name, keys in groups.items() if (found := [x for x in keys if x in self.table])}

    @property
    def keys(self) -> list[str]:
        """The columns that tell the rows of `table` apart."""
        return ["law", "penetration", *self.grid.vary] if self.scenario.is_road else ["law", *self.grid.vary]

    @property
    def findings(self) -> list[str]:
        counts, main = self.counts, next(iter(self.measure_groups.values()), [])
        seeds = counted(self.grid.seeds, "seed")
        size = f"{counts['ok']} of {counts['planned']} runs of {self.scenario.name}, from {seeds}."
        if watch := self.manifest.get("watch"):
            size += f" The watch {watch} acted on each."
        if not main:
            return [size]
        measure = ranked if (ranked := self.scenario.report_contents().ranked) in self.table else main[0]
        spread = extremes(self.table, list(self.grid.vary), str(measure), self.scenario.is_road)
        order = [f"{x} {ranking.RANKING_KEY}" for x in self.rankings[-1:]]
        bounds = ranking.lower_bounds(self.table) if measure == "outflow_veh_h" else ()
        return [size, *spread, *([] if self.grid.vary else order), *bounds, collisions(self.table)]

    @property
    def overview(self) -> TextTable:
        main, own = self.scenario.report_contents().main_measures, self.own_measures[:2]
        measures = [*[key for key in main if key in self.table][: max(5 - len(self.grid.vary) - len(own), 2)], *own]
        has_seeds = self.grid.seeds > 1
        caption = "Means over the seeds, with their 95% confidence intervals." if has_seeds else "From one seed."
        if "mean_l2_gain" in measures:
            caption += (
                " The L2 gain is an estimate, and can be off by a tenth or more."
                " Where a law has a linear form, `stability` gives the exact gain."
            )
        words = [word for word in TEXT_MEASURES if word != "limited_by" or "outflow_veh_h" in measures]
        return TextTable.of(with_intervals(self.table, self.keys, measures, words), caption=caption)

    @property
    def summary(self) -> dict[str, Any]:
        return plain({**self.counts, "notes": self.notes, "summary": self.table.to_dict("records")})

    def samples(self) -> dict[str, pd.DataFrame]:
        """Return trajectories of the first seed, with no ACC car and at the highest penetration, by law."""
        store, found = Store(self.folder), {}
        for task in replace(self.grid, seeds=1).tasks():
            paths = [store.trajectories_path(replace(task, keep=keep)) for keep in ("sample", "all")]
            if task.keep == "sample" and (path := next(filter(Path.exists, paths), None)):
                try:
                    found[task.law] = read_trajectories(path)
                except InputError as error:
                    warnings.warn(f"{error} It is left out of the figures. Run the sweep again.", ResultWarning, 2)
        return found

    def sample_roads(self) -> dict[str, dict[str, Any]]:
        """Return the edges that the positions of each of `samples` run along."""
        store, tasks = Store(self.folder), replace(self.grid, seeds=1).tasks()
        return {x.law: (store.record(x) or {}).get("figures", {}).get("road", {}) for x in tasks if x.keep == "sample"}

    def write_tables(self) -> None:
        write_csv(self.folder / "runs.csv", self.runs)
        write_csv(self.folder / "summary.csv", self.table)
        write_atomically(self.folder / "summary.tex", self.overview.latex())
        if self.differences is not None:
            write_csv(self.folder / "differences.csv", self.differences)


def _command_column(grid: Grid) -> str:
    """Return the name of the column with the shell command that repeats a run. A setting is called `command` too."""
    return "repeat_command" if "command" in grid.vary else "command"


def _column_values(values: list[Any]) -> Callable[[Any], Any]:
    """Return a function that shows a varied key's values: as they are if all are of one simple kind, else as text."""
    kinds = {float if type(value) is int else type(value) for value in values}
    if len(kinds) == 1 and kinds <= {float, bool, str}:
        return lambda value: value
    return str


def discount_crashes(runs: pd.DataFrame) -> None:
    """Give each run with a crash a least TTC of 0 and no DRAC, as their last values depend on the step alone."""
    if "collisions" in runs:
        crashed, least = runs["collisions"] > 0, runs["min_ttc_s"].copy()
        for name in runs.columns.intersection(["acc_min_ttc_s", "human_min_ttc_s"]):
            runs.loc[crashed & (runs[name] == least), name] = 0.0
        runs.loc[crashed, ["min_ttc_s", "max_drac_m_s2"]] = 0.0, math.nan


def load_sweep(folder: PathLike) -> Sweep:
    """Read a sweep's folder, finished or not."""
    folder = Path(folder)
    manifest = read_manifest(folder)
    if manifest["command"] != "sweep":
        raise InputError(f"{folder} holds the results of `{manifest['command']}`, not of a sweep.")
    grid, store, rows, notes = Grid(**manifest["grid"]), Store(folder), [], []
    measures: dict[str, None] = {}
    own: dict[str, None] = {}
    command, shown = _command_column(grid), {key: _column_values(values) for key, values in grid.vary.items()}
    for task in grid.tasks():
        if record := store.record(task):
            numbers = {key: value for key, value in record.get("figures", {}).items() if not isinstance(value, dict)}
            numbers |= (theirs := record.get("figures", {}).get("own", {}))
            measures, own = measures | dict.fromkeys(numbers), own | dict.fromkeys(theirs)
            notes += record.get("notes", ())
            varied = {key: shown[key](value) for key, value in task.varied.items()}
            rows.append({**record, command: record.get("command", math.nan), **varied, **numbers, "key": task.key})
        elif damaged := store.damaged_record(task):
            notes.append(f"{damaged} is damaged, so its run is left out.")
    head = ["law", "penetration", "seed", *grid.vary, "status"]
    runs = pd.DataFrame(rows, columns=[*head, *measures, "infeasible", "error", command, "key"])
    runs["infeasible"] = runs["infeasible"].eq(True)
    measures = {name: None for name in measures if name not in TEXT_MEASURES}
    empty = [name for name in measures if runs[name].dtype == object]
    runs[empty] = runs[empty].astype(float)
    discount_crashes(runs)
    keys, ranked, pairs = list(grid.vary), stored_scenario(manifest).report_contents().ranked, None
    table = summarise(runs, keys, list(measures), ranked)
    if ranked and ranked in runs:
        pairs = ranking.differences(runs, keys, ranked)
        table["ahead_of"] = ranking.ahead_of(table, pairs, keys)
    return Sweep(folder, manifest, grid, runs, table, pairs, tuple(own), tuple(dict.fromkeys(notes)))
