"""The report of `assess`."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sumo_vtg.assessment.overview import actuator_text
from sumo_vtg.assessment.results import Assessment
from sumo_vtg.display.names import scale
from sumo_vtg.display.numbers import with_interval
from sumo_vtg.display.tables import TextTable
from sumo_vtg.reports.page import Page
from sumo_vtg.reports.style import law_styles, legend_below, styled, wrapped_panels
from sumo_vtg.settings.choice import HUMAN


@styled
def outflow_against_safety(result: Assessment) -> Figure:
    """Plot each law's outflow at 100% ACC against its number of avoidable crashes, in a panel for each actuator."""
    measures, actuators = result.figures, result.plan.actuators
    figure, axes = wrapped_panels(len(actuators), height=2.5, sharex=True, sharey=True)
    styles = law_styles([*result.plan.laws, HUMAN])
    outflow = measures.query("figure == 'outflow_veh_h' and not case.str.endswith(' 50%')")
    cases = measures.query("figure == 'min_gap_m' and filter == False")
    for panel, actuator in zip(axes, actuators, strict=True):
        crashes = (cases["verdict"] == "crashed")[cases["actuator"] == actuator].groupby(cases["law"]).sum()
        for place, row in enumerate(outflow[outflow["actuator"] == actuator].itertuples()):
            if row.law in crashes:
                x = crashes[row.law] + 0.04 * (place - len(crashes) / 2)  # so that the bars do not hide each other
                style = {"linestyle": "none", "markersize": 5, "capsize": 1.5, "elinewidth": 0.6, **styles[row.law]}
                panel.errorbar(x, row.value, row.ci95, label=row.law, **style)
        for value in outflow["value"][outflow["law"] == HUMAN]:
            panel.axhline(value, color=styles[HUMAN]["color"], linestyle=":", label="humans alone")
        panel.set(title=f"Actuator: {actuator}", xlabel="Avoidable crashes, without the filter")
        panel.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axes[0].set_ylabel("Outflow at 100% (veh/h)")
    legend_below(figure, 5)
    return figure


def _safety_table(rows: pd.DataFrame, caption: str) -> TextTable:
    """Return a table with a row for each safety case and a column for each law, in which the crashes stand out."""
    gaps, impacts = (rows[rows["figure"] == name] for name in ("min_gap_m", "impact_speed_m_s"))
    texts = {"avoided": "{gap:.1f} m left", "crashed": "crash at {impact:.1f} m/s", "unavoidable": "unavoidable crash"}
    text = [
        texts.get(verdict, verdict).format(gap=gap, impact=impact)
        for gap, impact, verdict in zip(gaps["value"], impacts["value"], gaps["verdict"], strict=True)
    ]
    cases = gaps["case"] + [f", {3.6 * speed:.0f} km/h" for speed in gaps["speed"]]
    cells = gaps.assign(text=text, Case=cases, crashed=gaps["verdict"] == "crashed")
    table, crashed = (cells.pivot_table(x, "Case", "law", "first", sort=False) for x in ("text", "crashed"))
    alerts = frozenset((row, column + 1) for row, column in np.argwhere(crashed.eq(True).to_numpy()).tolist())
    return TextTable.of(table.reset_index(), caption=caption)._replace(alerts=alerts)


def _measure_table(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return a table of "mean ± interval", with a row for each combination of `keys` and a column for each measure."""
    text = [with_interval(scale(x.figure) * x.value, scale(x.figure) * x.ci95) for x in rows.itertuples()]
    return rows.assign(text=text).pivot_table("text", keys, "figure", "first", sort=False).reset_index()


def assessment_page(result: Assessment, format: str) -> Path:
    """Write an assessment's report, with a section for each part that has results, and return its path."""
    first, *others = result.tables
    page = Page(result.folder, "Assessment", result.manifest, result.findings, first, format=format)
    for table in others:
        page.table(table)
    measures = result.figures  # its column "figure" names the measure, and is empty if a task gave no value
    parts = dict(iter(measures[measures["figure"] != ""].groupby("part")))
    if "safety" in parts and "capacity" in parts:
        caption = "Outflow against safety, with 95% intervals. Up and left is better."
        page.figure("outflow_safety", outflow_against_safety(result), caption)
    page.heading("Notes")
    page.text(*result.notes)
    if "stability" in parts:
        page.heading("String stability")
        page.text(*filter(None, parts["stability"]["note"]))
    if "safety" in parts:
        page.heading("Safety cases")
        page.text("Each cell gives the least gap, or how much faster the car was than the one that it hit.")
        with_filter = parts["safety"][parts["safety"]["filter"].eq(True)]
        for (actuator, has_filter), rows in parts["safety"].groupby(["actuator", "filter"], sort=False):
            if not has_filter or (rows["verdict"] == "crashed").any():
                caption = f"With {actuator_text(actuator)}, {'with' if has_filter else 'without'} the safety filter."
                page.table(_safety_table(rows, caption))
        if not (with_filter["verdict"] == "crashed").any():
            page.text("With the safety filter, no law has an avoidable crash. assessment.csv has the gaps.")
    if "worst-case" in parts:
        page.heading("Worst case")
        gaps, decels = (measures[measures["figure"] == x] for x in ("worst_gap_m", "survives_decel_m_s2"))
        table = gaps[["law", "actuator", "verdict"]].assign(
            worst_gap_m=gaps["value"], Manoeuvre=gaps["note"], survives_decel_m_s2=decels["value"].to_numpy()
        )
        caption = f"Behind a leader {gaps['case'].iloc[0]}. Finding no crash does not prove that there is none."
        alerts = frozenset((row, 2) for row in np.flatnonzero(table["verdict"] == "crashed").tolist())
        page.table(TextTable.of(table, caption=caption)._replace(alerts=alerts))
    if "comfort" in parts:
        page.heading("Comfort")
        caption = "Behind a stop-and-go leader: the worst acceleration, braking and negative jerk, as shares of limits."
        rows = parts["comfort"].assign(Crashed=parts["comfort"]["verdict"] == "crashed")
        page.table(_measure_table(rows, ["law", "actuator", "Crashed"]), caption)
    if "capacity" in parts:
        page.heading("Capacity")
        page.table(_measure_table(parts["capacity"], ["law", "actuator", "case"]), "Means, with 95% intervals.")
    return page.write()
