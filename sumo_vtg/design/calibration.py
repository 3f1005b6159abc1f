"""Fitting ctg or idm to each follower of a recording, each behind its recorded leader."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import tomli_w

from sumo_vtg.common.compiled import Floats
from sumo_vtg.common.files import PathLike, digest, fingerprint, plain
from sumo_vtg.common.manifest import Study
from sumo_vtg.common.progress import progress_bar
from sumo_vtg.common.versions import FORMAT
from sumo_vtg.display.numbers import cell, counted
from sumo_vtg.display.tables import Displayable, TextTable
from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.laws import LAWS
from sumo_vtg.measures.followers import following_stretches
from sumo_vtg.platoon.engine import Follower, drive
from sumo_vtg.readers import Recording, read_recording
from sumo_vtg.readers.choosing import describe_choice, longest_stretch, whole_platoon
from sumo_vtg.settings.base import validate as check_table
from sumo_vtg.settings.cars import Car
from sumo_vtg.settings.loading import Changes, change
from sumo_vtg.settings.reading import Reading, given
from sumo_vtg.settings.schema import Settings

BOUNDS = {
    "ctg": {"k1": (0.01, 5), "k2": (0.01, 5), "time_gap": (0.1, 3), "k0": (0.01, 5), "set_speed": (20, 45)},
    "idm": {
        **{"standstill": (0.5, 10), "time_gap": (0.1, 3), "desired_speed": (10, 45)},
        **{"accel": (0.1, 5), "decel": (0.1, 9)},
    },
}
_SHORTEST_STRETCH = 10.0  # s
_STARTS = 3


class Stretch(NamedTuple):
    time: Floats
    leader_speed: Floats
    gap: Floats
    speed: Floats


@dataclass(frozen=True)
class Fit:
    vehicle: str
    car: Car
    cost: float
    errors: dict[str, float]
    """The cost's three parts."""
    validation_cost: float
    on_bound: list[str]
    unidentified: list[str]
    """Parameters that can move by a fifth, one way at least, for under 0.5% more cost."""
    comparison: pd.DataFrame

    def toml(self) -> str:
        return tomli_w.dumps({"format": FORMAT, **self.car.model_dump()})


@dataclass(frozen=True, repr=False)
class Calibration(Displayable):
    """A fit for each follower. Its `car` goes into `cars`."""

    model: str
    fits: list[Fit]
    notes: list[str]
    settings: dict[str, Any]
    understanding: str = ""

    @property
    def findings(self) -> list[str]:
        costs = " to ".join(dict.fromkeys(cell(pick(fit.cost for fit in self.fits)) for pick in (min, max)))
        found = [
            f"{self.model} fits {counted(len(self.fits), 'follower')} of {self.settings['file']} at a cost of {costs}."
        ]
        for fit in self.fits:
            kinds = {"On a bound": fit.on_bound, "Not identified": fit.unidentified}
            found += [f"{fit.vehicle}: " + " ".join(f"{x}: {cell(keys)}." for x, keys in kinds.items() if keys)] * any(
                kinds.values()
            )
        return found

    @property
    def overview(self) -> TextTable:
        rows: list[dict[str, Any]] = [
            {"vehicle": x.vehicle, **x.car.parameters, "cost": x.cost, "validation_cost": x.validation_cost}
            for x in self.fits
        ]
        keys = [key for key in rows[0] if key != "validation_cost" or any(row[key] >= 0 for row in rows)]
        return TextTable.of(
            rows, keys, "In SI units. The cost sums the normalised RMS errors of acceleration, speed and gap."
        )

    @property
    def study(self) -> Study:
        return Study("calibrate", Path(self.settings["file"]).stem, digest(self.settings))

    @property
    def summary(self) -> dict[str, Any]:
        keys = ("cost", "errors", "validation_cost", "on_bound", "unidentified")
        followers = [
            {"vehicle": fit.vehicle, "parameters": fit.car.parameters, **{key: getattr(fit, key) for key in keys}}
            for fit in self.fits
        ]
        return plain({"model": self.model, "followers": followers, "notes": self.notes})


