"""What a law is.

A law is a class whose `acceleration` method reads as its equation. Nothing here imports NumPy or Numba until arrays
arrive, so refusals are quick.
"""

from __future__ import annotations

import copy
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Protocol, Self

from sumo_vtg.errors import InputError
from sumo_vtg.laws import kernels
from sumo_vtg.laws.kernels import SENT, SET_SPEED, STATE, Memory, Parameters, helper

__all__ = ["SENT", "SET_SPEED", "STATE", "AnyLaw", "Law", "Memory", "Parameters", "Timing", "compiled", "helper"]

ALONE = {
    **{"own_acceleration": 0.0, "leader_acceleration": 0.0, "last_command": 0.0},
    **{"step": 0.1, "time": 0.0, "set_speed": math.inf, "follower_gap": math.inf, "follower_speed": 0.0},
    **{"radio_command": 0.0, "radio_age": math.inf},
}
"""The numbers that a law can ask for after the first three, as they are where it is called by itself."""


class _ForOneCar(Protocol):
    @property
    def acceleration(self) -> Callable[..., Any]: ...


class _ForAllCars(Protocol):
    @property
    def accelerations(self) -> Callable[..., Any]: ...


AnyLaw = _ForOneCar | _ForAllCars
"""A built-in law or a user's."""


def compiled(method: Callable[..., float]) -> Callable[..., Any]:
    """Mark a law's `acceleration` method, so that the engines compile it with Numba.

    The method may use numbers and arrays of numbers on `self`, `math`, NumPy, and other such methods and functions.
    """
    if not inspect.isfunction(method) or method.__name__ == "accelerations":
        raise InputError("@compiled goes directly above a method `acceleration(self, ...)`.")
    vars(method)["is_compiled"] = True
    return method


@cache
def further_inputs(equation: Callable[..., Any]) -> tuple[str, ...]:
    """The parameters after `self` and the first three that have no default."""
    parameters = list(inspect.signature(equation).parameters.values())[4:]
    return tuple(p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL))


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


@cache
def _thawed(kind: type) -> type:
    names = {"__module__": kind.__module__, "__qualname__": kind.__qualname__}
    return type(kind.__name__, (kind,), {"__setattr__": object.__setattr__, "__slots__": (), **names})


@dataclass(frozen=True, kw_only=True)
class Law:
    """Base of the built-in laws: a frozen dataclass of checked parameters. A user's own law needs no base."""

    name: ClassVar[str]
    may_be_zero: ClassVar[tuple[str, ...]] = ()
    """Parameters that may be 0. The others must be positive."""
    has_free_road_term: ClassVar[bool] = False
    """Whether the law takes the place of the pipeline's cruise control."""
    car_model: ClassVar[str | None] = None
    """The model of the car presets and files whose parameters it takes."""
    sumo_model: ClassVar[str | None] = None
    """For a law that SUMO computes."""
    sees_whole_ring: ClassVar[bool] = False
    _equation: ClassVar[Callable[..., float] | None] = None

    def __init_subclass__(cls, **options: Any) -> None:
        """The engines compile a marked `acceleration`. Callers get the one below, which takes arrays too."""
        super().__init_subclass__(**options)
        if getattr(method := vars(cls).get("acceleration"), "is_compiled", False):
            cls._equation, cls.acceleration = method, Law.acceleration  # type: ignore[method-assign]
        elif "kernel" in vars(cls):
            cls._equation = None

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

    def set_up(self, timing: Timing) -> None:
        """Give a car's own copy its first state, and the values that depend on the step or the actuator."""

    def facts_at(self, speed: float) -> dict[str, Any]:
        """More columns for `stability`'s table."""
        return {}

    def _for_a_car(self, timing: Timing) -> Self:
        own = copy.copy(self)
        if "_added" not in vars(self):
            kind: type = type(self)
            object.__setattr__(own, "__class__", _thawed(kind))
        vars(own).update(vars(self).get("_replaced", {}))
        before = dict(vars(own))
        own.set_up(timing)
        vars(own)["_replaced"] = {
            x.name: before[x.name]
            for x in fields(self)
            if before.get(x.name, vars(own).get(x.name)) is not vars(own).get(x.name)
        }
        vars(own).setdefault("_added", [name for name in vars(own) if name not in vars(self)])
        return own

    def for_a_car(self, timing: Timing) -> Any:
        """A copy that is set up, and may change."""
        is_compiled = type(self).acceleration is Law.acceleration
        if is_compiled and not self._equation and not hasattr(self, "accelerations"):
            return kernels.as_named_law(self, timing, split_delay(timing.delay, timing.step)[0] + 2)
        return self._alone(timing) if is_compiled and self._equation else copy.deepcopy(self)._for_a_car(timing)

    def _alone(self, timing: Timing) -> Any:
        """The same for the compiled equation or kernel, whatever a subclass has put over it."""
        if not self._equation:
            return kernels.as_named_law(self, timing, 2)
        own = self._for_a_car(timing)
        if type(self).pack is not Law.pack:
            kernels.unpack(own, self.pack(timing))
        return own

    def acceleration(self, gap: Any, speed: Any, leader_speed: Any, *more: float, **inputs: float) -> Any:
        """The law alone in its first step, before cruise, limits and actuator, at a 0.1 s step.

        Parameters
        ----------
        gap : float or array
            Bumper to bumper, in m.
        speed, leader_speed : float or array
            In m/s.
        *more, **inputs : float
            Any others that the law takes. By default nobody accelerates, follows or sends.

        Returns
        -------
        float or array
            In m/s².
        """
        equation = type(self)._equation
        wanted = further_inputs(equation) if equation else ()
        inputs |= zip(wanted, more, strict=False)
        if equation and "_added" in vars(self) and (inputs or not {"set_speed", "last_command"} >= set(wanted)):
            return equation(self, gap, speed, leader_speed, **inputs)  # a subclass, while it drives
        if unknown := inputs.keys() - set(wanted):
            raise TypeError(f"{type(self).__name__} takes no input {min(unknown)!r}.")
        timing, three = Timing(inputs.get("step", ALONE["step"])), (gap, speed, leader_speed)
        if not all(isinstance(value, int | float) for value in three):
            from sumo_vtg.laws.compiling import first_answers

            return first_answers(self._alone(timing), three, ALONE | inputs)
        if any(map(math.isnan, three)):
            return math.nan
        own = self._alone(timing)
        method, values = getattr(type(own), "_equation", None) or type(own).acceleration, ALONE | inputs
        return method(own, *map(float, three), **{name: values[name] for name in further_inputs(method)})

    # The numbered form of a law: see `kernels`.

    kernel: ClassVar[Any] = kernels.Kernel()

    def pack(self, timing: Timing) -> tuple[float, ...]:
        """The kernel's `p`: the fields in order, and then the numbers that `set_up` adds."""
        return tuple(kernels.numbers(self._for_a_car(timing)).values())

    def commands_needed(self, timing: Timing) -> int:
        """How many past commands the law reads."""
        return 0

    def address(self) -> int:
        """Where the compiled law is."""
        from sumo_vtg.laws.compiling import compile_law

        return compile_law(self.for_a_car(Timing())).address
