"""What a worker does: one task in, one outcome out."""

import gzip
import pickle
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import getitem
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Any, Protocol, Self

from sumo_vtg.common.contents import Contents
from sumo_vtg.common.files import make_folder, to_csv
from sumo_vtg.common.manifest import Study
from sumo_vtg.common.user_code import pickled
from sumo_vtg.common.versions import code_in_memory, code_on_disk
from sumo_vtg.errors import USER_ERRORS, CompilerWarning, InputError, ResultWarning, RunError, SetupWarning
from sumo_vtg.laws import IDM
from sumo_vtg.runs.result import Run
from sumo_vtg.runs.watch import NamedWatch
from sumo_vtg.settings.base import flatten
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.loading import change
from sumo_vtg.settings.scenario import SAMPLES, InputFiles, RunRequest, Scenario
from sumo_vtg.simulation.simulation import open_request, run_request
from sumo_vtg.sumo.bundle import FileNames
from sumo_vtg.sweeps import own_measures
from sumo_vtg.sweeps.held_files import ALL_LAWS, HeldFiles, check_after_run, law_contents
from sumo_vtg.sweeps.plan import SweepPlan, Task

_MAY_NAME_FILES = {"cars", "cut_in", "cut_in.car", "demand.mainline", "demand.ramp", "road.on_ramps"}
NO_LAW = LawChoice("idm", "idm", IDM)  # it stands for the law at penetration 0, and drives nobody


@dataclass
class Outcome:
    """What a worker sends back for one task."""

    values: dict[str, Any] = field(default_factory=dict)
    """What the task has found, such as a run's summary."""
    error: str = ""
    bad_input: bool = False
    trajectories: bytes = b""
    """The trajectories as gzipped CSV, if they are to be kept."""
    outputs: dict[str, bytes] = field(default_factory=dict)
    """The files that `sumo_options` name."""
    transport: str = ""
    """How calls reached SUMO."""
    notes: list[str] = field(default_factory=list)
    """The text of each `SetupWarning` of the run."""
    written_files: list[str] = field(default_factory=list)
    """The files that a law holds and has written to."""
    changed_files: list[str] = field(default_factory=list)
    """The other files that a law holds, and that are no longer as they were when the study began."""
    is_lost: bool = False
    """True if there is no result, through no fault of the run: its worker has gone, or has other code than the job."""


class Work(Protocol):
    """Something that is sent to a worker once, and then performs that worker's tasks."""

    def perform(self, task: Task, scratch: str | None = None) -> Outcome: ...


