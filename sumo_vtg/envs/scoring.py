"""Letting a law play an environment, as a baseline for a learned policy."""

from collections.abc import Iterable
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd
from gymnasium.utils.seeding import np_random

from sumo_vtg.envs.parallel import TrafficEnv
from sumo_vtg.envs.rewards import Outcome, traction_power
from sumo_vtg.envs.single import EpisodeRun, LaneEnv
from sumo_vtg.envs.unwrapping import layers_of
from sumo_vtg.errors import InputError
from sumo_vtg.settings.choice import HUMAN


def _play_lane(law: Any, task: LaneEnv, seed: int) -> dict[str, Any]:
    episode = task.draw_episode(np_random(seed)[0], {})
    run, total = EpisodeRun(episode, task.engine, None if law == HUMAN else law), 0.0
    outcomes: list[Outcome] = []
    with run.simulation:
        while not (run.simulation.done or (outcomes and outcomes[-1].crashed.item())):
            outcomes.append(run.step())
            total += task.reward(outcomes[-1]).item()
    steps = Outcome(*map(np.concatenate, zip(*outcomes, strict=True)))
    mean_speed = steps.speeds.mean()
    return {
        "return": total,
        "steps": len(outcomes),
        "crashed": steps.crashed.any(),
        "mean_speed_m_s": mean_speed,
        "speed_std_m_s": steps.speeds.std(),
        "energy_kwh_100km": traction_power(steps).mean() / mean_speed / 36 if mean_speed else np.nan,  # 36 N is one
        "min_gap_m": steps.gap.min(),
    }


def _play_traffic(law: Any, like: TrafficEnv, seed: int) -> dict[str, Any]:
    if law == HUMAN:
        raise InputError("Humans are no agents of a parallel environment. The law idm drives as they do.")
    total, crashes = 0.0, 0
    with closing(
        TrafficEnv(like.scenario, like.penetration, None, like.observer.inputs, like.reward, law, False)
    ) as env:
        env.reset(seed)
        while env.agents:
            _, rewards, _, _, infos = env.step({})
            total, crashes = total + sum(rewards.values()), crashes + sum(x["crashed"] for x in infos.values())
    return {"return": total / len(env.possible_agents), "agents": len(env.possible_agents), "crashed": crashes}


def score(law: Any, env: Any, seeds: int | Iterable[int] = 5) -> pd.DataFrame:
    """Let a law drive in the agent's place, and return a row for each episode. `env` itself is not stepped.

    Each row has the `seed`, the `return`, and whether the episode `crashed`. For the two tasks it also has the `steps`,
    the mean and the standard deviation of all speeds, the traction energy, and the agent's least gap. For a parallel
    environment, the return is the mean over its `agents`, and `crashed` counts them.

    Parameters
    ----------
    law
        Any law that `run` takes, such as an exported policy. With "human", a human drives the agent's car.
    env
        An environment of this package, with any wrappers, or a task's id. The wrappers take no part.
    seeds
        The seeds of the episodes, as `reset` takes them. A number n means 0 to n − 1.
    """
    if hasattr(law, "predict"):
        raise InputError("score takes a law. Make one of a trained model with export, and pass the file's name.")
    base = layers_of(env)[-1]
    play: Any = _play_lane if isinstance(base, LaneEnv) else _play_traffic
    chosen = seeds if isinstance(seeds, Iterable) else range(seeds)
    return pd.DataFrame([{"seed": seed, **play(law, base, int(seed))} for seed in chosen])
