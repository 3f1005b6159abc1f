"""The parts of an assessment: the tasks of each, and what a worker does for one."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sumo_vtg.common.files import plain
from sumo_vtg.common.versions import code_in_memory
from sumo_vtg.errors import USER_ERRORS, InputError, RunError
from sumo_vtg.runs.loading import load_scenario
from sumo_vtg.search.worst_case import TRIES, manoeuvre_case, search_case
from sumo_vtg.settings.choice import HUMAN, LawChoice, driven_cars
from sumo_vtg.settings.loading import change
from sumo_vtg.settings.scenario import RunOutput, RunRequest, Scenario
from sumo_vtg.settings.schema import Measure, Settings
from sumo_vtg.simulation.simulation import run_request
from sumo_vtg.sweeps.held_files import HeldFiles, check_after_run
from sumo_vtg.sweeps.job import NO_LAW, Outcome, setup_notes
from sumo_vtg.sweeps.plan import Task

PARTS = ("stability", "safety", "worst-case", "comfort", "capacity")
RATES = (0.5, 1.0)
STABLE = "string-stable"
"""The verdict on a law that is string-stable at all speeds. If some were left out, the others follow it."""
_KM_H = 1 / 3.6
SAFETY_CASES: list[tuple[str, dict[str, float]]] = [
    *(("stopped-car", {"start.speed": speed * _KM_H}) for speed in (70, 100, 130)),
    *(("slower-car", {"start.speed": v * _KM_H, "leader.speed": vl * _KM_H}) for v, vl in ((100, 20), (130, 60))),
    ("braking", {"leader.speed": 50 * _KM_H}),
    ("hard-braking", {"leader.speed": 30.0}),
    ("gentle-stop", {"leader.speed": 15.0}),
    ("fast-cut-in", {"start.speed": 120 * _KM_H}),
    *(("cut-out", {"leader.speed": speed * _KM_H}) for speed in (50, 70)),
]
"""Each case's scenario with its settings, of which the first is the car's speed."""
_ROAD_MEASURES = (
    "outflow_veh_h",
    "ramp_veh_h",
    "fuel_g_km",
    "override_share",
    "collisions",
    "teleports",
    "filter_share",
)


def tasks_of(part: str, law: str, actuator: str, seeds: range) -> Iterator[Task]:
    """Yield the tasks of one part for one law and actuator. Only capacity takes more than the first seed."""
    where = {"part": part, "actuator": actuator}
    if part != "capacity":
        yield Task(law, 1.0, seeds[0], where)
        return
    for seed in seeds:
        yield Task(HUMAN, 0.0, seed, where | {"actuator": ""})
        yield from (Task(law, rate, seed, where) for rate in RATES)


def _row(case: str, measure: str, value: Any, verdict: str = "", **more: Any) -> dict[str, Any]:
    """Return a row of `assessment.csv`."""
    return {"case": case, "figure": measure, "value": value, "verdict": verdict, **more}


@dataclass(frozen=True)
class AssessJob:
    """All that a worker needs for an assessment's tasks. `code` is the fingerprint of the code that must do them."""

    road: Scenario
    laws: dict[str, LawChoice]
    actuators: Mapping[str, dict[str, float]]
    code: str
    held_files: HeldFiles

    def _car_settings(self, task: Task) -> dict[str, Any]:
        """Return the settings of the law and its car, for a scenario that is no road."""
        shared = self.road.model_dump(include=Settings.model_fields.keys() - {"measure", "variants"})
        shared["measure"] = self.road.measure.model_dump(include=set(Measure.model_fields))
        shared["cars"] = driven_cars(self.laws[task.law].members[0], self.road)[:1]
        return shared | {"actuator": self.actuators[task.varied["actuator"]]}

    def _simulate(self, scenario: Scenario, task: Task, folder: Path) -> RunOutput:
        law = self.laws.get(task.law, NO_LAW)
        return run_request(scenario, RunRequest(law, task.penetration, task.seed, None, folder, "none"))

    def _law_of_one_car(self, task: Task) -> LawChoice:
        if (law := self.laws[task.law]).members != [law]:
            raise InputError(f"{law.label} is a mix, and this part is for one car. {law.single_law_hint}")
        return law

    def _one_car_summary(self, name: str, task: Task, folder: Path, more: Mapping[str, Any]) -> dict[str, Any]:
        self._law_of_one_car(task)
        scenario = change(load_scenario(name, self._car_settings(task)), {"followers": 1, **more})
        return self._simulate(scenario, task, folder).summary

    def _stability(self, task: Task, folder: Path) -> Iterator[dict[str, Any]]:
        from sumo_vtg.design.stability import largest_string_stable_delay, stability

        law, around = self.laws[task.law], self._car_settings(task)
        result = stability(
            law,
            settings=around | {"law": {k: x for k, x in around["law"].items() if law.takes(k) and k not in law.fixed}},
            maps=False,
        )
        if result.string_stable is None:
            raise InputError(result.verdict)
        is_settled = result.speeds["loop_stable"].ne(False).all()
        where = f" at {result.judged_speeds}" if result.left_out else ""
        verdict = STABLE + where if result.string_stable else f"not {STABLE}"
        yield _row(
            "", "peak_gain", result.summary["peak_gain"] if is_settled else math.nan, verdict, note=result.verdict
        )
        yield _row(
            "", "max_string_stable_delay_s", largest_string_stable_delay(law, change(Settings(), around)), verdict
        )

    def _safety(self, task: Task, folder: Path) -> Iterator[dict[str, Any]]:
        for name, settings in SAFETY_CASES:
            for is_on in (False, True):
                found = self._one_car_summary(name, task, folder, {**settings, "safety.filter": is_on})
                where = {"speed": round(next(iter(settings.values())), 2), "filter": is_on}
                yield from (
                    _row(name, x, found[x], found["verdict"], **where) for x in ("min_gap_m", "impact_speed_m_s")
                )

    def _worst_case(self, task: Task, folder: Path) -> Iterator[dict[str, Any]]:
        case = manoeuvre_case(Settings(), self._car_settings(task))
        found = search_case(case, self._law_of_one_car(task), TRIES, task.seed).summary
        name, is_on = f"braking up to {case.leader.decel:g} m/s²", case.safety.filter
        yield _row(name, "worst_gap_m", found["min_gap_m"], found["verdict"], filter=is_on, note=found["manoeuvre"])
        yield _row("", "survives_decel_m_s2", found["survives_decel_m_s2"], filter=is_on)

    def _comfort(self, task: Task, folder: Path) -> Iterator[dict[str, Any]]:
        found = self._one_car_summary("stop-and-go", task, folder, {})
        for measure in ("accel_of_limit", "decel_of_limit", "jerk_of_limit"):
            verdict = "crashed" if found["collisions"] else "within" if found[measure] <= 1 else "exceeds"
            yield _row("stop-and-go", measure, found[measure], verdict, filter=self.road.safety.filter)

    def _capacity(self, task: Task, output: RunOutput) -> Iterator[dict[str, Any]]:
        found, case, is_on = output.summary, f"{self.road.name} {task.penetration:.0%}", self.road.safety.filter
        for measure in filter(found.__contains__, _ROAD_MEASURES):
            yield _row(case, measure, found[measure], found.get("limited_by") or "", filter=is_on)

    def _assess_part(self, task: Task, folder: Path) -> Outcome:
        if (part := task.varied["part"]) == "capacity":
            road = change(self.road, {"actuator": self.actuators.get(task.varied["actuator"], {})})
            output = self._simulate(road, task, folder)
            return Outcome(plain({"rows": list(self._capacity(task, output))}), transport=output.transport)
        parts = {
            "stability": self._stability,
            "safety": self._safety,
            "worst-case": self._worst_case,
            "comfort": self._comfort,
        }
        return Outcome(plain({"rows": list(parts[part](task, folder))}))

    def perform(self, task: Task, scratch: str | None = None) -> Outcome:
        """Do one part for one law. A part that refuses the law gives a row that says so, and is no failure."""
        with TemporaryDirectory(dir=scratch) as folder, setup_notes() as notes:
            _, in_place = self.held_files.provide(None, self.laws.get(task.law, NO_LAW), Path(folder))
            try:
                outcome = self._assess_part(task, Path(folder))
            except InputError as error:
                outcome = Outcome({"rows": [_row("", "", None, "not applicable", note=str(error))]})
            except RunError as error:
                outcome = Outcome(error=str(error))
            except USER_ERRORS as error:
                outcome = Outcome(error=f"{type(error).__name__}: {error}")
        outcome.notes = notes
        outcome.written_files, outcome.changed_files = check_after_run(in_place)
        return outcome if code_in_memory() == self.code else Outcome(is_lost=True)
