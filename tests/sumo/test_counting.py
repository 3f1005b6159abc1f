"""Only real things count: arrivals, leaders, and the causes of overrides."""

from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import pytest
from support import car, steps

from sumo_vtg import ResultWarning, attach, run

FLOW = '<flow id="f" type="acc" route="narrowing" end="100" period="2" departSpeed="10"/>'
BLOCK = car("block", route="narrowing", inside='<stop lane="last_0" endPos="200" duration="999"/>')
CALIBRATOR = """<route id="r" edges="last"/>
<calibrator id="c" edge="last" pos="9"><flow begin="0" end="150" vehsPerHour="400" route="r"/></calibrator>"""
REMOVALS = {
    "calibrator": (FLOW, CALIBRATOR, {}),
    "vaporizer": (FLOW, '<vaporizer id="last" begin="40" end="70"/>', {}),
    "teleport past the end": (BLOCK + FLOW, "", {"time-to-teleport": 5}),
    "removal for a teleport": (BLOCK + FLOW, "", {"time-to-teleport": 5, "time-to-teleport.remove": "true"}),
}


@pytest.mark.parametrize("case", REMOVALS)
def test_arrivals_removals_and_teleports_are_sumos_own(config, backend, case):
    cars, extra, options = REMOVALS[case]
    Path("extra.xml").write_text(f"<additional>{extra}</additional>")
    files = {"additional_files": Path("extra.xml").resolve(), "tripinfo": "trips.xml", "statistic_output": "stats.xml"}
    summary = run(config(cars, end=150, **files, **options), sumo_folder="o", backend=backend).summary
    trips = Counter(bool(trip.get("vaporized")) for trip in ElementTree.parse("o/trips.xml").getroot())
    assert trips[True] > 3
    assert (summary["arrived"], summary["removed"], summary["outflow_veh_h"]) == (
        trips[False],
        trips[True],
        24 * trips[False],
    )
    assert summary["teleports"] == int(ElementTree.parse("o/stats.xml").find("teleports").get("total"))


def test_a_leader_is_ahead_while_cars_overtake_on_the_opposite_lane(start):
    slow = '<vType id="slow" maxSpeed="8" length="15" speedDev="0"/>'
    cars = [car("truck", "slow", "east", 400, 8), car("passed", "slow", "west", 1700, 8)]
    sumo = start(
        slow
        + "".join(cars)
        + car("one", route="east", position=300, speed=20)
        + car("two", route="east", position=270, speed=20)
    )
    plugin, x = attach(sumo, "vtg", vtypes="acc", settings={"measure.edges": "east"}), {}
    for _ in range(300):
        sumo.simulationStep()
        x |= {
            (round(sumo.simulation.getTime(), 1), name): sumo.vehicle.getPosition(name)[0]
            for name in sumo.vehicle.getIDList()
        }
    rows = plugin.trajectories().query("vehicle in ('one', 'two')")
    assert (rows["lane"] == "west_0").sum() > 20
    for row in rows.dropna(subset="leader").itertuples():
        length, time = 15 if row.leader == "truck" else 5, round(row.time, 1)
        assert row.gap == pytest.approx(x[time, row.leader] - length - x[time, row.vehicle], abs=0.1)
    assert ((rows["lane"] == "west_0") & (rows["leader"] == "one")).any()
    assert plugin.summary()["outflow_veh_h"] == 0


@pytest.mark.parametrize("ballistic", [["--step-method.ballistic"], []], ids=["option", "type"])
def test_the_ballistic_update_overrides_no_more(start, ballistic):
    lazy = (
        '<vType id="lazy" actionStepLength="1"/>' * (not ballistic) + '<vType id="t" tau="1.5" accel="3" speedDev="0"/>'
    )
    sumo = start(lazy + car("ahead", "other", position=90, speed=20) + car("ego", "t", speed=20), *ballistic)
    plugin = attach(sumo, "vtg", vtypes="t")
    sumo.simulationStep()
    sumo.vehicle.setSpeed("ahead", 20)
    steps(sumo, 900)
    assert plugin.summary()["override_share"] < 0.01
    assert sumo.vehicle.getLeader("ego")[1] + 2.5 == pytest.approx(22.35, abs=0.05)


CAUSES = {
    "scheduled stop": car("ego", "t", inside='<stop edge="long" endPos="200" duration="20"/>'),
    "slower road ahead": car("ego", "t", "narrowing", speed=25).replace(">", ' departLane="1">', 1),
    "end of the lane": car("ego", "t", "narrowing", speed=25).replace(">", ' departLane="0">', 1),
    "giving way at a junction": car("ego", "t", "ab", 300, speed=15),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_an_override_names_its_one_cause(start, cause):
    types = '<vType id="t" accel="3" speedDev="0"/>'
    sumo = start(types + CAUSES[cause])
    sumo.trafficlight.setRedYellowGreenState("1", "s" * len(sumo.trafficlight.getRedYellowGreenState("1")))
    plugin = attach(sumo, "vtg")
    sumo.simulationStep()
    sumo.vehicle.setLaneChangeMode("ego", 0)
    steps(sumo, 250)
    with pytest.warns(ResultWarning, match=f"mostly for: {cause}.*compare laws on this network only"):
        causes = plugin.summary()["override_causes"]
    assert causes[cause] > 0.85 * sum(causes.values())
    assert causes.keys() <= {cause, "unknown", "speed limit", "slower road ahead"}
