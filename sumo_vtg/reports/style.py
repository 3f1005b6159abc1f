"""One look for all figures, at a journal's widths, and a colour and a marker for each law."""

import zlib
from collections.abc import Callable, Iterable
from functools import wraps
from itertools import chain, cycle
from typing import Any, ParamSpec, TypeVar

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator

from sumo_vtg.display.names import label

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

SPEED_COLOURS = "plasma"
_COLUMN, _BETWEEN_COLUMNS = 3.5, 0.2  # inches
_UNLESS_STYLED: Any = {
    "font.size": 8,
    "axes.titlesize": "medium",
    "figure.labelsize": "medium",
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.25,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.2,
    "legend.handlelength": 1.6,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # journals refuse Type 3
}
_ALWAYS: Any = {"text.parse_math": False, "text.usetex": False}  # a "$" in a user's name is text
# Okabe and Ito's colours, which colour-blind readers can tell apart, and a marker for grey print.
_LAWS = {
    "ctg": ("#D55E00", "s"),
    "vtg": ("#0072B2", "o"),
    "vtg-0.75": ("#56B4E9", "D"),
    "quadratic-smc": ("#009E73", "^"),
    "fd-smc": ("#E69F00", "v"),
    "robust-vtg": ("#CC79A7", "P"),
    "human": ("#555555", "x"),
    "recorded": ("#222222", "+"),
    "idm": ("#999999", "<"),
    "centralized": ("#8C564B", "d"),
    "follower-stopper": ("#999933", ">"),
    "compact-vtg": ("#882255", "X"),
    "ploeg": ("#332288", "*"),
    "pi-saturation": ("#117733", "p"),
    "sumo-acc": ("#661100", "1"),
    "sumo-cacc": ("#44AA99", "2"),
}
_OTHER_COLOURS = ["#AA4499", "#117733", "#8C564B", "#6A3D9A", "#B2182B", "#17BECF", "#7F7F00", "#777777"]
_HOLLOW = "osD^vPX<>p"
DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))


def _is_styled(key: Any) -> bool:
    return bool(matplotlib.rcParams[key] != matplotlib.rcParamsDefault[key])


def ink() -> Any:
    """Black, unless the user's style is a dark one."""
    return matplotlib.rcParams["text.color"]


def law_styles(laws: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A built-in law has a filled marker, and any other a hollow one. A user's colour cycle wins."""
    styles: dict[str, dict[str, Any]] = {}
    free, markers = list(_OTHER_COLOURS), chain(_HOLLOW, ((sides, 1, 0) for sides in cycle(range(4, 12))))
    for law in dict.fromkeys(laws):
        if law in _LAWS:
            styles[law] = dict(zip(("color", "marker"), _LAWS[law], strict=True))
        else:  # its colour comes from its name, unless a neighbour has it
            free = free or list(_OTHER_COLOURS)
            colour = _OTHER_COLOURS[zlib.crc32(law.encode()) % len(_OTHER_COLOURS)]
            free.remove(colour := colour if colour in free else free[0])
            styles[law] = {"color": colour, "marker": next(markers), "markerfacecolor": "none"}
    if _is_styled("axes.prop_cycle") and (colours := matplotlib.rcParams["axes.prop_cycle"].by_key().get("color")):
        for style, colour in zip(styles.values(), cycle(colours)):
            style["color"] = colour
    return styles


def axis_label(key: str) -> str:
    """On two lines, where one would be taller than a panel."""
    return label(key).replace(" (", "\n(") if len(label(key)) > 28 else label(key)


def car_colours(cars: int) -> list[Any]:
    """From the front car to the last."""
    return [matplotlib.colormaps["viridis"](0.9 * i / max(cars - 1, 1)) for i in range(cars)]


def styled(draw: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Draw in the user's Matplotlib style, and in ours where that is silent."""

    @wraps(draw)
    def wrapper(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with matplotlib.rc_context({key: x for key, x in _UNLESS_STYLED.items() if not _is_styled(key)} | _ALWAYS):
            return draw(*arguments, **keywords)

    return wrapper


def sheet(is_wide: bool, height: float) -> Figure:
    """One column wide or two. `height` is in inches, at our column's width; a style's `figure.figsize` sets another."""
    column = matplotlib.rcParams["figure.figsize"][0] if _is_styled("figure.figsize") else _COLUMN
    figure = Figure(
        (2 * column + _BETWEEN_COLUMNS if is_wide else column, height * column / _COLUMN), layout="constrained"
    )
    FigureCanvasAgg(figure)  # its renderer then serves layout and drawing
    return figure


def panels(
    rows: int = 1, columns: int = 1, height: float = 2.1, is_wide: bool = False, **sharing: Any
) -> tuple[Figure, Any]:
    """A figure and its 2-D array of axes; `height` is one row's."""
    figure = sheet(is_wide or columns > 1, rows * height + 0.55)
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def wrapped_panels(count: int, columns: int = 3, height: float = 1.9, **sharing: Any) -> tuple[Figure, list[Any]]:
    """`count` axes in reading order."""
    columns = min(count, 2 if count == 4 else columns)
    figure, axes = panels(-(-count // columns), columns, height if count > 1 else 2.3, **sharing)
    for place in range(count, axes.size):
        axes.flat[place].remove()
        axes.flat[place - columns].tick_params(labelbottom=True)
    return figure, list(axes.flat[:count])


def space_ticks(figure: Figure) -> None:
    """Matplotlib leaves room for labels of 3 em, in which a time of day in seconds does not fit."""
    for axes in figure.axes:
        digits, locator = len(f"{max(map(abs, axes.get_xlim())):.0f}"), axes.xaxis.get_major_locator()
        if digits > 4 and isinstance(locator, AutoLocator):
            locator.set_params(nbins=max(int(axes.xaxis.get_tick_space() * 3 / (0.7 * digits + 1)), 1))


def legend_below(figure: Figure, columns: int = 6) -> None:
    """One legend for all panels, each name once."""
    artists: list[Any] = [item for axes in figure.axes for item in (*axes.lines, *axes.patches, *axes.containers)]
    unnamed = ("_child", "_nolegend", "_container")
    entries = {name: item for item in artists if (name := item.get_label()) and not name.startswith(unnamed)}
    if entries:
        names = [f" {name}" for name in entries]  # Matplotlib hides a name that starts with "_"
        fitting = int(
            figure.get_figwidth() / ((2.8 + 0.5 * max(map(len, entries))) * matplotlib.rcParams["font.size"] / 72)
        )
        figure.legend(
            entries.values(), names, loc="outside lower center", ncols=max(min(columns, len(entries), fitting), 1)
        )
