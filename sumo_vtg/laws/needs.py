"""What a law needs of an engine. Engines, roads and checks ask this, and never which law it is."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

from sumo_vtg.errors import InputError
from sumo_vtg.laws import numbered
from sumo_vtg.laws.base import Law
from sumo_vtg.laws.inputs import FIRST_THREE, FURTHER_INPUTS, ROAD_INPUTS, ROADSIDE_INPUTS


@dataclass(frozen=True)
class Needs:
    """How a law is computed, and which inputs it takes."""

    form: Literal["compiled", "python", "arrays", "ring", "sumo"]
    """Who works it out: compiled code; Python for each car, for all its cars, or for a whole ring; or SUMO."""
    inputs: tuple[str, ...] = ()
    """The inputs that it takes after the first three."""
    defaulted: tuple[str, ...] = ()
    """Its parameters that have an input's name but also a default, and so do not get that input."""
    is_out_of_order: bool = False
    """True if its first three parameters have the names of inputs, but not those that they get."""
    runs_without_leader: bool = False
    has_free_road_term: bool = False
    aims_at_set_speed: bool = False
    """True if the law itself may slow the car near its set speed, as one with a free-road term does."""
    sumo_model: str | None = None
    depends_on_timing: bool = False
    """True if the law's gains may depend on the step, or on the actuator's lag or delay."""
    sample_time: float | None = None
    """The time in s from one of its answers to the next, if the law has a clock of its own."""

    @property
    def listens(self) -> bool:
        return "radio_command" in self.inputs or "radio_age" in self.inputs

    @property
    def looks_behind(self) -> bool:
        return "follower_gap" in self.inputs or "follower_speed" in self.inputs

    @property
    def hears_roadside(self) -> bool:
        return any(name in ROADSIDE_INPUTS for name in self.inputs)

    @property
    def looks_around(self) -> bool:
        """True if it takes more from its car and its neighbours than the first three inputs."""
        return self.listens or self.looks_behind or any(name.endswith("_acceleration") for name in self.inputs)

    def warnings(self, label: str) -> Iterator[str]:
        if self.is_out_of_order:
            yield f"{label} gets {', '.join(FIRST_THREE)} in that order, whatever it calls them. Reorder them."
        for name in self.defaulted:
            yield f"{label}'s `{name}` keeps its default. To receive the input of that name, take the default away."


def _no_law(name: str) -> InputError:
    return InputError(f"{name} is no law: it needs a method acceleration(self, gap, speed, leader_speed).")


def _read_inputs(name: str, method: Callable[..., Any], is_unbound: bool = False) -> dict[str, Any]:
    """Return the fields of `Needs` that the method's signature gives. An unbound method takes `self` first."""
    first = [None] if is_unbound else []
    try:
        signature = inspect.signature(method)
        taken = signature.bind_partial(*first, *FIRST_THREE).arguments
    except (TypeError, ValueError):
        raise _no_law(name) from None
    if early := taken.keys() & set(FURTHER_INPUTS) - set(ROAD_INPUTS):  # a law may call its gap `position`
        raise InputError(f"{name} takes {min(early)!r} too early. The first three are {', '.join(FIRST_THREE)}.")
    rest = [p for p in signature.parameters.values() if p.name not in taken]
    inputs = tuple(p.name for p in rest if p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL))
    if unknown := [key for key in inputs if key not in FURTHER_INPUTS]:
        raise InputError(
            f"{name} asks for {unknown[0]!r}, which is no input. After {', '.join(FIRST_THREE)}, choose from: "
            f"{', '.join(FURTHER_INPUTS)}. Or give it a default."
        )
    defaulted = tuple(p.name for p in rest if p.default is not p.empty and p.name in FURTHER_INPUTS)
    is_out_of_order = any(key in (*FIRST_THREE, *ROAD_INPUTS) and key != given for key, given in taken.items())
    return {"inputs": inputs, "defaulted": defaulted, "is_out_of_order": is_out_of_order}


def _stated(kind: type, flag: str, method: str) -> bool:
    """Return a flag of the class. A subclass that replaces the method which the flag describes does not inherit it."""
    for base in kind.__mro__:
        if flag in vars(base):
            return bool(vars(base)[flag])
        if vars(base).get(method, Law.acceleration) is not Law.acceleration or vars(base).get("_equation"):
            break
    return False


@cache
def has_set_up(kind: type) -> bool:
    """Return True if the class has a method ``set_up(self, timing)``. One with other arguments is the user's own."""
    method = inspect.getattr_static(kind, "set_up", None)
    if not inspect.isfunction(method):
        return False
    parameters = list(inspect.signature(method).parameters.values())[1:]
    return [(x.name, x.kind is x.KEYWORD_ONLY) for x in parameters] == [("timing", False)]


@cache
def _needs_of_class(kind: Any, single: Any) -> Needs:
    """Return the needs of a class. `single` is its method for one car, which a notebook may replace."""
    name, depends_on_timing = kind.__name__, has_set_up(kind)
    if Law in kind.__mro__:
        depends_on_timing = kind.set_up is not Law.set_up or numbered.has_own_pack(kind)
        if kind.sumo_model or kind.sees_whole_ring:
            return Needs("sumo" if kind.sumo_model else "ring", sumo_model=kind.sumo_model)
        if single is Law.acceleration:
            single = kind._equation
        if not single and not hasattr(kind, "accelerations"):
            if not numbered.has_kernel(kind):
                raise _no_law(name)
            return replace(needs_of(numbered.adapter_class(kind)), depends_on_timing=depends_on_timing)
    key = "acceleration" if single else "accelerations"
    if not callable(method := single or getattr(kind, key, None)):
        raise _no_law(name)
    is_unbound = inspect.isfunction(inspect.getattr_static(kind, key))
    is_compiled = is_unbound and getattr(method, "is_compiled", False)
    free_road = _stated(kind, "has_free_road_term", key)
    needs = Needs(
        "compiled" if is_compiled else "python" if single else "arrays",
        **_read_inputs(name, method, is_unbound),
        runs_without_leader=free_road or _stated(kind, "runs_without_leader", key),
        has_free_road_term=free_road,
        aims_at_set_speed=free_road or _stated(kind, "aims_at_set_speed", key),
        depends_on_timing=depends_on_timing,
    )
    if is_compiled and "vehicle" in needs.inputs:
        raise InputError(f"{name} is compiled, so it cannot take the text `vehicle`. Take @compiled away.")
    return needs


def needs_of(law: object) -> Needs:
    """Return the needs of a law or of its class. Raise an `InputError` for what is no law."""
    kind: type = law if isinstance(law, type) else type(law)
    own = getattr(law, "__dict__", {})
    if isinstance(own.get("stated_needs"), Needs):  # a controller file's inputs follow from its settings
        return own["stated_needs"]
    for key, form in (("acceleration", "python"), ("accelerations", "arrays")) if law is not kind else ():
        # The object may have its method from elsewhere than its class.
        is_elsewhere = key in own or not callable(getattr(kind, key, None))
        if callable(method := getattr(law, key, None)) and is_elsewhere:
            inputs = _read_inputs(kind.__name__, method)
            return Needs(form, **inputs, depends_on_timing=has_set_up(kind))  # type: ignore[arg-type]
        if callable(method):
            break
    return _needs_of_class(kind, getattr(kind, "acceleration", None))