class Problem:
    """One follower's recorded stretches. Each is simulated from its own recorded start."""

    def __init__(self, stretches: list[Stretch], model: str, settings: Settings) -> None:
        self.stretches, self._model, self._settings = stretches, model, settings
        self._recorded = self._signals([(part.gap, part.speed) for part in stretches])
        self._scale = np.maximum(np.sqrt(np.mean(self._recorded**2, axis=1)), 1e-9)

    def _signals(self, tracks: list[tuple[Floats, Floats]]) -> Floats:
        step = self._settings.timing.step
        return np.hstack([(np.gradient(speed, step), speed, gap) for gap, speed in tracks])

    def simulate(self, parameters: dict[str, float]) -> Floats:
        """Rows of acceleration, speed and gap."""
        car = Car.model_construct(name="fit", model=self._model, parameters=parameters)
        law = LAWS[self._model](**car.law_parameters)
        tracks = []
        for part in self.stretches:
            start = Follower("fit", law, self._model, part.gap[0], part.speed[0], car)
            tracks += drive(part.time, part.leader_speed, [start], self._settings)
        return self._signals(tracks)

    def errors(self, parameters: dict[str, float]) -> Floats:
        miss = self.simulate(parameters) - self._recorded
        return np.sqrt(np.einsum("ij,ij->i", miss, miss) / miss.shape[1]) / self._scale

    def cost(self, parameters: dict[str, float]) -> float:
        return float(self.errors(parameters).sum())

    def comparison(self, parameters: dict[str, float]) -> pd.DataFrame:
        _, speed, gap = self.simulate(parameters)
        recorded = {key: np.concatenate([getattr(part, key) for part in self.stretches]) for key in Stretch._fields}
        return pd.DataFrame({**recorded, "fitted_speed": speed, "fitted_gap": gap})


def follower_stretches(recording: Recording, step: float) -> dict[str, list[Stretch]]:
    """Each follower's stretches of 10 s or more, resampled to `step`. The list may be empty."""
    recording.require_follower()
    found: dict[str, list[Stretch]] = {}
    for name, rows in recording.table.dropna(subset="leader").groupby("vehicle", sort=False):
        found[name] = []
        for part in following_stretches(rows, recording.step):
            begin, span = part["time"].iloc[0], part["time"].iloc[-1] - part["time"].iloc[0]
            if span >= _SHORTEST_STRETCH:
                time = begin + step * np.arange(int(span / step + 1e-6) + 1)
                signals = (np.interp(time, part["time"], part[key]) for key in Stretch._fields[1:])
                found[name].append(Stretch(time, *signals))
    return found


def _chosen(recording: Recording, vehicle: str | None) -> Recording:
    """One platoon whole. Of anything else, the longest stretch."""
    recording.require_follower()
    if not vehicle and whole_platoon(recording):
        return recording
    rows = longest_stretch(recording, vehicle)
    return replace(recording, table=rows, notes=[*recording.notes, describe_choice(rows, vehicle)])


def search(
    problem: Problem, bounds: dict[str, Any], fixed: dict[str, float], seed: int, advance: Callable[[], None]
) -> dict[str, float]:
    """Differential evolution from several starts, then a local polish. The bounds span decades, so in logs."""
    from scipy.optimize import differential_evolution, minimize

    def parameters(logs: Floats) -> dict[str, float]:
        return {**dict(zip(bounds, np.exp(logs).tolist(), strict=True)), **fixed}

    def cost(logs: Floats) -> float:
        return problem.cost(parameters(logs))

    limits, random, results = np.log(list(bounds.values())), np.random.default_rng(seed), []
    for _ in range(_STARTS):
        rough = differential_evolution(
            cost, limits, strategy="rand1bin", popsize=6, maxiter=40, recombination=0.9, polish=False, rng=random
        )
        options = {"maxfev": 700, "xatol": 1e-4, "fatol": 1e-6}
        results.append(minimize(cost, rough.x, method="Nelder-Mead", bounds=limits, options=options))
        advance()
    return {key: float(f"{value:.6g}") for key, value in parameters(min(results, key=lambda r: r.fun).x).items()}


