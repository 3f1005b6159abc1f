"""Measures how a law passes on disturbances of a finite size, in the platoon engine.

This serves where a law has no linear form. The leader makes one dip, one rise, and then sine waves of many periods. As
in the linear check, the car has its lag and delay, but no cruise control, limits or noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats
from sumo_vtg.laws import AnyLaw
from sumo_vtg.platoon.course import Course, Follower
from sumo_vtg.platoon.engine import PlatoonEngine
from sumo_vtg.settings.schema import Sensor, Settings
from sumo_vtg.vehicle.linear import LinearLaw
from sumo_vtg.vehicle.probe import Probe, Situation

SIZES = (0.5, 2.0)  # m/s; each disturbance comes in both sizes, but is never more than a quarter of the speed
_MOST_ACCELERATION = 1.0  # m/s²; a short wave of the larger size is made smaller, to stay within this
_WARM_UP = 120.0  # s of steady driving, in which a law that keeps state can settle first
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


def _drive(law: AnyLaw, settings: Settings, points: Sequence[LinearLaw], shapes: Floats, size: float) -> Floats:
    """Drive a car from each point, behind a leader whose speed changes by that row of `shapes` times `size` in m/s.

    Return the changes of both speeds over that size, in the shape (points, 2, samples). They are NaN where the law has
    failed after a crash.
    """
    if not points:
        return np.zeros((0, 2, shapes.shape[1]))
    probe = Probe(law, settings.timing, Situation.of(settings))
    if "vehicle" in probe.needs.inputs and len(points) > 1:  # the car must have the same name at every speed
        return np.concatenate([_drive(law, settings, [point], shapes[[i]], size) for i, point in enumerate(points)])
    speeds = np.array([[point.speed] for point in points])
    sizes = np.clip(speeds / 4, 0.01, size)
    warm_up = round(_WARM_UP / settings.timing.step) if probe.lengths[0] else 0
    leader_speeds = speeds + sizes * np.pad(shapes, ((0, 0), (warm_up, 0)))
    # A scripted leader sends its acceleration and no command, so a law that listens is judged behind itself.
    names = ["leader", probe.situation.vehicle] if probe.needs.listens else [probe.situation.vehicle]
    followers = [Follower(name, law, "law", point.gap, point.speed) for point in points for name in names]
    course = Course(np.arange(leader_speeds.shape[1], dtype=float) * settings.timing.step, leader_speeds, followers)
    cruise = settings.cruise.model_copy(update={"set_speed": min(probe.set_speed, 1e9)})  # an infinite one means none
    noiseless = settings.model_copy(update={"sensor": Sensor(), "cruise": cruise})
    engine = PlatoonEngine(course, noiseless, may_end_early=True)
    engine.fleet.bypass_cruise_and_limits()
    engine.run_to_end()

    rows = engine.order.reshape(len(points), -1)
    changes = (engine.speeds[rows[:, -2:], warm_up:] - speeds[:, None]) / sizes[:, None]
    if engine.last_sample < len(course.time) - 1:  # one crash has ended all platoons, so the others drive again
        others = np.flatnonzero((engine.gaps[rows[:, 1:], engine.last_sample] > 0).all(axis=1)).tolist()
        changes[:] = math.nan
        changes[others] = _drive(law, settings, [points[i] for i in others], shapes[others], size)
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
    periods, phasors = _ringing_phasors(step, len(leader))
    return float(periods[np.argmax(np.abs(phasors @ follower) / (np.abs(phasors @ leader) + 1e-12))])


@lru_cache(maxsize=1)
def _ringing_phasors(step: float, samples: int) -> tuple[Floats, NDArray[np.complex128]]:
    periods = np.maximum(_RINGING, 4 * step)
    return periods, np.exp(2j * math.pi * step * np.outer(1 / periods, np.arange(samples)))


class _Waves:
    """Sine waves, as shares of `size` in m/s: those of `_PERIODS` in turn, and then one of `last_period` in s."""

    def __init__(self, last_period: float, step: float, size: float) -> None:
        periods = [round(period / step) for period in _PERIODS if period >= 4 * step]  # in steps
        lengths = [[period * math.ceil(time / step / period) for time in (_LEAD_IN, _MEASURED)] for period in periods]
        # The last wave has the same length whatever its period, and longer to build up.
        self._periods = np.array([*periods, last_period / step])
        self._measured = [*(x for _, x in lengths), round(last_period * math.ceil(_MEASURED / last_period) / step)]
        totals = [*map(sum, lengths), round(2 * _LEAD_IN / step)]
        self._ends = np.cumsum(totals)
        self.frequencies = 2 * math.pi / (step * self._periods)
        shares = np.clip(_MOST_ACCELERATION / self.frequencies, SIZES[0], size) / size
        waves = zip(shares, totals, self._periods, strict=True)
        self.shape = np.concatenate([share * np.sin(2 * math.pi * np.arange(n) / period) for share, n, period in waves])

    def gains(self, leader: Floats, follower: Floats) -> Floats:
        """Return, for each wave, the follower's amplitude at its frequency over the leader's."""
        gains = []
        for period, measured, end in zip(self._periods, self._measured, self._ends, strict=True):
            phasor = np.exp(2j * math.pi * np.arange(measured) / period)
            gains.append(_ratio(*(abs(phasor @ speeds[end - measured : end]) for speeds in (follower, leader))))
        return np.array(gains)


def disturb(law: AnyLaw, settings: Settings, points: Sequence[LinearLaw], with_waves: bool = True) -> list[Response]:
    """Return the law's response at the speed and the equilibrium gap of each point, to the worse of the `SIZES`.

    Without the waves, it tells little more than whether the car settles, in a tenth of the time.
    """
    small, large = (_disturb_by(size, law, settings, points, with_waves) for size in SIZES)
    return [max(pair, key=lambda x: x.peak()[0] if x.settles else math.inf) for pair in zip(small, large, strict=True)]


def _disturb_by(
    size: float, law: AnyLaw, settings: Settings, points: Sequence[LinearLaw], with_waves: bool
) -> list[Response]:
    step, responses, waves = settings.timing.step, [], {}
    bumps = np.tile(np.concatenate([-_bump(step), _bump(step)]), (len(points), 1))
    for i, changes in enumerate(_drive(law, settings, points, bumps, size)):
        dip, rise = np.split(changes, 2, axis=1)
        settles = _settles(dip[1], step) and _settles(rise[1], step)
        gain = max(_ratio(np.linalg.norm(follower), np.linalg.norm(leader)) for leader, follower in (dip, rise))
        responses.append(Response(settles, np.zeros(0), np.zeros(0), gain))
        if settles and with_waves:
            waves[i] = _Waves(_resonance(dip[0], dip[1], step), step, size)
    if waves:
        driven = _drive(
            law, settings, [points[i] for i in waves], np.array([each.shape for each in waves.values()]), size
        )
        for (i, each), (leader, follower) in zip(waves.items(), driven, strict=True):
            order, has_crashed = np.argsort(each.frequencies), np.isnan(follower).any()
            gains = each.gains(leader, follower)[order]
            responses[i] = Response(not has_crashed, each.frequencies[order], gains, responses[i].bump_gain)
    return responses
