"""The result of `optimize`, as read from its folder."""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sumo_vtg.common.files import PathLike, plain, read_json, require_keys, write_csv, write_json
from sumo_vtg.common.manifest import read_manifest
from sumo_vtg.display.names import label, name_and_unit, scale
from sumo_vtg.display.numbers import cell, counted, with_interval
from sumo_vtg.display.tables import Displayable, TextTable
from sumo_vtg.errors import InputError
from sumo_vtg.settings.schema import WARN_ABOVE
from sumo_vtg.sweeps.statistics import half_width

FOUND = "found.json"
"""The file in which a search keeps what it has found so far."""


@dataclass(frozen=True, repr=False)
class Optimization(Displayable):
    """The result of `optimize`."""

    folder: Path
    manifest: dict[str, Any]
    candidates: pd.DataFrame
    """A row per candidate: its settings, its `value` on the search's seeds, and any requirement that it `failed`."""
    runs: pd.DataFrame
    """A row per fresh seed, for the `candidate` "best" and for the "defaults"."""
    best: dict[str, float] | None
    """The best values by dotted key, or None if no candidate has met the requirements or the search is unfinished."""
    found: dict[str, Any]

    @property
    def _plan(self) -> dict[str, Any]:
        return self.manifest["plan"]

    def _on_fresh_seeds(self, candidate: str, measure: str) -> pd.Series:
        """Return a measure by seed. It is empty unless every seed has it, since those that lack it may be the worst."""
        if measure not in self.runs:
            return pd.Series(dtype=float)
        values = self.runs[self.runs["candidate"] == candidate].set_index("seed")[measure].astype(float)
        return values if values.notna().all() else values[:0]

    @property
    def summary(self) -> dict[str, Any]:
        """The best settings, and their `value` on fresh seeds beside that of the defaults, as in `summary.json`."""
        plan, simulated = self._plan, self.candidates[self.candidates["simulated"]]
        best, defaults = (self._on_fresh_seeds(name, plan["measure"]) for name in ("best", "defaults"))
        means = {"value": best, "default_value": defaults, "change": best - defaults}
        return plain(
            {
                "law": plan["law"],
                "measure": plan["measure"],
                "best": self.best,
                **{key: values.mean() for key, values in means.items()},
                **{f"{key}_ci95": half_width(values) for key, values in means.items()},
                "search_value": self.found.get("search_value"),
                "defaults": plan["defaults"],
                "seeds": plan["seeds"],
                "fresh_seeds": plan["fresh_seeds"],
                "candidates": len(self.candidates),
                "simulated": len(simulated),
                "failed_requirements": dict(Counter(self.candidates["failed"].dropna())),
                "notes": self.notes,
            }
        )

    def _mean_text(self, values: pd.Series, measure: str) -> str:
        return with_interval(scale(measure) * values.mean(), scale(measure) * half_width(values))

    @property
    def findings(self) -> list[str]:
        plan, count, simulated = self._plan, len(self.candidates), int(self.candidates["simulated"].sum())
        failed = ", ".join(
            f"{n} failed the requirement {name}" for name, n in Counter(self.candidates["failed"].dropna()).items()
        )
        effort = (
            f"Of {counted(count, 'candidate')}, {simulated} were simulated, with {counted(len(plan['seeds']), 'seed')}"
        )
        effort += f"; {failed}." if failed else "."
        if not self.found["is_finished"]:
            return ["This search is unfinished. Run it again.", effort]
        if self.best is None:
            nearest = self.found["nearest"]
            return [
                f"No candidate meets the requirement {nearest['requirement']}.",
                f"The nearest has {_settings_text(nearest['values'])}: {nearest['cause']}",
                effort,
            ]
        measure, sentences = plan["measure"], [f"The best for {plan['law']} is {_settings_text(self.best)}."]
        (name, unit), best = name_and_unit(measure), self._on_fresh_seeds("best", measure)
        if len(best) and measure not in self.best:
            defaults, unit = self._on_fresh_seeds("defaults", measure), unit and f" {unit}"
            value = f"{name} on {counted(len(best), 'fresh seed')}: {self._mean_text(best, measure)}{unit}"
            if len(defaults):
                change = self._mean_text(best - defaults, measure)
                value += f", against {self._mean_text(defaults, measure)} for the defaults."
                value += f" The paired change is {change}{unit}"
            sentences.append(f"{value}.")
        return [*sentences, effort]

    @property
    def overview(self) -> TextTable:
        plan = self._plan
        if self.best is None:
            return TextTable([], [])
        rows = [[key, f"{value:g}", _number(plan["defaults"][key])] for key, value in self.best.items()]
        for measure in (x for x in plan["measures"] if x not in self.best):
            means = (self._mean_text(self._on_fresh_seeds(name, measure), measure) for name in ("best", "defaults"))
            rows.append([label(measure), *means])
        failures = self.found["fresh_failures"]
        if plan["requirements"]:
            rows.append(["Meets the requirements", *(cell(name not in failures) for name in ("best", "defaults"))])
        return TextTable(["", "Best", "Defaults"], rows, "Measures are means on fresh seeds, with 95% intervals.")

    @property
    def notes(self) -> list[str]:
        """What a reader must know before trusting the result."""
        notes, plan = [], self._plan
        for name, (requirement, cause) in self.found.get("fresh_failures", {}).items():
            subject = "On fresh seeds, the best candidate fails" if name == "best" else "The defaults fail"
            notes.append(f"{subject} the requirement {requirement}: {cause}")
        for key, value in (self.best or {}).items():
            if min(abs(value - end) for end in plan["ranges"][key][:2]) <= 0.01 * abs(value):
                notes.append(f"The best {key} lies at the end of its range. A wider range may hold a better one.")
        if self.best is not None:
            notes += _notes_on_runs(self.runs[self.runs["candidate"] == "best"], plan["measure"])
        return [*notes, *self.found.get("notes", ()), *self.manifest["notes"]]

    def write_tables(self) -> None:
        write_csv(self.folder / "candidates.csv", self.candidates)
        write_csv(self.folder / "runs.csv", self.runs)
        write_json(self.folder / "summary.json", self.summary)


