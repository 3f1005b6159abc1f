"""The names of the inputs that a law can take."""

import inspect
import math
from collections.abc import Callable
from functools import cache
from typing import Any

FIRST_THREE = ("gap", "speed", "leader_speed")
"""The inputs that every law gets, in this order."""

DEFAULT_INPUTS = {
    "own_acceleration": 0.0,
    "leader_acceleration": 0.0,
    "last_command": 0.0,
    "step": 0.1,
    "time": 0.0,
    "set_speed": math.inf,
    "follower_gap": math.inf,
    "follower_speed": 0.0,
    "radio_command": 0.0,
    "radio_age": math.inf,
    "position": 0.0,
    "lane": 0.0,
    "speed_ahead": math.inf,
    "flow_ahead": 0.0,
}
"""The further numbers that a law can ask for, with the values that they have when it is called outside an engine."""

FURTHER_INPUTS = (*DEFAULT_INPUTS, "vehicle", "random")

ROADSIDE_INPUTS = ("speed_ahead", "flow_ahead")
ROAD_INPUTS = ("position", "lane", *ROADSIDE_INPUTS)
"""The inputs that come from the road, and not from the car or its neighbours."""

FALLING_BACK = "is_falling_back"
"""The attribute by which a law says that it has to do without what it was made for, such as its radio."""


@cache
def further_inputs(equation: Callable[..., Any]) -> tuple[str, ...]:
    """Return the names of the method's parameters that come after `self` and the first three, and have no default."""
    parameters = list(inspect.signature(equation).parameters.values())[4:]
    return tuple(p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL))
