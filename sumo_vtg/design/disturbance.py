"""Measures how a law passes on disturbances of a finite size, in the platoon engine.

This serves where a law has no linear form. The leader makes one dip, one rise, and then sine waves of many periods. As
in the linear check, the car has its lag and delay, but no cruise control, limits or noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sumo_vtg.common.compiled import Floats
from sumo_vtg.laws import AnyLaw
from sumo_vtg.platoon.course import Course, Follower
from sumo_vtg.platoon.engine import PlatoonEngine
from sumo_vtg.settings.schema import Sensor, Settings
from sumo_vtg.vehicle.linear import LinearLaw
from sumo_vtg.vehicle.probe import Probe, Situation

SIZE = 0.5  # m/s; the size of each disturbance, but never more than a quarter of the speed
TOLERANCE = 0.002  # a gain counts as amplifying only if it exceeds 1 by more than this
_PERIODS = np.array([160, *(80 / np.sqrt(2) ** np.arange(14))])  # s
_BUMP_PEAK, _BUMP, _CALM = 2.0, 10.0, 60.0  # s; when a dip or a rise is greatest, when it has faded, and the time after
_LEAD_IN, _MEASURED = 45.0, 10.0  # s; each wave runs at least so long before it is measured, and while it is
_RINGING = np.geomspace(0.8, 20, 400)  # s; the periods among which a car's resonance is looked for


@dataclass(frozen=True)
class Response:
    """How a car at one speed has passed on the disturbances. The gains mean nothing unless it `settles`."""

    settles: bool
    frequencies: Floats
    """The angular frequency of each wave, in rad/s."""
    gains: Floats
    """For each wave, the car's amplitude at that frequency over its leader's."""
    bump_gain: float
    """The root mean square of the car's change of speed over its leader's, in the dip or the rise: the larger."""

    def peak(self) -> tuple[float, float]:
        """Return the largest gain and its frequency in rad/s, as `Loop.peak` does. A dip or a rise has no frequency."""
        gain, frequency = max([(self.bump_gain, math.nan), *zip(self.gains, self.frequencies, strict=True)])
        return (float(gain), float(frequency)) if gain > 1 + TOLERANCE else (1.0, 0.0)


def _ratio(follower: float | np.floating, leader: float | np.floating) -> float:
    """Return a gain. It is 0 behind a car that has not passed the disturbance on."""
    return float(follower / leader) if leader > 1e-9 else 0.0


def _drive(law: AnyLaw, settings: Settings, points: Sequence[LinearLaw], shapes: Floats) -> Floats:
    """Drive a car from each point, behind a leader whose speed changes by that row of `shapes` times the size.

    Return the changes of both speeds over that size, in the shape (points, 2, samples). They are NaN where the law has
    failed after a crash.
    """
    if not points:
        return np.zeros((0, 2, shapes.shape[1]))
    probe = Probe(law, settings.timing, Situation.of(settings))
    if "vehicle" in probe.needs.inputs and len(points) > 1:  # the car must have the same name at every speed
        return np.concatenate([_drive(law, settings, [point], shapes[[i]]) for i, point in enumerate(points)])
    speeds = np.array([[point.speed] for point in points])
    sizes = np.clip(speeds / 4, 0.01, SIZE)
    # A scripted leader sends its acceleration and no command, so a law that listens is judged behind its like.
    names = ["leader", probe.situation.vehicle] if probe.needs.listens else [probe.situation.vehicle]
    followers = [Follower(name, law, "law", point.gap, point.speed) for point in points for name in names]
    course = Course(np.arange(shapes.shape[1], dtype=float) * settings.timing.step, speeds + sizes * shapes, followers)
    cruise = settings.cruise.model_copy(update={"set_speed": min(probe.set_speed, 1e9)})  # an infinite one means none
    noiseless = settings.model_copy(update={"sensor": Sensor(), "cruise": cruise})
    engine = PlatoonEngine(course, noiseless, may_end_early=True)
    engine.fleet.bypass_cruise_and_limits()
    engine.run_to_end()

    rows = engine.order.reshape(len(points), -1)
    changes = (engine.speeds[rows[:, -2:]] - speeds[:, None]) / sizes[:, None]
    if engine.last_sample < len(course.time) - 1:  # one crash has ended all platoons, so the others drive again
        others = np.flatnonzero((engine.gaps[rows[:, 1:], engine.last_sample] > 0).all(axis=1)).tolist()
        changes[:] = math.nan
        changes[others] = _drive(law, settings, [points[i] for i in others], shapes[others])
    return changes


def _bump(step: float) -> Floats:
    """Return a rise of size 1 and the calm after it. Its quick start and slow end excite every frequency."""
    time = step * np.arange(round((_BUMP + _CALM) / step)) / _BUMP_PEAK
    return time * np.exp(1 - time)


def _settles(follower: Floats, step: float) -> bool:
    """Return True if a car's changes of speed die away in the calm after a dip or a rise."""
    earlier, later = (np.abs(half).max() for half in np.array_split(follower[-round(_CALM / step) :], 2))
    return bool(later < max(0.9 * earlier, 0.05))  # a law that rounds may keep a small ripple for good


