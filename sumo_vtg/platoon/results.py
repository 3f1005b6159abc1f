"""Driving a scenario's course, and measuring it."""

import warnings
from contextlib import suppress

import numpy as np

from sumo_vtg.common.files import plain
from sumo_vtg.errors import InputError, LawError, ResultWarning
from sumo_vtg.measures.crashes import Crash, first_crash
from sumo_vtg.measures.followers import measure_followers, safety_summary
from sumo_vtg.measures.table import count_collisions, total
from sumo_vtg.platoon.base import LEADER, Course, PlatoonScenario
from sumo_vtg.platoon.engine import Drive
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.loading import change
from sumo_vtg.settings.scenario import RunOutput, RunRequest
from sumo_vtg.settings.schema import MAX_KEPT_ROWS

# A platoon has no road to enter or leave, and nothing overrides its law.
_NO_ROAD = {"outflow_veh_h": None, "teleports": 0, "arrived": 0, "backlog": 0, "override_share": 0.0}


def _drive(scenario: PlatoonScenario, course: Course, request: RunRequest) -> Drive:
    return Drive(
        course.time,
        course.leader_speeds,
        course.followers,
        scenario,
        request.own_seed,
        course.newcomer,
        request.progress,
        may_end_early=True,
    )


def _explain(crash: Crash, scenario: PlatoonScenario, request: RunRequest, verdict: str | None) -> str:
    """What the filter would do is tried, not assumed."""
    cause = ""
    if verdict == "unavoidable":
        cause = "Braking at safety.decel from first sight would have crashed too. "
    elif scenario.safety.filter:
        cause = "The filter counts on a leader within sensor.range and safety.leader_decel, and on exact sensors. "
    else:
        careful = change(scenario, {"safety.filter": True})
        with warnings.catch_warnings(), suppress(LawError, InputError):
            warnings.simplefilter("ignore")
            if np.nanmin(_drive(careful, careful.set_course(request), request).gaps[:-1]) > 0:
                cause = "That is the law's doing, and --set safety.filter=true prevents it. "
    return (
        f"Cars collided: first {crash.vehicle} at {crash.time:.15g} s, {crash.impact_speed:.3g} m/s faster than the "
        f"car ahead. {cause}Cars drive on through each other, so later measures mean little."
    )


def run_course(scenario: PlatoonScenario, course: Course, request: RunRequest) -> RunOutput:
    samples, count, step = len(course.time), len(course.followers), scenario.step
    if samples * count > MAX_KEPT_ROWS:
        raise InputError(f"{count} followers over {samples:,} steps is past the cap of {MAX_KEPT_ROWS:,} rows.")
    run = _drive(scenario, course, request)
    table = run.table(course.leader_name)
    followers = measure_followers(table, step, scenario.measure, progress=request.progress)
    behind = table[table["law"] != LEADER]
    if own := list(scenario.own_measures):
        followers[own] = [scenario.measure_follower(rows) for _, rows in behind.groupby("vehicle", sort=False)]
    crash = first_crash(table)
    summary = {
        **scenario.judge(course, table),
        **total(behind, step, scenario.measure).measures(),
        "mean_l2_gain": followers["l2_gain"].mean(),
        "collisions": count_collisions(table),
        "vehicles": len(followers) + 1,
        "controlled_vehicles": int((followers["law"] != HUMAN).sum()),
        **run.fleet.measures(),
        **{key: followers[key].mean(skipna=False) for key in own},
    }
    notes = [
        f"{name} fell out of sensor range and stopped following. Is its set speed too low?"
        for name in table["vehicle"][
            (table["gap"] > scenario.sensor.range) & (table["gap"] > table.groupby("vehicle")["gap"].shift())
        ].unique()
    ]
    if crash and request.keep == "all":
        warnings.warn(_explain(crash, scenario, request, summary.get("verdict")), ResultWarning, 2)
    tables = {"trajectories": table, "vehicles": followers, "recorded": course.recorded}
    kept = {name: rows for name, rows in tables.items() if rows is not None and request.keep == "all"}
    return RunOutput(plain({**summary, **_NO_ROAD, **safety_summary(followers)}), step, kept, notes)
