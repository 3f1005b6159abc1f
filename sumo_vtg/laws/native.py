"""SUMO's own ACC and CACC models, as baselines. SUMO computes them; the plugin only selects and measures."""

from dataclasses import dataclass
from typing import Any, ClassVar

from sumo_vtg.errors import InputError
from sumo_vtg.laws.base import Law


@dataclass(frozen=True, kw_only=True)
class SumoACC(Law):
    """SUMO's `ACC` car-following model with its default gains."""

    name: ClassVar[str] = "sumo-acc"
    model: ClassVar[str] = "ACC"
    sumo_model: ClassVar[str] = model

    time_gap: float = 0.967697  # s; passed to SUMO as the vehicle type's `tau`

    def acceleration(self, gap: Any, speed: Any, leader_speed: Any, *more: float, **inputs: float) -> Any:
        """Raise `InputError`, because only SUMO can compute this law."""
        raise InputError(
            f"{self.name} is computed inside SUMO, which does not hand out its equations, "
            "so it runs only on SUMO roads."
        )


@dataclass(frozen=True, kw_only=True)
class SumoCACC(SumoACC):
    """SUMO's `CACC` car-following model with its default gains."""

    name: ClassVar[str] = "sumo-cacc"
    model: ClassVar[str] = "CACC"
    sumo_model: ClassVar[str] = model
