"""Figures of trajectories. Each function takes trajectory tables by name, and compares them in one figure."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd
from matplotlib.figure import Figure

from sumo_vtg.display.names import label
from sumo_vtg.measures.table import flow_over_time
from sumo_vtg.reports.style import car_colours, foreground_colour, law_styles, legend_below, panels, styled

Tables = Mapping[str, pd.DataFrame]
_MOST_NAMED_CARS = 10  # up to this many followers each get a colour and a legend entry
_NAMED_AMONG_MANY = 4  # of more followers, at most this many do, and the rest are grey


def time_axis(tables: Iterable[pd.DataFrame]) -> tuple[float, str]:
    """Return the offset in s to subtract from the tables' times, and the label of the time axis.

    The offset is 0 unless the times have too many digits to read, as on a clock that counts from 1970.
    """
    start = min(table["time"].min() for table in tables)
    return (start, f"Time from {start:.15g} (s)") if start > 1e6 else (0.0, label("time"))


def mask_holes(time: pd.Series) -> pd.Series:
    """Replace the first time after each hole in a record with NaN, so that no line is drawn across the hole."""
    return time.mask(time.diff() > 1.5 * time.diff().median())


@styled
def flow_and_speed(tables: Tables, position: float) -> Figure:
    """Plot the flow and the mean speed over time at `position`, in m along the road, with a line for each table."""
    figure, axes = panels(2, 1, 1.4, len(tables) > 2, sharex=True)
    styles = law_styles(tables)
    for name, table in tables.items():
        if len(table):
            counted = flow_over_time(table, position)
            axes[0, 0].plot(counted["time"], counted["flow"], label=name, **styles[name])
            axes[1, 0].plot(counted["time"], counted["speed"], **styles[name])
    axes[0, 0].set(ylabel="Flow (veh/h)", title=f"At {position:g} m, in 30 s windows")
    axes[1, 0].set(xlabel=label("time"), ylabel=label("speed"))
    legend_below(figure)
    return figure


def _with_oblique(table: pd.DataFrame) -> pd.DataFrame:
    """Add the column "oblique": the position in m, less the distance that a car at the mean speed has covered."""
    return table.assign(oblique=table["position"] - table["speed"].mean() * table["time"])


@styled
def signals(tables: Tables, rows: Sequence[str] = ("speed", "gap")) -> Figure:
    """Plot signals over time, with a column of panels for each table, a row for each signal and a line for each car.

    `rows` names the signals. Each is a column of the tables, or "oblique": the position as seen from a car that drives
    at the mean speed.
    """
    figure, axes = panels(len(rows), len(tables), 1.3, True, sharex=True, sharey="row")
    gap_counts = pd.concat([table.groupby("vehicle", sort=False)["gap"].count() for table in tables.values()])
    leaders = list(gap_counts.index[gap_counts == 0].unique())  # the cars that never have a car ahead
    followers = [name for name in gap_counts.index.unique() if name not in leaders]
    followers = followers if leaders else sorted(followers, key=_natural_order)
    named = followers if len(followers) <= _MOST_NAMED_CARS else followers[:: -(-len(followers) // _NAMED_AMONG_MANY)]
    styles = {name: {"color": "0.8", "linewidth": 0.4, "label": "other cars", "zorder": 1} for name in followers}
    for name, colour in zip(named, car_colours(len(named)), strict=True):
        styles[name] = {"color": colour, "linewidth": 0.8, "label": name}
    styles |= {
        name: {
            "color": foreground_colour(),
            "linewidth": 0.8,
            "linestyle": "--",
            "zorder": 3,
            "label": "leaders" if len(leaders) > 3 else name,
        }
        for name in leaders
    }
    origin, time_label = time_axis(tables.values())
    for column, (title, table) in enumerate(tables.items()):
        cars = dict(iter(_with_oblique(table).groupby("vehicle", sort=False)))
        for name in filter(cars.__contains__, dict.fromkeys([*leaders, *named, *followers])):
            for row, signal in enumerate(rows):
                axes[row, column].plot(mask_holes(cars[name]["time"]) - origin, cars[name][signal], **styles[name])
        axes[0, column].set_title(title)
        axes[-1, column].set_xlabel(time_label)
    for row, signal in enumerate(rows):
        axes[row, 0].set_ylabel(label(signal))
        if signal == "time_gap":  # a time gap grows without bound near standstill
            low, high = axes[row, 0].get_ylim()
            axes[row, 0].set_ylim(max(low, 0), min(high, 4))
    legend_below(figure)
    return figure


def _natural_order(name: str) -> tuple[int, str]:
    """Return a sort key that puts "car2" before "car10"."""
    return len(name), name
