"""The safety filter, the safety cases and the comfort limits."""

import math
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, find, given
from hypothesis import strategies as st
from support import GAMES, actuator

from sumo_vtg import CTG, VTG, InputError, ResultWarning, replay, run
from sumo_vtg.assessment.parts import SAFETY_CASES
from sumo_vtg.laws import LAWS, compiled
from sumo_vtg.laws.needs import needs_of
from sumo_vtg.measures.comfort import shares_of_limits
from sumo_vtg.platoon.course import Follower
from sumo_vtg.platoon.engine import drive
from sumo_vtg.settings.loading import change
from sumo_vtg.settings.schema import Settings

FILTER = {"safety.filter": True}
ACTUATORS = [actuator(), actuator(0.1, 0.2)]
SINGLE_CAR_LAWS = [name for name, law in LAWS.items() if needs_of(law).form == "compiled"]


class FullThrottle:
    @compiled
    def acceleration(self, gap, speed, leader_speed):
        return 100.0


class Noise:
    def acceleration(self, gap, speed, leader_speed, random):
        return random.normal(2, 6)


def between(low, high):
    return st.floats(low, high, allow_subnormal=False)


@st.composite
def trials(draw):
    """A law, its settings, a leader within the braking bound, and a start that is safe by a bound of its own."""
    step, lag, delay = draw(st.sampled_from([0.05, 0.1, 0.25])), draw(between(0, 0.8)), draw(between(0, 0.8))
    safety = {"margin": draw(between(0.1, 3)), "decel": draw(between(3, 9)), "leader_decel": draw(between(1, 10))}
    settings = {"step": step, **actuator(lag, delay), "safety": safety, "sensor.range": 1e5}
    speeds = [draw(between(0, 35))]
    for share, seconds in draw(st.lists(st.tuples(between(-2, 0.4), between(0.1, 8)), min_size=2, max_size=6)):
        for _ in range(math.ceil(seconds / step)):
            speeds.append(max(speeds[-1] + step * max(share, -1) * safety["leader_decel"], 0))
    speed = draw(between(0, 35))
    gap = safety["margin"] + speed * (lag + delay + step) + speed**2 / (2 * safety["decel"]) + draw(between(0.01, 30))
    law = draw(st.sampled_from([FullThrottle(), Noise(), CTG(), VTG(), CTG(time_gap=0.1, k1=3)]))
    return law, settings, speeds, gap, speed


def least_gap(trial, is_on):
    law, settings, speeds, gap, speed = trial
    checked = change(Settings(), settings | {"safety.filter": is_on})
    ((gaps, _),) = drive(np.arange(len(speeds)) * checked.step, speeds, [Follower("a", law, "a", gap, speed)], checked)
    return gaps.min()


@given(trials())
@example((FullThrottle(), {"safety": {"margin": 1}, **actuator(0.3, 0.25)}, [0.0] * 300, 100, 20))
def test_with_the_filter_the_gap_stays_above_the_margin(trial):
    assert least_gap(trial, True) >= trial[1]["safety"]["margin"]


@pytest.mark.parametrize("kind", [FullThrottle, Noise, CTG])
@pytest.mark.slow
def test_without_it_the_same_trials_crash(kind):
    trial = find(trials(), lambda x: isinstance(x[0], kind) and least_gap(x, False) < 0)
    assert least_gap(trial, True) > 0


@pytest.mark.parametrize("settings", [*ACTUATORS, actuator(0.4, 0.33)])
def test_it_allows_all_that_is_safe(settings):
    """At full throttle the car stops at the margin, and follows at the distance that it drives while it reacts."""
    trial = (FullThrottle(), settings, [0.0] * 400, 100, 20)
    assert least_gap(trial, True) == pytest.approx(1, abs=0.001)
    followed = run("step", FullThrottle(), settings=settings | FILTER | {"leader.new_speed": 30, "followers": 1})
    lag, delay = settings.values()
    reaction = 30 * (lag + delay + 0.1) - 8 * lag**2 / 2
    assert followed.trajectories["gap"].iloc[-1] == pytest.approx(1 + reaction, abs=0.15)


def test_it_changes_nothing_while_the_law_is_safe():
    on, off = (run("step", "robust-vtg", settings=actuator(0.1, 0.2) | {"safety.filter": x}) for x in (True, False))
    assert on.trajectories.equals(off.trajectories)
    assert on.summary["filter_share"] == 0
    assert "filter_share" not in off.summary


