"""Whether a law is string-stable, before a night of sweeps says so."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from sumo_vtg.common.files import digest, plain
from sumo_vtg.common.manifest import Study
from sumo_vtg.display.tables import Displayable, TextTable
from sumo_vtg.errors import InfeasibleError, InputError, LawError, ResultWarning
from sumo_vtg.laws import AnyLaw, Law, Timing
from sumo_vtg.laws.needs import needs_of
from sumo_vtg.settings.cars import DEFAULT_CAR
from sumo_vtg.settings.choice import LawChoice, driven_cars, resolve_law
from sumo_vtg.settings.effects import law_notes, unused_setting_notes
from sumo_vtg.settings.loading import Changes, change
from sumo_vtg.settings.schema import CAR_LENGTH, Settings, UnusedSettings
from sumo_vtg.vehicle.linear import LinearLaw, Loop, linearise
from sumo_vtg.vehicle.probe import Probe, Situation

SPEEDS = tuple(range(1, 36))  # m/s
LONGEST_DELAY = 5.0  # s; the search for the largest delay ends here
TOLERANCE = 1e-6
_MAP_GRID = np.arange(11) / 10  # s


@dataclass(frozen=True, repr=False)
class Stability(Displayable):
    """A law's string stability."""

    law: str
    speeds: pd.DataFrame
    """A row per speed."""
    string_stable: bool | None
    """None if no speed can be judged."""
    verdict: str
    max_delay: float
    """The largest delay at which the car's own loop is stable at all judged speeds."""
    max_string_stable_delay: float
    response: pd.DataFrame
    """The gain by speed and frequency."""
    lag_delay: pd.DataFrame
    """The worst gain over speed, by lag and delay. NaN where the loop is unstable or the law refuses."""
    settings: dict[str, Any]

    @property
    def delay_limits(self) -> str:
        def reach(delay: float) -> str:
            return "at no delay tried" if math.isnan(delay) else f"up to a delay of {delay:g} s"

        if self.lag_delay.empty:
            return ""
        single, string = reach(self.max_delay), reach(self.max_string_stable_delay)
        return f"At this lag, a single car settles {single}, and a string is stable {string}."

    @property
    def findings(self) -> list[str]:
        return list(filter(None, (self.verdict, self.delay_limits)))

    @property
    def overview(self) -> TextTable:
        rows = self.speeds[(self.speeds["speed"] % 5 == 0) | (self.speeds["speed"] < 3)]
        return TextTable.of(rows.drop(columns="loop_stable"))

    @property
    def study(self) -> Study:
        return Study("stability", self.law, digest(self.settings))

    @property
    def summary(self) -> dict[str, Any]:
        worst = self.speeds.loc[self.speeds["gain"].idxmax()] if self.speeds["gain"].notna().any() else {}
        return plain(
            {
                "law": self.law,
                "string_stable": self.string_stable,
                "verdict": self.verdict,
                "peak_gain": worst.get("gain"),
                "peak_speed_m_s": worst.get("speed"),
                "peak_frequency_rad_s": worst.get("frequency_rad_s"),
                "max_delay_s": self.max_delay,
                "max_string_stable_delay_s": self.max_string_stable_delay,
                **self.speeds.to_dict("list"),
            }
        )


def _row(point: LinearLaw, timing: Timing) -> dict[str, Any]:
    loop = Loop(point, timing) if point.status == "ok" else None
    stable = loop.is_stable() if loop else None
    gain, frequency = loop.peak() if loop and stable else (math.nan, math.nan)
    return {
        "speed": point.speed,
        "status": "unstable" if stable is False else point.status,
        "gain": gain,
        "frequency_rad_s": frequency,
        "loop_stable": stable,
        "equilibrium_gap_m": point.gap,
        "capacity_veh_h": 3600 * point.speed / (point.gap + CAR_LENGTH),
    }


def _spans(rows: Sequence[dict[str, Any]], chosen: Iterable[bool]) -> str:
    """Such as "1 to 6 and 30 m/s"."""
    runs = [
        [row["speed"] for row, _ in run] for hit, run in groupby(zip(rows, chosen, strict=True), lambda x: x[1]) if hit
    ]
    return " and ".join(f"{run[0]:g}" + (f" to {run[-1]:g}" if run[1:] else "") for run in runs) + " m/s"


def _setup(choice: LawChoice, settings: Settings) -> str:
    timing, steps = settings.timing, Situation.of(settings).radio_steps
    setup = f"with a lag of {timing.lag:g} s and a delay of {timing.delay:g} s"
    if choice.needs.listens:
        setup += (
            f", behind its like over a radio with a delay of {(steps - 1) * timing.step:g} s"
            if steps
            else ", with no radio"
        )
    return setup + f", as the car {Situation.vehicle!r}" * ("vehicle" in choice.needs.inputs)


