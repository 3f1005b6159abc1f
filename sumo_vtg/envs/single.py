"""What the two tasks share: a Gymnasium environment that steps a `Simulation`."""

import warnings
from collections.abc import Sequence
from typing import Any, ClassVar

import gymnasium
import numpy as np
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats
from sumo_vtg.envs.lane import Episode, FastLane, require_fast_engine_can_drive, true_range, with_task_rules
from sumo_vtg.envs.rewards import Outcome, Reward, RewardFunction
from sumo_vtg.envs.spaces import CAR_INPUTS, Inputs, Observer, action_space, read_actions
from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.roads.road import Road
from sumo_vtg.settings.effects import settings_notes
from sumo_vtg.settings.resolving import choose_law
from sumo_vtg.simulation.simulation import Simulation

IDLE_LAW = "ctg"
"""The law of a car for which an agent answers. It has no free-road term, so cruise control caps the agent."""


def lane_outcome(
    speeds: Floats, accelerations: Floats, gaps: Floats, leader_speeds: Floats, road: Road, limit: float
) -> Outcome:
    """Return the outcome of a step. Each array has a row per lane, and a column per car with the agent's first."""
    has_leader = gaps[:, 0] <= true_range(road)
    return Outcome(
        speeds[:, 0],
        accelerations[:, 0],
        np.where(has_leader, gaps[:, 0], np.inf),
        np.where(has_leader, leader_speeds[:, 0], speeds[:, 0]),
        np.full(len(speeds), min(road.cruise.set_speed or limit, limit)),
        gaps.min(axis=1) <= 0,
        speeds,
        accelerations,
    )


def lane_measures(outcome: Outcome) -> dict[str, NDArray[Any]]:
    """Return the entries of a step's `info`, for each lane."""
    speeds = outcome.speeds
    return {"crashed": outcome.crashed, "mean_speed_m_s": speeds.mean(axis=1), "speed_std_m_s": speeds.std(axis=1)}


class EpisodeRun:
    """One episode in a `Simulation`, which has been driven up to the takeover."""

    def __init__(self, episode: Episode, engine: str, law: Any) -> None:
        """With `law` None, a human drives the agent's car throughout."""
        self.episode, self.distance = episode, 0.0
        """How far the agent has driven since the takeover, in m."""
        self._arguments, self._actions = (episode, engine, law), list[float | None]()
        episode = episode._replace(road=with_task_rules(episode.road))
        scenario = FastLane.of(episode) if engine == "fast" else episode.road
        penetration = 0 if law is None else episode.penetration
        self.simulation = simulation = Simulation(scenario, law or IDLE_LAW, penetration=penetration, seed=episode.seed)
        while simulation.time < max(episode.road.takeover, episode.road.step) - 1e-6:
            simulation.step()

    def __getstate__(self) -> Any:
        """A simulation cannot be copied, but a seed repeats it. So a copy drives the episode again, up to here."""
        return self._arguments, self._actions

    def __setstate__(self, state: Any) -> None:
        arguments, actions = state
        EpisodeRun.__init__(self, *arguments)
        for acceleration in actions:
            self.step(acceleration)

    def motion(self) -> Sequence[Floats]:
        """Return the cars' true speeds, accelerations, gaps and leaders' speeds, each as one row."""
        cars = self.simulation.ground_truth()
        places = {name: place for place, name in enumerate(cars["vehicle"])}
        order = [places[car.name] for car in self.episode.cars]
        return [cars[key][None, order] for key in ("speed", "acceleration", "gap", "leader_speed")]

    def step(self, acceleration: float | None = None) -> Outcome:
        """Drive one step, with the agent's acceleration in m/s² or else under the law."""
        episode = self.episode
        self._actions.append(acceleration)
        self.simulation.step(None if acceleration is None else {episode.cars[0].name: acceleration})
        speeds, accelerations, gaps, leader_speeds = self.motion()
        self.distance += speeds.item(0) * episode.road.step
        return lane_outcome(speeds, accelerations, gaps, leader_speeds, episode.road, episode.speed_limit)


