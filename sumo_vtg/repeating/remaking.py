"""Making each kind of result again. Each function returns the figures that were stored, and those that it has made."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import pandas as pd

from sumo_vtg.assessment.results import load_assessment
from sumo_vtg.assessment.study import assess
from sumo_vtg.common.files import make_folder, read_json, read_table
from sumo_vtg.errors import InputError
from sumo_vtg.platoon.manoeuvre import ManoeuvreCase
from sumo_vtg.repeating.restoring import Restored, only_for
from sumo_vtg.reports.folders import report, save
from sumo_vtg.runs.stored import read_summary
from sumo_vtg.runs.watch import NamedWatch
from sumo_vtg.search.optimizing import optimize
from sumo_vtg.search.worst_case import search_case
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.scenario import Scenario
from sumo_vtg.simulation.running import run
from sumo_vtg.sumo.options import input_option
from sumo_vtg.sweeps.plan import Task
from sumo_vtg.sweeps.results import Sweep, load_sweep
from sumo_vtg.sweeps.statistics import TEXT_MEASURES
from sumo_vtg.sweeps.study import sweep

Figures = dict[str, Any]
"""Numbers and words, by a name for messages."""


@dataclass(frozen=True)
class Remake:
    """One result that is being made again, from the folder `stored` into the folder `out`."""

    stored: Path
    manifest: Mapping[str, Any]
    restored: Restored
    out: Path
    jobs: int | None
    progress: bool

    def scenario_and_laws(self, described: Mapping[str, Mapping[str, Any]]) -> tuple[Scenario, dict[str, LawChoice]]:
        laws = self.restored.laws(scenario := self.restored.scenario(), described)
        return only_for(laws, scenario), laws

    def kept_code(self) -> dict[str, Any]:
        """Return the user's measures, as an argument of `sweep` and `optimize`."""
        return {"measures": {name: self.restored.load(x) for name, x in self.restored.kept.get("measures", {}).items()}}

    @property
    def workers(self) -> dict[str, Any]:
        return {"out": self.out, "jobs": self.jobs, "progress": self.progress}


def _flat(value: Any, name: str = "") -> Figures:
    """Return the entries of nested dicts and lists, each under its path."""
    if not isinstance(value, dict | list):
        return {name: value}
    parts = value.items() if isinstance(value, dict) else enumerate(value, 1)
    return {key: x for part, item in parts for key, x in _flat(item, f"{name}.{part}".lstrip(".")).items()}


def _run(remake: Remake) -> tuple[Figures, Figures]:
    manifest, kept = remake.manifest, remake.restored.kept
    scenario, laws = remake.scenario_and_laws(
        {manifest["label"]: manifest["law"]} if not kept else {label: {} for label in kept["laws"]}
    )
    # The folder's `sumo_options` must not write wherever they like, nor may a file that they name.
    if option := input_option(getattr(scenario, "sumo_options", ())):
        raise InputError(f"This run read a file after {option}, which is not kept. Name such files in a .sumocfg.")
    scenario = scenario.with_outputs(lambda name: make_folder(remake.out / "outputs") / Path(name).name)
    watch = remake.restored.load(kept.get("watch"))
    # A network keeps its own seed unless one is given, and an earlier release stored 1 for that.
    seed = kept["seed"] if kept else None if manifest["seed"] == 1 else manifest["seed"]
    arguments = {
        "penetration": manifest["penetration"],
        "seed": seed,
        "watch": watch and NamedWatch.of(watch, scenario),
    }
    result = run(scenario, *laws.values(), **arguments, progress=remake.progress)
    save(result, remake.out)
    return _flat(read_summary(remake.stored)), _flat(result.summary)


def _name_of(task: Task) -> str:
    varied = "".join(f"{key} = {value}, " for key, value in task.varied.items())
    return f"{task.law} at {task.penetration:.4g}, {varied}seed {task.seed}"


