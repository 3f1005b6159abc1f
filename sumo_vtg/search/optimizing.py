"""`optimize`: search ranges of settings for the best value of a measure, under requirements."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sumo_vtg.common.defaults import given_or
from sumo_vtg.common.files import PathLike, file_name, locked, write_atomically, write_json
from sumo_vtg.common.progress import progress_bar
from sumo_vtg.common.versions import versions
from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.runs.loading import ScenarioSource, load_scenario
from sumo_vtg.runs.plan import USUAL_PENETRATION
from sumo_vtg.runs.writing import scenario_toml, variant_of
from sumo_vtg.search.checks import CheckingJob
from sumo_vtg.search.goal import STRING_STABLE, Goal
from sumo_vtg.settings.base import as_share
from sumo_vtg.settings.loading import Changes, change
from sumo_vtg.settings.resolving import choose_law
from sumo_vtg.settings.schema import check_runs, check_seeds
from sumo_vtg.sweeps import own_measures
from sumo_vtg.sweeps.keeping import keep_inputs
from sumo_vtg.sweeps.plan import SweepPlan, make_plan
from sumo_vtg.sweeps.store import Store
from sumo_vtg.sweeps.study import TIME_LIMIT, dry_run, identity_of, input_notes, open_workers, source_name

if TYPE_CHECKING:
    from sumo_vtg.search.candidates import Judge, Values
    from sumo_vtg.search.optimization import Optimization
    from sumo_vtg.search.proposals import CandidateSearch


def best_toml(plan: SweepPlan, best: Values) -> str:
    """Return the scenario with the best values. The law's are in the variant `best`, so other laws keep theirs."""
    (law,) = plan.laws.values()
    is_mix = "mix" in variant_of(law, plan.scenario)
    of_law = {key: x for key, x in best.items() if key.startswith("law.") and not is_mix}
    scenario = change(plan.scenario, {key: x for key, x in best.items() if key not in of_law})
    variant = variant_of(law, scenario) | {key.removeprefix("law."): x for key, x in of_law.items()}
    content = {
        "name": "best",
        "law": scenario.law | {"name": "best"},
        "variants": scenario.variants | {"best": variant},
        "sweep": scenario.sweep.model_copy(update={"laws": ["best"], "penetration": plan.grid.penetration}),
    }
    comment = (
        f"The best settings that `optimize` has found for {law.label}, at --penetration {plan.grid.penetration[0]:g}."
    )
    return scenario_toml(scenario.model_copy(update=content), comment, plan.source)


def _candidate_rows(search: CandidateSearch) -> list[dict[str, Any]]:
    return [
        {"candidate": number, **x.values, "simulated": x.runs is not None, "value": x.value}
        | ({"failed": x.failure.requirement, "cause": x.failure.cause} if x.failure else {})
        for number, x in enumerate(search.candidates, 1)
    ]


def _conclusion(search: CandidateSearch, judge: Judge, fresh_seeds: range) -> dict[str, Any]:
    """Run the best candidate and the defaults on the fresh seeds, or name the requirement that none has met."""
    from sumo_vtg.search.candidates import VALID, Candidate

    while (best := search.best) and not judge.confirm(best):
        pass  # it now counts as failed, so the next best takes its place
    if not best:
        nearest = min(search.candidates, key=search.loss)
        assert nearest.failure
        return {"nearest": {"values": nearest.values, **nearest.failure._asdict()}}
    # On its own seeds, the best of many noisy values is too good.
    fresh = {"best": Candidate(best.values), "defaults": Candidate({})}
    judge.check([fresh["defaults"]])
    judge.simulate([x for x in fresh.values() if not x.failure or x.failure.requirement != VALID], fresh_seeds)
    return {
        "best": best.values,
        "search_value": best.value,
        "notes": list(judge.notes),
        "fresh_failures": {name: x.failure[:2] for name, x in fresh.items() if x.failure},
        "runs": [
            {"candidate": name, "seed": seed, **row}
            for name, x in fresh.items()
            if x.runs is not None
            for seed, row in x.runs.to_dict("index").items()
        ],
    }


