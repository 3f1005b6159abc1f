"""What the built-in laws share.

A law is a frozen dataclass of parameters and a *kernel*: a scalar function in plain Python, which the
engines compile. Nothing here imports NumPy or Numba until arrays arrive, so refusals are quick.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from sumo_vtg.errors import InputError

Parameters = Sequence[float]
Memory = list[float]
Helper = TypeVar("Helper", bound=Callable[..., Any])

# A kernel's memory, one for each car.
SET_SPEED = 0  # m/s
STATE = 1  # one number that is the kernel's own
SENT = 2  # from here on, the commands sent to the actuator, newest first

_HELPERS: list[Callable[..., Any]] = []


def helper(function: Helper) -> Helper:
    """Mark a function that kernels call."""
    _HELPERS.append(function)
    return function


class Timing(NamedTuple):
    """The sampling step and the actuator that a law runs with, in seconds."""

    step: float = 0.1
    lag: float = 0.0
    delay: float = 0.0


def split_delay(delay: float, step: float) -> tuple[int, float]:
    """A delay as whole steps and a fraction of one."""
    steps, fraction = divmod(round(delay / step, 9), 1.0)
    return int(steps), fraction


def lag_response(lag: float, span: float) -> tuple[float, float]:
    """The share of a first-order lag's error that is left after `span`, and its mean over `span`."""
    if lag == 0:
        return 0.0, 0.0
    if span == 0:
        return 1.0, 1.0
    decay = math.exp(-span / lag)
    return decay, lag / span * (1 - decay)


@dataclass(frozen=True, kw_only=True)
class Law:
    """Base of the built-in laws. A user's own law needs no base, only an `acceleration` method."""

    name: ClassVar[str]
    may_be_zero: ClassVar[tuple[str, ...]] = ()
    """Parameters that may be 0. The others must be positive."""
    has_free_road_term: ClassVar[bool] = False
    """Whether the law takes the place of the pipeline's cruise control."""

    def __new__(cls, *arguments: Any, **parameters: Any) -> Self:
        law = super().__new__(cls)
        object.__setattr__(law, "_given", tuple(parameters))
        return law

    def given(self) -> dict[str, Any]:
        """The parameters that were passed. They win over a car's, even where they equal the defaults."""
        return {name: getattr(self, name) for name in vars(self)["_given"]}

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is None and field.default is None:
                continue
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"{self.name}: {field.name} must be a finite number, not {value!r}.")
            if value < 0 or (value == 0 and field.name not in self.may_be_zero):
                bound = "at least 0" if field.name in self.may_be_zero else "above 0"
                raise InputError(f"{self.name}: {field.name} must be {bound}, not {value}.")
            object.__setattr__(self, field.name, float(value))

    @staticmethod
    def kernel(gap: float, speed: float, leader_speed: float, p: Parameters, memory: Memory) -> float:
        """The acceleration. With no leader in sight, `gap` is infinite and the two speeds are equal."""
        raise NotImplementedError

    def pack(self, timing: Timing) -> tuple[float, ...]:
        """The kernel's `p`: by default, the fields in order."""
        return tuple(getattr(self, field.name) for field in fields(self))

    def commands_needed(self, timing: Timing) -> int:
        """How many past commands the kernel reads."""
        return 0

    def address(self) -> int:
        """Where the compiled kernel is."""
        from sumo_vtg.common import compiled

        for function in _HELPERS:
            compiled.share(function)
        return compiled.compile_kernel(self.kernel).address

    def acceleration(self, gap: Any, speed: Any, leader_speed: Any) -> Any:
        """The law alone, before cruise, limits and actuator, at a 0.1 s step.

        Parameters
        ----------
        gap : float or array
            Bumper to bumper, in m.
        speed, leader_speed : float or array
            In m/s.

        Returns
        -------
        float or array
            In m/s².
        """
        parameters = self.pack(Timing())
        memory = [math.inf] + [0.0] * (SENT - 1 + self.commands_needed(Timing()))
        inputs = (gap, speed, leader_speed)
        if all(isinstance(value, int | float) for value in inputs):
            if any(math.isnan(value) for value in inputs):
                return math.nan
            return self.kernel(float(gap), float(speed), float(leader_speed), parameters, memory)

        import numpy as np

        from sumo_vtg.common.compiled import map_kernel

        stacked = np.stack(np.broadcast_arrays(*inputs), axis=-1).astype(float)
        rows = np.ascontiguousarray(stacked.reshape(-1, 3))
        result = map_kernel(self.address(), rows, np.array(parameters), np.array(memory))
        result[np.isnan(rows).any(axis=1)] = np.nan
        return result.reshape(stacked.shape[:-1])[()]
