"""Fits the ctg or idm model to each follower in a recording, by simulating it behind its recorded leader."""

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
from sumo_vtg.platoon.course import Follower
from sumo_vtg.platoon.engine import drive
from sumo_vtg.readers import Recording, read_recording
from sumo_vtg.readers.choosing import describe_choice, longest_stretch, whole_platoon
from sumo_vtg.settings.base import flatten
from sumo_vtg.settings.base import validate as check_table
from sumo_vtg.settings.cars import CRUISE_GAIN, Car
from sumo_vtg.settings.loading import Changes, change
from sumo_vtg.settings.reading import Reading, given
from sumo_vtg.settings.schema import Settings

BOUNDS = {
    "ctg": {"k1": (0.01, 5), "k2": (0.01, 5), "time_gap": (0.1, 3), "k0": (0.01, 5), "set_speed": (20, 45)},
    "idm": {
        "standstill": (0.5, 10),
        "time_gap": (0.1, 3),
        "desired_speed": (10, 45),
        "accel": (0.1, 5),
        "decel": (0.1, 9),
    },
}
"""For each model, the lowest and highest value of each fitted parameter, in SI units."""
_SHORTEST_STRETCH = 10.0  # s
_SEARCH_STARTS = 3


class Stretch(NamedTuple):
    """An unbroken stretch of one car behind one leader, as arrays of equal length in s, m/s and m."""

    time: Floats
    leader_speed: Floats
    gap: Floats
    speed: Floats


@dataclass(frozen=True)
class Fit:
    """The fitted model of one follower, and how well it fits."""

    vehicle: str
    car: Car
    """The model with its fitted parameters, for use in the setting `cars`."""
    cost: float
    """The sum of `errors`."""
    errors: dict[str, float]
    """The normalised RMS errors of acceleration, speed and gap."""
    validation_cost: float
    """The cost of the same parameters on the validation file, or NaN if there is none for this car."""
    on_bound: list[str]
    """The parameters that lie within 1% of a bound of the search."""
    unidentified: list[str]
    """The parameters that can change by a factor of 1.2, up or down, while the cost rises by less than 0.5%."""
    comparison: pd.DataFrame
    """The recorded signals, with `fitted_speed` and `fitted_gap` beside them, in one row per step."""

    def toml(self) -> str:
        """Return the text of a car file for the fitted car."""
        return tomli_w.dumps({"format": FORMAT, **self.car.model_dump()})


@dataclass(frozen=True, repr=False)
class Calibration(Displayable):
    """The result of `calibrate`: a fitted model for each follower."""

    model: str
    fits: list[Fit]
    """One fit per follower. Each has a `car`, which can be used in the setting `cars`."""
    notes: list[str]
    settings: dict[str, Any]
    understanding: str = ""
    """The layout, columns and units that the file was read with."""

    @property
    def findings(self) -> list[str]:
        """Sentences on the range of the costs, and on parameters that are on a bound or not identified."""
        costs = " to ".join(dict.fromkeys(cell(pick(fit.cost for fit in self.fits)) for pick in (min, max)))
        found = [
            f"{self.model} fits {counted(len(self.fits), 'follower')} of {self.settings['file']} at a cost of {costs}."
        ]
        for fit in self.fits:
            kinds = {"On a bound": fit.on_bound, "Not identified": fit.unidentified}
            remarks = [f"{kind}: {cell(keys)}." for kind, keys in kinds.items() if keys]
            if remarks:
                found.append(f"{fit.vehicle}: {' '.join(remarks)}")
        return found

    @property
    def overview(self) -> TextTable:
        """A table of each follower's parameters and cost, for display."""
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
        """The command, name and fingerprint that identify this result when it is saved."""
        return Study("calibrate", Path(self.settings["file"]).stem, digest(self.settings))

    @property
    def summary(self) -> dict[str, Any]:
        """The parameters, costs and notes as plain values that JSON can hold."""
        keys = ("cost", "errors", "validation_cost", "on_bound", "unidentified")
        followers = [
            {"vehicle": fit.vehicle, "parameters": fit.car.parameters, **{key: getattr(fit, key) for key in keys}}
            for fit in self.fits
        ]
        return plain({"model": self.model, "followers": followers, "notes": self.notes})


