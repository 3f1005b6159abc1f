"""The folders and reports of `analyze`, `calibrate`, `tune` and `stability`."""

from pathlib import Path
from typing import Any

from sumo_vtg.common.files import file_name, write_atomically, write_csv
from sumo_vtg.common.manifest import begin_folder
from sumo_vtg.design.calibration import Calibration
from sumo_vtg.design.field import Analysis
from sumo_vtg.design.stability import Stability
from sumo_vtg.design.tuning import Tuning
from sumo_vtg.reports import field_figures, traffic_figures
from sumo_vtg.reports.page import Page
from sumo_vtg.reports.stability_figures import stability_figure

_MOST_PLATOON_FIGURES = 3
_MOST_PLOTTED_CARS = 40


def _page(result: Any, title: str, folder: Path, format: str, warnings: list[str]) -> Page:
    manifest = begin_folder(folder, result, result.settings)
    return Page(folder, title, manifest, result.findings, result.overview, warnings, format)


def save_analysis(analysis: Analysis, folder: Path, format: str) -> Path:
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


def save_calibration(calibration: Calibration, folder: Path, format: str) -> Path:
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


def save_tuning(tuning: Tuning, folder: Path, format: str) -> Path:
    page = _page(tuning, f"Tuning on {tuning.settings['name']}", folder, format, tuning.notes)
    write_csv(folder / "tuning.csv", tuning.cases)
    page.text(*tuning.flags, tuning.understanding)
    page.figure("convergence", field_figures.convergence(tuning.history), "The best cost so far.")
    return page.write()


def save_stability(result: Stability, folder: Path, format: str) -> Path:
    page = _page(result, f"String stability of {result.law}", folder, format, [])
    write_csv(folder / "stability.csv", result.speeds)
    page.figure("stability", stability_figure(result), "The linearised loop, without cruise and limits.")
    page.table(result.speeds, "At every speed.")
    return page.write()


SAVERS: dict[type, Any] = {
    Analysis: save_analysis,
    Calibration: save_calibration,
    Tuning: save_tuning,
    Stability: save_stability,
}
