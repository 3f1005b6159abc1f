"""Whether the ranking of the laws on `motorway` depends on its humans, its step or its layout.

Usage: python benchmarks/motorway_ranking.py FOLDER [ranking] [hcm] [step]

- ranking: the change against the humans at 50% under each condition, and the leads that hold under all of them.
- hcm:     `ploeg` beside the Highway Capacity Manual's factors for cooperative ACC.
- step:    why `ploeg`'s outflow follows the step.

The folder keeps the runs, so the same command resumes.
"""

import sys
import warnings
from collections import deque
from pathlib import Path

import numpy as np
import pandas as pd

from sumo_vtg import sweep
from sumo_vtg.display.numbers import with_interval
from sumo_vtg.measures.totals import ACCELERATION, SPEED
from sumo_vtg.plugin.guard import TOLERANCE, UNKNOWN

LAWS = ["ctg", "vtg", "fd-smc", "robust-vtg", "ploeg"]
CONDITIONS = {
    "eidm": ("motorway", {}),
    "idmm": ("motorway", {"humans.model": "idmm"}),
    "krauss": ("motorway", {"humans.model": "krauss"}),
    "w99": ("motorway", {"humans.model": "w99"}),
    "half the step": ("motorway", {"step": 0.05}),
    "lane drop": ("lane-drop", {}),
}
HCM_FACTORS = {0.2: 1.02, 0.4: 1.07, 0.6: 1.16, 0.8: 1.33, 1.0: 1.45}


def shown(table, key):
    return [with_interval(*pair) for pair in table[[key, f"{key}_ci95"]].to_numpy(float)]


def ranking(folder):
    columns, leads = {}, []
    for name, (scenario, settings) in CONDITIONS.items():
        result = sweep(scenario, LAWS, penetration=[0, 0.5], seeds=5, settings=settings, out=folder / name)
        table = result.table.set_index("law")
        laws, change = table.loc[LAWS], "change_vs_humans_pct"
        columns[name] = [*shown(table.loc[["human"]], "outflow_veh_h"), *shown(laws, change)]
        apart, pairs = laws[laws[change].abs() > laws[f"{change}_ci95"]], result.differences.query("differs")
        leads.append(
            {(law, "human") if x > 0 else ("human", law) for law, x in apart[change].items()}
            | set(zip(pairs["law"], pairs["other"], strict=True))
        )
        troubles = result.runs.groupby("law")[["collisions", "teleports"]].sum().query("collisions + teleports > 0")
        print(name, set(result.runs["limited_by"]), troubles.to_dict("index"), flush=True)
    print(pd.DataFrame(columns, ["humans (veh/h)", *LAWS]).to_string())
    print("Leads beyond the paired interval, everywhere:", sorted(set.intersection(*leads)))
    print("Leads that are reversed somewhere:", sorted(x for x in set.union(*leads) if x[::-1] in set.union(*leads)))


def hcm(folder):
    table = sweep("motorway", "ploeg", penetration=[0, *HCM_FACTORS], seeds=5, out=folder / "eidm").table
    for row in table.query("law == 'ploeg'").itertuples():
        factor = with_interval(1 + row.change_vs_humans_pct / 100, row.change_vs_humans_pct_ci95 / 100)
        print(f"{row.penetration:.0%}: {factor}, and {HCM_FACTORS[row.penetration]} in the manual")


class MakesRoomLate:
    """A watch under which controlled cars slow down for a lane change three steps later than they would."""

    def __init__(self):
        self.asked = deque(maxlen=4)  # for each of the last steps, the acceleration that SUMO wanted of each slowed car

    def __call__(self, connection, plugin):
        if not hasattr(self, "read"):
            self.cycle, self.read = plugin.cycle, plugin.cycle.driver._read_desired_speeds
            plugin.cycle.driver._read_desired_speeds = self.late_desired_speeds

    def late_desired_speeds(self, index):
        traffic, step, desired = self.cycle.traffic, self.cycle.step_length, self.read(index)
        names, speeds = np.array(traffic.names)[index], traffic.motion[SPEED, index]
        speeds_before = speeds - step * traffic.motion[ACCELERATION, index]
        is_asked = (desired > UNKNOWN) & (np.maximum(desired, 0) < speeds - TOLERANCE)
        wanted = (np.maximum(desired, 0) - speeds_before) / step
        self.asked.append(dict(zip(names[is_asked], wanted[is_asked], strict=True)))
        late = np.array([self.asked[0].get(name, np.nan) for name in names])
        return np.where(np.isnan(late), UNKNOWN, speeds_before + step * late)


def step(folder):
    """Two things take a step: a message, and making room for a ramp car. At 0.05 s, each is slowed to 0.2 s in turn."""
    for name, (settings, watch) in {
        "step 0.2": ({"step": 0.2}, None),
        "step 0.1": ({"step": 0.1}, None),
        "step 0.05": ({"step": 0.05}, None),
        "step 0.05, late messages": ({"step": 0.05, "radio.delay": 0.15}, None),
        "step 0.05, making room late": ({"step": 0.05}, MakesRoomLate()),
    }.items():
        result = sweep("bottleneck", "ploeg", penetration=1, seeds=8, settings=settings, watch=watch, out=folder / name)
        print(name, *shown(result.table, "outflow_veh_h"), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (ranking, hcm, step):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(Path(sys.argv[1]))