def _judge(label: str, rows: Sequence[dict[str, Any]], setup: str) -> tuple[bool | None, str]:
    unstable = [row["status"] == "unstable" for row in rows]
    amplifies = [row["gain"] > 1 + TOLERANCE for row in rows]
    judged = [row["status"] in ("ok", "unstable") for row in rows]
    left_out = " and ".join(
        f"{'a kink' if status == 'kink' else status} at {_spans(rows, hits)}"
        for status in ("kink", "no equilibrium")
        if any(hits := [row["status"] == status for row in rows])
    )
    if not any(judged):
        return None, f"{label} cannot be judged: it has {left_out}."
    faults = []
    if any(unstable):
        faults.append(f"a single car does not settle at {_spans(rows, unstable)}")
    if any(amplifies):
        worst = max((row for row in rows if row["status"] == "ok"), key=lambda row: row["gain"])
        size = f"{worst['gain']:.2f}" if worst["gain"] >= 1.005 else f"{worst['gain']:.6f}"
        faults.append(f"a disturbance grows up to {size} times per car at {_spans(rows, amplifies)}")
    aside = f" (not judged: {left_out})" if left_out else ""
    if faults:
        return False, f"{label} is not string-stable {setup}: {', and '.join(faults)}{aside}."
    return True, f"{label} is string-stable at {_spans(rows, judged)} {setup}{aside}."


def equilibrium_gaps(choice: LawChoice, settings: Settings) -> list[float | None]:
    """The spacing policy at `SPEEDS`, in the first car. Empty for a law that does not tell it."""
    try:
        choice.require_single_car_law()
        if choice.members != [choice]:
            return []
        probe = Probe(choice.build(settings, driven_cars(choice, settings)[0]), settings.timing, Situation.of(settings))
        return list(map(probe.equilibrium_gap, SPEEDS))
    except (InputError, LawError):
        return []


def require_judgeable(choice: LawChoice, settings: Settings) -> None:
    """Refuse what has no linear form, as far as that shows without asking the law."""
    choice.require_single_car_law()
    if choice.members != [choice]:
        raise InputError(
            f"{choice.label} is a mix, and the check is for a string of like cars. Judge each of its laws."
        )
    if choice.needs.listens and 0 < settings.radio.loss < 1:
        raise InputError(
            f"Under message loss, {choice.label} has no linear form. Set radio.loss to 0 or 1; "
            "or see `mean_l2_gain` in a replay."
        )


def verdict(choice: LawChoice, settings: Settings) -> str:
    """One sentence for a report: of the first car that is not string-stable. It never raises."""
    if choice.members != [choice]:
        return f"The mix {choice.label} is not judged as a whole. " + " ".join(
            verdict(x, settings) for x in choice.members
        )
    sentences = []
    try:
        require_judgeable(choice, settings)
        for car in driven_cars(choice, settings):
            points = linearise(choice.build(settings, car), settings.timing, SPEEDS, Situation.of(settings))
            label = choice.label if car == DEFAULT_CAR else f"{choice.label} in {car.name}"
            rows = [_row(point, settings.timing) for point in points]
            sentences.append(_judge(label, rows, _setup(choice, settings)))
    except (InputError, LawError) as error:
        return f"String stability was not checked: {error}"
    return next((text for stable, text in sentences if not stable), " ".join(text for _, text in sentences))


