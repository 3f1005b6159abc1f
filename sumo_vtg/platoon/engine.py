"""The fast single-lane engine, for replay, calibration and tuning.

No car looks back, so each one is driven through the whole run behind the speeds of the one ahead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats, jit
from sumo_vtg.errors import LawError
from sumo_vtg.measures.table import make_table
from sumo_vtg.platoon.base import LEADER
from sumo_vtg.settings.cars import DEFAULT_CAR, Car
from sumo_vtg.settings.schema import CAR_LENGTH, Settings
from sumo_vtg.vehicle.pipeline import Fleet, describe_inputs, next_speed


@dataclass(frozen=True)
class Follower:
    name: str
    law: Any
    label: str
    gap: float
    speed: float
    car: Car = DEFAULT_CAR


@dataclass(frozen=True)
class Newcomer:
    """A car that appears at sample `at`, halfway into the gap ahead of the follower at `place`."""

    follower: Follower
    place: int
    at: int


@jit
def _follow(
    rows: Floats,
    row: int,
    limit: float,
    step: float,
    ahead: Floats,
    noise: Floats,
    track: Floats,
    first: int,
    last: int,
) -> None:
    for k in range(first, last):
        gap, speed = track[0, k], track[1, k]
        speed = next_speed(rows, row, gap + noise[0, k], speed, ahead[k] + noise[1, k], limit)
        track[0, k + 1], track[1, k + 1] = gap + step * (ahead[k + 1] - speed), speed


class _Track:
    """One follower's gaps and speeds, NaN until it is driven."""

    def __init__(self, fleet: Fleet, follower: Follower, time: Floats, first: int = 0) -> None:
        self.follower, self._fleet, self._time = follower, fleet, time
        self._row = fleet.add(follower.name, follower.law, follower.car)
        self._noise = fleet.noise(len(time))
        self._track = np.full((2, len(time)), np.nan)
        self.gaps, self.speeds = self._track
        self._track[:, first] = follower.gap, follower.speed
        self._reached = first

    def follow(self, ahead: Floats, last: int) -> None:
        fleet, row, noise, first = self._fleet, self._row, self._noise, self._reached
        given = (fleet.rows, row, fleet.platoon_limit(row), fleet.timing.step, ahead, noise, self._track)
        if row in fleet.python_laws:
            for k in range(first, last):
                gap, leader_speed = float(self.gaps[k] + noise[0, k]), float(ahead[k] + noise[1, k])
                fleet.consult(row, gap, float(self.speeds[k]), leader_speed, self._time[k])
                _follow(*given, k, k + 1)
        else:
            _follow(*given, first, last)
        if np.isnan(self.speeds[last]):
            k = first + int(np.isnan(self.speeds[first:]).argmax()) - 1
            inputs = describe_inputs(self.gaps[k], self.speeds[k], ahead[k])
            raise LawError(f"The law gave NaN for car {self.follower.name!r} at {self._time[k]:g} s ({inputs}).")
        self._reached = last


def drive(
    time: Floats, leader_speeds: Floats, followers: Sequence[Follower], settings: Settings, seed: int = 1
) -> list[tuple[Floats, Floats]]:
    """Each follower's gaps and speeds. `time` must be spaced by the settings' step."""
    tracks = _drive(time, leader_speeds, followers, settings, seed, None)
    return [(track.gaps, track.speeds) for track in tracks]


def _drive(
    time: Floats,
    leader_speeds: Floats,
    followers: Sequence[Follower],
    settings: Settings,
    seed: int,
    newcomer: Newcomer | None,
) -> list[_Track]:
    fleet = Fleet(settings, settings.timing, seed)
    tracks = [_Track(fleet, follower, time) for follower in followers]

    def drive_to(last: int) -> None:
        ahead = np.array(leader_speeds, float)
        for track in tracks:
            track.follow(ahead, last)
            ahead = track.speeds

    if newcomer:
        drive_to(newcomer.at)
        behind, track = tracks[newcomer.place], _Track(fleet, newcomer.follower, time, newcomer.at)
        track.gaps[newcomer.at] = behind.gaps[newcomer.at] = (behind.gaps[newcomer.at] - CAR_LENGTH) / 2
        tracks.insert(newcomer.place, track)
    drive_to(len(time) - 1)
    return tracks


def simulate_platoon(
    time: Floats,
    leader_speeds: Floats,
    followers: Sequence[Follower],
    settings: Settings,
    seed: int = 1,
    newcomer: Newcomer | None = None,
    leader_name: str = LEADER,
) -> pd.DataFrame:
    """The trajectory table of a platoon. After a collision the cars drive on, at a negative gap."""
    step, nothing = settings.timing.step, np.full(len(time), np.nan)
    position = np.cumsum(leader_speeds) * step - leader_speeds[0] * step
    cars = [(leader_name, LEADER, position, leader_speeds, nothing, np.full(len(time), None), nothing)]
    ahead_name, ahead_position, ahead_speed = np.full(len(time), leader_name, object), position, leader_speeds
    for track in _drive(time, leader_speeds, followers, settings, seed, newcomer):
        name, there = track.follower.name, ~np.isnan(track.speeds)
        position = ahead_position - CAR_LENGTH - track.gaps
        cars.append((name, track.follower.label, position, track.speeds, track.gaps, ahead_name, ahead_speed))
        ahead_name = np.where(there, name, ahead_name)
        ahead_position = np.where(there, position, ahead_position)
        ahead_speed = np.where(there, track.speeds, ahead_speed)

    keys = ("vehicle", "law", "position", "speed", "gap", "leader", "leader_speed")
    tables = []
    for car in cars:
        columns: dict[str, Any] = {"time": time, **dict(zip(keys, car, strict=True))}
        columns["acceleration"] = np.nan_to_num(np.diff(columns["speed"], prepend=np.nan) / step)
        tables.append(make_table(columns).dropna(subset="speed").astype({"leader": object}))
    return pd.concat(tables, ignore_index=True)