@dataclass(frozen=True)
class Job:
    """All that a worker needs besides the task. It holds the files themselves, not their paths."""

    scenario: Scenario
    laws: dict[str, LawChoice]
    inputs: dict[str, InputFiles | None]
    """The input files, by the value of the setting `file`."""
    cars: dict[str, Any]
    """The varied values that may name files, with those files read. The keys are from `_assignment`."""
    backend: str | None
    code: str
    """The fingerprint of the code that is to make all runs."""
    measures: own_measures.Measures
    watch: bytes
    """The pickled watch, or the pickle of None. Each run gets a new one, so that no state passes between runs."""
    held_files: HeldFiles

    @classmethod
    def of(cls, plan: SweepPlan, backend: str | None, measures: own_measures.Measures, is_remote: bool) -> Self:
        """With `is_remote`, the workers may have other disks, and so the files that the laws hold are packed too."""
        files = [change(plan.scenario, {"file": file}) for file in plan.grid.vary.get("file", ())] or [plan.scenario]
        inputs = {getattr(scenario, "file", ""): scenario.read_inputs() for scenario in files}
        cars = {
            _assignment(key, value): reduce(getitem, key.split("."), change(plan.scenario, {key: value}).model_dump())
            for key in plan.grid.vary.keys() & _MAY_NAME_FILES
            for value in plan.grid.vary[key]
        }
        varied = [values for key, values in plan.grid.vary.items() if key.partition(".")[0] in ("law", "variants")]
        of_all = ALL_LAWS, Contents(varied, plan.watch and plan.watch.function)
        held_files = HeldFiles.of([*law_contents(plan.laws.values(), plan.scenario), of_all], travel=is_remote)
        watch = pickled(plan.watch, "The watch")
        return cls(plan.scenario, plan.laws, inputs, cars, backend, code_on_disk(), measures, watch, held_files)

    def resolved(self, key: str, value: Any) -> Any:
        """Return a varied value, with the content of any file of cars or counts that it names."""
        return self.cars.get(_assignment(key, value), value)

    def inputs_of(self, scenario: Scenario) -> InputFiles | None:
        return self.inputs[getattr(scenario, "file", "")]

    def input_fingerprints(self) -> dict[str, str]:
        return {file: inputs.fingerprint() for file, inputs in self.inputs.items() if inputs}

    def _run(self, scenario: Scenario, law: LawChoice, watch: NamedWatch | None, task: Task, folder: Path) -> Outcome:
        outputs, names = make_folder(folder / ".outputs"), FileNames()
        keep = "all" if self.measures else task.keep
        inputs = self.inputs_of(scenario)
        request = RunRequest(law, task.penetration, task.seed, inputs, folder, keep, self.backend, watch=watch)
        redirected = scenario.with_outputs(lambda name: outputs / names[Path(name)])
        if task.purpose == "dry run":
            open_request(redirected, request).close()
            return Outcome()
        result = run_request(redirected, request)

        values = {key: value for key, value in result.summary.items() if key != "followers"}
        trajectories = b""
        if result.tables and task.keep != "none" and (scenario.is_road or task.keep == "all"):
            table, values["road"] = result.tables["trajectories"], result.road
            if keep != task.keep:  # the user's measures needed all steps, but only a sample is stored
                times = table["time"].unique()
                table = table[table["time"].isin(times[:: max(len(times) // SAMPLES, 1)])]
            trajectories = gzip.compress(to_csv(table).encode(), compresslevel=1, mtime=0)
        if self.measures:
            run = Run.of(scenario, request, result, Study("run", "", ""), [])
            values["own"] = own_measures.evaluate(self.measures, run)
        files = {path.name: path.read_bytes() for path in outputs.iterdir()}
        return Outcome(values, trajectories=trajectories, outputs=files, transport=result.transport)

    def analyse(self, law: LawChoice, scenario: Scenario, task: Task) -> dict[str, Any]:
        """Do a task that is no run. A subclass can add further purposes."""
        return _describe(law, scenario, task.varied)

    def perform(self, task: Task, scratch: str | None = None) -> Outcome:
        outcome = self._attempt(task, scratch)
        return outcome if code_in_memory() == self.code else Outcome(is_lost=True)

    def _attempt(self, task: Task, scratch: str | None) -> Outcome:
        try:
            point = {key: self.resolved(key, value) for key, value in task.settings.items()}
            scenario = change(self.scenario, point)
            law = self.laws[task.law].at_point(flatten(task.settings)) if task.law in self.laws else NO_LAW
            parts, copies = (law, scenario.law, pickle.loads(self.watch)), Path(scratch or gettempdir())
            (law, parameters, watch), in_place = self.held_files.provide(parts, law, copies)
            scenario = scenario.model_copy(update={"law": parameters})
            if task.purpose not in ("run", "dry run"):
                return Outcome(self.analyse(law, scenario, task))
            with TemporaryDirectory(dir=scratch) as folder, setup_notes() as notes:
                outcome = self._run(scenario, law, watch, task, Path(folder))
            written, changed = check_after_run(in_place)
            return replace(outcome, notes=notes, written_files=written, changed_files=changed)
        except (InputError, RunError) as error:
            return Outcome(error=str(error), bad_input=isinstance(error, InputError))
        except USER_ERRORS as error:
            return Outcome(error=f"{type(error).__name__}: {error}")


@contextmanager
def setup_notes() -> Iterator[list[str]]:
    """Yield a list that has the text of each `SetupWarning` once the block has ended.

    Other warnings about the result are dropped, since a sweep gives those once, from the stored measures.
    """
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore", ResultWarning)
        warnings.simplefilter("always", SetupWarning)
        yield notes
    notes += dict.fromkeys(str(each.message) for each in caught if each.category is SetupWarning)
    for each in caught:
        if each.category is not SetupWarning:  # a user's law may have something to say
            warnings.showwarning(each.message, each.category, each.filename, each.lineno)


def _assignment(key: str, value: Any) -> str:
    return f"{key} = {value}"


def _describe(law: LawChoice, scenario: Scenario, varied: dict[str, Any]) -> dict[str, Any]:
    """Return what a sweep's manifest says of one law: its parameters, its stability, and its equilibrium gaps."""
    from sumo_vtg.design.stability import equilibrium_gaps, stability_verdict

    where = f"At {', '.join(f'{key} = {value}' for key, value in varied.items())}: " if varied else ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CompilerWarning)
        gaps = equilibrium_gaps(law, scenario)
        is_stable, verdict = stability_verdict(law, scenario)
    about = {"parameters": law.describe(scenario), "string_stable": is_stable, "verdict": where + verdict, "gaps": gaps}
    return about | {"warnings": sorted({str(x.message) for x in caught if x.category is CompilerWarning})}
