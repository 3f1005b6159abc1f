"""The fundamental diagram of a road: flow against density."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sumo_vtg.design.stability import SPEEDS
from sumo_vtg.display.names import label
from sumo_vtg.reports.style import foreground_colour, law_styles, legend_below, styled, wrapped_panels
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.schema import CAR_LENGTH

Gaps = Sequence[float | None]
_SHORTEST_CELL = 30.0  # m; a shorter cell holds one car or none, so its density says little


@styled
def fundamental_diagrams(cells: Mapping[str, pd.DataFrame], curves: Mapping[str, Mapping[str, Gaps]]) -> Figure:
    """Plot the measured flow against density, with the equilibrium curves of the laws that drove.

    `cells` holds a table from `edie_cells` for each panel, by the panel's name. Under the same name, `curves` gives
    each law's equilibrium gaps in m, one for each of `SPEEDS`, with None where it has no equilibrium.
    """
    figure, axes = wrapped_panels(len(cells), 3, 1.6, sharex=True, sharey=True)
    styles = law_styles([*cells, *(law for gaps in curves.values() for law in gaps)])
    for panel, (name, rows) in zip(axes, cells.items(), strict=True):
        rows = rows[(rows["density_veh_km"] > 0) & (rows["length_m"] >= min(_SHORTEST_CELL, rows["length_m"].max()))]
        panel.scatter(rows["density_veh_km"], rows["flow_veh_h"], 4, styles[name]["color"], alpha=0.45, linewidths=0)
        for law, gaps in curves.get(name, {}).items():
            density = 1000 / (np.array(gaps, float) + CAR_LENGTH)
            line = (
                {"linestyle": "--", "label": "humans' equilibrium"} if law == HUMAN else {"label": "law's equilibrium"}
            )
            panel.plot(density, 3.6 * density * SPEEDS, color=foreground_colour(), linewidth=0.9, **line)
        panel.set_title(name)
    for panel in axes[-axes[0].get_gridspec().ncols :]:
        panel.set_xlabel(label("density_veh_km"))
    axes[0].set(xlim=(0, None), ylim=(0, None))
    for panel in axes:
        panel.set_ylabel(label("flow_veh_h") if panel.get_subplotspec().is_first_col() else "")
    legend_below(figure)
    return figure
