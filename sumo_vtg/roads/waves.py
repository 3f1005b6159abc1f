"""A ring on which humans form stop-and-go waves by themselves, until a law takes over one car."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from sumo_vtg.roads.humans import Humans
from sumo_vtg.roads.ring import Ring, RingRoad, RingStart
from sumo_vtg.settings.base import NonNegative, Positive
from sumo_vtg.settings.scenario import ReportContents

if TYPE_CHECKING:
    from sumo_vtg.plugin.plugin import Plugin


class Waves(Ring):
    kind: Literal["waves"] = "waves"  # type: ignore[assignment]
    duration: Positive = 900.0
    takeover: NonNegative = 300.0
    road: RingRoad = RingRoad(length=260, human_extra=0, speed=30)
    start: RingStart = RingStart(cars=22, speed=4.8, speed_error=2)
    humans: Humans = Humans(speed_spread=0, awareness=1, desired_speed=30, time_gap=1, accel=1, decel=1.5)

    @property
    def usual_penetration(self) -> float:
        return 1 / self.start.cars

    @property
    def windows(self) -> dict[str, tuple[float, float]]:
        """The later half of the time before the takeover, and of the time after it."""
        switch = min(self.takeover, self.duration)
        return {"before": (switch / 2, switch), "after": ((switch + self.duration) / 2, self.duration)}

    def extra_measures(self, plugin: "Plugin") -> dict[str, Any]:
        log = plugin.log()
        return {
            f"{name}_{key}": value
            for name, window in self.windows.items()
            for key, value in (log.speeds(*window) | log.emissions(*window)).items()
        }

    def report_contents(self) -> ReportContents:
        after = [f"after_{key}" for key in ("speed_std_m_s", "mean_speed_m_s", "fuel_g_km")]
        return replace(
            super().report_contents(),
            sweep={"waves": after},
            also_tabled=["before_speed_std_m_s", "min_ttc_s", "collisions", "override_share"],
            traffic="time_space",
            windows=self.windows,
            main=(),
            ranked=None,
        )
