"""The look that all figures share: a journal's column widths, and a colour and a marker for each law."""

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
_COLUMN_WIDTH, _COLUMN_GAP = 3.5, 0.2  # inches
# Each of these Matplotlib settings applies unless the user's style has changed it.
_DEFAULT_PARAMS: Any = {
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
    "pdf.fonttype": 42,  # TrueType, since journals refuse Type 3 fonts
}
_FORCED_PARAMS: Any = {"text.parse_math": False, "text.usetex": False}  # a "$" in a name is plain text
# Each law's colour and marker. The main colours are Okabe and Ito's, which colour-blind readers can tell apart, and the
# markers tell the laws apart in grey print.
_LAW_STYLES = {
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
    "mpc": ("#6A3D9A", "H"),
    "traffic-adaptive": ("#17BECF", "8"),
    "commercial": ("#000000", "h"),
    "sumo-acc": ("#661100", "1"),
    "sumo-cacc": ("#44AA99", "2"),
}
_OTHER_COLOURS = ["#AA4499", "#117733", "#8C564B", "#6A3D9A", "#B2182B", "#17BECF", "#7F7F00", "#777777"]
_HOLLOW_MARKERS = "osD^vPX<>p"
DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))


def _is_set_by_user(key: Any) -> bool:
    """Return True if a Matplotlib setting differs from Matplotlib's default."""
    return bool(matplotlib.rcParams[key] != matplotlib.rcParamsDefault[key])


def foreground_colour() -> Any:
    """Return the colour for neutral lines and marks: the text colour, which is black unless the style is dark."""
    return matplotlib.rcParams["text.color"]


def law_styles(laws: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Return, for each law, the keyword arguments of `plot` that set its colour and marker.

    A built-in law has a fixed colour and a filled marker, and any other law a hollow marker. If the user's style has
    its own colour cycle, the colours are taken from that.
    """
    styles: dict[str, dict[str, Any]] = {}
    unused_colours, markers = (
        list(_OTHER_COLOURS),
        chain(_HOLLOW_MARKERS, ((sides, 1, 0) for sides in cycle(range(4, 12)))),
    )
    for law in dict.fromkeys(laws):
        if law in _LAW_STYLES:
            styles[law] = dict(zip(("color", "marker"), _LAW_STYLES[law], strict=True))
        else:  # a hash of the name picks the colour, so that it is the same in every figure, unless it is taken
            unused_colours = unused_colours or list(_OTHER_COLOURS)
            colour = _OTHER_COLOURS[zlib.crc32(law.encode()) % len(_OTHER_COLOURS)]
            if colour not in unused_colours:
                colour = unused_colours[0]
            unused_colours.remove(colour)
            styles[law] = {"color": colour, "marker": next(markers), "markerfacecolor": "none"}
    if _is_set_by_user("axes.prop_cycle") and (colours := matplotlib.rcParams["axes.prop_cycle"].by_key().get("color")):
        for style, colour in zip(styles.values(), cycle(colours)):
            style["color"] = colour
    return styles


def axis_label(key: str) -> str:
    """Return the label of a vertical axis. A label that would be taller than a panel gets its unit on a second line."""
    return label(key).replace(" (", "\n(") if len(label(key)) > 28 else label(key)


def car_colours(cars: int) -> list[Any]:
    """Return a colour for each of `cars` cars, from dark for the front car to light for the last."""
    return [matplotlib.colormaps["viridis"](0.9 * i / max(cars - 1, 1)) for i in range(cars)]


def styled(draw: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate a function so that it draws with our Matplotlib settings, except where the user has set their own."""

    @wraps(draw)
    def wrapper(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with matplotlib.rc_context(
            {key: x for key, x in _DEFAULT_PARAMS.items() if not _is_set_by_user(key)} | _FORCED_PARAMS
        ):
            return draw(*arguments, **keywords)

    return wrapper


def new_figure(is_wide: bool, height: float) -> Figure:
    """Return an empty figure that is one journal column wide, or two if `is_wide`.

    `height` is in inches, for a column of 3.5 in. If the user's style sets `figure.figsize`, its width becomes the
    column's, and the height is scaled to match.
    """
    column = matplotlib.rcParams["figure.figsize"][0] if _is_set_by_user("figure.figsize") else _COLUMN_WIDTH
    figure = Figure(
        (2 * column + _COLUMN_GAP if is_wide else column, height * column / _COLUMN_WIDTH), layout="constrained"
    )
    FigureCanvasAgg(figure)  # attaches a canvas, so that layout and drawing share one renderer
    return figure


def panels(
    rows: int = 1, columns: int = 1, height: float = 2.1, is_wide: bool = False, **sharing: Any
) -> tuple[Figure, Any]:
    """Return a figure and its axes, as an array of shape (rows, columns).

    `height` is that of one row, in inches. The figure is two journal columns wide if `is_wide`, or if it has several
    columns of panels. `sharing` takes Matplotlib's `sharex`, `sharey` and `width_ratios`.
    """
    figure = new_figure(is_wide or columns > 1, rows * height + 0.55)
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def wrapped_panels(count: int, columns: int = 3, height: float = 1.9, **sharing: Any) -> tuple[Figure, list[Any]]:
    """Return a figure and a list of `count` axes in reading order, in rows of at most `columns`.

    Four panels are set two by two. `height` is that of one row in inches, if there are several panels.
    """
    columns = min(count, 2 if count == 4 else columns)
    figure, axes = panels(-(-count // columns), columns, height if count > 1 else 2.3, **sharing)
    for place in range(count, axes.size):
        axes.flat[place].remove()
        axes.flat[place - columns].tick_params(labelbottom=True)
    return figure, list(axes.flat[:count])


def space_ticks(figure: Figure) -> None:
    """Use fewer ticks on each x axis whose numbers have more than four digits, so that their labels do not overlap.

    Matplotlib leaves room for labels of 3 em, which is too little for a time of day in seconds.
    """
    for axes in figure.axes:
        digits, locator = len(f"{max(map(abs, axes.get_xlim())):.0f}"), axes.xaxis.get_major_locator()
        if digits > 4 and isinstance(locator, AutoLocator):
            locator.set_params(nbins=max(int(axes.xaxis.get_tick_space() * 3 / (0.7 * digits + 1)), 1))


def legend_below(figure: Figure, columns: int = 6) -> None:
    """Add one legend below all panels, with each label once, in as many columns as fit, up to `columns`."""
    artists: list[Any] = [item for axes in figure.axes for item in (*axes.lines, *axes.patches, *axes.containers)]
    unnamed = ("_child", "_nolegend", "_container")
    entries = {name: item for item in artists if (name := item.get_label()) and not name.startswith(unnamed)}
    if entries:
        names = [f" {name}" for name in entries]  # Matplotlib hides a name that starts with "_"
        # An entry takes about 2.8 em for its symbol and 0.5 em for each letter. An inch has 72 points.
        columns_that_fit = int(
            figure.get_figwidth() / ((2.8 + 0.5 * max(map(len, entries))) * matplotlib.rcParams["font.size"] / 72)
        )
        figure.legend(
            entries.values(),
            names,
            loc="outside lower center",
            ncols=max(min(columns, len(entries), columns_that_fit), 1),
        )
