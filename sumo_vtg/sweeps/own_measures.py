"""Measures that a user adds to a sweep, each a function of one run."""

import math
import re
from collections.abc import Callable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from sumo_vtg.common.files import digest
from sumo_vtg.errors import InputError, RunError
from sumo_vtg.laws import own
from sumo_vtg.runs.single import Run
from sumo_vtg.settings.base import as_list

Measures = dict[str, Callable[[Run], Any]]
_TAKEN = ("law", "penetration", "seed", "status", "infeasible", "error", "command", "key", "runs", "failed", "collided")


def _function(given: Any) -> Callable[[Run], Any]:
    if isinstance(given, str):
        file, colon, name = given.rpartition(":")
        if not colon:
            raise InputError(f"Name a measure as file.py:function, not {given!r}.")
        given = own.load_from_file(Path(file), name, callable)
    if not callable(given):
        raise InputError(f"A measure is a function of the run, and {given!r} is none.")
    return given


def choose_measures(given: Any) -> Measures:
    """From functions or ``file.py:function``, in a list or by name."""
    if isinstance(given, Mapping):
        return {str(name): _function(item) for name, item in given.items()}
    functions = list(map(_function, as_list(() if given is None else given)))
    named = {getattr(function, "__name__", "<lambda>"): function for function in functions}
    if "<lambda>" in named or len(named) < len(functions):
        raise InputError("Each measure needs a name of its own. Pass a dict of names and functions.")
    return named


def fingerprints(measures: Measures) -> dict[str, str]:
    """This also has their code travel to the workers."""
    return {f"the measure {name}": digest(own.make_portable(x), own.by_value(x)) for name, x in measures.items()}


def take(measures: Measures, run: Run) -> dict[str, float | None]:
    """A function gives a number, None, or a dict of them."""
    figures: dict[str, float | None] = {}
    for name, function in measures.items():
        try:
            answer = function(run)
        except Exception as error:
            raise RunError(f"The measure {name} raised {type(error).__name__}: {error}") from error
        for key, value in answer.items() if isinstance(answer, Mapping) else [(name, answer)]:
            value = value.item() if getattr(value, "shape", None) == () else value
            if not (value is None or isinstance(value, Real)):
                raise RunError(f"The measure {name} returned {type(value).__name__}, and not a number.")
            is_statistic = re.sub("_(std|ci95|n)$", "", str(key)) in (*run.summary, *figures, *measures.keys() - {key})
            if key in (*run.summary, *figures, *_TAKEN, *run.scenario.given) or is_statistic:
                raise RunError(f"The name {key!r} of a measure is taken. Choose another.")
            figures[str(key)] = float(value) if value is not None and math.isfinite(value) else None
    return figures
