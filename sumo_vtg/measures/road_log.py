"""Measures taken from a road's log: flows, speeds, emissions, queues and capacity.

The log holds sums over the road's cars, sampled about once a second, and the times at which cars pass a counting point.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats

QUEUE_SPEED = 0.5
"""A car below this share of its allowed speed is slow, unless it is still speeding up from its departure."""
QUEUE_CARS = 5
"""This many slow cars, or more, are a queue."""
WINDOW = 300.0
"""The time in s over which a peak flow is averaged, and for which a queue must last to be a breakdown."""
TELEPORT_EFFECT = "That dissolves a queue, and flatters the outflow and the travel time."

SAMPLE = np.dtype(
    [
        ("time", float),  # s
        ("backlog", float),  # the number of cars that wait to enter
        ("cars", float),  # the number of cars on the road
        ("speed", float),  # m/s, summed over those cars
        ("speed_squared", float),  # m²/s², summed
        ("fuel", float),  # mg/s, summed
        ("co2", float),  # mg/s, summed
        ("delayed", float),  # the sum of 1 - speed / allowed speed: as if so many cars stood, and the rest drove freely
        ("slow", float),  # the number of slow cars
        ("slow_upstream", float),  # the number of slow cars from the mainline that are before the counting point
    ]
)
"""One sample of the log."""


def _ratio(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom > 0 else math.nan


def _tolerated_cars(offered: int) -> float:
    """Return how many cars may be held up on a road that serves its demand, as a burst of arrivals does on any road."""
    return 3 + 0.03 * offered


def filling_warnings(cause: str | None, travel_time: float, warmup: float) -> list[str]:
    """Return one warning if the outflow counts time in which the road was still filling, or else an empty list.

    `cause` is `limited_by`. `travel_time` is NaN if no car has finished its trip.
    """
    if cause != "filling" and not (cause == "demand" and 0 < warmup < travel_time):
        return []
    lengths = f"A trip takes {travel_time:.0f} s and the warm-up {warmup:g} s. " if warmup < travel_time else ""
    return [f"{lengths}The outflow counts time in which the road was still filling. Raise `warmup` and `duration`."]


@dataclass(frozen=True)
class RoadLog:
    """What was logged on a road during one run. All times are in s from the start of the run.

    `samples` is an array of `SAMPLE`. The two arrays of passings hold the times at which cars from the mainline and
    from the ramp passed the counting point. `warmup` and `end` are the times at which the warm-up and the run ended.
    """

    samples: NDArray[np.void]
    mainline_passings: Floats
    ramp_passings: Floats
    warmup: float
    end: float

    def between(self, start: float, end: float = math.inf) -> NDArray[np.void]:
        """Return the samples after `start`, up to and including `end`."""
        return self.samples[(self.samples["time"] > start) & (self.samples["time"] <= end)]

    def emissions(self, start: float = 0.0, end: float = math.inf) -> dict[str, float]:
        """Return the fuel burnt and the CO2 emitted between two times, in g per km driven."""
        rows = self.between(start, end)
        return {f"{key}_g_km": _ratio(rows[key].sum(), rows["speed"].sum()) for key in ("fuel", "co2")}

    def speeds(self, start: float, end: float) -> dict[str, float]:
        """Return the mean and the standard deviation of all cars' speeds between two times, in m/s."""
        rows = self.between(start, end)
        mean, square = (_ratio(rows[key].sum(), rows["cars"].sum()) for key in ("speed", "speed_squared"))
        return {"mean_speed_m_s": mean, "speed_std_m_s": math.sqrt(max(square - mean**2, 0.0))}

    def flows(self) -> dict[str, float]:
        """Return the flows past the counting point after the warm-up, and the share of that time with a queue."""
        mainline, ramp = (
            _ratio(3600 * (times > self.warmup).sum(), self.end - self.warmup)
            for times in (self.mainline_passings, self.ramp_passings)
        )
        queued = self.between(self.warmup)["slow_upstream"] >= QUEUE_CARS
        return {
            "outflow_veh_h": mainline + ramp,
            "mainline_veh_h": mainline,
            "ramp_veh_h": ramp,
            "queue_share": _ratio(queued.sum(), len(queued)),
        }

    def _before_and_after(self, values: Floats) -> tuple[float, float]:
        """Return the means of a value per sample over the last seconds of the warm-up, and over those of the run."""
        time, span = self.samples["time"], min((self.end - self.warmup) / 10, 30.0)
        before, after = values[(time > self.warmup - span) & (time <= self.warmup)], values[time > time[-1] - span]
        return float(before.mean()) if len(before) else 0.0, float(after.mean())

    def is_filling(self, offered: int, travel_time: float = math.nan) -> bool:
        """Return True if so many cars are still on their way that the outflow falls short of what the road carries.

        Only freely driving cars count, since a queue that grows is no filling. `offered` and `travel_time` are as for
        `limit`. Once the warm-up has lasted a trip, their number must also have grown by more than chance.
        """
        if not len(self.between(self.warmup)):
            return False
        before, after = self._before_and_after(self.samples["cars"] - self.samples["delayed"])
        if self.warmup >= travel_time:
            return after - before > max(_tolerated_cars(offered), 3 * math.sqrt(max(before + after, 0.0)))
        # In thin traffic, two cars are many.
        return after - before > min(_tolerated_cars(offered), max(offered / 4, 1.5))

    def limit(self, offered: int, travel_time: float = math.nan) -> dict[str, Any]:
        """Return the offered flow, and what kept the outflow from being higher.

        `offered` is the number of cars that were due to enter after the warm-up, and `travel_time` the mean time of a
        trip in s. The cause follows from how the number of cars that wait to enter or are held up has changed since the
        warm-up:

        - "demand": it has hardly changed, so the road served what was offered.
        - "congestion": it has changed, and there was a queue for over a fifth of the time.
        - "entry": it has changed at the entrance, with no such queue.
        - "filling": the road was still filling and no cars were kept waiting, so the cause is not known.
        - "unclear": more cars are held up on the road, but no queue has lasted.
        - None: there are no samples after the warm-up, or no car was offered or waiting.
        """
        counted, cause = self.between(self.warmup), None
        if len(counted) and (offered or counted["backlog"].any()):
            waiting, delayed = (np.diff(self._before_and_after(self.samples[key]))[0] for key in ("backlog", "delayed"))
            few, is_queued = _tolerated_cars(offered), np.mean(counted["slow"] >= QUEUE_CARS) > 0.2
            has_changed, has_waiting = abs(waiting + delayed) > few, abs(waiting) > few / 2
            if has_changed and has_waiting:
                cause = "congestion" if is_queued else "entry"
            elif self.is_filling(offered, travel_time):
                cause = "filling"
            elif has_changed and is_queued:
                cause = "congestion"
            else:
                cause = "unclear" if has_changed and delayed > 0 else "demand"
        return {"offered_veh_h": _ratio(3600 * offered, self.end - self.warmup), "limited_by": cause}

    def breakdown(self) -> float | None:
        """Return the time at which the road broke down, or None if it did not.

        That is the first moment with a queue on the mainline that stands for nine tenths of the next `WINDOW`.
        """
        time, queued = self.samples["time"], self.samples["slow_upstream"] >= QUEUE_CARS
        ends, total = np.searchsorted(time, time + WINDOW), np.r_[0, np.cumsum(queued)]
        lasts = queued & (ends < len(time)) & (total[ends] - total[:-1] >= 0.9 * (ends - np.arange(len(time))))
        return float(time[lasts.argmax()]) if lasts.any() else None

    def _highest_flow(self, start: float, end: float) -> float:
        """Return the highest flow in veh/h over any `WINDOW` between two times, or NaN if none fits between them."""
        passings, begins = (
            np.sort(np.r_[self.mainline_passings, self.ramp_passings]),
            np.arange(start, end - WINDOW + 1e-6, 10),
        )
        counts = np.searchsorted(passings, begins + WINDOW) - np.searchsorted(passings, begins)
        return float(counts.max()) * 3600 / WINDOW if len(counts) else math.nan

    def capacity(self) -> dict[str, Any]:
        """Return the measures of capacity, for a run whose demand rises until the road breaks down.

        The peak is the highest flow before the breakdown; with no breakdown it is only a lower bound. The discharge is
        the flow while the queue stands, from a minute after it formed. The bias is how far the discharge's highest
        `WINDOW` lies above its mean, which tells by about how much the peak reads high.
        """
        onset = self.breakdown()
        peak = self._highest_flow(self.warmup, self.end if onset is None else onset)
        discharge = bias = math.nan
        if onset is not None:
            rows, passings = self.between(onset + 60), np.r_[self.mainline_passings, self.ramp_passings]
            queued = rows["slow_upstream"][1:] >= QUEUE_CARS
            counts, spans = np.histogram(passings, rows["time"])[0], np.diff(rows["time"])
            discharge = _ratio(3600 * counts[queued].sum(), spans[queued].sum())
            bias = 100 * (_ratio(self._highest_flow(onset + 60, self.end), discharge) - 1)
        return {
            "peak_flow_veh_h": peak,
            "discharge_veh_h": discharge,
            "capacity_drop_pct": 100 * (1 - _ratio(discharge, peak)),
            "peak_bias_pct": bias,
            "breakdown_s": onset,
            "peak_is_lower_bound": int(onset is None),
        }
