"""Keeping the trajectories of a SUMO run."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Mapping
from itertools import count, repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from sumo_vtg.common.compiled import Floats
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
        self._starts: dict[str, float] = {}
        self._steps: list[tuple[Any, ...]] = []
        self._seen = self._rows = 0
        self._texts: defaultdict[str, int] = defaultdict(count().__next__)

    def _codes(self, texts: Any) -> Any:
        return np.fromiter(map(self._texts.__getitem__, texts), np.int32)

    def _unwrap(self, ids: tuple[str, ...], position: Floats, driven: Floats) -> Floats:
        starts = map(self._starts.setdefault, ids, (position - driven).tolist())
        return np.fromiter(starts, float, len(ids)) + driven

    def expect(self, ids: tuple[str, ...]) -> None:
        if not self._seen % self._every and self._rows <= MAX_KEPT_ROWS:
            self._link.expect(("vehicle.getLanePosition", ids if self._offsets else ()))
            self._link.expect(("vehicle.getDistance", ids if self._lap or not self._offsets else ()))

    def add(self, traffic: Traffic, time: float, laws: Mapping[str, str]) -> None:
        self._seen += 1
        if (self._seen - 1) % self._every or self._rows > MAX_KEPT_ROWS:
            return
        ids, lanes = traffic.ids, traffic.lanes
        if self._offsets:
            position = np.array([self._offsets.get(edge_of(lane), math.nan) for lane in lanes], float)
            position += self._link.ask(("vehicle.getLanePosition", ids))[0]
        if self._lap or not self._offsets:
            driven = np.array(self._link.ask(("vehicle.getDistance", ids))[0], float)
            position = self._unwrap(ids, position, driven) if self._lap else driven
        leaders = np.where(traffic.leaders < 0, -1, traffic.numbers[traffic.leaders])
        drivers = self._codes(map(laws.get, ids, repeat(HUMAN)))
        self._steps.append(
            (
                np.full(len(ids), time),
                traffic.numbers,
                drivers,
                position,
                leaders,
                self._codes(lanes),
                *traffic.motion[:4].copy(),
            )
        )
        self._rows += len(ids)
        if self._rows > MAX_KEPT_ROWS:
            message = f"Trajectories end at {time:g} s, with {MAX_KEPT_ROWS:,} rows. The figures cover the whole run."
            warnings.warn(message, ResultWarning, 2)

    def table(self, totals: Totals) -> pd.DataFrame:
        from sumo_vtg.measures.table import make_table

        keys = ["time", "vehicle", "law", "position", "leader", "lane", *MOTION]
        parts = zip(*self._steps, strict=True) if self._steps else repeat([np.zeros(0, int)])
        columns = {key: np.concatenate(part) for key, part in zip(keys, parts, strict=False)}
        vehicles, texts = np.array([*totals.numbers, None], object), np.array(list(self._texts), object)
        for key, words in (("vehicle", vehicles), ("leader", vehicles), ("law", texts), ("lane", texts)):
            columns[key] = words[columns[key]]
        return make_table(columns)
