"""Measures that a user adds to a sweep. Each is a function that takes one `Run`."""

import math
import re
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

from sumo_vtg.common import user_code
from sumo_vtg.common.files import digest
from sumo_vtg.errors import USER_ERRORS, InputError, RunError
from sumo_vtg.runs.result import Run
from sumo_vtg.settings.base import as_list

Measures = dict[str, Callable[[Run], Any]]
# A sweep's tables have columns with these names already.
_RESERVED_NAMES = (
    "law",
    "penetration",
    "seed",
    "status",
    "infeasible",
    "error",
    "command",
    "key",
    "runs",
    "failed",
    "collided",
)


def choose_measures(given: Any) -> Measures:
    """Return the user's measures by name.

    `given` is None, one measure, a list of them, or a dict of them by name. Each is a function or text of the form
    ``file.py:function``. Outside a dict, a measure takes its function's name.
    """
    if isinstance(given, Mapping):
        return {str(name): user_code.load_function(item, "a measure") for name, item in given.items()}
    functions = [user_code.load_function(item, "a measure") for item in as_list(() if given is None else given)]
    named = {getattr(function, "__name__", "<lambda>"): function for function in functions}
    if "<lambda>" in named or len(named) < len(functions):
        raise InputError("Each measure needs a name of its own. Pass a dict of names and functions.")
    return named


def fingerprints(measures: Measures) -> dict[str, str]:
    """Return a hash of each measure's code, by which a sweep notices that one has changed.

    As a side effect, the code is registered to be sent to the workers along with the functions.
    """
    return {
        f"the measure {name}": digest(user_code.make_portable(x), user_code.by_value(x)) for name, x in measures.items()
    }


def evaluate(measures: Measures, run: Run) -> dict[str, float | None]:
    """Call each measure on a run, and return the values by name. A value that is not finite becomes None.

    A function returns a number, None, or a dict of those by name. Anything else raises `RunError`, as does a function
    that fails, or a name that a column of the sweep's tables already has.
    """
    values: dict[str, float | None] = {}
    for name, function in measures.items():
        try:
            answer = function(run)
        except USER_ERRORS as error:
            raise RunError(f"The measure {name} raised {type(error).__name__}: {error}") from error
        for key, value in answer.items() if isinstance(answer, Mapping) else [(name, answer)]:
            value = value.item() if getattr(value, "shape", None) == () else value
            if not (value is None or isinstance(value, Real)):
                raise RunError(f"The measure {name} returned {type(value).__name__}, and not a number.")
            is_statistic = re.sub("_(std|ci95|n)$", "", str(key)) in (*run.summary, *values, *measures.keys() - {key})
            if key in (*run.summary, *values, *_RESERVED_NAMES, *run.scenario.given) or is_statistic:
                raise RunError(f"The name {key!r} of a measure is taken. Choose another.")
            values[str(key)] = float(value) if value is not None and math.isfinite(value) else None
    return values
