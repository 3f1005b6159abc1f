"""The tasks Waves and Follow, alone and as vectors, on both engines."""

import copy
import pickle
import signal
import subprocess
import sys
from contextlib import closing

import gymnasium
import numpy as np
import pandas as pd
import psutil
import pytest
from gymnasium.utils.env_checker import check_env
from support import slow_but_for, wait_for, write_profile

import sumo_vtg
from sumo_vtg import InputError, ResultWarning
from sumo_vtg.envs import score
from sumo_vtg.envs.spaces import CAR_INPUTS

WAVES, FOLLOW = TASKS = "sumo_vtg/Waves-v0", "sumo_vtg/Follow-v0"
SHORT = {WAVES: {"takeover": 10, "duration": 16}, FOLLOW: {"duration": 6}}
REAL_CAR = {"actuator.lag": 0.1, "actuator.delay": 0.25, "safety.filter": True}
NOISE = {"sensor.gap_noise": 0.5, "sensor.speed_noise": 0.2}
INPUTS = list(CAR_INPUTS)
GAP, SPEED, RELATIVE_SPEED = map(INPUTS.index, ("gap", "speed", "relative_speed"))
pytestmark = pytest.mark.filterwarnings("ignore:.*symmetric and normalized")


def make(task, **arguments):
    return closing(gymnasium.make(task, **{"inputs": INPUTS} | arguments).unwrapped)


def follow(rows):
    """A controller that keeps about 1.5 s, for one observation or for rows of them."""
    return 0.2 * (rows[..., GAP] - 3 - 1.5 * rows[..., SPEED]) + 0.8 * rows[..., RELATIVE_SPEED]


def play(env, seed, policy=follow, **options):
    """A row for each step: the observation, the reward, and the mean and spread of speeds. Also how it ended."""
    observation, _ = env.reset(seed=seed, options=options)
    rows, ended = [[*observation, 0, 0, 0]], (False, False)
    while not any(ended):
        observation, reward, *ended, info = env.step([policy(observation)])
        assert observation in env.observation_space
        rows.append([*observation, reward, info["mean_speed_m_s"], info["speed_std_m_s"]])
    return np.array(rows), "terminated" if ended[0] else "truncated"


@pytest.mark.parametrize("engine", ["fast", "sumo"])
@pytest.mark.parametrize("task", TASKS)
def test_gymnasiums_checker_passes(task, engine):
    with closing(gymnasium.make(task, engine=engine, settings=SHORT[task]).unwrapped) as env:
        check_env(env)


@pytest.mark.parametrize("seed", slow_but_for(range(6), 0))
@pytest.mark.parametrize("settings", [{}, REAL_CAR], ids=["ideal", "real"])
@pytest.mark.parametrize("task", TASKS)
def test_both_engines_give_the_same_whole_episode(task, settings, seed):
    with make(task, settings=settings) as fast, make(task, settings=settings, engine="sumo") as sumo:
        assert (fast.observation_space, fast.action_space) == (sumo.observation_space, sumo.action_space)
        (first, first_end), (second, second_end) = play(fast, seed), play(sumo, seed)
    assert first_end == second_end
    assert np.ptp(first[:, SPEED]) > 1
    np.testing.assert_allclose(first, second, rtol=0, atol=1e-6)


@pytest.mark.parametrize("engine", ["fast", "sumo"])
@pytest.mark.parametrize("task", TASKS)
def test_a_seed_repeats_an_episode_and_another_does_not(task, engine):
    humans = {"humans.awareness": 0.7} if engine == "sumo" else {}
    with make(task, engine=engine, settings=SHORT[task] | NOISE | humans) as env:
        first, other, again = (play(env, seed)[0] for seed in (3, 4, 3))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize("engine", ["fast", "sumo"])
@pytest.mark.parametrize("task", TASKS)
def test_a_crash_terminates_and_the_filter_prevents_it(task, engine):
    settings = {"duration": 135 if task == WAVES else 60, "limits.emergency_trigger": 1000}
    with make(task, engine=engine, settings=settings) as env:
        rows, end = play(env, 1, lambda _: 5.0)
        assert (end, rows[-1, GAP]) == ("terminated", 0)
        assert (rows[:-1, GAP] > 0).all()
        with pytest.raises(gymnasium.error.ResetNeeded):
            env.step([0.0])
    with make(task, engine=engine, settings=settings | {"safety.filter": True}) as env:
        rows, end = play(env, 1, lambda _: 5.0)
    assert (end, len(rows)) == ("truncated", 601 if task == WAVES else 600)


