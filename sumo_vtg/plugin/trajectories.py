"""Keeping the trajectories of a SUMO run."""

from __future__ import annotations

import math
import warnings
from array import array
from collections import defaultdict
from collections.abc import Mapping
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
from sumo_vtg.sumo.link import Link

if TYPE_CHECKING:
    import pandas as pd


class Trajectories:
    """Keeps the rows of every `every`-th step."""

    def __init__(self, link: Link, corridor: Corridor, every: int) -> None:
        self._link, self._offsets, self._every = link, corridor.offsets, every
        self._lap = corridor.lap
        self._steps: list[tuple[Any, ...]] = []
        self._times, self._on_lane, self._driven = array("d"), array("d"), array("d")
        self._lanes, self._laws = array("i"), array("i")
        self._seen = self._rows = 0
        self._texts: defaultdict[str, int] = defaultdict(count().__next__)

    def expect(self, ids: tuple[str, ...]) -> None:
        if not self._seen % self._every and self._rows <= MAX_KEPT_ROWS:
            self._link.expect(("vehicle.getLanePosition", ids if self._offsets else ()))
            self._link.expect(("vehicle.getDistance", ids if self._lap or not self._offsets else ()))

    def add(self, traffic: Traffic, time: float, laws: Mapping[str, str]) -> None:
        self._seen += 1
        if (self._seen - 1) % self._every or self._rows > MAX_KEPT_ROWS:
            return
        ids, ask = traffic.ids, self._link.ask
        self._times.append(time)
        self._steps.append(
            (traffic.numbers, traffic.numbers[traffic.leaders], traffic.leaders < 0, traffic.motion[:4].copy())
        )
        self._lanes.extend(map(self._texts.__getitem__, traffic.lanes))
        self._laws.extend(map(self._texts.__getitem__, map(laws.get, ids, repeat(HUMAN))))
        if self._offsets:
            self._on_lane.extend(ask(("vehicle.getLanePosition", ids))[0])
        if self._lap or not self._offsets:
            self._driven.extend(ask(("vehicle.getDistance", ids))[0])
        self._rows += len(ids)
        if self._rows > MAX_KEPT_ROWS:
            message = f"Trajectories end at {time:g} s, with {MAX_KEPT_ROWS:,} rows. The measures cover the whole run."
            warnings.warn(message, ResultWarning, 2)

    def _positions(self, cars: Integers) -> Floats:
        driven = np.array(self._driven)
        if not self._offsets:
            return driven
        offsets = np.array([self._offsets.get(edge_of(text), math.nan) for text in self._texts], float)
        position = offsets[np.array(self._lanes, int)] + self._on_lane
        if not self._lap:
            return position
        _, first, again = np.unique(cars, return_index=True, return_inverse=True)
        return (position - driven)[first][again] + driven

    def table(self, totals: Totals) -> pd.DataFrame:
        from sumo_vtg.measures.table import make_table

        nothing = np.zeros(0, int), np.zeros(0, int), np.zeros(0, bool), np.zeros((4, 0))
        cars, leaders, has_none, motion = (
            np.concatenate(part, axis=-1) for part in zip(nothing, *self._steps, strict=True)
        )
        names, texts = np.array([*totals.numbers, None], object), np.array(list(self._texts), object)
        columns = {
            "time": np.repeat(self._times, [len(step[0]) for step in self._steps]) if self._steps else np.zeros(0),
            **{
                "vehicle": names[cars],
                "leader": names[np.where(has_none, -1, leaders)],
                "position": self._positions(cars),
            },
            **{"law": texts[np.array(self._laws, int)], "lane": texts[np.array(self._lanes, int)]},
        }
        return make_table(columns | dict(zip(MOTION, motion, strict=True)))
