"""Searching vtg's weights on a recorded leader, as the paper's Appendix C does."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats
from sumo_vtg.common.files import PathLike, digest, fingerprint, plain
from sumo_vtg.common.manifest import Study
from sumo_vtg.common.progress import progress_bar
from sumo_vtg.display.names import label
from sumo_vtg.display.numbers import cell
from sumo_vtg.display.tables import Displayable, TextTable
from sumo_vtg.errors import InputError
from sumo_vtg.laws import VTG
from sumo_vtg.laws.vtg import WEIGHTS
from sumo_vtg.measures.l2_gain import l2_gain, windowed_median
from sumo_vtg.measures.totals import Totals
from sumo_vtg.platoon.engine import drive
from sumo_vtg.platoon.lineup import line_up
from sumo_vtg.platoon.recorded import find_platoon
from sumo_vtg.platoon.replay import Replay, load_recording_scenario
from sumo_vtg.readers import Recording, read_recording
from sumo_vtg.settings.choice import LawChoice, choose_law, resolve_law
from sumo_vtg.settings.loading import Changes, change
from sumo_vtg.settings.reading import given
from sumo_vtg.settings.schema import PAPER_ACTUATOR, PLATOON_SET_SPEED

POPULATION, GENERATIONS = 20, 50


@dataclass(frozen=True, repr=False)
class Tuning(Displayable):
    """The best weights that were found."""

    cases: pd.DataFrame
    """A row per actuator: the best weights, their cost, and that of the default weights and of ctg."""
    history: pd.DataFrame
    """The best cost after each generation."""
    notes: list[str]
    settings: dict[str, Any]
    understanding: str = ""

    @property
    def findings(self) -> list[str]:
        return [
            f"With {row['case']}, the cost goes from {cell(row['default_cost'])} to {cell(row['cost'])}."
            for row in self.cases.to_dict("records")
        ]

    @property
    def flags(self) -> list[str]:
        """For each actuator, the flags that set its best weights."""
        return [
            f"With {row['case']}: " + " ".join(f"--set law.{key}={row[key]:g}" for key in WEIGHTS)
            for row in self.cases.to_dict("records")
        ]

    @property
    def overview(self) -> TextTable:
        rows = [[label(key), *map(cell, self.cases[key])] for key in self.cases.columns[1:]]
        return TextTable(
            ["", *(f"With {case}" for case in self.cases["case"])],
            rows,
            "The cost is the followers' mean of L2 gain + TET + energy.",
        )

    @property
    def study(self) -> Study:
        return Study("tune", self.settings["name"], digest(self.settings))

    @property
    def summary(self) -> dict[str, Any]:
        return plain({"cases": self.cases.to_dict("records"), "notes": self.notes})


def _read(scenario: Replay, progress: bool = False) -> Recording:
    return read_recording(scenario.file, scenario.start, scenario.end, **scenario.options(), progress=progress)


class Objective:
    """The followers' mean of L2 gain + TET + energy."""

    def __init__(self, scenario: Replay, recording: Recording | None = None) -> None:
        self._scenario = scenario
        self.platoon = find_platoon(recording or _read(scenario), scenario.step, scenario.vehicle)
        self._equilibrium = windowed_median(self.platoon.time, self.platoon.leader_speeds)
        self._followers = line_up(
            scenario, choose_law("vtg", scenario), self.platoon.leader_speeds[0], self.platoon.starts
        )

    def parts(self, choice: LawChoice) -> dict[str, float]:
        scenario, step, ahead = self._scenario, self._scenario.step, self.platoon.leader_speeds
        followers = [
            item if item.car.is_human else replace(item, law=choice.build(scenario, item.car))
            for item in self._followers
        ]
        totals, gains, collided = Totals(scenario.measure), [], False
        for follower, (gap, speed) in zip(followers, drive(self.platoon.time, ahead, followers, scenario), strict=True):
            motion = np.array([speed, np.diff(speed, prepend=speed[0]) / step, gap, ahead])
            totals.add(np.full(len(speed), totals.number(follower.name)), motion, step)
            gains.append(l2_gain([ahead - self._equilibrium], [speed - self._equilibrium], step).value)
            ahead, collided = speed, collided or gap.min() <= 0
        figures = totals.measures()
        parts = {
            "l2_gain": float(np.mean(gains)),
            "tet_s": figures["tet_s"] / len(followers),
            "energy_kwh_100km": figures["mean_energy_kwh_100km"],
        }
        return {"cost": math.inf if collided else sum(parts.values()), **parts}

    def choice(self, weights: Floats) -> LawChoice:
        return LawChoice("vtg", "vtg", VTG, dict(zip(WEIGHTS, np.round(weights, 4).tolist(), strict=True)))

    def __call__(self, weights: Floats) -> float:
        """Infinite for weights that crash, or that have no solution at the leader's median speed."""
        try:
            choice = self.choice(weights)
            usual = float(np.median(self.platoon.leader_speeds))
            laws = [choice.build(self._scenario, item.car) for item in self._followers]
            if not all(isinstance(law, VTG) and law.riccati(usual) for law in laws):
                return math.inf
        except InputError:
            return math.inf
        cost = self.parts(choice)["cost"]
        return math.inf if math.isnan(cost) else cost


