"""`worst_case`: the manoeuvre that brings a law closest to a crash, and the hardest braking that it survives."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from random import Random
from typing import TYPE_CHECKING, Any

from sumo_vtg.common.files import digest, plain
from sumo_vtg.common.manifest import Study
from sumo_vtg.common.progress import progress_bar
from sumo_vtg.display.numbers import cell
from sumo_vtg.display.tables import Displayable, TextTable, measure_table
from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.platoon.manoeuvre import ManoeuvreCase
from sumo_vtg.runs.loading import ScenarioSource, load_scenario
from sumo_vtg.runs.plan import RunPlan
from sumo_vtg.runs.result import Run
from sumo_vtg.runs.writing import scenario_toml, variant_of
from sumo_vtg.search.manoeuvres import Bounds, Manoeuvre
from sumo_vtg.settings.base import validate
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.effects import settings_notes
from sumo_vtg.settings.loading import Changes, change
from sumo_vtg.settings.resolving import resolve_law
from sumo_vtg.settings.schema import Measure, Settings, check_seed
from sumo_vtg.simulation.simulation import run_plan

if TYPE_CHECKING:
    import pandas as pd

    from sumo_vtg.search.closest import Search
    from sumo_vtg.search.tries import ManoeuvreRunner

TRIES = 4000
HARDEST_DECEL = 10.0  # m/s²; no car brakes harder
_DECEL_STEP = 0.25  # m/s²
_MOST_START_SPEEDS = 40
CRASHED, NONE_FOUND = "crashed", "none found"


@dataclass(frozen=True, repr=False)
class WorstCase(Displayable):
    """The result of `worst_case`."""

    study: Study
    searched: ManoeuvreCase
    """The scenario with the bounds, and with no manoeuvre."""
    run: Run
    """The run behind the worst manoeuvre, with its trajectories."""
    manoeuvre: str
    """What the leader does, in a sentence."""
    searches: pd.DataFrame
    """A row for each bound on the leader's braking that was searched: `decel_m_s2`, `tries` and `min_gap_m`."""
    survives_decel: float | None
    """The hardest braking in m/s² at which no crash was found, or None if the law crashes without any braking."""
    tries: int
    """The number of manoeuvres that the search within the given bounds has tried."""
    seed: int
    notes: list[str]

    @property
    def settings(self) -> dict[str, Any]:
        return self.run.scenario.model_dump()

    @property
    def summary(self) -> dict[str, Any]:
        """The least gap, the verdict, the hardest braking survived and the manoeuvre, as in `summary.json`."""
        closest = self.run.trajectories.loc[self.run.trajectories["gap"].idxmin()]
        return plain(
            {
                "law": self.run.label,
                "min_gap_m": closest["gap"],
                "verdict": CRASHED if closest["gap"] <= 0 else NONE_FOUND,
                "tries": self.tries,
                "survives_decel_m_s2": self.survives_decel,
                "min_gap_time_s": closest["time"],
                "impact_speed_m_s": self.run.summary["impact_speed_m_s"],
                "manoeuvre": self.manoeuvre,
                "seed": self.seed,
                "notes": self.notes,
            }
        )

    @property
    def findings(self) -> list[str]:
        found, leader = self.summary, self.settings["leader"]
        bounds = (
            f"a leader that brakes at up to {leader['decel']:g} m/s², speeds up at up to {leader['accel']:g} m/s² "
            f"and keeps to {leader['top_speed']:g} m/s or less"
        )
        if found["verdict"] == CRASHED:
            first = f"{found['law']} crashed behind {bounds}."
            then = f"The follower hits it {found['impact_speed_m_s']:.2g} m/s faster, and the least gap is"
        else:
            first = f"No crash of {found['law']} was found in {self.tries} tries behind {bounds}."
            first += " That does not prove that there is none."
            then = "The least gap is"
        if self.survives_decel is None:
            limit = "It crashes even behind a leader that never brakes."
        else:
            more = ", the hardest that was tried" if self.survives_decel == self.searches["decel_m_s2"].max() else ""
            limit = f"The hardest braking at which no crash was found is {self.survives_decel:g} m/s²{more}."
        return [first, self.manoeuvre, f"{then} {cell(found['min_gap_m'])} m, at {found['min_gap_time_s']:g} s.", limit]

    @property
    def overview(self) -> TextTable:
        return measure_table(self.summary, ["verdict", "min_gap_m", "survives_decel_m_s2", "tries"])

    def toml(self) -> str:
        """Return the text of `worst.toml`: the scenario that `run` repeats, with all settings."""
        scenario, law = self.run.scenario, self.run.law
        own = {"name": law.argument} if law.argument in scenario.variants else variant_of(law, scenario)
        return scenario_toml(scenario.model_copy(update={"law": scenario.law | own}), self.manoeuvre)


