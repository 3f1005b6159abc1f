"""Calibrates the motorway's humans to the field, with no controlled car on the road, and checks the result.

Usage: python benchmarks/calibrate_humans.py FOLDER [search] [match] [check]

- search: finds the humans whose flow before breakdown and whose capacity drop are nearest to the field's.
- match:  finds the time gap at which each other model carries the default humans' outflow on the saturated road.
- check:  measures the default humans on seeds that the first two parts did not use.

The first two print the values that stand in `sumo_vtg/roads/humans.py`. The folder keeps the runs, so the same command
resumes.
"""

import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from sumo_vtg import load_scenario, sweep

FIELD_FLOW, FIELD_DROP = 2200, 7  # veh/h a lane, and %; of a merge, by the Highway Capacity Manual
FLOW_TOLERANCE, DROP_TOLERANCE = 125, 4  # they weigh the two errors
CALIBRATION_SEED = 1001  # the first; the check uses seeds from 1
KEYS = ("humans.model", "humans.time_gap", "humans.accel", "lane_changing.assertive")
CANDIDATES = [
    ("eidm", 1.1, 2.0, 1.5),  # the starting point
    ("idmm", 0.85, 1.5, 2.4),
    *product(["eidm"], [1.0, 1.1], [1.5, 1.8], [2.4]),
    *product(["eidm"], [1.05], [1.5, 1.8], [3.0]),
]
ROUNDS = [(len(CANDIDATES), 2), (4, 6), (2, 12)]  # the number of candidates that go on, and their seeds
SHORTER = {"demand.rising_from": 1800, "duration": 5400}  # no good candidate breaks down below or after these


def humans_alone(scenario, folder, settings, seeds, first_seed=CALIBRATION_SEED, measures=None):
    """Return a row for each run."""
    out = folder / "-".join([scenario, *map(str, settings.values())])
    options = {"seeds": seeds, "first_seed": first_seed, "settings": settings, "measures": measures}
    return sweep(scenario, "idm", penetration=0, out=out, **options).runs


def judge(folder, candidate, seeds):
    settings = dict(zip(KEYS, candidate, strict=True))
    runs = humans_alone("motorway-breakdown", folder, settings | SHORTER, seeds)
    flow, drop = runs["pre_breakdown_veh_h"].astype(float).mean() / 2, runs["drop_pct"].astype(float).mean()
    spoilt = (runs["drop_pct"].isna() | (runs["collisions"] + runs["teleports"] > 0)).mean()
    cost = ((flow - FIELD_FLOW) / FLOW_TOLERANCE) ** 2 + ((drop - FIELD_DROP) / DROP_TOLERANCE) ** 2 + 4 * spoilt
    return settings | {"seeds": seeds, "flow": flow, "drop": drop, "spoilt": spoilt, "cost": cost}


def search(folder):
    """Give the candidates more seeds in each round, and keep the best."""
    candidates = CANDIDATES
    for count, seeds in ROUNDS:
        table = pd.DataFrame([judge(folder, each, seeds) for each in candidates[:count]]).sort_values("cost")
        print(table.round(2).to_string(index=False), flush=True)
        candidates = list(table[list(KEYS)].itertuples(index=False, name=None))


def match(folder):
    """Take secant steps on the time gap, until the outflow is within 1.5% of the default humans'."""

    def outflow(settings):
        runs = humans_alone("motorway", folder, settings, 4)
        print(settings, f"{runs['outflow_veh_h'].mean():.0f} veh/h, {runs['collisions'].sum()} collisions", flush=True)
        return runs["outflow_veh_h"].mean()

    wanted = outflow({})
    for model, time_gap in {"idmm": 1.0, "krauss": 1.6, "w99": 1.1}.items():
        last, slope = None, 1.0  # s of headway for each s of time gap
        for _ in range(5):
            found = outflow({"humans.model": model, "humans.time_gap": time_gap})
            if abs(found / wanted - 1) < 0.015:
                break
            headway = 7200 / found  # s, on each of two lanes
            if last and time_gap != last[0]:
                slope = np.clip((headway - last[1]) / (time_gap - last[0]), 0.4, 2)
            last, time_gap = (time_gap, headway), round(float(time_gap + (7200 / wanted - headway) / slope), 2)


def wave_speed_km_h(run):
    """Return how fast the queue's waves travel upstream, from the lag at which speeds 300 m apart are most alike."""
    rows = run.trajectories
    rows = rows[(rows["time"] > (run.summary["breakdown_s"] or np.inf)) & rows["lane"].str.startswith("road1_")]
    if rows.empty:
        return np.nan
    field = rows.groupby([rows["time"] // 1, rows["position"] // 50])["speed"].mean().unstack().interpolate()
    cells = range(10, 28, 3)  # from 500 to 1650 m, away from the entrance and from the merge

    def likeness(lag):
        return np.mean([field[cell + 6].corr(field[cell].shift(-lag)) for cell in cells])

    return 3.6 * 300 / max(range(20, 150), key=likeness)


def merging(run):
    """Return where along the acceleration lane the ramp's cars merge, and how much slower than their new leader."""
    rows, start = run.trajectories, run.scenario.road.on_ramps[0].at
    rows = rows[rows["vehicle"].str.startswith("on1") & ~rows["lane"].isin(["on1_0", "road2_0"])]
    merged = rows.groupby("vehicle", observed=True).head(1)
    in_queue = merged["time"] > (run.summary["breakdown_s"] or np.inf)
    found = {}
    for state, cars in (("free", merged[~in_queue]), ("queue", merged[in_queue])):
        along = cars["position"] - start
        found[f"{state}_median_m"] = along.median()
        found[f"{state}_last_25m_pct"] = 100 * (along > 225).mean()
        found[f"{state}_slower_m_s"] = (cars["leader_speed"] - cars["speed"]).abs().median()
    return found


def check(folder):
    def show(title, runs, lanes=2):
        runs = runs.assign(per_lane=runs["pre_breakdown_veh_h"] / lanes)
        keys = ["per_lane", "discharge_veh_h", "drop_pct", "collisions", "teleports"]
        keys += [key for key in runs if key.startswith(("wave", "free_", "queue_")) and key != "queue_share"]
        print(title, runs[keys].astype(float).agg(["mean", "sem", "min", "max", "count"]).round(1).T, sep="\n")
        sys.stdout.flush()

    print(load_scenario("motorway").humans)
    show("Two lanes", humans_alone("motorway-breakdown", folder, {}, 20, 1, [wave_speed_km_h, merging]))
    show("One lane", humans_alone("motorway-breakdown", folder, {"road.lanes": 1}, 20, 1), 1)
    show("Three lanes", humans_alone("motorway-breakdown", folder, {"road.lanes": 3}, 10, 1), 3)
    show("Half the step", humans_alone("motorway-breakdown", folder, {"step": 0.05} | SHORTER, 10, 1))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (search, match, check):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(Path(sys.argv[1]))
