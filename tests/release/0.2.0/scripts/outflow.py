"""Outflow of a result folder. For a sweep: against penetration, with the standard deviation over seeds.

Usage: python analysis/outflow.py FOLDER
"""

import json
import sys
from pathlib import Path

from sumo_vtg import load_sweep
from sumo_vtg.reports.sweep_figures import lines, lines_by

folder = Path(sys.argv[1] if sys.argv[1:] else sys.exit(__doc__))
if (folder / "trajectories.csv").exists():
    summary = json.loads((folder / "summary.json").read_text())
    print(f"Outflow: {summary['outflow_veh_h']} veh/h, with a backlog of {summary['backlog']} cars")
else:
    sweep = load_sweep(folder)
    for note in sweep.notes:
        print(f"Note: {note}")
    table, varied = sweep.table, list(sweep.grid.vary)
    columns = ["law", "penetration", *varied, "runs", "outflow_veh_h", "outflow_veh_h_std", "backlog"]
    print(table[columns].round(2).to_string(index=False))
    figure = lines_by(table, "outflow_veh_h", varied) if varied else lines(table, "outflow_veh_h", bars="std")
    figure.savefig(folder / "outflow.pdf")
    print(f"Figure: {folder / 'outflow.pdf'}")
