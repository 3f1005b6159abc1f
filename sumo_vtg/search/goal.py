"""What `optimize` is asked for: the ranges, the measure, and the requirements."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.settings.base import as_list

STRING_STABLE, CRASH_FREE = "string-stable", "crash-free"
_BOUND = re.compile(r"\s*([^<>=\s]+)\s*(>=|<=|>|<)\s*([^<>=\s]+)\s*")
_LOGARITHMIC_FROM = 100
"""A range whose upper end is at least so many times its lower end is searched on a logarithmic scale."""


class Range(NamedTuple):
    """The values that one setting may take. With a `step`, they are `low`, `low + step`, and so on."""

    low: float
    high: float
    step: float | None = None

    @classmethod
    def read(cls, key: str, given: Any) -> "Range":
        """Read text such as "0.5:2" or "1:8:1", or the same as a tuple of numbers."""
        try:
            low, high, *step = map(float, given.split(":") if isinstance(given, str) else given)
            found = cls(low, high, *step)
        except (TypeError, ValueError):
            raise InputError(f"The range of {key} is {given!r}. Write it as 0.5:2, or with a step as 1:8:1.") from None
        if not -math.inf < low < high < math.inf or (step and not 0 < step[0] <= high - low):
            raise InputError(f"The range of {key} must go from a number up to a larger one, by any step that fits.")
        return found._replace(high=found.nearest(high))

    @property
    def is_logarithmic(self) -> bool:
        return not self.step and 0 < self.low * _LOGARITHMIC_FROM <= self.high

    def nearest(self, value: float) -> float:
        """Return the nearest value in the range, with few digits. It is an `int` in a range of whole numbers."""
        if self.step:
            count = min(
                max(round((value - self.low) / self.step), 0), math.floor((self.high - self.low) / self.step + 1e-9)
            )
            value = round(self.low + count * self.step, 10)
            return round(value) if self.low % 1 == self.step % 1 == 0 else value
        size = value if self.is_logarithmic else self.high - self.low
        return float(min(max(round(value, 3 - math.floor(math.log10(size))), self.low), self.high))

    def holds(self, value: float) -> bool:
        return self.nearest(value) == value if self.step else self.low <= value <= self.high

    def middle(self, first: float, second: float) -> float:
        return self.nearest(math.sqrt(first * second) if self.is_logarithmic else (first + second) / 2)

    def distance(self, first: float, second: float) -> float:
        """Return how far apart two values are, as a share of the range."""
        if self.is_logarithmic:
            return abs(math.log(first / second) / math.log(self.high / self.low))
        return abs(first - second) / (self.high - self.low)


class Bound(NamedTuple):
    """A requirement such as ``min_gap_m>=2``."""

    measure: str
    sign: str
    limit: float

    def shortfall(self, value: float) -> float:
        """Return 0 if the value meets the bound, and else a positive number that grows with its distance."""
        beyond = self.limit - value if ">" in self.sign else value - self.limit
        return 0.0 if beyond < 0 or (beyond == 0 and "=" in self.sign) else 1e-9 + beyond / (abs(self.limit) or 1)


def _read_bound(text: str) -> Bound:
    try:
        if (parts := _BOUND.fullmatch(text)) and math.isfinite(limit := float(parts[3])):
            return Bound(parts[1], parts[2], limit)
    except ValueError:
        pass
    hint = suggestion(text, (STRING_STABLE, CRASH_FREE))
    raise InputError(f"Unknown requirement {text!r}. {hint} A bound is written as 'min_gap_m>=2', in quotes.")


@dataclass(frozen=True)
class Goal:
    ranges: dict[str, Range]
    measure: str
    maximizes: bool
    requirements: list[str]
    """As they were asked for, with the two named ones first."""

    @classmethod
    def read(cls, vary: Mapping[str, Any], maximize: str | None, minimize: str | None, require: Any) -> "Goal":
        if not vary:
            raise InputError("Give the range of at least one setting, as in --vary law.time_gap=0.5:2.")
        if bool(maximize) == bool(minimize):
            raise InputError("Name one measure, with either --maximize or --minimize.")
        asked = [text for item in as_list(require or ()) for text in as_list(str(item))]
        named = [name for name in (STRING_STABLE, CRASH_FREE) if name in asked]
        bounds = dict.fromkeys("".join(text.split()) for text in asked if text not in named and _read_bound(text))
        ranges = {key: Range.read(key, given) for key, given in vary.items()}
        return cls(ranges, str(maximize or minimize), bool(maximize), [*named, *bounds])

    @property
    def bounds(self) -> dict[str, Bound]:
        return {text: _read_bound(text) for text in self.requirements if text not in (STRING_STABLE, CRASH_FREE)}

    @property
    def measures(self) -> list[str]:
        """The measure to improve, and then those that have a bound."""
        return list(dict.fromkeys([self.measure, *(bound.measure for bound in self.bounds.values())]))
