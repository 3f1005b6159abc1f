"""The choice of humans on the built-in roads."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from support import assert_same

from sumo_vtg import InputError, Simulation, load_scenario, run, sweep

NEW_MODELS = ["idmm", "eidm", "krauss", "w99"]


def cars_and_types(scenario, law="vtg", penetration=0.0, **humans):
    Simulation(scenario, law, penetration=penetration, settings={"humans": humans}, sumo_folder="out").close()
    root = ElementTree.parse(Path("out/cars.rou.xml")).getroot()
    return ({item.get("id"): item.attrib for item in root.iter(tag)} for tag in ("vehicle", "vType"))


@pytest.mark.parametrize("model", NEW_MODELS)
def test_the_time_gap_sets_the_gap_that_is_kept(model):
    def gap(time_gap):
        humans = {"model": model, "time_gap": time_gap, "spread": 0}
        events = [{"start": 0, "end": 200, "decel": 1, "speed": 15}]
        settings = {"humans": humans, "events": events, "duration": 200, "road.length": 1500, "start.cars": 3}
        table = run("ring", penetration=0, settings=settings).trajectories
        return table.query("time > 150 and vehicle != 'car1'")["gap"].mean()

    assert (gap(2.0) - gap(1.0)) / 15 == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("model", NEW_MODELS)
def test_at_full_penetration_the_model_changes_nothing(model):
    settings = {"duration": 60, "warmup": 0, "road.length": 800, "road.on_ramps": [{"at": 300}]}
    assert_same(run("motorway", settings=settings), run("motorway", settings=settings | {"humans.model": model}))


@pytest.mark.parametrize("model", NEW_MODELS)
def test_a_person_wants_the_same_speed_in_an_acc_car(model):
    def allowed_speeds(share):
        settings = {"humans.model": model, "duration": 40, "demand.mainline": 3000}
        with Simulation("merge", penetration=share, settings=settings) as simulation:
            simulation.run_to_end()
            vehicle = simulation.connection.vehicle
            return {name: vehicle.getAllowedSpeed(name) for name in vehicle.getIDList()}

    humans, acc = allowed_speeds(0), allowed_speeds(1)
    both = sorted(humans.keys() & acc.keys())
    assert [humans[name] for name in both] == [acc[name] for name in both]
    assert max(humans[name] for name in both) > 33


def test_drivers_differ_as_asked_and_are_the_same_people_under_every_law():
    cars, types = cars_and_types("bottleneck", model="eidm", spread=0.2, time_gap=1.3)
    values = np.array([[float(types[car["type"]][key]) for key in ("tau", "accel")] for car in cars.values()])
    assert values.mean(axis=0) == pytest.approx([1.3, 1.8], rel=0.02)
    assert np.log(values).std(axis=0) == pytest.approx([0.2, 0.2], rel=0.06)
    assert abs(np.corrcoef(values.T)[0, 1]) < 0.15
    mixed, _ = cars_and_types("bottleneck", "ctg", 0.5, model="eidm", spread=0.2, time_gap=1.3)
    assert all(car["type"] in ("acc", cars[name]["type"]) for name, car in mixed.items())
    with Simulation("bottleneck", settings={"humans.model": "eidm"}) as simulation:
        simulation.plugin.advance(20)
        for name in simulation.plugin.controlled:
            simulation.plugin.release(name)
            assert simulation.connection.vehicle.getTypeID(name) == cars[name]["type"]


def test_further_attributes_reach_the_humans_alone():
    _, types = cars_and_types("merge", penetration=0.5, model="krauss", sumo={"sigma": 0.2, "lcCooperative": 0.3})
    assert {(x["sigma"], x.get("lcCooperative")) for x in types.values()} == {("0.2", "0.3"), ("0", None)}
    assert "lcCooperative" not in types["acc"]


def test_only_the_plain_idm_errs_by_the_device_unless_asked():
    changes = [{"humans.model": "idm"}, {"humans.model": "eidm"}, {"humans.model": "eidm", "humans.awareness": 0.9}]
    for scenario in ("merge", "bottleneck", "motorway"):
        assert [load_scenario(scenario, x).humans.awareness for x in changes] == [0.9, 1, 0.9]
        assert load_scenario(load_scenario(scenario, changes[1]), changes[0]).humans.awareness == 0.9


def test_all_of_it_can_be_varied():
    vary = {"humans.model": ["idm", "w99"], "humans.spread": [0, 0.3], "humans.sumo.length": [4, 6]}
    result = sweep("merge", penetration=[0], seeds=1, vary=vary, settings={"duration": 30, "warmup": 0}, jobs=1)
    assert result.runs["mean_speed_m_s"].nunique() == 8


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"humans.model": "gipps"}, "humans.model"),
        ({"humans.sumo.lcCooperativ": 1}, "Did you mean 'lcCooperative'"),
        ({"humans.sumo.tau": 1}, "Set humans.time_gap"),
        ({"humans.model": "w99", "cars": "astazero-human"}, "astazero-human is an IDM"),
    ],
)
def test_refusals(settings, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("merge", settings)