def _fit(
    vehicle: str, problem: Problem, best: dict[str, float], bounds: dict[str, Any], check: float, about: dict[str, Any]
) -> Fit:
    errors = problem.errors(best)
    cost = float(errors.sum())
    on_bound = [key for key, ends in bounds.items() if any(abs(best[key] / end - 1) < 0.01 for end in ends)]
    loose = [
        key
        for key in bounds
        if min(problem.cost({**best, key: best[key] * factor}) for factor in (1 / 1.2, 1.2)) < 1.005 * cost + 1e-6
    ]
    notes = {"source": about["file"], "cost": round(cost, 4), "on_bound": on_bound, "unidentified": loose}
    car = Car(name=vehicle, model=about["model"], parameters=best, fit=notes)
    parts = dict(zip(("acceleration", "speed", "gap"), errors.tolist(), strict=True))
    return Fit(vehicle, car, cost, parts, check, on_bound, loose, problem.comparison(best))


def calibrate(
    file: PathLike,
    *,
    model: str = "ctg",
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
) -> Calibration:
    """Fit a model to each follower by the sum of the normalised RMS errors of acceleration, speed and gap.

    Parameters
    ----------
    model
        "ctg" or "idm".
    validate
        Another recording. Its followers are matched by name, or by place where no name is shared.
    start, end
        Fit to this part of `file` only, in s on its own clock.
    columns, units, length, sheet
        As for `read_recording`, for both files.
    vehicle
        The follower to fit. By default all of a platoon, and of other traffic the one that follows longest.
    settings
        Dotted keys. A ``law.*`` or ``cruise.*`` key holds that parameter fixed.
    """
    if model not in BOUNDS:
        raise InputError(f"Cannot calibrate {model!r}. {suggestion(model, BOUNDS)}")
    checked = change(Settings(), settings)
    fixed = {**checked.law, **(checked.cruise.model_dump(exclude_none=True) if model == "ctg" else {})}
    check_table(Car, {"name": "fit", "model": model, "parameters": fixed})
    bounds = {key: ends for key, ends in BOUNDS[model].items() if key not in fixed}
    if not bounds:
        raise InputError("Every parameter is fixed, so there is nothing to fit.")
    reading = check_table(Reading, given(columns=columns, units=units, length=length, vehicle=vehicle, sheet=sheet))
    options, step = reading.options(), checked.timing.step
    recording = _chosen(read_recording(file, start, end, **options, progress=progress), reading.vehicle)
    followers, others = follower_stretches(recording, step), {}
    if validate:
        others = follower_stretches(_chosen(read_recording(validate, **options, progress=progress), None), step)
    notes = list(recording.notes)
    if others and not others.keys() & followers.keys():
        others = dict(zip(followers, others.values(), strict=False))
        notes.append("The two files share no car's name, so validation matches followers by place.")
    notes += [f"{name} never follows for {_SHORTEST_STRETCH:g} s on end." for name in followers if not followers[name]]
    followers = {name: parts for name, parts in followers.items() if parts}
    if not followers:
        raise InputError(f"{recording.path.name}: no car follows another for {_SHORTEST_STRETCH:g} s on end.")

    about = {"file": recording.path.name, "model": model, "start": start, "end": end, "seed": seed}
    fits = []
    with progress_bar("Calibrating", _STARTS * len(followers), progress) as advance:
        for name, parts in followers.items():
            problem = Problem(parts, model, checked)
            best = search(problem, bounds, fixed, seed, advance)
            check = Problem(others[name], model, checked).cost(best) if others.get(name) else math.nan
            if validate and not others.get(name):
                notes.append(f"{name} is not in the validation file.")
            fits.append(_fit(name, problem, best, bounds, check, about))
    used = {**checked.model_dump(), **about, **reading.model_dump(), "fingerprint": fingerprint(file, validate)}
    return Calibration(model, fits, notes, used, recording.understanding)
