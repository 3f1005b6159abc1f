"""The results of an assessment, as read from its folder."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sumo_vtg.assessment.overview import actuator_text, overview_table, stability_text
from sumo_vtg.assessment.parts import SAFETY_CASES, STABLE
from sumo_vtg.assessment.plan import AssessPlan
from sumo_vtg.common.files import PathLike, plain, write_atomically, write_csv, write_json
from sumo_vtg.common.manifest import read_manifest
from sumo_vtg.display.numbers import counted, with_interval
from sumo_vtg.display.tables import Displayable, TextTable
from sumo_vtg.errors import InputError
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.schema import WARN_ABOVE
from sumo_vtg.sweeps.statistics import half_width, word_over_seeds
from sumo_vtg.sweeps.store import Store

# These columns identify a row of results. The column "figure" holds the name of the measure.
_KEYS = ["law", "part", "case", "speed", "actuator", "filter", "figure"]
_VERDICTS_WITHOUT_VALUE = ("not applicable", "failed")


def _crash_count(rows: pd.DataFrame) -> str:
    return str(int((rows["verdict"] == "crashed").sum()))


def _largest_value(digits: int) -> Callable[[pd.DataFrame], str]:
    """Return a function that formats the largest value of some rows with `digits` decimals, or as a dash if none."""
    return lambda rows: "–" if math.isnan(value := rows["value"].max()) else f"{value:.{digits}f}"


def _comfort_text(rows: pd.DataFrame) -> str:
    """Return the worst ratio to a comfort limit as text, or "crash" if the car crashed."""
    return "crash" if (rows["verdict"] == "crashed").any() else _largest_value(1)(rows)


def _braking_text(rows: pd.DataFrame) -> str:
    """Return the leader's hardest braking at which no crash was found, or "crash" if there was one without any."""
    return "crash" if math.isnan(decel := rows["value"].iloc[0]) else f"{decel:g}"


_OVERVIEW_COLUMNS: dict[str, tuple[str, str, Callable[[pd.DataFrame], str]]] = {
    "string stable": ("stability", "figure == 'peak_gain'", stability_text),
    "delay borne (s)": ("stability", "figure == 'max_string_stable_delay_s'", _largest_value(2)),
    "crashes": ("safety", "figure == 'min_gap_m' and filter == False", _crash_count),
    "with filter": ("safety", "figure == 'min_gap_m' and filter == True", _crash_count),
    "comfort": ("comfort", "figure != ''", _comfort_text),
    "veh/h at 50%": (
        "capacity",
        "figure == 'outflow_veh_h' and (case.str.endswith(' 50%') or law == @HUMAN)",
        _largest_value(0),
    ),
    "veh/h at 100%": ("capacity", "figure == 'outflow_veh_h' and not case.str.endswith(' 50%')", _largest_value(0)),
    "fuel (g/km)": ("capacity", "figure == 'fuel_g_km' and not case.str.endswith(' 50%')", _largest_value(0)),
    "bears braking (m/s²)": ("worst-case", "figure == 'survives_decel_m_s2'", _braking_text),
}
"""For each heading of the overview: the part that it reports on, a query that selects rows of that part, and a function
that turns the selected rows of one law and one actuator into text."""


