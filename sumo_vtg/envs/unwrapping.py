"""Finding one of this package's environments under the wrappers of Gymnasium, Stable-Baselines3 and PettingZoo."""

from typing import Any

import gymnasium

from sumo_vtg.envs.parallel import TrafficEnv
from sumo_vtg.envs.single import LaneEnv
from sumo_vtg.errors import InputError


def layers_of(env: Any) -> list[Any]:
    """Return an environment's wrappers from the outermost on, and last the environment itself. `env` may be an id."""
    layers = [gymnasium.make(env) if isinstance(env, str) else env]
    while not isinstance(layers[-1], LaneEnv | TrafficEnv):
        inside = getattr(layers[-1], "__dict__", {})  # since some wrappers pass any attribute through
        inner = next((inside[key] for key in ("venv", "env", "envs", "task", "par_env") if key in inside), None)
        if inner is None:
            raise InputError(
                f"No environment of sumo_vtg.envs can be reached through this {type(layers[-1]).__name__}. "
                "Pass one that is made with the same arguments, in this process."
            )
        layers.append(inner[0] if isinstance(inner, list) else inner)
    return layers
