"""The time gaps that cars have really kept, by their speed and by whether they were speeding up or slowing down."""

import numpy as np
import pandas as pd

SPEEDING_UP, SLOWING_DOWN, STEADY = "speeding up", "slowing down", "steady"
LEAST_ACCELERATION = 0.2  # m/s²; a car that changes its speed more gently counts as steady
SPEED_BAND = 2.0  # m/s
LONGEST_FOLLOWING = 10.0, 4.0  # m and s; a car further back than this gap plus this time gap drives freely
_FEWEST_SAMPLES = 10
_COLUMNS = ["law", "phase", "speed", "time_gap", "lower_quartile", "upper_quartile", "samples"]


def kept_time_gaps(table: pd.DataFrame, leader_range: float) -> pd.DataFrame:
    """Return the median time gap in s and its quartiles, for each law, phase and band of speed in m/s.

    Only cars that follow a leader within `leader_range` metres count, and only from 2 m/s on, since at rest the time
    gap is infinite. A band with few samples is left out.
    """
    speeds, gaps, accelerations = (table[key].to_numpy(float) for key in ("speed", "gap", "acceleration"))
    longest = np.minimum(LONGEST_FOLLOWING[0] + LONGEST_FOLLOWING[1] * speeds, leader_range)
    counts = (speeds >= SPEED_BAND) & (gaps > 0) & (gaps <= longest)
    if not counts.any():
        return pd.DataFrame(columns=_COLUMNS)
    phases = np.select([accelerations > LEAST_ACCELERATION, accelerations < -LEAST_ACCELERATION], [0, 1], 2)
    keys = {
        "law": table["law"].to_numpy()[counts],
        "phase": pd.Categorical.from_codes(phases[counts], [SPEEDING_UP, SLOWING_DOWN, STEADY]),
        "band": speeds[counts] // SPEED_BAND,
    }
    rows = pd.DataFrame(keys | {"speed": speeds[counts], "time_gap": gaps[counts] / speeds[counts]})
    groups = rows.groupby(list(keys), observed=True)
    found = groups["time_gap"].quantile([0.5, 0.25, 0.75]).unstack().set_axis(_COLUMNS[3:6], axis=1)
    found = found.assign(speed=groups["speed"].median(), samples=groups.size()).reset_index()
    return found[found["samples"] >= _FEWEST_SAMPLES][_COLUMNS].astype({"phase": str}).reset_index(drop=True)
