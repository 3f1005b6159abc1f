"""An on-ramp that is a bottleneck for every law, so that outflow is the ramp's capacity."""

from dataclasses import replace
from typing import Literal, Self

from sumo_vtg.roads.drivers import Drivers
from sumo_vtg.roads.layout import RoadLayout
from sumo_vtg.roads.merge import Demand, Merge, MergeRoad
from sumo_vtg.settings.base import NonNegative, Positive
from sumo_vtg.settings.scenario import ReportContents

_TO_DETECTOR = 200.0  # m from the end of the acceleration lane


class Bottleneck(Merge):
    kind: Literal["bottleneck"] = "bottleneck"  # type: ignore[assignment]
    duration: Positive = 750.0
    warmup: NonNegative = 250.0
    road: MergeRoad = MergeRoad(length=1500, merge_at=1000)
    demand: Demand = Demand(mainline=5000, ramp=900, depart_speed="last")

    def adjusted(self) -> Self:
        """Multiply the mainline's default demand by the number of lanes, unless the user has set a demand."""
        road = super().adjusted()
        if "road.lanes" not in self.given or "demand.mainline" in self.given:
            return road
        flow, lanes = type(self).model_fields["demand"].default.mainline, self.road.lanes
        flow = [[time, lanes * x] for time, x in flow] if isinstance(flow, list) else lanes * flow
        return road.model_copy(update={"demand": self.demand.model_copy(update={"mainline": flow})})

    @property
    def detector(self) -> float:
        taper = self.road.merge_at + self.road.acceleration_lane
        return min(taper + _TO_DETECTOR, self.road.length - 10)

    def lay_out(self, drivers: Drivers) -> RoadLayout:
        layout = super().lay_out(drivers)
        return replace(layout, corridor=replace(layout.corridor, detector=self.detector))

    def report_contents(self) -> ReportContents:
        usual = super().report_contents()
        return replace(
            usual,
            sweep={**usual.sweep, "streams": ["mainline_veh_h", "ramp_veh_h"]},
            main=["outflow_veh_h", "change_vs_humans_pct", "ramp_veh_h", "fuel_g_km"],
            flow_at={"Where the queue discharges.": self.detector},
        )