def optimize(
    scenario: ScenarioSource,
    law: Any = None,
    *,
    vary: Mapping[str, Any],
    maximize: str | None = None,
    minimize: str | None = None,
    require: Any = (),
    budget: int = 60,
    penetration: float | str = USUAL_PENETRATION,
    seeds: int | None = None,
    fresh_seeds: int = 5,
    first_seed: int = 1,
    at_once: int = 4,
    settings: Changes | None = None,
    measures: Any = None,
    out: PathLike | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    time_limit: float = TIME_LIMIT,
    progress: bool = False,
) -> Optimization:
    """Search ranges of settings for the best value of a measure, under requirements. The same call resumes.

    The folder gets `best.toml`, the scenario with the variant `best`. `report` draws its page.

    Parameters
    ----------
    vary
        Dotted keys with their ranges, such as ``{"law.time_gap": (0.5, 2)}`` or ``{"followers": "1:8:1"}``.
    maximize, minimize
        The measure: any number in a run's summary, one of `measures`, or a varied key.
    require
        Any of "string-stable", "crash-free", and bounds such as ``"min_gap_m>=2"``, which must hold in every run.
    budget
        The number of candidates that are simulated. Those that fail a cheap check do not count.
    seeds, fresh_seeds, first_seed
        How many seeds all candidates share, by default two on a road and one in a platoon, and on how many further
        ones the best is then judged. `first_seed` also seeds the search.
    at_once
        The number of candidates in a round. More keep more workers busy, but the search learns less often.
    measures, out, jobs, scheduler, time_limit
        As for `sweep`.
    """
    loaded, goal = load_scenario(scenario, settings), Goal.read(vary, maximize, minimize, require)
    choice, share = choose_law(law, loaded), as_share(given_or(penetration, loaded.usual_penetration))
    seeds = min(loaded.sweep.seeds, 2) if seeds is None else seeds
    if min(budget, seeds, fresh_seeds, at_once, 1 if jobs is None else jobs) < 1 or not time_limit > 0:
        raise InputError("The budget, the time limit, and the numbers of seeds, jobs and candidates must be above 0.")
    check_seeds(first_seed, seeds + fresh_seeds)
    check_runs(budget * seeds + 2 * fresh_seeds, "search")
    middle = {key: [x.middle(x.low, x.high)] for key, x in goal.ranges.items()}
    plan = make_plan(loaded, source_name(scenario, loaded), [choice], [share], seeds, first_seed, middle)
    job = CheckingJob.of(plan, None, own_measures.choose_measures(measures), is_remote=scheduler is not None)
    plan = replace(plan, notes=(*plan.notes, *input_notes(plan, job), *job.held_files.warnings()))
    if STRING_STABLE in goal.requirements:
        from sumo_vtg.design.stability import require_linearisable

        require_linearisable(choice, loaded)
    for note in plan.notes:
        warnings.warn(note, ResultWarning, 2)

    from sumo_vtg.search.candidates import Judge, default_of
    from sumo_vtg.search.optimization import FOUND, load_optimization
    from sumo_vtg.search.proposals import CandidateSearch

    # The defaults' runs depend on the values that the varied keys would have, so those belong to the folder too.
    defaults = {key: default_of(plan, key) for key in goal.ranges}
    identity = identity_of(plan, job) | {f"the default {key}": value for key, value in defaults.items()}
    shared = identity, {choice.label: choice.identity(loaded)}, job.held_files.fingerprints()
    name = f"optimize-{file_name(loaded.name)}-{file_name(choice.label)}"
    store = Store.default("optimize", name, *shared) if out is None else Store(Path(out), "optimize")
    search_seeds = range(first_seed, first_seed + seeds)
    later_seeds = range(search_seeds.stop, search_seeds.stop + fresh_seeds)
    about = vars(goal) | {"measures": goal.measures, "law": choice.label, "penetration": share, "defaults": defaults}
    about |= {"budget": budget, "at_once": at_once, "seeds": [*search_seeds], "fresh_seeds": [*later_seeds]}
    within = {key: x for key, x in defaults.items() if x is not None and goal.ranges[key].holds(x)}

    with locked(store.folder):
        stored = store.check(*shared)
        stored["kept"] = keep_inputs(store.folder, loaded, [choice], job.inputs, measures=job.measures)
        with open_workers(job, jobs, scheduler, time_limit) as execute:
            if not (plan.infeasible or store.count()):
                dry_run(plan, plan.grid.tasks(), execute)
            store.describe(loaded.model_dump(), **stored, versions=versions(), plan=about, notes=plan.notes)
            (store.folder / "best.toml").unlink(missing_ok=True)  # it may be that of another goal
            write_json(store.folder / FOUND, {"candidates": [], "is_finished": False})
            judge = Judge(plan, goal, store, execute)
            search, shown = CandidateSearch(goal, judge, search_seeds, budget, at_once), 0
            with progress_bar("Candidates", budget, progress) as advance:
                for _ in search.rounds(within if len(within) == len(defaults) else None):
                    write_json(store.folder / FOUND, {"candidates": _candidate_rows(search), "is_finished": False})
                    advance(search.simulated - shown)
                    shown = search.simulated
            found = _conclusion(search, judge, later_seeds)
        write_json(store.folder / FOUND, {"candidates": _candidate_rows(search), "is_finished": True, **found})
        if "best" in found:
            write_atomically(store.folder / "best.toml", best_toml(plan, found["best"]))
        (result := load_optimization(store.folder)).write_tables()
    return result
