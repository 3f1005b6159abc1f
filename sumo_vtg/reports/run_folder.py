"""The folder of `run` and `replay`."""

from pathlib import Path
from typing import Any

from sumo_vtg.common.files import PathLike, make_folder, write_csv
from sumo_vtg.common.manifest import begin_folder
from sumo_vtg.measures.followers import measure_followers
from sumo_vtg.reports.background import Begin, here
from sumo_vtg.runs.single import Run
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.scenario import Scenario

_MOST_ROWS_TO_SEND = 1_000_000  # of trajectories; a second process holds a copy


def _judge(law: LawChoice, scenario: Scenario, with_gaps: bool) -> tuple[str, list[float | None]]:
    from sumo_vtg.design.stability import equilibrium_gaps, verdict

    return verdict(law, scenario), equilibrium_gaps(law, scenario) if with_gaps else []


def _draw(*arguments: Any) -> Path:
    from sumo_vtg.reports.run_page import run_page

    return run_page(*arguments)


def save_run(run: Run, folder: PathLike | None, format: str, aside: Begin = here) -> Path:
    """`aside` does what needs SciPy or Matplotlib, but never runs a user's law."""
    folder = make_folder(run.study.folder(folder))
    scenario, more = run.scenario, dict[str, Any]()
    if run.recorded is not None:
        followers = measure_followers(run.recorded, run.recorded["time"].diff().median(), scenario.measure)
        more["recorded_followers"] = followers.to_dict("records")
    begin = here if any(member.fingerprint for member in run.law.members) else aside
    verdict, gaps = begin(_judge, run.law, scenario, bool(run.road.get("edges")))() if run.penetration else ("", [])
    if run.road.get("edges"):
        more |= {"road": run.road, "gaps": gaps}
    about = {"label": run.label, "law": run.law.describe(scenario), "penetration": run.penetration, "seed": run.seed}
    about |= {"understanding": run.understanding, "notes": run.notes, "verdict": verdict}
    manifest = begin_folder(folder, run, scenario.model_dump(), **about, **more)
    for name, table in {"vehicles": run.vehicles, "overrides": run.overrides, "recorded": run.recorded}.items():
        if table is not None:
            write_csv(folder / f"{name}.csv", table)
    begin = aside if len(run.trajectories) <= _MOST_ROWS_TO_SEND else here
    finish_report = begin(_draw, folder, manifest, format, run.trajectories)
    write_csv(folder / "trajectories.csv", run.trajectories)
    if run.road.get("edges"):
        write_csv(folder / "fundamental_diagram.csv", run.fundamental_diagram())
    return finish_report()
