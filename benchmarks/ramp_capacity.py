"""Whether `bottleneck` measures its ramp, and how the ranking depends on the ramp's demand.

Usage: python benchmarks/ramp_capacity.py FOLDER [checks] [vtg] [ramps] [waves]

The folder keeps the runs, so the same command resumes.
"""

import sys
import warnings
from pathlib import Path

from sumo_vtg import run, sweep

CHANGES = {
    "as it is": {},
    "twice the approach": {"road.merge_at": 2000, "road.length": 2500},
    "a fifth more mainline demand": {"demand.mainline": 6000},
}


def table(folder, name, laws, penetration, settings, seeds=5):
    result = sweep("bottleneck", laws, penetration=penetration, seeds=seeds, settings=settings, out=folder / name)
    least_queue = result.runs.groupby("law")["queue_share"].min().rename("least_queue_share")
    return result.table.set_index("law").join(least_queue)


def checks(folder):
    found = {name: table(folder, name, "vtg,fd-smc,robust-vtg", [0, 1], changes) for name, changes in CHANGES.items()}
    found["ramp closed"] = table(folder, "ramp closed", "vtg", 0, {"demand.ramp": 0})
    for name, rows in found.items():
        rows["change_pct"] = 100 * (rows["outflow_veh_h"] / found["as it is"]["outflow_veh_h"] - 1)
        print(name, rows[["outflow_veh_h", "outflow_veh_h_ci95", "change_pct", "least_queue_share"]].round(2), sep="\n")


def vtg(folder):
    """Its flow swings so widely that five seeds say little."""
    for name, changes in CHANGES.items():
        rows = table(folder, f"vtg, {name}", "vtg", 1, changes, seeds=30)
        print(name, rows[["outflow_veh_h", "outflow_veh_h_ci95"]].round().to_numpy())


def waves(folder):
    """How fast the humans' waves travel upstream: the lag at which speeds 300 m apart are most alike."""

    def speed(seed, settings):
        cells = run("bottleneck", penetration=0, seed=seed, settings=settings).fundamental_diagram(50, 1)
        field = cells.query("time > 250").pivot(index="time", columns="position", values="speed_m_s").interpolate()
        near, far = field.iloc[:, 15], field.iloc[:, 9]
        lag = max(range(10, 200), key=lambda k: near.corr(far.shift(-k)))
        return round(float(3.6 * (near.name - far.name) / lag), 1)

    print("Wave speeds in km/h:", [speed(seed, {"duration": 1500}) for seed in range(1, 6)])
    print("With a time gap of 2 s:", speed(1, {"duration": 1500, "humans.time_gap": 2}))


def ramps(folder):
    rows = table(folder, "light ramp", "ctg,vtg,quadratic-smc,fd-smc,robust-vtg,ploeg", [0, 1], {"demand.ramp": 300})
    print(rows[["outflow_veh_h", "outflow_veh_h_ci95", "limited_by", "least_queue_share", "ahead_of"]].to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (checks, vtg, ramps, waves):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(Path(sys.argv[1]))
