"""Finding breakdowns in the rows of loop detectors, simulated or real, with the flows before and after them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sumo_vtg.common.compiled import Floats
from sumo_vtg.measures.breakdown_terms import (
    CONGESTED_SPEED,
    DISCHARGE_FROM,
    DISCHARGE_UNTIL,
    DOWNSTREAM,
    RUN_INTERVAL,
    TIME_BEFORE,
    UPSTREAM,
)

if TYPE_CHECKING:
    import pandas as pd

_LEAST_AT_KNOWN_BOTTLENECK, _LEAST_ELSEWHERE = 300.0, 900.0  # s for which a queue must stand


class Breakdown(NamedTuple):
    """One breakdown. Times are in s, and flows in veh/h over all lanes. A flow that cannot be measured is NaN."""

    station: str
    position: float
    time: float
    duration_s: float
    """How long the queue stood, or how long until the rows end."""
    pre_breakdown_veh_h: float
    discharge_veh_h: float
    drop_pct: float


@dataclass(frozen=True)
class DetectorGrid:
    """What a road's stations saw. `flow` (veh/h) and `speed` (m/s) have a row per interval and a column per station.

    The stations are in the direction of travel. Both values are NaN in a hole, and the speed also where no car passed.
    """

    stations: tuple[str, ...]
    positions: Floats
    """In m."""
    start: float
    """When the first interval begins, in s."""
    interval: float
    """The length of each interval, in s."""
    flow: Floats
    speed: Floats

    @property
    def times(self) -> Floats:
        """When each interval begins, in s."""
        return self.start + self.interval * np.arange(len(self.flow))

    @classmethod
    def from_table(cls, table: pd.DataFrame) -> DetectorGrid:
        """Return the grid of a run's `table`, whose rows are minutes."""
        first = table[table["time"] == table["time"].iloc[0]]
        flow, speed = (table[key].to_numpy(float).reshape(-1, len(first)) for key in ("flow_veh_h", "speed_m_s"))
        return cls(tuple(first["station"]), first["position"].to_numpy(float), 0.0, RUN_INTERVAL, flow, speed)

    @property
    def has_values(self) -> np.ndarray:
        """For each interval, whether any station has a flow in it."""
        return np.isfinite(self.flow).sum(axis=1) > 0

    @property
    def holes(self) -> int:
        """The number of flows that are missing, in the intervals that have any."""
        return int(np.isnan(self.flow[self.has_values]).sum())

    def part(self, first: int, end: int) -> DetectorGrid:
        """Return the intervals from the index `first` up to, but not including, `end`."""
        return replace(self, start=float(self.times[first]), flow=self.flow[first:end], speed=self.speed[first:end])

    def table(self) -> pd.DataFrame:
        """Return a row for each interval and station, with the columns of `detectors.csv`. A hole has none."""
        import pandas as pd

        return pd.DataFrame(
            {
                "time": np.repeat(self.times, len(self.stations)),
                "station": pd.Series(self.stations * len(self.flow), dtype=object),
                "position": np.tile(self.positions, len(self.flow)),
                "flow_veh_h": self.flow.ravel(),
                "speed_m_s": self.speed.ravel(),
            }
        ).dropna(subset=["flow_veh_h", "speed_m_s"], how="all", ignore_index=True)

    def coarser(self, interval: float) -> DetectorGrid:
        """Return the grid in intervals that are a multiple of its own. One with a hole in it is a hole."""
        if (factor := round(interval / self.interval)) == 1:
            return self
        whole = len(self.flow) // factor * factor
        flow, speed = (x[:whole].reshape(-1, factor, len(self.stations)) for x in (self.flow, self.speed))
        timed_flow = np.where(np.isnan(speed), 0, flow).sum(axis=1)
        mean_speed = np.nansum(flow * speed, axis=1) / np.where(timed_flow > 0, timed_flow, math.nan)
        return replace(self, interval=interval, flow=flow.mean(axis=1), speed=mean_speed)

    def following(self, station: int) -> int:
        """Return the index of the first station that is further along the road, or the number of stations."""
        return int(np.searchsorted(self.positions, self.positions[station], "right"))

    def _rows(self, seconds: float) -> int:
        return math.ceil(seconds / self.interval - 1e-6)

    def _is_congested(self, station: int) -> np.ndarray:
        """Return for each row whether the station is congested. If no car passed in a queue, they all stood."""
        is_congested = self.speed[:, station] < CONGESTED_SPEED
        for row in np.flatnonzero((self.flow[1:, station] == 0) & np.isnan(self.speed[1:, station])) + 1:
            is_congested[row] = is_congested[row - 1]
        return is_congested

    def breakdowns(self, warmup: float = 0.0) -> list[Breakdown]:
        """Return all breakdowns in order of time. No flow is measured before the time `warmup`, in s.

        Between stations named "upstream" and "downstream" the bottleneck is known. Elsewhere it shows itself by a
        congested station whose next one is not.
        """
        found, known = list[Breakdown](), range(0)
        if {UPSTREAM, DOWNSTREAM} <= set(self.stations):
            known = range(self.stations.index(UPSTREAM), self.stations.index(DOWNSTREAM))
            is_queued = self._is_congested(known.start)
            found += self._between(known.start, known.stop, is_queued, _LEAST_AT_KNOWN_BOTTLENECK, warmup)
        for station in range(len(self.stations)):
            is_last_there = (following := self.following(station)) == station + 1  # so that no queue is listed twice
            if station not in known and is_last_there and following < len(self.stations):
                is_head = self._is_congested(station) & (self.speed[:, following] >= CONGESTED_SPEED)
                found += self._between(station, following, is_head, _LEAST_ELSEWHERE, warmup)
        return sorted(found, key=lambda breakdown: (breakdown.time, breakdown.position))

    def _between(
        self, station: int, following: int, is_queued: np.ndarray, least: float, warmup: float
    ) -> Iterator[Breakdown]:
        """Yield the breakdowns of one bottleneck, whose queue stands at `station` in the rows that `is_queued`."""
        flow, is_congested = self.flow[:, following], self._is_congested(station)
        first_free_row = self._rows(max(warmup - self.start, 0.0))
        for onset, end in _queues(is_queued, self._rows(least)):
            before = range(onset - self._rows(TIME_BEFORE), onset)
            # A queue that came from further on, or that began long before it lasted, is no free flow.
            was_free = before.start >= first_free_row and is_congested[before].mean() < 0.5
            flow_before = float(flow[before].mean()) if was_free else math.nan
            after = slice(onset + self._rows(DISCHARGE_FROM), min(onset + self._rows(DISCHARGE_UNTIL), end))
            flows_after = flow[after][is_queued[after] & ~np.isnan(flow[after])]
            discharge = float(flows_after.mean()) if len(flows_after) else math.nan
            yield Breakdown(
                self.stations[station],
                float(self.positions[station]),
                self.start + onset * self.interval,
                (end - onset) * self.interval,
                flow_before,
                discharge,
                100 * (1 - discharge / flow_before) if flow_before > 0 else math.nan,
            )
            first_free_row = max(first_free_row, end)


def _queues(is_queued: np.ndarray, least: int) -> Iterator[tuple[int, int]]:
    """Yield the first row of each queue, and the row after its last.

    A queue begins with `least` queued rows in a row, and is over once as many in a row are not queued.
    """
    changes = np.flatnonzero(np.diff(np.r_[False, is_queued, False]))
    onset, last = None, 0
    for start, end in changes.reshape(-1, 2).tolist():
        if onset is not None and start - last >= least:
            yield onset, last
            onset = None
        if onset is None and end - start >= least:
            onset = start
        last = end
    if onset is not None:
        yield onset, last
