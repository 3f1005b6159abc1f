"""A law as a black box: its answers to made-up inputs, and the gap at which it holds a speed."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats
from sumo_vtg.laws import LAWS, AnyLaw, Law, Timing
from sumo_vtg.laws.inputs import FIRST_THREE
from sumo_vtg.laws.jit.calls import EXCHANGE, answer_in_turn
from sumo_vtg.laws.jit.compiling import compile_law
from sumo_vtg.laws.needs import needs_of
from sumo_vtg.laws.running import own_copy, prepare_law, python_copy
from sumo_vtg.settings.schema import CAR_LENGTH, PLATOON_SET_SPEED, Settings
from sumo_vtg.vehicle.python_laws import ask, ask_for_all

SIGNALS = (*FIRST_THREE, "last_command", "own_acceleration", "leader_acceleration", "radio_command")
"""The inputs that move with the traffic."""
_SETTLING, _LISTENING = 40.0, 10.0  # s, for a law that keeps state
GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)

LawInputs = NDArray[np.void]
"""A row of `EXCHANGE` for each step."""


@dataclass(frozen=True)
class Situation:
    """What stays the same while a law is probed."""

    reach: float = 150.0  # m; the sensor's range
    set_speed: float = PLATOON_SET_SPEED
    radio_steps: int | None = 1
    """The steps from sending a message to hearing it, or None if nothing is heard."""
    is_followed: bool = True
    """True if a car follows at the same gap and speed."""
    vehicle: str = "follower1"

    @classmethod
    def of(cls, settings: Settings, hears: bool = True, **more: Any) -> "Situation":
        steps = settings.radio.steps(settings.timing.step) if hears and settings.radio.loss < 1 else None
        return cls(settings.sensor.range, settings.cruise.set_speed or PLATOON_SET_SPEED, steps, **more)


def _generators(item: Any, depth: int = 4) -> Iterator[Any]:
    if isinstance(item, GENERATORS):
        yield item
    elif depth and not isinstance(item, type):
        parts = item.values() if isinstance(item, dict) else getattr(item, "__dict__", {}).values()
        for part in item[:100] if isinstance(item, list | tuple) else parts:
            yield from _generators(part, depth - 1)


class Probe:
    """Asks one law for its answers to made-up inputs."""

    def __init__(self, law: AnyLaw, timing: Timing, situation: Situation | None = None) -> None:
        self.law, self.timing, self.situation = law, timing, situation or Situation()
        self.needs, self._code = prepare_law(law, timing)
        self.signals = [name for name in SIGNALS if name in (*FIRST_THREE, *self.needs.inputs)]
        self._has_generators = "random" in self.needs.inputs or any(_generators(own_copy(law, timing)))

    def calm(self, gap: float, speed: float, steps: int) -> LawInputs:
        """Return the inputs of steady following at this gap in m and this speed in m/s."""
        situation, step, inputs = self.situation, self.timing.step, np.zeros(steps, EXCHANGE)
        inputs["gap"], inputs["speed"], inputs["leader_speed"], inputs["follower_speed"] = gap, speed, speed, speed
        inputs["follower_gap"] = gap if situation.is_followed else math.inf
        inputs["step"], inputs["time"] = step, step * np.arange(steps)
        inputs["radio_age"] = step * (situation.radio_steps or math.inf)
        inputs["set_speed"] = self.set_speed
        inputs["speed_ahead"], inputs["flow_ahead"] = speed, 3600 * speed / (gap + CAR_LENGTH)
        return inputs

    @property
    def set_speed(self) -> float:
        """The set speed in m/s that the law is told. A built-in law that would aim at it is told none."""
        return math.inf if self.needs.aims_at_set_speed and isinstance(self.law, Law) else self.situation.set_speed

    def wandering(self, inputs: LawInputs, size: float, start: int = 0) -> LawInputs:
        """Return the inputs with noise of this size on each signal from step `start` on, always the same noise."""
        inputs, draws = inputs.copy(), np.random.default_rng(0).normal(size=(len(inputs) - start, len(self.signals)))
        for name, noise in zip(self.signals, draws.T, strict=True):
            if name != "radio_command" or self.situation.radio_steps:
                inputs[name][start:] += size * noise
        return inputs

    def answers(self, inputs: LawInputs, other_draws: bool = False) -> Floats:
        """Return the answers of a fresh copy of the law, in m/s². With `other_draws`, it gets other random numbers."""
        if self._code and not self._has_generators:
            return answer_in_turn(self._code.address, self._code.block.copy(), inputs)
        own, generator = (own_copy if self._code else python_copy)(self.law, self.timing), np.random.default_rng(0)
        for each in (generator, *_generators(own)) if other_draws else ():
            each.random()
        if not self._code:
            return np.array(list(self.ask(own, inputs, generator)))
        code = compile_law(own, generator)
        assert code
        return answer_in_turn(code.address, code.block, inputs)

    @cached_property
    def is_random(self) -> bool:
        steps = 5000 if self._has_generators else 200
        wander = self.wandering(self.calm(25.0, 20.0, steps), 1.0)
        return not np.array_equal(self.answers(wander), self.answers(wander, other_draws=True), equal_nan=True)

    def ask(self, own: Any, inputs: LawInputs, generator: np.random.Generator) -> Iterator[float]:
        """Yield the answers in m/s² of `own`, a copy of the law in Python, one step at a time."""
        others = {"vehicle": self.situation.vehicle, "random": generator}
        names = (*FIRST_THREE, *self.needs.inputs)
        columns = [[others[name]] * len(inputs) if name in others else inputs[name].tolist() for name in names]
        for values in zip(*columns, strict=True):
            if self.needs.form == "arrays":
                arrays = {
                    name: np.array([x], object if name in others else float)
                    for name, x in zip(names, values, strict=True)
                }
                yield ask_for_all(own, arrays)[0]
            else:
                yield ask(own, values[:3], dict(zip(names[3:], values[3:], strict=True)))

    @cached_property
    def lengths(self) -> tuple[int, int]:
        """The number of steps that the law needs to settle, and the number of its answers to a pulse that matter."""
        # A user's subclass in Python may keep more state.
        is_equation = needs_of(self.law).form == "compiled" or type(self.law) in LAWS.values()
        if is_equation and isinstance(self.law, Law) and (needed := self.law.commands_needed(self.timing)):
            return 0, 2 * needed + 7
        steps = round(_LISTENING / self.timing.step)
        wander = self.wandering(self.calm(25.0, 20.0, steps), 1.0)
        if np.array_equal(self.answers(wander)[::-1], self.answers(wander[::-1].copy()), equal_nan=True):
            return 0, 1
        return round(_SETTLING / self.timing.step), steps + 1

    def equilibrium_gap(self, speed: float) -> float | None:
        """Return the gap in m at which the law holds this speed, or None if there is none within sensor range."""
        from scipy.optimize import brentq  # slow to import, and a run does not need it

        settling, length = self.lengths

        @cache  # so that the search finds the same signs again, even if the law does not repeat its answers
        def settled(gap: float) -> float:
            answers = self.answers(self.calm(gap, speed, settling + 1))
            return answers[-length:].mean() if settling and self.is_random else answers[-1]

        reach = self.situation.reach
        if settled(0.01) < 0 < settled(reach):
            return brentq(settled, 0.01, reach, xtol=1e-12)
        # A learned law may answer anything at gaps that it never saw, and still hold one in between.
        longest_braking = None
        for gap in np.linspace(0.1, math.sqrt(reach), 25) ** 2:
            if (answer := settled(gap)) < 0:
                longest_braking = gap
            elif answer > 0 and longest_braking:
                return brentq(settled, longest_braking, gap, xtol=1e-12)
        return None


def equilibrium_gap(law: AnyLaw, timing: Timing, speed: float, situation: Situation | None = None) -> float | None:
    return Probe(law, timing, situation).equilibrium_gap(speed)
