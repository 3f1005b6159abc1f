"""Asking the laws that are not compiled, and saying how one has failed."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sumo_vtg.common.compiled import Integers
from sumo_vtg.errors import USER_ERRORS, LawError
from sumo_vtg.laws import AnyLaw, Timing
from sumo_vtg.laws.inputs import FALLING_BACK, FIRST_THREE
from sumo_vtg.laws.needs import Needs
from sumo_vtg.laws.running import python_copy
from sumo_vtg.vehicle.pipeline import CarRecords


def describe_inputs(names: Iterable[str], values: Iterable[Any]) -> str:
    return ", ".join(f"{name}={x:.6g}" for name, x in zip(names, values, strict=False) if isinstance(x, float))


def ask(
    law: Any,
    three: Sequence[float],
    further: Mapping[str, Any],
    where: tuple[str, float] | None = None,
    cruises: bool = False,
) -> float:
    """Return a law's answer for one car, in m/s². If it fails, the error names the inputs and `where`: car and time.

    With no leader the answer is 0, unless the law `cruises` by a free-road term of its own.
    """
    cause = None
    try:
        answer = law.acceleration(*three, **further)
    except USER_ERRORS as error:
        cause, problem = error, f"raised {type(error).__name__}: {error}"
    else:
        if three[0] == math.inf and not cruises:  # the answer is not used
            return 0.0
        try:
            if not isinstance(answer, str) and math.isfinite(value := float(answer)):
                return value
        except (TypeError, ValueError):
            pass
        problem = f"returned {answer!r}"
    inputs = describe_inputs((*FIRST_THREE, *further), (*three, *further.values()))
    raise LawError(f"The law {type(law).__name__} {problem}{_place(where)} ({inputs}).") from cause


def _place(where: tuple[str, float] | None) -> str:
    return " for car {!r} at {:.10g} s".format(*where) if where else ""


def ask_for_all(
    law: Any, inputs: Mapping[str, Any], names: Sequence[str] = (), time: float = 0.0, cruises: bool = False
) -> Any:
    """Do as `ask`, for a law that takes an array for each input. `names` are the cars, for an error's message."""
    label, count = type(law).__name__, len(inputs["gap"])
    three, further = [inputs[key] for key in FIRST_THREE], {key: inputs[key] for key in list(inputs)[3:]}
    has_leader = inputs["gap"] < math.inf
    when = f" at {time:.10g} s" if names else ""
    try:
        answers = np.asarray(law.accelerations(*three, **further))
    except USER_ERRORS as error:
        raise LawError(f"The law {label} raised {type(error).__name__}: {error}{when}, for {count} car(s).") from error
    if answers.shape not in ((count,), (count, 1)) or answers.dtype.kind not in "fiu":
        got = f"shape {answers.shape}" if answers.dtype.kind in "fiu" else f"{answers.tolist()!r:.60}"
        raise LawError(f"The law {label} returned {got}{when}. It must return one number for each of {count} car(s).")
    answers = answers.ravel() if cruises else np.where(has_leader, answers.ravel(), 0.0)
    if not np.isfinite(answers).all():
        i = int(np.isfinite(answers).argmin())
        shown = describe_inputs(inputs, (column[i] for column in inputs.values()))
        raise LawError(f"The law {label} returned {answers[i]}{_place((names[i], time) if names else None)} ({shown}).")
    return answers


@dataclass
class VehicleController:
    """One car's law, with what that law needs."""

    name: str
    label: str
    given: AnyLaw
    """The law as it was built, before the car got its copy."""
    needs: Needs
    random: np.random.Generator | None
    own: Any = None
    """The car's own copy of the law, or its compiled form."""

    def input(self, key: str) -> Any:
        """Return one of the two inputs that are no numbers: "vehicle" or "random"."""
        return self.name if key == "vehicle" else self.random


class PythonLaws:
    """The cars of a fleet whose laws are called from Python, by their rows."""

    def __init__(self, timing: Timing) -> None:
        self.controllers: dict[int, VehicleController] = {}
        self._timing = timing
        self._for_all: dict[str, Any] = {}
        """The one copy of each law for arrays, by its label."""
        self._columns = list(FIRST_THREE)
        self._grouped_rows = b""
        self._groups: dict[str | None, Integers] = {}

    def add(self, row: int, controller: VehicleController) -> None:
        """Give a car its own copy of its law. A law for arrays has one copy for all its cars."""
        if controller.needs.form == "arrays" and controller.label not in self._for_all:
            self._for_all[controller.label] = python_copy(controller.given, self._timing)
        controller.own = (
            self._for_all[controller.label]
            if controller.needs.form == "arrays"
            else python_copy(controller.given, self._timing)
        )
        self.controllers[row], self._grouped_rows = controller, b""
        self._columns += [key for key in controller.needs.inputs if key not in (*self._columns, "vehicle", "random")]

    def remove(self, row: int) -> None:
        self.controllers.pop(row, None)
        self._grouped_rows = b""

    def _group(self, rows: Integers) -> dict[str | None, Integers]:
        """Return the rows of each law for arrays by its label, and under None those that are asked one by one."""
        if (key := rows.tobytes()) != self._grouped_rows or not key:
            groups: dict[str | None, list[int]] = {None: []}
            for row in filter(self.controllers.__contains__, rows.tolist()):
                controller = self.controllers[row]
                groups.setdefault(controller.label if controller.needs.form == "arrays" else None, []).append(row)
            self._grouped_rows, self._groups = key, {label: np.array(x) for label, x in groups.items() if x}
        return self._groups

    def ask(self, cars: CarRecords, rows: Integers, time: float) -> None:
        """Ask the laws of these cars, which have sensed their inputs, and store the answers in their records."""
        for label, group in self._group(rows).items():
            asked = group[(cars["gap"][group] < math.inf) | cars["runs_without_leader"][group]]
            if len(asked):
                (self._ask_each if label is None else self._ask_for_all)(cars, asked, time)

    def _ask_each(self, cars: CarRecords, rows: Integers, time: float) -> None:
        columns, answers = {key: cars[key][rows].tolist() for key in self._columns}, cars["law_answer"]
        gaps, speeds, leader_speeds = map(columns.__getitem__, FIRST_THREE)
        for i, row in enumerate(rows.tolist()):
            controller, three = self.controllers[row], (gaps[i], speeds[i], leader_speeds[i])
            needs, own = controller.needs, controller.own
            further = {key: columns[key][i] if key in columns else controller.input(key) for key in needs.inputs}
            answers[row] = ask(own, three, further, (controller.name, time), needs.has_free_road_term)
            if hasattr(own, FALLING_BACK):
                cars[FALLING_BACK][row], cars["can_fall_back"][row] = getattr(own, FALLING_BACK), True

    def _ask_for_all(self, cars: CarRecords, rows: Integers, time: float) -> None:
        controllers = [self.controllers[row] for row in rows.tolist()]
        inputs = {
            key: cars[key][rows]
            if key in self._columns
            else np.array([controller.input(key) for controller in controllers], object)
            for key in (*FIRST_THREE, *controllers[0].needs.inputs)
        }
        cars["law_answer"][rows] = ask_for_all(
            controllers[0].own,
            inputs,
            [controller.name for controller in controllers],
            time,
            controllers[0].needs.has_free_road_term,
        )
