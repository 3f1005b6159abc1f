"""An assessment's results, read back from its folder."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sumo_vtg.assessment.parts import SAFETY_CASES
from sumo_vtg.assessment.plan import AssessPlan
from sumo_vtg.common.files import PathLike, plain, write_atomically, write_csv, write_json
from sumo_vtg.common.manifest import read_manifest
from sumo_vtg.display.numbers import counted, with_interval
from sumo_vtg.display.tables import Displayable, TextTable
from sumo_vtg.errors import InputError
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.schema import WARN_ABOVE
from sumo_vtg.sweeps.statistics import commonest, half_width
from sumo_vtg.sweeps.store import Store

_KEYS = ["law", "part", "case", "speed", "actuator", "filter", "figure"]
_UNANSWERED = ("not applicable", "failed")


def _crashes(rows: pd.DataFrame) -> str:
    return str(int((rows["verdict"] == "crashed").sum()))


def _number(digits: int) -> Callable[[pd.DataFrame], str]:
    return lambda rows: "–" if math.isnan(value := rows["value"].max()) else f"{value:.{digits}f}"


def _comfort(rows: pd.DataFrame) -> str:
    return "crash" if (rows["verdict"] == "crashed").any() else _number(1)(rows)


_COLUMNS: dict[str, tuple[str, str, Callable[[pd.DataFrame], str]]] = {
    "string stable": (
        "stability",
        "figure == 'peak_gain'",
        lambda x: "yes" if x["verdict"].iloc[0] == "string-stable" else "no",
    ),
    "delay borne (s)": ("stability", "figure == 'max_string_stable_delay_s'", _number(2)),
    "crashes": ("safety", "figure == 'min_gap_m' and filter == False", _crashes),
    "with filter": ("safety", "figure == 'min_gap_m' and filter == True", _crashes),
    "comfort": ("comfort", "figure != ''", _comfort),
    "veh/h at 50%": (
        "capacity",
        "figure == 'outflow_veh_h' and (case.str.endswith(' 50%') or law == @HUMAN)",
        _number(0),
    ),
    "veh/h at 100%": ("capacity", "figure == 'outflow_veh_h' and not case.str.endswith(' 50%')", _number(0)),
    "fuel (g/km)": ("capacity", "figure == 'fuel_g_km' and not case.str.endswith(' 50%')", _number(0)),
}
"""The overview's columns: the part, its rows, and the text for one actuator."""


