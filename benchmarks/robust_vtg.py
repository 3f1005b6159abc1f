"""Jerk and sensor noise of robust-vtg beside vtg.

Usage: python benchmarks/robust_vtg.py RECORDING
"""

import sys
import warnings

from sumo_vtg import replay, run

ACTUATORS = {"none": {}, "0.1 + 0.2 s": {"actuator.lag": 0.1, "actuator.delay": 0.2}}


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
    comfort(sys.argv[1])
