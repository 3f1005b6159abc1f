"""The task `Follow`: save a platoon's energy behind a leader that speeds up and slows down."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats
from sumo_vtg.envs.following_road import FollowingRoad
from sumo_vtg.envs.lane import Episode
from sumo_vtg.envs.leaders import MADE_UP_TOP_SPEED, RecordedLeaders, Recordings, made_up_speeds
from sumo_vtg.envs.pictures import platoon_picture
from sumo_vtg.envs.rewards import Reward
from sumo_vtg.envs.single import LaneEnv
from sumo_vtg.envs.spaces import USUAL_INPUTS, Inputs
from sumo_vtg.errors import InputError
from sumo_vtg.roads.humans import human_cars
from sumo_vtg.runs.loading import load_scenario
from sumo_vtg.settings.loading import Changes


class FollowEnv(LaneEnv):
    """`sumo_vtg/Follow-v0`: one agent behind a leader whose speeds are given, with five humans behind it.

    It is modelled on the task of the CIRCLES project.

    **Observation.** The agent's speed in m/s, its leader's speed less its own in m/s, and its gap in m.

    **Action.** An acceleration from −3 to 1.5 m/s², every 0.1 s.

    **Reward.** 1, less the mean traction power of the agent and the humans in units of 20 kW. A gap under
    2 m + 0.8 s × speed, or over 20 m + 4 s × speed, costs 0.8.

    **Start.** All cars have the leader's speed, at gaps of 3 m + 1.5 s × speed. A made-up leader changes its speed
    again and again, between 0 and 30 m/s. A recorded one starts at a random place of the recordings.

    **End.** A crash of any car terminates the episode. After 120 s, or where the recording ends, it is truncated.

    Parameters
    ----------
    engine, inputs, reward, render_mode
        As for `WavesEnv`.
    settings
        Dotted settings of a road in SUMO. `followers` counts the agent and the humans, and `road.speed` is the limit.
    recordings
        A file or a list of files, or what `read_recording` has made of them. Without any, leaders are made up.
    """

    def __init__(
        self,
        engine: str = "fast",
        inputs: Inputs = USUAL_INPUTS,
        reward: Reward | str = "energy",
        settings: Changes | None = None,
        recordings: Recordings | None = None,
        render_mode: str | None = None,
    ) -> None:
        self._road = road = cast(FollowingRoad, load_scenario(FollowingRoad, settings))
        super().__init__(road, engine, inputs, reward, render_mode)
        self._recorded = recorded = None if recordings is None else RecordedLeaders(recordings, road.step)
        top_speed = recorded.top_speed if recorded else MADE_UP_TOP_SPEED
        if top_speed > min(road.road.speed, *(road.humans.law(car).desired_speed for car in human_cars(road))):
            raise InputError(
                f"A leader reaches {top_speed:.3g} m/s. Raise road.speed and humans.desired_speed to that."
            )
        if recorded and (shortest := recorded.fewest_samples * road.step) < road.takeover + road.step:
            raise InputError(f"A recorded leader ends after {shortest:.3g} s, before the takeover. Lower `takeover`.")

    def draw_episode(self, random: np.random.Generator, options: dict[str, Any]) -> Episode:
        step, seed = self._road.step, int(random.integers(2**31))
        samples = round(self._road.duration / step)
        speeds = self._recorded.draw(random, samples) if self._recorded else made_up_speeds(random, samples, step)
        speeds = speeds.round(6)  # so that SUMO's files hold the first one exactly
        road = self._road.model_copy(update={"leader_speeds": speeds.tolist(), "duration": len(speeds) * step})
        return Episode(road, seed, road.starts(), road.road.speed, road.leader_speeds)

    def picture(self, episode: Episode, distance: float, speeds: Floats, gaps: Floats) -> NDArray[np.uint8]:
        return platoon_picture(distance, speeds, gaps)
