"""A motorway that its settings describe."""

import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import assert_same

from sumo_vtg import InputError, Simulation, load_run, load_scenario, run, save

ROAD = {
    "length": 1500,
    "lanes": 3,
    "changes": [{"at": 900, "lanes": 2}, {"at": 1100, "speed": 22}],
    "on_ramps": [{"at": 100, "flow": 500, "acceleration_lane": 150}],
    "off_ramps": [{"at": 600, "share": 0.25}],
}
SETTINGS = {"road": ROAD, "demand.mainline": 2400, "duration": 200, "warmup": 60}


@pytest.fixture(scope="module")
def driven():
    return run(
        "motorway",
        "robust-vtg",
        penetration=0.4,
        settings=SETTINGS | {"road.reserved_lane": True, "demand.trucks": 0.1},
    )


def test_no_human_drives_on_a_reserved_lane(driven):
    table = driven.trajectories[driven.trajectories["lane"].str.startswith("road")]
    edge, index = table["lane"].str[:-2], table["lane"].str[-1]
    leftmost = table[index == index.groupby(edge).transform("max")]
    assert set(leftmost["law"]) == {"robust-vtg"}
    assert leftmost["position"].max() > 1400
    assert driven.summary["collisions"] == driven.summary["teleports"] == 0


def test_a_released_car_leaves_the_reserved_lane():
    settings = {"road.reserved_lane": True, "demand.mainline": 1500, "duration": 60, "warmup": 0}
    with Simulation("motorway", "robust-vtg", settings=settings) as simulation:
        simulation.plugin.advance(30)
        lane_of = simulation.connection.vehicle.getLaneID
        released = [name for name in simulation.plugin.controlled if lane_of(name) == "road1_1"]
        for name in released:
            simulation.plugin.release(name)
        simulation.plugin.advance(45)
        assert released
        assert set(map(lane_of, released)) == {"road1_0"}


def test_lanes_and_limits_change_where_they_are_told_to(driven):
    table = driven.trajectories
    assert table["lane"][table["position"].between(620, 890)].str[-1].max() == "2"
    assert table["lane"][table["position"] > 910].str[-1].max() == "1"
    assert table["speed"][table["position"] > 1110].max() < 22 * 1.2 < table["speed"][table["position"] < 1000].max()
    on_acceleration_lane = table["vehicle"][table["lane"] == "road2_0"]
    assert set(on_acceleration_lane.str.partition(".")[0]) == {"on1"}


def test_the_reserved_class_changes_nothing_else_about_a_car():
    with Simulation("motorway", settings={"road.reserved_lane": True}) as reserved, Simulation("motorway") as usual:
        for key in ("EmissionClass", "Mass", "Length", "Width", "ShapeClass", "MaxSpeed"):
            first, second = (getattr(x.connection.vehicletype, f"get{key}")("acc") for x in (reserved, usual))
            assert first == second


def test_outflow_is_what_sumos_own_loops_count_and_leaves_out_the_exit():
    loops = "".join(
        f'<inductionLoop id="{i}" lane="road7_{i}" pos="200" period="20" file="loops.xml"/>' for i in (0, 1)
    )
    Path("loops.add.xml").write_text(f"<additional>{loops}</additional>")
    result = run(
        "motorway", penetration=0, settings=SETTINGS | {"sumo_options": ["-a", str(Path("loops.add.xml").resolve())]}
    )
    counted = sum(
        int(x.get("nVehEntered")) for x in ElementTree.parse("loops.xml").getroot() if float(x.get("begin")) >= 60
    )
    assert result.summary["outflow_veh_h"] * 140 / 3600 == pytest.approx(counted, abs=1)
    assert result.trajectories.query("lane == 'off1_0'")["vehicle"].nunique() > 15


def test_an_off_ramp_takes_its_share_and_one_seed_sends_the_same_cars():
    road = {"off_ramps": [{"at": 800, "share": 0.2}, {"at": 2600, "share": "50%"}]}

    def routes(law, share):
        Simulation("motorway", law, penetration=share, settings={"road": road}, sumo_folder="out").close()
        return dict(re.findall(r'<vehicle id="(.*?)".*? route="(.*?)"', Path("out/cars.rou.xml").read_text()))

    taken = routes("vtg", 0)
    assert taken == routes("ctg", 0.7)
    shares = {"main-off1": 0.2, "main-off2": 0.4, "main": 0.4, "on1-off2": 0.5, "on1": 0.5}
    for route, share in shares.items():
        stream = [x for name, x in taken.items() if name.startswith(route[:3])]
        assert stream.count(route) / len(stream) == pytest.approx(share, abs=3 * (0.25 / len(stream)) ** 0.5)


