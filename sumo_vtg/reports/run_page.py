"""The report of `run` and `replay`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sumo_vtg.common.files import read_table, read_trajectories
from sumo_vtg.design.stability import SPEEDS
from sumo_vtg.display.tables import measure_table
from sumo_vtg.loops.study import breakdown_table
from sumo_vtg.measures.breakdowns import DetectorGrid
from sumo_vtg.measures.edie import CELL_LENGTH, CELL_TIME, edie_cells
from sumo_vtg.reports import field_figures, traffic_figures
from sumo_vtg.reports.detector_page import draw_detectors
from sumo_vtg.reports.page import Page
from sumo_vtg.reports.player import PLAYER, write_player
from sumo_vtg.reports.road_figures import fundamental_diagrams
from sumo_vtg.reports.time_gap_figures import draw_kept_time_gaps
from sumo_vtg.reports.time_space import lane_titles, time_space
from sumo_vtg.reports.traffic_figures import Tables
from sumo_vtg.runs.overview import run_findings, run_table
from sumo_vtg.runs.stored import read_detector_rows, read_summary, stored_scenario
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.scenario import ReportContents, Scenario
from sumo_vtg.vehicle.probe import Probe


def draw_traffic(
    page: Page,
    tables: Tables,
    contents: ReportContents,
    roads: Mapping[str, Any],
    curves: Mapping[str, Any],
    remark: str = "",
) -> None:
    """Add the figures of one road's trajectories to the page. Each caption ends in `remark`.

    `tables`, `roads` and `curves` have each law's trajectories, edges and `equilibria`, by its label.
    """
    tables = {name: table for name, table in tables.items() if len(table)}
    if not tables:
        return
    if contents.traffic == "ring":
        drawing = traffic_figures.signals(tables, ("speed", "gap", "time_gap", "oblique"))
        page.figure(
            "ring", drawing, f"Speeds, gaps and oblique trajectories (position less mean speed × time).{remark}"
        )
    laps = {name: roads.get(name, {}).get("lap") for name in tables}
    if placed := {name: table for name, table in tables.items() if table["position"].notna().any()}:
        drawing = time_space(placed, laps, contents.ramp_lanes, contents.along_road, bool(contents.windows))
        has_lanes = contents.along_road and any(_has_several_lanes(rows, contents) for rows in placed.values())
        hint = " Lanes count from the left." if has_lanes else ""
        if not contents.along_road:
            hint += " Set measure.edges to follow one road, lane by lane."
        if contents.windows:
            hint += " A white line is a car that the law drives."
        page.figure("time_space", drawing, f"Speed over time and place; blank where no car drove.{remark}{hint}")
    for number, (place, position) in enumerate(contents.flow_at.items()):
        name = f"flow_speed_{number + 1}" if number else "flow_speed"
        page.figure(
            name, traffic_figures.flow_and_speed(tables, position), f"Flow and speed over time. {place}{remark}"
        )
    cells = {name: rows for name, table in tables.items() if len(rows := edie_cells(table, roads.get(name, {})))}
    if cells:
        caption = (
            f"Flow against density in cells of about {CELL_LENGTH:g} m and {CELL_TIME:g} s, by Edie's definitions."
        )
        page.figure("fundamental_diagram", fundamental_diagrams(cells, curves), caption + remark)


def _has_several_lanes(table: pd.DataFrame, contents: ReportContents) -> bool:
    """Return True if cars with a position have driven on more than one through lane."""
    if "lane" not in table:
        return False
    through_lanes = table[table["position"].notna() & ~table["lane"].isin(list(contents.ramp_lanes))]
    return lane_titles(through_lanes, ()).nunique() > 1


def equilibria(scenario: Scenario, gaps: Any, penetration: float) -> dict[str, Any]:
    """Return the equilibrium gap at each speed: the law's `gaps` if it drives, and the humans' if they do."""
    curves = {"law": gaps} if penetration and gaps else {}
    if penetration < 1 and (human := scenario.human_law()):
        curves[HUMAN] = list(map(Probe(human, scenario.timing).equilibrium_gap, SPEEDS))
    return curves


def _draw_platoon(page: Page, table: pd.DataFrame, followers: list[dict[str, Any]]) -> None:
    label = page.manifest["label"]
    tables, measures = {label: table}, {label: pd.DataFrame(followers)}
    if (page.folder / "recorded.csv").exists():
        tables = {"recorded": read_trajectories(page.folder / "recorded.csv"), **tables}
        measures = {"recorded": pd.DataFrame(page.manifest["recorded_followers"]), **measures}
    page.figure("platoon", traffic_figures.signals(tables, ("speed", "gap", "time_gap")), "Each car over time.")
    page.figure("indicators", field_figures.indicators(measures), "L2 gain, safety and energy along the platoon.")
    page.figure("distributions", field_figures.distributions(tables), "Distributions over all followers' samples.")
    page.text(
        *(
            f"The gain of {x['vehicle']} is in doubt: {x['l2_gain_doubt']}."
            for x in followers[:12]
            if x["l2_gain_doubt"]
        )
    )


def _draw_detectors(page: Page, warmup: float) -> None:
    if (rows := read_detector_rows(page.folder)) is not None and len(rows):
        grid = DetectorGrid.from_table(rows)
        page.heading("Detectors")
        draw_detectors(page, {"": grid})
        page.table(breakdown_table(grid.breakdowns(warmup)), "Breakdowns. Flows are over all lanes.")


def warm_up() -> None:
    """Load the fonts and the compiled code that figures need, by drawing one."""
    table = pd.DataFrame({"time": [0.0, 1.0], "position": [0.0, 1.0], "speed": 1.0, "vehicle": "", "law": HUMAN})
    time_space({"": table}, along_road=False).canvas.draw()


def run_page(folder: Path, manifest: dict[str, Any], format: str, table: pd.DataFrame | None = None) -> Path:
    """Write the report of a run's folder, and return its path. `table` spares reading the trajectories again."""
    scenario, label, summary = (stored_scenario(manifest), manifest["label"], read_summary(folder))
    findings = [*run_findings(scenario, label, summary), manifest["verdict"]]
    page = Page(
        folder, f"{scenario.name}: {label}", manifest, findings, run_table(scenario, summary), manifest["notes"], format
    )
    page.text(manifest.get("understanding", ""))
    table = read_trajectories(folder / "trajectories.csv", manifest.get("trajectory_rows")) if table is None else table
    if len(table):
        write_player([folder], [table])
        page.link(PLAYER, "Play this run", "to see the cars move, and to follow one of them.")
    page.heading("Figures")
    if scenario.is_road:
        curves = equilibria(scenario, manifest.get("gaps"), manifest["penetration"])
        draw_traffic(
            page, {label: table}, scenario.report_contents(), {label: manifest.get("road", {})}, {label: curves}
        )
        draw_kept_time_gaps(page, table, scenario.measure.range)
        _draw_detectors(page, getattr(scenario, "warmup", 0.0))
        page.heading("Overrides")
        page.table(read_table(folder / "overrides.csv").head(20), "Where and why SUMO overrode the law most.")
    else:
        _draw_platoon(page, table, summary["followers"])
        draw_kept_time_gaps(page, table, scenario.measure.range)
    page.heading("All measures")
    page.table(measure_table(summary, (key for key, x in summary.items() if not isinstance(x, dict | list))))
    return page.write()
