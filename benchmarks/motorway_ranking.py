"""Whether the ranking of the laws on `motorway` depends on its humans, its step or its layout.

Usage: python benchmarks/motorway_ranking.py FOLDER [ranking] [hcm] [step]

- ranking: the change against the humans at 50% under each condition, and the leads that hold under all of them.
- hcm:     `ploeg` beside the Highway Capacity Manual's factors for cooperative ACC.
- step:    why `ploeg`'s outflow follows the step.

The folder keeps the runs, so the same command resumes.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

from sumo_vtg import stability, sweep
from sumo_vtg.display.numbers import with_interval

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
STEPS_AND_DELAYS = [(0.2, 0), (0.1, 0), (0.05, 0), (0.05, 0.05), (0.05, 0.15)]  # s; of the radio, beyond one step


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


def step(folder):
    """A message takes a step to arrive. At the shortest step, a delay brings back the age that it has at the others."""
    for length, delay in STEPS_AND_DELAYS:
        settings = {"step": length, "radio.delay": delay}
        out = folder / f"step {length}, delay {delay}"
        table = sweep("bottleneck", "ploeg", penetration=1, seeds=8, settings=settings, out=out).table
        gain = stability("ploeg", settings=settings).speeds["gain"].max()
        print(
            settings, shown(table, "outflow_veh_h"), f"peak gain {gain:.3f}, overridden", shown(table, "override_share")
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (ranking, hcm, step):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(Path(sys.argv[1]))
