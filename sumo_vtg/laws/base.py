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
from typing import Any, ClassVar, Protocol, Self

from sumo_vtg.errors import InputError
from sumo_vtg.laws import numbered
from sumo_vtg.laws.copying import deep_copy
from sumo_vtg.laws.inputs import DEFAULT_INPUTS, further_inputs
from sumo_vtg.laws.numbered import SENT, SET_SPEED, STATE, Memory, Parameters, helper
from sumo_vtg.laws.timing import Timing

# Programs that use the numbered form import its names from here.
__all__ = ["SENT", "SET_SPEED", "STATE", "AnyLaw", "Law", "Memory", "Parameters", "Timing", "compiled", "helper"]

_LARGEST = 1e15  # of a built-in law's parameters, so that their products stay finite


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
def _mutable_class(kind: type) -> type:
    """Return a subclass of a frozen law whose objects can be assigned to, as one car's copy must be."""
    names = {"__module__": kind.__module__, "__qualname__": kind.__qualname__}
    return type(kind.__name__, (kind,), {"__setattr__": object.__setattr__, "__slots__": (), **names})


@dataclass(frozen=True, kw_only=True)
class Law(numbered.NumberedForm):
    """The base of the built-in laws: a frozen dataclass whose fields are checked parameters.

    A law of your own needs no base. With this one it gets those checks.
    """

    name: ClassVar[str]
    may_be_zero: ClassVar[tuple[str, ...]] = ()
    """The parameters that may be 0. The others must be positive."""
    has_free_road_term: ClassVar[bool] = False
    """True if the law takes the place of the pipeline's cruise control."""
    car_model: ClassVar[str | None] = None
    """The model of the car presets and files whose parameters it takes."""
    sumo_model: ClassVar[str | None] = None
    """The name of the car-following model, for a law that SUMO computes."""
    sees_whole_ring: ClassVar[bool] = False
    takes_bottleneck: ClassVar[bool] = False
    """True if a built-in road fills in the parameters `bottleneck_start` and `bottleneck_end`."""
    _equation: ClassVar[Callable[..., float] | None] = None

    def __init_subclass__(cls, **options: Any) -> None:
        """Keep a `@compiled` method as `_equation`, for the engines. Callers get `Law.acceleration` in its place."""
        super().__init_subclass__(**options)
        if getattr(method := vars(cls).get("acceleration"), "is_compiled", False):
            cls._equation, cls.acceleration = method, Law.acceleration  # type: ignore[method-assign]

    def __new__(cls, *arguments: Any, **parameters: Any) -> Self:
        law = super().__new__(cls)
        object.__setattr__(law, "_given", tuple(parameters))
        return law

    def given(self) -> dict[str, Any]:
        """Return the parameters that were passed. They are used before a car's, even where they equal the defaults."""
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
            if float(value) > _LARGEST and type(self).__module__.startswith("sumo_vtg."):
                raise InputError(f"{self.name}: {field.name} must be at most {_LARGEST:g}, not {value}.")
            object.__setattr__(self, field.name, float(value))

    def set_up(self, timing: Timing) -> None:
        """Give a car's own copy its first state, and the values that depend on the step or the actuator."""

    def facts_at(self, speed: float) -> dict[str, Any]:
        """Return more columns for the row of `stability`'s table at this speed in m/s."""
        return {}

    def commands_needed(self, timing: Timing) -> int:
        """Return how many past commands the law remembers, if that is all its state, and 0 otherwise."""
        return 0

    def _set_up_copy(self, timing: Timing) -> Self:
        """Return a mutable, shallow copy on which `set_up` has run.

        The copy notes in `_added` which attributes `set_up` has added, and in `_replaced` the old values of the fields
        that it has changed, so that a copy of the copy starts from the same parameters.
        """
        own = copy.copy(self)
        if "_added" not in vars(self):
            kind: type = type(self)
            object.__setattr__(own, "__class__", _mutable_class(kind))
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
        """Return one car's own copy of the law, which has been set up and may change."""
        is_compiled = type(self).acceleration is Law.acceleration
        if is_compiled and (self._equation or not hasattr(self, "accelerations")):
            return self._compiled_copy(timing)
        return deep_copy(self)._set_up_copy(timing)

    def _compiled_copy(self, timing: Timing) -> Any:
        """Return a copy for the compiled equation, whatever method a subclass has put over it."""
        if not self._equation:
            return numbered.make_adapter(self, timing)
        own = self._set_up_copy(timing)
        numbered.apply_own_pack(self, own, timing)
        return own

    def acceleration(self, gap: Any, speed: Any, leader_speed: Any, *more: float, **inputs: float) -> Any:
        """Return the law's answer in its first step, before cruise, limits and actuator, at a 0.1 s step.

        Parameters
        ----------
        gap : float or array
            Bumper to bumper, in m.
        speed, leader_speed : float or array
            In m/s.
        *more, **inputs : float
            Any further inputs that the law takes. By default nobody accelerates, follows or sends.

        Returns
        -------
        float or array
            In m/s².
        """
        equation = type(self)._equation
        wanted = further_inputs(equation) if equation else ()
        inputs |= zip(wanted, more, strict=False)
        if equation and "_added" in vars(self) and (inputs or not {"set_speed", "last_command"} >= set(wanted)):
            return equation(self, gap, speed, leader_speed, **inputs)  # a subclass has called it while driving
        if unknown := inputs.keys() - set(wanted):
            raise TypeError(f"{type(self).__name__} takes no input {min(unknown)!r}.")
        timing, three = Timing(inputs.get("step", DEFAULT_INPUTS["step"])), (gap, speed, leader_speed)
        if not all(isinstance(value, int | float) for value in three):
            from sumo_vtg.laws.jit.compiling import first_answers

            return first_answers(self._compiled_copy(timing), three, DEFAULT_INPUTS | inputs)
        if any(map(math.isnan, three)):
            return math.nan
        own = self._compiled_copy(timing)
        method, values = getattr(type(own), "_equation", None) or type(own).acceleration, DEFAULT_INPUTS | inputs
        return method(own, *map(float, three), **{name: values[name] for name in further_inputs(method)})