def test_an_action_goes_through_the_limits_and_the_actuator():
    with make(FOLLOW, settings={"duration": 2, "actuator.delay": 0.3}, inputs="own_acceleration") as env:
        accelerations = play(env, 0, lambda _: -7.0)[0][:7, 0]
    assert accelerations == pytest.approx([0, 0, 0, 0, -3, -3, -3])


@pytest.mark.parametrize("engine", ["fast", "sumo"])
def test_noise_reaches_the_observation_and_not_the_reward(engine):
    settings = SHORT[FOLLOW] | {"duration": 40}
    arguments = {"engine": engine, "inputs": "gap", "reward": lambda outcome: outcome.gap}
    with make(FOLLOW, settings=settings | {"sensor.gap_noise": 0.5}, **arguments) as env:
        rows = play(env, 2, lambda _: -0.1)[0][1:]
    errors = (rows[:, 0] - rows[:, 1])[rows[:, 1] < 140]
    assert len(errors) > 100
    assert errors.std() == pytest.approx(0.5, rel=0.2)


def test_the_humans_form_waves_and_a_ring_without_them_has_the_idms_speed():
    waves = score("human", gymnasium.make(WAVES, lengths=[260]), 1)
    calm = score("human", gymnasium.make(WAVES, lengths=[260], settings={"start.speed_error": 0, "duration": 100}), 1)
    assert waves["speed_std_m_s"][0] > 2.5
    speed = calm["mean_speed_m_s"][0]
    assert (2 + speed) / np.sqrt(1 - (speed / 30) ** 4) == pytest.approx(260 / 22 - 5, abs=1e-3)


def test_the_rings_length_can_be_chosen():
    def first_gap(length=None, **arguments):
        settings = {"takeover": 0} | arguments.pop("settings", {})
        with make(WAVES, settings=settings, **arguments) as env:
            return env.reset(seed=0, options=length and {"length": length})[0][GAP]

    gaps = [first_gap(242), first_gap(lengths=[242]), first_gap(settings={"road.length": 242})]
    assert gaps == pytest.approx([6, 6, 6])
    assert 5 <= first_gap(settings={"start.cars": 44}) <= 7.3


@pytest.mark.parametrize("engine", ["fast", "sumo"])
def test_a_recorded_leader_is_followed_to_the_recordings_end(engine):
    recorded = pd.read_csv(write_profile("cycle.csv", 30))["speed"]
    with make(FOLLOW, engine=engine, recordings="cycle.csv") as env:
        rows, end = play(env, 0)
    assert end == "truncated"
    assert rows[:, INPUTS.index("leader_speed")] == pytest.approx(recorded, abs=1e-6)


def test_episodes_start_all_over_real_recordings(data, paper_run):
    recording = sumo_vtg.read_recording(paper_run)
    with make(FOLLOW, recordings=[recording, *sorted((data / "openacc").glob("Zala*"))[:1]]) as env:
        assert len({env.reset(seed=seed)[0][SPEED] for seed in range(20)}) > 15


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("task", TASKS)
def test_each_copy_of_a_vector_is_the_single_environment(task, mode):
    settings = SHORT[task] | NOISE | {"actuator.lag": 0.1, "actuator.delay": 0.25, "limits.accel": 4}
    arguments = {
        "settings": settings | {"limits.emergency_trigger": 1000},
        "inputs": INPUTS,
        "render_mode": "rgb_array",
    }
    native, single = (
        gymnasium.make_vec(task, 3, autoreset_mode=mode, **arguments),
        gymnasium.make_vec(task, 3, "sync", {"autoreset_mode": mode}, **arguments),
    )
    assert type(native).__name__ == "LaneVectorEnv"
    observations, _ = native.reset(seed=5)
    np.testing.assert_array_equal(observations, single.reset(seed=5)[0])
    ends = np.zeros(2)
    for _ in range(200):
        actions = np.where([True, False, False], 4.0, follow(observations))[:, None]  # the first one crashes
        (observations, *rest, info), (*expected, expected_info) = native.step(actions), single.step(actions)
        for found, wanted in zip([observations, *rest], expected, strict=True):
            np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-12)
        for place in np.flatnonzero(expected_info.get("_final_obs", [])):
            np.testing.assert_array_equal(info["final_obs"][place], expected_info["final_obs"][place])
            assert info["final_info"]["crashed"][place] == expected_info["final_info"]["crashed"][place]
        np.testing.assert_array_equal(info["_crashed"], expected_info.get("_crashed", False))
        ends += np.sum(rest[1:], axis=1)
    assert ends.all()
    np.testing.assert_array_equal(native.render(), single.render())


