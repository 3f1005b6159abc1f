"""What a law may ask of a SUMO road beyond its leader's gap and speed: accelerations, its follower, and the radio."""

import math
from collections.abc import Iterator
from itertools import repeat

import numpy as np

from sumo_vtg.common.compiled import Floats, Integers, jit
from sumo_vtg.measures.totals import ACCELERATION, GAP, SPEED
from sumo_vtg.plugin.guard import SAME
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.vehicle.pipeline import Cars, listen, look_around

Broadcast = tuple[list[str], Floats, Floats]
"""Cars, their commands, and the speeds that those should lead to."""


class Airwaves:
    """What the controlled cars of one simulation have sent, whichever plugin drives them."""

    def __init__(self) -> None:
        self.has_listeners = False
        self._by_time: dict[float, list[Broadcast]] = {}

    def send(self, time: float, broadcast: Broadcast) -> None:
        if time not in self._by_time:
            self._by_time = {**dict(list(self._by_time.items())[-1:]), time: []}
        self._by_time[time].append(broadcast)

    def sent_at(self, time: float) -> Iterator[Broadcast]:
        return (item for sent, items in self._by_time.items() if abs(sent - time) < 1e-6 for item in items)


@jit
def _note(said: Floats, numbers: Integers, motion: Floats, index: Integers, commands: Floats, speeds: Floats) -> None:
    """Where SUMO did not drive the command, what it did drive stands for it."""
    for i, at in enumerate(index):
        if at >= 0:
            said[numbers[at]] = commands[i] if abs(motion[SPEED, at] - speeds[i]) <= SAME else motion[ACCELERATION, at]


@jit
def _look(
    cars: Cars, rows: Integers, index: Integers, motion: Floats, leaders: Integers, numbers: Integers, due: Floats
) -> None:
    behind = np.full(len(leaders), -1)
    for at, leader in enumerate(leaders):
        if leader >= 0 and (behind[leader] < 0 or motion[GAP, at] < motion[GAP, behind[leader]]):
            behind[leader] = at
    for i, at in enumerate(index):
        car, leader, follower = cars[rows[i]], leaders[at], behind[at]
        follower_gap = motion[GAP, follower] if follower >= 0 else math.nan
        look_around(car, motion[ACCELERATION, at], motion[ACCELERATION, leader], follower_gap, motion[SPEED, follower])
        listen(car, numbers[leader], due[numbers[leader]] if len(due) else math.nan)


class Surroundings:
    def __init__(self, traffic: Traffic, airwaves: Airwaves, step: float, radio_steps: int) -> None:
        """`radio_steps` is 0 if no law listens."""
        self._traffic, self._airwaves, self._step = traffic, airwaves, step
        airwaves.has_listeners |= bool(radio_steps)
        self._under_way = np.full((radio_steps, 0), math.nan)
        """By the step of sending, in a ring, and the sender's number."""
        self._slot, self._time = 0, -math.inf
        self._senders: dict[int, tuple[list[str], dict[str, int], Integers]] = {}

    def _places(self, turn: int, names: list[str]) -> Integers:
        index, known = self._traffic.index, self._senders.get(turn)
        if not known or known[0] is not names or known[1] is not index:
            known = self._senders[turn] = names, index, np.fromiter(map(index.get, names, repeat(-1)), np.int64)
        return known[2]

    def collect(self, time: float) -> None:
        """Once per step: take in what was sent in the last."""
        traffic, under_way = self._traffic, self._under_way
        if not len(under_way):
            return
        if (traffic.entered or not under_way.size) and (top := traffic.numbers.max(initial=0)) >= under_way.shape[1]:
            under_way = self._under_way = np.pad(under_way, ((0, 0), (0, top + 64)), constant_values=math.nan)
        if abs(time - self._time - self._step) > 1e-6:  # after a jump, or a loaded state
            under_way[:] = math.nan
        self._time, said = time, under_way[self._slot]
        said[:] = math.nan
        for turn, (names, commands, speeds) in enumerate(self._airwaves.sent_at(time - self._step)):
            _note(said, traffic.numbers, traffic.motion, self._places(turn, names), commands, speeds)
        self._slot = (self._slot + 1) % len(under_way)

    def look(self, cars: Cars, rows: Integers, index: Integers) -> None:
        traffic, due = self._traffic, self._under_way[self._slot] if len(self._under_way) else np.zeros(0)
        _look(cars, rows, index, traffic.motion, traffic.leaders, traffic.numbers, due)
