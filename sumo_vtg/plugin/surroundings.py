"""A law's inputs on a SUMO road beyond its leader's gap and speed: accelerations, its follower, and the radio."""

import math
from collections.abc import Iterator
from itertools import repeat

import numpy as np

from sumo_vtg.common.compiled import Floats, Integers, jit
from sumo_vtg.measures.totals import ACCELERATION, GAP, LEADER_SPEED, SPEED
from sumo_vtg.plugin.guard import TOLERANCE
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.vehicle.pipeline import CarRecords, receive_message, sense, sense_surroundings, uncontrolled_records

Broadcast = tuple[list[str], Floats, Floats]
"""The names of some cars, their commands in m/s², and the speeds that those should lead to in m/s."""


class RadioChannel:
    """What the controlled cars of one simulation have sent in the last two steps, whichever plugin drives them."""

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
def _store_messages(
    messages: Floats, numbers: Integers, motion: Floats, index: Integers, commands: Floats, speeds: Floats
) -> None:
    """Store each sender's command under its number. If SUMO did not drive it, store what SUMO did drive."""
    for i, at in enumerate(index):
        if at >= 0:
            was_driven = abs(motion[SPEED, at] - speeds[i]) <= TOLERANCE
            messages[numbers[at]] = commands[i] if was_driven else motion[ACCELERATION, at]


@jit
def _sense_surroundings(
    cars: CarRecords, rows: Integers, index: Integers, motion: Floats, leaders: Integers, numbers: Integers, due: Floats
) -> None:
    """Give these cars their further inputs. `due` has the message from each sender's number, or is empty."""
    followers = np.full(len(leaders), -1)
    for at, leader in enumerate(leaders):
        if leader >= 0 and (followers[leader] < 0 or motion[GAP, at] < motion[GAP, followers[leader]]):
            followers[leader] = at
    for i, at in enumerate(index):
        car, leader, follower = cars[rows[i]], leaders[at], followers[at]
        follower_gap = motion[GAP, follower] if follower >= 0 else math.nan
        own, leaders_acceleration = motion[ACCELERATION, at], motion[ACCELERATION, leader]
        sense_surroundings(car, own, leaders_acceleration, follower_gap, motion[SPEED, follower])
        receive_message(car, numbers[leader], due[numbers[leader]] if len(due) else math.nan)


@jit
def _sense_exactly(cars: CarRecords, motion: Floats, allowed_speeds: Floats, time: float) -> None:
    for at, car in enumerate(cars):
        sense(car, time, motion[GAP, at], motion[SPEED, at], motion[LEADER_SPEED, at], allowed_speeds[at])


class Surroundings:
    """Works out the further inputs from the traffic, and delays the radio's messages."""

    def __init__(self, traffic: Traffic, channel: RadioChannel, step: float, radio_steps: int, is_needed: bool) -> None:
        """`radio_steps` is the number of steps from sending a message to hearing it, or 0 if nobody listens."""
        self.channel, self.is_needed = channel, is_needed
        channel.has_listeners |= bool(radio_steps)
        self._traffic, self._step = traffic, step
        self._under_way = np.full((radio_steps, 0), math.nan)
        """The messages: a circular buffer with a row for each step of sending, and a column for each car's number."""
        self._slot, self._time = 0, -math.inf
        self._senders: dict[int, tuple[list[str], dict[str, int], Integers]] = {}

    def _index_of_senders(self, turn: int, names: list[str]) -> Integers:
        """Return the index of each sender of a step's `turn`-th broadcast, or -1. It is kept until the cars change."""
        index, known = self._traffic.index, self._senders.get(turn)
        if not known or known[0] is not names or known[1] is not index:
            known = self._senders[turn] = names, index, np.fromiter(map(index.get, names, repeat(-1)), np.int64)
        return known[2]

    def receive(self, time: float) -> None:
        """Take in the messages that were sent in the last step. Call it once per step."""
        traffic, under_way = self._traffic, self._under_way
        if not len(under_way):
            return
        if (traffic.entered or not under_way.size) and (top := traffic.numbers.max(initial=0)) >= under_way.shape[1]:
            under_way = self._under_way = np.pad(under_way, ((0, 0), (0, top + 64)), constant_values=math.nan)
        if abs(time - self._time - self._step) > 1e-6:  # steps were jumped over, or a state was loaded
            under_way[:] = math.nan
        self._time, messages = time, under_way[self._slot]
        messages[:] = math.nan
        for turn, (names, commands, speeds) in enumerate(self.channel.sent_at(time - self._step)):
            senders = self._index_of_senders(turn, names)
            _store_messages(messages, traffic.numbers, traffic.motion, senders, commands, speeds)
        self._slot = (self._slot + 1) % len(under_way)

    def sense(self, cars: CarRecords, rows: Integers, index: Integers) -> None:
        """Give the further inputs to the cars in these rows of `cars`, which have this index in the traffic."""
        traffic, due = self._traffic, self._under_way[self._slot] if len(self._under_way) else np.zeros(0)
        _sense_surroundings(cars, rows, index, traffic.motion, traffic.leaders, traffic.numbers, due)

    def sense_all(self, time: float, sensor_range: float) -> CarRecords:
        """Return the inputs that every car on the road would have with an exact sensor and no radio."""
        traffic, everybody = self._traffic, np.arange(len(self._traffic.names))
        cars = uncontrolled_records(len(everybody), sensor_range, self._step)
        present = np.array([at for name, at in traffic.index.items() if name not in traffic.removed], np.int64)
        allowed_speeds = np.full(len(everybody), math.nan)
        allowed_speeds[present] = traffic.vehicles.read("AllowedSpeed", present)
        _sense_exactly(cars, traffic.motion, allowed_speeds, time)
        _sense_surroundings(cars, everybody, everybody, traffic.motion, traffic.leaders, traffic.numbers, np.zeros(0))
        return cars