class FitObjective:
    """Measures how far a model with given parameters is from one follower's recorded stretches.

    Each stretch is simulated behind its recorded leader, from its own recorded gap and speed at the start.
    """

    def __init__(self, stretches: list[Stretch], model: str, settings: Settings) -> None:
        self.stretches, self._model, self.settings = stretches, model, settings
        self._recorded = self._signals([(part.gap, part.speed) for part in stretches])
        self._scale = np.maximum(np.sqrt(np.mean(self._recorded**2, axis=1)), 1e-9)

    def _signals(self, tracks: list[tuple[Floats, Floats]]) -> Floats:
        """Join each stretch's (gap, speed) into an array of shape (3, samples): acceleration, speed and gap."""
        step = self.settings.timing.step
        return np.hstack([(np.gradient(speed, step), speed, gap) for gap, speed in tracks])

    def simulate(self, parameters: dict[str, float]) -> Floats:
        """Return the model's acceleration in m/s², speed in m/s and gap in m, with the shape (3, samples)."""
        car = Car.model_construct(name="fit", model=self._model, parameters=parameters)
        law = LAWS[self._model](**car.law_parameters)
        tracks = []
        for part in self.stretches:
            start = Follower("fit", law, self._model, part.gap[0], part.speed[0], car)
            tracks += drive(part.time, part.leader_speed, [start], self.settings)
        return self._signals(tracks)

    def errors(self, parameters: dict[str, float]) -> Floats:
        """Return the RMS errors of acceleration, speed and gap, each divided by the RMS of the recorded signal."""
        residuals = self.simulate(parameters) - self._recorded
        return np.sqrt(np.einsum("ij,ij->i", residuals, residuals) / residuals.shape[1]) / self._scale

    def cost(self, parameters: dict[str, float]) -> float:
        """Return the sum of the three errors, which the search minimises."""
        return float(self.errors(parameters).sum())

    def comparison(self, parameters: dict[str, float]) -> pd.DataFrame:
        """Return the recorded signals beside the simulated speed and gap, in one row per step."""
        _, speed, gap = self.simulate(parameters)
        recorded = {key: np.concatenate([getattr(part, key) for part in self.stretches]) for key in Stretch._fields}
        return pd.DataFrame({**recorded, "fitted_speed": speed, "fitted_gap": gap})


def follower_stretches(recording: Recording, step: float) -> dict[str, list[Stretch]]:
    """Return each follower's stretches of 10 s or more, resampled to `step` in s. A follower may have none."""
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


def _select_followers(recording: Recording, vehicle: str | None) -> Recording:
    """Return the part to fit: all of a platoon if no `vehicle` is named, and otherwise the longest stretch."""
    recording.require_follower()
    if not vehicle and whole_platoon(recording):
        return recording
    rows = longest_stretch(recording, vehicle)
    return replace(recording, table=rows, notes=[*recording.notes, describe_choice(rows, vehicle)])


def search(
    objective: FitObjective, bounds: dict[str, Any], fixed: dict[str, float], seed: int, advance: Callable[[], None]
) -> dict[str, float]:
    """Return the parameters with the lowest cost, including the `fixed` ones, to six significant digits.

    Differential evolution runs several times, and Nelder-Mead refines each result. Both work on the logarithms of the
    parameters, because `bounds` span orders of magnitude. `advance` is called after each run, to show progress.
    """
    from scipy.optimize import differential_evolution, minimize

    def parameters(logs: Floats) -> dict[str, float]:
        return {**dict(zip(bounds, np.exp(logs).tolist(), strict=True)), **fixed}

    def cost(logs: Floats) -> float:
        return objective.cost(parameters(logs))

    limits, random = np.log(list(bounds.values())), np.random.default_rng(seed)
    results = []
    for _ in range(_SEARCH_STARTS):
        rough = differential_evolution(
            cost, limits, strategy="rand1bin", popsize=6, maxiter=40, recombination=0.9, polish=False, rng=random
        )
        options = {"maxfev": 700, "xatol": 1e-4, "fatol": 1e-6}
        results.append(minimize(cost, rough.x, method="Nelder-Mead", bounds=limits, options=options))
        advance()
    return {key: float(f"{value:.6g}") for key, value in parameters(min(results, key=lambda r: r.fun).x).items()}


