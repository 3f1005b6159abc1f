"""The numbered form of a law, which is kept for the programs that use it. Nothing else in the package needs it.

Such a law has a static method ``kernel(gap, speed, leader_speed, p, memory)``. `p` holds the numbers that its `pack`
returns. `memory` belongs to one car, and is laid out by the constants below. The engines drive it through an adapter
that looks like any other compiled law, and each built-in law offers a `kernel` that calls its equation.
"""

import inspect
from collections import namedtuple
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import cache
from typing import Any, ClassVar, TypeVar

from sumo_vtg.laws.inputs import further_inputs
from sumo_vtg.laws.timing import Timing, split_delay

Parameters = Sequence[float]
Memory = list[float]
Helper = TypeVar("Helper", bound=Callable[..., Any])

SET_SPEED = 0  # m/s
STATE = 1  # one number that is the kernel's own
SENT = 2  # from here on, the commands sent to the actuator, newest first
_LEAST_PARAMETERS = 24


def helper(function: Helper) -> Helper:
    """Return the function as it is. A kernel may call any plain function, so this mark changes nothing."""
    return function


class _KernelOfEquation:
    """A descriptor that gives a law which is written with names a `kernel`."""

    def __get__(self, law: object, kind: Any) -> Callable[..., float]:
        return _make_kernel(next((base for base in kind.__mro__ if vars(base).get("_equation")), None))


class NumberedForm:
    """The members of `Law` that belong to the numbered form."""

    kernel: ClassVar[Any] = _KernelOfEquation()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "kernel" in vars(cls):  # it takes the place of an inherited equation
            cls._equation = None  # type: ignore[attr-defined]

    def pack(self: Any, timing: Timing) -> tuple[float, ...]:
        """Return the kernel's `p`: the law's fields in order, and then the numbers that `set_up` adds."""
        return tuple(_numbers(self._set_up_copy(timing)).values())

    def address(self: Any) -> int:
        """Return the address of the law's machine code."""
        from sumo_vtg.laws.jit.compiling import compile_law

        code = compile_law(self.for_a_car(Timing()))
        return code.address if code else 0


class _Adapter:
    """One car's copy of a numbered law, with the `acceleration` method that the engines call."""

    runs_without_leader = True
    aims_at_set_speed = True
    has_python_form = False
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


def has_kernel(kind: type) -> bool:
    """Return True if the class has a `kernel` that a user wrote."""
    return not isinstance(inspect.getattr_static(kind, "kernel"), _KernelOfEquation)


def has_own_pack(kind: Any) -> bool:
    return kind.pack is not NumberedForm.pack


@cache
def adapter_class(kind: Any) -> type[_Adapter]:
    """Return the class of the adapters of a numbered law. It has the law's name, for messages."""
    members = {"kernel": staticmethod(kind.kernel), "has_free_road_term": kind.has_free_road_term}
    return type(kind.__name__, (_Adapter,), {**members, "__module__": kind.__module__})


def make_adapter(law: Any, timing: Timing) -> _Adapter:
    """Return one car's adapter, with room for the commands that are under way in the actuator."""
    kind: type = type(law)
    commands = max(law.commands_needed(timing), split_delay(timing.delay, timing.step)[0] + 2)
    return adapter_class(kind)(law.pack(timing), commands)


def apply_own_pack(law: Any, copy: Any, timing: Timing) -> None:
    """If the law's class packs other numbers than its fields, give them to `copy`, which has been set up."""
    if has_own_pack(type(law)):
        _unpack(copy, law.pack(timing))


def _numbers(law: Any) -> dict[str, float]:
    """Return the fields of a law that has been set up, and then the numbers that `set_up` has added."""
    added = {name: value for name in law._added if isinstance(value := getattr(law, name), int | float)}
    return {field.name: getattr(law, field.name) for field in fields(law)} | added


def _unpack(law: Any, p: Parameters) -> None:
    for (name, old), value in zip(_numbers(law).items(), p, strict=False):
        setattr(law, name, value if old is None else type(old)(value))


@cache
def _make_kernel(kind: Any) -> Callable[..., float]:
    """Return a kernel that calls the equation of this class. That of a law with state runs in Python only."""

    def kernel(gap: float, speed: float, leader_speed: float, p: Parameters, memory: Memory) -> float:
        if kind is None:
            raise NotImplementedError
        _unpack(law := kind().for_a_car(Timing()), p)
        sent = [*memory[SENT:], 0.0]
        law.sent, law.acting = sent[1:], memory[STATE]  # as robust-vtg has them
        answer = kind._equation(law, gap, speed, leader_speed, sent[0])
        memory[STATE] = law.acting
        return answer

    if kind is None or (inputs := further_inputs(kind._equation)) not in ((), ("set_speed",)):
        return kernel
    # Another kernel may call this one, so it must be a plain function that Numba can compile.
    names = list(_numbers(kind().for_a_car(Timing())))
    space = {"__name__": __name__, "equation": kind._equation, "Numbers": namedtuple("Numbers", names)}
    law, more = ", ".join(f"p[{i}]" for i in range(len(names))), f", memory[{SET_SPEED}]" if inputs else ""
    three = "gap, speed, leader_speed"
    exec(f"def kernel({three}, p, memory): return equation(Numbers({law}), {three}{more})", space)
    return space["kernel"]
