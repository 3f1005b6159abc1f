"""The figures and reports of `worst-case` and `optimize`."""

from pathlib import Path

from matplotlib.figure import Figure

from sumo_vtg.common.files import write_atomically, write_csv
from sumo_vtg.common.manifest import begin_folder
from sumo_vtg.display.names import label, scale
from sumo_vtg.platoon.course import LEADER
from sumo_vtg.reports.page import Page
from sumo_vtg.reports.style import (
    axis_label,
    car_colours,
    foreground_colour,
    legend_below,
    panels,
    styled,
    wrapped_panels,
)
from sumo_vtg.search.goal import Range
from sumo_vtg.search.optimization import Optimization
from sumo_vtg.search.worst_case import WorstCase
from sumo_vtg.sweeps.keeping import keep_inputs

_MET, _FAILED = "#0072B2", "#D55E00"


@styled
def manoeuvre_figure(result: WorstCase) -> Figure:
    """Plot the speeds, the accelerations and the gaps, up to a little after the least gap."""
    table, found = result.run.trajectories, result.summary
    table = table[table["time"] <= max(1.15 * found["min_gap_time_s"], found["min_gap_time_s"] + 5)]
    figure, axes = panels(3, 1, 1.2, False, sharex=True)
    cars = dict(iter(table.groupby("vehicle", sort=False)))
    for number, (name, colour) in enumerate(
        zip(cars, [foreground_colour(), *car_colours(len(cars) - 1)], strict=False)
    ):
        style = {"color": colour, "linestyle": "--" if name == LEADER else "-", "label": name if number < 6 else None}
        for panel, signal in zip(axes[:, 0], ("speed", "acceleration", "gap"), strict=True):
            panel.plot(cars[name]["time"], cars[name][signal], **style)
            panel.set_ylabel(label(signal).replace(" (", "\n("))
    axes[2, 0].axhline(0, color=_FAILED, linewidth=0.6)
    axes[2, 0].plot(found["min_gap_time_s"], found["min_gap_m"], "o", color=_FAILED, label="least gap")
    axes[2, 0].set_xlabel(label("time"))
    legend_below(figure, 4)
    return figure


def save_worst_case(result: WorstCase, folder: Path, format: str) -> Path:
    """Write `worst.toml`, the tables and the report of a search for the worst case, and return the report's path."""
    kept = keep_inputs(folder, result.searched, [result.run.law], tries=result.tries, seed=result.seed)
    manifest = begin_folder(folder, result, result.settings, kept=kept)
    title = f"The worst case found for {result.run.label}"
    page = Page(folder, title, manifest, result.findings, result.overview, result.notes, format)
    write_atomically(folder / "worst.toml", result.toml())
    write_csv(folder / "trajectories.csv", result.run.trajectories)
    write_csv(folder / "searches.csv", result.searches)
    page.figure("worst", manoeuvre_figure(result), f"{result.manoeuvre} The scenario worst.toml repeats it.")
    page.heading("How hard may the leader brake?")
    page.table(
        result.searches, "Each row is a search. Those for other braking than you asked for stop at their first crash."
    )
    return page.write()


@styled
def candidates_figure(result: Optimization) -> Figure:
    """Plot each candidate's value against each varied setting. One that was not simulated is a mark on the axis."""
    plan, table = result.manifest["plan"], result.candidates
    figure, axes = wrapped_panels(len(plan["ranges"]), height=2.3, sharey=True)
    values, has_failed = table["value"] * scale(plan["measure"]), table["failed"].notna()
    for panel, (key, ends) in zip(axes, plan["ranges"].items(), strict=True):
        refused = table[key][values.isna()]
        kinds = {
            "meets the requirements": (~has_failed, _MET, "o"),
            "fails one": (has_failed & values.notna(), _FAILED, "x"),
        }
        for name, (rows, colour, marker) in kinds.items():
            if rows.any():
                panel.plot(table[key][rows], values[rows], marker, color=colour, markersize=3, label=name)
        if len(refused):
            at_foot = {"transform": panel.get_xaxis_transform(), "label": "refused, with no value"}
            panel.plot(refused, [0.03] * len(refused), "|", color=_FAILED, markersize=6, **at_foot)
        if result.best:
            panel.axvline(result.best[key], color=foreground_colour(), linestyle=":", label="best")
        panel.set(xlabel=label(key), xscale="log" if Range(*ends).is_logarithmic else "linear")
    for panel in axes[::3]:
        panel.set_ylabel(axis_label(plan["measure"]))
    legend_below(figure, 2 if len(axes) == 1 else 4)
    return figure


def optimization_page(result: Optimization, format: str) -> Path:
    """Write the report of `optimize`, and return its path."""
    plan = result.manifest["plan"]
    aim = f"the {'greatest' if plan['maximizes'] else 'least'} {plan['measure']}"
    title = f"{plan['law']} on {result.manifest['settings']['name']}: {aim}"
    page = Page(result.folder, title, result.manifest, result.findings, result.overview, result.notes, format)
    if len(result.candidates):
        caption = "Each candidate's value in the search. Where runs are random, the best of them looks too good."
        page.figure("candidates", candidates_figure(result), caption)
    page.heading("What was asked")
    ranges = ", ".join(f"{key} from {low:g} to {high:g}" for key, (low, high, _) in plan["ranges"].items())
    page.text(f"Ranges: {ranges}.", f"Requirements: {', '.join(plan['requirements']) or 'none'}.")
    page.heading("Candidates")
    simulated = result.candidates[result.candidates["simulated"]].drop(columns="simulated")
    simulated = simulated.rename(columns={"value": f"Value of {plan['measure']}", "failed": "Requirement failed"})
    page.table(simulated, "These are the candidates that were simulated. candidates.csv has all.")
    return page.write()
