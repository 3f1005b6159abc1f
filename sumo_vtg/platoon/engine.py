"""The fast single-lane engine, for replay, calibration and tuning."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats, Integers, jit_inline, jit_no_allocation
from sumo_vtg.common.progress import once_slow
from sumo_vtg.errors import LawError
from sumo_vtg.laws import AnyLaw
from sumo_vtg.measures.table import make_table
from sumo_vtg.platoon.base import LEADER
from sumo_vtg.settings.cars import DEFAULT_CAR, Car
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.schema import CAR_LENGTH, Settings
from sumo_vtg.vehicle.fleet import Fleet
from sumo_vtg.vehicle.pipeline import Cars, act, listen, look_around, see

_AT_ONCE = 4
"""Cars that go through the whole run together, where none needs those behind. More would crowd the caches."""


@dataclass(frozen=True)
class Follower:
    name: str
    law: AnyLaw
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


@jit_inline
def _acceleration(speeds: Floats, row: int, k: int, step: float) -> float:
    change = speeds[row, k] - speeds[row, k - 1] if k else np.nan
    return 0.0 if np.isnan(change) else change / step


@jit_no_allocation
def _follow(
    cars: Cars,
    sent: Floats,
    limits: Floats,
    time: Floats,
    tracks: Floats,
    noise: Floats,
    said: Floats,
    order: Integers,
    first: int,
    last: int,
    sees: bool,
    acts: bool,
) -> None:
    """Drive the rows `order[1:]`, each behind the one before, from sample `first` to `last`."""
    gaps, speeds = tracks[0], tracks[1]
    for k in range(first, last):
        for place in range(1, len(order)):
            row, ahead = order[place], order[place - 1]
            car, gap, leader_speed = cars[row], gaps[row, k], speeds[ahead, k]
            if sees:
                if noise.size:
                    gap, leader_speed = gap + noise[row, 0, k], leader_speed + noise[row, 1, k]
                see(car, time[k], gap, speeds[row, k], leader_speed, limits[row])
            if sees and car["looks_around"]:
                behind = order[min(place + 1, len(order) - 1)]
                own, leaders = _acceleration(speeds, row, k, car["step"]), _acceleration(speeds, ahead, k, car["step"])
                look_around(car, own, leaders, gaps[behind, k] if behind != row else np.nan, speeds[behind, k])
                due = k - car["radio_steps"]
                listen(car, ahead, said[ahead, due] if said.size and due >= 0 else np.nan)
            if acts:
                speed = speeds[row, k + 1] = act(car, sent, row)
                gaps[row, k + 1] = gaps[row, k] + car["step"] * (speeds[ahead, k + 1] - speed)
                if car["sends"]:
                    said[row, k] = car["last_command"]


class Drive:
    """A platoon's run. Its arrays have a row for each follower, and the last for the leader."""

    def __init__(
        self,
        time: Floats,
        leader_speeds: Floats,
        followers: Sequence[Follower],
        settings: Settings,
        seed: int = 1,
        newcomer: Newcomer | None = None,
        progress: bool = False,
        may_end_early: bool = False,
    ) -> None:
        """With `may_end_early`, a law that fails on the negative gaps after a crash ends the run there."""
        self._progress, self._may_end_early = progress, may_end_early and not newcomer
        self.followers = everybody = [*followers, *([newcomer.follower] if newcomer else [])]
        self.fleet = fleet = Fleet(settings, settings.timing, seed, len(everybody))
        self._time, count = np.require(time, float, ["C", "W"]), len(everybody)
        self._tracks = np.empty((2, count + 1, len(time)))
        self.gaps, self.speeds = self._tracks
        self.speeds[-1], self._tracks[:, len(followers) : count] = leader_speeds, np.nan
        for row, follower in enumerate(everybody):
            fleet.add(follower.name, follower.law, follower.car, follower.label)
            self._tracks[:, row, newcomer.at if newcomer and row == len(followers) else 0] = (
                follower.gap,
                follower.speed,
            )
        self._limits = np.array([fleet.platoon_limit(row) for row in range(count)])
        self._noise = np.array([fleet.noise(len(time)) for _ in everybody]) if fleet.is_noisy else np.zeros((0, 2, 0))
        self._said = self._airwaves(settings)
        self.order = [count, *range(len(followers))]
        """The rows from front to back."""
        if newcomer:
            self._go(0, newcomer.at)
            self.gaps[[count - 1, newcomer.place], newcomer.at] = (
                self.gaps[newcomer.place, newcomer.at] - CAR_LENGTH
            ) / 2
            self.order.insert(newcomer.place + 1, count - 1)
        self._go(newcomer.at if newcomer else 0, len(time) - 1)

    def _airwaves(self, settings: Settings) -> Floats:
        """What each car has sent, if anybody listens."""
        if not any(controller.needs.listens for controller in self.fleet.controllers.values()):
            return np.zeros((0, 0))
        said = np.full(self.speeds.shape, np.nan)
        if settings.leader_sends:
            said[-1, :-1] = np.diff(self.speeds[-1]) / settings.timing.step
        for row, follower in enumerate(self.followers):
            self.fleet.cars["sends"][row] = follower.label != HUMAN
        return said

    def _go(self, first: int, last: int) -> None:
        fleet, order = self.fleet, np.array(self.order)
        given = (fleet.cars, fleet.sent, self._limits, self._time, self._tracks, self._noise, self._said)
        if fleet.python.controllers:
            for k, time in zip(
                once_slow(range(first, last), self._progress), self._time[first:last].tolist(), strict=True
            ):
                _follow(*given, order, k, k + 1, True, False)
                try:
                    fleet.python.consult(fleet.cars, order[1:], time)
                except LawError:
                    if self._ends_at(k):
                        return
                    raise
                _follow(*given, order, k, k + 1, False, True)
        else:
            together = (
                len(order)
                if any(controller.needs.looks_behind for controller in fleet.controllers.values())
                else _AT_ONCE
            )
            for head in range(0, len(order) - 1, together):
                _follow(*given, order[head : head + together + 1], first, last, True, True)
        if np.isnan(self.speeds[order, last]).any():
            k, place = np.argwhere(np.isnan(self.speeds[order, first + 1 : last + 1]).T)[0] + (first, 0)
            row, ahead = order[place], order[place - 1]
            if not self._ends_at(k):
                raise fleet.failure(row, self._time[k], np.append(self._tracks[:, row, k], self.speeds[ahead, k]))

    def _ends_at(self, k: int) -> bool:
        if ends := self._may_end_early and bool((self.gaps[:-1, k] <= 0).any()):
            self._time, (self.gaps, self.speeds) = self._time[: k + 1], self._tracks[:, :, : k + 1]
        return ends

    def table(self, leader_name: str = LEADER) -> pd.DataFrame:
        """The trajectories. After a collision the cars drive on, at a negative gap."""
        time, leader_speeds, step = self._time, self.speeds[-1], self.fleet.timing.step
        position, nothing = np.cumsum(leader_speeds) * step - leader_speeds[0] * step, np.full(len(time), np.nan)
        cars = [(leader_name, LEADER, position, leader_speeds, nothing, np.full(len(time), None), nothing)]
        ahead_name, ahead_position, ahead_speed = np.full(len(time), leader_name, object), position, leader_speeds
        for row in self.order[1:]:
            follower, gaps, speeds = self.followers[row], self.gaps[row], self.speeds[row]
            position, there = ahead_position - CAR_LENGTH - gaps, ~np.isnan(speeds)
            cars.append((follower.name, follower.label, position, speeds, gaps, ahead_name, ahead_speed))
            ahead_name = np.where(there, follower.name, ahead_name)
            ahead_position = np.where(there, position, ahead_position)
            ahead_speed = np.where(there, speeds, ahead_speed)

        keys = ("vehicle", "law", "position", "speed", "gap", "leader", "leader_speed")
        tables = []
        for car in cars:
            columns: dict[str, Any] = {"time": time, **dict(zip(keys, car, strict=True))}
            columns["acceleration"] = np.nan_to_num(np.diff(columns["speed"], prepend=np.nan) / step)
            tables.append(make_table(columns).dropna(subset="speed").astype({"leader": object}))
        return pd.concat(tables, ignore_index=True)


def drive(
    time: Floats, leader_speeds: Floats, followers: Sequence[Follower], settings: Settings, seed: int = 1
) -> list[tuple[Floats, Floats]]:
    """Each follower's gaps and speeds. `time` must be spaced by the settings' step."""
    run = Drive(time, leader_speeds, followers, settings, seed)
    return list(zip(run.gaps[:-1], run.speeds[:-1], strict=True))
