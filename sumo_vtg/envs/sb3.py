"""The vector interface of Stable-Baselines3. Only `sb3_env` imports this file."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env import VecEnv

from sumo_vtg.common.compiled import Floats


class FromGymnasium(VecEnv):
    """Shows a Gymnasium vector environment that resets in the same step as one of Stable-Baselines3."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        self.env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Floats:
        observations, _ = self.env.reset(seed=self._seeds)
        for place, options in enumerate(self._options):
            if options:
                only_this = {"reset_mask": np.arange(self.num_envs) == place}
                observations, _ = self.env.reset(seed=self._seeds, options=options | only_this)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Floats) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Floats, Any, Any, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        columns = {key: x.tolist() for key, x in info.items() if not key.startswith(("_", "final_"))}
        infos: list[dict[str, Any]] = [{key: x[i] for key, x in columns.items()} for i in range(self.num_envs)]
        for place in np.flatnonzero(terminated | truncated):
            infos[place] = {key: x[place] for key, x in info["final_info"].items() if not key.startswith("_")}
            infos[place] |= {"terminal_observation": info["final_obs"][place], "TimeLimit.truncated": truncated[place]}
        return observations, rewards.astype(np.float32), terminated | truncated, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> list[Any]:
        return list(self.env.render() or ())

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise NotImplementedError("The copies share one task, so pass its arguments to sb3_env.")

    def env_method(self, method_name: str, *arguments: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        raise NotImplementedError("The copies are no environments of their own, so they have no methods to call.")

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
