"""ploeg, pi-saturation, the radio, and mixes."""

import json
import math
from pathlib import Path

import libsumo
import numpy as np
import pandas as pd
import pytest
from support import actuator, amplitude, car, platoon, steps, write_profile

from sumo_vtg import InputError, PISaturation, Ploeg, ResultWarning, attach, binary, replay, run, stability, sweep
from sumo_vtg.laws import Timing
from sumo_vtg.platoon.course import Follower
from sumo_vtg.platoon.engine import drive
from sumo_vtg.settings.loading import change
from sumo_vtg.settings.schema import Settings
from sumo_vtg.sumo.launch import run_tool
from sumo_vtg.vehicle.linear import Loop, linearise
from sumo_vtg.vehicle.probe import Situation

FINE = {"step": 0.01}


@pytest.mark.parametrize(("lag", "delay", "least"), [(0.1, 0.1, 0.547), (0.1, 0.3, 0.961), (0.5, 0.15, 0.746)])
def test_the_least_string_stable_time_gap_is_that_of_continuous_time(lag, delay, least):
    def is_stable(time_gap):
        settings = {**FINE, "actuator.lag": lag, "radio.delay": delay, "law.time_gap": time_gap}
        return stability("ploeg", settings=settings, speeds=[20], maps=False).string_stable

    assert (is_stable(0.98 * least), is_stable(1.02 * least)) == (False, True)


@pytest.mark.parametrize("timing", [(0, 0), (0.1, 0.2), (0.25, 0.05)])
@pytest.mark.parametrize("radio_steps", [1, 4])
def test_ploegs_gain_against_a_sine_between_two_of_its_cars(timing, radio_steps):
    sampled = Timing(0.1, *timing)
    loop = Loop(*linearise(Ploeg(), sampled, [20], Situation(radio_steps=radio_steps)), sampled)
    for frequency in (0.3, 1.0, 3.0):
        leader = 20 + 0.01 * np.sin(frequency * np.arange(6000) / 10)
        tracks = platoon(Ploeg(), leader, 2, {**actuator(*timing), "radio.delay": (radio_steps - 1) / 10})
        first, second = (amplitude(speeds, frequency) for _, speeds in tracks)
        assert second / first == pytest.approx(loop.gain(frequency), rel=1e-3)


def straight_road(vehicles):
    Path("n.xml").write_text('<nodes><node id="a" x="0" y="0"/><node id="b" x="3000" y="0"/></nodes>')
    Path("e.xml").write_text('<edges><edge id="road" from="a" to="b" speed="40"/></edges>')
    run_tool("netconvert", ["-n", "n.xml", "-e", "e.xml", "-o", "net.xml"], Path())
    Path("cars.xml").write_text(f'<routes><route id="long" edges="road"/>{vehicles}</routes>')
    return [binary(), "-n", "net.xml", "-r", "cars.xml", "--no-step-log"]


def test_a_platoon_follows_sumos_own_copy_of_the_law():
    vtype = (
        '<vType id="acc" carFollowModel="CC" lanesCount="1" minGap="0" length="5" speedDev="0" accel="3" decel="5"/>'
    )
    names = [f"car{i}" for i in range(5)]
    cars = "".join(car(name, position=200 - 17 * i, speed=20) for i, name in enumerate(names))
    libsumo.start([*straight_road(vtype + cars), "--step-length", "0.01"])
    try:
        libsumo.simulationStep()
        for i, name in enumerate(names):
            libsumo.vehicle.setSpeedMode(name, 0)
            keys = {"ccds": "40", "ccac": "4", "ccaf": f"1:car0:car{i - 1}"} if i else {"ccds": "20", "ccac": "1"}
            for key, value in keys.items():
                libsumo.vehicle.setParameter(name, f"carFollowModel.{key}", value)
        theirs = []
        for k in range(4000):
            libsumo.vehicle.setParameter("car0", "carFollowModel.ccds", str(20 - 2 * (1 - math.cos(k / 200))))
            theirs.append([libsumo.vehicle.getSpeed(name) for name in names])
            libsumo.simulationStep()
    finally:
        libsumo.close()
    theirs = np.array(theirs).T

    class Head(Ploeg):
        """It drives as SUMO's head car did, so that the next hears a command and not an acceleration."""

        def acceleration(self, gap, speed, leader_speed, time):
            return 20 - 2 * (1 - math.cos(time / 2)) - speed

    settings = change(Settings(), {**FINE, "actuator.lag": 0.5})
    followers = [Follower(name, Ploeg() if i else Head(), "law", 12 if i else 50, 20) for i, name in enumerate(names)]
    ours = np.array([speeds for _, speeds in drive(np.arange(4000) / 100, np.full(4000, 20.0), followers, settings)])
    assert np.ptp(theirs[-1]) > 3
    assert np.abs(ours - theirs).max() < 0.02