@pytest.mark.parametrize("decel", [1, 2])
def test_after_a_cut_in_that_is_no_slower_it_recovers_gently(decel):
    settings = actuator(0.1, 0.2) | FILTER | {"start.gap": 0.5, "start.speed": 25, "leader.speed": 25}
    result = run("fast-cut-in", FullThrottle(), settings=settings | {"safety.recovery_decel": decel})
    assert 0.8 * decel < result.summary["max_decel_m_s2"] <= decel + 1e-9
    assert result.trajectories["gap"].iloc[-1] > 10


@pytest.mark.parametrize("law", SINGLE_CAR_LAWS)
def test_with_the_filter_no_law_crashes_in_an_avoidable_case(law):
    verdicts = {
        run(name, law, settings=case | around | FILTER).summary["verdict"]
        for name, case in SAFETY_CASES
        for around in ACTUATORS
    }
    assert verdicts <= {"avoided", "unavoidable"}


def gentle_stop():
    Path("stop.csv").write_text("time,speed\n0,15\n10,15\n25,0\n45,0\n")
    return "stop.csv"


@pytest.mark.parametrize("law", SINGLE_CAR_LAWS)
def test_nor_behind_a_gentle_stop(law):
    for around in ACTUATORS:
        assert replay(gentle_stop(), law, settings=around | FILTER).summary["min_gap_m"] >= 1


@pytest.mark.parametrize("cycle", ["uddscol.txt", "udds_units_row.csv", "wltc_unece_sheet.csv", "fastsim_hwfet.csv"])
@pytest.mark.slow
def test_nor_behind_a_drive_cycle(data, cycle):
    for law, around in product(SINGLE_CAR_LAWS, ACTUATORS):
        assert replay(data / "other" / cycle, law, settings=around | FILTER).summary["min_gap_m"] >= 1, law
    assert replay(data / "other" / cycle, "ctg").summary["collisions"]


@pytest.mark.slow
def test_behind_the_papers_leader_it_hardly_acts(paper_run):
    for around in ACTUATORS:
        shares = {
            law: replay(paper_run, law, followers=4, start=100, end=1885, settings=around | FILTER).summary
            for law in ("robust-vtg", "ctg")
        }
        assert shares["robust-vtg"]["filter_share"] < 0.001 < shares["ctg"]["filter_share"]


@pytest.mark.parametrize(("spare", "verdict"), [(1.5, "crashed"), (-1.5, "unavoidable")])
def test_unavoidable_is_computed(spare, verdict):
    needed = 30 * 0.3 + 30**2 / (2 * 8) - 30 * 0.1 / 2  # speed goes first, so a car stops half a step sooner
    settings = actuator(0.1, 0.2) | {"start.speed": 30, "start.gap": needed + spare}
    summary = run("stopped-car", "vtg", settings=settings).summary
    assert summary["verdict"] == verdict
    assert summary["impact_speed_m_s"] == pytest.approx(math.sqrt(30**2 - 10 * (needed + spare - 7.5)), abs=0.6)
    filtered = run("stopped-car", "vtg", settings=settings | FILTER).summary
    assert filtered["verdict"] == {"crashed": "avoided"}.get(verdict, verdict)


def test_a_crash_behind_a_leader_that_was_followed_is_the_laws():
    assert run("hard-braking", "ctg", settings={"start.gap": 0.5}).summary["verdict"] == "crashed"


@pytest.mark.parametrize("name", ["hard-braking", "step"])
def test_a_law_with_no_equilibrium_starts_at_a_usual_gap(name):
    result = run(name, "pi-saturation", settings={"leader.speed": 20})
    assert result.trajectories["gap"].dropna().iloc[0] == 3 + 1.5 * 20
    assert any("equilibrium" in note for note in result.notes)


def test_with_the_filter_a_car_starts_no_closer_than_it_allows():
    def start(settings):
        law = CTG(time_gap=0.1)
        result = run("hard-braking", law, settings=actuator(0.1, 0.2) | settings)
        return result.trajectories["gap"].dropna().iloc[0], result.summary["verdict"]

    assert start({}) == (pytest.approx(6), "crashed")
    assert start(FILTER) == start(FILTER | {"start.gap": 2}) == (pytest.approx(13, abs=0.1), "avoided")


