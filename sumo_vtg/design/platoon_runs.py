"""The scenarios of the platoon engine: a cut-in, a speed step, and a recorded leader."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sumo_vtg.compiled import Floats
from sumo_vtg.design.lineup import follower, line_up
from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.field import find_platoon, safety_summary
from sumo_vtg.files import plain
from sumo_vtg.measures.followers import measure_followers, step_response
from sumo_vtg.measures.table import count_collisions, total
from sumo_vtg.platoon import LEADER, Newcomer, simulate_platoon
from sumo_vtg.readers import Recording, read_recording
from sumo_vtg.settings.choice import HUMAN, LawChoice
from sumo_vtg.settings.schema import CAR_LENGTH, MAX_KEPT_ROWS, CutIn, PlatoonScenario, Replay, SpeedStep


class PlatoonRun(NamedTuple):
    summary: dict[str, Any]
    trajectories: pd.DataFrame
    followers: pd.DataFrame
    notes: list[str]
    recorded: pd.DataFrame | None


def _scripted(scenario: CutIn | SpeedStep, choice: LawChoice, seed: int) -> pd.DataFrame:
    time: Floats = (np.arange(round(scenario.duration / scenario.step) + 1, dtype=np.float64) * scenario.step).round(6)
    speeds, newcomer = np.full(len(time), scenario.leader.speed), None
    followers = line_up(scenario, choice, scenario.leader.speed, {})
    _check_size(len(time), len(followers))
    moment = scenario.cut_in.time if isinstance(scenario, CutIn) else scenario.leader.time
    at = round(moment / scenario.step)
    if at >= len(time) - 1:
        raise InputError(f"The run ends at {scenario.duration:g} s, before its event at {moment:g} s.")
    if isinstance(scenario, SpeedStep):
        if scenario.leader.new_speed == scenario.leader.speed:
            raise InputError("leader.new_speed equals leader.speed, so there is no step.")
        speeds[at:] = scenario.leader.new_speed
    else:
        cut = scenario.cut_in
        if cut.behind >= len(followers) or followers[cut.behind].gap <= CAR_LENGTH:
            raise InputError(f"cut_in.behind = {cut.behind}: there is no gap there that a car fits into.")
        newcomer = Newcomer(follower("cut-in", cut.car, choice, scenario, cut.speed, math.nan), cut.behind, at)
    return simulate_platoon(time, speeds, followers, scenario, seed, newcomer)


def _check_size(samples: int, followers: int) -> None:
    if samples * followers > MAX_KEPT_ROWS:
        raise InputError(f"{followers} followers over {samples:,} steps is past the cap of {MAX_KEPT_ROWS:,} rows.")


def run_platoon(
    scenario: PlatoonScenario, choice: LawChoice, seed: int, recording: Recording | None = None
) -> PlatoonRun:
    notes, recorded = [], None
    if isinstance(scenario, Replay):
        recording = recording or read_recording(scenario.file, scenario.start, scenario.end)
        platoon = find_platoon(recording, scenario.step)
        samples = len(platoon.time) if scenario.duration is None else round(scenario.duration / scenario.step) + 1
        time, speeds = platoon.time[:samples], platoon.leader_speeds[:samples]
        cars = line_up(scenario, choice, speeds[0], platoon.starts)
        _check_size(len(time), len(cars))
        table = simulate_platoon(time, speeds, cars, scenario, seed, leader_name=platoon.leader)
        notes = [*recording.notes, *platoon.notes, *(f"{count} {rule}." for rule, count in recording.cleaning.items())]
        if samples > len(time):
            notes.append(f"duration is cut to the leader's {time[-1] - time[0]:g} s. See `start` and `end`.")
            warnings.warn(notes[-1], ResultWarning, 2)
        if platoon.starts:
            shown = recording.table["vehicle"].isin([platoon.leader, *platoon.starts])
            recorded = recording.table[shown & recording.table["time"].between(time[0], time[-1])]
    else:
        assert isinstance(scenario, CutIn | SpeedStep)
        table = _scripted(scenario, choice, seed)

    followers = measure_followers(table, scenario.step, scenario.measure)
    behind = table[table["law"] != LEADER]
    summary = {
        **total(behind, scenario.step, scenario.measure).figures(),
        "mean_l2_gain": followers["l2_gain"].mean(),
        "collisions": count_collisions(table),
        "vehicles": len(followers) + 1,
        "controlled_vehicles": int((followers["law"] != HUMAN).sum()),
        "rms_jerk_m_s3": np.sqrt((behind.groupby("vehicle")["acceleration"].diff() ** 2).mean()) / scenario.step,
    }
    if isinstance(scenario, SpeedStep):
        leader, cars_rows = scenario.leader, behind.groupby("vehicle", sort=False)
        followers[["rise_time_s", "settling_time_s"]] = [
            step_response(
                rows["time"].to_numpy(), rows["speed"].to_numpy(), leader.time, leader.speed, leader.new_speed
            )
            for _, rows in cars_rows
        ]
        summary |= {key: followers[key].mean(skipna=False) for key in ("rise_time_s", "settling_time_s")}
    for name in table["vehicle"][table["gap"] > scenario.sensor.range].unique():
        notes.append(f"{name} fell out of sensor range and stopped following. Is its set speed too low?")
    if summary["collisions"]:
        notes.append("Cars collided and drove on through each other, so figures after that moment mean little.")
        warnings.warn(notes[-1], ResultWarning, 2)
    # A platoon has no road to enter or leave, and nothing overrides its law.
    no_road = {"outflow_veh_h": None, "teleports": 0, "arrived": 0, "backlog": 0, "override_share": 0.0}
    return PlatoonRun(plain({**summary, **no_road, **safety_summary(followers)}), table, followers, notes, recorded)
