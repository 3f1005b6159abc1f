"""Figures of trajectory tables. Each takes tables by name, and sets them side by side."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd
from matplotlib.figure import Figure

from sumo_vtg.display.names import label
from sumo_vtg.measures.table import flow_over_time
from sumo_vtg.reports.style import car_colours, ink, law_styles, legend_below, panels, styled

Tables = Mapping[str, pd.DataFrame]
_MOST_NAMED_CARS, _NAMED_AMONG_MANY = 10, 4


def clock(tables: Iterable[pd.DataFrame]) -> tuple[float, str]:
    """What to take off the times, and the axis's label. A clock that counts from 1970 has too many digits."""
    start = min(table["time"].min() for table in tables)
    return (start, f"Time from {start:.15g} (s)") if start > 1e6 else (0.0, label("time"))


def unbroken(time: pd.Series) -> pd.Series:
    """No line is drawn across a hole in the record."""
    return time.mask(time.diff() > 1.5 * time.diff().median())


@styled
def flow_and_speed(tables: Tables, position: float) -> Figure:
    """Flow and mean speed at a point, over time."""
    drawing, axes = panels(2, 1, 1.4, len(tables) > 2, sharex=True)
    styles = law_styles(tables)
    for name, table in tables.items():
        if len(table):
            counted = flow_over_time(table, position)
            axes[0, 0].plot(counted["time"], counted["flow"], label=name, **styles[name])
            axes[1, 0].plot(counted["time"], counted["speed"], **styles[name])
    axes[0, 0].set(ylabel="Flow (veh/h)", title=f"At {position:g} m, in 30 s windows")
    axes[1, 0].set(xlabel=label("time"), ylabel=label("speed"))
    legend_below(drawing)
    return drawing


def _with_oblique(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(oblique=table["position"] - table["speed"].mean() * table["time"])


@styled
def signals(tables: Tables, rows: Sequence[str] = ("speed", "gap")) -> Figure:
    """A column per table and a row per signal, with a line for each car.

    A signal is a column of the table, or "oblique": the position as seen from a car at the mean speed.
    """
    drawing, axes = panels(len(rows), len(tables), 1.3, True, sharex=True, sharey="row")
    has_gap = pd.concat([table.groupby("vehicle", sort=False)["gap"].count() for table in tables.values()])
    heads = list(has_gap.index[has_gap == 0].unique())
    followers = [name for name in has_gap.index.unique() if name not in heads]
    followers = followers if heads else sorted(followers, key=_natural)
    named = followers if len(followers) <= _MOST_NAMED_CARS else followers[:: -(-len(followers) // _NAMED_AMONG_MANY)]
    styles = {name: {"color": "0.8", "linewidth": 0.4, "label": "other cars", "zorder": 1} for name in followers}
    for name, colour in zip(named, car_colours(len(named)), strict=True):
        styles[name] = {"color": colour, "linewidth": 0.8, "label": name}
    styles |= {
        name: {
            "color": ink(),
            "linewidth": 0.8,
            "linestyle": "--",
            "zorder": 3,
            "label": "leaders" if heads[3:] else name,
        }
        for name in heads
    }
    origin, time_label = clock(tables.values())
    for column, (title, table) in enumerate(tables.items()):
        cars = dict(iter(_with_oblique(table).groupby("vehicle", sort=False)))
        for name in filter(cars.__contains__, dict.fromkeys([*heads, *named, *followers])):
            for row, signal in enumerate(rows):
                axes[row, column].plot(unbroken(cars[name]["time"]) - origin, cars[name][signal], **styles[name])
        axes[0, column].set_title(title)
        axes[-1, column].set_xlabel(time_label)
    for row, signal in enumerate(rows):
        axes[row, 0].set_ylabel(label(signal))
        if signal == "time_gap":  # it has no bound near standstill
            low, high = axes[row, 0].get_ylim()
            axes[row, 0].set_ylim(max(low, 0), min(high, 4))
    legend_below(drawing)
    return drawing


def _natural(name: str) -> tuple[int, str]:
    """car2 before car10."""
    return len(name), name
