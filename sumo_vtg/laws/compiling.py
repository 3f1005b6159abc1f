"""A law as machine code."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats, Integers, jit
from sumo_vtg.common.files import digest
from sumo_vtg.common.methods import Call, Compiled, call_method, compile_method, share
from sumo_vtg.errors import InputError
from sumo_vtg.laws.base import ALONE, further_inputs
from sumo_vtg.laws.kernels import HELPERS
from sumo_vtg.laws.needs import FIRST_THREE, needs_of
from sumo_vtg.laws.own import by_value

FALLING_BACK = "is_falling_back"
"""An attribute by which a law says that it has to do without what it was made for."""
EXCHANGE = np.dtype([(name, float) for name in (*FIRST_THREE, *ALONE, FALLING_BACK)], align=True)
"""What passes between a car and its law."""


def compile_law(law: object, random: np.random.Generator | None = None) -> Compiled:
    """`law` is a car's own copy."""
    kind, needs = type(law), needs_of(law)
    method = getattr(kind, "_equation", None) or needs.method
    is_ours = kind.__module__.startswith("sumo_vtg.") and not needs.is_numbered
    for function in HELPERS:
        share(function)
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
        return compile_method(law, call, {"random": random or np.random.default_rng(0)} if "random" in inputs else {})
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
