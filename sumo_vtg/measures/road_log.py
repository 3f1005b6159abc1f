"""Figures of a road's log: sums over its cars about once a second, and the times at which cars pass a point."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats

QUEUE_SPEED = 0.5
"""A car below this share of its allowed speed is slow."""
QUEUE_CARS = 5
"""So many slow cars are a queue."""
WINDOW = 300.0  # s; over which a capacity is taken, and for which a queue must stand to be a breakdown

SAMPLE = np.dtype(
    [
        *((name, float) for name in ("time", "backlog", "cars", "speed", "speed_squared")),
        *((name, float) for name in ("fuel", "co2")),  # mg/s
        ("delayed", float),  # the sum of 1 - speed / allowed speed: as if so many cars stood, and the rest drove freely
        ("slow", float),
        ("slow_upstream", float),  # of the mainline's cars, before the counting point
    ]
)


def _ratio(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom > 0 else math.nan


def filling_warnings(travel_time: float, warmup: float) -> list[str]:
    message = (
        f"A trip takes {travel_time:.0f} s and the warm-up {warmup:g} s, so the outflow counts time in which the road "
        "was still filling. Raise `warmup`."
    )
    return [message] * bool(0 < warmup < travel_time)


@dataclass(frozen=True)
class RoadLog:
    """Times are from the start of the run."""

    samples: NDArray[np.void]
    mainline_passings: Floats
    ramp_passings: Floats
    warmup: float
    end: float

    def between(self, start: float, end: float = math.inf) -> NDArray[np.void]:
        return self.samples[(self.samples["time"] > start) & (self.samples["time"] <= end)]

    def emissions(self, start: float = 0.0, end: float = math.inf) -> dict[str, float]:
        rows = self.between(start, end)
        return {f"{key}_g_km": _ratio(rows[key].sum(), rows["speed"].sum()) for key in ("fuel", "co2")}

    def speeds(self, start: float, end: float) -> dict[str, float]:
        rows = self.between(start, end)
        mean, square = (_ratio(rows[key].sum(), rows["cars"].sum()) for key in ("speed", "speed_squared"))
        return {"mean_speed_m_s": mean, "speed_std_m_s": math.sqrt(max(square - mean**2, 0.0))}

    def flows(self) -> dict[str, float]:
        """Past the counting point, after the warm-up."""
        mainline, ramp = (
            _ratio(3600 * (times > self.warmup).sum(), self.end - self.warmup)
            for times in (self.mainline_passings, self.ramp_passings)
        )
        queued = self.between(self.warmup)["slow_upstream"] >= QUEUE_CARS
        return {
            **{"outflow_veh_h": mainline + ramp, "mainline_veh_h": mainline, "ramp_veh_h": ramp},
            "queue_share": _ratio(queued.sum(), len(queued)),
        }

    def limit(self, offered: int) -> dict[str, Any]:
        """What kept the outflow from being higher, given the cars that were due to enter after the warm-up."""
        counted, cause = self.between(self.warmup), None
        if len(counted) and (offered or counted["backlog"].any()):
            span = min((self.end - self.warmup) / 10, 30.0)
            ends = self.between(self.warmup - span, self.warmup), counted[counted["time"] > counted["time"][-1] - span]
            waiting, delayed = (
                np.diff([np.mean(rows[key]) if len(rows) else 0.0 for rows in ends])[0]
                for key in ("backlog", "delayed")
            )
            few, is_queued = 3 + 0.03 * offered, np.mean(counted["slow"] >= QUEUE_CARS) > 0.2
            if abs(waiting + delayed) <= few:  # a burst of arrivals holds up a few cars on any road
                cause = "demand"
            else:
                cause = "congestion" if is_queued else "entry" if abs(waiting) > few / 2 else "demand"
        return {"offered_veh_h": _ratio(3600 * offered, self.end - self.warmup), "limited_by": cause}

    def breakdown(self) -> float | None:
        """When the first queue formed that then stood for a whole `WINDOW`, but for a tenth of it."""
        time, queued = self.samples["time"], self.samples["slow_upstream"] >= QUEUE_CARS
        ends, total = np.searchsorted(time, time + WINDOW), np.r_[0, np.cumsum(queued)]
        lasts = queued & (ends < len(time)) & (total[ends] - total[:-1] >= 0.9 * (ends - np.arange(len(time))))
        return float(time[lasts.argmax()]) if lasts.any() else None

    def _highest_flow(self, start: float, end: float) -> float:
        passings, begins = (
            np.sort(np.r_[self.mainline_passings, self.ramp_passings]),
            np.arange(start, end - WINDOW + 1e-6, 10),
        )
        counts = np.searchsorted(passings, begins + WINDOW) - np.searchsorted(passings, begins)
        return float(counts.max()) * 3600 / WINDOW if len(counts) else math.nan

    def capacity(self) -> dict[str, Any]:
        """Under a rising demand."""
        onset = self.breakdown()
        peak, discharge, bias = (
            self._highest_flow(self.warmup, self.end if onset is None else onset),
            math.nan,
            math.nan,
        )
        if onset is not None:
            rows, passings = self.between(onset + 60), np.r_[self.mainline_passings, self.ramp_passings]
            queued = rows["slow_upstream"][1:] >= QUEUE_CARS
            counts, spans = np.histogram(passings, rows["time"])[0], np.diff(rows["time"])
            discharge = _ratio(3600 * counts[queued].sum(), spans[queued].sum())
            bias = 100 * (_ratio(self._highest_flow(onset + 60, self.end), discharge) - 1)
        return {
            **{"peak_flow_veh_h": peak, "discharge_veh_h": discharge},
            **{"capacity_drop_pct": 100 * (1 - _ratio(discharge, peak)), "peak_bias_pct": bias},
            **{"breakdown_s": onset, "peak_is_lower_bound": int(onset is None)},
        }
