"""Sets a run's detectors beside measured ones: pairs their stations and intervals, and works out the errors."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sumo_vtg.errors import InputError
from sumo_vtg.measures.breakdowns import DetectorGrid

GOOD_GEH = 5.0
"""By the usual rule, a flow matches if its GEH is below this."""
_FARTHEST_PARTNER = 150.0  # m


def geh(simulated: Any, measured: Any) -> Any:
    """Return the GEH statistic of two flows in veh/h. It is 0 where both are.

    >>> float(geh(1100, 900).round(2))
    6.32
    """
    return np.sqrt(2 * (simulated - measured) ** 2 / np.maximum(simulated + measured, 1e-9))


def _pair_stations(measured: DetectorGrid, simulated: DetectorGrid, offset: float) -> dict[int, int]:
    """Return the index of each measured station's partner: the station of the same name, or else a near one."""
    pairs = {}
    for index, (name, position) in enumerate(zip(measured.stations, measured.positions, strict=True)):
        distances = np.abs(simulated.positions + offset - position)
        if name in simulated.stations:
            pairs[index] = simulated.stations.index(name)
        elif distances.min() <= _FARTHEST_PARTNER:
            pairs[index] = int(distances.argmin())
    if not pairs:
        raise InputError(
            f"The file's stations stand from {measured.positions[0]:.0f} to {measured.positions[-1]:.0f} m, and none "
            "has the name of one of the run's, or is near one. Say with --offset where the run's road starts, in m."
        )
    return pairs


def _errors(rows: pd.DataFrame) -> dict[str, Any]:
    speed_errors = rows["simulated_speed_m_s"] - rows["speed_m_s"]
    return {
        "mean_geh": rows["geh"].mean(),
        "geh_below_5_share": (rows["geh"] < GOOD_GEH).mean(),
        "speed_bias_m_s": speed_errors.mean(),
        "speed_rmse_m_s": math.sqrt((speed_errors**2).mean()),
    }


@dataclass(frozen=True)
class Comparison:
    """A run's detectors beside measured ones."""

    simulated: DetectorGrid
    """The run's grid, moved onto the file's clock and positions."""
    intervals: pd.DataFrame
    """A row for each pair of stations and each interval in which both have a flow."""

    @classmethod
    def of(cls, measured: DetectorGrid, simulated: DetectorGrid, warmup: float, offset: float | None) -> "Comparison":
        """Compare from the end of the run's warm-up, in s. The run's time 0 is the file's first row.

        `offset` is the file's position in m at which the run's road starts. With None, stations of one name tell it.
        """
        if offset is None:
            places = dict(zip(simulated.stations, simulated.positions, strict=True))
            shifts = [
                x - places[name]
                for name, x in zip(measured.stations, measured.positions, strict=True)
                if name in places
            ]
            offset = float(np.median(shifts)) if shifts else 0.0
        pairs = _pair_stations(measured, simulated, offset)
        simulated = replace(simulated, start=measured.start, positions=simulated.positions + offset)
        interval = math.lcm(round(measured.interval * 1000), round(simulated.interval * 1000)) / 1000
        real, ours = measured.coarser(interval), simulated.coarser(interval)
        rows = np.arange(math.ceil(warmup / interval - 1e-6), min(len(real.flow), len(ours.flow)))
        tables = [
            pd.DataFrame(
                {
                    "time": real.times[rows],
                    "station": real.stations[index],
                    "position": real.positions[index],
                    "simulated_station": ours.stations[partner],
                    "flow_veh_h": real.flow[rows, index],
                    "simulated_flow_veh_h": ours.flow[rows, partner],
                    "geh": geh(ours.flow[rows, partner], real.flow[rows, index]),
                    "speed_m_s": real.speed[rows, index],
                    "simulated_speed_m_s": ours.speed[rows, partner],
                }
            )
            for index, partner in pairs.items()
        ]
        intervals = pd.concat(tables).dropna(subset="geh", ignore_index=True)
        if intervals.empty:
            raise InputError(
                f"After its warm-up of {warmup:g} s, the run has no whole interval of {interval:g} s "
                "in which the file has a flow. Raise `duration`, or lower `warmup`."
            )
        return cls(simulated, intervals)

    @property
    def stations(self) -> pd.DataFrame:
        """A row for each pair of stations, with its mean flows and its errors."""
        rows = []
        for station, each in self.intervals.groupby("station", sort=False):
            measured, simulated = each["flow_veh_h"].mean(), each["simulated_flow_veh_h"].mean()
            about = {"station": station, "simulated_station": each["simulated_station"].iloc[0]}
            flows = {"mean_flow_veh_h": measured, "simulated_flow_veh_h": simulated, "geh": geh(simulated, measured)}
            rows.append(about | flows | _errors(each))
        return pd.DataFrame(rows)

    @property
    def summary(self) -> dict[str, Any]:
        """The errors over all stations and intervals. An error is the simulated value less the measured one."""
        counts = {"stations": self.intervals["station"].nunique(), "intervals": self.intervals["time"].nunique()}
        return counts | _errors(self.intervals)
