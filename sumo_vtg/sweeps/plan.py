"""Which runs a sweep is made of."""

import itertools
import math
import os
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from sumo_vtg.common.files import digest, plain, to_toml_value
from sumo_vtg.errors import InfeasibleError, InputError
from sumo_vtg.runs.watch import NamedWatch
from sumo_vtg.settings.base import as_list, as_share, flatten
from sumo_vtg.settings.choice import HUMAN, LawChoice
from sumo_vtg.settings.effects import settings_notes
from sumo_vtg.settings.loading import change, split_variant_key
from sumo_vtg.settings.resolving import check_law_keys, choose_law
from sumo_vtg.settings.scenario import Scenario
from sumo_vtg.settings.schema import check_runs, check_seeds

_NOT_SETTINGS = ("name", "sweep", "variants", "file")


def _storable(value: Any) -> Any:
    """Return a varied value in a form that JSON can hold."""
    value = (
        value.model_dump() if hasattr(value, "model_dump") else value.tolist() if hasattr(value, "tolist") else value
    )
    if isinstance(value, dict):
        return {str(key): _storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_storable, value))
    if isinstance(value, os.PathLike) or value in (math.inf, -math.inf):
        return str(value)
    if value is None or (isinstance(value, int | float | str) and value == value):
        return value
    raise InputError(f"A varied value is stored with its runs, and {value!r} cannot be. Give a law for each instead.")


def _as_settings(point: dict[str, Any]) -> dict[str, Any]:
    return {key: float(value) if value in ("inf", "-inf") else value for key, value in point.items()}


@dataclass(frozen=True)
class Task:
    """One run. Its key is the same in every sweep that asks for the same run."""

    law: str
    penetration: float
    seed: int
    varied: dict[str, Any]
    keep: str = "none"
    """How much of the trajectories to keep: "none", a "sample" or "all"."""
    purpose: str = "run"
    """What to do: "run"; "dry run", which only loads and checks; "describe", which analyses the law; or a job's own."""

    @property
    def settings(self) -> dict[str, Any]:
        return _as_settings(self.varied)

    @property
    def key(self) -> str:
        varied = {key: float(value) if isinstance(value, int) else value for key, value in self.varied.items()}
        return digest(self.law, float(self.penetration), self.seed, varied)


@dataclass(frozen=True)
class Grid:
    """The sweep's axes: all that is needed to list its runs."""

    laws: list[str]
    penetration: list[float]
    seeds: int
    vary: dict[str, list[Any]]
    first_seed: int = 1

    def points(self) -> list[dict[str, Any]]:
        """Return each combination of the varied values."""
        return [dict(zip(self.vary, values, strict=True)) for values in itertools.product(*self.vary.values())]

    def cells(self) -> list[tuple[str, float]]:
        """Return each pair of law and penetration. With no ACC car the law does not matter, so that is one pair."""
        humans = [(HUMAN, 0.0)] if 0 in self.penetration else []
        return humans + [(law, share) for law in self.laws for share in self.penetration if share]

    def size(self) -> int:
        return len(self.cells()) * self.seeds * math.prod(map(len, self.vary.values()))

    def tasks(self, keep_all: bool = False) -> list[Task]:
        """Return the runs seed by seed, so that an unfinished sweep is a whole one with fewer seeds."""
        tasks, points, shown = [], self.points(), (0, max(self.penetration))
        for seed, point, (law, share) in itertools.product(range(self.seeds), points, self.cells()):
            sample = seed == 0 and point is points[0] and share in shown
            keep = "all" if keep_all else "sample" if sample else "none"
            tasks.append(Task(law, share, self.first_seed + seed, point, keep))
        return tasks


@dataclass(frozen=True)
class SweepPlan:
    """A sweep whose arguments have been checked."""

    scenario: Scenario
    source: str
    """The scenario as the user named it."""
    laws: dict[str, LawChoice]
    grid: Grid
    infeasible: dict[str, str] = field(default_factory=dict)
    """Why a law has no solution for some varied values, by the digest of both."""
    notes: tuple[str, ...] = ()
    watch: NamedWatch | None = None

    def with_seeds(self, seeds: int) -> "SweepPlan":
        check_size(replace(self.grid, seeds=seeds))
        return replace(self, grid=replace(self.grid, seeds=seeds))

    def why_infeasible(self, task: Task) -> str | None:
        return self.infeasible.get(digest(task.law, task.varied))

    def require_a_solution(self) -> None:
        """Refuse a law that has no solution for any of the varied values."""
        for label in self.laws:
            causes = [self.infeasible.get(digest(label, point)) for point in self.grid.points()]
            if all(causes):
                raise InfeasibleError(causes[0])

    def shared_settings(self) -> dict[str, Any]:
        """Return what all runs in one folder must have in common, as dotted keys."""
        content = self.scenario.model_dump(exclude=set(_NOT_SETTINGS))
        content["law"].pop("name", None)
        return plain({key: value for key, value in flatten(content).items() if key not in self.grid.vary})

    def command(self, task: Task) -> str:
        """Return the shell command that repeats one run."""
        law = self.laws.get(task.law) or next(iter(self.laws.values()))
        settings = {**self.scenario._changed, **task.settings}
        words = ["sumo-vtg", "run", self.source, "--law", law.argument]
        words += ["--penetration", f"{task.penetration:.12g}", "--seed", str(task.seed)]
        if self.watch:
            words += ["--watch", self.watch.argument]
        if law.argument not in self.scenario.variants:
            settings |= {f"law.{key}": value for key, value in law.fixed.items()}
        own = tuple(f"variants.{each.argument}." for each in (law, *getattr(law, "laws", {}).values()))
        for key, value in settings.items():
            is_laws, name = key.startswith("law."), key.removeprefix("law.").partition(".")[0]
            overruled = name in law.fixed and law.argument in self.scenario.variants
            is_spare = key.startswith("variants.") and not key.startswith(own)
            if value is not None and not is_spare and (not is_laws or (law.takes(name) and not overruled)):
                words += ["--set", f"{key}={to_toml_value(value)}"]
        return shlex.join(words)


