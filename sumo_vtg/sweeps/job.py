"""What a worker does: one task in, one outcome out."""

import gzip
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sumo_vtg.errors import InputError, ResultWarning, RunError
from sumo_vtg.files import digest, make_folder, read_bytes, require_files, to_csv
from sumo_vtg.laws import IDM
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.loading import change
from sumo_vtg.settings.schema import PlatoonScenario, Replay, Scenario, SumoScenario, UserRoad
from sumo_vtg.sumo.bundle import Bundle, FileNames, pack
from sumo_vtg.sumo.launch import choose_backend
from sumo_vtg.sumo.options import redirect_outputs
from sumo_vtg.sweeps.plan import Plan, Task, at_point
from sumo_vtg.versions import code_in_memory, code_on_disk

_NOBODYS = LawChoice("idm", "idm", IDM)  # for penetration 0


@dataclass
class Outcome:
    figures: dict[str, Any] = field(default_factory=dict)
    error: str = ""
    bad_input: bool = False
    trajectories: bytes = b""
    """Gzipped CSV."""
    outputs: dict[str, bytes] = field(default_factory=dict)
    """The files that `sumo_options` name."""
    is_lost: bool = False
    """There is no result, through no fault of the run: its worker has gone, or has other code than the job."""


@dataclass(frozen=True)
class Job:
    """All that a worker needs besides the task. It holds the files themselves, not their paths."""

    scenario: Scenario
    laws: dict[str, LawChoice]
    inputs: dict[str, Bundle | bytes]
    """A config's files, or a recording, by the setting `file`."""
    backend: str | None
    code: str
    """The fingerprint of the code that is to make all runs."""

    @classmethod
    def of(cls, plan: Plan, backend: str | None) -> "Job":
        scenario, inputs = plan.scenario, dict[str, Bundle | bytes]()
        if isinstance(scenario, UserRoad | Replay):
            for file in map(str, plan.grid.vary.get("file", [scenario.file])):
                require_files(file)
                inputs[file] = pack(Path(file).resolve()) if isinstance(scenario, UserRoad) else read_bytes(file)
        return cls(scenario, plan.laws, inputs, backend, code_on_disk())

    def input_fingerprints(self) -> dict[str, str]:
        return {file: digest(x) if isinstance(x, bytes) else x.fingerprint() for file, x in self.inputs.items()}

    @cached_property
    def _recordings(self) -> dict[tuple[Any, ...], Any]:
        return {}

    def _platoon(self, scenario: PlatoonScenario, law: LawChoice, task: Task, folder: Path) -> Outcome:
        from sumo_vtg.design.platoon_runs import run_platoon
        from sumo_vtg.readers import read_recording

        recording = None
        if isinstance(scenario, Replay):
            key, data = (scenario.file, scenario.start, scenario.end), self.inputs[scenario.file]
            if key not in self._recordings and isinstance(data, bytes):
                (copy := folder / Path(scenario.file).name).write_bytes(data)
                self._recordings[key] = read_recording(copy, scenario.start, scenario.end)
            recording = self._recordings[key]
        result = run_platoon(scenario, law, task.seed, recording)
        figures = {key: value for key, value in result.summary.items() if key != "followers"}
        return Outcome(figures, trajectories=_packed(result.trajectories) if task.keep == "all" else b"")

    def _road(self, scenario: SumoScenario, law: LawChoice, task: Task, folder: Path) -> Outcome:
        from sumo_vtg.roads.simulation import Simulation

        outputs, names = make_folder(folder / ".outputs"), FileNames()
        if scenario.sumo_options:
            arguments = redirect_outputs(scenario.sumo_options, lambda name: outputs / names[Path(name)])
            scenario = scenario.model_copy(update={"sumo_options": arguments})
        bundle = self.inputs[scenario.file] if isinstance(scenario, UserRoad) else None
        assert not isinstance(bundle, bytes)
        simulation = Simulation(scenario, law, task.penetration, task.seed, bundle)
        plugin = simulation.run(folder, choose_backend(self.backend), task.keep, dry=task.purpose == "rehearse")
        return Outcome(
            plugin.summary(),
            trajectories=b"" if task.keep == "none" else _packed(plugin.trajectories()),
            outputs={path.name: path.read_bytes() for path in outputs.iterdir()},
        )

    def perform(self, task: Task, scratch: str | None = None) -> Outcome:
        outcome = self._attempt(task, scratch)
        return outcome if code_in_memory() == self.code else Outcome(is_lost=True)

    def _attempt(self, task: Task, scratch: str | None) -> Outcome:
        try:
            scenario = change(self.scenario, task.settings)
            law = at_point(self.laws[task.law], task.settings) if task.law in self.laws else _NOBODYS
            if task.purpose == "describe":
                return Outcome(_describe(law, scenario, task.varied))
            with TemporaryDirectory(dir=scratch) as folder, warnings.catch_warnings():
                warnings.simplefilter("ignore", ResultWarning)  # the sweep warns once, from the figures
                if isinstance(scenario, PlatoonScenario):
                    return self._platoon(scenario, law, task, Path(folder))
                assert isinstance(scenario, SumoScenario)
                return self._road(scenario, law, task, Path(folder))
        except (InputError, RunError) as error:
            return Outcome(error=str(error), bad_input=isinstance(error, InputError))
        except Exception as error:
            return Outcome(error=f"{type(error).__name__}: {error}")


def _describe(law: LawChoice, scenario: Scenario, varied: dict[str, Any]) -> dict[str, Any]:
    from sumo_vtg.design.stability import equilibrium_gaps, verdict

    where = f"At {', '.join(f'{key} = {value}' for key, value in varied.items())}: " if varied else ""
    gaps = equilibrium_gaps(law, scenario)
    return {"parameters": law.describe(scenario), "verdict": where + verdict(law, scenario), "gaps": gaps}


def _packed(table: Any) -> bytes:
    return gzip.compress(to_csv(table).encode(), compresslevel=1, mtime=0)
