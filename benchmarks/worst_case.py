"""What a try of `worst-case` costs against a `replay`, and how long a whole search takes.

Usage: python benchmarks/worst_case.py
"""

import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from sumo_vtg import replay, worst_case
from sumo_vtg.settings.schema import PAPER_ACTUATOR


class Smooth:
    def acceleration(self, gap, speed, leader_speed):
        return 0.2 * (gap - 3 - 1.2 * speed) + 0.8 * (leader_speed - speed)


def timed(function):
    start = time.process_time()
    return function(), time.process_time() - start


def replay_seconds(law, folder):
    """Return the time of a `replay` of one minute with one follower. Each has a file of its own, as tries would."""
    seconds = []
    for number in range(11):
        rows = "".join(f"{k / 10},{max(20 + number - 0.1 * k, 0):.2f}\n" for k in range(601))
        (path := Path(folder, f"{number}.csv")).write_text(f"time,speed\n{rows}")
        seconds.append(timed(lambda path=path: replay(path, law, settings=PAPER_ACTUATOR | {"followers": 1}))[1])
    return np.median(seconds)


def main(folder):
    worst_case("ctg", tries=10)  # compiles
    for law in ("robust-vtg", "vtg", "ploeg", Smooth):
        one_replay = replay_seconds(law, folder)
        result, seconds = timed(lambda law=law: worst_case(law, settings=PAPER_ACTUATOR))
        one_try = seconds / result.searches["tries"].sum()
        print(
            f"{result.run.label}: a search takes {seconds:.1f} s, and a try {1000 * one_try:.2f} ms, "
            f"which is 1/{one_replay / one_try:.0f} of a replay's {1000 * one_replay:.0f} ms"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with TemporaryDirectory() as scratch:
        main(scratch)
