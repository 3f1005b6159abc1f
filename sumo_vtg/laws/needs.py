"""What a law needs of an engine. Engines, roads and checks ask this, and never which law it is."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

from sumo_vtg.errors import InputError
from sumo_vtg.laws.base import ALONE, Law
from sumo_vtg.laws.kernels import Kernel, NamedKernel

FIRST_THREE = ("gap", "speed", "leader_speed")
FURTHER_INPUTS = (*ALONE, "vehicle", "random")


@dataclass(frozen=True)
class Needs:
    form: Literal["compiled", "python", "arrays", "ring", "sumo"]
    """Who works it out: compiled code; Python for each car, for all its cars, or for a whole ring; or SUMO."""
    method: Any = None
    """The function to compile."""
    inputs: tuple[str, ...] = ()
    """After the first three."""
    defaulted: tuple[str, ...] = ()
    """Parameters that have an input's name, but a default."""
    is_out_of_order: bool = False
    """Whether it has the first three's names in other places."""
    runs_without_leader: bool = False
    has_free_road_term: bool = False
    sumo_model: str | None = None
    knows_actuator: bool = False
    """Whether it may be another law under another lag or delay."""
    is_numbered: bool = False

    @property
    def listens(self) -> bool:
        return "radio_command" in self.inputs or "radio_age" in self.inputs

    @property
    def looks_behind(self) -> bool:
        return "follower_gap" in self.inputs or "follower_speed" in self.inputs

    @property
    def looks_around(self) -> bool:
        """Whether it takes more from the road than the first three."""
        return self.listens or self.looks_behind or any(name.endswith("_acceleration") for name in self.inputs)

    def warnings(self, label: str) -> Iterator[str]:
        if self.is_out_of_order:
            yield f"{label} gets {', '.join(FIRST_THREE)} in that order, whatever it calls them. Reorder them."
        for name in self.defaulted:
            yield f"{label}'s `{name}` keeps its default. To receive the input of that name, take the default away."


def _no_law(name: str) -> InputError:
    return InputError(f"{name} is no law: it needs a method acceleration(self, gap, speed, leader_speed).")


def _read_inputs(name: str, method: Callable[..., Any], *first: None) -> dict[str, Any]:
    """`first` stands for `self`, where the method is not bound."""
    try:
        signature = inspect.signature(method)
        taken = signature.bind_partial(*first, *FIRST_THREE).arguments
    except (TypeError, ValueError):
        raise _no_law(name) from None
    for parameter in taken.keys() & set(FURTHER_INPUTS):
        raise InputError(f"{name} takes {parameter!r} too early. The first three are {', '.join(FIRST_THREE)}.")
    rest = [p for p in signature.parameters.values() if p.name not in taken]
    inputs = tuple(p.name for p in rest if p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL))
    for unknown in (key for key in inputs if key not in FURTHER_INPUTS):
        raise InputError(
            f"{name} asks for {unknown!r}, which is no input. After {', '.join(FIRST_THREE)}, choose from: "
            f"{', '.join(FURTHER_INPUTS)}. Or give it a default."
        )
    defaulted = tuple(p.name for p in rest if p.default is not p.empty and p.name in FURTHER_INPUTS)
    is_out_of_order = any(key in FIRST_THREE and key != given for key, given in taken.items())
    return {"inputs": inputs, "defaulted": defaulted, "is_out_of_order": is_out_of_order}


def _stated(kind: type, flag: str, method: str) -> bool:
    """A flag holds for the method beside or above it. A subclass with a method of its own states it again."""
    for base in kind.__mro__:
        if flag in vars(base):
            return bool(vars(base)[flag])
        if vars(base).get(method, Law.acceleration) is not Law.acceleration or vars(base).get("_equation"):
            break
    return False


@cache
def _needs_of_class(kind: type, single: Any) -> Needs:
    """`single` is its method for one car, which a notebook may replace."""
    name, knows_actuator = kind.__name__, False
    if issubclass(kind, Law):
        knows_actuator = kind.set_up is not Law.set_up or kind.pack is not Law.pack
        if kind.sumo_model or kind.sees_whole_ring:
            return Needs("sumo" if kind.sumo_model else "ring", sumo_model=kind.sumo_model)
        if single is Law.acceleration and not (single := kind._equation) and not hasattr(kind, "accelerations"):
            if isinstance(inspect.getattr_static(kind, "kernel"), Kernel):
                raise _no_law(name)
            single = NamedKernel.acceleration
    if single is NamedKernel.acceleration:
        free_road = getattr(kind, "has_free_road_term", False)
        flags = {"runs_without_leader": True, "has_free_road_term": free_road, "knows_actuator": knows_actuator}
        return Needs("compiled", single, ("set_speed", "last_command"), is_numbered=True, **flags)  # type: ignore[arg-type]
    key = "acceleration" if single else "accelerations"
    if not callable(method := single or getattr(kind, key, None)):
        raise _no_law(name)
    is_unbound = inspect.isfunction(inspect.getattr_static(kind, key))
    is_compiled = is_unbound and getattr(method, "is_compiled", False)
    free_road = _stated(kind, "has_free_road_term", key)
    needs = Needs(
        "compiled" if is_compiled else "python" if single else "arrays",
        method,
        **_read_inputs(name, method, *[None] * is_unbound),
        runs_without_leader=free_road or _stated(kind, "runs_without_leader", key),
        has_free_road_term=free_road,
        knows_actuator=knows_actuator,
    )
    if is_compiled and "vehicle" in needs.inputs:
        raise InputError(f"{name} is compiled, so it cannot take the text `vehicle`. Take @compiled away.")
    return needs


def needs_of(law: object) -> Needs:
    """Of a law or its class. Refuses what is no law."""
    kind: type = law if isinstance(law, type) else type(law)
    own = getattr(law, "__dict__", {})
    for key, form in (("acceleration", "python"), ("accelerations", "arrays")) if law is not kind else ():
        # The object may have its method from elsewhere than its class.
        is_elsewhere = key in own or not callable(getattr(kind, key, None))
        if callable(method := getattr(law, key, None)) and is_elsewhere:
            return Needs(form, **_read_inputs(kind.__name__, method))  # type: ignore[arg-type]
        if callable(method):
            break
    return _needs_of_class(kind, getattr(kind, "acceleration", None))
