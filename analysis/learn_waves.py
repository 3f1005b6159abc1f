"""Train one car to calm a ring with PPO, export its policy, run that in SUMO, and assess it.

It needs the extra `learn`, and `pip install stable-baselines3`.
"""

import argparse
import time
from pathlib import Path

import pandas as pd
import torch
from scipy.optimize import brentq
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import sumo_vtg
import sumo_vtg.envs

TEST_LENGTHS = [225, 235, 245, 255, 265]  # m
# The agent brakes at 1 m/s² at most, which is too little if it takes over just before a jam. The filter covers that.
FILTER = {"safety.filter": True}
DISCOUNT = 0.998  # a horizon of 50 s, which is about one lap


def reward(outcome):
    """The task's own reward, less the spread of speeds, and less 2 for a gap that is too short.

    Without that last cost, the car learns to follow at under a metre, which leaves more road to the others. The
    constant keeps the reward positive, so that a crash never pays.
    """
    speeds, is_close = outcome.speeds, outcome.gap < 2 + 0.5 * outcome.speed
    return 3 + speeds.mean(axis=1) - speeds.std(axis=1) - abs(outcome.acceleration) - 2 * is_close


def train(seed, steps, test_lengths, path):
    lengths = [length for length in range(220, 271) if length not in test_lengths]
    settings = FILTER | {"takeover": 300, "duration": 600}  # by 300 s the waves are fully grown
    env = sumo_vtg.envs.sb3_env("sumo_vtg/Waves-v0", 48, reward=reward, lengths=lengths, settings=settings)
    env = VecNormalize(env, gamma=DISCOUNT)
    model = PPO(
        "MlpPolicy",
        env,
        seed=seed,
        n_steps=1024,
        batch_size=2048,
        n_epochs=4,
        gamma=DISCOUNT,
        # The car cannot see the ring's length, so the critic takes a long gap for a sign of a long, fast ring.
        # With 1, an action is judged by the rewards that followed it, and not by the critic.
        gae_lambda=1.0,
        learning_rate=lambda remaining: 1e-3 * max(remaining, 0),
        policy_kwargs={"net_arch": [32, 32], "log_std_init": -1},
    )
    start = time.monotonic()
    model.learn(steps)
    print(f"Trained {path.name} in {time.monotonic() - start:.0f} s.", flush=True)
    return sumo_vtg.envs.export(model, env, path)


def uniform_speed(length):
    """Return the speed in m/s at which the ring's 22 humans would drive if they were evenly spaced."""
    humans, gap = sumo_vtg.load_scenario("waves").human_law(), length / 22 - 5
    return brentq(lambda speed: humans.acceleration(gap, speed, speed, 30), 0, 30)


def run_in_sumo(policies, length, seeds, folder):
    """Return the runs of `waves` at one length, without the guard, so that SUMO cannot help a law."""
    settings = FILTER | {"road.length": length, "guard": False}
    settings["variants.follower-stopper.desired_speed"] = round(0.94 * uniform_speed(length), 2)  # as `waves` has it
    laws = [*policies, "follower-stopper", "pi-saturation"]
    out = folder / f"ring-{length:g}"
    return sumo_vtg.sweep("waves", laws, penetration=[0, 0.05], seeds=seeds, settings=settings, out=out).runs


def summarise(runs):
    """Return each law's means from 600 to 900 s, and its worst run against the humans of the same ring and seed."""
    runs = runs.rename(columns={"after_speed_std_m_s": "spread_m_s", "after_mean_speed_m_s": "speed_m_s"})
    humans = runs[runs["law"] == "human"][["length", "seed", "spread_m_s", "speed_m_s"]]
    runs = runs.merge(humans, on=["length", "seed"], suffixes=("", "_humans"))
    runs["cut"] = 100 * (1 - runs["spread_m_s"] / runs["spread_m_s_humans"])
    runs["gain"] = 100 * (runs["speed_m_s"] / runs["speed_m_s_humans"] - 1)
    return runs.groupby("law", sort=False).agg(
        spread_m_s=("spread_m_s", "mean"),
        spread_cut_pct=("cut", "mean"),
        least_cut_pct=("cut", "min"),
        speed_m_s=("speed_m_s", "mean"),
        least_speed_gain_pct=("gain", "min"),
        filter_pct=("filter_share", lambda shares: 100 * shares.mean()),
        collisions=("collisions", "sum"),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the policies and results; a policy that is there is kept")
    parser.add_argument("--trainings", type=int, default=3)
    parser.add_argument("--steps", type=int, default=6_000_000, help="of each training")
    parser.add_argument("--lengths", type=float, nargs="+", default=TEST_LENGTHS, help="of the test's rings, in m")
    parser.add_argument("--seeds", type=int, default=5, help="of the test")
    parser.add_argument("--no-assess", action="store_true")
    options = parser.parse_args()
    folder = options.folder

    torch.set_num_threads(1)  # the network is too small to gain from more
    paths = {seed: folder / f"policy{seed}.onnx" for seed in range(1, options.trainings + 1)}
    policies = [x if x.exists() else train(seed, options.steps, options.lengths, x) for seed, x in paths.items()]
    runs = [run_in_sumo(policies, x, options.seeds, folder).assign(length=x) for x in options.lengths]
    table = summarise(pd.concat(runs))
    table.to_csv(folder / "results.csv")
    print(table.round(2).to_string())
    if not options.no_assess:
        assessment = sumo_vtg.assess(policies, only="stability,safety,worst-case,comfort", out=folder / "assess")
        print(assessment.overview.text(), f"Report: {sumo_vtg.report(assessment.folder)}", sep="\n")


if __name__ == "__main__":
    main()
