"""The law that stands for a controller file in the engines."""

import math
from functools import cache
from typing import Any, Self

from sumo_vtg.errors import InputError
from sumo_vtg.laws.external.base import Controller, FileOptions
from sumo_vtg.laws.external.signals import unit_factors
from sumo_vtg.laws.inputs import FIRST_THREE
from sumo_vtg.laws.needs import Needs
from sumo_vtg.laws.timing import Timing

_OWN_SIGNALS = (*FIRST_THREE, "relative_speed", "time_gap", "step", "constant")
"""The signals that need no further input from the engine, in the order of `_FileLaw._numbers`."""
_MOST_CALLS = 1000  # in one step


class _FileLaw:
    """Turns a car's inputs into the numbers that a file takes, and its output into an acceleration."""

    def __init__(self, controller: Controller, options: FileOptions, form: Any) -> None:
        self._controller, self._options = controller, options
        signals = [source for source, _ in controller.sources if isinstance(source, str)]
        further = tuple(dict.fromkeys(name for name in signals if name not in _OWN_SIGNALS))
        self.stated_needs = Needs(form, further, sample_time=options.sample_time)
        factors, self._output_factor = unit_factors(controller, options)
        places = [*_OWN_SIGNALS, *further].index
        self._recipe = [
            (places(source), 1 / factor) if isinstance(source, str) else (places("constant"), source)
            for (source, _), factor in zip(controller.sources, factors, strict=True)
        ]
        """For each number that the file takes: the place of a signal, and what that is multiplied by."""
        if "time_gap" in signals:
            if options.time_gap is None:
                raise InputError(f"{type(self).__name__} takes a time gap. Give it in s, as in law.time_gap = 1.4.")
            self.time_gap = options.time_gap

    def __deepcopy__(self, memo: object) -> Self:
        """Share the loaded file. All that is one car's own is made in `set_up`."""
        own = object.__new__(type(self))
        vars(own).update(vars(self))
        return own

    def set_up(self, timing: Timing) -> None:
        self._sample_time = self._options.sample_time or timing.step
        self._response_time = max(self._options.response_time, timing.step) if self._options.output == "speed" else 0

    def _numbers(self, gap: Any, speed: Any, leader_speed: Any, further: dict[str, Any]) -> list[Any]:
        time_gap = getattr(self, "time_gap", 0.0)
        signals = gap, speed, leader_speed, leader_speed - speed, time_gap, self._sample_time, 1.0, *further.values()
        return [signals[place] * factor for place, factor in self._recipe]

    def _command(self, output: Any, speed: Any) -> Any:
        """Return the acceleration in m/s² for an output of the file."""
        output = output * self._output_factor
        return (output - speed) / self._response_time if self._response_time else output


class _ForOneCar(_FileLaw):
    """Each car has its own instance of the file. It is called once per sample time, and its output is held."""

    def set_up(self, timing: Timing) -> None:
        super().set_up(timing)
        ratio = self._sample_time / timing.step
        self._steps_per_call, self._calls_per_step = max(round(ratio), 1), max(round(1 / ratio), 1)
        if not math.isclose(self._steps_per_call / self._calls_per_step, ratio) or self._calls_per_step > _MOST_CALLS:
            raise InputError(
                f"law.sample_time = {self._sample_time:g} s must be a whole number of steps of {timing.step:g} s, "
                f"or a step must be a whole number of sample times, at most {_MOST_CALLS}. Set `step`."
            )
        self._call, self._steps, self._output = self._controller.start(self._sample_time), 0, 0.0

    def acceleration(self, gap: float, speed: float, leader_speed: float, **further: float) -> float:
        if self._steps % self._steps_per_call == 0:
            numbers = self._numbers(gap, speed, leader_speed, further)
            for _ in range(self._calls_per_step):
                self._output = self._call(*numbers)
        self._steps += 1
        return self._command(self._output, speed)


class _ForAllCars(_FileLaw):
    """A file with no state, which is called once per step with a row for each car."""

    def accelerations(self, gap: Any, speed: Any, leader_speed: Any, **further: Any) -> Any:
        import numpy as np

        assert self._controller.call_for_all
        rows = np.empty((len(gap), len(self._recipe)))
        for column, numbers in enumerate(self._numbers(gap, speed, leader_speed, further)):
            rows[:, column] = numbers
        return self._command(self._controller.call_for_all(rows), speed)


@cache
def _named(base: type[_FileLaw], name: str) -> type[_FileLaw]:
    """Return a subclass with the file's name, since messages name a law by its class."""
    return type(name, (base,), {})


def file_law(name: str, controller: Controller, options: FileOptions) -> Any:
    """Return the law for a loaded file. Where a car has a clock or a time gap of its own, it has its own instance."""
    has_time_gap = any(source == "time_gap" for source, _ in controller.sources)
    if controller.call_for_all and not (options.sample_time or has_time_gap):
        return _named(_ForAllCars, name)(controller, options, "arrays")
    return _named(_ForOneCar, name)(controller, options, "python")
