"""`worst-case`."""

import json
import math
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import actuator, slow_but_for

from sumo_vtg import VTG, InputError, LawError, assess, report, run, save, worst_case
from sumo_vtg.assessment.parts import SAFETY_CASES
from sumo_vtg.laws import LAWS
from sumo_vtg.laws.needs import needs_of
from sumo_vtg.platoon.manoeuvre import corners
from sumo_vtg.search.manoeuvres import Bounds

PAPER = actuator(0.1, 0.2)
OF_ONE_CAR = [name for name, law in LAWS.items() if needs_of(law).form not in ("ring", "sumo")]


class Sound:
    def acceleration(self, gap, speed, leader_speed):
        return 0.3 * (gap - 4 - 2.5 * speed) + 1.2 * (leader_speed - speed)


class BlindToGentleBraking(Sound):
    def acceleration(self, gap, speed, leader_speed, leader_acceleration):
        return 0.0 if -0.4 < leader_acceleration < -0.2 else super().acceleration(gap, speed, leader_speed)


class WrongInOneBandOfSpeeds(Sound):
    def acceleration(self, gap, speed, leader_speed):
        is_wrong = 23 < leader_speed < 23.5 and speed < 26
        return super().acceleration(gap + 70 * is_wrong, speed, leader_speed)


class WindsUp(Sound):
    stored = 0.0

    def acceleration(self, gap, speed, leader_speed):
        self.stored = max(0.999 * self.stored + 0.03 * max(leader_speed - speed - 3, 0), 0)
        return super().acceleration(gap, speed, leader_speed) + self.stored


class LooksAwayAfterMovingOff(Sound):
    timer, has_stood = 0.0, False

    def acceleration(self, gap, speed, leader_speed):
        if self.has_stood and leader_speed > 0.5:
            self.timer = 4.0
        self.has_stood, self.timer = speed < 0.1, self.timer - 0.1
        return 2.0 if self.timer > 0 else super().acceleration(gap, speed, leader_speed)


class FadesAtTheThirdBraking(Sound):
    count, was_braking = 0, False

    def acceleration(self, gap, speed, leader_speed, leader_acceleration):
        self.count += leader_acceleration < -1 and not self.was_braking
        self.was_braking = leader_acceleration < -1
        return max(super().acceleration(gap, speed, leader_speed), -0.5 if self.count >= 3 else -9)


class FullThrottle:
    def acceleration(self, gap, speed, leader_speed):
        return 10.0


FAULTY = [BlindToGentleBraking, WindsUp, LooksAwayAfterMovingOff, FadesAtTheThirdBraking]


def assert_repeats_within_bounds(result, law, accel=2, decel=3, top_speed=33):
    again = run(save(result).with_name("worst.toml"), law)
    assert again.summary["min_gap_m"] == pytest.approx(result.summary["min_gap_m"], abs=1e-6)
    leader = again.trajectories.query("vehicle == 'leader'")
    assert leader["speed"].between(0, top_speed).all()
    assert leader["acceleration"].between(-decel - 1e-9, accel + 1e-9).all()
    assert leader["time"].max() <= 60


# The least gaps that 50 manoeuvres have given through `replay`, with the paper's actuator.
KNOWN = {4: (3.0, 3.0, 0.8, 0.8), 5: (3.0, -4.3, -6.1, -4.8)}


@pytest.mark.parametrize("seed", slow_but_for([1, 2, 3], 1))
@pytest.mark.parametrize("decel", KNOWN)
@pytest.mark.parametrize("law", laws := ["robust-vtg", "compact-vtg", "fd-smc", "ploeg"])
def test_it_finds_the_gaps_that_are_known(law, decel, seed):
    result = worst_case(law, seed=seed, settings=PAPER | {"leader.decel": decel})
    found = result.summary
    assert found["min_gap_m"] <= KNOWN[decel][laws.index(law)] + 0.1
    assert (found["verdict"] == "crashed") == (found["min_gap_m"] <= 0) == (found["survives_decel_m_s2"] < decel)
    assert_repeats_within_bounds(result, law, decel=decel)


