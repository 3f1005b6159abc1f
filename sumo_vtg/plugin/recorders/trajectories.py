"""Keeping the trajectories of a SUMO run."""

from __future__ import annotations

import math
import warnings
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import count, repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from sumo_vtg.common.compiled import Floats, Integers
from sumo_vtg.errors import ResultWarning
from sumo_vtg.measures.totals import MOTION, Totals
from sumo_vtg.plugin.corridor import Corridor
from sumo_vtg.plugin.network import edge_of
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.schema import MAX_KEPT_ROWS
from sumo_vtg.sumo.link import Question

if TYPE_CHECKING:
    import pandas as pd


class Trajectories:
    """Keeps a row for each car in every `every`-th step."""

    def __init__(self, corridor: Corridor, every: int) -> None:
        self._offsets, self._lap, self._every = corridor.offsets, corridor.lap, every
        self._steps: list[tuple[Any, ...]] = []
        self._times, self._lanes, self._laws = array("d"), array("i"), array("i")
        self._lane_positions: list[Floats] = [np.zeros(0)]
        self._commands: list[Floats] = [np.zeros((2, 0))]
        self._distances: list[Floats] = [np.zeros(0)]
        self._needs_distance = bool(self._lap or not self._offsets)
        self._step_count = self._row_count = 0
        self._text_codes: defaultdict[str, int] = defaultdict(count().__next__)
        """A number for each name of a lane or a law, so that the rows hold no text."""

    def _keeps_next_step(self) -> bool:
        return not self._step_count % self._every and self._row_count <= MAX_KEPT_ROWS

    def likely_questions(self, names: tuple[str, ...]) -> Iterator[Question]:
        """Yield what `add` will ask, if these cars are on the road."""
        if self._keeps_next_step():
            yield "vehicle.getLanePosition", names
            yield "vehicle.getDistance", names if self._needs_distance else ()

    def add(self, traffic: Traffic, time: float, laws: Mapping[str, str], commands: Callable[[], Floats]) -> None:
        """Keep the road as it is now, if this step is one to keep.

        `laws` has the label of each controlled car, and `commands` is `Driver.last_commands`.
        """
        is_kept = self._keeps_next_step()
        self._step_count += 1
        if not is_kept:
            return
        numbers, leaders, code_of = traffic.numbers, traffic.leaders, self._text_codes.__getitem__
        self._times.append(time)
        self._steps.append((numbers, numbers[leaders], leaders < 0, traffic.motion[:4].copy()))
        self._lanes.extend(map(code_of, traffic.lanes))
        self._laws.extend(map(code_of, map(laws.get, traffic.names, repeat(HUMAN))))
        self._lane_positions.append(traffic.vehicles.read("LanePosition"))
        self._commands.append(commands())
        if self._needs_distance:
            self._distances.append(traffic.vehicles.read("Distance"))
        self._row_count += len(numbers)
        if self._row_count > MAX_KEPT_ROWS:
            message = f"Trajectories end at {time:g} s, with {MAX_KEPT_ROWS:,} rows. The measures cover the whole run."
            warnings.warn(message, ResultWarning, 2)

    def _positions(self, cars: Integers) -> Floats:
        """Return each row's position in m. `cars` has each row's car number."""
        driven = np.concatenate(self._distances)
        if not self._offsets:
            return driven
        offsets = np.array([self._offsets.get(edge_of(text), math.nan) for text in self._text_codes], float)
        position = offsets[np.array(self._lanes, int)] + np.concatenate(self._lane_positions)
        if not self._lap:
            return position
        # On a ring, a position is where the car was first seen plus the distance that it has driven since.
        _, first, again = np.unique(cars, return_index=True, return_inverse=True)
        return (position - driven)[first][again] + driven

    def commands(self) -> pd.DataFrame:
        """Return the law's answer and the command for each row of `table`."""
        import pandas as pd

        from sumo_vtg.measures.table import COMMANDS

        return pd.DataFrame(np.concatenate(self._commands, axis=1).T, columns=COMMANDS)

    def lane_positions(self) -> Floats:
        """Return how far along its lane the car of each row of `table` is, in m."""
        return np.concatenate(self._lane_positions)

    def table(self, totals: Totals) -> pd.DataFrame:
        from sumo_vtg.measures.table import make_table

        nothing = np.zeros(0, int), np.zeros(0, int), np.zeros(0, bool), np.zeros((4, 0))
        cars, leaders, has_none, motion = (
            np.concatenate(part, axis=-1) for part in zip(nothing, *self._steps, strict=True)
        )
        names, texts = np.array([*totals.numbers, None], object), np.array(list(self._text_codes), object)
        columns = {
            "time": np.repeat(self._times, [len(step[0]) for step in self._steps]) if self._steps else np.zeros(0),
            "vehicle": names[cars],
            "leader": names[np.where(has_none, -1, leaders)],
            "position": self._positions(cars),
            "law": texts[np.array(self._laws, int)],
            "lane": texts[np.array(self._lanes, int)],
        }
        return make_table(columns | dict(zip(MOTION, motion, strict=True)))
