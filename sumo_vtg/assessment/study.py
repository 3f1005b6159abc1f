"""`assess`: run the parts that are not yet stored."""

from __future__ import annotations

import warnings
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sumo_vtg.assessment.parts import PARTS, AssessJob
from sumo_vtg.assessment.plan import AssessPlan
from sumo_vtg.common.files import PathLike, locked, plain
from sumo_vtg.common.progress import progress_bar
from sumo_vtg.common.versions import code_on_disk, versions
from sumo_vtg.errors import InputError, ResultWarning, suggestion
from sumo_vtg.laws import LAWS
from sumo_vtg.laws.needs import needs_of
from sumo_vtg.runs.loading import ScenarioSource, load_scenario
from sumo_vtg.runs.stored import describe_users_scenario
from sumo_vtg.settings.base import as_list, flatten
from sumo_vtg.settings.effects import law_notes, settings_notes, unused_setting_notes
from sumo_vtg.settings.loading import Changes, change
from sumo_vtg.settings.resolving import check_law_keys
from sumo_vtg.settings.scenario import Scenario
from sumo_vtg.settings.schema import PAPER_ACTUATOR, Settings, check_runs, check_seeds
from sumo_vtg.sweeps import executors
from sumo_vtg.sweeps.held_files import HeldFiles, law_contents
from sumo_vtg.sweeps.keeping import keep_inputs
from sumo_vtg.sweeps.plan import choose_laws
from sumo_vtg.sweeps.store import Store
from sumo_vtg.sweeps.study import TIME_LIMIT

if TYPE_CHECKING:
    from sumo_vtg.assessment.results import Assessment


def _actuators(road: Scenario) -> dict[str, dict[str, float]]:
    """Return the actuators to judge under, by name: the user's if one is set, or else the ideal and the paper's."""
    ideal, own = {"lag": 0.0, "delay": 0.0}, road.actuator.model_dump()
    named = {"ideal": ideal, "paper": change(Settings(), PAPER_ACTUATOR).actuator.model_dump()}
    if own == ideal and not any(key.startswith("actuator.") for key in road._changed):
        return named
    return {next((name for name in named if named[name] == own), "lag {lag:g} s, delay {delay:g} s".format(**own)): own}


def _notes(road: Scenario, laws: list[Any], parts: list[str]) -> list[str]:
    """Return the warnings about settings that have no effect on these parts."""
    if "capacity" in parts:
        usual = road.model_copy(update={"safety": road.safety.model_copy(update={"filter": True})})
        return settings_notes(usual if "safety" in parts else road, laws, [0.5, 1.0])
    of_road = [key for key in type(road).model_fields if key not in Settings.model_fields]
    return [
        *unused_setting_notes(road, [[(of_road, "only the part `capacity` runs on a road")]]),
        *law_notes(road, laws),
    ]


def assess(
    laws: Any = None,
    *,
    only: Any = None,
    seeds: int = 5,
    first_seed: int = 1,
    scenario: ScenarioSource = "bottleneck",
    settings: Changes | None = None,
    out: PathLike | None = None,
    jobs: int | None = None,
    time_limit: float = TIME_LIMIT,
    progress: bool = False,
) -> Assessment:
    """Judge laws by string stability, safety cases, the worst case, comfort, outflow and fuel. The same call resumes.

    Parameters
    ----------
    laws
        Names, variants or objects, or a dict of labels and laws; by default each built-in law of a single car.
    only
        Some of "stability", "safety", "worst-case", "comfort" and "capacity".
    seeds, first_seed
        For capacity. The other parts take the first.
    scenario
        The road for capacity, and the file that defines any variants.
    settings
        Dotted keys. Unless one sets the actuator, each law is judged with an ideal one and with the paper's.
    """
    road, parts = load_scenario(scenario, settings), as_list(only or PARTS)
    if unknown := [part for part in parts if part not in PARTS]:
        raise InputError(f"Unknown part {unknown[0]!r}. {suggestion(unknown[0], PARTS)}")
    if not hasattr(road, "demand"):
        raise InputError(f"Capacity needs a road with a ramp, such as motorway or bottleneck, and {road.name} is none.")
    if "capacity" in parts and (warmup := getattr(road, "warmup", 0)) >= (road.duration or 0):
        raise InputError(f"There would be no outflow after a warm-up of {warmup:g} s. Raise `duration`.")
    if seeds < 1 or (jobs is not None and jobs < 1) or not time_limit > 0:
        raise InputError("The numbers of seeds and jobs, and the time limit, must be above 0.")
    check_seeds(first_seed, seeds)
    of_one_car = [name for name, law in LAWS.items() if needs_of(law).form not in ("ring", "sumo")]
    chosen = choose_laws(of_one_car if laws is None else laws, road)
    if not chosen:
        raise InputError("Name at least one law.")
    check_law_keys(list(chosen.values()), road)
    for law in chosen.values():  # a wrong parameter is refused; an actuator that a law cannot bear is a finding
        law.check(change(road, {"actuator.lag": 0, "actuator.delay": 0}))
    held_files = HeldFiles.of(law_contents(chosen.values(), road))
    notes = [*_notes(road, list(chosen.values()), parts), *held_files.warnings()]
    for note in notes:
        warnings.warn(note, ResultWarning, 2)

    actuators = _actuators(road)
    plan = AssessPlan(list(chosen), [part for part in PARTS if part in parts], list(actuators), seeds, first_seed)
    check_runs(plan.size(), "assessment")
    identity = plain(flatten(road.model_dump(exclude={"name", "sweep", "variants", "actuator"})))
    identity |= road.code_fingerprints()
    fingerprints = identity, {label: law.identity(road) for label, law in chosen.items()}, held_files.fingerprints()
    store = Store(Path(out), "assess") if out is not None else Store.default("assess", "assess", *fingerprints)
    job = AssessJob(road, chosen, actuators, code_on_disk(), held_files)
    with locked(store.folder):
        about = store.check(*fingerprints) | {"versions": versions(), "plan": asdict(plan), "notes": notes}
        about |= {"kept": keep_inputs(store.folder, road, chosen.values())} | describe_users_scenario(road)
        store.describe(road.model_dump(), **about)
        todo = [task for task in plan.tasks() if not store.is_done(task)]
        with (
            executors.local(job, jobs or executors.core_count(), time_limit) as execute,
            progress_bar("Parts", plan.size(), progress, done=plan.size() - len(todo)) as advance,
        ):
            for task, outcome in execute(todo):
                store.check_held_files(outcome.written_files, outcome.changed_files)
                failure = {"status": "failed", "error": outcome.error}
                record = (
                    failure if outcome.error else {"status": "ok", "figures": outcome.values, "notes": outcome.notes}
                )
                store.put(task, record, transport=outcome.transport)
                advance()
        from sumo_vtg.assessment.results import load_assessment

        result = load_assessment(store.folder)
        result.write_tables()
    return result
