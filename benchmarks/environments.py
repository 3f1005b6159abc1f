"""How many steps a second the environments make on one core, with their resets.

Usage: python benchmarks/environments.py

It needs the extra `learn`, and `pip install highway-env`.
"""

import time

import gymnasium
import highway_env  # noqa: F401 (it registers its environments)
import numpy as np

import sumo_vtg.envs


def keep_distance(rows):
    speed, relative_speed, gap = np.moveaxis(rows, -1, 0)
    return np.float32(0.2 * (gap - 4 - 2 * speed) + 0.8 * relative_speed)[..., None]


def steps_per_second(env, steps, policy=keep_distance):
    """Time `steps` steps, and the resets that they need. A vector's step counts once for each of its copies."""
    env.step(policy(env.reset(seed=0)[0]))  # compiles
    start = time.process_time()
    observation, _ = env.reset(seed=0)
    for _ in range(steps):
        observation, _, terminated, truncated, _ = env.step(policy(observation))
        if not hasattr(env, "num_envs") and (terminated or truncated):
            observation, _ = env.reset()
    seconds = time.process_time() - start
    env.close()
    return steps * getattr(env, "num_envs", 1) / seconds


def parallel_steps_per_second():
    env, steps = sumo_vtg.envs.parallel_env("merge", penetration=0.25), 0
    start = time.process_time()
    observations, _ = env.reset(seed=0)
    while env.agents:
        observations, steps = env.step({x: keep_distance(observations[x]) for x in env.agents})[0], steps + 1
    env.close()
    return steps / (time.process_time() - start)


def main():
    for task in ("sumo_vtg/Waves-v0", "sumo_vtg/Follow-v0"):
        in_sumo = steps_per_second(gymnasium.make(task, engine="sumo"), 11_990)
        print(f"{task} in SUMO: {in_sumo:,.0f}")
        for name, env in {"fast": gymnasium.make(task), "256 at once": gymnasium.make_vec(task, 256)}.items():
            rate = steps_per_second(env, 11_990)
            print(f"{task}, {name}: {rate:,.0f}, which is {rate / in_sumo:.1f}× SUMO", flush=True)
    print(f"parallel_env on merge at 25%: {parallel_steps_per_second():,.0f}")
    # Its action 1 keeps the lane and the speed. The second has our step, one lane, and as many cars as Waves.
    like_ours = {"lanes_count": 1, "vehicles_count": 21, "simulation_frequency": 10, "policy_frequency": 10}
    for name, config in {"as it comes": {}, "with 22 cars and a 0.1 s step": like_ours}.items():
        rate = steps_per_second(gymnasium.make("highway-fast-v0", config=config), 500, lambda _: 1)
        print(f"highway-fast-v0, {name}: {rate:,.0f}")


if __name__ == "__main__":
    main()
