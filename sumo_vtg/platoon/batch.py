"""Many courses of the platoon engine, driven side by side in one compiled loop, each at a time of its own."""

import numpy as np
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats, Integers, jit_no_allocation
from sumo_vtg.platoon.engine import PlatoonEngine, follow
from sumo_vtg.vehicle.pipeline import CarRecords

_BEFORE, _NOW, _NEXT = range(3)
"""The only three samples that a batch keeps of each car, so that its arrays stay in the processor's caches."""
_NO_MESSAGES = np.zeros((0, 0))


@jit_no_allocation
def _follow_each(
    cars: CarRecords,
    sent: Floats,
    limits: Floats,
    time: Floats,
    tracks: Floats,
    noise: Floats,
    messages: Floats,
    order: Integers,
    senses: bool,
    acts: bool,
) -> None:
    """Call `follow` for one half of a step on each course. The first index of the first six arrays is the course."""
    for i in range(len(cars)):
        follow(cars[i], sent[i], limits[i], time[i], tracks[i], noise[i], messages, order, _NOW, _NEXT, senses, acts)


class CourseBatch:
    """Drives on from where some engines have stopped. On each course, the caller answers for the first follower.

    The courses must have the same number of cars, and compiled laws that use neither the radio nor the roadside.
    Only the first follower may have a noisy sensor.
    """

    def __init__(self, size: int, example: PlatoonEngine, samples: int) -> None:
        """`example` is any one of the engines, and `samples` the length of the longest course."""
        followers, rows = len(example.followers), len(example.speeds)
        self._order, self._step = example.order, example.fleet.timing.step
        self._cars = np.zeros((size, followers), example.fleet.cars.dtype)
        self._sent, self._limits = np.zeros((size, *example.fleet.sent.shape)), np.zeros((size, followers))
        self._time, self._tracks = np.zeros((size, 3)), np.zeros((size, 2, rows, 3))
        self._noise = np.zeros((size, followers, 2, 3 if example.noise.size else 0))
        self._arrays = self._cars, self._sent, self._limits, self._time, self._tracks, self._noise, _NO_MESSAGES
        # What is known in advance, for every sample:
        self._all_times, self._leader_speeds = np.zeros((size, samples)), np.zeros((size, rows - followers, samples))
        self._all_noise = np.zeros((size, 2, samples if example.noise.size else 0))
        self._samples, self._last_samples = np.zeros((2, size), np.int64)
        self._fleets: list[object] = [None] * size
        """The records point into the memory of their fleet's laws, so each fleet must stay alive."""

    def __reduce__(self) -> str:
        raise TypeError("A vector environment that has been reset cannot be copied. A single environment can.")

    def load(self, place: int, engine: PlatoonEngine) -> None:
        """Put an engine's course at this place in the batch, as it stands now."""
        engine.fleet.cars["looks_around"][self._order[1]] = True
        engine.sense()
        k, samples, fleet = engine.sample, len(engine.time), engine.fleet
        self._cars[place], self._sent[place], self._limits[place] = fleet.cars, fleet.sent, engine.limits
        self._tracks[place, :, :, :_NEXT] = engine.gaps[:, [max(k - 1, 0), k]], engine.speeds[:, [max(k - 1, 0), k]]
        self._all_times[place, :samples] = engine.time
        self._leader_speeds[place, :, :samples] = engine.speeds[len(engine.followers) :]
        self._all_noise[place, :, :samples] = engine.noise[self._order[1]]
        self._samples[place], self._last_samples[place], self._fleets[place] = k, engine.last_sample, fleet

    @property
    def answered_cars(self) -> CarRecords:
        """The record of each course's first follower, with its inputs for the coming step."""
        return self._cars[:, self._order[1]]

    @property
    def has_ended(self) -> NDArray[np.bool_]:
        """For each course, whether it has reached its last sample."""
        return self._samples >= self._last_samples

    def step(self, accelerations: Floats) -> None:
        """Drive one step, with an acceleration in m/s² for each course's first follower."""
        places, leaders = np.arange(len(self._cars)), slice(self._cars.shape[1], None)
        self._samples = samples = np.minimum(self._samples + 1, self._last_samples)
        answered = self.answered_cars
        answered["caller_answer"], answered["has_caller_answer"] = accelerations, True
        self._tracks[:, 1, leaders, _NEXT] = self._leader_speeds[places, :, samples]
        _follow_each(*self._arrays, self._order, False, True)

        self._tracks[..., _BEFORE] = self._tracks[..., _NOW]
        self._tracks[..., _NOW] = self._tracks[..., _NEXT]
        self._time[:, _NOW] = self._all_times[places, samples]
        if self._noise.size:
            self._noise[:, self._order[1], :, _NOW] = self._all_noise[places, :, samples]
        _follow_each(*self._arrays, self._order, True, False)

    def motion(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the followers' true speeds, accelerations, gaps and leaders' speeds, with a row for each course."""
        speeds, rows = self._tracks[:, 1, self._order, _NOW], self._order[1:]
        accelerations = (speeds[:, 1:] - self._tracks[:, 1, rows, _BEFORE]) / self._step
        return speeds[:, 1:], accelerations, self._tracks[:, 0, rows, _NOW], speeds[:, :-1]
