"""robust-vtg beside the other laws: a sweep of 1040 runs on the merge, then jerk and sensor noise.

Usage: python benchmarks/robust_vtg.py FOLDER [RECORDING]
"""

import sys
import time
import warnings
from pathlib import Path

from sweep_speed import PeakMemory

from sumo_vtg import replay, run, sweep
from sumo_vtg.sweeps.statistics import half_width

RIVALS = ["vtg", "ctg", "quadratic-smc", "fd-smc"]
ACTUATORS = {"none": {}, "0.1 + 0.2 s": {"actuator.lag": 0.1, "actuator.delay": 0.2}}


def merge(folder):
    actuators = [{"lag": 0, "delay": 0}, {"lag": 0.1, "delay": 0.2}]
    names, start = dict(zip(map(str, actuators), ACTUATORS, strict=True)), time.perf_counter()
    with PeakMemory() as memory:
        vary = {"demand.mainline": [2000, 3000], "actuator": actuators}
        runs = sweep("merge", ["robust-vtg", *RIVALS], vary=vary, out=folder).runs
    print(f"{runs['status'].value_counts().to_dict()}, {time.perf_counter() - start:.0f} s, {memory.megabytes:.0f} MB")
    print("Runs with a collision:", runs[runs["collisions"] > 0]["law"].value_counts().to_dict())
    for (demand, actuator, share), rows in runs[runs["penetration"] > 0].groupby([*vary, "penetration"]):
        outflow = rows.pivot(index="seed", columns="law", values="outflow_veh_h")
        cells = [f"{demand}", names[actuator], f"{share:.0%}", f"{outflow['robust-vtg'].mean():.0f}"]
        for lead in (outflow["robust-vtg"] - outflow[rival] for rival in RIVALS):
            text = f"{lead.mean():+.0f} ± {half_width(lead):.0f}"
            cells.append(f"**{text}**" if lead.mean() + half_width(lead) < 0 else text)
        print("|", " | ".join(cells), "|")


def comfort(recording):
    noisy = {"sensor.gap_noise": 0.2, "sensor.speed_noise": 0.1, "leader.new_speed": 20.000001}
    noisy |= {"law.k1": 0.145114, "law.k2": 0.031171}  # the step scenario has other gains
    for name, settings in ACTUATORS.items():
        for law in ("vtg", "robust-vtg"):
            jerk = replay(recording, law, start=100, end=1885, settings=settings).summary["rms_jerk_m_s3"]
            table = run("step", law, settings=settings | noisy).trajectories.dropna(subset="gap")
            print(f"| {law} | {name} | {jerk:.2f} | {table['acceleration'].std():.2f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    merge(Path(sys.argv[1]))
    if sys.argv[2:]:
        comfort(sys.argv[2])
