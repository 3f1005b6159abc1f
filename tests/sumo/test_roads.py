import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from support import ROOT

from sumo_vtg import InputError, ResultWarning, binary, run
from sumo_vtg.roads import merge, networks, ring

SHORT = {"duration": 120}


def late_span(result, after=550):
    return np.ptp(result.trajectories.query("time > @after")["speed"])


def test_ctg_makes_waves_on_the_ring_and_says_that_sumo_stepped_in():
    with pytest.warns(ResultWarning):
        result = run("ring", "ctg")
    assert late_span(result) > 10
    assert "mostly for: safe speed behind the leader" in result.notes[0]
    assert "The law alone would have come closer" in result.notes[1]


@pytest.mark.parametrize("law", ["vtg", "quadratic-smc", "robust-vtg"])
@pytest.mark.slow
def test_the_ring_settles(law):
    result = run("ring", law)
    assert late_span(result) < 0.5
    assert result.summary["override_share"] < 0.01
    assert result.summary["min_ttc_guarded"] <= (law != "vtg")
    first = result.trajectories.query("vehicle == 'car1'").set_index("time")["speed"]
    assert first[300] == pytest.approx(15)
    assert first[420] - first[423] == pytest.approx(6, abs=0.01)
    assert result.trajectories.groupby("time")["gap"].sum().to_numpy() == pytest.approx(224)


def test_sumos_idm_and_ours_drive_the_ring_alike():
    ours, sumos = (run("ring", "idm", penetration=share).trajectories for share in (1, 0))
    assert sumos.groupby("time")["gap"].sum().to_numpy() == pytest.approx(298)
    assert (ours["speed"] - sumos["speed"]).abs().max() < 0.01


@pytest.mark.parametrize("law", ["centralized", "vtg"])
def test_the_small_ring_settles(law):
    result = run("ring-5", law)
    assert late_span(result, 90) < 0.05
    assert result.trajectories["speed"].min() < 12
    assert result.trajectories["gap"].tail(5).to_numpy() == pytest.approx(22.4, abs=0.05)


@pytest.mark.parametrize(("scenario", "share"), [("merge", 1), ("ring", 0.5), ("step", 1)])
def test_centralized_is_refused_away_from_a_full_ring(scenario, share):
    with pytest.raises(InputError, match="ring"):
        run(scenario, "centralized", penetration=share)


def test_the_merge_under_vtg():
    result = run("merge", "vtg")
    summary, table = result.summary, result.trajectories
    assert summary["override_share"] + summary["yield_share"] < 0.08
    assert summary["collisions"] == summary["teleports"] == 0
    assert not table.query("lane == 'merging_0'")["vehicle"].str.startswith("main").any()
    assert (table.query("lane == 'merging_0'")["speed"] > 1).all()


@pytest.mark.slow
def test_the_plugins_footprint_is_small_and_cooperation_is_why():
    def mean_of(seeds=(1, 2, 3), **options):
        results = [run("merge", "idm", seed=seed, **options) for seed in seeds]
        waits = [result.vehicles.query("vehicle.str.startswith('ramp')")["time_s"].mean() for result in results]
        return np.mean([result.summary["outflow_veh_h"] for result in results]), np.mean(waits)

    (outflow, wait), (plain_outflow, plain_wait) = mean_of(), mean_of(penetration=0)
    assert outflow == pytest.approx(plain_outflow, rel=0.03)
    assert wait < 1.2 * plain_wait
    with pytest.warns(ResultWarning):
        assert mean_of(settings={"plugin.cooperate": False})[1] > 2 * plain_wait


@pytest.mark.parametrize("law", ["vtg", "sumo-cacc"])
def test_one_seed_gives_one_result_on_both_back_ends(law):
    settings = {**SHORT, "sensor.gap_noise": 0.1}
    first, again, socket, other = (
        run("merge", law, penetration=0.5, seed=seed, backend=backend, settings=settings)
        for seed, backend in ((3, "libsumo"), (3, "libsumo"), (3, "traci"), (4, "libsumo"))
    )
    assert first.summary == again.summary == socket.summary != other.summary
    pd.testing.assert_frame_equal(first.trajectories, socket.trajectories)


def test_laws_and_rates_meet_the_same_arrivals_and_drivers():
    def cars(law, share):
        run("merge", law, penetration=share, settings=SHORT, sumo_folder="sumo")
        return pd.DataFrame(item.attrib for item in ElementTree.parse("sumo/cars.rou.xml").iter("vehicle"))

    few, many = cars("ctg", 0.25), cars("fd-smc", 0.75)
    pd.testing.assert_frame_equal(few.drop(columns="type"), many.drop(columns="type"))
    assert set() < set(few.query("type == 'acc'")["id"]) < set(many.query("type == 'acc'")["id"])
    headways = few.query("route == 'main'")["depart"].astype(float).diff()
    assert headways.std() / headways.mean() == pytest.approx(1, abs=0.3)  # Poisson
    subprocess.run([binary(), "-c", "sumo/run.sumocfg"], check=True, capture_output=True)


def test_driver_imperfection_has_an_effect():
    def speeds(awareness):
        return run("ring", penetration=0, settings={"duration": 25, "humans.awareness": awareness}).trajectories[
            "speed"
        ]

    assert speeds(0.9).std() > 3 * speeds(1).std()


def test_the_road_follows_its_settings():
    road = {"road.length": 1500, "road.lanes": 2, "road.speed": 20, "humans.speed_spread": 0}
    table = run("merge", penetration=0.5, settings={**SHORT, **road}).trajectories
    assert table["position"].max() == pytest.approx(1500, abs=2)
    assert table["speed"].max() == pytest.approx(20, abs=0.01)
    assert {"upstream_0", "upstream_1"} <= set(table["lane"])
    assert run("ring", settings={"duration": 20, "road.lanes": 2, "start.cars": 20}).summary["vehicles"] == 20
    long = run("ring", settings={"duration": 5, "road.length": 4110, "start.cars": 150}).trajectories
    assert long["gap"].to_numpy() == pytest.approx(22.4, abs=0.01)


@pytest.mark.parametrize(
    ("name", "plan"), [("ring", ring._plan(ring.RingRoad())), ("merge", merge._plan(merge.MergeRoad()))]
)
def test_the_shipped_networks_are_up_to_date(name, plan):
    """After a change to a road's plan, copy what this test writes into `networks/`."""
    networks.convert(name, plan, Path())
    for path in Path().glob("*.xml"):
        assert path.read_text() == (ROOT / "networks" / path.name).read_text()
