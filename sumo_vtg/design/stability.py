"""Checks whether a law is string-stable: from its linearised loop, or by finite disturbances where it has a kink.

A law is string-stable if, at every speed, a single car settles behind a steady leader and no frequency of the leader's
speed is amplified. The *gain* is that from the leader's speed to the follower's. A *point* is the law linearised about
its equilibrium at one speed.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats
from sumo_vtg.common.files import digest, plain
from sumo_vtg.common.manifest import Study
from sumo_vtg.design.verdict import TOLERANCE, Finding, judge, speed_ranges, verdict_of
from sumo_vtg.display.tables import Displayable, TextTable
from sumo_vtg.errors import InfeasibleError, InputError, LawError, ResultWarning
from sumo_vtg.laws import AnyLaw, Law, Timing
from sumo_vtg.laws.needs import needs_of
from sumo_vtg.settings.cars import DEFAULT_CAR
from sumo_vtg.settings.choice import LawChoice, driven_cars
from sumo_vtg.settings.effects import law_notes, unused_setting_notes
from sumo_vtg.settings.loading import Changes, change
from sumo_vtg.settings.resolving import resolve_law
from sumo_vtg.settings.run_settings import UnusedSettings
from sumo_vtg.settings.schema import Settings
from sumo_vtg.vehicle.linear import MOST_DELAY_STEPS, LinearLaw, linearise
from sumo_vtg.vehicle.probe import Probe, Situation
from sumo_vtg.vehicle.shared_state import warn_of_shared_state

SPEEDS = tuple(range(1, 36))  # m/s
LONGEST_DELAY = 5.0  # s; the search for the largest delay ends here
_MAP_GRID = np.arange(11) / 10  # s; the lags and the delays of the lag × delay map


@dataclass(frozen=True, repr=False)
class Stability(Displayable):
    """The result of `stability`: whether a law is string-stable, at which speeds, and up to which delay."""

    law: str
    speeds: pd.DataFrame
    """One row per speed, with the peak gain, its frequency, the equilibrium gap and the lane's capacity."""
    string_stable: bool | None
    """Whether the law is string-stable at all speeds that could be judged, or None if none could. See `left_out`."""
    verdict: str
    """The result in one sentence."""
    max_delay: float
    """The largest delay in s at which a single car settles at all judged speeds, or NaN if none was found."""
    max_string_stable_delay: float
    """The largest delay in s at which the law is string-stable at all judged speeds, or NaN if none was found."""
    response: pd.DataFrame
    """The frequency response: the gain by speed in m/s and frequency in rad/s."""
    lag_delay: pd.DataFrame
    """The worst gain over the speeds with no kink, by lag and delay in s. NaN means unstable, or an infeasible law."""
    settings: dict[str, Any]
    has_delays: bool = True
    """Whether the largest delays were searched for."""

    @property
    def left_out(self) -> list[float]:
        """The speeds in m/s that were not judged, because the law has no equilibrium there."""
        return self.speeds["speed"][self.speeds["loop_stable"].isna()].tolist()

    @property
    def judged_speeds(self) -> str:
        """The speeds that were judged, as text such as "1 to 32 m/s"."""
        return speed_ranges(self.speeds["speed"][self.speeds["loop_stable"].notna()])

    @property
    def delay_limits(self) -> str:
        """A sentence that gives the two largest delays. It is empty if they were not searched for."""

        if not self.has_delays:
            return ""
        single, string = self.max_delay, self.max_string_stable_delay
        car = (
            "does not settle even with no actuator delay"
            if math.isnan(single)
            else f"settles up to a delay of {single:g} s"
        )
        platoon = (
            "is not string-stable even with no actuator delay"
            if math.isnan(string)
            else f"is string-stable up to a delay of {string:g} s"
        )
        where = f" and at {self.judged_speeds}" if self.left_out else ""
        return f"At this lag{where}, a single car {car}, and a platoon {platoon}."

    @property
    def findings(self) -> list[str]:
        """The verdict, followed by `delay_limits` if there are any."""
        return list(filter(None, (self.verdict, self.delay_limits)))

    @property
    def overview(self) -> TextTable:
        """The rows of `speeds` below 3 m/s and at multiples of 5 m/s, for display."""
        rows = self.speeds[(self.speeds["speed"] % 5 == 0) | (self.speeds["speed"] < 3)]
        caption = 'A peak gain above 1 is not string-stable. The status "ok" only says that the gain could be computed.'
        return TextTable.of(rows.drop(columns=["loop_stable", "method"]), caption=caption)

    @property
    def study(self) -> Study:
        """The command, name and fingerprint that identify this result when it is saved."""
        return Study("stability", self.law, digest(self.settings))

    @property
    def summary(self) -> dict[str, Any]:
        """The verdict, the peak gain, the largest delays and the columns of `speeds`, as values that JSON can hold."""
        worst = self.speeds.loc[self.speeds["gain"].idxmax()] if self.speeds["gain"].notna().any() else {}
        return plain(
            {
                "law": self.law,
                "string_stable": self.string_stable,
                "verdict": self.verdict,
                "left_out_m_s": self.left_out,
                "peak_gain": worst.get("gain"),
                "peak_speed_m_s": worst.get("speed"),
                "peak_frequency_rad_s": worst.get("frequency_rad_s"),
                "max_delay_s": self.max_delay,
                "max_string_stable_delay_s": self.max_string_stable_delay,
                **self.speeds.to_dict("list"),
            }
        )


