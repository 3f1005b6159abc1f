"""The PettingZoo environment."""

import shutil
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from support import GAMES, assert_same

import sumo_vtg
from sumo_vtg import InputError
from sumo_vtg.envs import parallel_env, score

SHORT = {"duration": 90, "warmup": 0}


def merge(**arguments):
    return parallel_env("merge", **{"penetration": 0.25, "settings": SHORT} | arguments)


def episode(env, seed, policy):
    """Each agent's steps, as its observation, reward, termination, truncation and info."""
    observations, _ = env.reset(seed=seed)
    steps = {}
    while env.agents:
        results = env.step(policy({name: observations[name] for name in env.agents}))
        observations = results[0]
        for name in observations:
            steps.setdefault(name, []).append([result[name] for result in results])
    return steps


def test_pettingzoos_tests_pass_without_a_warning():
    with warnings.catch_warnings(), closing(merge()) as env:
        warnings.filterwarnings("error", module="pettingzoo")
        parallel_api_test(env, num_cycles=1000)
        parallel_seed_test(merge)


def test_agents_come_and_go_with_the_cars_of_the_same_run():
    with closing(merge(law="vtg")) as env:
        steps = episode(env, 3, lambda _: {})
        result = env.simulation.result()
    assert_same(result, run := sumo_vtg.run("merge", "vtg", penetration=0.25, seed=3, settings=SHORT))
    assert set(steps) == set(env.possible_agents) == set(run.vehicles.query("law == 'vtg'")["vehicle"])
    last_seen = run.trajectories.groupby("vehicle")["time"].max()
    ends = {name: tuple(rows[-1][2:4]) for name, rows in steps.items()}
    assert ends == {name: (last_seen[name] < 89.99, last_seen[name] > 89.99) for name in steps}
    assert len(set(ends.values())) == 2


def test_the_reward_is_that_of_the_trajectories():
    with closing(merge(inputs="set_speed")) as env:
        env.reset(seed=1)
        while env.simulation.time < 40:
            observations, rewards, *_ = env.step({})
        name, cars = env.agents[0], env.simulation.result().trajectories
    now = cars[cars["time"] == cars["time"].max()].set_index("vehicle")
    shortfall = max(1 - now["speed"].mean() / observations[name][0], 0)
    assert rewards[name] == pytest.approx(-shortfall - 0.1 * abs(now["acceleration"][name]))


def test_an_action_acts_and_a_crash_terminates_its_agents():
    settings = {"duration": 10, "events": [], "guard": False, "limits.emergency_trigger": 1000}
    with closing(parallel_env("ring", 1, settings)) as env:
        steps = episode(env, 1, lambda cars: {name: -5 if name == env.possible_agents[0] else 3 for name in cars})
    first = steps[env.possible_agents[0]]
    assert first[1][0][0] == pytest.approx(first[0][0][0] - 0.5)
    assert first[-1][2:] == [True, False, {"crashed": True}]
    assert first[-1][1] <= -1000


def test_a_users_network():
    shutil.copytree(GAMES / "ramp", "ramp")
    shutil.copy(GAMES / "input_additional.add.xml", ".")
    Path("city.sumocfg").write_text((GAMES / "ramp.sumocfg").read_text().replace('".2"', '"0.1"'))
    inputs = "gap,speed,lane,position,radio_age"
    with closing(parallel_env("city.sumocfg", 0.5, {"duration": 40}, inputs=inputs)) as env:
        parallel_api_test(env, num_cycles=500)
        steps = episode(env, 0, lambda cars: dict.fromkeys(cars, np.float32([0.5])))
    assert len(steps) > 5
    assert all(row[0] in env.observation_space(name) for name, rows in steps.items() for row in rows)


def test_a_law_plays():
    with closing(merge(law="vtg")) as env:
        steps = episode(env, 2, lambda _: {})
    scored = score("vtg", merge(), [2])
    assert scored["return"][0] == pytest.approx(np.mean([sum(row[1] for row in rows) for rows in steps.values()]))
    assert scored["return"][0] != score("ctg", merge(), [2])["return"][0]


def test_bad_input_is_named():
    for arguments, message in [(("cut-in",), "does not run in SUMO"), (("merge", 0), "no car is an agent")]:
        with pytest.raises(InputError, match=message):
            parallel_env(*arguments)
    with closing(merge(penetration=1e-6, settings={"duration": 5})) as env, pytest.raises(InputError, match="No car"):
        env.reset(seed=0)
    with closing(merge()) as env:
        env.reset(seed=0)
        with pytest.raises(InputError, match="no agent 'nobody'"):
            env.step({"nobody": 0})
