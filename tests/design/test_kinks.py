"""The stability of laws that are not smooth, or that round."""

import math
from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import actuator, amplitude, platoon

from sumo_vtg import CTG, assess, stability
from sumo_vtg.design.disturbance import disturb
from sumo_vtg.laws import Ploeg
from sumo_vtg.settings.loading import change
from sumo_vtg.settings.schema import Settings
from sumo_vtg.vehicle.linear import Loop, linearise


class Kinked:
    """A linear law in the gap's error and the speed difference, with `shape` applied to its two terms."""

    def __init__(self, k2, shape):
        self.k2, self.shape = k2, shape

    def acceleration(self, gap, speed, leader_speed):
        return self.shape(0.15 * (gap - 3 - 1.5 * speed), self.k2 * (leader_speed - speed))


SHAPES = {
    "brakes harder": lambda a, b: a + b if a + b > 0 else 1.5 * (a + b),
    "dead band": lambda a, b: a - min(max(a, -0.01), 0.01) + b,
    "rounded": lambda a, b: round(a + b, 2),
    "weak term": lambda a, b: (0.05 if a > 0 else 0.1) * a + b,
    "only together": lambda a, b: a + b + 0.3 * math.copysign(min(abs(a), abs(b)), b),
}


def growth_of_a_dip(law, changes=None, size=0.5):
    """The energy of a dip of this size in m/s at the twelfth car over that at the sixth."""
    leader = 25 - size * np.r_[np.sin(np.linspace(0, np.pi, 150)) ** 2, np.zeros(2500)]
    energies = [np.linalg.norm(speeds - 25) for _, speeds in platoon(law, leader, 12, changes)]
    return energies[11] / energies[5]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("k2", "is_stable"), [(0.05, False), (0.9, True)])
def test_a_kinks_verdict_is_what_a_dip_does_in_a_platoon(shape, k2, is_stable):
    law = Kinked(k2, SHAPES[shape])
    result = stability(law, speeds=[25], maps=False)
    assert result.speeds["method"].tolist() == ["disturbance"]
    assert result.string_stable == is_stable == (growth_of_a_dip(law) < 1)
    assert "no linear form at 25 m/s" in result.verdict


class TwoModes:
    """It is well damped only very near its equilibrium."""

    def acceleration(self, gap, speed, leader_speed):
        error, difference = gap - 3 - 1.1 * speed, leader_speed - speed
        return 0.23 * error + (0.9 if abs(error) < 0.2 and abs(difference) < 0.1 else 0.07) * difference


class Averaging:
    """It remembers the leader's speed for 10 s."""

    def __init__(self):
        self.seen = deque(maxlen=100)

    def acceleration(self, gap, speed, leader_speed):
        self.seen.append(leader_speed)
        return 0.15 * (gap - 3 - 1.5 * speed) + 0.9 * (leader_speed - speed) + 0.1 * (np.mean(self.seen) - speed)


WIDE_BAND = Kinked(0.2, lambda a, b: 2 * (a - min(max(a, -0.45), 0.45)) + b)


@pytest.mark.parametrize(("law", "is_stable"), [(TwoModes(), False), (WIDE_BAND, False), (Averaging(), True)], ids=type)
def test_what_small_pulses_cannot_see(law, is_stable):
    assert stability(law, speeds=[25], maps=False).string_stable == is_stable == (growth_of_a_dip(law, size=2) < 1)


def test_the_largest_delays_of_a_kinked_law_hold_in_a_platoon():
    law = Kinked(0.9, SHAPES["brakes harder"])
    result = stability(law, speeds=[25])
    assert result.lag_delay.empty
    assert growth_of_a_dip(law, actuator(0, result.max_string_stable_delay)) < 1
    assert growth_of_a_dip(law, actuator(0, result.max_string_stable_delay + 0.15)) > 1
    for margin, settles in ((-0.05, True), (0.1, False)):
        ((_, speeds),) = platoon(law, np.r_[25, np.full(5000, 25.1)], 1, actuator(0, result.max_delay + margin))
        assert (np.ptp(speeds[-300:]) < 0.01) == settles


@settings(max_examples=15)
@given(st.floats(0.05, 0.6), st.floats(0.1, 1.2), st.floats(0.8, 2.5), st.sampled_from([0, 0.25]))
def test_on_a_linear_law_disturbances_give_the_linear_gains(k1, k2, time_gap, delay):
    law, checked = CTG(k1=k1, k2=k2, time_gap=time_gap), change(Settings(), actuator(0.1, delay))
    (point,) = linearise(law, checked.timing, [20])
    (found,), loop = disturb(law, checked, [point]), Loop(point, checked.timing)
    assert found.settles == loop.is_stable()
    assert found.gains == pytest.approx(loop.gain(found.frequencies), abs=0.03, rel=0.03)  # as the manual says
    assert found.peak()[0] == pytest.approx(loop.peak()[0], rel=0.1)
    assert found.peak()[0] == 1 or loop.peak()[0] > 1


