"""The figure of a stability check."""

import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from sumo_vtg.design.stability import Stability
from sumo_vtg.design.verdict import TOLERANCE, speed_ranges
from sumo_vtg.display.names import label
from sumo_vtg.reports.style import law_styles, panels, styled

# The colour and the legend entry for the speeds that have each status.
_SHADES = {
    "unstable": ("#B2182B", "own loop unstable"),
    "kink": ("0.4", "kink"),
    "no equilibrium": ("0.7", "no equilibrium"),
}


def _shade_speeds(axes: Any, speeds: Any, colour: str, name: str) -> None:
    """Shade a band 1 m/s wide around each speed. The bands share one legend entry, `name`."""
    for i, speed in enumerate(speeds):
        axes.axvspan(speed - 0.5, speed + 0.5, color=colour, alpha=0.2, linewidth=0, label="" if i else name)


def _draw_lag_delay_map(figure: Figure, axes: Any, result: Stability) -> None:
    """Draw the worst peak gain over all speeds as a heat map over lag and delay, if the result has that map."""
    if result.lag_delay.empty:
        axes.set_axis_off()
        return
    linear = result.speeds["speed"][result.speeds["method"] == "linear"]
    where = "at any speed" if len(linear) == len(result.speeds) else f"at {speed_ranges(linear)} only"
    axes.set(
        xlabel=label("actuator.lag"), ylabel=label("actuator.delay"), title=textwrap.fill(f"Largest gain {where}", 40)
    )
    axes.grid(False)
    cells = result.lag_delay
    grid = cells.pivot(index="delay", columns="lag", values="gain")
    top = float(np.clip(np.nan_to_num(cells["gain"].max()), 2, 10))
    mesh = axes.pcolormesh(grid.columns, grid.index, grid, norm=LogNorm(1, top), cmap="YlOrRd")
    bar = figure.colorbar(mesh, ax=axes, label="Peak gain", extend="max", ticks=[1, 1.5, 2, 3, 5, 10], format="%g")
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    for rows, style, name in (
        (cells[cells["gain"] <= 1 + TOLERANCE], {"marker": "o", "color": "#009E73"}, "string-stable"),
        (cells[cells["gain"].isna()], {"marker": "x", "color": "0.45"}, "one car is unstable, or the law is refused"),
    ):
        if len(rows):
            axes.plot(rows["lag"], rows["delay"], linestyle="none", label=name, **style)
    if axes.lines:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)


@styled
def stability_figure(result: Stability) -> Figure:
    """Plot four panels: peak gain over speed, the frequency response, lane capacity, and the lag × delay map."""
    figure, ((by_speed, by_frequency), (capacity, by_actuator)) = panels(2, 2, 2.3)
    table, style = result.speeds, law_styles([result.law])[result.law]
    by_speed.plot(table["speed"], table["gain"], **style)
    for status, shade in _SHADES.items():
        _shade_speeds(by_speed, table["speed"][table["status"] == status], *shade)
    if "riccati_solvable" in table:
        _shade_speeds(by_speed, table["speed"][~table["riccati_solvable"]], "#E69F00", "no Riccati solution")
    if by_speed.patches:
        by_speed.legend()
    by_speed.set(xlabel=label("speed"), ylabel="Peak speed-to-speed gain", title=result.law)

    speed_colours = ScalarMappable(Normalize(0, table["speed"].max()), colormaps["viridis"])
    for speed, rows in result.response.groupby("speed"):
        by_frequency.loglog(rows["frequency_rad_s"], rows["gain"], color=speed_colours.to_rgba(speed), linewidth=0.7)
    by_frequency.set(xscale="log", yscale="log", xlim=(0.01, 20), ylim=(0.05, 1.5 * max([1, *table["gain"].dropna()])))
    by_frequency.set(xlabel="Frequency (rad/s)", ylabel="Gain", title="Frequency response")
    for axis in (by_frequency.xaxis, by_frequency.yaxis):
        axis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    figure.colorbar(speed_colours, ax=by_frequency, label=label("speed"))
    for axes in (by_speed, by_frequency):
        axes.axhline(1, color="0.3", linestyle="--", linewidth=0.8)

    capacity.plot(table["speed"], table["capacity_veh_h"], **style)
    capacity.set(xlabel=label("speed"), ylabel="Flow in equilibrium (veh/h)", title="Flow of one lane")
    _draw_lag_delay_map(figure, by_actuator, result)
    return figure