def test_behind_a_human_ploeg_holds_its_fallback_gap():
    result = run("step", "ploeg", settings={"cars": "default,default,human,default"})
    gaps = result.trajectories.groupby("vehicle")["gap"]
    assert gaps.first()[["follower2", "follower4"]].tolist() == pytest.approx([2 + 0.5 * 20, 2 + 1.2 * 20])
    assert gaps.last()[["follower2", "follower4"]].tolist() == pytest.approx([2 + 0.5 * 22, 2 + 1.2 * 22])
    assert result.summary["fallback_share"] == pytest.approx(1 / 3, abs=0.001)
    assert run("step", "ploeg", settings={"radio.leader": False}).summary["fallback_share"] == pytest.approx(
        0.25, abs=0.001
    )
    assert "fallback_share" not in run("step", "vtg").summary


def test_the_fallback_is_string_stable_with_the_papers_actuator():
    result = stability("ploeg", settings={"radio.loss": 1, **actuator(0.1, 0.2)}, maps=False)
    assert result.string_stable
    assert "with no radio" in result.verdict


def test_the_command_does_not_jump_when_messages_stop_or_return():
    law, command, changes = Ploeg().for_a_car(Timing()), 0.0, []
    for age in [0.1] * 50 + [5.0] * 50 + [0.1] * 50:
        inputs = {"own_acceleration": command, "last_command": command, "radio_command": -1.0, "step": 0.1}
        changes.append(law.acceleration(12.0, 20.0, 20.5, radio_age=age, **inputs) - command)
        command += changes[-1]
    assert changes[49] == pytest.approx(0, abs=1e-4)
    assert np.abs(changes[50:]).max() < 0.35  # the two laws differ by 1.5 m/s² there


@pytest.mark.parametrize("loss", [0, 0.5, 0.9, 1])
def test_ploeg_survives_a_stop_whatever_is_lost(loss):
    leader = np.clip(30 - 3 * (np.arange(600) / 10 - 20), 0, 30)
    assert min(gaps.min() for gaps, _ in platoon(Ploeg(), leader, 10, {"radio.loss": loss, "actuator.lag": 0.1})) > 0


@pytest.mark.parametrize(("scenario", "settings"), [("step", {}), ("ring", {"duration": 60})])
@pytest.mark.slow
def test_losses_follow_the_seed_for_any_number_of_jobs(scenario, settings):
    options = {"penetration": 1, "seeds": 2, "settings": {"radio.loss": 0.5, **settings}}
    one, two = (sweep(scenario, "ploeg", jobs=jobs, out=str(jobs), **options).runs for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two)
    assert one["min_gap_m"].nunique() == 2


def test_cars_of_two_plugins_hear_each_other():
    types = "".join(f'<vType id="{name}" speedDev="0"/>' for name in ("front", "back"))
    libsumo.start([*straight_road(types + car("a", "front", position=40) + car("b", "back")), "--step-length", "0.1"])
    try:
        with attach(libsumo, "ploeg", vtypes="back") as back:
            with attach(libsumo, "ctg", vtypes="front"):
                steps(libsumo, 100)
                assert back.summary()["fallback_share"] < 0.03
            steps(libsumo, 100)
            assert back.summary()["fallback_share"] == pytest.approx(0.45, abs=0.02)
    finally:
        libsumo.close()


def test_a_radio_delay_between_two_steps_is_named():
    with pytest.warns(ResultWarning, match="radio.delay = 0.02 s acts as 0.1 s"):
        run("step", "ploeg", settings={"radio.delay": 0.02})


def test_pi_saturation_against_a_plain_loop():
    with pytest.warns(ResultWarning, match=r"starts at 3 m \+ 1.5 s"):
        table = replay(write_profile("lead.csv"), PISaturation(), followers=1).trajectories
    leader, ours = (table["speed"][table["vehicle"] == name].to_numpy() for name in table["vehicle"].unique())
    gap, speeds, command = 3 + 1.5 * leader[0], [leader[0]], leader[0]
    for k in range(len(leader) - 1):
        v, vl = speeds[-1], leader[k]
        target = np.mean(speeds[-380:]) + np.clip((gap - 7) / 23, 0, 1)
        alpha = np.clip((gap - max(2 * (vl - v), 4)) / 2, 0, 1)
        command = (1 - alpha / 2) * (alpha * target + (1 - alpha) * vl) + alpha / 2 * command
        speeds.append(v + (-0.5 if v > vl and v * v - vl * vl >= 10 * gap else np.clip(command - v, -0.5, 0.3)))
        gap += 0.1 * (leader[k + 1] - speeds[-1])
    assert ours == pytest.approx(speeds, abs=1e-6)