@pytest.mark.parametrize("law", slow_but_for([Sound, *FAULTY], LooksAwayAfterMovingOff))
def test_it_finds_faults_that_the_fixed_cases_miss(law):
    assert {run(name, law, settings=settings).summary["verdict"] for name, settings in SAFETY_CASES} == {"avoided"}
    result = worst_case(law, tries=1000)
    assert result.summary["verdict"] == ("none found" if law is Sound else "crashed")
    assert "safe" not in " ".join(result.findings)
    assert_repeats_within_bounds(result, law)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_it_finds_a_fault_between_two_start_speeds(seed):
    """The emergency brake all but saves this law, so the search is set against a manoeuvre made for the fault."""
    assert {run(x, WrongInOneBandOfSpeeds, settings=y).summary["verdict"] for x, y in SAFETY_CASES} == {"avoided"}
    phases = ", ".join(f"{{duration = {t}, acceleration = {a}}}" for t, a in ((0.2, 1), (50, 0), (9, -3)))
    Path("known.toml").write_text(f'kind = "manoeuvre"\nleader = {{speed = 23, phases = [{phases}]}}')
    known = run("known.toml", WrongInOneBandOfSpeeds)
    assert worst_case(WrongInOneBandOfSpeeds, seed=seed).summary["min_gap_m"] <= known.summary["min_gap_m"] < 1


@pytest.mark.parametrize("law", slow_but_for([*OF_ONE_CAR, FullThrottle], "ctg"))
def test_the_filter_leaves_no_crash_within_its_assumptions_and_one_beyond_them(law):
    tries = 4000 if isinstance(law, str) and needs_of(LAWS[law]).form == "compiled" else 200
    result = worst_case(law, tries=tries, settings=PAPER | {"safety.filter": True, "leader.decel": 8})
    assert result.summary["min_gap_m"] >= 1 - 1e-6
    assert result.survives_decel >= 8
    if law in ("ctg", FullThrottle):
        assert result.survives_decel < 10


def test_a_plain_stop_that_is_worst_is_returned_as_one():
    class Deaf:
        def acceleration(self, gap, speed, leader_speed):
            return 1e-9 * (gap - 20)

    # A leader that may pull away first is hit faster, so this one cannot.
    bounds = {"duration": 20, "leader.top_speed": 30, "leader.speed": 30}
    result = worst_case(Deaf, tries=200, settings={"limits.emergency_trigger": 1e9, **bounds})
    stop = {"limits.emergency_trigger": 1e9, "leader.speed": 30, "leader.decel": 3, "leader.time": 0}
    assert result.manoeuvre == "The leader starts at 30 m/s and brakes at 3 m/s² to a stop."
    assert result.summary["min_gap_m"] == pytest.approx(run("braking", Deaf, settings=stop).summary["min_gap_m"])
    assert result.survives_decel == 0


@pytest.mark.parametrize(
    ("law", "settings"),
    [
        ("ploeg", {"radio.loss": 0.5, "sensor.gap_noise": 0.3, "sensor.speed_noise": 0.2, "followers": 3}),
        (VTG(rho_u=2, time_gap=1.4), {"cars": "audi-a6,human,bmw-x5", "followers": 3, "step": 0.05}),
        ("far", {"variants.far": {"name": "ctg", "time_gap": 3}, "leader.speed": 12.5, "law.k2": 0.5}),
    ],
)
def test_the_search_drives_what_run_drives_and_the_file_holds_all_settings(law, settings):
    result = worst_case(law, tries=200, settings=settings)
    assert not [note for note in result.notes if "In the search" in note]
    assert result.summary["min_gap_m"] == pytest.approx(
        result.searches.query("decel_m_s2 <= 3")["min_gap_m"].min(), abs=0.03
    )
    assert_repeats_within_bounds(result, None)
    assert result.run.scenario.leader.speed == settings.get("leader.speed", result.run.scenario.leader.speed)


def test_every_listed_car_drives():
    assert len(worst_case("ctg", tries=10, scenario="cut-in").run.vehicles) == 4


def test_a_crash_that_only_the_simplifying_finds_lowers_the_braking_that_is_survived():
    found = worst_case("ctg", tries=1).summary
    assert found["verdict"] == "crashed"
    assert found["survives_decel_m_s2"] < 3


def test_each_try_hears_its_own_roadside():
    class Anticipates(Sound):
        def acceleration(self, gap, speed, leader_speed, speed_ahead, flow_ahead):
            return super().acceleration(gap, speed, leader_speed) + 0.3 * (speed_ahead - speed) + flow_ahead / 500

    result = worst_case(Anticipates, tries=40, settings={"duration": 20, "roadside.period": 2})
    assert not [note for note in result.notes if "In the search" in note]


