"""A law as machine code."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats, Integers, jit
from sumo_vtg.common.files import digest
from sumo_vtg.common.methods import Call, Compiled, call_method, compile_method
from sumo_vtg.errors import InputError
from sumo_vtg.laws.base import ALONE, further_inputs
from sumo_vtg.laws.needs import FIRST_THREE, needs_of
from sumo_vtg.laws.own import by_value

FALLING_BACK = "is_falling_back"
"""An attribute by which a law says that it has to do without what it was made for."""
EXCHANGE = np.dtype([(name, float) for name in (*FIRST_THREE, *ALONE, FALLING_BACK)], align=True)
"""What passes between a car and its law."""


_TRIED: set[int] = set()


@jit
def trace(address: int, block: Integers, inputs: NDArray[np.void]) -> Floats:
    """A compiled law's answers to one row of `EXCHANGE` after another."""
    answers = np.empty(len(inputs))
    for k in range(len(inputs)):
        now = inputs[k]
        answers[k] = call_method(address, block.ctypes.data, now, now["gap"], now["speed"], now["leader_speed"])
    return answers


def _compare_with_python(law: object, call: Call) -> None:
    """Numba reads a few things otherwise than Python does, without a word. A short trial shows most of them."""
    inputs, noise = np.zeros(200, EXCHANGE), np.random.default_rng(0).uniform(size=(len(EXCHANGE.descr), 200))
    spans = {"gap": (1, 60), "follower_gap": (1, 60), "radio_age": (0.1, 2), "set_speed": (25, 35)}
    for name, row in zip(EXCHANGE.names or (), noise, strict=True):
        low, high = spans.get(name, (0, 30) if "speed" in name else (-2, 2))
        inputs[name] = low + (high - low) * row
    inputs["step"], inputs["time"] = 0.1, 0.1 * np.arange(len(inputs))
    plain, random = copy.deepcopy(law), np.random.default_rng(0)
    code = compile_method(
        copy.deepcopy(law), call, {"random": copy.deepcopy(random)} if "random" in call.inputs else {}
    )
    for now, answer in zip(inputs, trace(code.address, code.block, inputs), strict=True):
        three = [float(now[name]) for name in FIRST_THREE]
        try:
            expected = float(
                call.method(plain, *three, **{x: random if x == "random" else float(now[x]) for x in call.inputs})
            )
        except Exception:  # the run will say so, if it meets such inputs
            return
        if math.isfinite(expected) and not abs(answer - expected) <= 1e-4 * (1 + abs(expected)):
            raise InputError(
                f"Compiled, {type(law).__name__} answers {answer:.6g} where in Python it answers {expected:.6g}. "
                "Look for np.random (take the input `random`), two names for one array, lists used as lists, or a "
                "negative power of a whole number."
            )


def compile_law(law: object, random: np.random.Generator | None = None) -> Compiled:
    """`law` is a car's own copy."""
    kind, needs = type(law), needs_of(law)
    method = getattr(kind, "_equation", None) or needs.method
    is_ours = kind.__module__.startswith("sumo_vtg.") and not needs.is_numbered
    inputs = needs.inputs if method is needs.method else further_inputs(method)
    call = Call(
        method,
        EXCHANGE,
        inputs,
        outputs=(FALLING_BACK,) * hasattr(law, FALLING_BACK),
        version="" if is_ours else digest(id(kind), by_value(kind)),  # Numba takes globals as constants
        is_checked=not (is_ours or needs.is_numbered),
    )
    try:
        code = compile_method(law, call, {"random": random or np.random.default_rng(0)} if "random" in inputs else {})
        if call.is_checked and code.address not in _TRIED:
            _compare_with_python(law, call)
            _TRIED.add(code.address)
        return code
    except InputError as error:
        raise InputError(f"{error}{'' if needs.is_numbered else ' Without @compiled, it runs in Python.'}") from error


@jit
def _each_afresh(address: int, block: Integers, exchange: NDArray[np.void], inputs: Floats) -> Floats:
    answers, scratch = np.empty(len(inputs)), block.copy()
    for i in range(len(inputs)):
        scratch[:] = block
        answers[i] = call_method(address, scratch.ctypes.data, exchange[0], inputs[i, 0], inputs[i, 1], inputs[i, 2])
    return answers


def first_answers(law: object, three: Sequence[Any], further: Mapping[str, float]) -> Any:
    """What a law first says to each gap, speed and leader speed of these arrays."""
    stacked = np.stack(np.broadcast_arrays(*three), axis=-1).astype(float)
    rows, exchange, code = np.ascontiguousarray(stacked.reshape(-1, 3)), np.zeros(1, EXCHANGE), compile_law(law)
    for name, value in further.items():
        exchange[name] = value
    answers = _each_afresh(code.address, code.block, exchange, rows)
    answers[np.isnan(rows).any(axis=1)] = np.nan
    return answers.reshape(stacked.shape[:-1])[()]
