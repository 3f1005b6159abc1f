"""The result folder and report of `detectors`, and the detectors' part of a run's report."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path

from sumo_vtg.common.files import write_csv
from sumo_vtg.common.manifest import begin_folder
from sumo_vtg.loops.study import DetectorAnalysis, breakdown_table
from sumo_vtg.measures.breakdown_terms import CONGESTED_SPEED
from sumo_vtg.measures.breakdowns import DetectorGrid
from sumo_vtg.reports.detector_figures import flow_speed_plots, speed_maps
from sumo_vtg.reports.page import Page


def draw_detectors(
    page: Page, grids: Mapping[str, DetectorGrid], is_time_of_day: bool = False, first_day: date | None = None
) -> None:
    """Add the speed map and the flow-speed plot to a page, with a panel for each grid by its title."""
    caption = "The mean speed at each station. Traffic moves upwards. It is blank in a hole, and where no car passed."
    page.figure("speed_map", speed_maps(grids, is_time_of_day, first_day), caption)
    caption = f"A dot for each station and interval. Below {CONGESTED_SPEED:g} m/s a station counts as congested."
    page.figure("speed_against_flow", flow_speed_plots(grids), caption)


def save_detectors(result: DetectorAnalysis, folder: Path, format: str) -> Path:
    """Write the tables, figures and report of `detectors`, and return the report's path."""
    file, comparison, manifest = result.file, result.comparison, begin_folder(folder, result, result.settings)
    title = f"Detectors of {result.settings['file']}"
    page = Page(folder, title, manifest, result.findings, result.overview, file.warnings, format)
    write_csv(folder / "detectors.csv", result.table)
    write_csv(folder / "breakdowns.csv", result.breakdowns)
    page.heading("Figures")
    grids = {"measured": file.grid, "simulated": comparison.simulated} if comparison else {"": file.grid}
    draw_detectors(page, grids, file.is_time_of_day, file.first_day)
    page.heading("Breakdowns")
    if comparison or len(result.breakdowns) > len(result.overview.rows):
        page.table(result.breakdown_overview(result.breakdowns, "All that were measured."))
    if comparison:
        write_csv(folder / "errors.csv", comparison.stations)
        write_csv(folder / "comparison.csv", comparison.intervals)
        simulated = comparison.simulated.breakdowns(comparison.simulated.start + result.settings["warmup"])
        page.table(result.breakdown_overview(breakdown_table(simulated), "Simulated, on the file's clock and road."))
    page.heading("How it was read")
    page.text(file.understanding, *file.notes)
    return page.write()
