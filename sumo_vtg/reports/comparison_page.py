"""The folder and the report of `compare`."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from sumo_vtg.common.files import write_csv
from sumo_vtg.common.manifest import begin_folder
from sumo_vtg.comparing.comparison import Comparison
from sumo_vtg.display.names import label, scale
from sumo_vtg.display.numbers import with_unit
from sumo_vtg.reports.page import Page
from sumo_vtg.reports.style import foreground_colour, panels, styled

_MOST_CASES, _MOST_MEASURES = 40, 3


@styled
def differences_figure(rows: pd.DataFrame, keys: list[str]) -> Figure:
    """Plot the differences with their intervals, with a panel for each measure and a line for each case."""
    keys = [key for key in keys if rows[key].nunique() > 1 or key == "law"]
    names = rows[keys].apply(lambda row: ", ".join(with_unit(key, row[key]) for key in keys if row[key] != ""), axis=1)
    measures = rows["measure"].unique()
    figure, axes = panels(1, len(measures), 0.5 + 0.17 * names.nunique(), sharey=True)
    for panel, measure in zip(axes[0], measures, strict=True):
        own, factor = rows[rows["measure"] == measure], scale(measure)
        style = {"fmt": "o", "color": "#0072B2", "capsize": 1.5, "elinewidth": 0.8}
        panel.errorbar(factor * own["difference"], names[own.index].tolist(), xerr=factor * own["ci95"], **style)
        panel.axvline(0, color=foreground_colour(), linewidth=0.6)
        panel.set(title=label(measure), xlabel="Second less first")
    axes[0, 0].invert_yaxis()
    return figure


def save_comparison(result: Comparison, folder: Path, format: str) -> Path:
    """Write `settings.csv`, `measures.csv`, `verdicts.csv` and the report, and return the report's path."""
    manifest, (changed, main, verdicts) = begin_folder(folder, result, result.settings), result.tables
    page = Page(
        folder,
        " and ".join(x.resolve().name for x in result.folders),
        manifest,
        result.findings,
        changed,
        result.notes,
        format,
    )
    for name, table in {
        "settings": result.changed_settings,
        "measures": result.measures,
        "verdicts": result.verdicts,
    }.items():
        write_csv(folder / f"{name}.csv", table)
    page.heading("The main measures")
    rows = result.measures[result.measures["measure"].isin(result.main_measures[:_MOST_MEASURES])].dropna(subset="ci95")
    if 0 < len(rows) <= _MOST_CASES * _MOST_MEASURES:
        caption = "The differences with their 95% intervals. One that does not cross the line is beyond chance."
        page.figure("differences", differences_figure(rows, result.keys), caption)
    page.table(main)
    page.table(verdicts)
    page.heading("The other measures that differ")
    others = result.measures[result.measures["differs"] & ~result.measures["measure"].isin(result.main_measures)]
    page.table(result.text_table(others))
    return page.write()
