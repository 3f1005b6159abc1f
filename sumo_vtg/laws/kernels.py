"""The numbered form of a law, ``kernel(gap, speed, leader_speed, p, memory)``, for programs that use it.

`p` holds the numbers from `pack`. `memory` is one car's, and is laid out by the constants below.
"""

from collections import namedtuple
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


def helper(function: Helper) -> Helper:
    """Kernels may call any plain function, so this mark changes nothing."""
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


class Kernel:
    """Makes `kernel` of a law that is written with names."""

    def __get__(self, law: object, kind: Any) -> Callable[..., float]:
        return _numbered(next((base for base in kind.__mro__ if vars(base).get("_equation")), None))


@cache
def _numbered(kind: Any) -> Callable[..., float]:
    """A plain function, which another kernel can call. One for a law with state runs in Python only."""

    def kernel(gap: float, speed: float, leader_speed: float, p: Parameters, memory: Memory) -> float:
        if kind is None:
            raise NotImplementedError
        unpack(law := kind().for_a_car(timing), p)
        sent = [*memory[SENT:], 0.0]
        law.sent, law.acting = sent[1:], memory[STATE]  # as robust-vtg has them
        answer = kind._equation(law, gap, speed, leader_speed, sent[0])
        memory[STATE] = law.acting
        return answer

    from sumo_vtg.laws.base import Timing, further_inputs

    timing = Timing()
    if kind is None or (inputs := further_inputs(kind._equation)) not in ((), ("set_speed",)):
        return kernel
    names = list(numbers(kind().for_a_car(timing)))
    space = {"__name__": __name__, "equation": kind._equation, "Numbers": namedtuple("Numbers", names)}
    law, more = ", ".join(f"p[{i}]" for i in range(len(names))), f", memory[{SET_SPEED}]" * len(inputs)
    three = "gap, speed, leader_speed"
    exec(f"def kernel({three}, p, memory): return equation(Numbers({law}), {three}{more})", space)
    return space["kernel"]
