"""What a worker does: one task in, one outcome out."""

import gzip
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sumo_vtg.errors import InputError, ResultWarning, RunError
from sumo_vtg.files import digest, read_bytes, to_csv
from sumo_vtg.laws import IDM
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.loading import change
from sumo_vtg.settings.schema import PlatoonScenario, Replay, Scenario, SumoScenario, UserRoad
from sumo_vtg.sumo.bundle import Bundle, pack
from sumo_vtg.sumo.launch import choose_backend
from sumo_vtg.sweeps.plan import Plan, Task


@dataclass
class Outcome:
    figures: dict[str, Any] = field(default_factory=dict)
    error: str = ""
    bad_input: bool = False
    trajectories: bytes = b""
    """Gzipped CSV."""


@dataclass(frozen=True)
class Job:
    """All that a worker needs besides the task. It holds the files themselves, not their paths."""

    scenario: Scenario
    laws: dict[str, LawChoice]
    bundle: Bundle | None
    recording: bytes
    backend: str | None

    @classmethod
    def of(cls, plan: Plan, backend: str | None) -> "Job":
        scenario = plan.scenario
        bundle = pack(Path(scenario.file)) if isinstance(scenario, UserRoad) else None
        recording = read_bytes(scenario.file) if isinstance(scenario, Replay) else b""
        return cls(scenario, plan.laws, bundle, recording, backend)

    def inputs_digest(self) -> str:
        return self.bundle.fingerprint() if self.bundle else digest(self.recording)

    @cached_property
    def _recordings(self) -> dict[tuple[Any, Any], Any]:
        return {}

    def _platoon(self, scenario: PlatoonScenario, law: LawChoice, task: Task, folder: Path) -> Outcome:
        from sumo_vtg.design.platoon_runs import run_platoon
        from sumo_vtg.readers import read_recording

        recording = None
        if isinstance(scenario, Replay):
            window = scenario.start, scenario.end
            if window not in self._recordings:
                (copy := folder / Path(scenario.file).name).write_bytes(self.recording)
                self._recordings[window] = read_recording(copy, *window)
            recording = self._recordings[window]
        result = run_platoon(scenario, law, task.seed, recording)
        figures = {key: value for key, value in result.summary.items() if key != "followers"}
        return Outcome(figures, trajectories=_packed(result.trajectories) if task.keep == "all" else b"")

    def _road(self, scenario: SumoScenario, law: LawChoice, task: Task, folder: Path) -> Outcome:
        from sumo_vtg.roads.simulation import Simulation

        simulation = Simulation(scenario, law, task.penetration, task.seed, self.bundle)
        plugin = simulation.run(folder, choose_backend(self.backend), task.keep, dry=task.purpose == "rehearse")
        return Outcome(plugin.summary(), trajectories=b"" if task.keep == "none" else _packed(plugin.trajectories()))

    def perform(self, task: Task, scratch: str | None = None) -> Outcome:
        try:
            scenario = change(self.scenario, task.varied)
            law = self.laws.get(task.law) or LawChoice("idm", "idm", IDM)  # it drives nobody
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
