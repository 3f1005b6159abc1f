"""Made-up traffic, and how each data set would write it."""

import warnings

import numpy as np
import pandas as pd

from sumo_vtg import analyze

FT = 0.3048
T = np.arange(31) / 10


def write(table, name="file.csv", **options):
    (pd.DataFrame(table) if isinstance(table, dict) else table).to_csv(name, index=False, **options)
    return name


def quietly(file, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return analyze(file, **options)


def least_ttc(file, **options):
    return quietly(file, **options).summary["min_ttc_s"]


def traffic(time=T):
    """Car 2 closes in on the truck 1 at 2 m/s, from 30 m: 12 s at the end. Car 3 drives between them, a lane aside."""
    cars = {1: (42, 20, 12, 1, 0), 2: (0, 22, 4, 1, 1), 3: (10, 20, 5, 2, 0)}
    return pd.concat(
        pd.DataFrame({"time": time, "id": name, "front": start + speed * time, "speed": speed}).assign(
            length=length, lane=lane, leader=leader
        )
        for name, (start, speed, length, lane, leader) in cars.items()
    ).reset_index(drop=True)


def ngsim(cars=None, start=1118846980200):
    cars = traffic() if cars is None else cars
    frame = (10 * cars["time"]).round().astype(int)
    columns = {"Vehicle_ID": cars["id"], "Frame_ID": frame, "Total_Frames": 31, "Global_Time": start + 100 * frame}
    columns |= {"Local_X": 6, "Local_Y": cars["front"] / FT, "Global_X": 6451137.641, "Global_Y": 0}
    columns |= {"v_Length": cars["length"] / FT, "v_Width": 6, "v_Class": 2, "v_Vel": cars["speed"] / FT, "v_Acc": 0}
    columns |= {"Lane_ID": cars["lane"], "Preceding": cars["leader"], "Following": 0}
    return pd.DataFrame(columns | {"Space_Headway": (42 - 2 * cars["time"]) / FT * cars["leader"], "Time_Headway": 0})


def highd(side=1):
    cars = traffic(np.arange(76) / 25)
    left_edge = cars["front"] - cars["length"] if side > 0 else 400 - cars["front"]
    columns = {"frame": (25 * cars["time"]).round() + 1, "id": cars["id"], "x": left_edge, "width": cars["length"]}
    return pd.DataFrame(
        columns | {"xVelocity": side * cars["speed"], "precedingId": cars["leader"], "laneId": cars["lane"]}
    )


def ad4che(side=1):
    cars = traffic(np.arange(91) / 30)
    columns = {"frame": (30 * cars["time"]).round(), "id": cars["id"], "x": side * (cars["front"] - cars["length"] / 2)}
    columns |= {"width": cars["length"], "xVelocity": side * cars["speed"], "precedingId": cars["leader"]}
    return pd.DataFrame(columns | {"laneId": cars["lane"], "orientation": 0})


def tgsim(angle=0.0, run_index=1):
    cars = traffic()
    centre = cars["front"] - cars["length"] / 2
    columns = {
        "id": cars["id"],
        "time": cars["time"],
        "xloc_kf": centre * np.cos(angle),
        "yloc_kf": centre * np.sin(angle),
    }
    columns |= {"lane_kf": cars["lane"], "speed_kf": cars["speed"], "length_smoothed": cars["length"]}
    return pd.DataFrame(columns | {"acc": np.where(cars["id"] == 2, "Yes", "No"), "run_index": run_index})


def many(side=1):
    return (
        traffic()
        .drop(columns="leader")
        .assign(position=lambda x: side * x.pop("front"))
        .drop(columns="front", errors="ignore")
    )


RADAR = {"time": T, "speed": 22, "gap": 30 - 2 * T}
PAIR = {"time": T, "vehicle": 2, "speed": 22, "gap": 30 - 2 * T}


def two_cars(head, named):
    return pd.concat(
        [pd.DataFrame({"time": T, "vehicle": 1, "speed": 20, **head}), pd.DataFrame(PAIR | {"leader": named})]
    )


WAVE = np.arange(600) / 10
SWAY = {
    "time": WAVE,
    "speed": 10 + np.sin(WAVE / 4),
    "leader_speed": 10 - np.sin(WAVE / 4),
    "gap": 22 + 8 * np.cos(WAVE / 4),
}
