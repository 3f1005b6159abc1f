"""`sweep`: run what is planned and not yet stored."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sumo_vtg.common.files import PathLike, digest, file_name, locked
from sumo_vtg.common.progress import progress_bar
from sumo_vtg.common.versions import versions
from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.runs.loading import ScenarioSource, load_scenario
from sumo_vtg.runs.stored import describe_users_scenario
from sumo_vtg.runs.watch import NamedWatch
from sumo_vtg.settings.loading import Changes, change
from sumo_vtg.settings.reading import Reading
from sumo_vtg.settings.scenario import Scenario
from sumo_vtg.sumo.launch import check_backend
from sumo_vtg.sweeps import executors, own_measures
from sumo_vtg.sweeps.cluster import cluster
from sumo_vtg.sweeps.job import Job, Outcome
from sumo_vtg.sweeps.keeping import keep_inputs
from sumo_vtg.sweeps.plan import SweepPlan, Task, make_plan
from sumo_vtg.sweeps.store import Store

if TYPE_CHECKING:
    from sumo_vtg.sweeps.results import Sweep

TIME_LIMIT = 3600.0  # s of wall clock for one run
MAX_SEEDS = 200


def identity_of(plan: SweepPlan, job: Job) -> dict[str, Any]:
    """Return what all runs in a folder have in common, beside this package's code."""
    inputs = (
        {}
        if "file" in plan.grid.vary
        else {"the input files' fingerprint": digest([*job.input_fingerprints().values()])}
    )
    return {
        **plan.shared_settings(),
        "the varied keys": sorted(plan.grid.vary),
        **inputs,
        **plan.scenario.code_fingerprints(),
        **own_measures.fingerprints(job.measures),
        **({"the watch's fingerprint": plan.watch.fingerprint} if plan.watch else {}),
    }


def input_notes(plan: SweepPlan, job: Job) -> list[str]:
    """Return what single runs would say of their input files. A value that one run refuses is left to that run."""
    notes, keys = [], [key for key in plan.grid.vary if key.partition(".")[0] in ("file", *Reading.model_fields)]
    for values in product(*(plan.grid.vary[key] for key in keys)):
        with suppress(InputError):
            scenario = change(plan.scenario, dict(zip(keys, values, strict=True)))
            read = scenario.summarise_inputs(job.inputs_of(scenario))
            notes += [*read.warnings, *(remark for remark in read.remarks if "--vehicle" in remark)]
    return list(dict.fromkeys(notes))


def source_name(scenario: ScenarioSource, loaded: Scenario) -> str:
    """Return how a command would name the scenario."""
    if isinstance(scenario, Scenario | type):
        return f"YOUR_FILE.py:{type(loaded).__name__}" if loaded.is_users() else loaded.name
    return str(scenario)


def open_workers(
    job: Job, jobs: int | None, scheduler: Any, time_limit: float
) -> AbstractContextManager[executors.Executor]:
    """Return the workers of a Dask `scheduler`, or if that is None, of this machine."""
    if scheduler is not None:
        return cluster(job, scheduler, time_limit)
    return executors.local(job, jobs or executors.core_count(), time_limit)


def store_outcome(plan: SweepPlan, store: Store, task: Task, outcome: Outcome) -> None:
    store.check_held_files(outcome.written_files, outcome.changed_files)
    if outcome.error:
        store.put(task, {"status": "failed", "error": outcome.error, "command": plan.command(task)})
    else:
        record = {"status": "ok", "figures": outcome.values, "notes": outcome.notes}
        store.put(task, record, outcome.trajectories, outcome.outputs, outcome.transport)


def dry_run(plan: SweepPlan, todo: list[Task], execute: executors.Executor) -> None:
    """Load the scenario once for each law, so that bad input is refused and not a thousand failed rows."""
    first = {task.law: replace(task, keep="none", purpose="dry run") for task in reversed(todo)}
    if plan.grid.vary and not (plan.scenario.is_road and hasattr(plan.scenario, "file")):
        return  # a value that one run refuses is that run's failure
    for _, outcome in execute(first.values()):
        if outcome.bad_input:
            raise InputError(outcome.error)