@pytest.mark.parametrize(("k1", "k2", "time_gap", "delay"), [(0.831, 0.38, 2.04, 0.5), (0.012, 0.3, 2.43, 0.2)])
def test_disturbances_find_a_sharp_peak_and_a_slow_one(k1, k2, time_gap, delay):
    law, checked = CTG(k1=k1, k2=k2, time_gap=time_gap), change(Settings(), actuator(0.1, delay))
    (point,) = linearise(law, checked.timing, [20])
    (found,), gain = disturb(law, checked, [point]), Loop(point, checked.timing).peak()[0]
    assert 1 + (gain - 1) / 4 < found.peak()[0] < 1.01 * gain


def test_a_law_that_listens_is_disturbed_behind_its_like():
    law, checked = Ploeg(time_gap=0.3), change(Settings(), actuator(0.5, 0) | {"radio.delay": 0.2})
    gain = stability(law, settings=checked.model_dump(include={"actuator", "radio"}), speeds=[20], maps=False)
    (found,) = disturb(law, checked, linearise(law, checked.timing, [20]))
    assert found.peak()[0] == pytest.approx(gain.summary["peak_gain"], rel=0.01)
    assert found.peak()[0] > 1.03


class Fragile:
    """Below 10 m/s it is unstable, and it fails on the negative gap that follows."""

    def acceleration(self, gap, speed, leader_speed):
        wanted = 2 * (math.sqrt(gap) - 4) + (leader_speed - speed) * (-1 if speed < 10 else 3)
        return wanted if wanted > 0 else 1.5 * wanted


def test_a_crash_at_one_speed_leaves_the_others_to_be_judged():
    assert stability(Fragile(), speeds=[5, 25], maps=False).speeds["loop_stable"].tolist() == [False, True]


class Curved:
    def __init__(self, number, bend):
        self.number, self.bend = number, bend

    def acceleration(self, gap, speed, leader_speed):
        g, v, vl, bend = map(self.number, (gap, speed, leader_speed, self.bend))
        return float(0.2 * (g - 3 - (2 - bend * v) * v) + 0.6 * (vl - v))


class Integrating:
    def __init__(self, number, gain):
        self.number, self.gain, self.smooth, self.integral = number, gain, number(0), number(0)

    def acceleration(self, gap, speed, leader_speed):
        g, v, vl = map(self.number, (gap, speed, leader_speed))
        self.smooth += 0.2 * (g - 3 - 1.2 * v - self.smooth)
        self.integral += 0.1 * self.smooth
        return float(0.2 * self.smooth + 0.01 * self.integral + self.gain * (vl - v))


@pytest.mark.parametrize(("kind", "value"), [(Curved, 0.0095), (Curved, 0.012), (Integrating, 0.6), (Integrating, 1)])
def test_single_precision_gives_the_gains_of_double(kind, value):
    double, single = (stability(kind(x, value), speeds=range(1, 36, 2), maps=False) for x in (np.float64, np.float32))
    assert set(single.speeds["method"]) == {"linear"}
    assert single.speeds["gain"].tolist() == pytest.approx(double.speeds["gain"].tolist(), abs=2e-4)
    assert single.string_stable == double.string_stable


def test_a_real_network_is_judged_at_every_speed(data):
    import onnxruntime

    session = onnxruntime.InferenceSession(data / "controllers" / "circles_follower_stopper.onnx")

    class Network:
        def acceleration(self, gap, speed, leader_speed):
            return session.run(None, {"input": np.array([[speed, leader_speed, gap]], np.float32)})[0].item()

    result = stability(Network(), maps=False)
    assert (result.left_out, result.string_stable) == ([], False)
    worst = result.speeds.loc[result.speeds["gain"].idxmax()]
    ((_, speeds),) = platoon(Network(), worst.speed + 0.05 * np.sin(worst.frequency_rad_s * np.arange(9000) / 10))
    assert amplitude(speeds, worst.frequency_rad_s) / 0.05 == pytest.approx(worst.gain, rel=0.005)


SLOW = """
class Slow:
    def acceleration(self, gap, speed, leader_speed):
        return min(0.2 * (gap - 3 - 1.5 * speed) + leader_speed - speed, 8.5 - speed)
"""


def test_assess_never_prints_a_bare_yes_for_some_speeds(cli):
    Path("mine.py").write_text(SLOW)
    printed = cli("assess", "--laws", "mine.py:Slow", "--only", "stability", "--jobs", "1", "--out", "out").stdout
    for text in (printed, *(Path("out", name).read_text() for name in ("summary.tex", "report.html"))):
        assert text.count("yes (1 to 8 m/s)") == 2  # a row for each actuator
    assert "String-stable: Slow (judged at 1 to 8 m/s only)." in " ".join(printed.split())
    for record in Path("out/runs").iterdir():  # as the releases stored it
        record.write_text(record.read_text().replace('"string-stable at 1 to 8 m/s"', '"string-stable"'))
    result = assess("mine.py:Slow", only="stability", out="out")
    assert result.table["string stable"].tolist() == ["yes (1 to 8 m/s)/yes (1 to 8 m/s)"]
    two_cars = result.manifest["settings"] | {"cars": [{"name": "first"}, {"name": "second"}]}
    assert "Only the first car, first," in replace(result, manifest={"settings": two_cars}).legend
