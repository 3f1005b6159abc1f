"""Writing a result into a folder, and its report."""

from pathlib import Path
from typing import Any

from sumo_vtg.assessment.results import load_assessment
from sumo_vtg.common.files import (
    PathLike,
    check_figure_format,
    file_name,
    make_folder,
    write_atomically,
    write_csv,
    write_json,
)
from sumo_vtg.common.manifest import read_manifest, write_manifest
from sumo_vtg.design.calibration import Calibration
from sumo_vtg.design.field import Analysis
from sumo_vtg.design.stability import Stability, equilibrium_gaps, verdict
from sumo_vtg.design.tuning import Tuning
from sumo_vtg.errors import InputError
from sumo_vtg.measures.followers import measure_followers
from sumo_vtg.reports import field_figures, traffic_figures
from sumo_vtg.reports.assessment_page import assessment_page
from sumo_vtg.reports.page import Page
from sumo_vtg.reports.run_page import run_page
from sumo_vtg.reports.stability_figures import stability_figure
from sumo_vtg.reports.sweep_page import sweep_page
from sumo_vtg.runs.single import Run
from sumo_vtg.sweeps.results import load_sweep

_MOST_PLATOON_FIGURES = 3
_MOST_PLOTTED_CARS = 40


def _begin(folder: Path, result: Any, settings: dict[str, Any], **more: Any) -> dict[str, Any]:
    write_manifest(folder, result.study.command, settings, study=result.study.key, **more)
    write_json(folder / "summary.json", result.summary)
    return read_manifest(folder)


def _page(result: Any, title: str, folder: Path, format: str, warnings: list[str]) -> Page:
    return Page(
        folder, title, _begin(folder, result, result.settings), result.findings, result.overview, warnings, format
    )


def _save_run(run: Run, folder: Path, format: str) -> Path:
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
    manifest = _begin(folder, run, scenario.model_dump(), **about, **more)
    tables = {
        "trajectories": run.trajectories,
        "vehicles": run.vehicles,
        "overrides": run.overrides,
        "recorded": run.recorded,
        "fundamental_diagram": run.fundamental_diagram() if run.road.get("edges") else None,
    }
    for name, table in tables.items():
        if table is not None:
            write_csv(folder / f"{name}.csv", table)
    return run_page(folder, manifest, format, run.trajectories)


def _save_analysis(analysis: Analysis, folder: Path, format: str) -> Path:
    followers, recordings = analysis.followers, analysis.recordings
    title = next(iter(recordings)) if len(recordings) == 1 else f"{len(recordings)} recordings"
    doubts = [f"{name}: {doubt}" for name, item in recordings.items() for doubt in item.doubts]
    page = _page(analysis, f"Analysis of {title}", folder, format, [*analysis.refused.values(), *doubts])
    write_csv(folder / "followers.csv", followers)
    page.heading("Figures")
    for number, (name, recording) in enumerate(recordings.items() if len(recordings) <= _MOST_PLATOON_FIGURES else ()):
        if recording.table["vehicle"].nunique() <= _MOST_PLOTTED_CARS:
            drawing = traffic_figures.signals({name: recording.table}, ("speed", "gap", "time_gap"))
            page.figure(f"platoon_{number + 1}" if number else "platoon", drawing, f"Each car of {name} over time.")
    output = analysis.settings["output"]
    page.figure(
        "gains", field_figures.gains(followers), f"L2 gains from the leader's speed to the follower's {output}."
    )
    page.figure(
        "distributions",
        field_figures.distributions(analysis.by_setting(), True),
        "Distributions over all followers' samples, by time gap setting.",
    )
    page.heading("How it was read")
    page.text("Holes of up to 1 s are bridged. Longer holes, gaps of 0 or less and a new leader split a record.")
    page.text(*(f"{name}: {' '.join([item.understanding, *item.remarks])}" for name, item in recordings.items()))
    return page.write()


def _save_calibration(calibration: Calibration, folder: Path, format: str) -> Path:
    title = f"Calibration of {calibration.model} to {calibration.settings['file']}"
    page, files = _page(calibration, title, folder, format, calibration.notes), dict[str, str]()
    for fit in calibration.fits:
        name = file_name(fit.vehicle)
        while name.lower() in files:
            name += "_"
        files[name.lower()] = f"{name}.toml"
        write_atomically(folder / f"{name}.toml", fit.toml())
    page.text(f"Car files: {', '.join(files.values())}.", calibration.understanding)
    page.text("A parameter is not identified if it can move by a fifth for under 0.5% more cost.")
    comparisons = {fit.vehicle: fit.comparison for fit in calibration.fits[:12]}
    page.figure("fits", field_figures.fits(comparisons, calibration.model), "Each car behind its recorded leader.")
    return page.write()


def _save_tuning(tuning: Tuning, folder: Path, format: str) -> Path:
    page = _page(tuning, f"Tuning on {tuning.settings['name']}", folder, format, tuning.notes)
    write_csv(folder / "tuning.csv", tuning.cases)
    page.text(*tuning.flags, tuning.understanding)
    page.figure("convergence", field_figures.convergence(tuning.history), "The best cost so far.")
    return page.write()


def _save_stability(result: Stability, folder: Path, format: str) -> Path:
    page = _page(result, f"String stability of {result.law}", folder, format, [])
    write_csv(folder / "stability.csv", result.speeds)
    page.figure("stability", stability_figure(result), "The linearised loop, without cruise and limits.")
    page.table(result.speeds, "At every speed.")
    return page.write()


_SAVERS: dict[type, Any] = {
    Run: _save_run,
    Analysis: _save_analysis,
    Calibration: _save_calibration,
    Tuning: _save_tuning,
    Stability: _save_stability,
}


def save(
    result: Run | Analysis | Calibration | Tuning | Stability, folder: PathLike | None = None, *, format: str = "png"
) -> Path:
    """Write a result's tables, figures and report, and return the report's path.

    A folder that holds another study is refused. By default a free one under ``results`` is taken.
    With `format` "pdf" or "svg", each figure is written as that too.
    """
    format = check_figure_format(format)
    if type(result) not in _SAVERS:
        raise InputError(
            f"A {type(result).__name__} cannot be saved. A sweep stores itself; call report on its folder."
        )
    return _SAVERS[type(result)](result, make_folder(result.study.folder(folder)), format)


def report(folder: PathLike, *, format: str = "png") -> Path:
    """Draw the report of the folder of a run, a sweep or an assessment anew, finished or not. Returns its path.

    With `format` "pdf" or "svg", each figure is written as that too.
    """
    folder, format = Path(folder), check_figure_format(format)
    manifest = read_manifest(folder)
    if manifest["command"] == "run":
        return run_page(folder, manifest, format)
    if manifest["command"] == "sweep":
        (sweep := load_sweep(folder)).write_tables()
        return sweep_page(sweep, format)
    if manifest["command"] == "assess":
        (assessment := load_assessment(folder)).write_tables()
        return assessment_page(assessment, format)
    if not (folder / "report.html").exists() or (not any(folder.glob(f"*.{format}")) and format != "png"):
        flag = f" with --format {format}" * (format != "png")
        raise InputError(f"Only `{manifest['command']}` itself can draw this report. Run it again{flag}.")
    return folder / "report.html"