def _run_tasks(plan: SweepPlan, store: Store, execute: executors.Executor, todo: list[Task], progress: bool) -> None:
    with progress_bar("Runs", plan.grid.size(), progress, done=plan.grid.size() - len(todo)) as advance:
        for task, outcome in execute(todo):
            store_outcome(plan, store, task, outcome)
            advance()


def _describe_laws(plan: SweepPlan, execute: executors.Executor) -> dict[str, Any]:
    """Return each law's parameters, spacing and stability. A user's law may crash or hang, so workers do this."""
    tasks = []
    for label in plan.laws:
        candidates = (Task(label, 1, 0, point, purpose="describe") for point in plan.grid.points())
        tasks.append(next(task for task in candidates if not plan.why_infeasible(task)))
    found = {
        task.law: outcome.values or {"verdict": f"String stability was not checked: {outcome.error}"}
        for task, outcome in execute(tasks)
    }
    return {label: found[label] for label in plan.laws}


def _seeds_needed(result: Sweep, precision: float, relative: bool) -> int:
    """Estimate the seeds that the precision needs, given that an interval narrows with their square root.

    The estimate is rough, so it is at most half as many again as there are.
    """
    table, seeds = result.table[result.table["runs"] > 0], result.grid.seeds
    if "outflow_veh_h" not in table or table["outflow_veh_h"].isna().all():
        return seeds
    wanted = precision * table["outflow_veh_h"] if relative else precision
    worst = (table["outflow_veh_h_ci95"] / wanted).max()
    return min(math.ceil(seeds * min(worst, 2) ** 2), math.ceil(1.5 * seeds)) if worst > 1 else seeds


def _read_precision(precision: float | str, scenario: Scenario) -> tuple[float, bool]:
    text = str(precision).strip()
    try:
        value = float(text.removesuffix("%"))
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise InputError(f"Precision {text!r} must be a half-width above 0, such as 20 (veh/h) or 1%.")
    if not scenario.is_road:
        raise InputError(f"Precision is about outflow, and {scenario.name} has none.")
    if value < 1 and not text.endswith("%"):
        raise InputError(
            f"Precision is in veh/h, and {text} is less than one car an hour. Did you mean {100 * value:g}%?"
        )
    return (value / 100, True) if text.endswith("%") else (value, False)