def check_size(grid: Grid) -> None:
    if grid.seeds < 1 or not grid.size():
        raise InputError("A sweep needs at least one law, one penetration, one seed and one value per varied key.")
    check_runs(grid.size(), "sweep")
    check_seeds(grid.first_seed, grid.seeds)


def choose_laws(laws: Any, scenario: Scenario) -> dict[str, LawChoice]:
    """Return the laws by their labels. `laws` is a list, a dict by label, or None for the scenario's."""
    if isinstance(laws, Mapping):
        named = [replace(choose_law(law, scenario), label=str(label)) for label, law in laws.items()]
    else:
        named = [choose_law(law, scenario) for law in as_list(scenario.sweep.laws if laws is None else laws)]
    chosen: dict[str, LawChoice] = {}
    for law in named:
        first = chosen.setdefault(law.label, law)
        if law.label == HUMAN or (first is not law and first.identity(scenario) != law.identity(scenario)):
            raise InputError(
                f"Two laws are called {law.label!r}. Name them as variants in a scenario file, "
                "or pass a dict of labels and laws."
            )
    return chosen


def _unique(values: Sequence[Any]) -> list[Any]:
    return [value for i, value in enumerate(values) if value not in values[:i]]


def _check_varied(key: str, laws: Iterable[LawChoice]) -> None:
    """Refuse a key that cannot be varied, or whose values would all give the same runs."""
    table, _, rest = key.partition(".")
    if table in ("name", "sweep"):
        raise InputError(f"{key} is no part of a run, so varying it would change nothing.")
    variant, parameter, _ = split_variant_key(rest)
    if table == "variants" and any(
        f"{rest}.".startswith(f"{law.argument}.mix.") for law in laws if law.members != [law]
    ):
        return
    if key in ("law", "law.name") or (table == "variants" and (not variant or parameter == "name")):
        raise InputError(f"{key} cannot be varied. For several laws or variants, use --laws.")
    if table == "variants" and not any(
        law.argument == variant and law.takes(parameter) for each in laws for law in (each, *each.members)
    ):
        raise InputError(
            f"{key} would change nothing: no law of this sweep is a variant {variant!r} with that parameter."
        )


def _overlaps(scenario: Scenario, varied: dict[str, list[Any]]) -> Iterator[str]:
    """Yield a warning for each key whose value a varied key replaces."""
    earlier = set(scenario._changed)
    for key, values in varied.items():
        touched = {name for value in values for name in flatten({key: value})}
        for name in earlier & touched:
            yield f"{name} is given twice, and the values under --vary {key} win. Leave one of them out."
        earlier |= touched


def make_plan(
    scenario: Scenario, source: str, laws: Any, penetration: Any, seeds: int | None, first_seed: int, vary: Any
) -> SweepPlan:
    """Check every combination up front, so that a mistake costs no night. Those with no solution are only noted."""
    chosen = choose_laws(laws, scenario)
    shares = scenario.sweep.penetration if penetration is None else map(as_share, as_list(penetration))
    varied = {key: _unique(_storable(as_list(values))) for key, values in (vary or {}).items()}
    count = scenario.sweep.seeds if seeds is None else seeds
    grid = Grid(list(chosen), sorted(set(shares)), count, varied, first_seed)
    check_size(grid)
    for key in varied:
        _check_varied(key, chosen.values())
    for share in grid.penetration:
        scenario.check_run(share)

    infeasible, notes = {}, set(_overlaps(scenario, varied))
    for point in grid.points():
        settings = change(scenario, _as_settings(point))
        check_law_keys(list(chosen.values()), settings)
        settings.check_sweep(list(chosen.values()))
        notes.update(settings_notes(settings, list(chosen.values()), grid.penetration, is_sweep=True))
        for label, law in chosen.items():
            try:
                law.at_point(flatten(_as_settings(point))).check(settings)
            except InfeasibleError as error:
                infeasible[digest(label, point)] = str(error)
    return SweepPlan(scenario, source, chosen, grid, infeasible, tuple(sorted(notes)))
