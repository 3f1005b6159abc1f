"""Where a motorway's loop detectors stand."""

from typing import Annotated

from pydantic import Field

from sumo_vtg.errors import InputError
from sumo_vtg.measures.breakdown_terms import DOWNSTREAM, UPSTREAM
from sumo_vtg.roads.motorway_road import MotorwayRoad
from sumo_vtg.settings.base import Number, SettingsTable

_BEFORE, _AFTER = 300.0, 600.0  # m from where the bottleneck begins
_PAST_ITS_END = 200.0  # m; the least, after a long acceleration lane
_MARGIN = 40.0  # m from the road's ends, so that no car appears beyond a station, or leaves in the step that it passes


class Stations(SettingsTable):
    """The positions of the loop detectors, in m."""

    spacing: Annotated[Number, Field(ge=20)] = 300.0
    at: dict[str, Number] = {}
    """Stations by name. They replace the evenly spaced ones, and may move "upstream" and "downstream"."""

    def along(self, road: MotorwayRoad) -> dict[str, float]:
        """Return the position of each station on this road, by its name."""
        first, last = _MARGIN, road.length - _MARGIN
        for name, position in self.at.items():
            if not first <= position <= last:
                raise InputError(f"detectors.at.{name} is at {position:g} m, and must be from {first:g} to {last:g} m.")
        start, end = road.bottleneck
        stations = {
            UPSTREAM: min(max(start - _BEFORE, first), last - 1),
            DOWNSTREAM: min(max(start + _AFTER, end + _PAST_ITS_END), last),
        } | self.at
        if stations[UPSTREAM] >= stations[DOWNSTREAM]:
            raise InputError(f"detectors.at.upstream must lie before downstream, at {stations[DOWNSTREAM]:g} m.")
        if self.at.keys() - {UPSTREAM, DOWNSTREAM}:
            return stations
        spaced = (self.spacing * n for n in range(1, int(last / self.spacing) + 1))
        return stations | {f"{x:g}m": x for x in spaced if x >= first and x not in stations.values()}
