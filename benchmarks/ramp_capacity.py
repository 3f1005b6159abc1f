"""Whether `bottleneck` measures its ramp, and how the ranking depends on the ramp's demand.

Usage: python benchmarks/ramp_capacity.py FOLDER [checks] [ramps]

The folder keeps the runs, so the same command resumes.
"""

import sys
import warnings
from pathlib import Path

from sumo_vtg import sweep

CHANGES = {
    "as it is": {},
    "twice the approach": {"road.merge_at": 2000, "road.length": 2500},
    "a fifth more mainline demand": {"demand.mainline": 6000},
}


def table(folder, name, laws, penetration, settings):
    result = sweep("bottleneck", laws, penetration=penetration, seeds=5, settings=settings, out=folder / name)
    least_queue = result.runs.groupby("law")["queue_share"].min().rename("least_queue_share")
    return result.table.set_index("law").join(least_queue)


def checks(folder):
    found = {name: table(folder, name, "vtg,fd-smc,robust-vtg", [0, 1], changes) for name, changes in CHANGES.items()}
    found["ramp closed"] = table(folder, "ramp closed", "vtg", 0, {"demand.ramp": 0})
    for name, rows in found.items():
        rows["change_pct"] = 100 * (rows["outflow_veh_h"] / found["as it is"]["outflow_veh_h"] - 1)
        print(name, rows[["outflow_veh_h", "outflow_veh_h_ci95", "change_pct", "least_queue_share"]].round(2), sep="\n")


def ramps(folder):
    rows = table(folder, "light ramp", "ctg,vtg,quadratic-smc,fd-smc,robust-vtg,ploeg", [0, 1], {"demand.ramp": 300})
    print(rows[["outflow_veh_h", "outflow_veh_h_ci95", "limited_by", "least_queue_share", "ahead_of"]].to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[2:] or ("checks", "ramps"):
        {"checks": checks, "ramps": ramps}[part](Path(sys.argv[1]))
