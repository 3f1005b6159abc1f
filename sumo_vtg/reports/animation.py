"""An animated GIF of a ring road under several laws."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

from sumo_vtg.common.defaults import DefaultNames, DefaultValue, given_or
from sumo_vtg.common.files import PathLike, make_folder
from sumo_vtg.display.names import label
from sumo_vtg.errors import InputError
from sumo_vtg.reports.style import SPEED_COLOURS, styled
from sumo_vtg.roads.ring import Ring
from sumo_vtg.runs.loading import load_scenario
from sumo_vtg.settings.base import as_list
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.loading import Changes
from sumo_vtg.settings.schema import CAR_LENGTH
from sumo_vtg.simulation.running import run

LAWS, START, END = DefaultNames(("ctg", "vtg")), DefaultValue(335.0), DefaultValue(395.0)


@styled
def animate(
    path: PathLike,
    laws: Sequence[Any] | str = LAWS,
    scenario: PathLike = "ring",
    *,
    start: float = START,
    end: float = END,
    settings: Changes | None = None,
) -> Path:
    """Run a ring under each law, and save the runs side by side as a GIF that plays at four times real speed.

    `start` and `end` are the simulated times to show, in s. If the scenario lets the law take over in mid-run, its cars
    get a black rim from then on, and by default the GIF shows the law beside "human", around the time of the takeover.
    Returns the GIF's path.
    """
    ring, path = load_scenario(scenario, settings), Path(path)
    if not isinstance(ring, Ring) or ring.road.lanes > 1:
        raise InputError("Only a single-lane ring can be animated.")
    if ring.takeover:
        laws = given_or(laws, (HUMAN, str(ring.law.get("name", "vtg"))))
        start = given_or(start, max(ring.takeover - 20, 0))
        end = given_or(end, min(start + 240, ring.duration))  # a wave takes minutes to die out
    if not 0 <= start < end <= min(ring.duration, start + 600):
        raise InputError(f"--start and --end must lie within the run's {ring.duration:g} s, at most 600 s apart.")
    if path.suffix.lower() != ".gif" or not as_list(laws):
        raise InputError("An animation needs a .gif file to write, and at least one law.")
    shortened_ring = load_scenario(ring, {"duration": end})
    runs = [run(shortened_ring, penetration=0) if law == HUMAN else run(shortened_ring, law) for law in as_list(laws)]
    top_speed = max(result.trajectories["speed"].max() for result in runs) if ring.takeover else ring.road.speed
    figure = Figure((2.7 * len(runs) + 0.5, 2.8), layout="constrained")
    axes = figure.subplots(1, len(runs), squeeze=False)
    times, tracks = np.arange(start, end, 1 / 3), []  # a frame for each 1/3 s, shown for 80 ms
    for panel, result in zip(axes[0], runs, strict=True):
        table = result.trajectories
        lap = table["gap"][table["time"] == table["time"].min()].sum() + ring.start.cars * CAR_LENGTH
        cars = [rows for _, rows in table.groupby("vehicle")]
        # Both arrays have the shape (cars, frames).
        position, speed = (
            np.array([np.interp(times, car["time"], car[key]) for car in cars]) for key in ("position", "speed")
        )
        panel.add_patch(Circle((0, 0), 1, fill=False, linewidth=13, color="0.88", zorder=0))
        dots = panel.scatter(*np.zeros((2, len(cars))), 45, speed[:, 0], cmap=SPEED_COLOURS, vmin=0, vmax=top_speed)
        panel.text(0, 0, result.label, ha="center", va="center", fontsize=13)
        panel.set(xlim=(-1.15, 1.15), ylim=(-1.15, 1.15), aspect="equal")
        panel.axis("off")
        takeover_times = np.array([car["time"][car["law"] != HUMAN].min() for car in cars])
        if not ring.takeover:
            takeover_times = np.full(len(cars), np.nan)  # no car is ever highlighted
        tracks.append((dots, 2 * math.pi * position / lap, speed, takeover_times))
    figure.colorbar(dots, ax=axes, label=label("speed"), shrink=0.8)
    time_title, canvas, frames = figure.suptitle("t = 0 s"), FigureCanvasAgg(figure), []
    palette: Image.Image | None = None
    for k, time in enumerate(times):
        time_title.set_text(f"t = {time:.0f} s")
        for dots, angle, speed, takeover_times in tracks:
            is_controlled = takeover_times <= time
            dots.set(
                edgecolor="black", linewidth=np.where(is_controlled, 2.2, 0.3), sizes=np.where(is_controlled, 110, 45)
            )
            dots.set(offsets=np.c_[np.cos(angle[:, k]), np.sin(angle[:, k])], array=speed[:, k])
        canvas.draw()
        figure.set_layout_engine("none")  # keep the first frame's layout
        frame = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        palette = palette or frame.quantize(96)  # one palette for all frames keeps the file small
        frames.append(frame.quantize(palette=palette, dither=Image.Dither.NONE))
    first, *rest = frames
    make_folder(path.parent)
    first.save(path, save_all=True, append_images=rest, duration=80, loop=0, optimize=True)
    return path