class LaneEnv(gymnasium.Env[Floats, Any]):
    """One agent among humans on a single lane. A task is a subclass that draws episodes and pictures."""

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array"], "render_fps": 10}  # type: ignore[misc]
    reset_options: ClassVar[tuple[str, ...]] = ()

    def __init__(self, road: Road, engine: str, inputs: Inputs, reward: Reward | str, render_mode: str | None) -> None:
        if engine not in ("fast", "sumo"):
            raise InputError(f'engine is "fast" or "sumo", not {engine!r}.')
        if render_mode not in (None, "rgb_array"):
            raise InputError(f'render_mode is None or "rgb_array", not {render_mode!r}.')
        if engine == "fast":
            require_fast_engine_can_drive(road)
        if road.duration < max(road.takeover, road.step) + road.step - 1e-6:
            raise InputError(f"An episode runs from takeover = {road.takeover:g} s to duration = {road.duration:g} s.")
        plain = road.model_copy(update={"law": {}})
        for note in settings_notes(plain, [choose_law(IDLE_LAW, plain)], [road.usual_penetration]):
            warnings.warn(note, ResultWarning, 3)
        self.road, self.engine, self.render_mode = road, engine, render_mode
        self.metadata = self.metadata | {"render_fps": max(round(1 / road.step), 1)}  # type: ignore[misc]
        self.observer, self.reward = Observer(inputs, CAR_INPUTS, road), RewardFunction(reward)
        self.observation_space = self.observer.space
        self.action_space = self.accelerations = action_space(road)
        self._run: EpisodeRun | None = None
        self._has_ended = False

    def draw_episode(self, random: np.random.Generator, options: dict[str, Any]) -> Episode:
        """Return the next episode. `options` are those of `reset`."""
        raise NotImplementedError

    def picture(self, episode: Episode, distance: float, speeds: Floats, gaps: Floats) -> NDArray[np.uint8]:
        """Return an RGB image of cars with these speeds and gaps. The agent has driven `distance` metres."""
        raise NotImplementedError

    def draw_for_agent(self, random: np.random.Generator, options: dict[str, Any] | None) -> Episode:
        """Return the next episode, without the ``[law]`` table, which is only for a law that plays."""
        if unknown := (options or {}).keys() - {"reset_mask", *self.reset_options}:
            raise InputError(
                f"reset has no option {min(unknown)!r} in this task. Its options: {list(self.reset_options)}."
            )
        episode = self.draw_episode(random, options or {})
        return episode._replace(road=episode.road.model_copy(update={"law": {}}))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        self.close()
        self._run = EpisodeRun(self.draw_for_agent(self.np_random, options), self.engine, IDLE_LAW)
        self._has_ended = False
        return self._observe(self._run), {}

    def _observe(self, run: EpisodeRun) -> Floats:
        return self.observer.rows(run.simulation.observe(*self.observer.further))[0]

    def step(self, action: NDArray[np.float32]) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        if self._run is None or self._has_ended:
            raise gymnasium.error.ResetNeeded("There is no running episode. Call reset.")
        outcome = self._run.step(read_actions(action, 1).item())
        terminated = outcome.crashed.item()
        truncated = self._run.simulation.done and not terminated
        self._has_ended = terminated or truncated
        info = {key: values.item() for key, values in lane_measures(outcome).items()}
        return self._observe(self._run), self.reward(outcome).item(), terminated, truncated, info

    def render(self) -> Any:
        if self.render_mode is None or self._run is None:
            return None
        speeds, _, gaps, _ = self._run.motion()
        return self.picture(self._run.episode, self._run.distance, speeds[0], gaps[0])

    def close(self) -> None:
        if self._run:
            self._run.simulation.close()
            self._run = None
