"""The task `Waves`: calm the stop-and-go waves of a ring with one car."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats
from sumo_vtg.envs.lane import CarStart, Episode
from sumo_vtg.envs.pictures import ring_picture
from sumo_vtg.envs.rewards import Reward
from sumo_vtg.envs.single import LaneEnv
from sumo_vtg.envs.spaces import USUAL_INPUTS, Inputs
from sumo_vtg.errors import InputError
from sumo_vtg.roads.waves import Waves
from sumo_vtg.runs.loading import load_scenario
from sumo_vtg.settings.base import as_list, validate
from sumo_vtg.settings.loading import Changes, change
from sumo_vtg.settings.schema import CAR_LENGTH
from sumo_vtg.sumo.link import Connection

if TYPE_CHECKING:
    from sumo_vtg.plugin.plugin import Plugin

_LENGTHS = range(220, 271)  # m
_DEFAULTS: dict[str, Any] = {"takeover": 75.0, "duration": 375.0, "guard": False, "limits": {"accel": 1, "decel": 1}}
_MOST_CARS_IN_SIGHT = 20


class PlainWaves(Waves):
    """The ring `waves`, on which a human reacts to its own leader alone, as in the IDM's equation.

    By itself, SUMO's driver also reacts to the last car on the next edge, wherever the ring happens to be cut.
    """

    # SUMO's files hold ten digits, and waves amplify what is lost. So both engines start from round numbers.
    def start_speed(self, seed: int, name: str) -> float:
        return round(super().start_speed(seed, name), 4)

    def start_positions(self, extra: Sequence[float]) -> list[float]:
        return [round(position, 4) for position in super().start_positions(extra)]

    def script(self, connection: Connection, plugin: "Plugin") -> Callable[[], None] | None:
        events, names = super().script(connection, plugin), self.car_names
        to_tell = dict(enumerate(names)) if self.is_closed_lane() else {}

        def after_step() -> None:
            while to_tell:  # the cars exist only after the first step
                place, name = to_tell.popitem()
                further = (names[place - ahead] for ahead in range(2, min(len(names), _MOST_CARS_IN_SIGHT)))
                connection.vehicle.setParameter(name, "carFollowModel.ignoreIDs", " ".join(further))
            if events:
                events()

        return after_step


class WavesEnv(LaneEnv):
    """`sumo_vtg/Waves-v0`: one agent and 21 humans on a ring, where the humans form stop-and-go waves.

    It is the scenario `waves`, set up as the ring task of the Flow project.

    **Observation.** The agent's speed in m/s, its leader's speed less its own in m/s, and its gap in m.

    **Action.** An acceleration from −1 to 1 m/s², every 0.1 s.

    **Reward.** The mean speed of all cars in m/s, less the size of the agent's acceleration in m/s².

    **Start.** The ring is 220 to 270 m long. Humans have driven all cars for 75 s, in which the waves begin to grow.

    **End.** A crash of any car terminates the episode. After 300 s it is truncated.

    Parameters
    ----------
    engine
        "fast" for the compiled engine, or "sumo".
    inputs
        The names of the inputs that are observed, in order.
    reward
        "speed", "energy", "delay", or a function of an `Outcome`.
    settings
        Dotted settings of `waves`, such as ``{"actuator.delay": 0.2, "safety.filter": True}``.
    lengths
        The ring's lengths in m, of which each episode draws one. ``reset(options={"length": 240})`` chooses one.
    render_mode
        With "rgb_array", `render` returns a picture.
    """

    reset_options = ("length",)

    def __init__(
        self,
        engine: str = "fast",
        inputs: Inputs = USUAL_INPUTS,
        reward: Reward | str = "speed",
        settings: Changes | None = None,
        lengths: Iterable[float] | None = None,
        render_mode: str | None = None,
    ) -> None:
        content = load_scenario("waves").model_dump() | _DEFAULTS
        content["road"]["length"] = 1e6  # so that any number of cars fit, until each episode has its own length
        self._ring = ring = change(validate(PlainWaves, content), settings)
        super().__init__(ring, engine, inputs, reward, render_mode)
        has_one_length = "road.length" in ring.given
        if has_one_length and lengths is not None:
            raise InputError("Give lengths or the setting road.length, not both.")
        if "start.cars" in ring.given and lengths is None and not has_one_length:  # keep the density of cars
            lengths = [round(length * ring.start.cars / Waves().start.cars) for length in _LENGTHS]
        self._rings = (
            [ring]
            if has_one_length
            else list(map(self._with_length, as_list(_LENGTHS if lengths is None else lengths)))
        )
        if not self._rings:
            raise InputError("lengths must hold at least one length in m.")

    def _with_length(self, length: float) -> PlainWaves:
        return change(self._ring, {"road.length": length})

    def draw_episode(self, random: np.random.Generator, options: dict[str, Any]) -> Episode:
        ring, seed = self._rings[random.integers(len(self._rings))], int(random.integers(2**31))
        if "length" in options:
            ring = self._with_length(options["length"])
        names, positions = ring.car_names, ring.start_positions([0.0] * ring.start.cars)
        gaps = -np.diff(positions, prepend=positions[-1] + ring.road.length) - CAR_LENGTH
        cars = [
            CarStart(name, gap, ring.start_speed(seed, name)) for name, gap in zip(names, gaps.tolist(), strict=True)
        ]
        agent = names.index(ring.acc_cars(seed, ring.usual_penetration)[0])
        return Episode(ring, seed, cars[agent:] + cars[:agent], ring.road.speed)

    def picture(self, episode: Episode, distance: float, speeds: Floats, gaps: Floats) -> NDArray[np.uint8]:
        return ring_picture(cast(Waves, episode.road).road.length, distance, speeds, gaps)
