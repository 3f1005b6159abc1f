"""One look for all figures, and one colour for each law."""

import zlib
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import matplotlib
from matplotlib.figure import Figure

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

SPEED_COLOURS = "turbo_r"
_RC: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.25,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "text.parse_math": False,  # a "$" in a user's name is text
}
# Okabe and Ito's colours, which colour-blind readers can tell apart, and a marker for grey print.
_LAWS = {
    "ctg": ("#D55E00", "s"),
    "vtg": ("#0072B2", "o"),
    "vtg-0.75": ("#56B4E9", "D"),
    "quadratic-smc": ("#009E73", "^"),
    "fd-smc": ("#E69F00", "v"),
    "robust-vtg": ("#CC79A7", "P"),
    "human": ("#555555", "x"),
    "recorded": ("#222222", "x"),
    "idm": ("#999999", "h"),
    "centralized": ("#332288", "*"),
    "follower-stopper": ("#999933", "<"),
    "compact-vtg": ("#000000", "H"),
    "ploeg": ("#332288", "d"),
    "pi-saturation": ("#117733", "8"),
    "sumo-acc": ("#882255", ">"),
    "sumo-cacc": ("#44AA99", "p"),
}
_OTHERS = ["#AA4499", "#117733", "#8C564B", "#6A3D9A", "#B2182B", "#17BECF", "#7F7F00", "#000000"]

LABELS = {
    "outflow_veh_h": "Outflow (veh/h)",
    "mean_speed_m_s": "Mean speed (m/s)",
    "min_ttc_s": "Minimum TTC (s)",
    "mean_min_ttc_s": "Minimum TTC, mean of cars (s)",
    "tet_s": "Time exposed to low TTC (s)",
    "max_drac_m_s2": "Maximum DRAC (m/s²)",
    "energy_kwh_100km": "Energy, no air drag (kWh/100 km)",
    "mean_l2_gain": "L2 gain, mean of followers",
    "l2_gain": "L2 gain",
    "rise_time_s": "Rise time (s)",
    "settling_time_s": "Settling time (s)",
    "collisions": "Collisions",
    "mainline_veh_h": "Flow from the mainline (veh/h)",
    "ramp_veh_h": "Flow from the ramp (veh/h)",
    "peak_flow_veh_h": "Peak flow (veh/h)",
    "discharge_veh_h": "Discharge (veh/h)",
    "capacity_drop_pct": "Capacity drop (%)",
    "fuel_g_km": "Fuel (g/km)",
    "after_speed_std_m_s": "Spread of speeds, after (m/s)",
    "after_mean_speed_m_s": "Mean speed, after (m/s)",
    "after_fuel_g_km": "Fuel, after (g/km)",
    "flow_veh_h": "Flow per lane (veh/h)",
    "density_veh_km": "Density per lane (veh/km)",
    "penetration": "ACC penetration (%)",
    "time": "Time (s)",
    "speed": "Speed (m/s)",
    "gap": "Gap (m)",
    "position": "Position (m)",
    "oblique": "Oblique position (m)",
    "acceleration": "Acceleration (m/s²)",
    "time_gap": "Time gap (s)",
    "ttc": "TTC (s)",
    "actuator.lag": "Actuator lag (s)",
    "actuator.delay": "Input delay (s)",
    "law.time_gap": "Time gap setting (s)",
    "law.rho_s": "ρs",
    "law.rho_v": "ρv",
    "law.rho_u": "ρu",
    "law.gamma": "γ",
    "demand.mainline": "Mainline demand (veh/h)",
    "demand.ramp": "Ramp demand (veh/h)",
}


def label(key: str) -> str:
    return LABELS.get(key, key)


def law_styles(laws: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Colour and marker by law. Another law gets its colour from its name, unless a neighbour has it."""
    styles: dict[str, dict[str, Any]] = {}
    free = list(_OTHERS)
    for law in dict.fromkeys(laws):
        if law in _LAWS:
            colour, marker = _LAWS[law]
        else:
            free = free or list(_OTHERS)
            colour, marker = _OTHERS[zlib.crc32(law.encode()) % len(_OTHERS)], "X"
            colour = colour if colour in free else free[0]
            free.remove(colour)
        styles[law] = {"color": colour, "marker": marker}
    return styles


def car_colours(count: int) -> list[Any]:
    """From the front car to the last."""
    return [matplotlib.colormaps["viridis"](0.9 * i / max(count - 1, 1)) for i in range(count)]


def styled(draw: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Draw in our style without changing the user's Matplotlib settings."""

    @wraps(draw)
    def wrapper(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with matplotlib.rc_context(_RC):
            return draw(*arguments, **keywords)

    return wrapper


def panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (3.3, 2.5), **sharing: Any
) -> tuple[Figure, Any]:
    """A figure and its 2-D array of axes; `size` is one panel's, in inches."""
    figure = Figure((size[0] * columns + 0.5, size[1] * rows + 0.3), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def wrapped_panels(
    count: int, columns: int = 3, size: tuple[float, float] = (3.3, 2.5), **sharing: Any
) -> tuple[Figure, list[Any]]:
    """`count` axes in reading order."""
    columns = min(count, 2 if count == 4 else columns)
    figure, axes = panels(-(-count // columns), columns, size, **sharing)
    for place in range(count, axes.size):
        axes.flat[place].remove()
        axes.flat[place - columns].tick_params(labelbottom=True)
    return figure, list(axes.flat[:count])


def legend_below(figure: Figure, columns: int = 6) -> None:
    """One legend for all panels, each name once."""
    artists: list[Any] = [item for axes in figure.axes for item in (*axes.lines, *axes.patches, *axes.containers)]
    unnamed = ("_child", "_nolegend", "_container")
    entries = {name: item for item in artists if (name := item.get_label()) and not name.startswith(unnamed)}
    if entries:
        names = [f" {name}" for name in entries]  # Matplotlib hides a name that starts with "_"
        fitting = int(figure.get_figwidth() / (0.5 + 0.065 * max(map(len, entries))))  # in inches
        figure.legend(
            entries.values(), names, loc="outside lower center", ncols=max(min(columns, len(entries), fitting), 1)
        )
