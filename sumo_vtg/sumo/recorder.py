"""Measuring a SUMO run as it goes, and keeping its trajectories if asked."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from sumo_vtg.compiled import Floats
from sumo_vtg.errors import ResultWarning
from sumo_vtg.measures.totals import MOTION, Totals
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.schema import MAX_KEPT_ROWS
from sumo_vtg.sumo.corridor import Corridor
from sumo_vtg.sumo.traffic import Traffic, edge_of

if TYPE_CHECKING:
    import pandas as pd


class Counts:
    """SUMO's events: arrivals, collisions, teleports, and the cars that wait to get in."""

    def __init__(self, connection: Any, corridor: Corridor, warmup: float) -> None:
        self.arrived = self.collisions = self.teleports = self.backlog = 0
        self.elapsed = 0.0
        self._simulation, self._warmup = connection.simulation, warmup
        self._exit_lanes = {
            f"{edge}_{lane}" for edge in corridor.exits for lane in range(connection.edge.getLaneNumber(edge))
        }
        self._on_exit: dict[str, str] = {}
        self._outflow = 0
        self._touching: set[frozenset[str]] = set()

    def read_backlog(self) -> None:
        self.backlog = int(self._simulation.getParameter("", "stats.vehicles.waiting"))

    def add(self, traffic: Traffic, span: float, teleported: tuple[str, ...]) -> None:
        simulation = self._simulation
        self.elapsed += span
        self.teleports += len(teleported)
        crashed: set[str] = set()
        if self._touching or simulation.getCollidingVehiclesNumber():
            # SUMO reports a crash again in each step that it lasts.
            touching = {frozenset((crash.collider, crash.victim)) for crash in simulation.getCollisions()}
            self.collisions += len(touching - self._touching)
            self._touching, crashed = touching, crashed.union(*touching)
        out = simulation.getArrivedNumber()
        if out and crashed:  # a car that SUMO removes after a crash counts as arrived
            out -= len(crashed.intersection(simulation.getArrivedIDList()))
        self.arrived += out
        if self._exit_lanes:
            pairs = zip(traffic.ids, traffic.lanes, strict=True)
            on_exit = {name: edge_of(lane) for name, lane in pairs if lane in self._exit_lanes}
            gone = {name for name, _ in self._on_exit.items() - on_exit.items()}
            out, self._on_exit = len(gone - crashed - traffic.parked - set(teleported)), on_exit
        if self.elapsed > self._warmup + 1e-6:
            self._outflow += out

    @property
    def outflow(self) -> float:
        """In veh/h; NaN until the warm-up is over."""
        counted = round(self.elapsed - self._warmup, 3)
        return self._outflow * 3600 / counted if counted > 0 else math.nan


class Trajectories:
    """Keeps the rows of every `every`-th step."""

    def __init__(self, connection: Any, corridor: Corridor, every: int) -> None:
        self._vehicle, self._offsets, self._every = connection.vehicle, corridor.offsets, every
        self._lap = corridor.lap
        self._starts: dict[str, float] = {}
        self._steps: list[tuple[Any, ...]] = []
        self._seen = self._rows = 0
        self._texts: dict[str, int] = {}

    def _codes(self, texts: Any) -> Any:
        return np.array([self._texts.setdefault(text, len(self._texts)) for text in texts], np.int32)

    def _unwrap(self, ids: tuple[str, ...], position: Floats, driven: Floats) -> Floats:
        starts = map(self._starts.setdefault, ids, (position - driven).tolist())
        return np.fromiter(starts, float, len(ids)) + driven

    def add(self, traffic: Traffic, time: float, laws: Mapping[str, str]) -> None:
        self._seen += 1
        if (self._seen - 1) % self._every or self._rows > MAX_KEPT_ROWS:
            return
        ids, lanes = traffic.ids, traffic.lanes
        if self._offsets:
            position = np.array([self._offsets.get(edge_of(lane), math.nan) for lane in lanes])
            position += list(map(self._vehicle.getLanePosition, ids))
        if self._lap or not self._offsets:
            driven = np.fromiter(map(self._vehicle.getDistance, ids), float, len(ids))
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
