"""Getting a law ready to drive one car: as machine code where it asks for that, and in Python otherwise."""

from __future__ import annotations

import copy
from dataclasses import replace
from types import MethodType
from typing import TYPE_CHECKING, Any

from sumo_vtg.laws.base import AnyLaw, Law
from sumo_vtg.laws.jit.compiling import compile_law, equation_of
from sumo_vtg.laws.needs import Needs, needs_of
from sumo_vtg.laws.timing import Timing

if TYPE_CHECKING:
    from sumo_vtg.laws.jit.methods import Compiled


def own_copy(law: AnyLaw, timing: Timing) -> Any:
    """Return a copy of the law that one car may change, set up for this timing."""
    return law.for_a_car(timing) if isinstance(law, Law) else copy.deepcopy(law)


def python_copy(law: AnyLaw, timing: Timing) -> Any:
    """Return an `own_copy` whose `acceleration` can be called in Python in each step, even if it is `@compiled`."""
    own = own_copy(law, timing)
    if isinstance(own, Law) and needs_of(law).form == "compiled":
        vars(own)["acceleration"] = MethodType(equation_of(own), own)
    return own


def prepare_law(law: AnyLaw, timing: Timing) -> tuple[Needs, Compiled | None]:
    """Return what the law needs of an engine, and its machine code if it has any.

    A `@compiled` law that the compiler fails on, through no fault of the law, has the form "python" here.
    """
    needs = needs_of(law)
    if needs.form != "compiled":
        return needs, None
    code = compile_law(own_copy(law, timing))
    return needs if code else replace(needs, form="python"), code
