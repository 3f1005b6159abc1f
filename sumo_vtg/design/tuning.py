"""Searches for the vtg law's best weights behind a recorded leader, as the paper's Appendix C does."""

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
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.loading import Changes, change
from sumo_vtg.settings.reading import given
from sumo_vtg.settings.resolving import choose_law, resolve_law
from sumo_vtg.settings.schema import PAPER_ACTUATOR, PLATOON_SET_SPEED

POPULATION, GENERATIONS = 20, 50


@dataclass(frozen=True, repr=False)
class Tuning(Displayable):
    """The result of `tune`: the best weights that were found, without and with an actuator delay."""

    cases: pd.DataFrame
    """One row per actuator, with the best weights, their cost, and the costs of the default weights and of ctg."""
    history: pd.DataFrame
    """The best cost after each generation of the search, for each actuator."""
    notes: list[str]
    settings: dict[str, Any]
    understanding: str = ""
    """The layout, columns and units that the file was read with."""

    @property
    def findings(self) -> list[str]:
        """For each actuator, a sentence that compares the cost of the default weights with that of the best."""
        return [
            f"With {row['case']}, the cost goes from {cell(row['default_cost'])} to {cell(row['cost'])}."
            for row in self.cases.to_dict("records")
        ]

    @property
    def flags(self) -> list[str]:
        """For each actuator, the command-line flags that set its best weights."""
        return [
            f"With {row['case']}: " + " ".join(f"--set law.{key}={row[key]:g}" for key in WEIGHTS)
            for row in self.cases.to_dict("records")
        ]

    @property
    def overview(self) -> TextTable:
        """The table `cases` with one column per actuator, for display."""
        rows = [[label(key), *map(cell, self.cases[key])] for key in self.cases.columns[1:]]
        return TextTable(
            ["", *(f"With {case}" for case in self.cases["case"])],
            rows,
            "The cost is the followers' mean of L2 gain + TET + energy.",
        )

    @property
    def study(self) -> Study:
        """The command, name and fingerprint that identify this result when it is saved."""
        return Study("tune", self.settings["name"], digest(self.settings))

    @property
    def summary(self) -> dict[str, Any]:
        """The rows of `cases` and the notes, as plain values that JSON can hold."""
        return plain({"cases": self.cases.to_dict("records"), "notes": self.notes})


def _read(scenario: Replay, progress: bool = False) -> Recording:
    return read_recording(scenario.file, scenario.start, scenario.end, **scenario.options(), progress=progress)


class Objective:
    """The cost that `tune` minimises, as a function of the four weights.

    A platoon is simulated behind the recorded leader. The cost is the followers' mean of L2 gain + time exposed to a
    low TTC (TET, in s) + energy (in kWh/100 km). Without `recording`, the scenario's file is read.
    """

    def __init__(self, scenario: Replay, recording: Recording | None = None) -> None:
        self._scenario = scenario
        self.platoon = find_platoon(recording or _read(scenario), scenario.step, scenario.vehicle)
        self._equilibrium = windowed_median(self.platoon.time, self.platoon.leader_speeds)
        self._followers = line_up(
            scenario, choose_law("vtg", scenario), self.platoon.leader_speeds[0], self.platoon.starts
        )

    def costs(self, choice: LawChoice) -> dict[str, float]:
        """Simulate the platoon under a law, and return `cost` and its three terms. A crash makes `cost` infinite."""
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
        measures = totals.measures()
        parts = {
            "l2_gain": float(np.mean(gains)),
            "tet_s": measures["tet_s"] / len(followers),
            "energy_kwh_100km": measures["mean_energy_kwh_100km"],
        }
        return {"cost": math.inf if collided else sum(parts.values()), **parts}

    def law_with(self, weights: Floats) -> LawChoice:
        """Return the vtg law with these weights, in the order of `WEIGHTS` and rounded to four decimals."""
        return LawChoice("vtg", "vtg", VTG, dict(zip(WEIGHTS, np.round(weights, 4).tolist(), strict=True)))

    def __call__(self, weights: Floats) -> float:
        """Return the cost, which is infinite after a crash or with no Riccati solution at the leader's median speed."""
        try:
            choice = self.law_with(weights)
            median_speed = float(np.median(self.platoon.leader_speeds))
            laws = [choice.build(self._scenario, item.car) for item in self._followers]
            if not all(isinstance(law, VTG) and law.riccati(median_speed) for law in laws):
                return math.inf
        except InputError:
            return math.inf
        cost = self.costs(choice)["cost"]
        return math.inf if math.isnan(cost) else cost


