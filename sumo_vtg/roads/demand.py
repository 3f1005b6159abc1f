"""Flows that may change over time, and Poisson arrivals by them."""

import math
from collections.abc import Iterable, Iterator
from itertools import count, pairwise
from typing import Annotated, Any, NamedTuple

from pydantic import PlainValidator

from sumo_vtg.common.draws import draw
from sumo_vtg.errors import InputError
from sumo_vtg.settings.schema import MAX_CARS

_MOST = 100_000  # veh/h


def _is_number(value: Any, most: float = math.inf) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value <= most and value < math.inf


def read_flow(flow: Any) -> float | list[list[float]]:
    """Return a `Flow` as floats. Raise a `ValueError` that says what is wrong with any other value."""
    if isinstance(flow, str):
        flow = float(flow) if flow.strip().replace(".", "", 1).isdigit() else flow
    if _is_number(flow := flow.tolist() if hasattr(flow, "tolist") else flow, _MOST):
        return float(flow)
    points: Any = flow if isinstance(flow, list | tuple) and flow else [()]
    if not all(
        isinstance(x, list | tuple) and len(x) == 2 and _is_number(x[0]) and _is_number(x[1], _MOST) for x in points
    ):
        raise ValueError(f"should be from 0 to {_MOST} veh/h, or a list of points such as [[0, 1000], [600, 2500]]")
    if any(later[0] < earlier[0] for earlier, later in pairwise(points)):
        raise ValueError("the points' times should be in order")
    return [[float(time), float(value)] for time, value in points]


Flow = Annotated[Any, PlainValidator(read_flow)]
"""A setting that is a flow in veh/h; or points of time and flow, joined by straight lines.

The flow is held before the first and after the last."""


class Stream(NamedTuple):
    """Poisson arrivals at `flow` veh/h on the route of this name, each on one of the `lanes` rightmost lanes."""

    route: str
    flow: Flow
    lanes: int = 1
    depart_speed: str = "desired"
    """SUMO's `departSpeed`. Under "max" a car enters at a standstill rather than wait, and so starts a jam."""
    exits: tuple[tuple[str, float], ...] = ()
    """Other routes that its cars may take, in their order along the road, each with its share of the cars left."""
    has_reserved_lane: bool = False
    """True if only ACC cars may enter on the last of its `lanes`. They then have the class that such a lane allows."""

    def route_of(self, vehicle: str, seed: int) -> str:
        """Return the route that one of its cars takes."""
        return next((route for route, share in self.exits if draw(seed, vehicle, route) < share), self.route)


def _pieces(flow: Flow) -> Iterator[tuple[float, float, float, float]]:
    """Yield each straight piece of a flow: its start and end in s, its first flow in veh/h, and its slope."""
    points = flow if isinstance(flow, list) else [[0.0, flow]]
    for (start, first), (end, last) in pairwise([[0.0, points[0][1]], *points, [math.inf, points[-1][1]]]):
        if end > start:
            yield start, end, first, (last - first) / (end - start)


def has_cars(flow: Flow) -> bool:
    return any(first or slope for _, _, first, slope in _pieces(flow))


def check_demand(flows: Iterable[Flow], duration: float) -> None:
    """Refuse flows that offer too many cars together, in a run of `duration` s."""
    spans = [(min(end, duration) - start, first, slope) for flow in flows for start, end, first, slope in _pieces(flow)]
    cars = sum(span * (first + slope * span / 2) for span, first, slope in spans if span > 0) / 3600
    if cars > MAX_CARS:
        raise InputError(f"The demand offers {cars:,.0f} cars; the cap is {MAX_CARS:,}. Lower it, or `duration`.")


def poisson(stream: Stream, duration: float, seed: int) -> Iterator[tuple[float, str]]:
    """Yield the time and name of each car. One comes whenever the flow's integral has used up an exponential draw."""
    needs = ((number, -math.log(1 - draw(seed, stream.route, number, "arrival")) * 3600) for number in count(1))
    number, need = next(needs)
    for start, end, first, slope in _pieces(stream.flow):
        time, end = start, min(end, duration)
        while time < end:
            flow = first + slope * (time - start)
            if need >= (rest := (flow + slope * (end - time) / 2) * (end - time)):
                need -= rest
                break
            time += 2 * need / (flow + math.sqrt(max(flow * flow + 2 * slope * need, 0.0)))
            yield round(time, 3), f"{stream.route}.{number}"
            number, need = next(needs)
