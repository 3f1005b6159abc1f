"""The result folders and reports of `analyze`, `calibrate`, `tune` and `stability`."""

from pathlib import Path
from typing import Any

from sumo_vtg.common.files import file_name, write_atomically, write_csv
from sumo_vtg.common.manifest import begin_folder
from sumo_vtg.comparing.comparison import Comparison
from sumo_vtg.design.calibration import Calibration
from sumo_vtg.design.field import Analysis
from sumo_vtg.design.stability import Stability
from sumo_vtg.design.tuning import Tuning
from sumo_vtg.loops.study import DetectorAnalysis
from sumo_vtg.reports import field_figures, traffic_figures
from sumo_vtg.reports.comparison_page import save_comparison
from sumo_vtg.reports.detector_page import save_detectors
from sumo_vtg.reports.page import Page
from sumo_vtg.reports.search_pages import save_worst_case
from sumo_vtg.reports.stability_figures import stability_figure
from sumo_vtg.search.worst_case import WorstCase

_MOST_PLATOON_FIGURES = 3
_MOST_PLOTTED_CARS = 40


def _begin_page(result: Any, title: str, folder: Path, format: str, warnings: list[str]) -> Page:
    """Write a result's manifest and summary, and return a page that opens with its findings and main table."""
    manifest = begin_folder(folder, result, result.settings)
    return Page(folder, title, manifest, result.findings, result.overview, warnings, format)


def save_analysis(analysis: Analysis, folder: Path, format: str) -> Path:
    """Write `followers.csv`, the figures and the report of an analysis, and return the report's path."""
    followers, recordings = analysis.followers, analysis.recordings
    title = next(iter(recordings)) if len(recordings) == 1 else f"{len(recordings)} recordings"
    warnings = [f"{name}: {warning}" for name, recording in recordings.items() for warning in recording.doubts]
    page = _begin_page(analysis, f"Analysis of {title}", folder, format, [*analysis.refused.values(), *warnings])
    write_csv(folder / "followers.csv", followers)
    page.heading("Figures")
    if len(recordings) <= _MOST_PLATOON_FIGURES:
        for number, (name, recording) in enumerate(recordings.items()):
            if recording.table["vehicle"].nunique() <= _MOST_PLOTTED_CARS:
                figure = traffic_figures.signals({name: recording.table}, ("speed", "gap", "time_gap"))
                page.figure(f"platoon_{number + 1}" if number else "platoon", figure, f"Each car of {name} over time.")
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
    page.text(
        *(
            f"{name}: {' '.join([recording.understanding, *recording.remarks])}"
            for name, recording in recordings.items()
        )
    )
    return page.write()


def save_calibration(calibration: Calibration, folder: Path, format: str) -> Path:
    """Write a TOML car file for each fitted follower, and the report of the calibration. Return the report's path."""
    title = f"Calibration of {calibration.model} to {calibration.settings['file']}"
    page, files = _begin_page(calibration, title, folder, format, calibration.notes), dict[str, str]()
    for fit in calibration.fits:
        name = file_name(fit.vehicle)
        while name.lower() in files:  # some file systems ignore case
            name += "_"
        files[name.lower()] = f"{name}.toml"
        write_atomically(folder / f"{name}.toml", fit.toml())
    page.text(f"Car files: {', '.join(files.values())}.", calibration.understanding)
    page.text("A parameter is not identified if it can move by a fifth for under 0.5% more cost.")
    comparisons = {fit.vehicle: fit.comparison for fit in calibration.fits[:12]}
    page.figure("fits", field_figures.fits(comparisons, calibration.model), "Each car behind its recorded leader.")
    return page.write()


def save_tuning(tuning: Tuning, folder: Path, format: str) -> Path:
    """Write `tuning.csv` and the report of a tuning, and return the report's path."""
    page = _begin_page(tuning, f"Tuning on {tuning.settings['name']}", folder, format, tuning.notes)
    write_csv(folder / "tuning.csv", tuning.cases)
    page.text(*tuning.flags, tuning.understanding)
    page.figure("convergence", field_figures.convergence(tuning.history), "The best cost so far.")
    return page.write()


def save_stability(result: Stability, folder: Path, format: str) -> Path:
    """Write `stability.csv` and the report of a stability check, and return the report's path."""
    page = _begin_page(result, f"String stability of {result.law}", folder, format, [])
    write_csv(folder / "stability.csv", result.speeds)
    page.figure("stability", stability_figure(result), "The law and its actuator, without cruise and limits.")
    page.table(result.speeds, "At every speed.")
    return page.write()


# For each type of result, the function that saves it. Each returns the path of the report.
SAVERS: dict[type, Any] = {
    Analysis: save_analysis,
    Calibration: save_calibration,
    Tuning: save_tuning,
    Stability: save_stability,
    DetectorAnalysis: save_detectors,
    WorstCase: save_worst_case,
    Comparison: save_comparison,
}