def _describe_setup(choice: LawChoice, settings: Settings) -> str:
    """Return the clause of a verdict that names the lag and delay, and the radio and car if the law uses them."""
    timing, steps = settings.timing, Situation.of(settings).radio_steps
    setup = f"with a lag of {timing.lag:g} s and a delay of {timing.delay:g} s"
    if choice.needs.listens:
        if steps:
            setup += f", behind a car with the same law, over a radio with a delay of {(steps - 1) * timing.step:g} s"
        else:
            setup += ", with no radio"
    if "vehicle" in choice.needs.inputs:
        setup += f", as the car {Situation.vehicle!r}"
    if places := [f"{name} 0" for name in ("position", "lane") if name in choice.needs.inputs]:
        setup += f", at {' and '.join(places)} only"
    return setup


def equilibrium_gaps(choice: LawChoice, settings: Settings) -> list[float | None]:
    """Return the gap in m that the law holds at each of `SPEEDS`, in the first of the cars that it drives.

    An entry is None where there is no equilibrium. The list is empty for a mix, or a law that cannot be probed.
    """
    try:
        choice.require_single_car_law()
        if choice.members != [choice]:
            return []
        probe = Probe(choice.build(settings, driven_cars(choice, settings)[0]), settings.timing, Situation.of(settings))
        return list(map(probe.equilibrium_gap, SPEEDS))
    except (InputError, LawError):
        return []


def require_linearisable(choice: LawChoice, settings: Settings) -> None:
    """Raise `InputError` if the choice or the settings rule out a linear form. The law itself is not called."""
    choice.require_single_car_law()
    if choice.members != [choice]:
        raise InputError(
            f"{choice.label} is a mix, and the check is for a string of like cars. {choice.single_law_hint}"
        )
    if choice.needs.listens and 0 < settings.radio.loss < 1:
        raise InputError(
            f"Under message loss, {choice.label} has no linear form. Set radio.loss to 0 or 1; "
            "or simulate it, as with `sweep stop-and-go --vary radio.loss=0,0.5`."
        )


def stability_verdict(choice: LawChoice, settings: Settings) -> tuple[bool | None, str]:
    """Return whether the law is string-stable, or None if that is not known, and the verdict's text for a report.

    With several cars, it is that of the first car that is not found string-stable, or else those of all cars. If the
    law cannot be checked, the text says why, and no error is raised.
    """
    return judge_choice(choice, settings)[:2]


def judge_choice(choice: LawChoice, settings: Settings) -> tuple[bool | None, str, list[Finding]]:
    """Return what `stability_verdict` does, and the finding for each car and speed."""
    if choice.members != [choice]:
        texts = [stability_verdict(member, settings)[1] for member in choice.members]
        return None, " ".join([f"The mix {choice.label} is not judged as a whole.", *texts]), []
    sentences, all_findings = [], []
    try:
        require_linearisable(choice, settings)
        for car in driven_cars(choice, settings):
            law = choice.build(settings, car)
            findings = judge(law, settings, linearise(law, settings.timing, SPEEDS, Situation.of(settings)))
            all_findings += findings
            label = choice.label if car == DEFAULT_CAR else f"{choice.label} in {car.name}"
            sentences.append(verdict_of(label, findings, _describe_setup(choice, settings)))
    except (InputError, LawError) as error:
        return None, f"String stability was not checked: {error}", []
    is_stable, text = next((x for x in sentences if not x[0]), (True, " ".join(text for _, text in sentences)))
    return is_stable, text, all_findings