@pytest.mark.slow
def test_a_crash_explains_itself(cli):
    said = cli("replay", gentle_stop()).stderr
    assert "follower1 at 2" in said
    assert "m/s faster than the car ahead. That is the law's doing, and --set safety.filter=true prevents it" in said
    done = cli("replay", "stop.csv", "--set", "safety.filter=true")
    assert "collided" not in done.stderr
    assert "filter" in done.stdout
    Path("wall.csv").write_text("time,speed\n0,30\n5,30\n5.1,0\n20,0\n")
    said = cli("replay", "wall.csv").stderr
    assert "collided" in said
    assert "prevents" not in said


def test_the_emergency_brakes_trigger_is_its_own_setting():
    def begins(**limits):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = run("stopped-car", FullThrottle(), settings={"limits": limits, "start.speed": 30}).trajectories
        first = table[table["acceleration"] < -1].iloc[0]
        return first["gap"], first["acceleration"]

    assert begins() == pytest.approx((90, -5), abs=6)
    assert begins(emergency_decel=9) == pytest.approx((50, -9), abs=6)
    assert begins(emergency_decel=9, emergency_trigger=5) == pytest.approx((begins()[0], -9), abs=0.1)


def test_comfort_against_the_limits_by_hand():
    time = np.arange(0, 10, 0.1)
    assert shares_of_limits(25 + time, 0.1) == pytest.approx((0.5, 0, 0), abs=1e-9)
    assert shares_of_limits(np.clip(4 - 2 * (time - 3), 0, 4), 0.1) == pytest.approx((0, 0.4, 0.4), abs=1e-9)
    assert shares_of_limits(np.clip(12.5 - 2 * (time - 3), 8.5, 12.5), 0.1)[1] == pytest.approx(2 / 4.25)


def test_in_sumo_the_filter_keeps_cars_apart_with_no_guard():
    events = [{"car": 1, "start": 10, "end": 30, "decel": 7, "speed": 0}]
    settings = actuator(0.1, 0.2) | {"duration": 60, "guard": False, "events": events}
    assert run("ring", "ctg", settings=settings).summary["collisions"]
    summary = run("ring", "ctg", settings=settings | FILTER).summary
    assert summary["acc_min_gap_m"] >= 1 - 1e-6
    assert summary["max_decel_m_s2"] > 7.5
    assert summary["filter_share"] > 0.01
    assert summary["override_share"] == 0


def test_in_sumo_it_counts_on_no_more_braking_than_the_car_has():
    settings = FILTER | {"step": 0.1, "duration": 20, "safety.decel": 12}
    with pytest.warns(ResultWarning, match="counts on 9 m/s²"):
        run(GAMES / "ramp.sumocfg", "vtg", settings=settings)


def test_a_run_that_ends_before_its_case_is_refused():
    with pytest.raises(InputError, match="before its leader stands"):
        run("gentle-stop", settings={"duration": 10})


def test_in_sumo_the_filter_holds_under_the_ballistic_update():
    settings = {"duration": 100, "takeover": 0, "guard": False, "actuator.delay": 0.5}
    summary = run(
        "waves", "ctg", penetration=1.0, settings=settings | FILTER | {"sumo_options": ["--step-method.ballistic"]}
    ).summary
    assert 1 - 1e-6 <= summary["min_gap_m"] < 1.2


class Root:
    def acceleration(self, gap, speed, leader_speed):
        return 0.05 * (5 * math.sqrt(gap) - 3 - speed) + 0.1 * (leader_speed - speed)


def test_a_law_that_cannot_take_a_negative_gap_has_still_crashed():
    result = run("hard-braking", Root())
    assert (result.summary["verdict"], (result.trajectories["gap"] <= 0).sum()) == ("crashed", 1)


def test_unavoidable_counts_from_first_sight():
    settings = {"start.gap": 1500, "start.speed": 20, "cruise.set_speed": 55}
    assert run("stopped-car", "vtg", settings=settings | FILTER).summary["verdict"] == "unavoidable"


def test_a_case_that_ends_too_early_is_undecided():
    with pytest.warns(ResultWarning, match="still closing in"):
        assert run("stopped-car", "vtg", settings={"duration": 2}).summary["verdict"] == "undecided"


def test_the_emergency_brake_never_weakens_a_laws_braking():
    settings = {"actuator.delay": 0.2, "limits.decel": 8}
    result = run("hard-braking", "robust-vtg", settings=settings)
    without = run("hard-braking", "robust-vtg", settings=settings | {"limits.emergency_trigger": 1e9})
    assert result.summary["min_gap_m"] >= without.summary["min_gap_m"] - 1e-9 > 0
