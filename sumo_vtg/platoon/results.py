"""The trajectories and the measures of a platoon that has been driven."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sumo_vtg.common.files import plain
from sumo_vtg.errors import InputError, LawError, ResultWarning
from sumo_vtg.measures.crashes import Crash, first_crash
from sumo_vtg.measures.followers import measure_followers, safety_summary
from sumo_vtg.measures.table import COMMANDS, count_collisions, make_table, total
from sumo_vtg.platoon.base import PlatoonScenario
from sumo_vtg.platoon.course import LEADER
from sumo_vtg.platoon.engine import PlatoonEngine
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.loading import change
from sumo_vtg.settings.scenario import RunOutput, RunRequest
from sumo_vtg.settings.schema import CAR_LENGTH

# A platoon has no road to enter or leave, and nothing overrides its law.
_NO_ROAD = {"outflow_veh_h": None, "teleports": 0, "arrived": 0, "backlog": 0, "override_share": 0.0}


def _trajectories(engine: PlatoonEngine) -> pd.DataFrame:
    """Return a row for each car and sample so far. After a collision the cars drive on, at a negative gap."""
    driven, leader_name, step = slice(engine.sample + 1), engine.course.leader_name, engine.fleet.timing.step
    time, leader_speeds = engine.time[driven], engine.speeds[-1, driven]
    position, nothing = np.cumsum(leader_speeds) * step - leader_speeds[0] * step, np.full(len(time), np.nan)
    cars = [(leader_name, LEADER, position, leader_speeds, nothing, np.full(len(time), None), nothing)]
    ahead_name, ahead_position, ahead_speed = np.full(len(time), leader_name, object), position, leader_speeds
    for row in engine.order[1:]:
        follower, gaps, speeds = engine.followers[row], engine.gaps[row, driven], engine.speeds[row, driven]
        position, is_there = ahead_position - CAR_LENGTH - gaps, ~np.isnan(speeds)
        cars.append((follower.name, follower.label, position, speeds, gaps, ahead_name, ahead_speed))
        ahead_name = np.where(is_there, follower.name, ahead_name)
        ahead_position = np.where(is_there, position, ahead_position)
        ahead_speed = np.where(is_there, speeds, ahead_speed)

    keys = ("vehicle", "law", "position", "speed", "gap", "leader", "leader_speed")
    tables = []
    for car in cars:
        columns: dict[str, Any] = {"time": time, **dict(zip(keys, car, strict=True))}
        columns["acceleration"] = np.nan_to_num(np.diff(columns["speed"], prepend=np.nan) / step)
        tables.append(make_table(columns).dropna(subset="speed").astype({"leader": object}))
    return pd.concat(tables, ignore_index=True)


def _commands(engine: PlatoonEngine) -> pd.DataFrame:
    """Return the law's answer and the command for each row of `_trajectories`. Humans and the leader have none."""
    driven = slice(engine.sample + 1)
    is_human = [row >= len(engine.followers) or engine.followers[row].label == HUMAN for row in engine.order]
    values = np.where(np.array(is_human)[:, None], np.nan, engine.commands[:, engine.order, driven])
    return pd.DataFrame(values[:, ~np.isnan(engine.speeds[engine.order, driven])].T, columns=COMMANDS)


def _explain(crash: Crash, scenario: PlatoonScenario, request: RunRequest, verdict: str | None) -> str:
    """Return the warning about a crash. Whether the safety filter would have prevented it is tried, not assumed."""
    cause = ""
    if verdict == "unavoidable":
        cause = "Braking at safety.decel from first sight would have crashed too. "
    elif scenario.safety.filter:
        cause = "The filter counts on a leader within sensor.range and safety.leader_decel, and on exact sensors. "
    elif not request.is_stepped:  # a caller's own accelerations cannot be tried again
        careful = change(scenario, {"safety.filter": True})
        with warnings.catch_warnings(), suppress(LawError, InputError):
            warnings.simplefilter("ignore")
            engine = PlatoonEngine(careful.set_course(request), careful, request.own_seed, may_end_early=True)
            engine.run_to_end(request.progress)
            if np.nanmin(engine.gaps[:-1, : engine.sample + 1]) > 0:
                cause = "That is the law's doing, and --set safety.filter=true prevents it. "
    return (
        f"Cars collided: first {crash.vehicle} at {crash.time:.15g} s, {crash.impact_speed:.3g} m/s faster than the "
        f"car ahead. {cause}Cars drive on through each other, so later measures mean little."
    )


def measure_platoon(scenario: PlatoonScenario, engine: PlatoonEngine, request: RunRequest) -> RunOutput:
    """Return the measures and the tables of the steps that the engine has driven."""
    course, step, table = engine.course, scenario.step, _trajectories(engine)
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
        **engine.fleet.measures(),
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
    kept |= {"commands": _commands(engine)} if kept else {}
    return RunOutput(plain({**summary, **_NO_ROAD, **safety_summary(followers)}), step, kept, notes)