def mixed(**shares):
    return {"variants.mixed.mix": shares}


@pytest.mark.parametrize(("scenario", "settings"), [("merge", {"duration": 300}), ("ring", {"duration": 5})])
def test_a_car_keeps_its_law_across_rates(scenario, settings):
    def laws(share):
        result = run(scenario, "mixed", penetration=share, settings=mixed(vtg=0.3, ploeg=0.7) | settings)
        return result.vehicles.set_index("vehicle")["law"]

    some, every = laws(0.5), laws(1)
    controlled = some[(some != "human") & some.index.isin(every.index)]
    assert set(controlled) == set(every) == {"vtg", "ploeg"}
    assert (every[controlled.index] == controlled).all()
    assert (every == "ploeg").mean() == pytest.approx(0.7, abs=0.1 if scenario == "merge" else 0)


def test_each_car_of_a_mix_drives_by_its_own_law():
    settings = mixed(ctg=0.5, ploeg=0.5) | {"law.standstill": 4, "law.k2": 1, "law.k1": 0.2}
    last = run("step", "mixed", settings=settings).trajectories.dropna(subset="gap").groupby("vehicle").last()
    assert sorted(last["law"]) == ["ctg", "ctg", "ploeg", "ploeg"]
    assert last["gap"].tolist() == pytest.approx((4 + 22 * last["law"].map({"ctg": 0.967697, "ploeg": 0.5})).tolist())


def test_sumos_own_models_mix_with_ours():
    settings = {"duration": 200, "variants.mixed.mix": {"sumo-acc": 0.3, "sumo-cacc": 0.3, "ploeg": 0.4}}
    models = {}

    def watch(sumo, plugin):
        models.update({name: sumo.vehicle.getImperfection(name) >= 0 for name in plugin.controlled})

    result = run("merge", "mixed", settings=settings, watch=watch)
    laws = result.vehicles.set_index("vehicle")["law"]
    assert (pd.Series(models) == (laws == "ploeg")[list(models)]).all()
    assert laws.nunique() == 3
    assert result.summary["fallback_share"] < 0.02


def test_a_mix_of_one_law_is_that_law():
    settings = mixed(vtg=1, ploeg=0) | {"duration": 90}
    assert (
        run("merge", "mixed", penetration=0.5, settings=settings).summary
        == run("merge", "vtg", penetration=0.5, settings={"duration": 90}).summary
    )


@pytest.mark.slow
def test_a_mix_in_a_file_and_in_a_sweep(cli):
    Path("study").mkdir()
    Path("study/own.py").write_text("class Own:\n def acceleration(self, g, v, vl): return 0.2 * (g - 30) + vl - v")
    Path("study/mix.toml").write_text(
        'base = "merge"\nduration = 70\n[variants.mixed]\nmix = { vtg-0.75 = 0.25, "own.py:Own" = 0.25, ploeg = 0.5 }'
    )
    shares = 'variants.mixed.mix={"vtg-0.75"=0.75, ploeg=0},{"vtg-0.75"=0, "own.py:Own"=0, ploeg=1}'
    flags = ["--laws", "mixed", "--seeds", 1, "--penetration", 1, "--vary", shares, "--json"]
    rows = json.loads(cli("sweep", "study/mix.toml", *flags).stdout)["summary"]
    assert [row["fallback_share"] is None for row in rows] == [True, False]
    cli("run", "study/mix.toml", "--law", "mixed", "--out", "one")
    assert set(pd.read_csv("one/vehicles.csv")["law"]) == {"vtg-0.75", "Own", "ploeg"}


@pytest.mark.parametrize(
    ("shares", "message"),
    [
        ({"vtg": 0.4, "ctg": 0.4}, "add up to 0.8"),
        ({"vtg": 40, "ctg": 60}, "mix.vtg is a fraction from 0 to 1"),
        ({"vtg": 0.5, "plog": 0.5}, "Did you mean 'ploeg'"),
        ({"vtg": 0.5, "human": 0.5}, "lower --penetration"),
        ({"vtg": 0.5, "mixed": 0.5}, "single laws"),
        ({"vtg": 0.5, "centralized": 0.5}, "every car of a closed"),
        ("vtg", "a table such as"),
    ],
)
def test_a_bad_mix_is_refused(shares, message):
    with pytest.raises(InputError, match=message):
        run("ring", "mixed", settings={"variants.mixed.mix": shares})
