"""A run's loop detectors, its breakdown under a rising demand, and counts as a demand."""

import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from sumo_vtg import InputError, ResultWarning, Simulation, detectors, load_run, load_scenario, run, sweep

SHORT = {"road.length": 1500, "road.on_ramps": [{"at": 700}], "duration": 240, "warmup": 0}
pytestmark = pytest.mark.filterwarnings("ignore:.*still filling")


def test_they_agree_with_sumos_own_loops():
    """Stations stand beside both ramps, whose cars must not count there, and in a queue."""
    stations = {"beside_on": 610, "upstream": 400, "downstream": 1110, "beside_off": 1360}
    settings = SHORT | {"road.off_ramps": [{"at": 1300, "share": 0.2, "deceleration_lane": 100}]}
    settings |= {"detectors.at": stations, "duration": 300}
    edges = {"beside_on": ("road1", 0), "upstream": ("road1", 0), "downstream": ("road3", 950)}
    edges["beside_off"] = ("road5", 1300)
    loops = [
        f'<e1Detector id="{name}/{i}" lane="{edge}_{i}" pos="{stations[name] - start}" period="60" file="loops.xml"/>'
        for name, (edge, start) in edges.items()
        for i in range(2)
    ]
    Path("loops.add.xml").write_text(f"<additional>{''.join(loops)}</additional>")
    ours = run("motorway", penetration=0.3, settings=settings | {"sumo_options": ["-a", "loops.add.xml"]}).detectors

    rows = pd.DataFrame(item.attrib for item in ElementTree.parse("loops.xml").iter("interval"))
    rows = rows.assign(station=rows["id"].str[:-2], time=rows["begin"].astype(float))
    rows = rows.assign(cars=rows["nVehContrib"].astype(int), moment=lambda x: x["cars"] * x["speed"].astype(float))
    theirs = rows.groupby(["time", "station"])[["cars", "moment"]].sum()
    both = ours.join(theirs, on=["time", "station"])
    assert len(both) == 20
    # SUMO counts a car when its back has passed, and not if it changes its lane on the loop.
    assert (both["flow_veh_h"] / 60 - both["cars"]).abs().max() <= 3
    assert both["flow_veh_h"].sum() / 60 == pytest.approx(both["cars"].sum(), rel=0.01)
    busy = both[both["cars"] >= 10]
    assert busy["speed_m_s"].to_numpy() == pytest.approx((busy["moment"] / busy["cars"]).to_numpy(), abs=0.5)
    assert busy["speed_m_s"].min() < 17 < 24 < busy["speed_m_s"].max()


def test_a_run_stores_them_and_matches_itself(cli):
    Path("road.toml").write_text('base = "motorway"\nduration = 200\nwarmup = 60\n[demand]\nmainline = 2000\n')
    cli("run", "road.toml", "--penetration", 0, "--out", "run")
    table = pd.read_csv("run/detectors.csv")
    assert list(table) == ["time", "station", "position", "flow_veh_h", "speed_m_s"]
    assert sorted(set(table["time"])) == [0, 60, 120]
    assert table.groupby("station")["position"].first()[["upstream", "downstream"]].tolist() == [1500, 2400]
    assert load_run("run").detectors["flow_veh_h"].tolist() == table["flow_veh_h"].tolist()
    assert Path("run/speed_map.png").exists()
    errors = json.loads(cli("detectors", "run/detectors.csv", "--against", "run", "--json").stdout)["against"]
    assert (errors["stations"], errors["intervals"], errors["mean_geh"], errors["speed_rmse_m_s"]) == (9, 2, 0, 0)