def _search(objective: Objective, seed: int, advance: Callable[[], None]) -> tuple[Any, list[float]]:
    from scipy.optimize import differential_evolution

    costs = []

    def note(intermediate_result: Any) -> None:
        costs.append(intermediate_result.fun)
        advance()

    size = {"popsize": POPULATION // len(WEIGHTS), "maxiter": GENERATIONS, "tol": 0, "polish": False}
    with np.errstate(invalid="ignore"):  # SciPy takes the spread of costs that may be infinite
        return differential_evolution(objective, [(0, 1)] * 4, rng=seed, callback=note, **size), costs


def tune(
    file: PathLike,
    *,
    validate: PathLike | None = None,
    start: float | None = None,
    end: float | None = None,
    seed: int = 1,
    settings: Changes | None = None,
    progress: bool = False,
    columns: Mapping[str, str] | str | None = None,
    units: Mapping[str, str] | str | None = None,
    length: float | None = None,
    vehicle: str | None = None,
    sheet: str | None = None,
) -> Tuning:
    """Search (rho_s, rho_v, rho_u, gamma) in [0, 1]⁴ by differential evolution.

    It tunes twice: with an ideal actuator, and with the one in `settings` (by default the paper's lag of
    0.1 s and delay of 0.2 s). `validate` is another recording, on which the same cars try the weights.
    The other arguments are as for `replay`.
    """
    reading = given(columns=columns, units=units, length=length, vehicle=vehicle, sheet=sheet)
    scenario = load_recording_scenario(file, start, end, {**(settings or {}), **reading})
    for key in filter(scenario.law.__contains__, WEIGHTS):
        raise InputError(f"tune searches the weights, so law.{key} cannot be set.")
    default = resolve_law("vtg", scenario)
    ideal = change(scenario, dict.fromkeys(PAPER_ACTUATOR, 0))
    delayed = scenario if scenario.actuator != ideal.actuator else change(scenario, PAPER_ACTUATOR)
    # A set speed belongs to its run. On a faster one, the cars would fall behind and stop following.
    set_speed = scenario.cruise.set_speed or PLATOON_SET_SPEED
    elsewhere = {"file": str(validate), "start": None, "end": None, "vehicle": None, "cruise.set_speed": set_speed}
    recording, second = _read(scenario, progress), _read(change(scenario, elsewhere), progress) if validate else None
    problems = {
        name: (Objective(case, recording), second and Objective(change(case, elsewhere), second), case)
        for name, case in (("no delay", ideal), ("delay", delayed))
    }
    rows, history = [], []
    with progress_bar("Tuning", 2 * GENERATIONS, progress) as advance:
        for name, (objective, other, case) in problems.items():
            if math.isnan(objective.parts(default)["l2_gain"]):
                raise InputError("The leader's speed varies too little, or too briefly, to tune on.")
            found, costs = _search(objective, seed, advance)
            history += [(name, generation, cost) for generation, cost in enumerate(costs, 1)]
            if not math.isfinite(found.fun):
                raise InputError(f"No weights in [0, 1] both have a solution and avoid a collision ({name}).")
            best = objective.choice(found.x)
            row = {"case": name, **case.actuator.model_dump(), **best.fixed, **objective.parts(best)}
            rivals = {"default_": default, "ctg_": choose_law("ctg", case)}
            row |= {f"{prefix}cost": objective.parts(law)["cost"] for prefix, law in rivals.items()}
            if other:
                row |= {
                    f"{prefix}validation_cost": other.parts(law)["cost"] for prefix, law in {"": best, **rivals}.items()
                }
            rows.append(row)
    notes = [*recording.doubts, *problems["delay"][0].platoon.notes]
    table = pd.DataFrame(history, columns=["case", "generation", "cost"])
    return Tuning(
        pd.DataFrame(rows),
        table,
        notes,
        {**scenario.model_dump(), "seed": seed, "fingerprint": fingerprint(file, validate)},
        recording.understanding,
    )
