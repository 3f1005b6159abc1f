"""Environments in which a controller can be learned, for Gymnasium, Stable-Baselines3 and PettingZoo.

Importing this package registers ``sumo_vtg/Waves-v0`` and ``sumo_vtg/Follow-v0`` with Gymnasium.
"""

from importlib.util import find_spec

if not (find_spec("gymnasium") and find_spec("pettingzoo")):
    raise ModuleNotFoundError('sumo_vtg.envs needs the extra "learn": pip install ".[learn]" in the checkout.')

import gymnasium

from sumo_vtg.envs.exporting import export
from sumo_vtg.envs.follow import FollowEnv
from sumo_vtg.envs.parallel import parallel_env
from sumo_vtg.envs.rewards import Outcome
from sumo_vtg.envs.scoring import score
from sumo_vtg.envs.vector import sb3_env
from sumo_vtg.envs.waves import WavesEnv

__all__ = ["FollowEnv", "Outcome", "WavesEnv", "export", "parallel_env", "sb3_env", "score"]

for _task in ("Waves", "Follow"):
    gymnasium.register(
        f"sumo_vtg/{_task}-v0",
        f"sumo_vtg.envs:{_task}Env",
        vector_entry_point=f"sumo_vtg.envs.vector:make_{_task.lower()}",
    )
