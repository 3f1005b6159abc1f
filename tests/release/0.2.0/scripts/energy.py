"""Tractive energy in a result folder, in kWh/100 km, for ACC and human cars apart.

Usage: python analysis/energy.py FOLDER
"""

import sys
from pathlib import Path

import pandas as pd

from sumo_vtg import load_sweep

folder = Path(sys.argv[1] if sys.argv[1:] else sys.exit(__doc__))
if (folder / "vehicles.csv").exists():
    cars = pd.read_csv(folder / "vehicles.csv").dropna(subset="energy_kwh_100km")
    cars["used"] = cars["energy_kwh_100km"] * cars["distance_m"]
    totals = cars.groupby("law")[["used", "distance_m"]].sum()
    print((totals["used"] / totals["distance_m"]).round(2).to_string())
else:
    sweep = load_sweep(folder)
    for note in sweep.notes:
        print(f"Note: {note}")
    table = sweep.table.set_index(["law", "penetration", *sweep.grid.vary])
    print(table.filter(regex="^(acc_|human_)?energy_kwh_100km(_ci95)?$").round(2).to_string())