def test_a_law_that_fails_after_a_crash_has_crashed_and_one_that_fails_before_is_an_error():
    class Roots:
        def acceleration(self, gap, speed, leader_speed):
            return 0.1 * (math.sqrt(gap) - 3)

    class Divides(Sound):
        def acceleration(self, gap, speed, leader_speed):
            return super().acceleration(gap, speed, leader_speed) / (speed < 30 or leader_speed > 29)

    assert worst_case(Roots, tries=16, settings={"duration": 20}).summary["verdict"] == "crashed"
    with pytest.raises(LawError, match="ZeroDivisionError.*The leader starts at 33 m/s and brakes"):
        worst_case(Divides, tries=16)


@given(st.integers(0, 10**6), st.floats(0, 10), st.floats(0, 4), st.floats(1, 50), st.floats(1, 90))
def test_every_manoeuvre_keeps_its_bounds(seed, decel, accel, top_speed, duration):
    bounds, random = Bounds((0.0, top_speed / 2, top_speed), top_speed, accel, decel, duration), Random(seed)
    first = bounds.made_up(random)
    changed = bounds.changed(first, random.uniform(0, duration), random)
    for each in (first, changed, bounds.shortened(changed, duration / 2), *list(bounds.simpler(changed))[:20]):
        assert all(time > 0 and -decel <= acceleration <= accel for time, acceleration in each.phases)
        assert all(0 <= speed <= top_speed for speed in corners(*each, top_speed)[1])
        assert bounds.describe(each).startswith("The leader starts at")
    time = np.linspace(0, duration / 2, 50)
    whole, short = (
        np.interp(time, *corners(*x, top_speed)) for x in (changed, bounds.shortened(changed, duration / 2))
    )
    np.testing.assert_allclose(short, whole, atol=0.05 * max(accel, decel) + 1e-9)


def test_the_command(cli):
    Path("my <law>.py").write_text(
        "class Mine:\n    def acceleration(self, g, v, vl):\n        return 0.2 * (g - 2 - v)"
    )
    arguments = ["worst-case", "--law", "my <law>.py:Mine", "--tries", 100, "--set", "actuator.delay=0.2", "--json"]
    found = json.loads(cli(*arguments, "--out", "out").stdout)
    assert (found["verdict"], found["tries"]) == ("crashed", 100)
    assert (
        found == json.loads(cli(*arguments, "--out", "out").stdout) == json.loads(Path("out/summary.json").read_text())
    )
    assert found["manoeuvre"] in Path("out/report.html").read_text()
    Path("elsewhere").mkdir()
    again = json.loads(cli("run", "../out/worst.toml", "--json", cwd="elsewhere").stdout)
    assert again["min_gap_m"] == pytest.approx(found["min_gap_m"], abs=1e-6)
    assert "another study" in cli(*arguments, "--seed", 2, "--out", "out", status=2).stderr


def test_assess_tells_apart_two_laws_with_the_same_count_of_crashes():
    result = assess("robust-vtg,compact-vtg,sumo-acc", only="worst-case", settings=PAPER, jobs=1)
    rows = pd.read_csv(result.folder / "assessment.csv").query("figure == 'survives_decel_m_s2'").set_index("law")
    assert rows["value"]["compact-vtg"] < 5 <= rows["value"]["robust-vtg"]
    assert rows["value"]["compact-vtg"] == worst_case("compact-vtg", settings=PAPER).survives_decel
    assert result.table.iloc[-1, -1] == "n/a"
    assert "Worst case" in report(result.folder).read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"law": "centralized"}, "ring"),
        ({"tries": 0}, "tries"),
        ({"law": "commercial"}, "is a mix"),
        ({"settings": {"cars": "human"}}, "would drive no car"),
        ({"settings": {"leader.dcel": 2}}, "leader.decel"),
        ({"settings": {"leader.speed": 40}}, "top_speed"),
        ({"settings": {"leader.phases": [{"duration": 1, "acceleration": 0}]}}, "The search chooses"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        worst_case(**arguments)


def test_a_phase_beyond_the_bounds_is_refused():
    Path("mine.toml").write_text(
        'kind = "manoeuvre"\n[leader]\nspeed = 9\nphases = [{duration = 1, acceleration = -8}]'
    )
    with pytest.raises(InputError, match="Raise leader.decel"):
        run("mine.toml")
