"""The part of a run's report that explains its outflow by the time gaps that were kept."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from sumo_vtg.common.files import write_csv
from sumo_vtg.display.names import label
from sumo_vtg.measures.time_gaps import (
    LEAST_ACCELERATION,
    SLOWING_DOWN,
    SPEED_BAND,
    SPEEDING_UP,
    STEADY,
    kept_time_gaps,
)
from sumo_vtg.reports.page import Page
from sumo_vtg.reports.style import legend_below, styled, wrapped_panels
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.schema import CAR_LENGTH

_STYLES = {SPEEDING_UP: ("#0072B2", "^"), SLOWING_DOWN: ("#D55E00", "v"), STEADY: ("#777777", ".")}


def _title(law: str) -> str:
    return "Humans" if law == HUMAN else law


@styled
def time_gap_figure(kept: pd.DataFrame) -> Figure:
    """Plot the time gaps against the speed, with a panel for each law and a line for each phase."""
    laws = sorted(kept["law"].unique(), key=lambda law: law == HUMAN)
    figure, axes = wrapped_panels(len(laws), height=2.2, sharex=True, sharey=True)
    for panel, law in zip(axes, laws, strict=True):
        for phase, rows in kept[kept["law"] == law].groupby("phase", sort=False):
            colour, marker = _STYLES[phase]
            panel.plot(rows["speed"], rows["time_gap"], color=colour, marker=marker, markersize=3, label=phase)
            panel.fill_between(
                rows["speed"], rows["lower_quartile"], rows["upper_quartile"], color=colour, alpha=0.15, lw=0
            )
        panel.set(title=_title(law), xlabel=label("speed"))
    axes[0].set(ylabel=label("time_gap"), ylim=(0, None))
    legend_below(figure)
    return figure


def _sentences(kept: pd.DataFrame) -> Iterator[str]:
    """Yield each law's time gaps in the band of speed where it most often both sped up and slowed down."""
    for law, rows in kept.assign(band=kept["speed"] // SPEED_BAND).groupby("law", sort=False):
        up, down = (rows[rows["phase"] == phase].set_index("band") for phase in (SPEEDING_UP, SLOWING_DOWN))
        if len(both := (up["samples"] * down["samples"]).dropna()):
            leaving, nearing = up.loc[both.idxmax()], down.loc[both.idxmax()]
            flow = 3600 / (leaving["time_gap"] + CAR_LENGTH / leaving["speed"])
            yield (
                f"{_title(law)} at about {leaving['speed']:.0f} m/s: {leaving['time_gap']:.2f} s while speeding up, "
                f"and {nearing['time_gap']:.2f} s while slowing down. A lane of cars that speed up like that carries "
                f"{round(flow, -1):.0f} veh/h there."
            )


def draw_kept_time_gaps(page: Page, table: pd.DataFrame, leader_range: float) -> None:
    """Add the section on the time gaps to a run's page, and write `time_gaps.csv`."""
    write_csv(page.folder / "time_gaps.csv", kept := kept_time_gaps(table, leader_range))
    if len(kept):
        page.heading("The time gaps that were kept")
        page.text(
            "A queue empties as fast as its cars follow each other while they speed up. So the longer those time gaps "
            "are, the lower the outflow."
        )
        caption = (
            "The gap over the speed, of cars that follow another: the median, and the middle half of the samples. "
            f"A car counts as steady while its acceleration is within ±{LEAST_ACCELERATION:g} m/s²."
        )
        page.figure("time_gaps", time_gap_figure(kept), caption)
        page.text(*_sentences(kept))