def _search(objective: Objective, seed: int, advance: Callable[[], None]) -> tuple[Any, list[float]]:
    """Run differential evolution, and return SciPy's result and the best cost after each generation."""
    from scipy.optimize import differential_evolution

    costs = []

    def record_generation(intermediate_result: Any) -> None:
        costs.append(intermediate_result.fun)
        advance()

    size = {"popsize": POPULATION // len(WEIGHTS), "maxiter": GENERATIONS, "tol": 0, "polish": False}
    with np.errstate(invalid="ignore"):  # SciPy takes the spread of costs that may be infinite
        return differential_evolution(objective, [(0, 1)] * 4, rng=seed, callback=record_generation, **size), costs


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
    """Search for the vtg weights (rho_s, rho_v, rho_u, gamma) in [0, 1]⁴ that do best behind a recorded leader.

    The search is by differential evolution, and runs twice: with an ideal actuator, and with the one in `settings` (by
    default the paper's lag of 0.1 s and delay of 0.2 s). `validate` is another recording, on which the weights are
    tested with the same cars. The other arguments are as for `replay`.
    """
    reading = given(columns=columns, units=units, length=length, vehicle=vehicle, sheet=sheet)
    scenario = load_recording_scenario(file, start, end, {**(settings or {}), **reading})
    if set_weights := [key for key in WEIGHTS if key in scenario.law]:
        raise InputError(f"tune searches the weights, so law.{set_weights[0]} cannot be set.")
    default = resolve_law("vtg", scenario)
    ideal = change(scenario, dict.fromkeys(PAPER_ACTUATOR, 0))
    delayed = scenario if scenario.actuator != ideal.actuator else change(scenario, PAPER_ACTUATOR)
    # A car's own set speed may be too low for the validation run, where it would fall behind and stop following.
    set_speed = scenario.cruise.set_speed or PLATOON_SET_SPEED
    validation_changes = {
        "file": str(validate),
        "start": None,
        "end": None,
        "vehicle": None,
        "cruise.set_speed": set_speed,
    }
    recording = _read(scenario, progress)
    validation_recording = _read(change(scenario, validation_changes), progress) if validate else None
    cases = {"no delay": ideal, "delay": delayed}
    objectives, validations = {}, {}
    for name, case in cases.items():
        objectives[name] = Objective(case, recording)
        if validation_recording is not None:
            validations[name] = Objective(change(case, validation_changes), validation_recording)
    rows, history = [], []
    with progress_bar("Tuning", 2 * GENERATIONS, progress) as advance:
        for name, case in cases.items():
            objective = objectives[name]
            if math.isnan(objective.costs(default)["l2_gain"]):
                raise InputError("The leader's speed varies too little, or too briefly, to tune on.")
            found, costs = _search(objective, seed, advance)
            history += [(name, generation, cost) for generation, cost in enumerate(costs, 1)]
            if not math.isfinite(found.fun):
                raise InputError(f"No weights in [0, 1] both have a solution and avoid a collision ({name}).")
            best = objective.law_with(found.x)
            row = {"case": name, **case.actuator.model_dump(), **best.fixed, **objective.costs(best)}
            baselines = {"default_": default, "ctg_": choose_law("ctg", case)}
            row |= {f"{prefix}cost": objective.costs(law)["cost"] for prefix, law in baselines.items()}
            if name in validations:
                for prefix, law in {"": best, **baselines}.items():
                    row[f"{prefix}validation_cost"] = validations[name].costs(law)["cost"]
            rows.append(row)
    notes = [*recording.doubts, *objectives["delay"].platoon.notes]
    return Tuning(
        cases=pd.DataFrame(rows),
        history=pd.DataFrame(history, columns=["case", "generation", "cost"]),
        notes=notes,
        settings={**scenario.model_dump(), "seed": seed, "fingerprint": fingerprint(file, validate)},
        understanding=recording.understanding,
    )