def test_on_a_weave_cars_cross_on_one_lane():
    settings = {"demand.mainline": 2000, "duration": 150, "warmup": 0}
    table = run("weave", penetration=0, settings=settings).trajectories
    ends = table.groupby("vehicle")["lane"].agg(["first", "last"]).map(lambda lane: lane[:2])
    assert set(map(tuple, ends.values)) >= {("on", "of"), ("on", "ro"), ("ro", "of"), ("ro", "ro")}
    assert table.query("position > 1900")["speed"].mean() > 20


@pytest.mark.slow
def test_three_busy_lanes_flow_freely_unless_passing_on_the_right_is_banned():
    def speed(may_pass):
        settings = {"road.lanes": 3, "road.on_ramps": [], "road.length": 1500, "demand.mainline": 5400, "duration": 600}
        settings["lane_changing.overtake_right"] = may_pass
        return run("motorway", penetration=0, settings=settings).detectors.query("time >= 300")["speed_m_s"].mean()

    assert speed(True) > 25 > 21 > speed(False)


def test_default_demands_grow_with_the_lanes():
    demands = [
        load_scenario("motorway", x).demand for x in ({}, {"road.lanes": 3}, {"road.lanes": 1, "demand.ramp": 50})
    ]
    assert [(x.mainline, x.ramp) for x in demands] == [(10000, 1200), (15000, 1800), (5000, 50)]
    assert load_scenario("lane-drop").demand.mainline == 15000


def test_it_is_the_same_when_watched_and_opens_again():
    settings = SETTINGS | {"duration": 70}
    plain = run("motorway", penetration=0.5, settings=settings)
    assert_same(plain, run("motorway", penetration=0.5, settings=settings, watch=lambda traci, plugin: None))
    assert load_run(save(plain)).scenario.road == plain.scenario.road


@pytest.mark.parametrize(
    ("road", "cause"),
    [
        ({"on_ramps": [{"at": 2900}]}, "road.on_ramps at 2900 m, whose lane runs from 2900 to 3150 m, must lie"),
        ({"off_ramps": [{"at": 100, "share": 0.1}]}, "road.off_ramps at 100 m, whose lane runs from -100"),
        ({"changes": [{"at": 3000, "lanes": 1}]}, "road.changes at 3000 m must lie"),
        (
            {"changes": [{"at": 1900, "lanes": 1}]},
            "road.changes at 1900 m changes the lanes beside road.on_ramps at 1800",
        ),
        ({"changes": [{"at": 900}]}, "road.changes at 900 m changes nothing"),
        ({"changes": [{"at": 900, "lanes": 1}, {"at": 900, "speed": 9}]}, "two entries at 900 m"),
        ({"changes": [{"at": 1795, "speed": 9}]}, "leave a section from 1795 to 1800 m"),
        ({"on_ramps": [{"at": 500}, {"at": 600}]}, "road.on_ramps have their lanes side by side or end to end at 600"),
        ({"off_ramps": [{"at": 1900, "share": 0.1}]}, "road.on_ramps at 1800 m and road.off_ramps at 1900 m cross"),
        ({"off_ramps": [{"at": 900, "share": 10}]}, "The share of an off-ramp is a fraction"),
        ({"reserved_lane": True, "lanes": 1}, "road.reserved_lane leaves humans no lane"),
        ({"reserved_lane": True, "changes": [{"at": 900, "lanes": 1}]}, "at 900 m leaves humans no lane"),
    ],
)
def test_a_layout_that_cannot_be_built_is_refused_with_the_key_and_the_place(road, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("motorway", {"road": road})


PLACES = st.lists(st.integers(2, 13).map(lambda n: 50 * n), max_size=2, unique=True)


@settings(max_examples=15)
@given(PLACES, PLACES, PLACES, st.integers(1, 3), st.booleans())
def test_every_layout_that_is_accepted_gets_all_its_cars_through(on, off, changes, lanes, is_reserved):
    road = {"length": 800, "lanes": lanes + is_reserved, "reserved_lane": is_reserved}
    road["on_ramps"] = [{"at": at, "acceleration_lane": 100, "flow": [[20, 700], [20, 0]]} for at in on]
    road["off_ramps"] = [{"at": at + 50, "deceleration_lane": 100, "share": 0.3} for at in off]
    road["changes"] = [{"at": at + 25, "lanes": 1 + is_reserved + at % 3} for at in changes]
    try:
        scenario = load_scenario("motorway", {"road": road, "demand.mainline": [[20, 1500], [20, 0]], "duration": 100})
    except InputError:
        assume(False)
    summary = run(scenario, "robust-vtg", penetration=0.5).summary
    assert (summary["arrived"], summary["collisions"]) == (summary["vehicles"], 0)
