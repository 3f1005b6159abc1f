"""The law `commercial`: today's ACC cars, as `ctg` with values that `benchmarks/fit_commercial.py` fits to OpenACC."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sumo_vtg.common.files import digest
from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.laws import CTG, AnyLaw
from sumo_vtg.settings.cars import DEFAULT_CAR, Car
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.schema import Settings

COMMERCIAL = "commercial"
_GAINS = {"k1": 0.146, "k2": 0.255}  # 1/s² and 1/s; shared by five cars at both settings
_TIME_GAPS = {"short": 1.07, "medium": 1.6, "long": 2.12}  # s; the medium one was not recorded, and lies halfway
_SHARES = {"short": 0.5, "medium": 0.19, "long": 0.31}  # how often drivers chose 1.1, 1.6 and 2.2 s in a field test


@dataclass(frozen=True)
class Commercial(LawChoice):
    """Commercial ACC cars at one setting of their time gap, or mixed as their drivers choose."""

    template: Any = CTG
    usual_setting: Any = "mixed"
    """The value of `law.setting`. A variant's own is used before it."""

    @property
    def setting(self) -> str:
        setting, known = self.fixed.get("setting", self.usual_setting), [*_TIME_GAPS, "mixed"]
        if setting not in known:
            raise InputError(f"{COMMERCIAL} has no setting {setting!r}. {suggestion(str(setting), known)}")
        return setting

    @property
    def weighted(self) -> Sequence[tuple[LawChoice, float]]:
        if self.setting != "mixed":
            return [(self, 1.0)]
        return [
            (replace(self, label=f"{self.label}-{name}", usual_setting=name, fixed=dict.fromkeys(self.fixed, name)), x)
            for name, x in _SHARES.items()
        ]

    @property
    def single_law_hint(self) -> str:
        return "Set law.setting to short or long."

    def at_point(self, values: Mapping[str, Any]) -> LawChoice:
        changed = replace(self, usual_setting=values.get("law.setting", self.usual_setting))
        return LawChoice.at_point(changed, values)

    def identity(self, settings: Settings) -> str:
        return digest(COMMERCIAL, self.fixed)

    def parameter_names(self) -> list[str]:
        return ["setting"]

    def build(self, settings: Settings, car: Car = DEFAULT_CAR) -> AnyLaw:
        if self.setting == "mixed":
            raise InputError(f"{self.label} is a mix, and one law is needed here. {self.single_law_hint}")
        return CTG(**_GAINS, time_gap=_TIME_GAPS[self.setting])

    def describe(self, settings: Settings) -> dict[str, Any]:
        about = {"name": self.argument, "setting": self.setting, **_GAINS}
        if self.setting != "mixed":
            return about | {"time_gap": _TIME_GAPS[self.setting]}
        return about | {"mix": [{**law.describe(settings), "share": share} for law, share in self.weighted]}
