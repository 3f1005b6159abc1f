"""Writing a result into a folder, and its report. Each kind imports only what it needs."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from sumo_vtg.common.files import PathLike, check_figure_format, make_folder
from sumo_vtg.common.manifest import read_manifest
from sumo_vtg.errors import InputError
from sumo_vtg.runs.result import Run

if TYPE_CHECKING:
    from sumo_vtg.comparing.comparison import Comparison
    from sumo_vtg.design.calibration import Calibration
    from sumo_vtg.design.field import Analysis
    from sumo_vtg.design.stability import Stability
    from sumo_vtg.design.tuning import Tuning
    from sumo_vtg.loops.study import DetectorAnalysis
    from sumo_vtg.search.worst_case import WorstCase


def save(
    result: Run | Analysis | Calibration | Tuning | Stability | DetectorAnalysis | WorstCase | Comparison,
    folder: PathLike | None = None,
    *,
    format: str = "png",
) -> Path:
    """Write a result's tables, figures and report, and return the report's path.

    A folder that holds another study is refused. By default a free one under ``results`` is taken.
    With `format` "pdf" or "svg", each figure is written as that too.
    """
    format = check_figure_format(format)
    if isinstance(result, Run):
        from sumo_vtg.reports.run_folder import save_run

        return save_run(result, folder, format)
    from sumo_vtg.reports.design_pages import SAVERS

    if type(result) not in SAVERS:
        raise InputError(
            f"A {type(result).__name__} cannot be saved. A sweep stores itself; call report on its folder."
        )
    return SAVERS[type(result)](result, make_folder(result.study.folder(folder)), format)


def report(folder: PathLike, *, format: str = "png") -> Path:
    """Draw the report of a folder of `run`, `sweep`, `assess` or `optimize` anew, finished or not, and return its path.

    With `format` "pdf" or "svg", each figure is written as that too.
    """
    folder, format = Path(folder), check_figure_format(format)
    manifest = read_manifest(folder)
    if manifest["command"] == "run":
        from sumo_vtg.reports.run_page import run_page

        return run_page(folder, manifest, format)
    if manifest["command"] == "sweep":
        from sumo_vtg.reports.sweep_page import sweep_page
        from sumo_vtg.sweeps.results import load_sweep

        (sweep := load_sweep(folder)).write_tables()
        return sweep_page(sweep, format)
    if manifest["command"] == "assess":
        from sumo_vtg.assessment.results import load_assessment
        from sumo_vtg.reports.assessment_page import assessment_page

        (assessment := load_assessment(folder)).write_tables()
        return assessment_page(assessment, format)
    if manifest["command"] == "optimize":
        from sumo_vtg.reports.search_pages import optimization_page
        from sumo_vtg.search.optimization import load_optimization

        return optimization_page(load_optimization(folder), format)
    if not (folder / "report.html").exists() or (not any(folder.glob(f"*.{format}")) and format != "png"):
        flag = "" if format == "png" else f" with --format {format}"
        raise InputError(f"Only `{manifest['command']}` itself can draw this report. Run it again{flag}.")
    return folder / "report.html"
