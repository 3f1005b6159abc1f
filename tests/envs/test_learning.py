"""Training with Stable-Baselines3, and exporting the policy. They need that library, which no extra brings."""

import os
import subprocess
import sys
from importlib.util import find_spec

import gymnasium
import numpy as np
import onnxruntime
import pandas as pd
import pytest
from gymnasium import wrappers
from support import ROOT

from sumo_vtg import InputError
from sumo_vtg.envs import export, sb3_env, score

pytestmark = pytest.mark.slow
WAVES, FOLLOW = "sumo_vtg/Waves-v0", "sumo_vtg/Follow-v0"
INPUTS = ["leader_speed", "gap", "last_command", "relative_speed"]


@pytest.fixture(autouse=True)
def sb3():
    if not find_spec("stable_baselines3"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("stable-baselines3 is not installed")
    import stable_baselines3
    import torch

    torch.set_num_threads(1)
    return stable_baselines3


def trained(algorithm, env):
    """A model that has learned a little, with weights large enough that some of its actions are clipped."""
    small = {"n_steps": 64} if algorithm.__name__ == "PPO" else {"learning_starts": 200}
    model = algorithm("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [16]}, **small).learn(256)
    if algorithm.__name__ == "PPO":
        model.policy.action_net.weight.data *= 2 / model.policy.action_net.weight.data.norm()
    return model


def exported_actions(rows):
    return onnxruntime.InferenceSession("policy.onnx").run(None, {"observation": np.float32(rows)})[0]


def test_the_vector_is_what_the_library_makes_of_single_environments(sb3):
    arguments = {"settings": {"duration": 8, "limits.emergency_trigger": 1000}}
    ours = sb3_env(FOLLOW, 2, **arguments)
    theirs = sb3.common.env_util.make_vec_env(lambda: gymnasium.make(FOLLOW, **arguments), 2)
    ours.seed(4), theirs.seed(4)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    truncations = set()
    for _ in range(300):
        (*found, infos), (*wanted, wanted_infos) = (env.step(np.array([[1.5], [-0.5]])) for env in (ours, theirs))
        for first, second in zip(found, wanted, strict=True):
            np.testing.assert_allclose(first, second, atol=1e-9)
        assert [x["mean_speed_m_s"] for x in infos] == [x["mean_speed_m_s"] for x in wanted_infos]
        for place in np.flatnonzero(found[2]):
            info, wanted_info = infos[place], wanted_infos[place]
            np.testing.assert_array_equal(info["terminal_observation"], wanted_info["terminal_observation"])
            assert info["TimeLimit.truncated"] == wanted_info["TimeLimit.truncated"]
            assert info["episode"]["r"] == pytest.approx(wanted_info["episode"]["r"], abs=1e-3)
            truncations.add(info["TimeLimit.truncated"])
    assert truncations == {True, False}


@pytest.mark.parametrize("name", ["PPO", "SAC", "TD3"])
def test_the_exported_policy_gives_the_trained_ones_actions(sb3, name):
    env = sb3.common.vec_env.VecNormalize(sb3_env(FOLLOW, 4, inputs=INPUTS), clip_obs=3)
    model = trained(getattr(sb3, name), env)
    export(model, env.venv if name == "SAC" else env, "policy.onnx")
    space = env.observation_space
    rows = np.random.default_rng(0).uniform([0, 0, -4, -10], [35, 200, 3, 10], (1000, 4))
    expected = model.predict(env.normalize_obs(rows.clip(space.low, space.high)), deterministic=True)[0]
    assert np.ptp(expected) > 0.5
    np.testing.assert_allclose(exported_actions(rows), expected, rtol=0, atol=1e-5)


def test_the_law_drives_as_the_policy_did_under_gymnasiums_wrappers(sb3, cli):
    env = gymnasium.make(WAVES, inputs=INPUTS, settings={"duration": 90, "safety.filter": True})
    env = wrappers.RescaleObservation(env, np.full(4, -5.0), np.full(4, 5.0))
    env = normalizing = wrappers.NormalizeObservation(wrappers.RescaleAction(env, np.float32(-3), np.float32(2)))
    model = trained(sb3.PPO, env)
    normalizing.update_running_mean = False
    export(model, env, "policy.onnx")
    (observation, _), total, is_over = env.reset(seed=9), 0.0, False
    while not is_over:
        observation, reward, *ends, _ = env.step(model.predict(observation, deterministic=True)[0])
        total, is_over = total + reward, any(ends)
    assert score("policy.onnx", env, [9])["return"][0] == pytest.approx(total, abs=1e-3)
    assert abs(score("ctg", env, [9])["return"][0] - total) > 1
    cli("assess", "--laws", "policy.onnx", "--only", "safety", "--out", "verdict")
    cli("run", "waves", "--law", "policy.onnx", "--set", "duration=30", "--set", "takeover=10")


def test_what_cannot_be_exported_is_refused(sb3):
    env = sb3_env(FOLLOW, 2)
    model = trained(sb3.PPO, env)
    for arguments, message in [
        ((model, wrappers.TransformAction(gymnasium.make(FOLLOW), abs, None), "a.onnx"), "wrapper TransformAction"),
        ((model, gymnasium.make(WAVES), "a.onnx"), "action_space is"),
        ((model, gymnasium.make(FOLLOW, inputs=INPUTS), "a.onnx"), "observation_space is"),
        ((model, gymnasium.make("Pendulum-v1"), "a.onnx"), "No environment of sumo_vtg"),
        ((model.policy, env, "a.onnx"), "takes a model"),
        ((model, env, "a.zip"), "must end in .onnx"),
    ]:
        with pytest.raises(InputError, match=message):
            export(*arguments)
    with pytest.raises(InputError, match="with export"):
        score(model, env)


@pytest.mark.parametrize("name", ["PPO", "SAC"])
def test_a_loaded_model_needs_its_normalizer(sb3, name):
    normalize = sb3.common.vec_env.VecNormalize
    trained(getattr(sb3, name), env := normalize(sb3_env(FOLLOW, 4))).save("model")
    model = getattr(sb3, name).load("model")
    for wrong, message in [(FOLLOW, "trained under VecNormalize"), (normalize(sb3_env(FOLLOW, 1)), "has seen none")]:
        with pytest.raises(InputError, match=message):
            export(model, wrong, "policy.onnx")
    export(model, env, "policy.onnx")
    expected = model.predict(env.normalize_obs(rows := np.array([[20.0, -1, 30]])), deterministic=True)[0]
    np.testing.assert_allclose(exported_actions(rows), expected, atol=1e-5)
    trained(getattr(sb3, name), sb3_env(FOLLOW, 4)).save("model")
    export(getattr(sb3, name).load("model"), FOLLOW, "policy.onnx")


def test_each_copy_gets_its_own_options():
    env = sb3_env(WAVES, 2, inputs="gap", settings={"takeover": 0})
    env.set_options([{"length": 242}, {"length": 440}])
    assert env.reset().ravel() == pytest.approx([6, 15])


def test_the_study_runs_from_start_to_end():
    script = [sys.executable, ROOT / "analysis" / "learn_waves.py", "study", "--steps", "1000", "--trainings", "1"]
    subprocess.run([*script, "--seeds", "1", "--lengths", "245", "--no-assess"], check=True, timeout=600)
    table = pd.read_csv("study/results.csv", index_col="law")
    assert list(table.index) == ["human", "policy1.onnx", "follower-stopper", "pi-saturation"]
    assert table["spread_cut_pct"]["human"] == 0
    assert table["spread_cut_pct"]["follower-stopper"] > 80
