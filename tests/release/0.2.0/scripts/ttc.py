"""Time to collision in a result folder, for ACC and human cars apart.

Usage: python analysis/ttc.py FOLDER
"""

import sys
from pathlib import Path

import pandas as pd

from sumo_vtg import load_sweep

folder = Path(sys.argv[1] if sys.argv[1:] else sys.exit(__doc__))
if (folder / "vehicles.csv").exists():
    # A car that never closes in on its leader has no minimum TTC, and is not in `count`.
    print(pd.read_csv(folder / "vehicles.csv").groupby("law")["min_ttc_s"].describe().round(2))
else:
    sweep = load_sweep(folder)
    for note in sweep.notes:
        print(f"Note: {note}")
    runs = sweep.runs.groupby(["law", "penetration", *sweep.grid.vary], sort=False)
    means = sweep.runs.filter(regex="mean_min_ttc_s$|^tet_s").columns
    print(runs[means].mean().join(runs["min_ttc_s"].min()).round(2).to_string())