def test_a_vector_that_does_not_reset_by_itself_takes_a_mask():
    env = gymnasium.make_vec(FOLLOW, 2, autoreset_mode="Disabled", settings={"duration": 0.3})
    start, _ = env.reset(seed=0)
    moved = env.step([-1, -1])[0]
    observations, _ = env.reset(seed=[0, None], options={"reset_mask": np.array([True, False])})
    np.testing.assert_array_equal(observations, [start[0], moved[1]])
    assert env.step([0, 0])[3].tolist() == [False, True]
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0, 0])


def test_a_vector_in_sumo_equals_the_compiled_one():
    arguments = {"num_envs": 2, "settings": SHORT[WAVES]}
    with closing(gymnasium.make_vec(WAVES, engine="sumo", **arguments)) as sumo:
        np.testing.assert_allclose(sumo.reset(seed=1)[0], gymnasium.make_vec(WAVES, **arguments).reset(seed=1)[0])


def test_a_reward_that_was_written_for_one_agent_does_not_mix_the_copies():
    def rewards(reward):
        env = gymnasium.make_vec(FOLLOW, 3, reward=reward)
        env.reset(seed=0)
        return env.step(np.zeros(3))[1]

    by_row = rewards(lambda outcome: outcome.speeds.mean(axis=1))
    assert len(set(by_row)) == 3
    assert rewards(lambda outcome: outcome.speeds.mean()) == pytest.approx(by_row)
    assert rewards(lambda outcome: -100 if outcome.crashed else outcome.speeds.mean()) == pytest.approx(by_row)
    assert rewards(lambda outcome: 0 * outcome.speed + outcome.speeds.mean()) == pytest.approx(by_row)
    with pytest.raises(InputError, match="one number for each agent"):
        rewards(lambda outcome: outcome.speeds[0])


@pytest.mark.parametrize("settings", [{"step": 0.5}, {"sensor.range": 8, "measure.range": 8}])
@pytest.mark.parametrize("task", TASKS)
def test_the_engines_agree_at_a_long_step_and_a_short_range(task, settings):
    arguments = {"settings": settings | {"duration": 130}, "reward": "energy"}
    with make(task, **arguments) as fast, make(task, engine="sumo", **arguments) as sumo:
        np.testing.assert_allclose(play(fast, 3)[0], play(sumo, 3)[0], rtol=0, atol=1e-6)


def test_the_range_of_the_measures_does_not_change_the_reward():
    returns = [score("idm", gymnasium.make(FOLLOW, settings=x), 1)["return"][0] for x in ({}, {"measure.range": 20})]
    assert returns[0] == returns[1]