def _as_written(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Return a sweep's table as its CSV file has it, since that is what people read; unless the file is out of date."""
    is_current = path.exists() and len(written := read_table(path)) == len(table)
    return written if is_current else table


def _figures_of_runs(result: Sweep, names: list[str]) -> Figures:
    """Return the measures of each run that has succeeded. `names` has a name for each planned run."""
    runs = _as_written(result.runs, result.folder / "runs.csv").assign(key=result.runs["key"])
    by_key = dict(zip((task.key for task in result.grid.tasks()), names, strict=True))
    measures = [key for key in runs if f"{key}_ci95" in result.table or key in TEXT_MEASURES]
    rows = runs[result.runs["status"] == "ok"].to_dict("records")
    return {f"{by_key[row['key']]}: {key}": row[key] for row in rows for key in measures}


def _means(result: Sweep) -> Figures:
    table = _as_written(result.table, result.folder / "summary.csv")
    rows = enumerate(table[[key for key in table if f"{key}_ci95" in table]].to_dict("records"), 1)
    return {f"summary.csv, row {number}: {key}": value for number, row in rows for key, value in row.items()}


def _sweep(remake: Remake) -> tuple[Figures, Figures]:
    stored, restored = load_sweep(remake.stored), remake.restored
    grid, described = stored.grid, remake.manifest.get("laws", {})
    parameters = {label: described.get(label, {}).get("parameters", {}) for label in grid.laws}
    unvaried = {
        label: {key: x for key, x in own.items() if f"law.{key}" not in grid.vary} for label, own in parameters.items()
    }
    scenario, laws = remake.scenario_and_laws(unvaried)
    again = sweep(
        scenario,
        laws,
        penetration=grid.penetration,
        seeds=grid.seeds,
        first_seed=grid.first_seed,
        vary={key: restored.relocated(values) for key, values in restored.kept.get("vary", grid.vary).items()},
        watch=restored.load(restored.kept.get("watch")),
        **remake.kept_code(),
        **remake.workers,
    )
    report(remake.out)
    names, figures = list(map(_name_of, grid.tasks())), []
    is_whole = stored.counts["ok"] + stored.counts["infeasible"] == grid.size()
    for result in (stored, again):  # a mean over fewer runs than were planned need not come out again
        figures.append(_figures_of_runs(result, names) | (_means(result) if is_whole else {}))
    if not is_whole:
        restored.notes.append(f"Only {stored.counts['ok']} of its {grid.size()} runs had succeeded, and were compared.")
    return figures[0], figures[1]


def _assessment(remake: Remake) -> tuple[Figures, Figures]:
    plan = (stored := load_assessment(remake.stored)).plan
    scenario, laws = remake.scenario_and_laws({label: {} for label in plan.laws})
    own_actuator = {"actuator": scenario.actuator.model_dump()} if len(plan.actuators) == 1 else None
    arguments: dict[str, Any] = {
        "only": plan.parts,
        "seeds": plan.seeds,
        "first_seed": plan.first_seed,
        "settings": own_actuator,
    }
    again = assess(laws, scenario=scenario, **arguments, **remake.workers)
    report(remake.out)

    def figures(all_rows: Any) -> Figures:
        rows = all_rows[all_rows["figure"] != ""]
        keys = rows[["law", "actuator", "part", "case", "speed", "filter", "seed", "figure"]].astype(object).fillna("")
        names = [", ".join(filter(None, map(str, row))) for row in keys.to_numpy()]
        return {f"{name}: {key}": x for key in ("value", "verdict") for name, x in zip(names, rows[key], strict=True)}

    if len(stored.failed) or stored.missing:
        remake.restored.notes.append("Some of its parts had failed or were unfinished, and were not compared.")
    return figures(stored.by_seed), figures(again.by_seed)


def _summary(folder: Path, keys: tuple[str, ...]) -> Figures:
    return _flat({key: value for key, value in read_json(folder / "summary.json").items() if key in keys})


def _worst_case(remake: Remake) -> tuple[Figures, Figures]:
    kept, keys = remake.restored.kept, ("min_gap_m", "verdict", "survives_decel_m_s2", "manoeuvre")
    scenario, laws = remake.scenario_and_laws({label: {} for label in kept["laws"]})
    (law,), case = laws.values(), cast(ManoeuvreCase, scenario)
    case = case.model_copy(update={"leader": case.leader.model_copy(update={"phases": []})})
    save(search_case(case, law, kept["tries"], kept["seed"], remake.progress), remake.out)
    return _summary(remake.stored, keys), _summary(remake.out, keys)


def _optimization(remake: Remake) -> tuple[Figures, Figures]:
    plan, keys = remake.manifest["plan"], ("best", "value", "default_value", "search_value", "candidates")
    scenario, laws = remake.scenario_and_laws({plan["law"]: {}})
    optimize(
        scenario,
        laws[plan["law"]],
        vary={key: [x for x in ends if x is not None] for key, ends in plan["ranges"].items()},
        **{"maximize" if plan["maximizes"] else "minimize": plan["measure"]},
        **{key: plan[key] for key in ("budget", "penetration", "at_once")},
        require=plan["requirements"],
        seeds=len(plan["seeds"]),
        fresh_seeds=len(plan["fresh_seeds"]),
        first_seed=plan["seeds"][0],
        **remake.kept_code(),
        **remake.workers,
    )
    report(remake.out)
    return _summary(remake.stored, keys), _summary(remake.out, keys)


REMAKERS: dict[str, Callable[[Remake], tuple[Figures, Figures]]] = {
    "run": _run,
    "sweep": _sweep,
    "assess": _assessment,
    "worst-case": _worst_case,
    "optimize": _optimization,
}