@dataclass(frozen=True, repr=False)
class Assessment(Displayable):
    """The results of `assess`: how each law did in string stability, safety, comfort and capacity."""

    folder: Path
    manifest: dict[str, Any]
    plan: AssessPlan
    figures: pd.DataFrame
    """One row per measured value, as in `assessment.csv`. Capacity rows are means over the seeds, with `ci95`."""
    missing: int
    """The number of tasks that have no stored result yet."""
    run_notes: tuple[str, ...] = ()
    """What the runs have said of their scenario, such as that a car loses its fit, and which files are damaged."""
    by_seed: pd.DataFrame | None = None
    """The rows of `figures` before the mean over the seeds, with a column `seed`."""

    @property
    def table(self) -> pd.DataFrame:
        """The results in short, as text with a row per law. A cell has one value per actuator, separated by slashes."""
        laws = [*self.plan.laws, HUMAN] if "capacity" in self.plan.parts else self.plan.laws
        rows = []
        for law in laws:
            row = {"law": law}
            for title, (part, query, to_text) in _OVERVIEW_COLUMNS.items():
                if part in self.plan.parts:
                    row[title] = self._cell(law, part, query, to_text)
            rows.append(row)
        return pd.DataFrame(rows)

    def _cell(self, law: str, part: str, query: str, to_text: Callable[[pd.DataFrame], str]) -> str:
        """Return one cell of `table`. The last three arguments are an entry of `_OVERVIEW_COLUMNS`."""
        part_rows = self.figures[(self.figures["law"] == law) & (self.figures["part"] == part)]
        selected = part_rows.query(query)
        placeholder = "failed" if (part_rows["verdict"] == "failed").any() else "n/a"
        if not len(selected):
            return "" if law == HUMAN else placeholder
        actuators = [""] if law == HUMAN else self.plan.actuators
        by_actuator = [selected[selected["actuator"] == name] for name in actuators]
        return "/".join(
            to_text(rows) + self._seed_count_suffix(rows) if len(rows) else placeholder for rows in by_actuator
        )

    def _seed_count_suffix(self, rows: pd.DataFrame) -> str:
        """Return a suffix such as " (n=3)" if a capacity mean covers fewer seeds than planned, and else nothing."""
        count = rows["n"].min()
        return f" (n={count})" if rows["part"].iloc[0] == "capacity" and count < self.plan.seeds else ""

    def _stable_laws(self, actuator: str) -> dict[str, str]:
        """Return the laws that are string-stable with this actuator, each with " at ... m/s" unless at all speeds."""
        rows = self.figures[(self.figures["actuator"] == actuator) & self.figures["verdict"].str.startswith(STABLE)]
        return dict(zip(rows["law"], rows["verdict"].str.removeprefix(STABLE), strict=True))

    @property
    def legend(self) -> str:
        """The caption of `table`, which names the actuators and explains the columns."""
        road = self.manifest["settings"]
        is_partial = any(at for actuator in self.plan.actuators for at in self._stable_laws(actuator).values())
        parts = {
            "stability": "Speeds after a yes are the only ones that could be judged." if is_partial else "",
            "safety": f"Crashes are avoidable ones, of {len(SAFETY_CASES)} cases.",
            "worst-case": "The braking is the leader's hardest at which a search found no crash.",
            "comfort": "Comfort is the worst share of a limit; above 1 exceeds it.",
            "capacity": f"Outflow and fuel (at 100%) are means of {self.plan.seeds} seed(s) on {road['name']}, "
            f"{'with' if road['safety']['filter'] else 'without'} the filter.",
        }
        sentences = [f"Actuator: {'/'.join(self.plan.actuators)}.", *(parts[x] for x in self.plan.parts)]
        if len(road["cars"]) > 1 and self.plan.parts != ["capacity"]:
            sentences.append(f"Only the first car, {road['cars'][0]['name']}, is judged by itself.")
        return " ".join(filter(None, sentences))

    @property
    def overview(self) -> TextTable:
        """All parts in one table, with a row for each law and actuator."""
        return overview_table(self.figures, self.plan, self.manifest["settings"], self.plan.parts)

    @property
    def tables(self) -> list[TextTable]:
        """The parts for one car, and then the capacity, which are too wide for a terminal together."""
        groups = [x for x in self.plan.parts if x != "capacity"], [x for x in self.plan.parts if x == "capacity"]
        return [overview_table(self.figures, self.plan, self.manifest["settings"], parts) for parts in groups if parts]

    @property
    def findings(self) -> list[str]:
        """The main results as a few sentences. They cover only the last of the plan's actuators."""
        actuator, laws = self.plan.actuators[-1], self.plan.laws
        rows, sentences = self.figures[self.figures["actuator"] == actuator], []
        crashes = rows[(rows["figure"] == "min_gap_m")].assign(crashed=lambda x: x["verdict"] == "crashed")
        if "stability" in self.plan.parts:
            stable = [f"{law} (judged{at} only)" if at else law for law, at in self._stable_laws(actuator).items()]
            sentences.append(f"String-stable: {', '.join(stable) or 'none'}.")
            stability = rows[rows["part"] == "stability"]
            is_judged = (stability["verdict"] != "not applicable").groupby(stability["law"], sort=False).any()
            if not is_judged.all():
                sentences.append(f"The check does not apply to {', '.join(is_judged.index[~is_judged])}.")
        if len(crashes):
            without_filter, with_filter = (
                crashes[crashes["filter"] == x].groupby("law")["crashed"].any().sum() for x in (False, True)
            )
            sentences.append(
                f"Laws with an avoidable crash: {without_filter} without the safety filter, and {with_filter} with it."
            )
        if len(worst := rows[rows["figure"] == "worst_gap_m"]):
            crashed = ", ".join(worst["law"][worst["verdict"] == "crashed"])
            found = f"a crash of {crashed}" if crashed else "no crash, which does not prove that there is none"
            sentences.append(f"Behind a leader {worst['case'].iloc[0]}, a search found {found}.")
        flows = rows[(rows["figure"] == "outflow_veh_h") & rows["case"].str.endswith(" 100%")].dropna(subset="value")
        if len(flows):
            best = next(flows.nlargest(1, "value").itertuples())
            sentences.append(
                f"The highest outflow at 100% is {best.law}'s, {with_interval(best.value, best.ci95)} veh/h."
            )
            others = flows.drop(index=best.Index)
            if close := ", ".join(others["law"][others["value"] + others["ci95"] >= best.value - best.ci95]):
                sentences.append(f"Its interval overlaps that of {close}.")
        return [f"This summary is for {counted(len(laws), 'law')}, with {actuator_text(actuator)}.", *sentences]

    @property
    def failed(self) -> pd.DataFrame:
        """The rows of `figures` whose task ended in an error. The column `note` has the message."""
        return self.figures[self.figures["verdict"] == "failed"]

    @property
    def notes(self) -> list[str]:
        """Warnings to read before trusting the table, such as unfinished tasks, collisions and SUMO's overrides."""
        measures, notes = self.figures, []
        if self.missing:
            notes.append(f"This assessment has {self.missing} tasks left. Run it again.")
        without_value = measures[measures["verdict"].isin(_VERDICTS_WITHOUT_VALUE)]
        for (law, verdict, note), rows in without_value.groupby(["law", "verdict", "note"], sort=False):
            notes.append(f"{law}, {' and '.join(rows['part'].unique())}: {verdict}. {note}")
        # Each warning has a place for the names of the laws, and a mask of the rows that it applies to.
        warnings = {
            f"SUMO overrode over {WARN_ABOVE:.0%} of the commands of {{}}, so that outflow is SUMO's too.": (
                (measures["figure"] == "override_share") & (measures["value"] > WARN_ABOVE)
            ),
            "Cars collided on the road under {}.": (measures["figure"] == "collisions") & (measures["value"] > 0),
            "SUMO teleported cars under {}, which flatters the outflow.": (
                (measures["figure"] == "teleports") & (measures["value"] > 0)
            ),
            "Congestion did not limit the outflow of {}, so it is a lower bound. Raise the demand.": (
                measures["verdict"].isin(["demand", "entry", "unclear"])
            ),
            "The road was still filling under {}. Raise `warmup` and `duration`.": measures["verdict"] == "filling",
        }
        for text, applies in warnings.items():
            if applies.any():
                notes.append(text.format(", ".join(measures["law"][applies].unique())))
        return [*notes, *self.run_notes, *self.manifest["notes"]]

    @property
    def summary(self) -> dict[str, Any]:
        """The actuators, the notes and both tables as plain data, as in `summary.json`."""
        return plain(
            {
                "actuators": self.plan.actuators,
                "notes": self.notes,
                "table": self.table.to_dict("records"),
                "assessment": self.figures.to_dict("records"),
            }
        )

    def write_tables(self) -> None:
        """Write `assessment.csv`, `summary.tex` and `summary.json` into the folder."""
        write_csv(self.folder / "assessment.csv", self.figures)
        write_atomically(self.folder / "summary.tex", self.overview.latex())
        write_json(self.folder / "summary.json", self.summary)