@pytest.mark.parametrize("engine", ["fast", "sumo"])
@pytest.mark.parametrize("make_copy", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_from_the_same_step(engine, make_copy):
    with make(WAVES, engine=engine, settings=SHORT[WAVES] | NOISE) as env:
        env.reset(seed=1)
        env.step([0.7])
        with closing(make_copy(env)) as other:
            np.testing.assert_array_equal(other.step([-0.3])[0], env.step([-0.3])[0])


@pytest.mark.parametrize("engine", ["fast", "sumo"])
def test_a_vector_takes_what_gymnasium_passes(engine):
    with closing(gymnasium.make_vec(FOLLOW, 2, engine=engine, max_episode_steps=2)) as env:
        env.reset(seed=1 if engine == "sumo" else np.int64(1))
        assert [env.step(np.zeros((2, 1)))[3].all() for _ in range(5)] == [False, True, False, False, True]
        with pytest.raises(InputError, match="no option 'lenght'"):
            env.reset(options={"lenght": 400})


def test_a_setting_with_no_effect_is_named():
    with pytest.warns(ResultWarning, match="safety.margin has no effect"):
        gymnasium.make_vec(WAVES, 2, settings={"safety.margin": 5})


@pytest.mark.parametrize("task", TASKS)
def test_the_picture_shows_the_agent_and_follows_it(task):
    with make(task, settings=SHORT[task], render_mode="rgb_array") as env:
        env.reset(seed=0)
        before = env.render()
        for _ in range(20):
            env.step([0.0])
        after = env.render()
    assert (after == (0, 90, 200)).all(axis=2).sum() > 50
    assert (before[70:] != after[70:]).any()


def test_a_law_scores_what_its_own_actions_earn():
    law = sumo_vtg.CTG(k1=0.2, k2=0.8, time_gap=1.5, standstill=3)
    with make(FOLLOW, settings={"duration": 30}) as env:
        rows = play(env, 7)[0][1:]
        (scored,) = score(law, env, [7]).itertuples()
    assert (scored.steps, scored.crashed) == (len(rows), False)
    assert scored[2] == pytest.approx(rows[:, -3].sum())
    assert (scored.mean_speed_m_s, scored.min_gap_m) == pytest.approx((rows[:, -2].mean(), rows[:, GAP].min()))


def test_the_scores_energy_is_that_of_a_replay():
    write_profile("cycle.csv", 60)
    settings = {"followers": 1, "limits.accel": 3, "limits.decel": 5}
    law = sumo_vtg.CTG(time_gap=1.5, standstill=3)
    scored = score(law, gymnasium.make(FOLLOW, recordings="cycle.csv", settings=settings), 1)
    replayed = sumo_vtg.replay("cycle.csv", law, settings={"followers": 1, "cruise.set_speed": 45})
    assert scored["energy_kwh_100km"][0] == pytest.approx(replayed.summary["energy_kwh_100km"], rel=0.005)


@pytest.mark.parametrize("law", slow_but_for(["human", "ploeg", "mpc", "traffic-adaptive", "pi-saturation"], "human"))
@pytest.mark.parametrize("task", TASKS)
def test_any_law_plays_alike_in_both_engines(task, law):
    settings = {"duration": 105 if task == WAVES else 30}
    fast, sumo = (score(law, gymnasium.make(task, engine=x, settings=settings), 1) for x in ("fast", "sumo"))
    pd.testing.assert_frame_equal(fast, sumo, atol=1e-6, rtol=0)


def test_the_law_table_is_for_the_law_that_plays():
    slow, fast = (gymnasium.make(WAVES, settings={"law.desired_speed": x, "duration": 120}) for x in (1, 30))
    slow.reset(seed=0)
    assert score("idm", slow, 1)["mean_speed_m_s"][0] < score("idm", fast, 1)["mean_speed_m_s"][0] - 0.5


@pytest.mark.parametrize(
    ("task", "arguments", "message"),
    [
        (WAVES, {"engine": "libsumo"}, '"fast" or "sumo"'),
        (WAVES, {"inputs": ["gap", "sped"]}, "no input 'sped'.*speed"),
        (WAVES, {"inputs": []}, "no input"),
        (WAVES, {"reward": "fuel"}, "reward is a function or a name"),
        (WAVES, {"settings": {"actuator.dealy": 1}}, "actuator.delay"),
        (WAVES, {"settings": {"humans.model": "eidm"}}, 'humans.model, pass engine="sumo"'),
        (WAVES, {"settings": {"guard": True}}, 'guard, pass engine="sumo"'),
        (WAVES, {"settings": {"duration": 60}}, "takeover = 75 s to duration = 60"),
        (WAVES, {"lengths": [100]}, "do not fit"),
        (WAVES, {"lengths": []}, "at least one"),
        (FOLLOW, {"settings": {"humans.awareness": 0.5}}, "humans.awareness"),
        (FOLLOW, {"settings": {"road.speed": 20}}, "Raise road.speed"),
        (FOLLOW, {"recordings": "nowhere.csv"}, "nowhere.csv"),
        (FOLLOW, {"recordings": []}, "empty"),
    ],
)
def test_bad_arguments_are_named(task, arguments, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(task, **arguments)


@pytest.mark.parametrize("action", [[np.nan], [1.0, 2.0], "fast", None])
def test_a_bad_action_is_refused_and_the_episode_goes_on(action):
    with make(FOLLOW) as env:
        env.reset(seed=0)
        with pytest.raises(InputError, match="one finite acceleration"):
            env.step(action)
        assert env.step(0.5)[0][INPUTS.index("own_acceleration")] == pytest.approx(0.5)


TRAINER = """
import sys, gymnasium, sumo_vtg.envs
envs = [gymnasium.make("sumo_vtg/Follow-v0", engine="sumo") for _ in range(2)] + [sumo_vtg.envs.parallel_env("merge")]
for env in envs:
    env.reset()
print("ready", flush=True)
sys.stdin.readline()
for env in envs:
    env.close()
sys.stdin.readline()
"""


@pytest.mark.parametrize("is_killed", [False, True])
def test_no_process_is_left(is_killed, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", TRAINER], **pipes) as trainer:
        assert trainer.stdout.readline() == "ready\n"
        children = psutil.Process(trainer.pid).children(recursive=True)
        assert len(children) == 2
        trainer.send_signal(signal.SIGKILL) if is_killed else print(file=trainer.stdin, flush=True)
        wait_for(lambda: not any(map(is_alive, children)), 20)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
