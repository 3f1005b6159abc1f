"""Time and memory of `analyze` on a made-up NGSIM file of a million rows, and on a tenth of it.

Usage: python benchmarks/large_recording.py
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

FRAMES, LANES, HEADWAY = 400, 5, 20  # a car is seen for 40 s, and enters its lane 2 s after the last


def write(path, rows):
    """Each car repeats its leader's motion, a headway later."""
    car, age = np.divmod(np.arange(rows), FRAMES)
    frame, lane = car // LANES * HEADWAY + age, car % LANES

    def position(age):
        return 3 * age + 60 * np.sin(age / 50 + lane)

    has_leader = (car >= LANES) & (age < FRAMES - HEADWAY)
    columns = {"Vehicle_ID": car + 1, "Frame_ID": frame, "Total_Frames": FRAMES}
    columns |= {"Global_Time": 1118846980200 + 100 * frame, "Local_X": 12.1 * lane, "Local_Y": position(age)}
    columns |= {"Global_X": 6451137.641 + position(age), "Global_Y": 1873344.962 - position(age), "v_Length": 15.0}
    columns |= {"v_Width": 6.0, "v_Class": 2, "v_Vel": 30 + 12 * np.cos(age / 50 + lane), "v_Acc": 0.0}
    columns |= {"Lane_ID": lane + 1, "Preceding": has_leader * (car + 1 - LANES), "Following": car + 1 + LANES}
    columns |= {"Space_Headway": has_leader * (position(age + HEADWAY) - position(age)), "Time_Headway": 2.0}
    pd.DataFrame(columns).round(3).to_csv(path, index=False)


def analyse(folder, rows):
    write(path := Path(folder, f"{rows}.csv"), rows)
    begin = time.perf_counter()
    command = [sys.executable, "-m", "sumo_vtg", "analyze", path, "--out", path.with_suffix("")]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    assert status == 0
    return time.perf_counter() - begin, usage.ru_maxrss / 1e6


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        _, tenth, whole = (analyse(folder, rows) for rows in (10_000, 100_000, 1_000_000))
    print(f"A million rows: {whole[0]:.0f} s and {whole[1]:.2f} GB, {whole[0] / tenth[0]:.1f} times a tenth's time")
