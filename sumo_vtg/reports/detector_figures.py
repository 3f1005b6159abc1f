"""The figures of loop detectors: the speed over time and place, and the speed against the flow."""

import math
from collections import Counter
from collections.abc import Mapping
from datetime import date, timedelta

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from sumo_vtg.common.compiled import Floats
from sumo_vtg.display.names import label
from sumo_vtg.measures.breakdown_terms import CONGESTED_SPEED, DOWNSTREAM, UPSTREAM
from sumo_vtg.measures.breakdowns import DetectorGrid
from sumo_vtg.reports.style import SPEED_COLOURS, foreground_colour, legend_below, panels, styled

_MOST_INTERVALS, _MOST_POINTS, _MOST_PERIODS = 2000, 50_000, 4
_LONG_ROAD = 10_000.0  # m; a longer one is drawn in km
_LONG_TIME = 4 * 3600.0  # s; a longer one is drawn in hours


def _borders(positions: Floats) -> Floats:
    """Return the borders of the stations' strips, halfway between them. Stations at one place share its strip."""
    places, counts = np.unique(positions, return_counts=True)
    half = np.diff(places) / 2 if len(places) > 1 else np.array([100.0])
    outer = np.r_[places[0] - half[0], places[:-1] + half[: len(places) - 1], places[-1] + half[-1]]
    return np.interp(np.arange(len(positions) + 1), np.r_[0, np.cumsum(counts)], outer)


def _clock_ticks(start: float, span: float, least_spacing: float) -> Floats:
    """Return round times of day, in hours, for an axis that begins at `start`. The arguments are in s."""
    spacings = (60 * minutes for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720))
    spacing = next((x for x in spacings if x >= least_spacing), 86400 * math.ceil(least_spacing / 86400))
    return np.arange(math.ceil(start / spacing) * spacing, start + span, spacing) / 3600


def _clock_label(hours: float, first_day: date | None) -> str:
    days, minutes = divmod(round(60 * hours), 24 * 60)
    clock = f"{minutes // 60:02d}:{minutes % 60:02d}"
    return f"{clock}\n{first_day + timedelta(days=days)}" if first_day else clock


def _periods(grid: DetectorGrid) -> list[DetectorGrid]:
    """Split a grid where it has no rows for a long time, so that days which lie apart leave no wide blank."""
    filled = np.flatnonzero(grid.has_values)
    periods = np.split(filled, np.flatnonzero(np.diff(filled) * grid.interval > _LONG_TIME) + 1)
    return [grid.part(rows[0], rows[-1] + 1) for rows in periods] if len(periods) <= _MOST_PERIODS else [grid]


@styled
def speed_maps(
    grids: Mapping[str, DetectorGrid], is_time_of_day: bool = False, first_day: date | None = None
) -> Figure:
    """Plot the mean speed over time and position, with a mark at each breakdown, in a panel for each grid by its title.

    Several grids all show the time and the stretch of road that the last one covers.
    """
    title, last = [*grids.items()][-1]
    parts = [*grids.items()] if len(grids) > 1 else [(title, period) for period in _periods(last)]
    windows = [last if len(grids) > 1 else grid for _, grid in parts]
    spans = np.array([len(window.flow) * window.interval for window in windows])
    figure, axes = panels(
        1, len(parts), 2.8, is_wide=True, sharey=True, width_ratios=np.maximum(spans, spans.max() / 5)
    )
    metres = 1000 if np.abs(last.positions).max() > _LONG_ROAD else 1
    seconds = 3600 if is_time_of_day or spans.max() > _LONG_TIME else 60
    scale = Normalize(0, max(np.nanmax(grid.speed, initial=1) for grid in grids.values()))
    for panel, (title, grid), window, span in zip(axes[0], parts, windows, spans, strict=True):
        shown = grid.coarser(grid.interval * math.ceil(span / grid.interval / _MOST_INTERVALS))
        times, places = np.r_[shown.times, shown.times[-1] + shown.interval], _borders(grid.positions) / metres
        image = panel.pcolormesh(
            times / seconds, places, shown.speed.T, cmap=SPEED_COLOURS, norm=scale, rasterized=True
        )
        if found := grid.breakdowns():
            marks = [each.time / seconds for each in found], [each.position / metres for each in found]
            panel.plot(*marks, "o", color="white", markeredgecolor="black", markersize=3, label="a breakdown begins")
        panel.set(title=title, xlim=(window.start / seconds, (window.start + span) / seconds), ylim=places[[0, -1]])
        panel.set_xlabel("Time of day" if is_time_of_day else f"Time ({'h' if seconds > 60 else 'min'})")
        panel.grid(False)
        if is_time_of_day:
            panel.set_xticks(_clock_ticks(window.start, span, least_spacing=spans.sum() / 8))
            panel.xaxis.set_major_formatter(lambda hours, _: _clock_label(hours, first_day))
    axes[0, 0].set_ylabel("Position (km)" if metres > 1 else label("position"))
    figure.colorbar(image, ax=figure.axes, label=label("speed"), fraction=0.05, pad=0.02)
    legend_below(figure)
    return figure


def _stations_at_bottleneck(grid: DetectorGrid) -> list[str]:
    """Return the station before the bottleneck that breaks down most often, and the one after it."""
    if {UPSTREAM, DOWNSTREAM} <= set(grid.stations):
        return [UPSTREAM, DOWNSTREAM]
    for station, _ in Counter(each.station for each in grid.breakdowns()).most_common(1):
        return [station, grid.stations[grid.following(grid.stations.index(station))]]
    return []


@styled
def flow_speed_plots(grids: Mapping[str, DetectorGrid]) -> Figure:
    """Plot each row's speed against its flow, in a panel for each grid by its title."""
    figure, axes = panels(1, len(grids), 2.5, sharex=True, sharey=True)
    for panel, (title, grid) in zip(axes[0], grids.items(), strict=True):
        every = max(len(grid.flow) * len(grid.stations) // _MOST_POINTS, 1)
        dots = {"linestyle": "", "marker": ".", "markeredgewidth": 0, "rasterized": True}
        everything = grid.flow[::every].ravel(), grid.speed[::every].ravel()
        panel.plot(*everything, color="0.72", markersize=2 if every > 1 else 4, label="all stations", **dots)
        styles = ("#D55E00", "before the bottleneck"), ("#0072B2", "after it")
        for station, (colour, where) in zip(_stations_at_bottleneck(grid), styles, strict=False):
            column = grid.stations.index(station)
            name = where if len(grids) > 1 else f"{where}: {station}"
            panel.plot(grid.flow[:, column], grid.speed[:, column], color=colour, markersize=4, label=name, **dots)
        panel.axhline(CONGESTED_SPEED, color=foreground_colour(), linewidth=0.6, linestyle="--")
        panel.set(title=title, xlabel="Flow over all lanes (veh/h)")
    axes[0, 0].set(xlim=(0, None), ylim=(0, None), ylabel=label("speed"))
    legend_below(figure)
    return figure
