"""Many episodes of a task at once, in one compiled loop."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space
from gymnasium.wrappers import TimeLimit
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats
from sumo_vtg.envs.follow import FollowEnv
from sumo_vtg.envs.lane import Episode, FastLane
from sumo_vtg.envs.single import IDLE_LAW, LaneEnv, lane_measures, lane_outcome
from sumo_vtg.envs.spaces import read_actions
from sumo_vtg.envs.waves import WavesEnv
from sumo_vtg.errors import InputError
from sumo_vtg.platoon.batch import CourseBatch
from sumo_vtg.platoon.engine import PlatoonEngine
from sumo_vtg.settings.resolving import choose_law
from sumo_vtg.settings.scenario import RunRequest
from sumo_vtg.settings.schema import MAX_STEPS

Flags = NDArray[np.bool_]


def _engine_at_takeover(episode: Episode) -> PlatoonEngine:
    lane = FastLane.of(episode)
    course = lane.set_course(RunRequest(choose_law(IDLE_LAW, lane), episode.penetration, episode.seed, None, None))
    assert course.newcomer
    engine = PlatoonEngine(course, lane, episode.seed)
    engine.run_compiled(course.newcomer.at)
    return engine


class LaneVectorEnv(VectorEnv[Floats, Any, Any]):
    """Copies of a task on the compiled engine. After ``reset(seed=s)``, copy i is the task with the seed s + i."""

    def __init__(self, task: LaneEnv, num_envs: int, autoreset_mode: AutoresetMode, most_steps: int) -> None:
        self.task, self.num_envs, self.render_mode = task, num_envs, task.render_mode
        self.metadata = task.metadata | {"autoreset_mode": autoreset_mode}
        self.single_observation_space, self.single_action_space = task.observation_space, task.action_space
        self.observation_space = batch_space(task.observation_space, num_envs)
        self.action_space = batch_space(task.action_space, num_envs)
        self._mode, self._generators = autoreset_mode, [np_random()[0] for _ in range(num_envs)]
        self._episodes: dict[int, Episode] = {}
        self._batch: CourseBatch | None = None
        self._distances, self._has_ended = np.zeros(num_envs), np.zeros(num_envs, bool)
        self._steps, self._most_steps = np.zeros(num_envs), most_steps

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        """Start new episodes: everywhere, or where ``options["reset_mask"]`` is True."""
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        chosen = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs)), bool)
        if chosen.shape != (self.num_envs,) or (seed is not None and len(seed) != self.num_envs):
            raise InputError(f"A list of seeds, or a reset_mask, must have {self.num_envs} entries.")
        if self._batch is None and not chosen.all():
            raise gymnasium.error.ResetNeeded("The first reset must start every episode.")
        for place, own_seed in enumerate([] if seed is None else seed):
            if own_seed is not None and chosen[place]:
                self._generators[place] = np_random(int(own_seed))[0]
        self._restart(chosen, options)
        return self._observe(), {}

    def _restart(self, chosen: Flags, options: dict[str, Any] | None = None) -> None:
        for place in np.flatnonzero(chosen).tolist():
            episode = self._episodes[place] = self.task.draw_for_agent(self._generators[place], options)
            engine, road = _engine_at_takeover(episode), self.task.road
            self._batch = self._batch or CourseBatch(self.num_envs, engine, round(road.duration / road.step))
            self._batch.load(place, engine)
        self._distances[chosen], self._steps[chosen], self._has_ended[chosen] = 0.0, 0, False

    def _observe(self) -> Floats:
        assert self._batch
        return self.task.observer.rows(self._batch.answered_cars)

    def step(self, actions: Any) -> tuple[Floats, Floats, Flags, Flags, dict[str, Any]]:
        if self._batch is None or (self._mode == AutoresetMode.DISABLED and self._has_ended.any()):
            raise gymnasium.error.ResetNeeded("An episode has ended, or none has begun. Call reset.")
        self._batch.step(read_actions(actions, self.num_envs))
        outcome = lane_outcome(*self._batch.motion(), self.task.road, self._episodes[0].speed_limit)
        self._distances += outcome.speed * self.task.road.step
        self._steps += 1
        is_running = ~self._has_ended  # the others ended in the step before, and begin anew in this one
        rewards = np.where(is_running, self.task.reward(outcome), 0.0)
        terminated = outcome.crashed & is_running
        truncated = (self._batch.has_ended | (self._steps >= self._most_steps)) & is_running & ~terminated
        info, self._has_ended = _masked(lane_measures(outcome), is_running), terminated | truncated
        if self._mode == AutoresetMode.SAME_STEP and self._has_ended.any():
            ended, last_observations = self._has_ended.copy(), np.full(self.num_envs, None)
            for place, observation in zip(np.flatnonzero(ended), self._observe()[ended], strict=True):
                last_observations[place] = observation
            final = {"final_obs": last_observations, "final_info": _masked(lane_measures(outcome), ended)}
            info = _masked(lane_measures(outcome), ~ended) | _masked(final, ended)
            self._restart(ended)
        elif not is_running.all():
            self._restart(~is_running)
        return self._observe(), rewards, terminated, truncated, info

    def render(self) -> Any:
        if self.render_mode is None or self._batch is None:
            return None
        speeds, _, gaps, _ = self._batch.motion()
        return tuple(map(self.task.picture, self._episodes.values(), self._distances, speeds, gaps))


def _masked(entries: dict[str, Any], mask: Flags) -> dict[str, Any]:
    """Return entries of a vector's `info`. By Gymnasium's rule, "_key" says which copies have the entry "key"."""
    return entries | {f"_{key}": mask for key in entries}


def _make(
    task: Callable[..., LaneEnv],
    num_envs: int = 1,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    max_episode_steps: int | None = None,
    **arguments: Any,
) -> VectorEnv[Any, Any, Any]:
    if not (isinstance(num_envs, int | np.integer) and num_envs >= 1):
        raise InputError(f"num_envs is a whole number from 1, not {num_envs!r}.")
    if arguments.get("engine") == "sumo":  # each copy needs a SUMO of its own
        copies = [lambda: TimeLimit(task(**arguments), max_episode_steps or MAX_STEPS)] * num_envs
        return SyncVectorEnv(copies, autoreset_mode=autoreset_mode)
    return LaneVectorEnv(
        task(**arguments), int(num_envs), AutoresetMode(autoreset_mode), max_episode_steps or MAX_STEPS
    )


make_waves, make_follow = partial(_make, WavesEnv), partial(_make, FollowEnv)


def sb3_env(id: str, num_envs: int = 1, **arguments: Any) -> Any:
    """Return the vector environment of a task for Stable-Baselines3. Further arguments go to the task.

    It reports each episode's return and length, as that library's `VecMonitor` does.
    """
    if not find_spec("stable_baselines3"):
        raise ModuleNotFoundError("sb3_env needs Stable-Baselines3: pip install stable-baselines3")
    from stable_baselines3.common.vec_env import VecMonitor

    from sumo_vtg.envs.sb3 import FromGymnasium

    return VecMonitor(
        FromGymnasium(gymnasium.make_vec(id, num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **arguments))
    )