def _resonance(leader: Floats, follower: Floats, step: float) -> float:
    """Return the period in s at which a car has answered a dip the most. A sharp peak hides between fixed periods."""
    periods = np.maximum(_RINGING, 4 * step)
    phasors = np.exp(2j * math.pi * step * np.outer(1 / periods, np.arange(len(leader))))
    return float(periods[np.argmax(np.abs(phasors @ follower) / (np.abs(phasors @ leader) + 1e-12))])


class _Waves:
    """Sine waves of size 1, one after the other: those of `_PERIODS`, and then one of `last_period` in s."""

    def __init__(self, last_period: float, step: float) -> None:
        periods = [round(period / step) for period in _PERIODS if period >= 4 * step]  # in steps
        lengths = [[period * math.ceil(time / step / period) for time in (_LEAD_IN, _MEASURED)] for period in periods]
        # The last wave has the same length whatever its period, and longer to build up.
        self._periods = np.array([*periods, last_period / step])
        self._measured = [*(x for _, x in lengths), round(last_period * math.ceil(_MEASURED / last_period) / step)]
        totals = [*map(sum, lengths), round(2 * _LEAD_IN / step)]
        self._ends = np.cumsum(totals)
        self.frequencies = 2 * math.pi / (step * self._periods)
        self.shape = np.concatenate(
            [
                np.sin(2 * math.pi * np.arange(total) / period)
                for total, period in zip(totals, self._periods, strict=True)
            ]
        )

    def gains(self, leader: Floats, follower: Floats) -> Floats:
        """Return, for each wave, the follower's amplitude at its frequency over the leader's."""
        gains = []
        for period, measured, end in zip(self._periods, self._measured, self._ends, strict=True):
            phasor = np.exp(2j * math.pi * np.arange(measured) / period)
            gains.append(_ratio(*(abs(phasor @ speeds[end - measured : end]) for speeds in (follower, leader))))
        return np.array(gains)


def disturb(law: AnyLaw, settings: Settings, points: Sequence[LinearLaw], with_waves: bool = True) -> list[Response]:
    """Return the law's response at the speed and the equilibrium gap of each point.

    Without the waves, it tells little more than whether the car settles, in a tenth of the time.
    """
    step, responses, waves = settings.timing.step, [], {}
    bumps = np.tile(np.concatenate([-_bump(step), _bump(step)]), (len(points), 1))
    for i, changes in enumerate(_drive(law, settings, points, bumps)):
        dip, rise = np.split(changes, 2, axis=1)
        settles = _settles(dip[1], step) and _settles(rise[1], step)
        gain = max(_ratio(np.linalg.norm(follower), np.linalg.norm(leader)) for leader, follower in (dip, rise))
        responses.append(Response(settles, np.zeros(0), np.zeros(0), gain))
        if settles and with_waves:
            waves[i] = _Waves(_resonance(dip[0], dip[1], step), step)
    if waves:
        driven = _drive(law, settings, [points[i] for i in waves], np.array([each.shape for each in waves.values()]))
        for (i, each), (leader, follower) in zip(waves.items(), driven, strict=True):
            order, has_crashed = np.argsort(each.frequencies), np.isnan(follower).any()
            gains = each.gains(leader, follower)[order]
            responses[i] = Response(not has_crashed, each.frequencies[order], gains, responses[i].bump_gain)
    return responses
