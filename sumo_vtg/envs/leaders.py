"""The speeds of the leader in the task `Follow`: made from a seed, or taken from recordings."""

import os
from collections.abc import Iterable

import numpy as np

from sumo_vtg.common.compiled import Floats
from sumo_vtg.common.files import PathLike
from sumo_vtg.errors import InputError
from sumo_vtg.measures.followers import following_stretches, stretches
from sumo_vtg.readers import Recording, read_recording
from sumo_vtg.readers.choosing import whole_platoon

Recordings = PathLike | Recording | Iterable[PathLike | Recording]
MADE_UP_TOP_SPEED = 30.0  # m/s
_SHORTEST_RECORDED = 10.0  # s


def made_up_speeds(random: np.random.Generator, samples: int, step: float) -> Floats:
    """Return the speeds in m/s of a leader that changes its speed by up to 12 m/s, holds it for a while, and so on.

    It speeds up at 1.2 m/s² at most and brakes at 2 m/s² at most, so that an agent within its limits can follow.
    """
    time, speed = np.arange(samples) * step, random.uniform(5, MADE_UP_TOP_SPEED)
    speeds, start = np.full(samples, speed), random.uniform(0, 10)
    while start < time[-1]:
        change = np.clip(speed + random.uniform(-12, 12), 0, MADE_UP_TOP_SPEED) - speed
        steepest = random.uniform(0.4, 1) * (1.2 if change > 0 else 2.0)
        span = max(np.pi / 2 * abs(change) / steepest, step)  # of half a cosine
        speeds += change * (1 - np.cos(np.pi * np.clip((time - start) / span, 0, 1))) / 2
        speed, start = speed + change, start + span + random.uniform(0, 10)
    return np.maximum(speeds, 0.0)


def _leaders_of(recording: Recording, step: float) -> list[Floats]:
    """Return the unbroken stretches of a platoon's first car, or else of every car that leads another."""
    table, column = recording.table, "speed"
    if names := whole_platoon(recording):
        pieces = list(stretches(table[table["vehicle"] == names[0]][["time", "speed"]], recording.step))
    elif pieces := following_stretches(table, recording.step):
        column = "leader_speed"
    else:
        pieces = list(stretches(table, recording.step))
    spans = ((rows["time"].to_numpy(), rows[column].to_numpy()) for rows in pieces)
    leaders = [
        np.maximum(np.interp(np.arange(time[0], time[-1] + 1e-6, step), time, speeds), 0.0)
        for time, speeds in spans
        if time[-1] - time[0] >= _SHORTEST_RECORDED and np.isfinite(speeds).all()
    ]
    if not leaders:
        raise InputError(f"{recording.path.name}: no leader is recorded for {_SHORTEST_RECORDED:g} s without a break.")
    return leaders


class RecordedLeaders:
    """The leaders of some recordings."""

    def __init__(self, recordings: Recordings, step: float) -> None:
        listed = [recordings] if isinstance(recordings, str | os.PathLike | Recording) else list(recordings)
        if not listed:
            raise InputError("recordings is empty. Leave it out to get made-up leaders.")
        read = (x if isinstance(x, Recording) else read_recording(x) for x in listed)
        self._leaders = [speeds for recording in read for speeds in _leaders_of(recording, step)]
        self.top_speed = max(float(speeds.max()) for speeds in self._leaders)
        self.fewest_samples = min(map(len, self._leaders))
        lengths = np.array(list(map(len, self._leaders)))
        self._shares = lengths / lengths.sum()

    def draw(self, random: np.random.Generator, samples: int) -> Floats:
        """Return so many speeds in m/s from a random place. A stretch that is shorter is returned whole."""
        speeds = self._leaders[random.choice(len(self._leaders), p=self._shares)]
        start = random.integers(max(len(speeds) - samples, 0) + 1)
        return speeds[start : start + samples]