class _Actuators:
    """The same law under other lags and delays."""

    def __init__(self, law: AnyLaw, points: list[LinearLaw], timing: Timing, situation: Situation) -> None:
        self._law, self._timing, self._situation = law, timing, situation
        self._points = [point for point in points if point.status == "ok"]

    def _adapts(self, timing: Timing) -> bool:
        """Whether the law is designed anew for this actuator."""
        law = self._law
        if not (isinstance(law, Law) and needs_of(law).knows_actuator):
            return False
        try:
            return vars(law.for_a_car(timing)) != vars(law.for_a_car(self._timing))
        except ValueError:  # it refuses, or holds arrays
            return True

    def worst_gain(self, lag: float, delay: float, every: int = 1) -> float:
        """NaN where some speed's own loop is unstable."""
        timing = self._timing._replace(lag=lag, delay=delay)
        points = self._points[:every] + self._points[: every - 1 : -every]
        if self._adapts(timing):
            try:
                points = linearise(self._law, timing, [point.speed for point in points], self._situation)
            except InfeasibleError:
                return math.nan
        gains = []
        for loop in (Loop(point, timing) for point in points if point.status == "ok"):
            if not loop.is_stable():
                return math.nan
            gains.append(loop.peak()[0])
        return max(gains, default=math.nan)

    def largest_delay(self, most_gain: float) -> float:
        """To 0.01 s, searching up from the first delay that works; NaN if neither none nor the present does."""

        def bears(delay: float) -> bool:
            return self.worst_gain(self._timing.lag, delay) <= most_gain

        low = next(filter(bears, (self._timing.delay, 0.0)), math.nan)
        if math.isnan(low):
            return low
        while low < LONGEST_DELAY and bears(low + 0.25):
            low += 0.25
        for stride in (0.128, 0.064, 0.032, 0.016, 0.008, 0.004):
            low += stride * bears(low + stride)
        return min(math.floor(low * 100 + 1e-9) / 100, LONGEST_DELAY)


def largest_string_stable_delay(choice: LawChoice, settings: Settings) -> float:
    """The largest delay at which the law is string-stable, at this lag. NaN if there is none."""
    law, situation = choice.build(settings, driven_cars(choice, settings)[0]), Situation.of(settings)
    points = linearise(law, settings.timing, SPEEDS, situation)
    return _Actuators(law, points, settings.timing, situation).largest_delay(1 + TOLERANCE)


def stability(
    law: Any = None, *, settings: Changes | None = None, speeds: Sequence[float] = SPEEDS, maps: bool = True
) -> Stability:
    """Check a law's string stability at each speed.

    Parameters
    ----------
    law
        A law object, a built-in name or ``"file.py:Name"``; by default vtg.
    settings
        Dotted keys, such as ``step``, ``actuator.delay`` or ``law.time_gap``.
    speeds
        In m/s.
    maps
        False leaves out the largest delays and the lag × delay map, which take most of the time.

    Examples
    --------
    >>> stability("robust-vtg", settings={"actuator.delay": 0.2}, maps=False).verdict
    'robust-vtg is string-stable at 1 to 35 m/s with a lag of 0 s and a delay of 0.2 s.'
    """
    checked = change(Settings(), settings)
    if len(checked.cars) > 1:
        raise InputError("stability judges one car at a time. Give one entry in `cars`.")
    choice = resolve_law(law, checked)
    require_judgeable(choice, checked)
    idle = ["cruise.k0", "limits", "safety", "measure", "sensor.gap_noise", "sensor.speed_noise"]
    idle += ["cruise.set_speed"] * (
        "set_speed" not in choice.needs.inputs or choice.needs.has_free_road_term or choice.needs.is_numbered
    )
    causes: list[UnusedSettings] = [(idle, "stability judges the linear loop alone. To see it, use `run step`")]
    causes.append((["radio"] * (not choice.needs.listens), f"{choice.label} does not listen to the radio"))
    for note in (*unused_setting_notes(checked, [causes]), *law_notes(checked, [choice])):
        warnings.warn(note, ResultWarning, 2)
    built, timing = choice.build(checked, *checked.cars), checked.timing
    points = linearise(built, timing, speeds, Situation.of(checked))
    rows = [_row(point, timing) for point in points]
    string_stable, sentence = _judge(choice.label, rows, _setup(choice, checked))
    table = pd.DataFrame([row | (built.facts_at(row["speed"]) if isinstance(built, Law) else {}) for row in rows])

    response = []
    for point, row in zip(points, rows, strict=True):
        if row["loop_stable"]:
            loop = Loop(point, timing)
            frequencies = loop.frequencies()[::2]
            response += [(point.speed, *pair) for pair in zip(frequencies, loop.gain(frequencies), strict=True)]
    others, delays, cells = _Actuators(built, points, timing, Situation.of(checked)), (math.nan, math.nan), []
    if maps and string_stable is not None:
        delays = others.largest_delay(math.inf), others.largest_delay(1 + TOLERANCE)
        cells = [(lag, delay, others.worst_gain(lag, delay, every=4)) for lag in _MAP_GRID for delay in _MAP_GRID]
    return Stability(
        choice.label,
        table,
        string_stable,
        sentence,
        *delays,
        pd.DataFrame(response, columns=["speed", "frequency_rad_s", "gain"]),
        pd.DataFrame(cells, columns=["lag", "delay", "gain"]),
        {
            **checked.model_dump(),
            "law": choice.describe(checked),
            "fingerprint": digest(choice.identity(checked), [*speeds], maps),
        },
    )
