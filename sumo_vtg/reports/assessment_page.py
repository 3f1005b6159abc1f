"""The report of `assess`."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from sumo_vtg.assessment.results import Assessment
from sumo_vtg.display.names import scale
from sumo_vtg.display.numbers import with_interval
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


def _safety_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Return a table of text with a row for each safety case and a column for each law.

    A cell gives the least gap if the crash was avoided, and else the verdict and the speed of the impact.
    """
    gaps, impacts = (rows[rows["figure"] == name] for name in ("min_gap_m", "impact_speed_m_s"))
    text = [
        f"{gap:.1f} m" if verdict == "avoided" else f"{verdict}, {impact:.1f} m/s"
        for gap, impact, verdict in zip(gaps["value"], impacts["value"], gaps["verdict"], strict=True)
    ]
    cases = gaps["case"] + [f", {3.6 * speed:.0f} km/h" for speed in gaps["speed"]]
    return gaps.assign(text=text, case=cases).pivot_table("text", "case", "law", "first", sort=False).reset_index()


def _measure_table(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return a table of "mean ± interval", with a row for each combination of `keys` and a column for each measure."""
    text = [with_interval(scale(x.figure) * x.value, scale(x.figure) * x.ci95) for x in rows.itertuples()]
    return rows.assign(text=text).pivot_table("text", keys, "figure", "first", sort=False).reset_index()


def assessment_page(result: Assessment, format: str) -> Path:
    """Write an assessment's report, with a section for each part that has results, and return its path."""
    page = Page(result.folder, "Assessment", result.manifest, result.findings, result.overview, format=format)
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
        for (actuator, has_filter), rows in parts["safety"].groupby(["actuator", "filter"], sort=False):
            caption = f"Actuator: {actuator}; {'with' if has_filter else 'without'} the filter."
            page.table(_safety_table(rows), f"{caption} The least gap, or the speed of the impact.")
    if "comfort" in parts:
        page.heading("Comfort")
        caption = "Behind a stop-and-go leader: the worst acceleration, braking and negative jerk, as shares of limits."
        page.table(_measure_table(parts["comfort"], ["law", "actuator"]), caption)
    if "capacity" in parts:
        page.heading("Capacity")
        page.table(_measure_table(parts["capacity"], ["law", "actuator", "case"]), "Mean ± half the 95% interval.")
    return page.write()