class _ActuatorVariations:
    """Evaluates one law under other actuator lags and delays than those at which it was linearised."""

    def __init__(self, law: AnyLaw, points: list[LinearLaw], settings: Settings) -> None:
        self._law, self._settings, self._timing = law, settings, settings.timing
        self._points = [point for point in points if point.status != "no equilibrium"]

    def _is_redesigned_for(self, timing: Timing) -> bool:
        """Return whether the law's own parameters change under this timing, so that it must be linearised again."""
        law = self._law
        if not needs_of(law).depends_on_timing:
            return False
        if not isinstance(law, Law):  # its `set_up` may only open a file or a solver, so compare what it answers
            return not np.array_equal(self._sample_answers(timing), self._sample_answers(self._timing), equal_nan=True)
        try:
            return vars(law.for_a_car(timing)) != vars(law.for_a_car(self._timing))
        except ValueError:  # the law refuses this timing, or holds arrays, which `!=` cannot compare
            return True

    def _sample_answers(self, timing: Timing) -> Floats:
        """Return the law's answers in m/s² under this timing, to a little noise about each equilibrium."""
        probe = Probe(self._law, timing, Situation.of(self._settings))
        calm = np.concatenate([probe.calm(point.gap, point.speed, 10) for point in self._points])
        return probe.answers(probe.wandering(calm, 0.1))

    def _worst_gain(self, points: list[LinearLaw], lag: float, delay: float, limit: float = math.inf) -> float:
        """Return the largest gain at these points, for a lag and a delay in s, or the first that is above `limit`.

        It is NaN if a single car does not settle at some speed, or if the law is infeasible. With no `limit`, a kink is
        only tested for settling.
        """
        actuator = self._settings.actuator.model_copy(update={"lag": lag, "delay": delay})
        settings = self._settings.model_copy(update={"actuator": actuator})
        if self._is_redesigned_for(settings.timing):
            try:
                points = linearise(self._law, settings.timing, [x.speed for x in points], Situation.of(settings))
            except InfeasibleError:
                return math.nan
        gains = []
        slow = [point for point in points if point.status == "kink" or point.bends]  # they come last, and together
        for group in (*([point] for point in points if point.status == "ok" and not point.bends), slow):
            for finding in judge(self._law, settings, group, with_waves=limit < math.inf):
                if not finding.gain <= limit:
                    return finding.gain
                gains.append(finding.gain)
        return max(gains, default=math.nan)

    def lag_delay_map(self) -> list[tuple[float, float, float]]:
        """Return the lag, the delay and the worst gain of each cell of the map, which is empty with no linear form.

        To save time, it takes only speeds with a linear form: the first four, and every fourth from the last down.
        """
        if not (linear := [replace(point, bends=False) for point in self._points if point.status == "ok"]):
            return []
        points = linear[:4] + linear[:3:-4]
        return [(lag, delay, self._worst_gain(points, lag, delay)) for lag in _MAP_GRID for delay in _MAP_GRID]

    def largest_delay(self, max_gain: float) -> float:
        """Return the largest delay at which the worst gain is at most `max_gain`, rounded down to 0.01 s.

        The search goes up from the present delay or, if that fails, from 0. The result is NaN if both fail.
        """

        def is_within_limit(delay: float) -> bool:
            if delay > MOST_DELAY_STEPS * self._timing.step:
                return False
            return self._worst_gain(self._points, self._timing.lag, delay, max_gain) <= max_gain

        low = next(filter(is_within_limit, (self._timing.delay, 0.0)), math.nan)
        if math.isnan(low):
            return low
        while low < LONGEST_DELAY and is_within_limit(low + 0.25):
            low += 0.25
        for stride in (0.128, 0.064, 0.032, 0.016, 0.008, 0.004):
            if is_within_limit(low + stride):
                low += stride
        return min(math.floor(low * 100 + 1e-9) / 100, LONGEST_DELAY)


