"""Judging the candidates of `optimize`: the cheap checks first, and then the runs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import product
from statistics import fmean
from typing import Any, NamedTuple

import pandas as pd

from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.search.checks import CHECK_SEEDS, CONFIRMING
from sumo_vtg.search.goal import CRASH_FREE, STRING_STABLE, Goal
from sumo_vtg.settings.base import flatten
from sumo_vtg.settings.loading import change
from sumo_vtg.sweeps.executors import Executor
from sumo_vtg.sweeps.plan import SweepPlan, Task
from sumo_vtg.sweeps.results import discount_crashes
from sumo_vtg.sweeps.store import Store
from sumo_vtg.sweeps.study import store_outcome

Values = dict[str, float]
"""A value for each varied setting, by its dotted key."""
VALID, RUNS = "valid settings", "runs that give the measure"
"""The requirements that every candidate has, beside those that were asked for."""


class Failure(NamedTuple):
    """The first requirement that a candidate has failed."""

    requirement: str
    cause: str
    shortfall: float = 1.0
    """A positive number that shrinks as a candidate nears the requirement."""


@dataclass
class Candidate:
    values: Values
    failure: Failure | None = None
    runs: pd.DataFrame | None = field(default=None, repr=False)
    """A row for each seed, if it was simulated."""
    value: float | None = None
    """The mean of the measure over those runs."""


class Judge:
    """Has the workers check and simulate candidates. All that they find is stored, and is never worked out twice."""

    def __init__(self, plan: SweepPlan, goal: Goal, store: Store, execute: Executor) -> None:
        self._plan, self._goal, self._store, self._execute = plan, goal, store, execute
        ((self._label, self._law),) = plan.laws.items()
        self.checks = [STRING_STABLE] if STRING_STABLE in goal.requirements else []
        """The requirements that have a cheap check."""
        if CRASH_FREE in goal.requirements and getattr(plan.scenario, "guard", False):
            self.checks.append(CRASH_FREE)
        self._defaults = {key: default_of(plan, key) for key in goal.ranges}
        self.notes: dict[str, None] = {}

    def _records(self, tasks: Sequence[Task]) -> list[dict[str, Any]]:
        for task, outcome in self._execute([task for task in tasks if not self._store.is_done(task)]):
            store_outcome(self._plan, self._store, task, outcome)
        return [self._store.record(task) or {"error": "Its record cannot be read."} for task in tasks]

    def check(self, candidates: Sequence[Candidate]) -> None:
        """Make the checks that need no run of the scenario, and note any failure in the candidates."""
        for candidate in candidates:
            try:
                self._law.at_point(candidate.values).check(change(self._plan.scenario, candidate.values))
            except InputError as error:
                candidate.failure = Failure(VALID, str(error))
        for requirement in self.checks:
            self._check([candidate for candidate in candidates if not candidate.failure], requirement, requirement)

    def confirm(self, candidate: Candidate) -> bool:
        """Give a candidate that has passed the quick search for a crash a full one. Return True if it passes that."""
        if CRASH_FREE in self.checks:
            self._check([candidate], CONFIRMING, CRASH_FREE)
        return not candidate.failure

    def _check(self, candidates: Sequence[Candidate], purpose: str, requirement: str) -> None:
        tasks = [Task(self._label, 1.0, CHECK_SEEDS[purpose], x.values, purpose=purpose) for x in candidates]
        for candidate, record in zip(candidates, self._records(tasks), strict=True):
            found = record.get("figures") or {"shortfall": 1.0, "cause": record["error"]}
            if found["shortfall"]:
                candidate.failure = Failure(requirement, found["cause"], found["shortfall"])

    def simulate(self, candidates: Sequence[Candidate], seeds: Sequence[int]) -> None:
        """Run each candidate on these seeds, and note its runs, its value and any failure."""
        (share,) = self._plan.grid.penetration
        tasks = [Task(self._label, share, seed, x.values) for x, seed in product(candidates, seeds)]
        records = iter(self._records(tasks))
        for candidate in candidates:
            own = [next(records) for _ in seeds]
            self.notes |= dict.fromkeys(note for record in own for note in record.get("notes", ()))
            candidate.runs = runs = pd.DataFrame(
                [_row(record) | (candidate.values or self._defaults) for record in own], seeds
            )
            discount_crashes(runs)
            if errors := [record["error"] for record in own if "error" in record]:
                candidate.failure = candidate.failure or Failure(RUNS, errors[0])
            else:
                _require_known(self._goal.measures, runs)
                values = runs[self._goal.measure]
                candidate.value = fmean(values) if values.notna().all() else None
                candidate.failure = candidate.failure or self._failure_in(runs)

    def _failure_in(self, runs: pd.DataFrame) -> Failure | None:
        if missing := [name for name in self._goal.measures if runs[name].isna().any()]:
            return Failure(
                RUNS, f"{missing[0]} is not defined in the run with seed {runs[missing[0]].isna().idxmax()}."
            )
        if CRASH_FREE in self._goal.requirements and runs["collisions"].any():
            depth = max(-runs["min_gap_m"].astype(float).fillna(0).min(), 1e-9)
            return Failure(CRASH_FREE, f"Cars collided in the run with seed {runs['collisions'].idxmax()}.", depth)
        for text, bound in self._goal.bounds.items():
            if (shortfalls := runs[bound.measure].map(bound.shortfall)).any():
                seed = shortfalls.idxmax()
                cause = f"{bound.measure} is {runs[bound.measure][seed]:.4g} in the run with seed {seed}."
                return Failure(text, cause, float(shortfalls.max()))
        return None


def _require_known(measures: Iterable[str], runs: pd.DataFrame) -> None:
    numbers = [key for key in runs if not any(isinstance(value, str) for value in runs[key])]
    if unknown := [name for name in measures if name not in numbers]:
        raise InputError(f"A run has no number called {unknown[0]!r}. {suggestion(unknown[0], numbers)[:400]}")


def _row(record: dict[str, Any]) -> dict[str, Any]:
    """Return the measures of a stored run, with the user's own."""
    found = record.get("figures", {})
    return {key: x for key, x in found.items() if not isinstance(x, dict | list)} | found.get("own", {})


def default_of(plan: SweepPlan, key: str) -> float | None:
    """Return the value that a setting has unless it is varied, or None if that is no number."""
    (law,), scenario = plan.laws.values(), plan.scenario
    try:
        parameters = {
            f"{table}.{name}": x
            for name, x in law.describe(scenario).items()
            for table in ("law", f"variants.{law.argument}")
        }
    except InputError:  # a user's law may have no default for it
        parameters = {}
    value = (flatten(scenario.model_dump()) | parameters).get(key)
    return value if isinstance(value, int | float) and not isinstance(value, bool) else None