def _make_fit(
    vehicle: str,
    objective: FitObjective,
    best: dict[str, float],
    bounds: dict[str, Any],
    validation_cost: float,
    *,
    model: Any,
    file_name: str,
) -> Fit:
    """Build the result for the `best` parameters, and find those that are on a bound or not identified."""
    errors = objective.errors(best)
    cost = float(errors.sum())
    on_bound = [key for key, ends in bounds.items() if any(abs(best[key] / end - 1) < 0.01 for end in ends)]
    unidentified = [
        key
        for key in bounds
        if min(objective.cost({**best, key: best[key] * factor}) for factor in (1 / 1.2, 1.2)) < 1.005 * cost + 1e-6
    ]
    notes: dict[str, Any] = {
        "source": file_name,
        "cost": round(cost, 4),
        "on_bound": on_bound,
        "unidentified": unidentified,
    }
    usual, used = (flatten(x.model_dump(include={"actuator", "limits"})) for x in (Settings(), objective.settings))
    if changed := {key: value for key, value in used.items() if value != usual[key]}:
        notes["settings"] = changed
    limit_gain = max(best["k0"], CRUISE_GAIN) if model == "ctg" else None
    car = Car(name=vehicle, model=model, parameters=best, limit_gain=limit_gain, fit=notes)
    parts = dict(zip(("acceleration", "speed", "gap"), errors.tolist(), strict=True))
    return Fit(
        vehicle=vehicle,
        car=car,
        cost=cost,
        errors=parts,
        validation_cost=validation_cost,
        on_bound=on_bound,
        unidentified=unidentified,
        comparison=objective.comparison(best),
    )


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
    """Fit a car-following model to each follower in a recording.

    The fit minimises the sum of the normalised RMS errors of acceleration, speed and gap.

    Parameters
    ----------
    model
        The model to fit: "ctg" or "idm".
    validate
        Another recording, on which the fitted models are tested. Its followers are matched by name, or by their place
        if the two files share no name.
    start, end
        Fit only to this part of `file`, in s on its own clock.
    seed
        The seed of the random search.
    columns, units, length, sheet
        As for `read_recording`. They apply to both files.
    vehicle
        The follower to fit. By default these are all followers of a platoon, or in other traffic the car that follows
        one leader for longest.
    settings
        Settings by their dotted keys. A ``law.*`` or ``cruise.*`` key holds that parameter fixed.
    """
    if model not in BOUNDS:
        raise InputError(f"Cannot calibrate {model!r}. {suggestion(model, BOUNDS)}")
    checked = change(Settings(), settings)
    fixed = dict(checked.law)
    if model == "ctg":
        fixed |= checked.cruise.model_dump(exclude_none=True)
    check_table(Car, {"name": "fit", "model": model, "parameters": fixed})
    bounds = {key: ends for key, ends in BOUNDS[model].items() if key not in fixed}
    if not bounds:
        raise InputError("Every parameter is fixed, so there is nothing to fit.")
    reading = check_table(Reading, given(columns=columns, units=units, length=length, vehicle=vehicle, sheet=sheet))
    options, step = reading.options(), checked.timing.step
    recording = _select_followers(read_recording(file, start, end, **options, progress=progress), reading.vehicle)
    followers, validation = follower_stretches(recording, step), {}
    if validate:
        validation_recording = read_recording(validate, **options, progress=progress)
        validation = follower_stretches(_select_followers(validation_recording, None), step)
    notes = list(recording.notes)
    if validation and not validation.keys() & followers.keys():
        validation = dict(zip(followers, validation.values(), strict=False))
        notes.append("The two files share no car's name, so validation matches followers by place.")
    notes += [f"{name} never follows for {_SHORTEST_STRETCH:g} s on end." for name in followers if not followers[name]]
    followers = {name: parts for name, parts in followers.items() if parts}
    if not followers:
        raise InputError(f"{recording.path.name}: no car follows another for {_SHORTEST_STRETCH:g} s on end.")

    about = {"file": recording.path.name, "model": model, "start": start, "end": end, "seed": seed}
    fits = []
    with progress_bar("Calibrating", _SEARCH_STARTS * len(followers), progress) as advance:
        for name, parts in followers.items():
            objective = FitObjective(parts, model, checked)
            best = search(objective, bounds, fixed, seed, advance)
            validation_cost = math.nan
            if validation.get(name):
                validation_cost = FitObjective(validation[name], model, checked).cost(best)
            elif validate:
                notes.append(f"{name} is not in the validation file.")
            fits.append(
                _make_fit(name, objective, best, bounds, validation_cost, model=model, file_name=recording.path.name)
            )
    used = {**checked.model_dump(), **about, **reading.model_dump(), "fingerprint": fingerprint(file, validate)}
    return Calibration(model=model, fits=fits, notes=notes, settings=used, understanding=recording.understanding)
