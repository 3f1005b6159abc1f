"""What a stability check has found at each speed, and the sentence that sums it up."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sumo_vtg.common.compiled import Floats
from sumo_vtg.design import disturbance
from sumo_vtg.laws import AnyLaw
from sumo_vtg.settings.schema import CAR_LENGTH, Settings
from sumo_vtg.vehicle.linear import LinearLaw, Loop

TOLERANCE = 1e-6  # a gain counts as amplifying only if it exceeds 1 by more than this


@dataclass(frozen=True)
class Finding:
    """The result at one speed. The gain is NaN unless a single car settles there."""

    point: LinearLaw
    settles: bool | None = None
    """Whether a single car settles behind a steady leader, or None if that was not judged."""
    gain: float = math.nan
    frequency: float = math.nan  # rad/s; that of the peak gain
    source: Loop | disturbance.Response | None = None

    @classmethod
    def of(cls, point: LinearLaw, source: Loop | disturbance.Response) -> "Finding":
        settles = source.is_stable() if isinstance(source, Loop) else source.settles
        return cls(point, True, *source.peak(), source) if settles else cls(point, False)

    @property
    def amplifies(self) -> bool:
        return self.gain > 1 + TOLERANCE

    @property
    def is_string_stable(self) -> bool:
        return bool(self.settles) and not self.amplifies

    def frequency_response(self) -> tuple[Floats, Floats]:
        """Return angular frequencies in rad/s and the gain at each. Both are empty unless a single car settles."""
        if isinstance(self.source, Loop):
            frequencies = self.source.frequencies()[::2]
            return frequencies, self.source.gain(frequencies)
        return (self.source.frequencies, self.source.gains) if self.source else (np.zeros(0), np.zeros(0))

    def row(self) -> dict[str, Any]:
        """Return the row of `Stability.speeds`."""
        return {
            "speed": self.point.speed,
            "status": "unstable" if self.settles is False else self.point.status,
            "gain": self.gain,
            "frequency_rad_s": self.frequency,
            "loop_stable": self.settles,
            "equilibrium_gap_m": self.point.gap,
            "capacity_veh_h": 3600 * self.point.speed / (self.point.gap + CAR_LENGTH),
            "method": {"ok": "linear", "kink": "disturbance"}.get(self.point.status, "none"),
        }


def judge(law: AnyLaw, settings: Settings, points: Sequence[LinearLaw], with_waves: bool = True) -> list[Finding]:
    """Judge the law at each point: by its linear loop where it has one, and by finite disturbances at a kink.

    Where a stable linear form holds only very near the equilibrium, finite disturbances can overrule it.
    """
    findings = [Finding.of(x, Loop(x, settings.timing)) if x.status == "ok" else Finding(x) for x in points]
    doubtful = [i for i, x in enumerate(findings) if x.point.status == "kink" or (x.point.bends and x.is_string_stable)]
    responses = disturbance.disturb(law, settings, [points[i] for i in doubtful], with_waves)
    for i, response in zip(doubtful, responses, strict=True):
        finding = Finding.of(replace(points[i], status="kink"), response)
        if points[i].status == "kink" or not finding.is_string_stable:
            findings[i] = finding
    return findings


def speed_ranges(speeds: Iterable[float]) -> str:
    """Describe speeds in m/s. A range stands only for speeds that lie at most 1 m/s apart.

    >>> speed_ranges([1, 2, 3, 10, 30])
    '1 to 3 and 10 and 30 m/s'
    """
    runs: list[list[float]] = []
    for speed in sorted(set(speeds)):
        if runs and speed - runs[-1][-1] <= 1 + 1e-9:
            runs[-1].append(speed)
        else:
            runs.append([speed])
    return " and ".join(f"{run[0]:g}" + (f" to {run[-1]:g}" if len(run) > 1 else "") for run in runs) + " m/s"


def _speeds_of(findings: Iterable[Finding]) -> str:
    return speed_ranges(finding.point.speed for finding in findings)


def verdict_of(label: str, findings: Sequence[Finding], setup: str) -> tuple[bool | None, str]:
    """Return whether the law called `label` is string-stable, and a sentence that says so, and at which speeds.

    Speeds at which it has no equilibrium are not judged. If that leaves none, the first value is None.
    """
    if not (judged := [x for x in findings if x.settles is not None]):
        return None, f"{label} cannot be judged: it has no equilibrium at {_speeds_of(findings)}."
    faults, caveats = [], []
    if unsettled := [x for x in judged if not x.settles]:
        faults.append(f"a single car does not settle at {_speeds_of(unsettled)}")
    if amplifying := [x for x in judged if x.amplifies]:
        worst = max(x.gain for x in amplifying)
        size = f"{worst:.2f}" if worst >= 1.005 else f"{worst:.6f}"
        faults.append(f"at {_speeds_of(amplifying)}, a disturbance grows up to {size} times per car")
    if kinks := [x for x in judged if x.point.status == "kink"]:
        sizes = " and ".join(f"{size:g}" for size in disturbance.SIZES)
        caveats.append(f"it has no linear form at {_speeds_of(kinks)}, so speed changes of {sizes} m/s were simulated")
    if left_out := [x for x in findings if x.settles is None]:
        caveats.append(f"not judged: no equilibrium at {_speeds_of(left_out)}")
    caveat = f" ({'; '.join(caveats)})" if caveats else ""
    if faults:
        return False, f"{label} is not string-stable {setup}: {', and '.join(faults)}{caveat}."
    return True, f"{label} is string-stable at {_speeds_of(judged)} {setup}{caveat}."
