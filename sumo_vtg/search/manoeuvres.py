"""A leader's manoeuvres: making them up, changing them, simplifying them, and putting them into words."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from random import Random
from typing import NamedTuple

from sumo_vtg.platoon.manoeuvre import corners

Phase = tuple[float, float]
"""A duration in s, and an acceleration in m/s²."""
_MOST_PHASES = 40
_MOST_TOLD = 6  # of the parts of a manoeuvre, in a sentence


class Manoeuvre(NamedTuple):
    speed: float
    """At the start, in m/s."""
    phases: tuple[Phase, ...]


def _until(phases: Iterable[Phase], time: float) -> list[Phase]:
    """Return the phases up to a time in s. If they end before it, the leader holds its speed."""
    kept = []
    for duration, acceleration in (*phases, (math.inf, 0.0)):
        if time > 1e-9:
            kept.append((min(duration, time), acceleration))
        time -= duration
    return kept


@dataclass(frozen=True)
class Bounds:
    """What a leader may do, in SI units. All manoeuvres that its methods return keep within that."""

    start_speeds: tuple[float, ...]
    top_speed: float
    accel: float
    decel: float
    duration: float

    def fit(self, speed: float, phases: Iterable[Phase]) -> Manoeuvre:
        """Return the nearest manoeuvre that keeps the bounds, in numbers of few digits and with no idle phase."""
        kept: list[Phase] = []
        for duration, wanted in _until(phases, self.duration):
            acceleration = min(max(round(wanted, 2), -self.decel), self.accel) + 0.0
            if kept and kept[-1][1] == acceleration:
                duration += kept.pop()[0]
            if rounded := round(duration, 1):
                kept.append((rounded, acceleration))
        return Manoeuvre(speed, tuple(kept[: min(len(kept) - (not kept or kept[-1][1] == 0), _MOST_PHASES)]))

    def stop(self, decel: float | None = None) -> Phase:
        """Return a phase in which the leader brakes, by default as hard as it may, until it stands."""
        return self.duration, -(self.decel if decel is None else decel)

    def plain_stops(self) -> list[Manoeuvre]:
        """Return a stop with full braking from each speed, the fastest first."""
        return [self.fit(speed, [self.stop()]) for speed in reversed(self.start_speeds)]

    def _some_acceleration(self, random: Random) -> float:
        """Return one of the bounds, 0, or a value in between, of which gentle ones are as likely as hard ones."""
        bound = random.choice((self.accel, -self.decel))
        return bound * random.choice((1.0, 1.0, 0.0, random.random(), _log_uniform(random, 0.02, 1)))

    def _some_phase(self, random: Random) -> Phase:
        return _log_uniform(random, 0.3, 0.8 * self.duration), self._some_acceleration(random)

    def made_up(self, random: Random) -> Manoeuvre:
        """Return a gentle stop, or any phases, or a stop that follows one phase, an oscillation or a long cruise."""
        speed, kind = random.choice(self.start_speeds), random.randrange(5)
        if kind == 0:
            return self.fit(speed, [self.stop(self.decel * _log_uniform(random, 0.02, 1))])
        if kind == 1:
            first = random.uniform(0, 0.85 * self.duration), self._some_acceleration(random)
            return self.fit(speed, [first, self.stop()])
        if kind == 2:
            half_period, share = _log_uniform(random, 0.5, 12), random.choice((1.0, random.random()))
            ratio = self.accel / self.decel if self.decel else 1.0  # so that a period ends at its first speed
            period = [(half_period, share * self.accel), (half_period * ratio, -share * self.decel)]
            swings = _until(
                period[:: random.choice((1, -1))] * (_MOST_PHASES // 2 - 1), random.uniform(0, self.duration)
            )
            return self.fit(speed, [*swings, self.stop()])
        if kind == 3:  # the start speeds are whole numbers, and a fault may lie between two of them
            cruise = random.uniform(0.4, 0.9) * self.duration, 0.0
            return self.fit(speed, [(1.0, random.uniform(-0.5, 0.5)), cruise, self.stop()])
        return self.fit(speed, [self._some_phase(random) for _ in range(random.randint(2, 8))])

    def changed(self, manoeuvre: Manoeuvre, critical_time: float, random: Random) -> Manoeuvre:
        """Return the manoeuvre with one random change. `critical_time` is when it came closest, in s."""
        speed, phases = manoeuvre.speed, _until(manoeuvre.phases, min(critical_time + 1, self.duration))
        place, size = random.randrange(len(phases)), random.choice((0.03, 0.15, 0.6))
        duration, acceleration = phases[place]
        match random.randrange(8):
            case 0:
                now = self.start_speeds.index(speed) + round(random.gauss(0, 1 + 15 * size))
                speed = self.start_speeds[min(max(now, 0), len(self.start_speeds) - 1)]
            case 1 | 2:
                phases[place] = duration * random.lognormvariate(0, size) + random.gauss(0, 0.1), acceleration
            case 3:
                phases[place] = duration, acceleration * random.lognormvariate(0, size) + random.gauss(0, size / 3)
            case 4:
                before, new = random.uniform(0, duration), self._some_phase(random)
                phases[place : place + 1] = (before, acceleration), new, (duration - before, acceleration)
            case 5:
                phases[place : place + 1] = random.choice(([], [(duration, self._some_acceleration(random))]))
            case 6:
                phases[place:place] = phases[place : place + 2]
            case _:
                phases = [*_until(phases, critical_time + random.uniform(-6, 1)), self.stop()]
        kept = [phase for phase in phases if phase[0] > 0] or [self.stop()]
        return self.fit(speed, [*kept, (self.duration, kept[-1][1])])  # the last phase goes on

    def shortened(self, manoeuvre: Manoeuvre, end: float) -> Manoeuvre:
        """Return the manoeuvre up to a time in s, with a phase of holding wherever the leader cannot do its own."""
        speed, phases = manoeuvre.speed, list[Phase]()
        for duration, acceleration in _until(manoeuvre.phases, end):
            times, speeds = corners(speed, [(duration, acceleration)], self.top_speed)
            moving = min(math.ceil(times[1] * 10 - 1e-9) / 10, duration) if speeds[-1] != speed else 0.0
            speed, phases = speeds[-1], [*phases, (moving, acceleration), (duration - moving, 0.0)]
        return self.fit(manoeuvre.speed, [phase for phase in phases if phase[0] > 0.01])

    def simpler(self, manoeuvre: Manoeuvre) -> Iterator[Manoeuvre]:
        """Yield manoeuvres like this one, with fewer phases or rounder numbers."""
        speed, phases = manoeuvre
        speeds = [speed]
        for phase in phases:
            speeds.append(corners(speeds[-1], [phase], self.top_speed)[1][-1])
        for place, (duration, acceleration) in enumerate(phases):
            before, after = phases[:place], phases[place + 1 :]
            if len(self.start_speeds) > 1:  # start later, at the speed that the leader has by then
                yield self.fit(min(self.start_speeds, key=lambda x: abs(x - speeds[place + 1])), after)
            yield from (self.fit(speed, [*before, *phases[place + count :]]) for count in (1, 2))
            others = (round(acceleration), round(acceleration, 1), self.accel, -self.decel)
            for phase in ((round(duration), acceleration), *((duration, other) for other in others)):
                yield self.fit(speed, [*before, phase, *after])
            if after:
                both = duration + after[0][0]
                for merged in (acceleration, after[0][1], (speeds[place + 2] - speeds[place]) / both):
                    yield self.fit(speed, [*before, (both, merged), *after[1:]])

    def complexity(self, manoeuvre: Manoeuvre) -> tuple[int, int]:
        """Return the number of phases, and then the number of digits that they need."""
        values = (x for duration, a in manoeuvre.phases for x in (duration, 0 if a in (self.accel, -self.decel) else a))
        return len(manoeuvre.phases), sum(len(f"{abs(value):g}".partition(".")[2]) + bool(value) for value in values)

    def describe(self, manoeuvre: Manoeuvre) -> str:
        """Say in a sentence what the leader does.

        >>> Bounds((), 33, 2, 4, 60).describe(Manoeuvre(20, ((1.5, 0), (10, -4))))
        'The leader starts at 20 m/s, holds that for 1.5 s, and brakes at 4 m/s² to a stop.'
        """
        parts = [f"starts at {manoeuvre.speed:g} m/s" if manoeuvre.speed else "starts at rest"]
        points = list(zip(*corners(*manoeuvre, self.top_speed), strict=True))
        while len(points) > 1 and points[-1][1] == points[-2][1]:
            points.pop()
        for (start, before), (end, after) in pairwise(points):
            if abs(after - before) >= 0.1 or after == 0 != before:
                verb, rate = "speeds up" if after > before else "brakes", abs(after - before) / (end - start)
                parts.append(f"{verb} at {rate:.3g} m/s² to {f'{after:.3g} m/s' if after > 1e-9 else 'a stop'}")
            elif end - start >= 0.0999:
                holds = "holds that" if after == before else "nearly holds that"
                parts.append(f"{holds if after else 'stands'} for {round(end - start, 1):g} s")
        if len(parts) > _MOST_TOLD + 1:
            parts[3:-2] = [f"goes through {len(parts) - 5} more phases"]
        *first, last = parts if parts[1:] else [*parts, "stays so"]
        return f"The leader {', '.join(first)}{',' if first[1:] else ''} and {last}."


def _log_uniform(random: Random, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))
