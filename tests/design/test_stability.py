import random
from collections import deque

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from support import actuator, amplitude, platoon

from sumo_vtg import CTG, FDSMC, IDM, VTG, InputError, QuadraticSMC, RobustVTG, stability
from sumo_vtg.laws import Timing
from sumo_vtg.vehicle.linear import Loop, linearise


class Remembering:
    """A PI law that sees a smoothed gap 0.3 s late."""

    def __init__(self):
        self.seen, self.smooth, self.integral = deque([0.0] * 3), 0.0, 0.0

    def acceleration(self, gap, speed, leader_speed):
        self.seen.append(gap - 3 - 1.2 * speed)
        self.smooth += 0.2 * (self.seen.popleft() - self.smooth)
        self.integral += 0.1 * self.smooth
        return 0.2 * self.smooth + 0.01 * self.integral + 0.6 * (leader_speed - speed)


def test_ctgs_peak():
    assert stability("ctg", settings={"step": 0.01}, maps=False).summary["peak_gain"] == pytest.approx(2.285, rel=0.02)


@given(st.floats(0.02, 1), st.floats(0, 1.5), st.floats(0.4, 3))
def test_ctg_against_the_closed_form_condition(k1, k2, tau):
    margin = k1 * tau**2 + 2 * k2 * tau - 2
    assume(abs(margin) > 0.05)
    result = stability(CTG(k1=k1, k2=k2, time_gap=tau), settings={"step": 0.01}, speeds=[20], maps=False)
    assert result.string_stable == (margin > 0)


def test_both_faults_of_vtg():
    ideal = stability("vtg", maps=False).speeds.set_index("speed")
    assert ideal["gain"][[2, 5, 30]].tolist() == pytest.approx([2.285, 1.04, 1], abs=0.01)
    assert ideal["riccati_solvable"].tolist() == [False] * 2 + [True] * 33
    delayed = stability("vtg", settings=actuator(0.1, 0.2), maps=False)
    assert delayed.speeds.set_index("speed")["gain"][30] > 1.5
    assert "to 35 m/s" in delayed.verdict
    assert delayed.string_stable is False


@pytest.mark.parametrize("law", [CTG(), VTG(), RobustVTG(), IDM(), QuadraticSMC(), FDSMC(), Remembering()], ids=type)
@pytest.mark.parametrize("timing", [(0, 0), (0.1, 0.2), (0.25, 0.05)])
def test_the_gain_against_a_small_sine_through_the_engine(law, timing):
    sampled, compared = Timing(0.1, *timing), 0
    for point in linearise(law, sampled, [2, 8, 20, 30]):
        loop = Loop(point, sampled)
        for frequency in (0.2, 1.0, loop.peak()[1] or 3.0) if loop.is_stable() else ():
            leader = point.speed + 1e-4 * np.sin(frequency * np.arange(6000) / 10)
            ((_, speeds),) = platoon(law, leader, settings=actuator(*timing))
            assert amplitude(speeds, frequency) / 1e-4 == pytest.approx(loop.gain(frequency), rel=0.03)
            compared += 1
    assert compared >= 6


def test_the_largest_delay_is_where_the_engine_stops_settling():
    longest = stability("vtg", speeds=[30]).max_delay
    leader = np.r_[30, np.full(3000, 30.001)]
    for delay, settles in ((longest - 0.01, True), (longest + 0.02, False)):
        ((_, speeds),) = platoon(VTG(), leader, settings=actuator(0, delay))
        assert (np.ptp(speeds[-300:]) < 1e-4) == settles


def test_gap_and_capacity():
    row = stability("ctg", speeds=[20], maps=False).speeds.iloc[0]
    assert row["equilibrium_gap_m"] == pytest.approx(22.35394)
    assert row["capacity_veh_h"] == pytest.approx(72000 / 27.35394)


def test_speeds_with_no_equilibrium_are_left_out_and_named():
    result = stability("idm", speeds=[24, 25, 30, 34])
    assert (result.string_stable, result.summary["left_out_m_s"]) == (True, [34])
    assert "at 24 to 25 and 30 m/s with" in result.verdict
    assert "not judged: no equilibrium at 34 m/s" in result.verdict
    assert "at 24 to 25 and 30 m/s" in result.delay_limits
    assert stability("idm", speeds=[34]).string_stable is None


def test_an_equilibrium_is_found_though_the_law_brakes_at_a_long_gap():
    law = law_of(lambda self, g, v, vl: 0.2 * (g - 3 - 1.5 * v) * (100 - g) / 60 + vl - v)
    assert stability(law, speeds=[20], maps=False).speeds["equilibrium_gap_m"][0] == pytest.approx(33)


@pytest.mark.parametrize(("law", "cause"), [("sumo-acc", "inside SUMO"), ("centralized", "ring")])
def test_refusals(law, cause):
    with pytest.raises(InputError, match=cause):
        stability(law)


class Feeling:
    def acceleration(self, gap, speed, leader_speed, own_acceleration, leader_acceleration, last_command, step, time):
        felt = 0.5 * leader_acceleration - 0.3 * own_acceleration + 0.2 * last_command
        return 0.2 * (gap - 3 - speed) + 0.4 * (leader_speed - speed) + felt


class FeelingAtOnce:
    accelerations = Feeling.acceleration


@pytest.mark.parametrize("law", [Feeling(), FeelingAtOnce()], ids=type)
def test_accelerations_as_inputs(law):
    loop = Loop(*linearise(law, Timing(0.1, 0.2, 0.1), [20]), Timing(0.1, 0.2, 0.1))
    for frequency in (0.3, 2.0):
        ((_, speeds),) = platoon(law, 20 + 0.01 * np.sin(frequency * np.arange(3000) / 10), 1, actuator(0.2, 0.1))
        assert amplitude(speeds, frequency) / 0.01 == pytest.approx(loop.gain(frequency), rel=1e-3)


class Lossy:
    """It keeps the old leader speed whenever `loses` says so."""

    def __init__(self, loses):
        self.loses, self.rng, self.calls, self.heard = loses, np.random.default_rng(1), 0, None

    def acceleration(self, gap, speed, leader_speed):
        self.calls += 1
        if self.heard is None or not self.loses(self):
            self.heard = leader_speed
        return 0.2 * (gap - 3 - speed) + self.heard - speed


def law_of(function):
    return type("Mine", (), {"acceleration": function})()


@pytest.mark.parametrize(
    ("law", "settings", "cause"),
    [
        ("ploeg", {"radio.loss": 0.2}, "message loss"),
        ("mixed", {"variants.mixed.mix": {"vtg": 0.5, "ctg": 0.5}}, "is a mix"),
        (Lossy(lambda law: law.rng.random() < 0.005), {}, "draws random numbers"),
        (Lossy(lambda law: random.random() < 0.5), {}, "draws random numbers"),
        (Lossy(lambda law: law.calls % 7 == 3), {}, "differently from one time to another"),
        (law_of(lambda self, g, v, vl, random: g - 20 + random.normal(0, 1e-3)), {}, "draws random numbers"),
        (law_of(lambda self, g, v, vl, follower_speed: g - 20 + vl - v), {}, "looks behind"),
        (law_of(lambda self, g, v, vl, time: g - 20 + (time < 100) * (vl - v)), {}, "from one time to another"),
    ],
)
def test_what_cannot_be_judged_is_refused_with_the_cause(law, settings, cause):
    with pytest.raises(InputError, match=cause):
        stability(law, settings=settings, speeds=[20])