def _number(value: float | None) -> str:
    return "–" if value is None else f"{value:g}"


def _settings_text(values: dict[str, float]) -> str:
    return ", ".join(f"{key} = {value:g}" for key, value in values.items())


def _notes_on_runs(runs: pd.DataFrame, measure: str) -> list[str]:
    """Return the warnings about ways in which a search can reach a good value that means nothing."""
    worst = runs.select_dtypes("number").max()
    causes = set(runs.get("limited_by", ())) & {"demand", "entry", "unclear"}
    notes = {
        "Cars collided under the best candidate. Add --require crash-free.": worst.get("collisions", 0) > 0,
        "SUMO teleported cars under the best candidate, which flatters it.": worst.get("teleports", 0) > 0,
        f"SUMO overrode over {WARN_ABOVE:.0%} of the best candidate's commands, which affects its value. "
        f"Add --require 'override_share<={WARN_ABOVE}'.": worst.get("override_share", math.nan) > WARN_ABOVE,
        "Congestion did not limit the best outflow, so it is a lower bound. Raise the demand.": (
            measure == "outflow_veh_h" and causes
        ),
    }
    return [text for text, applies in notes.items() if applies]


def load_optimization(folder: PathLike) -> Optimization:
    """Read the folder of `optimize`, finished or not."""
    folder = Path(folder)
    if (manifest := read_manifest(folder))["command"] != "optimize":
        raise InputError(f"{folder} holds the results of `{manifest['command']}`, not of `optimize`.")
    require_keys(found := read_json(folder / FOUND), ("candidates", "is_finished"), folder / FOUND)
    columns = ["candidate", *manifest["plan"]["ranges"], "simulated", "value", "failed", "cause"]
    candidates = pd.DataFrame(found["candidates"], columns=columns).astype({"simulated": bool, "value": float})
    runs = pd.DataFrame(found.get("runs") or {"candidate": [], "seed": []})
    return Optimization(folder, manifest, candidates, runs, found.get("best"), found)
