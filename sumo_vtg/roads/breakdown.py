"""The bottleneck under a rising demand, for its peak flow, its discharge and the drop between them."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from sumo_vtg.errors import ResultWarning
from sumo_vtg.roads.bottleneck import Bottleneck
from sumo_vtg.roads.merge import Demand
from sumo_vtg.settings.base import NonNegative, Positive
from sumo_vtg.settings.scenario import ReportContents

if TYPE_CHECKING:
    from sumo_vtg.plugin.plugin import Plugin


class Breakdown(Bottleneck):
    kind: Literal["breakdown"] = "breakdown"  # type: ignore[assignment]
    duration: Positive = 7200.0
    warmup: NonNegative = 60.0
    queue_time: Positive = 900.0
    demand: Demand = Demand(mainline=[[0, 640], [6600, 4160]], ramp=[[0, 160], [6600, 1040]], depart_speed="last")

    def is_over(self, plugin: "Plugin", steps: int) -> bool:
        """Check once a minute whether the queue has stood for `queue_time`."""
        if steps % round(60 / self.step):
            return False
        log = plugin.log()
        return (onset := log.breakdown()) is not None and log.end >= onset + self.queue_time

    def extra_measures(self, plugin: "Plugin") -> dict[str, Any]:
        measures = plugin.log().capacity()
        if measures["peak_is_lower_bound"]:
            message = (
                "No lasting queue formed, so the peak flow is only a lower bound on the capacity. Raise the demand."
            )
            warnings.warn(message, ResultWarning, 2)
        elif not measures["peak_flow_veh_h"] > 0:
            message = "The queue formed within five minutes, so there is no peak flow. Start from a lower demand."
            warnings.warn(message, ResultWarning, 2)
        return measures

    def report_contents(self) -> ReportContents:
        capacity = {"capacity": ["peak_flow_veh_h", "discharge_veh_h", "capacity_drop_pct"]}
        return replace(
            super().report_contents(),
            sweep=capacity,
            also_tabled=["peak_bias_pct", "collisions", "override_share"],
            main=(),
            ranked="discharge_veh_h",
        )
