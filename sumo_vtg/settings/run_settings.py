"""The settings that know how they bear on a run with a given law, among them those that `attach` takes."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, Literal

from sumo_vtg.settings.base import NonNegative, Positive, SettingsTable
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.schema import RoadMeasure, Settings

UnusedSettings = tuple[Sequence[str], str]
"""Some dotted keys or whole tables, and the reason why they have no effect."""


class RunSettings(Settings):
    """Settings for a run. `settings/effects.py` makes warnings of what these methods say."""

    def unused_settings(self, law: LawChoice, penetration: float) -> Iterator[UnusedSettings]:
        """Yield the settings that cannot act in a run with this law and this penetration."""
        yield from ()

    def driven_share(self, law: LawChoice, penetration: float) -> float:
        """Return the share of cars that the law really gets, which on a ring is rounded to whole cars."""
        return penetration

    def setting_warnings(self, laws: Sequence[LawChoice], penetrations: Sequence[float]) -> Iterator[str]:
        """Yield a message for each given setting that acts otherwise than it seems to."""
        yield from ()


class GuardSettings(SettingsTable):
    min_tau: Positive = 0.3  # s
    adapt_tau: bool = True
    cooperate: bool = True
    check_step: bool = True


class Gui(SettingsTable):
    colour: Literal["speed", "time_gap"] = "speed"
    pace: Positive = 3.0  # simulated seconds per second


class PluginSettings(RunSettings):
    """The settings of any run in SUMO. `attach` takes just these."""

    guard: bool = True
    command: Literal["setSpeed", "slowDown"] = "setSpeed"
    warmup: NonNegative = 0.0  # s
    takeover: NonNegative = 0.0  # s
    plugin: GuardSettings = GuardSettings()
    measure: RoadMeasure = RoadMeasure()
    gui: Gui = Gui()

    makes_its_types: ClassVar[bool] = False
    """True if this package writes the vehicle types, and False if they are a user's."""

    def unused_settings(self, law: LawChoice, penetration: float) -> Iterator[UnusedSettings]:
        if law.is_sumos and not self.makes_its_types:
            yield ["limits"], f"{law.label} is SUMO's own model, with the limits of the cars' types. Set those"
        if not self.guard:
            keys = ["plugin.min_tau", "plugin.adapt_tau", "plugin.cooperate"]
            yield keys, "that is part of the guard. Set guard = true"
        if self.step and self.step <= 0.1:
            yield ["plugin.check_step"], "only a step above 0.1 s is checked. Set step"
