"""Flows that may change over time or follow counts, and the cars' arrivals by them."""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import count, pairwise
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import PlainValidator

from sumo_vtg.common.draws import draw
from sumo_vtg.errors import InputError
from sumo_vtg.settings.schema import MAX_CARS

_MOST = 100_000  # veh/h


def _is_number(value: Any, most: float = math.inf) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value <= most and value < math.inf


def names_a_file(flow: Any) -> bool:
    """Return True for a path, and for text that may be one since it has a suffix."""
    return isinstance(flow, Path) or (isinstance(flow, str) and bool(re.search(r"\.[A-Za-z]|[/\\]", flow)))


def _read_counts(source: str) -> list[list[float]]:
    """Read ``FILE`` or ``FILE:STATION``."""
    from sumo_vtg.readers.loops.counts import read_counts

    has_station = re.fullmatch(r"(.*?\.[A-Za-z]\w*):(.+)", source)
    return read_counts(Path(has_station[1]), has_station[2]) if has_station else read_counts(Path(source))


def _are_counts(flow: Any) -> bool:
    return (
        isinstance(flow, list | tuple) and bool(flow) and all(isinstance(x, list | tuple) and len(x) == 3 for x in flow)
    )


def _checked_counts(rows: Any) -> list[list[float]]:
    if not all(all(map(_is_number, row)) and row[0] < row[1] and row[2] == int(row[2]) for row in rows):
        raise ValueError("a row of counts should be a start in s, a later end, and a whole number of cars")
    if any(later[0] < earlier[1] for earlier, later in pairwise(rows)):
        raise ValueError("the intervals of the counts should be in order, and not overlap")
    return [list(map(float, row)) for row in rows]


def end_of_counts(flows: Iterable[Any]) -> float | None:
    """Return the earliest time in s at which a `Flow` that is made of counts ends, or None if there is no such flow."""
    return min((flow[-1][1] for flow in flows if _are_counts(flow)), default=None)


def warnings_about_counts(flows: Iterable[Any], duration: float) -> Iterator[str]:
    """Yield a warning if some counts end before a run of `duration` s does."""
    if (end := end_of_counts(flows)) and end < duration:
        yield f"The counts end at {end:g} s, before the run does. After that they offer no cars."


def read_flow(flow: Any) -> float | list[list[float]]:
    """Return a `Flow` as floats. Raise a `ValueError` that says what is wrong with any other value."""
    if names_a_file(flow):
        return _read_counts(str(flow))
    if isinstance(flow, str):
        flow = float(flow) if flow.strip().replace(".", "", 1).isdigit() else flow
    if _is_number(flow := flow.tolist() if hasattr(flow, "tolist") else flow, _MOST):
        return float(flow)
    if _are_counts(flow):
        return _checked_counts(flow)
    points: Any = flow if isinstance(flow, list | tuple) and flow else [()]
    if not all(
        isinstance(x, list | tuple) and len(x) == 2 and _is_number(x[0]) and _is_number(x[1], _MOST) for x in points
    ):
        raise ValueError(
            f"should be from 0 to {_MOST} veh/h, a list of points such as [[0, 1000], [600, 2500]], or a file"
        )
    if any(later[0] < earlier[0] for earlier, later in pairwise(points)):
        raise ValueError("the points' times should be in order")
    return [[float(time), float(value)] for time, value in points]


Flow = Annotated[Any, PlainValidator(read_flow)]
"""A setting that is a flow in veh/h; or points of time and flow, joined by straight lines.

The flow is held before the first and after the last. It may also be counts: rows of start, end and the number of cars,
or the name of a file that has them."""


class Stream(NamedTuple):
    """Random arrivals by `flow` on the route of this name, each on one of the `lanes` rightmost lanes."""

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
    if _are_counts(flow):
        yield from ((start, end, 3600 * cars / (end - start), 0.0) for start, end, cars in flow)
        return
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


def arrival_times(stream: Stream, duration: float, seed: int) -> Iterator[tuple[float, str]]:
    """Yield the time in s and the name of each car that a stream offers."""
    return (_counted if _are_counts(stream.flow) else poisson)(stream, duration, seed)


def _counted(stream: Stream, duration: float, seed: int) -> Iterator[tuple[float, str]]:
    """Yield just as many cars in each interval as were counted, at random times as in a Poisson process."""
    numbers = count(1)
    for start, end, cars in (row for row in stream.flow if row[0] < duration):
        shares = sorted(draw(seed, stream.route, start, car, "arrival") for car in range(int(cars)))
        for time in (math.floor(1000 * (start + share * (end - start))) / 1000 for share in shares):
            if time < duration:
                yield time, f"{stream.route}.{next(numbers)}"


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