def largest_string_stable_delay(choice: LawChoice, settings: Settings) -> float:
    """Return the largest delay in s at which the law is string-stable at the lag in `settings`, or NaN if none is."""
    law = choice.build(settings, driven_cars(choice, settings)[0])
    points = linearise(law, settings.timing, SPEEDS, Situation.of(settings))
    return _ActuatorVariations(law, points, settings).largest_delay(1 + TOLERANCE)


def _unused_settings(choice: LawChoice) -> list[UnusedSettings]:
    """Return the settings that have no effect on the check of this law, each group with the reason."""
    needs = choice.needs
    outside_loop = ["cruise.k0", "limits", "roadside", "safety", "measure", "sensor.gap_noise", "sensor.speed_noise"]
    if "set_speed" not in needs.inputs or needs.aims_at_set_speed:
        outside_loop.append("cruise.set_speed")
    unused: list[UnusedSettings] = [
        (outside_loop, "stability judges the law and its actuator alone. To see it, use `run step`")
    ]
    if not needs.listens:
        unused.append((["radio"], f"{choice.label} does not listen to the radio"))
    return unused


def stability(
    law: Any = None, *, settings: Changes | None = None, speeds: Sequence[float] = SPEEDS, maps: bool = True
) -> Stability:
    """Check a law's string stability at each speed.

    Parameters
    ----------
    law
        A law object, a built-in name or ``"file.py:Name"``; by default it is vtg.
    settings
        Settings by their dotted keys, such as ``step``, ``actuator.delay`` or ``law.time_gap``.
    speeds
        The speeds to check, in m/s.
    maps
        Whether to find the largest delays and the lag × delay map, which take most of the time.

    Examples
    --------
    >>> stability("robust-vtg", settings={"actuator.delay": 0.2}, maps=False).verdict
    'robust-vtg is string-stable at 1 to 35 m/s with a lag of 0 s and a delay of 0.2 s.'
    """
    checked = change(Settings(), settings)
    if not 0 < len(speeds) <= 1000 or not all(0 <= speed <= 1000 for speed in speeds):
        raise InputError("Give from 1 to 1000 speeds, each from 0 to 1000 m/s.")
    if len(checked.cars) > 1:
        raise InputError("stability judges one car at a time. Give one entry in `cars`.")
    choice = resolve_law(law, checked)
    require_linearisable(choice, checked)
    for note in (*unused_setting_notes(checked, [_unused_settings(choice)]), *law_notes(checked, [choice])):
        warnings.warn(note, ResultWarning, 2)
    warn_of_shared_state(choice, checked)
    built, timing = choice.build(checked, *checked.cars), checked.timing
    points = linearise(built, timing, speeds, Situation.of(checked))
    findings = judge(built, checked, points)
    string_stable, sentence = verdict_of(choice.label, findings, _describe_setup(choice, checked))
    table = pd.DataFrame(
        [x.row() | (built.facts_at(x.point.speed) if isinstance(built, Law) else {}) for x in findings]
    )
    response = [(x.point.speed, *pair) for x in findings for pair in zip(*x.frequency_response(), strict=True)]

    variations = _ActuatorVariations(built, [finding.point for finding in findings], checked)
    max_delay = max_string_stable_delay = math.nan
    cells = []
    if has_delays := maps and string_stable is not None:
        max_delay = variations.largest_delay(math.inf)
        max_string_stable_delay = variations.largest_delay(1 + TOLERANCE)
        cells = variations.lag_delay_map()
    return Stability(
        law=choice.label,
        speeds=table,
        string_stable=string_stable,
        verdict=sentence,
        max_delay=max_delay,
        max_string_stable_delay=max_string_stable_delay,
        response=pd.DataFrame(response, columns=["speed", "frequency_rad_s", "gain"]),
        lag_delay=pd.DataFrame(cells, columns=["lag", "delay", "gain"]),
        settings={
            **checked.model_dump(),
            "law": choice.describe(checked),
            "fingerprint": digest(choice.identity(checked), [*speeds], maps),
        },
        has_delays=has_delays,
    )
