"""Getting a law ready to drive one car: as machine code where it asks for that, and in Python otherwise."""

from __future__ import annotations

from dataclasses import replace
from types import MethodType
from typing import TYPE_CHECKING, Any

from sumo_vtg.common.user_code import describe_error
from sumo_vtg.errors import USER_ERRORS, InputError, LawError
from sumo_vtg.laws.base import AnyLaw, Law
from sumo_vtg.laws.copying import deep_copy
from sumo_vtg.laws.jit.compiling import compile_law, equation_of
from sumo_vtg.laws.needs import Needs, has_set_up, needs_of
from sumo_vtg.laws.timing import Timing

if TYPE_CHECKING:
    from sumo_vtg.laws.jit.methods import Compiled


def own_copy(law: AnyLaw, timing: Timing) -> Any:
    """Return a copy of the law that one car may change, set up for this timing."""
    if isinstance(law, Law):
        return law.for_a_car(timing)
    own = deep_copy(law)
    if has_set_up(type(law)):
        try:
            own.set_up(timing)
        except (InputError, LawError):
            raise
        except USER_ERRORS as error:
            raise LawError(f"The law {type(law).__name__} failed in set_up: {describe_error(error)}") from error
    return own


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
