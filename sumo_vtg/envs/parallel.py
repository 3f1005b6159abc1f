"""A PettingZoo environment in which each controlled car of a scenario in SUMO is an agent."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.utils.seeding import np_random
from pettingzoo import ParallelEnv

from sumo_vtg.common.compiled import Floats
from sumo_vtg.envs.rewards import Outcome, Reward, RewardFunction
from sumo_vtg.envs.single import IDLE_LAW
from sumo_vtg.envs.spaces import ALL_INPUTS, USUAL_INPUTS, Inputs, Observer, action_space, read_actions
from sumo_vtg.errors import InputError
from sumo_vtg.runs.loading import ScenarioSource
from sumo_vtg.runs.plan import USUAL_PENETRATION, plan_run
from sumo_vtg.settings.loading import Changes
from sumo_vtg.simulation.simulation import Simulation

ByAgent = dict[str, Any]


class TrafficEnv(ParallelEnv):
    """What `parallel_env` returns."""

    metadata: ClassVar[dict[str, Any]] = {"name": "sumo_vtg_traffic_v0", "render_modes": [], "is_parallelizable": True}
    render_mode = None

    def __init__(
        self,
        scenario: ScenarioSource,
        penetration: float | str,
        settings: Changes | None,
        inputs: Inputs,
        reward: Reward | str,
        law: Any,
        gui: bool,
    ) -> None:
        plan = plan_run(scenario, law, penetration, None, settings, gui)
        if not plan.scenario.is_road:
            raise InputError(f"{plan.scenario.name} does not run in SUMO. For a platoon, use sumo_vtg/Follow-v0.")
        if not plan.penetration:
            raise InputError("At penetration 0 no car is an agent. Raise `penetration`.")
        if any(member.needs.sumo_model for member in plan.law.members):
            raise InputError(f"{plan.law.label} is SUMO's own model, whose cars take no actions. Choose another law.")
        self.scenario, self.penetration, self.law, self._gui = plan.scenario, plan.penetration, plan.law, gui
        self.observer, self.reward = Observer(inputs, ALL_INPUTS, plan.scenario), RewardFunction(reward)
        self.accelerations, self._random = action_space(plan.scenario), np_random()[0]
        self.agents: list[str] = []
        self.possible_agents: list[str] = []
        """The agents of this episode so far. Which cars will come is not known in advance."""
        self.simulation: Simulation | None = None
        """The episode's `Simulation`, with its `connection` and its `result`."""
        self._observations: ByAgent = {}
        self._seen: set[str] = set()
        self._motions: dict[str, Floats] = {}
        """The first five fields of each controlled car's `Outcome`, as they were when it was last on the road."""

    def observation_space(self, agent: str) -> Box:
        return self.observer.space

    def action_space(self, agent: str) -> Box:
        return self.accelerations

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[ByAgent, ByAgent]:
        """Start a run, and drive it up to its first agent. With a seed, it has the cars of `run` with that seed."""
        if seed is not None:
            self._random = np_random(seed)[0]
        self.close()
        run_seed = int(self._random.integers(2**31)) if seed is None else seed % 2**31
        self.simulation = Simulation(
            self.scenario, self.law, penetration=self.penetration, seed=run_seed, gui=self._gui
        )
        self.possible_agents, self._seen, self._motions = [], set(), {}
        self._observe(self.simulation)
        self._admit_new_agents(self.simulation)
        if not self.agents:
            self.simulation.result()  # it raises an error if the scenario chooses no car
            raise InputError("No car was controlled in this whole run. Raise `penetration` or `duration`.")
        return {name: self._observations[name] for name in self.agents}, {name: {} for name in self.agents}

    def _observe(self, simulation: Simulation) -> None:
        """Note what each controlled car observes now, and how all cars really move."""
        cars, truth = simulation.observe("set_speed", *self.observer.further), simulation.ground_truth()
        self._observations = dict(zip(cars["vehicle"], self.observer.rows(cars), strict=True))
        is_controlled = [name in self._observations for name in truth["vehicle"]]
        own = [truth[key][is_controlled] for key in ("speed", "acceleration", "gap", "leader_speed")]
        self._motions |= zip(cars["vehicle"], np.column_stack([*own, cars["set_speed"]]), strict=True)
        self._everybody = np.array([truth["speed"], truth["acceleration"]])

    def _admit_new_agents(self, simulation: Simulation) -> list[str]:
        """Return the cars that become agents. An empty list of agents ends an episode, so such a time is skipped."""
        while not simulation.done:
            new = [name for name in self._observations if name not in self._seen]
            self._seen.update(new)
            self.agents, self.possible_agents = self.agents + new, self.possible_agents + new
            if self.agents:
                return new
            simulation.step()
            self._observe(simulation)
        return []

    def step(self, actions: Mapping[str, Any]) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Drive one step. The law drives an agent that has no action."""
        simulation, acting = self.simulation, self.agents
        if simulation is None or not acting:
            raise ResetNeeded("There is no running episode. Call reset.")
        if unknown := [name for name in actions if name not in self._seen]:
            raise InputError(f"There is no agent {unknown[0]!r}. `agents` lists them.")
        simulation.step({name: read_actions(actions[name], 1).item() for name in acting if name in actions})

        last = self._observations
        self._observe(simulation)
        crashed = set(simulation.connection.simulation.getCollidingVehiclesIDList())
        observations = {name: self._observations.get(name, last[name]) for name in acting}
        rewards = dict(zip(acting, self._rewards(crashed).tolist(), strict=True))
        terminations = {name: name in crashed or name not in self._observations for name in acting}
        truncations = {name: simulation.done and not terminations[name] for name in acting}
        infos = {name: {"crashed": name in crashed} for name in acting}

        self.agents = [name for name in acting if not (terminations[name] or truncations[name])]
        for name in self._admit_new_agents(simulation):
            observations[name], rewards[name], infos[name] = self._observations[name], 0.0, {"crashed": False}
            terminations[name] = truncations[name] = False
        return observations, rewards, terminations, truncations, infos

    def _rewards(self, crashed: set[str]) -> Floats:
        """Return the agents' rewards. One that has just left is judged as it last drove, among the cars still there."""
        own = np.array([self._motions[name] for name in self.agents]).T
        everybody = self._everybody if self._everybody.size else own[:2]
        speeds, accelerations = np.broadcast_to(everybody[:, None], (2, len(self.agents), everybody.shape[1]))
        has_crashed = np.array([name in crashed for name in self.agents])
        speed, acceleration, gap, leader_speed, set_speed = own
        outcome = Outcome(speed, acceleration, gap, leader_speed, set_speed, has_crashed, speeds, accelerations)
        return self.reward(outcome)

    def close(self) -> None:
        self.agents = []
        if self.simulation:
            self.simulation.close()