def test_against_pairs_stations_by_place_and_sums_minutes():
    result = run("motorway", penetration=0, settings=SHORT | {"duration": 360, "warmup": 100, "demand.mainline": 2000})
    minutes = result.detectors.query("station == 'downstream'").assign(moment=lambda x: x.flow_veh_h * x.speed_m_s)
    pairs = minutes.groupby(minutes["time"] // 120)[["flow_veh_h", "moment"]].mean()
    real = {"time": ["07:00", "07:02", "07:04"], "km": 51.32, "count": pairs["flow_veh_h"] / 30 + 10}
    pd.DataFrame(real | {"speed": pairs["moment"] / pairs["flow_veh_h"] - 1}).to_csv("real.csv", index=False)
    with pytest.raises(InputError, match="--offset"):
        detectors("real.csv", against=result, units="position=km")
    errors = detectors("real.csv", against=result, units="position=km", offset=50000).summary["against"]
    flows = pairs["flow_veh_h"][1:]
    assert errors["mean_geh"] == pytest.approx(np.sqrt(2 * 300**2 / (2 * flows + 300)).mean())
    assert (errors["speed_bias_m_s"], errors["speed_rmse_m_s"]) == pytest.approx((1, 1))
    assert errors["by_station"][0]["simulated_station"] == "downstream"
    with pytest.raises(InputError, match="no detectors"):
        detectors("real.csv", against=run("ring", settings={"duration": 1}), units="position=km")


@pytest.mark.parametrize(
    ("settings", "places"),
    [
        ({}, (1500, 2400)),
        ({"road.on_ramps": [], "road.changes": [{"at": 1000, "lanes": 1}, {"at": 2000, "lanes": 2}]}, (700, 1600)),
        ({"road.on_ramps": [{"at": 100, "acceleration_lane": 600}]}, (40, 900)),
        ({"detectors.at.upstream": 1234}, (1234, 2400)),
    ],
)
def test_the_named_stations_stand_around_the_bottleneck(settings, places):
    scenario = load_scenario("motorway", settings)
    stations = scenario.detectors.along(scenario.road)
    assert (stations["upstream"], stations["downstream"]) == places


@pytest.mark.parametrize("key", ["detectors.at.far", "detectors.at.upstream"])
def test_a_misplaced_station_is_refused(key):
    with pytest.raises(InputError, match=key):
        load_scenario("motorway", {key: 2950 if "up" in key else 5000})


@pytest.mark.parametrize("lanes", [1, 3])
def test_the_rising_demand_is_that_of_the_definition(lanes):
    demand = load_scenario("motorway-breakdown", {"road.lanes": lanes}).demand
    (_, first), (end, last) = np.array(demand.mainline) + np.array(demand.ramp) * [0, 1]
    assert (last - first) / lanes / (end / 60) == pytest.approx(13)
    assert demand.ramp[1][1] / last == pytest.approx(0.15)


def test_a_road_that_does_not_break_down_says_so():
    with pytest.warns(ResultWarning, match="did not break down"):
        summary = run("motorway-breakdown", penetration=0, settings=SHORT | {"duration": 70}).summary
    assert [summary[key] for key in ("pre_breakdown_veh_h", "discharge_veh_h", "drop_pct")] == [None] * 3


@pytest.mark.slow
def test_the_breakdown_follows_from_the_detectors():
    result = run("motorway-breakdown", penetration=0, settings={"road.lanes": 1, "demand.rising_from": 1800})
    speed, flow = (
        result.detectors.pivot(index="time", columns="station", values=key)[name].to_numpy()
        for key, name in (("speed_m_s", "upstream"), ("flow_veh_h", "downstream"))
    )
    onset = next(i for i in range(len(speed)) if (speed[i : i + 5] < 17).all())
    before, discharge = flow[onset - 15 : onset].mean(), flow[onset + 1 :][speed[onset + 1 :] < 17].mean()
    assert len(flow) == onset + 21
    expected = {"breakdown_s": 60 * onset, "pre_breakdown_veh_h": before, "discharge_veh_h": discharge}
    expected["drop_pct"] = 100 * (1 - discharge / before)
    assert {key: result.summary[key] for key in expected} == pytest.approx(expected)


def departures(scenario, seed=1, **settings):
    Simulation(scenario, penetration=0, seed=seed, settings=settings, sumo_folder="out").close()
    cars = pd.DataFrame(item.attrib for item in ElementTree.parse("out/cars.rou.xml").iter("vehicle"))
    return {route: rows["depart"].astype(float).to_numpy() for route, rows in cars.groupby("route")}


def test_the_cars_offered_match_the_counts_in_each_interval():
    Path("study").mkdir()
    Path("study/main.csv").write_text("time,count\n07:00,100\n07:05,0\n07:10,251\n")
    Path("study/ramp.csv").write_text("time,flow_veh_h\n0,600\n300,120\n600,360\n")
    Path("study/road.toml").write_text(
        'base = "motorway"\n[demand]\nmainline = "main.csv"\n[road]\non_ramps = [{ at = 900, flow = "ramp.csv" }]\n'
    )
    first, second = departures("study/road.toml"), departures("study/road.toml", seed=2)
    for times in (first, second):
        assert np.histogram(times["main"], [0, 300, 600, 900])[0].tolist() == [100, 0, 251]
        assert np.histogram(times["on1"], [0, 300, 600, 900])[0].tolist() == [50, 10, 30]
    assert not np.allclose(first["main"], second["main"])
    assert 0.8 < (gaps := np.diff(first["main"][100:])).std() / gaps.mean() < 1.2  # as in a Poisson process


def test_the_run_lasts_as_long_as_its_counts_unless_told_otherwise():
    Path("counts.csv").write_text("time,count\n0,10\n200,10\n")
    assert load_scenario("motorway", {"demand.mainline": "counts.csv"}).duration == 400
    for road in ("motorway", "merge"):
        with pytest.warns(ResultWarning, match="counts end at 400 s"):
            departures(road, **{"demand.mainline": "counts.csv", "duration": 500})


@pytest.mark.parametrize("is_varied", [False, True])
def test_a_sweep_notices_that_the_counts_have_changed(is_varied):
    def go():
        settings, counts = SHORT | {"duration": 20}, {"demand.mainline": "counts.csv"}
        options = {"vary": {"demand.mainline": ["counts.csv"]}} if is_varied else {}
        settings |= {} if is_varied else counts
        return sweep("motorway", penetration=0, seeds=1, jobs=1, out="o", settings=settings, **options)

    Path("counts.csv").write_text("time,count\n0,7\n20,5\n")
    assert go().runs["status"].tolist() == ["ok"]
    Path("counts.csv").write_text("time,count\n0,8\n20,5\n")
    with pytest.raises(InputError):
        go()
