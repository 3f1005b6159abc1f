"""How the engines' compiled loops call a compiled law: through its address, so that one loop serves every law."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats, Integers, jit
from sumo_vtg.laws.inputs import DEFAULT_INPUTS, FALLING_BACK, FIRST_THREE

EXCHANGE = np.dtype([(name, float) for name in (*FIRST_THREE, *DEFAULT_INPUTS, FALLING_BACK)], align=True)
"""The record that passes between a car and its law: all numeric inputs, and whether the law is falling back."""


@intrinsic
def call_method(typing_context: Any, address: Any, block: Any, record: Any, first: Any, second: Any, third: Any) -> Any:
    """Call the compiled method at `address`, and return its answer.

    `block` is the address of the law's attributes. `record` must begin with the fields of `EXCHANGE`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double, pointer = ir.DoubleType(), context.get_value_type(types.voidptr)
        function = builder.inttoptr(arguments[0], ir.FunctionType(double, [pointer] * 2 + [double] * 3).as_pointer())
        pointers = builder.inttoptr(arguments[1], pointer), builder.bitcast(arguments[2], pointer)
        return builder.call(function, [*pointers, *arguments[3:]])

    return types.float64(types.intp, types.intp, record, *[types.float64] * 3), generate


@jit
def answer_in_turn(address: int, block: Integers, inputs: NDArray[np.void]) -> Floats:
    """Return a compiled law's answers to one row of `EXCHANGE` after another. It keeps its state between them."""
    answers = np.empty(len(inputs))
    for k in range(len(inputs)):
        now = inputs[k]
        answers[k] = call_method(address, block.ctypes.data, now, now["gap"], now["speed"], now["leader_speed"])
    return answers


@jit
def answer_each_afresh(address: int, block: Integers, exchange: NDArray[np.void], inputs: Floats) -> Floats:
    """Return a compiled law's first answer to each row of gap, speed and leader speed. `exchange` has the rest."""
    answers, scratch = np.empty(len(inputs)), block.copy()
    for i in range(len(inputs)):
        scratch[:] = block
        answers[i] = call_method(address, scratch.ctypes.data, exchange[0], inputs[i, 0], inputs[i, 1], inputs[i, 2])
    return answers