def sweep(
    scenario: ScenarioSource,
    laws: Any = None,
    *,
    penetration: Any = None,
    seeds: int | None = None,
    first_seed: int = 1,
    vary: Mapping[str, Any] | None = None,
    settings: Changes | None = None,
    out: PathLike | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    precision: float | str | None = None,
    max_seeds: int = MAX_SEEDS,
    time_limit: float = TIME_LIMIT,
    keep_trajectories: bool = False,
    backend: str | None = None,
    progress: bool = False,
    measures: Any = None,
    watch: Any = None,
) -> Sweep:
    """Run a scenario over laws, penetration rates, seeds and any settings. The same call resumes.

    Parameters
    ----------
    laws, penetration, seeds
        By default the scenario's ``[sweep]``. `laws` holds names or objects, or maps labels to them.
    vary
        Dotted keys with their values; every combination is run.
    out
        The folder that stores each run as it finishes; by default under ``results``.
    jobs
        Worker processes; by default one per core.
    scheduler
        The address of a Dask scheduler, or a `distributed.Client`.
    precision, max_seeds
        Add seeds, up to the cap, until each 95% interval of outflow is at most ± this: veh/h or ``"1%"``.
    time_limit
        Seconds of wall clock after which a run counts as hung.
    measures
        Your own: functions of a run that return a number or a dict of numbers, as a list or by name.
    watch
        As for `run`. Each run gets a fresh copy of it, with any state that it has now.
    """
    loaded = load_scenario(scenario, settings)
    plan = make_plan(loaded, source_name(scenario, loaded), laws, penetration, seeds, first_seed, vary)
    plan.require_a_solution()
    target = None if precision is None else _read_precision(precision, loaded)
    if target:
        plan.with_seeds(max_seeds)  # refuses at once if the cap is too large
        plan = plan.with_seeds(max(plan.grid.seeds, min(3, max_seeds)))
    check_backend(backend)
    if (jobs is not None and jobs < 1) or not time_limit > 0:
        raise InputError("The number of jobs and the time limit must be above 0.")
    plan = replace(plan, watch=None if watch is None else NamedWatch.of(watch, loaded))
    job = Job.of(plan, backend, own_measures.choose_measures(measures), is_remote=scheduler is not None)
    plan = replace(plan, notes=(*plan.notes, *input_notes(plan, job), *job.held_files.warnings()))
    fingerprints = {label: law.identity(loaded) for label, law in plan.laws.items()}
    varied_files = {name: digest(cars) for name, cars in job.cars.items()}
    varied_files |= job.input_fingerprints() if "file" in plan.grid.vary else {}
    shared = identity_of(plan, job), fingerprints, varied_files | job.held_files.fingerprints()
    store = Store(Path(out)) if out is not None else Store.default("sweep", f"sweep-{file_name(loaded.name)}", *shared)
    unused_flags = {
        "--jobs has no effect with --scheduler: the workers' threads decide.": jobs and scheduler is not None,
        "--max-seeds has no effect without --precision. For a number of seeds, use --seeds.": (
            max_seeds != MAX_SEEDS and not target
        ),
        f"--backend has no effect: {loaded.name} runs in the platoon engine.": (backend and not loaded.is_road),
    }
    for note in (*plan.notes, *filter(unused_flags.get, unused_flags)):  # before the night, not after it
        warnings.warn(note, ResultWarning, 2)
    with locked(store.folder):
        about = store.check(*shared) | {"versions": versions()} | describe_users_scenario(loaded)
        about |= {"watch": plan.watch.name} if plan.watch else {}
        vary = {key: [job.resolved(key, value) for value in values] for key, values in plan.grid.vary.items()}
        about["kept"] = keep_inputs(
            store.folder, loaded, plan.laws.values(), job.inputs, plan.watch, job.measures, vary=vary
        )
        with open_workers(job, jobs, scheduler, time_limit) as execute:
            result = _carry_out(plan, store, execute, about, target, max_seeds, keep_trajectories, progress)
    for note in result.notes:
        if note not in plan.notes:
            warnings.warn(note, ResultWarning, 2)
    return result


def _carry_out(
    plan: SweepPlan,
    store: Store,
    execute: executors.Executor,
    about: dict[str, Any],
    target: tuple[float, bool] | None,
    max_seeds: int,
    keep_all: bool,
    progress: bool,
) -> Sweep:
    """Run the tasks that are not yet stored, add seeds until the `target` precision is met, and write the tables."""
    from sumo_vtg.sweeps.results import load_sweep

    def describe(**more: Any) -> None:
        store.describe(plan.scenario.model_dump(), grid=asdict(plan.grid), **about, **more)

    tried = 0
    while True:
        tasks = plan.grid.tasks(keep_all)
        todo = [task for task in tasks[tried:] if not plan.why_infeasible(task) and not store.is_done(task)]
        if not tried:
            dry_run(plan, todo, execute)
        describe()
        for task in tasks[tried:]:
            if cause := plan.why_infeasible(task):
                store.put(task, {"status": "failed", "infeasible": True, "error": cause})
        _run_tasks(plan, store, execute, todo, progress)
        tried = len(tasks)
        needed = _seeds_needed(load_sweep(store.folder), *target) if target else 0
        if min(needed, max_seeds) <= plan.grid.seeds:
            break
        plan = plan.with_seeds(min(needed, max_seeds))

    short = needed > plan.grid.seeds
    notes = [f"The precision asked for was not reached within {plan.grid.seeds} seeds."] if short else []
    if hidden := store.count() - plan.grid.size():
        notes.append(
            f"The folder holds {hidden} more runs from earlier commands. Ask for them too to have them in the tables."
        )
    laws = _describe_laws(plan, execute)
    notes += [message for law in laws.values() for message in law.pop("warnings", ())]
    describe(notes=[*plan.notes, *notes], laws=laws)
    result = load_sweep(store.folder)
    result.write_tables()
    return result