def _with_judged_speeds(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return one task's rows. If their stored sentence says that speeds were left out, so does the verdict."""
    if rows[0]["verdict"] == STABLE and (
        found := re.search(r"( at [\d. toand]+m/s) with .*not judged", rows[0]["note"])
    ):
        return [row | {"verdict": STABLE + found[1]} for row in rows]
    return rows


def load_assessment(folder: PathLike) -> Assessment:
    """Read an assessment from its folder. It may be unfinished: tasks without a result are counted in `missing`."""
    folder, rows, notes, missing = Path(folder), [], [], 0
    if (manifest := read_manifest(folder))["command"] != "assess":
        raise InputError(f"{folder} holds the results of `{manifest['command']}`, not of an assessment.")
    plan, store = AssessPlan(**manifest["plan"]), Store(folder, "assess")
    for task in plan.tasks():
        if record := store.record(task):
            notes += record.get("notes", ())
            failure = [{"verdict": "failed", "note": record.get("error")}]
            defaults = {"law": task.law, "seed": task.seed, **task.varied, "case": "", "figure": "", "note": ""}
            rows += _with_judged_speeds([defaults | row for row in record.get("figures", {}).get("rows", failure)])
        else:
            missing += 1
            if damaged := store.damaged_record(task):
                notes.append(f"{damaged} is damaged, so its task is left out.")
    by_seed = pd.DataFrame(rows, columns=[*_KEYS, "seed", "value", "verdict", "note"]).astype(
        {"value": float, "filter": object, "case": str}
    )
    groups = by_seed.groupby(_KEYS, sort=False, dropna=False)
    measures = groups.agg(
        value=("value", "mean"),
        verdict=("verdict", word_over_seeds),
        ci95=("value", half_width),
        note=("note", "first"),
        n=("value", "count"),
    )
    return Assessment(folder, manifest, plan, measures.reset_index(), missing, tuple(dict.fromkeys(notes)), by_seed)