@dataclass(frozen=True, repr=False)
class Assessment(Displayable):
    """An assessment's folder, read back."""

    folder: Path
    manifest: dict[str, Any]
    plan: AssessPlan
    figures: pd.DataFrame
    """A row per measure, as in `assessment.csv`. Those of capacity are means over the seeds, with `ci95`."""
    missing: int

    @property
    def table(self) -> pd.DataFrame:
        """A row per law, as text. A cell has a value for each actuator."""
        rows = []
        for law in [*self.plan.laws, *[HUMAN] * ("capacity" in self.plan.parts)]:
            row = {"law": law}
            for title, (part, wanted, text) in _COLUMNS.items():
                if part in self.plan.parts:
                    every = self.figures[(self.figures["law"] == law) & (self.figures["part"] == part)]
                    own, missing = every.query(wanted), "failed" if (every["verdict"] == "failed").any() else "n/a"
                    found = [own[own["actuator"] == name] for name in ([""] if law == HUMAN else self.plan.actuators)]
                    cell = "/".join(text(x) + self._partial(x) if len(x) else missing for x in found)
                    row[title] = cell if len(own) else "" if law == HUMAN else missing
            rows.append(row)
        return pd.DataFrame(rows)

    def _partial(self, rows: pd.DataFrame) -> str:
        count = rows["n"].min()
        return f" (n={count})" * bool(rows["part"].iloc[0] == "capacity" and count < self.plan.seeds)

    @property
    def legend(self) -> str:
        road = self.manifest["settings"]
        parts = {
            "safety": f"Crashes are avoidable ones, of {len(SAFETY_CASES)} cases.",
            "comfort": "Comfort is the worst share of a limit; above 1 exceeds it.",
            "capacity": f"Outflow and fuel (at 100%) are means of {self.plan.seeds} seed(s) on {road['name']}, "
            f"{'with' if road['safety']['filter'] else 'without'} the filter.",
        }
        return " ".join(
            [f"Actuator: {'/'.join(self.plan.actuators)}.", *(parts[x] for x in self.plan.parts if x in parts)]
        )

    @property
    def overview(self) -> TextTable:
        return TextTable.of(self.table, caption=self.legend)

    @property
    def findings(self) -> list[str]:
        """What was found under the last actuator."""
        actuator, laws = self.plan.actuators[-1], self.plan.laws
        rows, found = self.figures[self.figures["actuator"] == actuator], []
        crashes = rows[(rows["figure"] == "min_gap_m")].assign(crashed=lambda x: x["verdict"] == "crashed")
        if "stability" in self.plan.parts:
            found.append(
                f"String-stable: {', '.join(rows['law'][rows['verdict'] == 'string-stable'].unique()) or 'none'}."
            )
        if len(crashes):
            without, with_it = (
                crashes[crashes["filter"] == x].groupby("law")["crashed"].any().sum() for x in (False, True)
            )
            found.append(f"Laws with an avoidable crash: {without} without the safety filter, and {with_it} with it.")
        flows = rows[(rows["figure"] == "outflow_veh_h") & rows["case"].str.endswith(" 100%")].dropna(subset="value")
        for best in flows.nlargest(1, "value").itertuples():
            found.append(f"The highest outflow at 100% is {best.law}'s, {with_interval(best.value, best.ci95)} veh/h.")
            others = flows.drop(index=best.Index)
            if close := ", ".join(others["law"][others["value"] + others["ci95"] >= best.value - best.ci95]):
                found.append(f"Its interval overlaps that of {close}.")
        under = {"ideal": "an ideal actuator", "paper": "the paper's actuator"}.get(actuator, actuator)
        return [f"{counted(len(laws), 'law')}, with {under}.", *found]

    @property
    def failed(self) -> pd.DataFrame:
        return self.figures[self.figures["verdict"] == "failed"]

    @property
    def notes(self) -> list[str]:
        """What a reader must know before trusting the table."""
        figures, notes = (
            self.figures,
            [f"This assessment has {self.missing} tasks left. Run it again."] * bool(self.missing),
        )
        for (law, verdict, note), rows in figures[figures["verdict"].isin(_UNANSWERED)].groupby(
            ["law", "verdict", "note"], sort=False
        ):
            notes.append(f"{law}, {' and '.join(rows['part'].unique())}: {verdict}. {note}")
        doubts = {
            f"SUMO overrode over {WARN_ABOVE:.0%} of the commands of {{}}, so that outflow is SUMO's too.": (
                (figures["figure"] == "override_share") & (figures["value"] > WARN_ABOVE)
            ),
            "Cars collided on the road under {}.": (figures["figure"] == "collisions") & (figures["value"] > 0),
            "Congestion did not limit the outflow of {}, so it is a lower bound. Raise the demand.": (
                figures["verdict"].isin(["demand", "entry"])
            ),
        }
        notes += [text.format(", ".join(figures["law"][hit].unique())) for text, hit in doubts.items() if hit.any()]
        return notes + self.manifest["notes"]

    @property
    def summary(self) -> dict[str, Any]:
        tables = {"table": self.table.to_dict("records"), "assessment": self.figures.to_dict("records")}
        return plain({"actuators": self.plan.actuators, "notes": self.notes, **tables})

    def write_tables(self) -> None:
        write_csv(self.folder / "assessment.csv", self.figures)
        write_atomically(self.folder / "summary.tex", self.overview.latex())
        write_json(self.folder / "summary.json", self.summary)


def load_assessment(folder: PathLike) -> Assessment:
    """Read an assessment's folder, finished or not."""
    folder, rows, missing = Path(folder), [], 0
    if (manifest := read_manifest(folder))["command"] != "assess":
        raise InputError(f"{folder} holds the results of `{manifest['command']}`, not of an assessment.")
    plan, store = AssessPlan(**manifest["plan"]), Store(folder, "assess")
    for task in plan.tasks():
        if record := store.record(task):
            failure = [{"verdict": "failed", "note": record.get("error")}]
            blank = {"law": task.law, **task.varied, "case": "", "figure": "", "note": ""}
            rows += [blank | row for row in record.get("figures", {}).get("rows", failure)]
        missing += not record
    each = pd.DataFrame(rows, columns=[*_KEYS, "value", "verdict", "note"]).astype(
        {"value": float, "filter": object, "case": str}
    )
    groups = each.groupby(_KEYS, sort=False, dropna=False)
    figures = groups.agg(
        value=("value", "mean"),
        verdict=("verdict", commonest),
        ci95=("value", half_width),
        note=("note", "first"),
        n=("value", "count"),
    )
    return Assessment(folder, manifest, plan, figures.reset_index(), missing)
