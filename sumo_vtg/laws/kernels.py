"""The numbered form of a law, ``kernel(gap, speed, leader_speed, p, memory)``, for programs that use it.

`p` holds the numbers from `pack`. `memory` is one car's, and is laid out by the constants below.
"""

from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import cache
from typing import Any, TypeVar

Parameters = Sequence[float]
Memory = list[float]
Helper = TypeVar("Helper", bound=Callable[..., Any])

SET_SPEED = 0  # m/s
STATE = 1  # one number that is the kernel's own
SENT = 2  # from here on, the commands sent to the actuator, newest first
_LEAST_PARAMETERS = 24

HELPERS: list[Callable[..., Any]] = []


def helper(function: Helper) -> Helper:
    """Mark a function that compiled laws call through its module, as in ``tools.clip(x)``."""
    HELPERS.append(function)
    return function


class NamedKernel:
    """A kernel as any other compiled law."""

    runs_without_leader = True
    kernel: Callable[..., float]

    def __init__(self, p: Parameters, commands: int) -> None:
        self.p = [*p, *[0.0] * (_LEAST_PARAMETERS - len(p))]
        self.memory = [0.0] * (SENT + max(commands, 1))

    def acceleration(
        self, gap: float, speed: float, leader_speed: float, set_speed: float, last_command: float
    ) -> float:
        memory = self.memory
        for at in range(len(memory) - 1, SENT, -1):
            memory[at] = memory[at - 1]
        memory[SET_SPEED], memory[SENT] = set_speed, last_command
        return self.kernel(gap, speed, leader_speed, self.p, memory)

    vars(acceleration)["is_compiled"] = True


@cache
def _named(kind: Any) -> type[NamedKernel]:
    members = {"kernel": staticmethod(kind.kernel), "has_free_road_term": kind.has_free_road_term}
    return type(kind.__name__, (NamedKernel,), {**members, "__module__": kind.__module__})


def as_named_law(law: Any, timing: Any, commands: int) -> NamedKernel:
    kind: type = type(law)
    return _named(kind)(law.pack(timing), max(law.commands_needed(timing), commands))


def numbers(law: Any) -> dict[str, float]:
    """Of a law that is set up: its fields in order, then the numbers that `set_up` has added."""
    others = {name: value for name in law._added if isinstance(value := getattr(law, name), int | float)}
    return {field.name: getattr(law, field.name) for field in fields(law)} | others


def unpack(law: Any, p: Parameters) -> None:
    for (name, old), value in zip(numbers(law).items(), p, strict=False):
        setattr(law, name, value if old is None else type(old)(value))


def call_by_numbers(
    law: Any, equation: Any, inputs: Sequence[str], three: Sequence[float], p: Parameters, memory: Memory
) -> float:
    """Call a named law as a kernel."""
    unpack(law, p)
    sent = [*memory[SENT:], 0.0]
    if predicts := hasattr(law, "sent"):  # as robust-vtg does
        law.sent, law.acting = sent[1:], memory[STATE]
    offered = {"set_speed": memory[SET_SPEED], "last_command": sent[0]}
    answer = equation(law, *three, **{name: offered[name] for name in inputs if name in offered})
    if predicts:
        memory[STATE] = law.acting
    return answer
