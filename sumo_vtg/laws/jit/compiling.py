"""Compiling one car's copy of a law, and deciding whose fault it is if that fails."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numba
import numpy as np

from sumo_vtg.common.files import digest
from sumo_vtg.common.user_code import by_value
from sumo_vtg.errors import USER_ERRORS, CompilerWarning, InputError
from sumo_vtg.laws.inputs import FALLING_BACK, FIRST_THREE, further_inputs
from sumo_vtg.laws.jit.calls import EXCHANGE, answer_each_afresh, answer_in_turn

if TYPE_CHECKING:
    from sumo_vtg.laws.jit.methods import Compiled

_COMPARED: set[int] = set()
"""The addresses of the compiled laws that have been compared with Python."""
_FAILURES: dict[type, str] = {}
"""Why each class that has to run in Python could not be compiled. A second try would only cost time."""


def equation_of(law: object) -> Any:
    """Return the function that is marked `@compiled` in the law's class."""
    return getattr(type(law), "_equation", None) or type(law).acceleration  # type: ignore[attr-defined]


def compile_law(law: object, random: np.random.Generator | None = None) -> Compiled | None:
    """Compile one car's copy of a law. `random` is that car's generator.

    Raise an `InputError` if the law's own code is in the way. If the compiler is at fault, as under a Python or a Numba
    that it does not know, warn and return None: the law must then run in Python.
    """
    kind = type(law)
    if kind not in _FAILURES:
        try:
            return _compile(law, random)
        except USER_ERRORS as error:
            if isinstance(error, InputError) and not _is_built_in(kind) and _compiler_works():
                hint = " Without @compiled, it runs in Python." if _has_python_form(kind) else ""
                raise InputError(f"{error}{hint}") from error
            cause = error.__cause__ or error
            _FAILURES[kind] = f"{type(cause).__name__}: {' '.join(str(cause).split())[:100]}"
    message = (
        f"{kind.__name__} runs in Python, which is much slower: Numba {numba.__version__} cannot compile it here, "
        f"through no fault of the law ({_FAILURES[kind]})."
    )
    warnings.warn(message, CompilerWarning, 2)
    return None


def _has_python_form(kind: type) -> bool:
    """Return False for a law that was only ever meant to be compiled, and so is not held to Python's answers."""
    return getattr(kind, "has_python_form", True)


def _is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("sumo_vtg.") and _has_python_form(kind) and kind is not _KnownGoodLaw


def _compile(law: object, random: np.random.Generator | None) -> Compiled:
    from sumo_vtg.laws.jit.methods import Call, compile_method  # it leans on Numba's insides, so this may fail too

    kind, method = type(law), equation_of(law)
    call = Call(
        method,
        EXCHANGE,
        further_inputs(method),
        outputs=(FALLING_BACK,) if hasattr(law, FALLING_BACK) else (),
        version="" if _is_built_in(kind) else digest(id(kind), by_value(kind)),  # Numba takes globals as constants
        is_checked=not _is_built_in(kind) and _has_python_form(kind),
    )

    def compile_with(item: object, generator: np.random.Generator) -> Compiled:
        return compile_method(item, call, {"random": generator} if "random" in call.inputs else {})

    code = compile_with(law, random or _unseeded())
    if call.is_checked and code.address not in _COMPARED:
        _compare_with_python(law, compile_with(copy.deepcopy(law), np.random.default_rng(0)))
        _COMPARED.add(code.address)
    return code


@cache
def _unseeded() -> np.random.Generator:
    """Return the generator for a copy of a law that is only compiled, and never drives."""
    return np.random.default_rng(0)


def _compare_with_python(law: object, code: Compiled) -> None:
    """Refuse a law whose machine code answers otherwise than Python in a short trial.

    Numba reads a few things otherwise than Python does, and says nothing. The trial shows most of them.
    """
    inputs, noise = np.zeros(200, EXCHANGE), np.random.default_rng(0).uniform(size=(len(EXCHANGE.descr), 200))
    spans = {"gap": (1, 60), "follower_gap": (1, 60), "radio_age": (0.1, 2), "set_speed": (25, 35)}
    spans |= {"position": (0, 3000), "lane": (0, 1), "flow_ahead": (0, 2500)}
    for name, row in zip(EXCHANGE.names or (), noise, strict=True):
        low, high = spans.get(name, (0, 30) if "speed" in name else (-2, 2))
        inputs[name] = low + (high - low) * row
    inputs["step"], inputs["time"] = 0.1, 0.1 * np.arange(len(inputs))
    plain, method, random = copy.deepcopy(law), equation_of(law), np.random.default_rng(0)
    for now, answer in zip(inputs, answer_in_turn(code.address, code.block, inputs), strict=True):
        further = {name: random if name == "random" else float(now[name]) for name in further_inputs(method)}
        try:
            expected = float(method(plain, *(float(now[name]) for name in FIRST_THREE), **further))
        except USER_ERRORS:  # the run will say so, if it meets such inputs
            return
        if math.isfinite(expected) and not abs(answer - expected) <= 1e-4 * (1 + abs(expected)):
            raise InputError(
                f"Compiled, {type(law).__name__} answers {answer:.6g} where in Python it answers {expected:.6g}. "
                "Look for np.random (take the input `random`), two names for one array, lists used as lists, or a "
                "negative power of a whole number."
            )


class _KnownGoodLaw:
    """A law that uses each thing that the compiler supports: numbers, arrays, other methods and a generator."""

    def __init__(self) -> None:
        self.calls, self.recent = 0, [0.0, 0.0]

    def closing_speed(self, speed: float, leader_speed: float) -> float:
        return speed - leader_speed

    def acceleration(self, gap: float, speed: float, leader_speed: float, random: np.random.Generator) -> float:
        self.calls += 1
        self.recent[self.calls % 2] = self.closing_speed(speed, leader_speed)
        return math.tanh(gap) - self.recent[0] + random.random()


def _compiler_works() -> bool:
    try:
        _compile(_KnownGoodLaw(), None)
    except USER_ERRORS:
        return False
    return True


def first_answers(law: object, three: Sequence[Any], further: Mapping[str, float]) -> Any:
    """Return a law's first answer to each gap, speed and leader speed of three arrays, in their broadcast shape."""
    stacked = np.stack(np.broadcast_arrays(*three), axis=-1).astype(float)
    rows, exchange = np.ascontiguousarray(stacked.reshape(-1, 3)), np.zeros(1, EXCHANGE)
    if code := compile_law(law):
        for name, value in further.items():
            exchange[name] = value
        answers = answer_each_afresh(code.address, code.block, exchange, rows)
    else:
        method = equation_of(law)
        wanted = {name: further[name] for name in further_inputs(method)}
        answers = np.array([method(copy.deepcopy(law), *row, **wanted) for row in rows.tolist()], float)
    answers[np.isnan(rows).any(axis=1)] = np.nan
    return answers.reshape(stacked.shape[:-1])[()]
