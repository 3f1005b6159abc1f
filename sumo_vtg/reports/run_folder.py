"""The folder of `run` and `replay`."""

from pathlib import Path
from typing import Any

from sumo_vtg.common.files import PathLike, make_folder, write_csv
from sumo_vtg.common.manifest import begin_folder
from sumo_vtg.errors import InputError
from sumo_vtg.measures.followers import measure_followers
from sumo_vtg.reports.background import Submit, in_foreground
from sumo_vtg.runs.playback import write_playback
from sumo_vtg.runs.result import Run
from sumo_vtg.runs.stored import describe_users_scenario
from sumo_vtg.runs.watch import NamedWatch
from sumo_vtg.settings.choice import LawChoice, StoredLaw
from sumo_vtg.settings.scenario import Scenario
from sumo_vtg.sweeps.keeping import keep_inputs

_MOST_ROWS_TO_SEND = 1_000_000  # of trajectories; a second process holds a copy


def _analyse_law(law: LawChoice, scenario: Scenario, with_gaps: bool) -> tuple[str, list[float | None]]:
    """Return the verdict on the law's string stability, and if asked for, its equilibrium gap at each speed."""
    from sumo_vtg.design.stability import equilibrium_gaps, stability_verdict

    return stability_verdict(law, scenario)[1], equilibrium_gaps(law, scenario) if with_gaps else []


def _draw(*arguments: Any) -> Path:
    from sumo_vtg.reports.run_page import run_page

    return run_page(*arguments)


def _keep_inputs(run: Run, folder: Path) -> dict[str, Any]:
    request = run.request
    if not request or request.is_stepped or not isinstance(request.watch, NamedWatch | None):
        return {
            "lacks": "A program stepped or watched this run, and that is not kept. Give a watch as file.py:function."
        }
    inputs = {getattr(run.scenario, "file", ""): request.inputs}
    return keep_inputs(
        folder, run.scenario, [run.law], inputs, request.watch, started=request.started, seed=request.seed
    )


def save_run(run: Run, folder: PathLike | None, format: str, background: Submit = in_foreground) -> Path:
    """Write a run's folder, and return its report's path.

    What needs SciPy or Matplotlib is handed to `background`, unless it would run a user's law.
    """
    if isinstance(run.law, StoredLaw):
        raise InputError("This run was loaded from a folder. Copy that folder, or draw it anew with `report`.")
    folder = make_folder(run.study.folder(folder))
    scenario, has_road, verdict = run.scenario, bool(run.road.get("edges")), ""
    more, gaps = describe_users_scenario(scenario), list[float | None]()
    if run.recorded is not None:
        followers = measure_followers(run.recorded, run.recorded["time"].diff().median(), scenario.measure)
        more["recorded_followers"] = followers.to_dict("records")
    if run.penetration:
        submit = in_foreground if any(member.fingerprint for member in run.law.members) else background
        verdict, gaps = submit(_analyse_law, run.law, scenario, has_road)()
    if has_road:
        more |= {"road": run.road, "gaps": gaps}
    if run.transport:
        more["transport"] = run.transport
    about = {"label": run.label, "law": run.law.describe(scenario), "penetration": run.penetration, "seed": run.seed}
    about |= {"understanding": run.understanding, "notes": run.notes, "verdict": verdict}
    about |= {"trajectory_rows": len(run.trajectories), "kept": _keep_inputs(run, folder)}
    manifest = begin_folder(folder, run, scenario.model_dump(), **about, **more)
    for name in ("vehicles", "overrides", "recorded", "detectors"):
        if (table := getattr(run, name)) is not None:
            write_csv(folder / f"{name}.csv", table)
    write_playback(folder, run.commands, run.lane_map)
    submit = background if len(run.trajectories) <= _MOST_ROWS_TO_SEND else in_foreground
    wait_for_report = submit(_draw, folder, manifest, format, run.trajectories)
    write_csv(folder / "trajectories.csv", run.trajectories)
    if has_road:
        write_csv(folder / "fundamental_diagram.csv", run.fundamental_diagram())
    return wait_for_report()
