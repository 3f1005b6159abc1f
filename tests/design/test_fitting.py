import re
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from support import actuator, write_profile

from sumo_vtg import VTG, calibrate, replay, run, save, tune

TRUTH = {
    "ctg": {"k1": 0.2, "k2": 0.35, "time_gap": 1.3, "k0": 0.25, "set_speed": 23.0},
    "idm": {"standstill": 2.5, "time_gap": 1.1, "desired_speed": 29.0, "accel": 1.3, "decel": 2.2},
}


def simulated(model, parameters, name="truth"):
    t = np.arange(3000) / 10
    speed = 16 + 10 * np.sin(t / 15) + 1.5 * np.sin(t / 2.3)
    np.savetxt("leader.csv", np.c_[t, speed], delimiter=",", header="time,speed", comments="")
    Path("car.toml").write_text(tomli_w.dumps({"model": model, "parameters": parameters}))
    save(replay("leader.csv", model, cars="car.toml"), name)
    return f"{name}/trajectories.csv"


@pytest.mark.parametrize("model", TRUTH)
def test_known_parameters_are_recovered_and_drive_in_sumo(model):
    file = simulated(model, TRUTH[model])
    result = calibrate(file, model=model, validate=file)
    (fit,) = result.fits
    assert fit.car.parameters == pytest.approx(TRUTH[model], rel=0.02)
    assert fit.validation_cost == pytest.approx(fit.cost)
    assert fit.on_bound == fit.unidentified == []

    save(result, "fit")
    settings = {"cars": "fit/follower1.toml", "duration": 30}
    run("merge", penetration=0.5, settings=settings, sumo_folder="sumo")
    assert f'tau="{fit.car.parameters["time_gap"]:g}"' in Path("sumo/cars.rou.xml").read_text()


def test_a_car_that_never_cruises_leaves_its_cruise_unidentified():
    file = simulated("ctg", {**TRUTH["ctg"], "k0": 2, "set_speed": 44, "k2": 0.005})
    (fit,) = calibrate(file).fits
    assert {"k0", "set_speed"} <= set(fit.unidentified)
    assert "k2" in fit.on_bound


@pytest.mark.slow
def test_tuning_beats_the_defaults_with_weights_that_work():
    file = write_profile("leader.csv", 100)
    result = tune(file, validate=write_profile("other.csv", 150), settings={"followers": 2})
    cases = result.cases
    assert cases[["lag", "delay"]].to_numpy().tolist() == [[0, 0], [0.1, 0.2]]
    for (_, case), flags in zip(cases.iterrows(), result.flags, strict=True):
        assert case["cost"] < case["default_cost"] < case["ctg_cost"]
        law = VTG(**case[["rho_s", "rho_v", "rho_u", "gamma"]])
        assert law == VTG(**{key: float(value) for key, value in re.findall(r"--set law\.(\w+)=(\S+)", flags)})
        cars = replay("other.csv", law, followers=2, settings=actuator(case["lag"], case["delay"])).vehicles
        assert (cars["l2_gain"] + cars["tet_s"] + cars["energy_kwh_100km"]).mean() == pytest.approx(
            case["validation_cost"]
        )


def test_a_car_that_falls_behind_is_named():
    Path("fast.csv").write_text("time,speed\n0,30\n10,36\n100,36\n")
    assert "follower1 fell out of sensor range" in replay("fast.csv", cars="bmw-x5").notes[-1]


def test_a_mixed_platoon_keeps_its_human_and_counts_collisions():
    Path("stop.csv").write_text("time,speed\n0,25\n10,25\n14,0\n40,0\n")
    result = replay("stop.csv", "ctg", cars="bmw-x5,human", settings=actuator(0.5, 0.8))
    assert result.vehicles["law"].tolist() == ["ctg", "human"]
    assert result.summary["collisions"] >= 1


def top_acceleration(car, speed):
    """On a road with a limit of 30 m/s, of a lone car that starts slowly."""
    settings = {"cars": [car], "duration": 90, "events": [], "start": {"cars": 2, "speed": 5}}
    result = run("ring", "ctg", settings=settings | {"road.length": 5000, "road.speed": 30})
    table = result.trajectories
    assert table["speed"].max() <= 30
    return table["acceleration"][(table["speed"] - speed).abs().idxmin()], " ".join(result.notes)


def test_a_new_car_file_accelerates_on_a_road_as_in_its_fit_and_an_old_one_warns():
    leader = 20 + 4 * np.sin(np.arange(400) / 50)
    rows = [f"{k / 10},{v},{v},25" for k, v in enumerate(leader)]
    Path("pair.csv").write_text("\n".join(["time,leader_speed,speed,gap", *rows]))
    fixed = {"law.k1": 0.4, "law.k2": 0.3, "cruise.k0": 0.033, "cruise.set_speed": 45, "actuator.lag": 0.2}
    text = calibrate("pair.csv", settings=fixed).fits[0].toml()
    Path("new.toml").write_text(text)
    Path("old.toml").write_text(text.replace("limit_gain = 0.4\n", ""))
    (new, new_notes), (old, old_notes) = (top_acceleration(name, 15) for name in ("new.toml", "old.toml"))
    assert (new, old) == pytest.approx((0.033 * (45 - 15), 0.033 * (30 - 15)), abs=0.01)
    assert ("set speed of 45" in new_notes, "set speed of 45" in old_notes) == (False, True)
    assert "was fitted with actuator.lag = 0.2" in new_notes
    assert "set speed" not in top_acceleration("bmw-x5", 15)[1]
    assert "set speed of 35" in top_acceleration("audi-a6", 15)[1]
