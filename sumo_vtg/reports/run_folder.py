"""The folder of `run` and `replay`."""

from pathlib import Path
from typing import Any

from sumo_vtg.common.files import PathLike, make_folder, write_csv
from sumo_vtg.common.manifest import begin_folder
from sumo_vtg.design.stability import equilibrium_gaps, verdict
from sumo_vtg.measures.followers import measure_followers
from sumo_vtg.reports.drawing import Drawing, draw_here
from sumo_vtg.runs.single import Run


def save_run(run: Run, folder: PathLike | None, format: str, draw: Drawing = draw_here) -> Path:
    folder = make_folder(run.study.folder(folder))
    scenario, more = run.scenario, dict[str, Any]()
    if run.recorded is not None:
        followers = measure_followers(run.recorded, run.recorded["time"].diff().median(), scenario.measure)
        more["recorded_followers"] = followers.to_dict("records")
    if run.road.get("edges"):
        more |= {"road": run.road, "gaps": equilibrium_gaps(run.law, scenario) if run.penetration else []}
    about = {"label": run.label, "law": run.law.describe(scenario), "penetration": run.penetration, "seed": run.seed}
    about |= {
        "understanding": run.understanding,
        "notes": run.notes,
        "verdict": verdict(run.law, scenario) if run.penetration else "",
    }
    manifest = begin_folder(folder, run, scenario.model_dump(), **about, **more)
    for name, table in {"vehicles": run.vehicles, "overrides": run.overrides, "recorded": run.recorded}.items():
        if table is not None:
            write_csv(folder / f"{name}.csv", table)
    finish_report = draw(folder, manifest, format, run.trajectories)
    write_csv(folder / "trajectories.csv", run.trajectories)
    if run.road.get("edges"):
        write_csv(folder / "fundamental_diagram.csv", run.fundamental_diagram())
    return finish_report()
