"""What the safety filter costs in run time, and which law leads with it under the paper's actuator.

Usage: python benchmarks/safety_filter.py FOLDER [time] [flow]

The folder keeps the runs, so the same command resumes.
"""

import sys
import warnings
from pathlib import Path
from time import process_time

import numpy as np

from sumo_vtg import CTG, RobustVTG, run, sweep
from sumo_vtg.platoon.course import Follower
from sumo_vtg.platoon.engine import drive
from sumo_vtg.settings.loading import change
from sumo_vtg.settings.schema import PAPER_ACTUATOR, Settings
from sumo_vtg.sweeps.statistics import half_width

TIME = np.arange(20_000) / 10
LEADER = 15 + 10 * np.sin(TIME / 12)


def with_over_without(work, repeats):
    def seconds(is_on):
        start = process_time()
        work(PAPER_ACTUATOR | {"safety.filter": is_on})
        return process_time() - start

    without, with_it = np.min([(seconds(False), seconds(True)) for _ in range(repeats)], axis=0)
    return with_it / without


def time(folder):
    for law in (RobustVTG(), CTG()):
        cars = [Follower(str(i), law, law.name, 20, 15) for i in range(4)]
        engine = with_over_without(lambda x, cars=cars: drive(TIME, LEADER, cars, change(Settings(), x)), 20)
        road = with_over_without(lambda x, law=law: run("bottleneck", law, settings=x | {"duration": 400}), 3)
        print(f"{law.name}: {engine:.2f}× the time in the platoon engine, {road:.2f}× on bottleneck")


def flow(folder):
    options = {"penetration": [0.5, 1], "seeds": 15, "settings": PAPER_ACTUATOR}
    study = sweep(
        "bottleneck", "robust-vtg,compact-vtg,ploeg", vary={"safety.filter": [False, True]}, out=folder, **options
    )
    print(study.overview.text(), study.differences.round(1).to_string(), sep="\n")
    runs = study.runs.pivot(index=["law", "penetration", "seed"], columns="safety.filter", values="outflow_veh_h")
    print(
        "The filter's effect:",
        (runs[True] - runs[False]).groupby(["law", "penetration"]).agg(["mean", half_width]).round(),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (time, flow):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(Path(sys.argv[1]))
