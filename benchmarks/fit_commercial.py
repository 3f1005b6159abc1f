"""Fits the law `commercial` to OpenACC, and checks it on recordings that the fit has not seen.

Usage: python benchmarks/fit_commercial.py FOLDER

The folder holds OpenACC's files, named as below. It prints the values that stand in `sumo_vtg/settings/commercial.py`.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import differential_evolution

from sumo_vtg import CTG, read_recording
from sumo_vtg.design.calibration import BOUNDS, FitObjective, follower_stretches
from sumo_vtg.platoon.course import Follower
from sumo_vtg.platoon.engine import drive
from sumo_vtg.platoon.recorded import find_platoon
from sumo_vtg.settings.cars import DEFAULT_CAR
from sumo_vtg.settings.schema import Settings

FITTED = {"short": "ZalaZONE_dynamic_part1.csv", "long": "ZalaZONE_dynamic_part2.csv"}  # the same five followers
UNSEEN = ["ASta_050719_platoon1_speed_ivs.csv", "JRC-VC_260219_part3.csv", "Casale_part8.csv"]  # at the short setting


class RecordedPlatoon:
    """A platoon that is simulated as a whole, so that a fit must let disturbances grow as they did on the track.

    Fitted one by one, each behind its recorded leader, these cars get gains that damp what the real ones amplify.
    """

    def __init__(self, file):
        recording = read_recording(file)
        self.platoon, cars = find_platoon(recording, 0.1), recording.table.dropna(subset="gap").groupby("vehicle")
        rows = [cars.get_group(name) for name in self.platoon.starts]
        self.recorded = np.array(
            [[np.interp(self.platoon.time, x["time"], x[k]) for k in ("gap", "speed")] for x in rows]
        )
        gaps, speeds = np.median(self.recorded, axis=2).T
        self.time_gaps = (gaps - CTG.standstill) / speeds

    def simulate(self, k1, k2):
        """Return each follower's gap and speed, each car with its own time gap."""
        laws = [CTG(k1=k1, k2=k2, time_gap=gap) for gap in self.time_gaps]
        cars = [
            Follower("", law, "", *start[:, 0], DEFAULT_CAR) for law, start in zip(laws, self.recorded, strict=True)
        ]
        return np.array(drive(self.platoon.time, self.platoon.leader_speeds, cars, Settings()))

    def cost(self, k1, k2):
        """Return the mean of the RMS errors of gaps and speeds, each divided by the recorded standard deviation."""
        return np.mean(np.sqrt(((self.simulate(k1, k2) - self.recorded) ** 2).mean(axis=2)) / self.recorded.std(axis=2))


def main(folder):
    platoons = {setting: RecordedPlatoon(folder / name) for setting, name in FITTED.items()}
    bounds = np.log([BOUNDS["ctg"]["k1"], BOUNDS["ctg"]["k2"]])
    best = differential_evolution(lambda x: np.mean([p.cost(*np.exp(x)) for p in platoons.values()]), bounds, rng=1)
    k1, k2 = np.exp(best.x).round(3)
    print(f"k1 = {k1}, k2 = {k2}, at a cost of {best.fun:.2f}")
    for setting, each in platoons.items():
        print(f"{setting}: time_gap = {each.time_gaps.mean():.2f}, from", each.time_gaps.round(2))
        usual = np.median(each.platoon.leader_speeds)
        for name, tracks in (("recorded", each.recorded), ("simulated", each.simulate(k1, k2))):
            below, above = usual - tracks[:, 1].min(axis=1), tracks[:, 1].max(axis=1) - usual
            print(f"  {name}: deepest dips", below.round(1), "highest overshoots", above.round(1))
    short = {"k1": k1, "k2": k2, "time_gap": platoons["short"].time_gaps.mean()}
    for name in UNSEEN:
        followers = filter(None, follower_stretches(read_recording(folder / name), 0.1).values())
        cars = [FitObjective(stretches, "ctg", Settings()) for stretches in followers]
        costs = [np.mean([car.cost(law) for car in cars]) for law in (short, {})]
        print(f"{name}: the cost of `calibrate` is {costs[0]:.2f}, and {costs[1]:.2f} for the default ctg")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]))
