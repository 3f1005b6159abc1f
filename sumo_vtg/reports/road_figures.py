"""The fundamental diagram."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sumo_vtg.design.stability import SPEEDS
from sumo_vtg.display.names import label
from sumo_vtg.reports.style import ink, law_styles, legend_below, styled, wrapped_panels
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.schema import CAR_LENGTH

Gaps = Sequence[float | None]
_SHORTEST_CELL = 30.0  # m; a shorter one holds a car or none


@styled
def fundamental_diagrams(cells: Mapping[str, pd.DataFrame], curves: Mapping[str, Mapping[str, Gaps]]) -> Figure:
    """A panel for each table of cells, over the equilibrium gaps of its laws at `SPEEDS`."""
    drawing, axes = wrapped_panels(len(cells), 3, 1.6, sharex=True, sharey=True)
    styles = law_styles([*cells, *(law for gaps in curves.values() for law in gaps)])
    for panel, (name, rows) in zip(axes, cells.items(), strict=True):
        rows = rows[(rows["density_veh_km"] > 0) & (rows["length_m"] >= min(_SHORTEST_CELL, rows["length_m"].max()))]
        panel.scatter(rows["density_veh_km"], rows["flow_veh_h"], 4, styles[name]["color"], alpha=0.45, linewidths=0)
        for law, gaps in curves.get(name, {}).items():
            density = 1000 / (np.array(gaps, float) + CAR_LENGTH)
            line = (
                {"linestyle": "--", "label": "humans' equilibrium"} if law == HUMAN else {"label": "law's equilibrium"}
            )
            panel.plot(density, 3.6 * density * SPEEDS, color=ink(), linewidth=0.9, **line)
        panel.set_title(name)
    for panel in axes[-axes[0].get_gridspec().ncols :]:
        panel.set_xlabel(label("density_veh_km"))
    axes[0].set(xlim=(0, None), ylim=(0, None))
    for panel in axes:
        panel.set_ylabel(label("flow_veh_h") * panel.get_subplotspec().is_first_col())
    legend_below(drawing)
    return drawing