def manoeuvre_case(around: Settings, settings: Changes | None = None) -> ManoeuvreCase:
    """Return the scenario that is searched, with the settings that `around` has for the law and its car."""
    content = around.model_dump(include=Settings.model_fields.keys() - {"measure"}) | {"step": around.timing.step}
    content["measure"] = around.measure.model_dump(include=set(Measure.model_fields))
    case = change(validate(ManoeuvreCase, content | {"name": "worst", "leader": {"speed": 0}}), settings)
    return case if "followers" in case.given else case.model_copy(update={"followers": len(case.cars) or 1})


def _bounds(case: ManoeuvreCase) -> Bounds:
    leader = case.leader
    stride = math.ceil(leader.top_speed / _MOST_START_SPEEDS)
    speeds = (*map(float, range(0, math.ceil(leader.top_speed), stride)), leader.top_speed)
    start_speeds = (leader.speed,) if "leader.speed" in case.given else speeds
    return Bounds(start_speeds, leader.top_speed, leader.accel, leader.decel, case.duration)


def _search_other_decels(
    runner: ManoeuvreRunner, first: Search, random: Random, advance: Callable[[int], None]
) -> list[Search]:
    """Return the searches of a bisection for the hardest braking without a crash, with `first` among them.

    They have few tries, except that the last one without a crash gets half as many as `first`.
    """
    from sumo_vtg.search.closest import Search

    searches = [first]
    while True:
        crashed = min((x.bounds.decel for x in searches if x.has_crashed), default=HARDEST_DECEL + _DECEL_STEP)
        survivors = [x for x in searches if not x.has_crashed and (x.bounds.decel < crashed or x is first)]
        survivor = max(survivors, key=lambda x: x.bounds.decel, default=None)
        lowest = math.floor(survivor.bounds.decel / _DECEL_STEP) + 1 if survivor else 0
        if untried := range(lowest, math.ceil(crashed / _DECEL_STEP)):
            decel = untried[len(untried) // 2] * _DECEL_STEP
            hints = [
                x
                for each in sorted(searches, key=lambda x: abs(x.bounds.decel - decel))[:2]
                for x in each.hints_for(decel)
            ]
            searches.append(Search(runner, replace(first.bounds, decel=decel), random, hints))
            searches[-1].run(max(first.tries // 8, 1), advance, stops_at_crash=True)
        elif survivor and survivor.tries < first.tries // 2:
            survivor.run(first.tries // 2 - survivor.tries, advance, stops_at_crash=True)
        else:
            return searches


def _run_behind(manoeuvre: Manoeuvre, case: ManoeuvreCase, law: LawChoice) -> Run:
    phases = [{"duration": duration, "acceleration": acceleration} for duration, acceleration in manoeuvre.phases]
    scenario = change(case, {"leader.speed": manoeuvre.speed, "leader.phases": phases})
    return run_plan(RunPlan(scenario, law, 1.0, None, False, None))


def closest_until_crash(case: ManoeuvreCase, law: LawChoice, tries: int, seed: int) -> tuple[float, str]:
    """Search until the first crash. Return the least gap in m, and what the leader did."""
    from sumo_vtg.search.closest import Search
    from sumo_vtg.search.tries import ManoeuvreRunner

    search = Search(ManoeuvreRunner(case, law), bounds := _bounds(case), Random(seed))
    search.run(tries, lambda count: None, stops_at_crash=True)
    return search.closest.gap, bounds.describe(bounds.shortened(search.closest.manoeuvre, search.closest.time + 0.1))


def search_case(case: ManoeuvreCase, law: LawChoice, tries: int, seed: int, progress: bool = False) -> WorstCase:
    """Do the work of `worst_case`, whose arguments have been checked."""
    import pandas as pd

    from sumo_vtg.search.closest import Search, simplified
    from sumo_vtg.search.tries import ManoeuvreRunner

    runner, bounds, random = ManoeuvreRunner(case, law), _bounds(case), Random(seed)
    first = Search(runner, bounds, random)
    with progress_bar("Manoeuvres", tries, progress) as advance:
        first.run(tries, advance)
    with progress_bar("Finding the hardest braking with no crash", None, progress) as advance:
        while True:
            searches = sorted(_search_other_decels(runner, first, random, advance), key=lambda x: x.bounds.decel)
            # A search with gentler braking keeps the bounds too, so its manoeuvre counts.
            closest = min(x.closest for x in searches if x.bounds.decel <= bounds.decel)
            if (worst := simplified(runner, bounds, closest)).gap > 0 or closest.gap <= 0:
                break
            first.adopt(worst)  # simplifying has come upon a crash, which the bisection did not know of
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)  # they become notes
        run = _run_behind(worst.manoeuvre, case, law)

    notes = [note for note in run.notes if not note.startswith(("Cars collided", "A car is still closing"))]
    if abs(run.trajectories["gap"].min() - worst.gap) > 1e-3:
        notes.append(
            f"In the search, this manoeuvre gave a gap of {worst.gap:.2f} m. The law does not repeat its answers, "
            "or its cars share state, so the search may have missed much."
        )
    crashed = min((x.bounds.decel for x in searches if x.has_crashed), default=math.inf)
    survives = max((x.bounds.decel for x in searches if x.bounds.decel < crashed), default=None)
    rows = [{"decel_m_s2": x.bounds.decel, "tries": x.tries, "min_gap_m": x.closest.gap} for x in searches]
    study = Study(
        "worst-case", law.label, digest(case.model_dump(), bounds.start_speeds, law.identity(case), tries, seed)
    )
    return WorstCase(
        study, case, run, bounds.describe(worst.manoeuvre), pd.DataFrame(rows), survives, tries, seed, notes
    )


def worst_case(
    law: Any = None,
    *,
    tries: int = TRIES,
    seed: int = 1,
    settings: Changes | None = None,
    scenario: ScenarioSource | None = None,
    progress: bool = False,
) -> WorstCase:
    """Search the leader's manoeuvres for the least gap that a law leaves, and for the hardest braking that it survives.

    Finding no crash is no proof that there is none. `save` writes the result, with `worst.toml`.

    Parameters
    ----------
    tries
        The number of manoeuvres to try within the bounds. About as many again go to the search for the hardest braking.
    seed
        Of the search. Any noise, and a law's random numbers, are those of `run` with its default seed.
    settings
        Dotted keys. The bounds are `leader.decel`, `leader.accel`, `leader.top_speed` and `duration`. With
        `leader.speed`, every manoeuvre starts at that speed.
    scenario
        Any scenario, from which the variants and the settings of the law and its car are taken.
    """
    case = manoeuvre_case(Settings() if scenario is None else load_scenario(scenario), settings)
    check_seed(seed)
    if not 1 <= tries <= 10_000_000:
        raise InputError(f"tries is a number from 1 to 10,000,000, not {tries}.")
    if case.leader.phases:
        raise InputError("The search chooses leader.phases. To drive your own, run a copy of its worst.toml.")
    choice = resolve_law(law, case)
    choice.require_single_car_law()
    if choice.members != [choice]:
        raise InputError(f"{choice.label} is a mix, and the search is for one law. {choice.single_law_hint}")
    if not choice.is_human and all(car.is_human for car in case.all_cars()[: case.followers]):
        raise InputError(
            f"{choice.label} would drive no car, since the followers are humans. List an ACC car in `cars`."
        )
    for note in settings_notes(case, [choice], [1.0]):
        warnings.warn(note, ResultWarning, 2)
    return search_case(case, choice, tries, seed, progress)