def parallel_env(
    scenario: ScenarioSource = "merge",
    penetration: float | str = USUAL_PENETRATION,
    settings: Changes | None = None,
    *,
    inputs: Inputs = USUAL_INPUTS,
    reward: Reward | str = "delay",
    law: Any = IDLE_LAW,
    gui: bool = False,
) -> TrafficEnv:
    """Return a PettingZoo parallel environment, in which each controlled car of a scenario in SUMO is an agent.

    **Observation.** The agent's speed in m/s, its leader's speed less its own in m/s, and its gap in m.

    **Action.** An acceleration within the scenario's `limits`, in each step.

    **Reward.** Minus the share by which the mean speed of all cars is below the agent's set speed, less a tenth of the
    size of its acceleration in m/s². A crash costs 1000.

    **Start.** A car becomes an agent as it enters. The times in which there is no agent are skipped.

    **End.** An agent is terminated when it crashes or leaves the road, and truncated when the scenario ends.

    Parameters
    ----------
    scenario, penetration, settings, gui
        As for `run`.
    inputs, reward
        As for `WavesEnv`. The inputs of the road and of the radio can be observed too.
    law
        The law that drives an agent with no action, and a car that is no longer an agent.
    """
    return TrafficEnv(scenario, penetration, settings, inputs, reward, law, gui)
